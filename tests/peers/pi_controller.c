/* A PI controller on libmodbus for the simulator's sopdt plant, written as a PLC program would be.
 *
 *   pi_controller PORT KP KI
 *
 * In lockstep it moves time on itself; otherwise it runs every 20 ms and takes the time from the
 * plant. It ends with the scenario. It uses the 16-bit registers for all but the time.
 */
#include <errno.h>
#include <modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Zero-based offsets, from `loopwright sim sopdt --map -`. */
enum { STEP_DONE = 3000, RUNNING = 3002, TIME = 3004, PERIOD = 3006 }; /* input, float32 */
enum { LEVEL = 5250 };                                                 /* input, int16 */
enum { VALVE = 5250, SETPOINT = 5251, STEP = 6500 };                   /* holding, int16 */
static const double PERCENT_PER_COUNT = 100.0 / 27648;

static void check(int result) {
    if (result < 0) {
        fprintf(stderr, "pi_controller: %s\n", modbus_strerror(errno));
        exit(1);
    }
}

static double real_at(const uint16_t *panel, int offset) {
    uint32_t bits = (uint32_t)panel[offset - STEP_DONE] << 16 | panel[offset - STEP_DONE + 1];
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

int main(int argc, char **argv) {
    if (argc != 4) {
        fprintf(stderr, "usage: pi_controller PORT KP KI\n");
        return 2;
    }
    const double kp = atof(argv[2]), ki = atof(argv[3]);
    modbus_t *plant = modbus_new_tcp("127.0.0.1", atoi(argv[1]));
    modbus_set_slave(plant, 1);
    modbus_set_response_timeout(plant, 30, 0);
    check(modbus_connect(plant));

    uint16_t panel[8], level, settings[2];
    check(modbus_read_registers(plant, VALVE, 1, settings));
    double valve = settings[0] * PERCENT_PER_COUNT, last_error = 0, last_time = 0;
    for (;;) {
        check(modbus_read_input_registers(plant, STEP_DONE, 8, panel));
        if (!real_at(panel, RUNNING))
            break;
        check(modbus_read_input_registers(plant, LEVEL, 1, &level));
        check(modbus_read_registers(plant, VALVE, 2, settings));

        double time = real_at(panel, TIME);
        double error = ((int16_t)settings[SETPOINT - VALVE] - (int16_t)level) * PERCENT_PER_COUNT;
        valve += kp * (error - last_error) + ki * error * (time - last_time);
        valve = valve < 0 ? 0 : valve > 100 ? 100 : valve;
        last_error = error;
        last_time = time;

        check(modbus_write_register(plant, VALVE, (int)(valve / PERCENT_PER_COUNT + 0.5)));
        if (real_at(panel, PERIOD) > 0)
            check(modbus_write_register(plant, STEP, (int)real_at(panel, STEP_DONE) % 32767 + 1));
        else
            usleep(20000);
    }
    modbus_close(plant);
    modbus_free(plant);
    return 0;
}
