/* Matrix products on 16-bit activations, with 64-bit sums and one rounding.
 *
 * Rows are padded to whole groups of four weights, each stored in the order 0 2 1 3: the even
 * bytes of a word then meet one word of values, and the odd bytes the next.
 */
#ifndef SC_MATRIX_INT16_H
#define SC_MATRIX_INT16_H

#include "sc_columns_plain.h"
#include "sc_dsp.h"

/* This many products cannot overflow 32 bits. */
enum { SC_SAFE_TERMS = 256 };

SC_INLINE int32_t sc_add_four(sc_rom_t weights, const int16_t *in, int32_t sum)
{
    const int32_t word = sc_rom_word(weights, 0);
#if SC_HAS_DSP
    sum = sc_dual_multiply_add(sc_even_bytes(word), sc_load_bytes((const int8_t *)in), sum);
    return sc_dual_multiply_add(sc_odd_bytes(word), sc_load_bytes((const int8_t *)(in + 2)), sum);
#else
    return sum + (int32_t)(int8_t)word * in[0] + (int32_t)(int8_t)(word >> 16) * in[1] +
           (int32_t)(int8_t)(word >> 8) * in[2] + (word >> 24) * in[3];
#endif
}

SC_INLINE void sc_dense(const sc_matrix_t *matrix, const sc_value_t *in, void *out, void *scratch)
{
    sc_rom_t weights = matrix->weights, channel = matrix->channels;
    (void)scratch;
    for (sc_index_t row = 0; row < matrix->rows; row++) {
        sc_total_t total = sc_bias(channel);
        for (sc_index_t start = 0; start < matrix->depth; start += SC_SAFE_TERMS) {
            const sc_index_t end = sc_min(start + SC_SAFE_TERMS, matrix->depth);
            int32_t sum = 0;
            SC_UNROLL(4)
            for (sc_index_t i = start; i < end; i += 4, weights += 4) {
                sum = sc_add_four(weights, in + i, sum);
            }
            total += sum;
        }
        sc_store_row(matrix, out, row, total, channel);
        channel = sc_next(matrix, channel, 1);
    }
}

#endif
