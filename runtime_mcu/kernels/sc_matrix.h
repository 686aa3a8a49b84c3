/* The weights of a dense layer or a convolution, and the step from a sum to an activation.
 *
 * Each sc_matrix_*.h multiplies such a matrix in the way that suits one kind of core, on weights
 * that were packed for it. A model includes one of them, which provides:
 *
 *   sc_dense()             one input vector to one output vector
 *   SC_LANES               how many columns sc_multiply_columns() takes at once
 *   SC_COLUMN_STEP         parts of a column start at multiples of this
 *   sc_load_column()       copies values into part of a column; may read 3 bytes past them
 *   sc_fill_column()       sets part of a column to one value
 *   sc_multiply_columns()  one output vector for each column
 */
#ifndef SC_MATRIX_H
#define SC_MATRIX_H

#include "sc_rescale.h"

/* A channel's factor: 2 * multiplier - 2^32, and the right shift less one. */
typedef struct {
    int32_t fraction, shift;
} sc_scale_t;

/* `channels` holds each row's bias, with the input's zero point folded in. Its sc_scale_t follows,
 * unless all rows have the `shared` one, whose fraction is otherwise 0.
 */
typedef struct {
    sc_rom_t weights, channels;
    sc_index_t rows, depth;
    sc_range_t range;
    sc_scale_t shared;
    uint8_t amplifies; /* some channel's factor is a half or more, so its shift is no right shift */
    uint8_t paired;    /* see sc_matrix_dsp.h */
} sc_matrix_t;

/* The channel `count` rows on. */
SC_INLINE sc_rom_t sc_next(const sc_matrix_t *matrix, sc_rom_t channel, sc_index_t count)
{
    return channel + count * (matrix->shared.fraction ? 4 : 12);
}

SC_INLINE int32_t sc_bias(sc_rom_t channel)
{
    return sc_rom_word(channel, 0);
}

SC_INLINE sc_scale_t sc_scale_of(const sc_matrix_t *matrix, sc_rom_t channel)
{
    sc_scale_t scale = matrix->shared;
    if (!scale.fraction) {
        scale.fraction = sc_rom_word(channel, 1);
        scale.shift = sc_rom_word(channel, 2);
    }
    return scale;
}

/* sc_high_multiply() by the multiplier that `fraction` stands for. */
SC_INLINE int32_t sc_apply_fraction(int32_t sum, int32_t fraction)
{
#if SC_HAS_DSP
    int32_t result;
    __asm__("smmlar %0, %1, %2, %1" : "=r"(result) : "r"(sum), "r"(fraction));
    return result;
#else
    return sc_high_multiply(sum, (int32_t)((uint32_t)fraction >> 1));
#endif
}

/* halves / 2, rounded down and held to the range. */
SC_INLINE sc_value_t sc_halve_to_range(int32_t halves, const sc_range_t *range)
{
#if SC_HAS_DSP
    if (range->low == INT8_MIN && range->high == INT8_MAX) {
        __asm__("ssat %0, #8, %0, asr #1" : "+r"(halves));
        return (sc_value_t)halves;
    }
#endif
    return (sc_value_t)sc_clamp(halves >> 1, range->low, range->high);
}

SC_INLINE sc_value_t sc_finish(const sc_matrix_t *matrix, int32_t sum, sc_scale_t scale)
{
    const int32_t fraction = scale.fraction, shift = scale.shift;
    const sc_range_t *range = &matrix->range;
    if (matrix->amplifies && shift < 0) {
        return sc_to_range(sc_apply_fraction(sc_raise(sum, (int)(-1 - shift)), fraction), range);
    }
    int32_t scaled = sc_apply_fraction(sum, fraction);
    /* After a ReLU it does not matter which way a negative tie is rounded. */
    if (range->low < range->zero_point) {
        scaled += scaled >> 31;
    }
    return sc_halve_to_range((scaled >> shift) + (2 * range->zero_point + 1), range);
}

SC_INLINE sc_value_t sc_finish_channel(const sc_matrix_t *matrix, int32_t sum, sc_rom_t channel)
{
    return sc_finish(matrix, sum, sc_scale_of(matrix, channel));
}

#endif
