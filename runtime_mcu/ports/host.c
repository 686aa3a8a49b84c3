/* A native process as a board: the link is its standard input and output. */
#define _POSIX_C_SOURCE 200809L

#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "sc_link.h"

enum { NANOSECONDS = 1000000000 };

static uint8_t received[4096], to_send[4096];
static size_t received_count, read_count, to_send_count;
static struct timespec started;

static void flush(void)
{
    for (size_t sent = 0; sent < to_send_count;) {
        const ssize_t count = write(STDOUT_FILENO, to_send + sent, to_send_count - sent);
        if (count <= 0) {
            exit(EXIT_SUCCESS);
        }
        sent += (size_t)count;
    }
    to_send_count = 0;
}

void sc_port_start(void)
{
}

uint8_t sc_port_read(void)
{
    if (read_count == received_count) {
        flush();
        const ssize_t count = read(STDIN_FILENO, received, sizeof received);
        if (count <= 0) {
            exit(EXIT_SUCCESS);
        }
        received_count = (size_t)count;
        read_count = 0;
    }
    return received[read_count++];
}

void sc_port_write(uint8_t byte)
{
    if (to_send_count == sizeof to_send) {
        flush();
    }
    to_send[to_send_count++] = byte;
}

uint32_t sc_port_clock_hz(void)
{
    return 0;
}

uint32_t sc_port_timer_hz(void)
{
    return NANOSECONDS;
}

void sc_port_timer_start(void)
{
    clock_gettime(CLOCK_MONOTONIC, &started);
}

void sc_port_timer_stop(sc_timing_t *timing)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    const int64_t elapsed =
        (int64_t)(now.tv_sec - started.tv_sec) * NANOSECONDS + (now.tv_nsec - started.tv_nsec);
    /* A run too short for the clock to see still took some time. */
    timing->ticks = elapsed > 0 ? (uint32_t)elapsed : 1;
    timing->instructions = 0;
    timing->overflowed = elapsed > UINT32_MAX;
}
