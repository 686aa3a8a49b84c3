/* Sigmoid and tanh in 16 bits, interpolated in a table of 65536 * sigmoid(n / 24).
 *
 * Both take x in steps of 1 / (3 * 4096), and give steps of 2^-15.
 */
#ifndef SC_SQUASH_H
#define SC_SQUASH_H

#include "sc_base.h"

enum { SC_LAST_TABLE_STEP = 255 };

/* The table at position / 2^bits, times 2^bits. */
SC_INLINE int32_t sc_interpolate(sc_rom_t table, int32_t position, int bits)
{
    const sc_index_t index = (sc_index_t)(position >> bits);
    const int32_t base = (uint16_t)sc_rom_half(table, index);
    const int32_t next = (uint16_t)sc_rom_half(table + 2, index);
    return (base << bits) + (position & (((int32_t)1 << bits) - 1)) * (next - base);
}

SC_INLINE int32_t sc_sigmoid_of(sc_rom_t table, int32_t x)
{
    const int32_t size = x < 0 ? -x : x;
    int32_t upper = 0x7FFF;
    if (size < (int32_t)SC_LAST_TABLE_STEP << 9) {
        upper = (sc_interpolate(table, size, 9) + 512) >> 10;
    }
    return x < 0 ? INT32_C(0x8000) - upper : upper;
}

SC_INLINE int32_t sc_tanh_of(sc_rom_t table, int32_t x)
{
    const int32_t size = x < 0 ? -x : x;
    int32_t upper = 0x7FFF;
    if (size < (int32_t)SC_LAST_TABLE_STEP << 8) {
        upper = ((sc_interpolate(table, size, 8) + 128) >> 8) - 0x8000;
    }
    return x < 0 ? -upper : upper;
}

#endif
