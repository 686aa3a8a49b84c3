/* Any int8 function of one value, as a table of its 256 results. */
#ifndef SC_LOOKUP_H
#define SC_LOOKUP_H

#include "sc_base.h"

/* The table is indexed by the value's bits: 0 to 127, then -128 to -1. */
SC_INLINE void sc_lookup(sc_rom_t table, const int8_t *in, int8_t *out, sc_index_t count)
{
    SC_UNROLL(4)
    for (const int8_t *end = in + count; in != end;) {
        *out++ = sc_rom_byte(table, (uint8_t)*in++);
    }
}

#endif
