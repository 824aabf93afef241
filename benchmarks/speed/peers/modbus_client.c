/* The gateway's requests and nothing else: modbus_client PORT LOOPS PERIOD_MS CYCLES.
 * Prints the mean wall time of a cycle, in seconds. */
#include <modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { READ = 124, WRITE = 122 }; /* the most registers that keep floats whole */

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

static int least(int a, int b) { return a < b ? a : b; }

int main(int count, char **arguments) {
    if (count != 5) return 2;
    int words = 2 * atoi(arguments[2]), cycles = atoi(arguments[4]);
    double period = atof(arguments[3]) / 1000, busy = 0;
    uint16_t *pv = calloc(words, 2), *out = calloc(words, 2);
    modbus_t *plc = modbus_new_tcp("127.0.0.1", atoi(arguments[1]));
    if (modbus_set_slave(plc, 1) || modbus_connect(plc)) return 1;
    for (int cycle = 0; cycle < cycles; cycle++) {
        double started = now();
        for (int at = 0; at < words; at += READ) {
            int size = least(READ, words - at);
            if (modbus_read_input_registers(plc, at, size, pv + at) < 0) return 1;
            if (modbus_read_registers(plc, at, size, out + at) < 0) return 1;
        }
        for (int at = 0; at < words; at += WRITE)
            if (modbus_write_registers(plc, at, least(WRITE, words - at), out + at) < 0) return 1;
        double took = now() - started;
        busy += took;
        if (took < period) nanosleep(&(struct timespec){0, (period - took) * 1e9}, NULL);
    }
    printf("{\"wall\": %g}\n", busy / cycles);
    return 0;
}
