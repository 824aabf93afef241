/* A libmodbus server with a lag of one second behind each loop. It shares no code with the gateway.
 *
 *   modbus_server tcp PORT LOOPS DELAY_MS      on 127.0.0.1; port 0 picks one
 *   modbus_server rtu DEVICE LOOPS DELAY_MS    unit 1, 8N1
 *
 * Loop i: PV at input 2i and output at holding 2i (float32, ABCD, both 30 at first), heartbeat at
 * holding 20000+i, ready at coil i, and granted at discrete i, which follows ready.
 *
 * Prints a line of JSON when it is ready and for each line of input, and ends with its input.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <math.h>
#include <modbus.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MOST_LOOPS = 10000, MOST_CLIENTS = 64, INPUT = 0, LISTENER = 1, FIRST_CLIENT = 2 };
static const double STEP = 0.01, LAG = 1.0;

static modbus_mapping_t *memory;
static double pv[MOST_LOOPS];
static long reads, writes, connections;
static int loops, port, delay_us;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

/* By hand: the float helpers of libmodbus differ between its releases. */
static void put(uint16_t *words, float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    words[0] = bits >> 16;
    words[1] = bits & 0xFFFF;
}

static float get(const uint16_t *words) {
    uint32_t bits = (uint32_t)words[0] << 16 | words[1];
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static void advance(void) {
    static double last;
    double elapsed = now() - last;
    if (elapsed < STEP) return;
    last += elapsed;
    double share = 1 - exp(-elapsed / LAG);
    for (int i = 0; i < loops; i++) {
        pv[i] += share * (get(memory->tab_registers + 2 * i) - pv[i]);
        put(memory->tab_input_registers + 2 * i, pv[i]);
        memory->tab_input_bits[i] = memory->tab_bits[i];
    }
}

static void report(void) {
    printf("{\"port\": %d, \"reads\": %ld, \"writes\": %ld, \"connections\": %ld, "
           "\"pv\": [%g, %g], \"heartbeat\": %d}\n",
           port, reads, writes, connections, pv[0], pv[loops - 1], memory->tab_registers[20000]);
    fflush(stdout);
}

/* Returns what modbus_receive did. */
static int serve(modbus_t *context) {
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    int size = modbus_receive(context, request);
    if (size > 0) {
        if (request[modbus_get_header_length(context)] <= MODBUS_FC_READ_INPUT_REGISTERS) reads++;
        else writes++;
        if (delay_us) usleep(delay_us);
        advance();
        modbus_reply(context, request, size, memory);
    }
    return size;
}

static int listen_on(modbus_t *context) {
    struct sockaddr_in address;
    socklen_t size = sizeof address;
    int listener = modbus_tcp_listen(context, MOST_CLIENTS);
    if (listener < 0 || getsockname(listener, (struct sockaddr *)&address, &size)) return -1;
    port = ntohs(address.sin_port);
    return listener;
}

static int open_line(modbus_t *context) {
    modbus_set_slave(context, 1);
    modbus_set_response_timeout(context, 0, 10000);
    return modbus_connect(context) ? -1 : modbus_get_socket(context);
}

int main(int argc, char **argv) {
    if (argc != 5 || (loops = atoi(argv[3])) < 1 || loops > MOST_LOOPS) {
        fprintf(stderr, "usage: modbus_server tcp PORT|rtu DEVICE LOOPS DELAY_MS\n");
        return 2;
    }
    delay_us = 1000 * atof(argv[4]);
    int tcp = !strcmp(argv[1], "tcp"), watched = FIRST_CLIENT;
    modbus_t *context = tcp ? modbus_new_tcp("127.0.0.1", atoi(argv[2]))
                            : modbus_new_rtu(argv[2], 115200, 'N', 8, 1);
    struct pollfd files[FIRST_CLIENT + MOST_CLIENTS] = {
        {STDIN_FILENO, POLLIN, 0}, {tcp ? listen_on(context) : open_line(context), POLLIN, 0}};
    if (files[LISTENER].fd < 0) {
        fprintf(stderr, "cannot open %s: %s\n", argv[2], modbus_strerror(errno));
        return 1;
    }
    memory = modbus_mapping_new(MOST_LOOPS, MOST_LOOPS, 4 * MOST_LOOPS, 2 * MOST_LOOPS);
    for (int i = 0; i < loops; i++) put(memory->tab_registers + 2 * i, 30);
    advance();
    report();

    while (poll(files, watched, -1) >= 0 || errno == EINTR) {
        char line[64];
        if (files[INPUT].revents) {
            if (read(STDIN_FILENO, line, sizeof line) <= 0) break;
            advance();
            report();
        }
        if (files[LISTENER].revents && !tcp) {
            /* After a request to another unit, libmodbus wants to overhear that unit's reply. */
            if (serve(context) == 0) serve(context);
        } else if (files[LISTENER].revents && watched < FIRST_CLIENT + MOST_CLIENTS) {
            int client = accept(files[LISTENER].fd, NULL, NULL), on = 1;
            setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
            files[watched++] = (struct pollfd){client, POLLIN, 0};
            connections++;
        }
        for (int i = watched - 1; i >= FIRST_CLIENT; i--) {
            if (!files[i].revents) continue;
            modbus_set_socket(context, files[i].fd);
            if (serve(context) < 0) {
                close(files[i].fd);
                files[i] = files[--watched];
            }
        }
    }
    return 0;
}
