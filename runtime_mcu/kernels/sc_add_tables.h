/* The sum of two large int8 tensors. A table holds each operand's 256 values, already scaled. */
#ifndef SC_ADD_TABLES_H
#define SC_ADD_TABLES_H

#include "sc_helium.h"

typedef struct {
    sc_rom_t left, right;
    sc_scale_t scale;
    sc_range_t range;
} sc_add_tables_t;

SC_INLINE void sc_add_by_tables(const sc_add_tables_t *add, const int8_t *left, const int8_t *right,
                                int8_t *out, sc_index_t count)
{
    /* The sum is finished as a matrix's row is. */
    const sc_matrix_t row = {0, 0, 1, 1, add->range, add->scale, add->scale.shift < 0, 0, NULL};
    const int8_t *end = out + count;
#if SC_HAS_HELIUM
    const int32_t multiplier = (int32_t)((uint32_t)add->scale.fraction >> 1);
    SC_UNROLL(2)
    for (; end - out >= 4; left += 4, right += 4, out += 4) {
        const int32x4_t terms = vaddq_s32(sc_look_up_four(add->left, left),
                                          sc_look_up_four(add->right, right));
        vstrbq_s32(out, sc_finish_four(&row, terms, vdupq_n_s32(multiplier),
                                       vdupq_n_s32(-1 - add->scale.shift)));
    }
#endif
    SC_UNROLL(4)
    while (out != end) {
        const int32_t terms =
            sc_rom_word(add->left, (uint8_t)*left++) + sc_rom_word(add->right, (uint8_t)*right++);
        *out++ = (int8_t)sc_finish(&row, terms, add->scale);
    }
}

#endif
