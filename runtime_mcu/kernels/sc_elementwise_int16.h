/* Activations and softmax on 16-bit values, which have too many cases for a plain table. */
#ifndef SC_ELEMENTWISE_INT16_H
#define SC_ELEMENTWISE_INT16_H

#include "sc_rescale.h"
#include "sc_squash.h"

/* ReLU, its leaky form, any clamp, and a change of scale: one factor on each side of zero. */
typedef struct {
    sc_factor_t below, above;
    int below_sign;
    sc_range_t range;
} sc_bend_t;

SC_INLINE void sc_bend(const sc_bend_t *bend, const int16_t *in, int16_t *out, sc_index_t count)
{
    for (sc_index_t i = 0; i < count; i++) {
        const int32_t scaled = in[i] < 0 ? bend->below_sign * sc_rescale(in[i], bend->below)
                                         : sc_rescale(in[i], bend->above);
        out[i] = sc_limit(scaled, &bend->range);
    }
}

typedef struct {
    sc_rom_t table;
    int32_t multiplier;
    int shift, is_tanh;
} sc_squash_t;

SC_INLINE void sc_squash(const sc_squash_t *squash, const int16_t *in, int16_t *out,
                         sc_index_t count)
{
    const int32_t half = (int32_t)((uint32_t)1 << squash->shift >> 1);
    for (sc_index_t i = 0; i < count; i++) {
        const int32_t x = ((int32_t)in[i] * squash->multiplier + half) >> squash->shift;
        out[i] = (int16_t)(squash->is_tanh ? sc_tanh_of(squash->table, x)
                                           : sc_sigmoid_of(squash->table, x));
    }
}

/* The tables have 513 entries, for exp() from -10 to 0, and for 1 / (1 + x) from 0 to 1. */
typedef struct {
    sc_rom_t exponentials, reciprocals;
    sc_factor_t to_table;
} sc_softmax_t;

SC_INLINE int32_t sc_look_up(sc_rom_t table, int32_t level)
{
    const int32_t position = sc_clamp(level, INT16_MIN, INT16_MAX) + INT32_C(0x8000);
    const int32_t base = sc_rom_half(table, (sc_index_t)(position >> 7));
    const int32_t next = sc_rom_half(table + 2, (sc_index_t)(position >> 7));
    return base + (((next - base) * (position & 127) + 64) >> 7);
}

SC_INLINE void sc_softmax(const sc_softmax_t *softmax, const int16_t *in, int16_t *out,
                          sc_index_t count)
{
    int32_t largest = INT16_MIN, total = 0;
    for (sc_index_t i = 0; i < count; i++) {
        largest = in[i] > largest ? in[i] : largest;
    }
    for (sc_index_t i = 0; i < count; i++) {
        const int32_t gap = sc_rescale(in[i] - largest, softmax->to_table);
        out[i] = (int16_t)sc_look_up(softmax->exponentials, gap + INT16_MAX);
        total += out[i];
    }
    const int bits = 31 - sc_leading_zeros(total);
    const int32_t mantissa = (int32_t)((((uint32_t)total << (30 - bits)) + 0x2000) >> 14);
    const int32_t reciprocal = sc_look_up(softmax->reciprocals, mantissa - 0x18000);
    for (sc_index_t i = 0; i < count; i++) {
        const int32_t share = (out[i] * reciprocal + ((int32_t)1 << (bits - 1))) >> bits;
        out[i] = (int16_t)sc_clamp(share, 0, INT16_MAX);
    }
}

#endif
