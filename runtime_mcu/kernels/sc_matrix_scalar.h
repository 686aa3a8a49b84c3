/* Matrix products for cores with no vector instructions: Cortex-M0, RISC-V and AVR.
 *
 * These load and multiply unsigned bytes fastest, so weights and values are both raised by 128.
 * What that adds to a sum is taken out again: the weights' part in the bias, and the values' part
 * once for each column. Four rows are interleaved, so that each value is loaded once for them.
 */
#ifndef SC_MATRIX_SCALAR_H
#define SC_MATRIX_SCALAR_H

#include "sc_matrix.h"

enum { SC_LANES = 1, SC_COLUMN_STEP = 1 };

typedef struct {
    uint32_t row0, row1, row2, row3;
    sc_rom_t weights;
} sc_sums_t;

#if defined(__AVR_HAVE_MUL__)

#if defined(__AVR_HAVE_ELPM__)
#define SC_NEXT_WEIGHT "elpm r0, Z+\n"
#else
#define SC_NEXT_WEIGHT "lpm r0, Z+\n"
#endif
#define SC_MAC(sum)                                                                       \
    SC_NEXT_WEIGHT "mul r0, %[value]\n add %A[" #sum "], r0\n adc %B[" #sum "], r1\n" \
                   "adc %C[" #sum "], %[zero]\n"

/* 256 products fit in 24 bits, which saves an addition in each. A count of 0 means 256. */
SC_INLINE void sc_add_run(sc_sums_t *sums, const uint8_t *values, uint8_t count)
{
    __uint24 a = 0, b = 0, c = 0, d = 0;
    uint16_t address = (uint16_t)sums->weights;
    uint8_t value = (uint8_t)((uint32_t)sums->weights >> 16), zero;
    __asm__ volatile(
#if defined(__AVR_HAVE_ELPM__)
        "out __RAMPZ__, %[value]\n"
#endif
        "clr %[zero]\n"
        "1: ld %[value], X+\n" SC_MAC(a) SC_MAC(b) SC_MAC(c) SC_MAC(d) "dec %[count]\n"
        "brne 1b\n"
        "clr r1\n"
        : [a] "+r"(a), [b] "+r"(b), [c] "+r"(c), [d] "+r"(d), "+z"(address), "+x"(values),
          [count] "+r"(count), [value] "+r"(value), [zero] "=&r"(zero)
        :
        : "memory");
    sums->row0 += a;
    sums->row1 += b;
    sums->row2 += c;
    sums->row3 += d;
}

SC_INLINE void sc_add_column(sc_sums_t *sums, const uint8_t *values, sc_index_t depth)
{
    for (sc_index_t at = 0; at < depth; at += 256) {
        const sc_index_t count = sc_min(depth - at, 256);
        sc_add_run(sums, values + at, (uint8_t)count);
        sums->weights += 4 * (size_t)count;
    }
}

#else

#if defined(__GNUC__) && defined(__thumb__) && !defined(__thumb2__) && defined(__OPTIMIZE__)

