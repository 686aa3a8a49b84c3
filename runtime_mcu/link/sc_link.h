/* The device's end of the serial link. docs/protocol.md specifies it. */
#ifndef SC_LINK_H
#define SC_LINK_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Call this with each byte that arrives. It may run the model and send a reply. */
void sc_link_receive(uint8_t byte);

/* ---- What the build provides ---- */

enum { SC_HASH_BYTES = 8 };

/* A job is one thing that the host can ask for: data in, a timed call, data out. */
typedef struct {
    uint8_t *input;
    const uint8_t *output;
    uint32_t input_bytes, output_bytes;
} sc_job_t;

extern const uint8_t sc_model_hash[SC_HASH_BYTES];

void sc_target_reset(void);

/* Returns 0 if this firmware has no such job. */
int sc_target_job(uint8_t number, sc_job_t *job);

void sc_target_run(uint8_t number);

/* ---- What the board's port provides ---- */

typedef struct {
    uint32_t ticks;
    uint32_t instructions; /* 0 if the board cannot count them */
    uint8_t overflowed;
} sc_timing_t;

void sc_port_start(void);

/* Waits for a byte. */
uint8_t sc_port_read(void);

void sc_port_write(uint8_t byte);

/* What the core really runs at, or 0 if that is unknown. */
uint32_t sc_port_clock_hz(void);

uint32_t sc_port_timer_hz(void);

void sc_port_timer_start(void);

void sc_port_timer_stop(sc_timing_t *timing);

#ifdef __cplusplus
}
#endif

#endif
