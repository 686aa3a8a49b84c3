/* What the sensor guard remembers of one channel. Only sc_guard.h reads it. */
#ifndef SC_GUARD_STATE_H
#define SC_GUARD_STATE_H

#include <stdint.h>

enum { SC_GUARD_FEATURES = 6, SC_GUARD_CHECKS = 7 };

typedef struct {
    uint32_t reading;          /* the bits of the last one, which are never 0 */
    int32_t counts, steps;     /* their sums in this block */
    int16_t count, step, run;  /* the reading, the size of its last change, and its repeats */
    int16_t level, change;     /* of the last block */
    int16_t slow, pace, grain; /* averages of the level, of its movement and of the steps */
    int16_t against;           /* the evidence that the sign is wrong */
    uint8_t streaks[SC_GUARD_CHECKS];
    uint8_t was_clipped, faults, hold;
} sc_guard_channel_t;

#endif
