/* What the sensor guard remembers of one channel. Only the guard's kernels read it. */
#ifndef SC_GUARD_STATE_H
#define SC_GUARD_STATE_H

#include <stdint.h>

enum { SC_GUARD_FEATURES = 6, SC_GUARD_STREAKS = 4 };

typedef struct {
    uint32_t reading;            /* the bits of the last one, which are never 0 */
    uint32_t peaks[2];           /* the furthest of late, above the centre and below it */
    int32_t counts, steps;       /* their sums in this block */
    int16_t count, step, run;    /* the reading, its last change, and its repeats */
    int16_t level, change;       /* of the last block */
    int16_t slow, pace;          /* averages of the level and of its movement */
    int16_t clipped, quiet, noisy, contrary; /* averages of each kind of evidence */
    uint8_t reversals, surprise; /* in this block: changes of direction; unlikely readings */
    uint8_t log_rough, blocks;
    uint8_t streaks[SC_GUARD_STREAKS];
    uint8_t faults, hold;
} sc_guard_channel_t;

#endif
