/* Four int32 lanes of Arm's Helium (MVE), with a twin in plain C.
 *
 * Channels come in fours here: four biases, four multipliers, and four shifts (left is positive).
 */
#ifndef SC_HELIUM_H
#define SC_HELIUM_H

#include "sc_matrix.h"

enum { SC_FOUR_CHANNELS_BYTES = 48 };

#if defined(__ARM_FEATURE_MVE) && !defined(__ARM_BIG_ENDIAN)
#define SC_HAS_HELIUM 1
#include <arm_mve.h>

typedef int32x4_t sc_four_t;

SC_INLINE sc_four_t sc_four_words(sc_rom_t table, int index)
{
    return vldrwq_s32((const int32_t *)(const void *)table + 4 * index);
}

/* sum + (the fours of `values` from number `at`) * (the next four weights), lane by lane. */
SC_INLINE sc_four_t sc_add_four_products(sc_four_t sum, const int8_t *values, int at, sc_rom_t *weights)
{
    sc_four_t left, right;
#define SC_LOAD_FOUR(offset)                                                       \
    __asm__("vldrb.s32 %q0, [%3, #" #offset "]\n vldrb.s32 %q1, [%2], #4"        \
            : "=w"(left), "=w"(right), "+l"(*weights) : "l"(values) : "memory")
    if (at == 0) {
        SC_LOAD_FOUR(0);
    } else if (at == 1) {
        SC_LOAD_FOUR(4);
    } else if (at == 2) {
        SC_LOAD_FOUR(8);
    } else {
        SC_LOAD_FOUR(12);
    }
    return vaddq_s32(sum, vmulq_s32(left, right));
}

SC_INLINE sc_four_t sc_look_up_four(sc_rom_t table, const int8_t *values)
{
    return vldrwq_gather_shifted_offset_s32((const int32_t *)(const void *)table,
                                            vldrbq_u32((const uint8_t *)values));
}

SC_INLINE sc_four_t sc_finish_four(const sc_matrix_t *matrix, sc_four_t sums, sc_four_t multipliers,
                                   sc_four_t shifts)
{
    const sc_range_t *range = &matrix->range;
    if (matrix->amplifies) {
        sums = vshlq_s32(sums, vmaxq_s32(shifts, vdupq_n_s32(0)));
        shifts = vminq_s32(shifts, vdupq_n_s32(0));
    }
    sums = vqrdmulhq_s32(sums, multipliers);
    /* VRSHL rounds ties up. After a ReLU it does not matter which way a negative tie goes. */
    if (range->low < range->zero_point) {
        sums = vaddq_s32(sums, vshrq_n_s32(matrix->amplifies ? vandq_s32(sums, shifts) : sums, 31));
    }
    sums = vaddq_n_s32(vrshlq_s32(sums, shifts), range->zero_point);
    if (range->low == INT8_MIN && range->high == INT8_MAX) {
        /* Two saturating narrowings leave each result in the low byte of its lane. */
        const int16x8_t halves = vqmovnbq_s32(vreinterpretq_s16_s32(sums), sums);
        return vreinterpretq_s32_s8(vqmovnbq_s16(vreinterpretq_s8_s16(halves), halves));
    }
    return vminq_s32(vmaxq_s32(sums, vdupq_n_s32(range->low)), vdupq_n_s32(range->high));
}

/* Writes the first `count` of four rows. The sums include their biases. */
SC_INLINE void sc_store_four(const sc_matrix_t *matrix, void *out, sc_index_t row, sc_index_t count,
                             sc_four_t sums, sc_rom_t channels)
{
    const sc_range_t *range = &matrix->range;
    sums = sc_finish_four(matrix, sums, sc_four_words(channels, 1), sc_four_words(channels, 2));
    if (range->high > INT8_MAX && count >= 4) {
        vstrhq_s32((int16_t *)out + row, sums);
    } else if (range->high > INT8_MAX) {
        vstrhq_p_s32((int16_t *)out + row, sums, vctp32q((uint32_t)count));
    } else if (count >= 4) {
        vstrbq_s32((int8_t *)out + row, sums);
    } else {
        vstrbq_p_s32((int8_t *)out + row, sums, vctp32q((uint32_t)count));
    }
}

#else
#define SC_HAS_HELIUM 0

typedef struct {
    int32_t lane[4];
} sc_four_t;

SC_INLINE sc_four_t sc_four_words(sc_rom_t table, int index)
{
    sc_four_t words;
    for (int n = 0; n < 4; n++) {
        words.lane[n] = sc_rom_word(table, 4 * index + n);
    }
    return words;
}

SC_INLINE sc_four_t sc_add_four_products(sc_four_t sum, const int8_t *values, int at, sc_rom_t *weights)
{
    for (int n = 0; n < 4; n++) {
        sum.lane[n] += values[4 * at + n] * sc_rom_byte(*weights, n);
    }
    *weights += 4;
    return sum;
}

SC_INLINE void sc_store_four(const sc_matrix_t *matrix, void *out, sc_index_t row, sc_index_t count,
                             sc_four_t sums, sc_rom_t channels)
{
    const sc_range_t *range = &matrix->range;
    for (int n = 0; n < 4 && n < count; n++) {
        const sc_factor_t factor = {sc_rom_word(channels, 4 + n), (int)sc_rom_word(channels, 8 + n)};
        const int32_t level = sc_rescale(sums.lane[n], factor) + range->zero_point;
        sc_store_level(matrix, out, row + n, sc_clamp(level, range->low, range->high));
    }
}

#endif

#endif
