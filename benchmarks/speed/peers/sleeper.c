/* The best that this machine can do for a periodic task: sleeper PERIOD_MS SECONDS.
 * Prints the ticks that it skipped, and its 99th percentile of lateness in seconds. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static long long now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static int rising(const void *a, const void *b) {
    long long x = *(const long long *)a, y = *(const long long *)b;
    return (x > y) - (x < y);
}

int main(int count, char **arguments) {
    if (count != 3) return 2;
    long long period = atof(arguments[1]) * 1e6, ticks = atof(arguments[2]) * 1e9 / period;
    long long origin = now(), woken = 0, *lateness = calloc(ticks, sizeof *lateness);
    for (long long tick = 1; tick <= ticks; tick = (now() - origin) / period + 1) {
        long long due = origin + tick * period;
        struct timespec deadline = {due / 1000000000, due % 1000000000};
        while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL)) {}
        lateness[woken++] = now() - due;
    }
    qsort(lateness, woken, sizeof *lateness, rising);
    printf("{\"skipped\": %lld, \"ticks\": %lld, \"p99\": %g}\n", ticks - woken, ticks,
           lateness[woken * 99 / 100] * 1e-9);
    return 0;
}