/* Compilers keep such sums in the eight low registers, and spill. ADD can reach the high ones. */
#define SC_MAC(sum, at) "ldrb r3, [%[w], #" at "]\n muls r3, r2\n add %[" #sum "], r3\n"
#define SC_FOUR_MACS(k)                                                              \
    "ldrb r2, [%[x], #" #k "]\n" SC_MAC(a, "4*" #k) SC_MAC(b, "4*" #k "+1")         \
        SC_MAC(c, "4*" #k "+2") SC_MAC(d, "4*" #k "+3")
#define SC_BLOCK(sums, values, text)                                                         \
    __asm__(".syntax unified\n" text                                                         \
            : [a] "+r"((sums)->row0), [b] "+r"((sums)->row1), [c] "+h"((sums)->row2),        \
              [d] "+h"((sums)->row3)                                                         \
            : [w] "l"((sums)->weights), [x] "l"(values)                                      \
            : "r2", "r3", "cc", "memory")

SC_INLINE void sc_add_one(sc_sums_t *sums, const uint8_t *values)
{
    SC_BLOCK(sums, values, SC_FOUR_MACS(0));
    sums->weights += 4;
}

SC_INLINE void sc_add_eight(sc_sums_t *sums, const uint8_t *values)
{
    SC_BLOCK(sums, values,
             SC_FOUR_MACS(0) SC_FOUR_MACS(1) SC_FOUR_MACS(2) SC_FOUR_MACS(3) SC_FOUR_MACS(4)
                 SC_FOUR_MACS(5) SC_FOUR_MACS(6) SC_FOUR_MACS(7));
    sums->weights += 32;
}

#else

SC_INLINE void sc_add_one(sc_sums_t *sums, const uint8_t *values)
{
    const uint32_t value = *values;
    sums->row0 += value * (uint8_t)sc_rom_byte(sums->weights, 0);
    sums->row1 += value * (uint8_t)sc_rom_byte(sums->weights, 1);
    sums->row2 += value * (uint8_t)sc_rom_byte(sums->weights, 2);
    sums->row3 += value * (uint8_t)sc_rom_byte(sums->weights, 3);
    sums->weights += 4;
}

SC_INLINE void sc_add_eight(sc_sums_t *sums, const uint8_t *values)
{
    SC_UNROLL(8)
    for (int i = 0; i < 8; i++) {
        sc_add_one(sums, values + i);
    }
}

#endif

SC_INLINE void sc_add_column(sc_sums_t *sums, const uint8_t *values, sc_index_t depth)
{
    SC_UNROLL(1)
    for (const uint8_t *end = values + depth / 8 * 8; values != end; values += 8) {
        sc_add_eight(sums, values);
    }
    SC_UNROLL(7)
    for (sc_index_t i = 0; i < depth % 8; i++) {
        sc_add_one(sums, values + i);
    }
}

#endif

/* A column is a word for the sum of its values, and then the values. */
SC_INLINE void sc_load_column(void *columns, sc_index_t lane, sc_index_t at, const int8_t *from,
                              sc_index_t count)
{
    uint8_t *to = (uint8_t *)columns + 4 + at;
    int32_t total = at ? *(sc_word_t *)columns : 0;
    (void)lane;
    SC_UNROLL(8)
    for (sc_index_t i = 0; i < count; i++) {
        const uint8_t raised = (uint8_t)from[i] ^ 0x80;
        to[i] = raised;
        total += raised;
    }
    *(sc_word_t *)columns = total;
}

SC_INLINE void sc_fill_column(void *columns, sc_index_t lane, sc_index_t at, int8_t value,
                              sc_index_t count)
{
    const uint8_t raised = (uint8_t)value ^ 0x80;
    (void)lane;
    for (sc_index_t i = 0; i < count; i++) {
        ((uint8_t *)columns)[4 + at + i] = raised;
    }
    *(sc_word_t *)columns = (at ? *(sc_word_t *)columns : 0) + (int32_t)raised * (int32_t)count;
}

SC_INLINE void sc_multiply_part(const sc_matrix_t *matrix, const void *column, void *out,
                                sc_index_t first_row)
{
    const uint32_t start = -((uint32_t)(*(const sc_word_t *)column) << 7);
    sc_rom_t channel = matrix->channels;
    sc_sums_t sums;
    sums.weights = matrix->weights;
    SC_UNROLL(1)
    for (sc_index_t row = 0; row < matrix->rows; row += 4) {
        sums.row0 = sums.row1 = sums.row2 = sums.row3 = start;
        sc_add_column(&sums, (const uint8_t *)column + 4, matrix->depth);
        const uint32_t four[4] = {sums.row0, sums.row1, sums.row2, sums.row3};
        const uint8_t count = (uint8_t)(matrix->rows % 4 ? sc_min(matrix->rows - row, 4) : 4);
        SC_UNROLL(4)
        for (uint8_t n = 0; n < count; n++) {
            const int32_t sum = (int32_t)(four[n] + (uint32_t)sc_bias(channel));
            sc_store_row(matrix, out, first_row + row + n, sum, channel);
            channel = sc_next(matrix, channel, 1);
        }
    }
}

SC_INLINE void sc_multiply_columns(const sc_matrix_t *matrix, const void *columns, sc_index_t lanes,
                                   void *out, sc_index_t out_step)
{
    (void)lanes;
    (void)out_step;
    if (!matrix->rest) {
        sc_multiply_part(matrix, columns, out, 0);
        return;
    }
    for (sc_index_t row = 0; matrix; row += matrix->rows, matrix = matrix->rest) {
        sc_multiply_part(matrix, columns, out, row);
    }
}

/* `scratch` holds the column, so `out` may overwrite `in`. */
SC_INLINE void sc_dense(const sc_matrix_t *matrix, const int8_t *in, void *out, void *scratch)
{
    sc_load_column(scratch, 0, 0, in, matrix->depth);
    sc_multiply_columns(matrix, scratch, 1, out, 0);
}

#endif
