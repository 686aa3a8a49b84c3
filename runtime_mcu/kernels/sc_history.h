/* The past of a stream, a row of `width` values for each step. */
#ifndef SC_HISTORY_H
#define SC_HISTORY_H

#include "sc_copy.h"

/* Drops the oldest of `count` rows, and appends the new one. */
SC_INLINE void sc_slide(sc_index_t width, sc_index_t count, const sc_value_t *in, sc_value_t *rows)
{
    const size_t shift = (size_t)width * sizeof *in, kept = (size_t)(count - 1) * shift;
    uint8_t *bytes = (uint8_t *)rows;
    size_t at = 0;
    /* A word is read whole before it is written, so the rows may be narrower than it. */
    SC_UNROLL(8)
    for (; at < kept / SC_MOVE_BYTES * SC_MOVE_BYTES; at += SC_MOVE_BYTES) {
        uint8_t word[SC_MOVE_BYTES];
        sc_copy_bytes(word, bytes + at + shift, SC_MOVE_BYTES);
        sc_copy_bytes(bytes + at, word, SC_MOVE_BYTES);
    }
    for (; at < kept; at++) {
        bytes[at] = bytes[at + shift];
    }
    sc_copy(in, 1, rows + (count - 1) * width, width);
}

typedef struct {
    sc_index_t width, depth, count, spacing;
} sc_ring_t;

/* Stores the new row over the oldest of `depth`, then gathers `count` of them, oldest first. */
SC_INLINE void sc_ring(const sc_ring_t *ring, const sc_value_t *in, sc_value_t *out,
                       sc_word_t *oldest, sc_value_t *rows)
{
    sc_index_t at = (sc_index_t)*oldest;
    sc_copy(in, 1, rows + at * ring->width, ring->width);
    at = at + 1 == ring->depth ? 0 : at + 1;
    *oldest = (int32_t)at;
    for (sc_index_t n = 0; n < ring->count; n++) {
        sc_copy(rows + at * ring->width, 1, out + n * ring->width, ring->width);
        at += at + ring->spacing < ring->depth ? ring->spacing : ring->spacing - ring->depth;
    }
}

#endif
