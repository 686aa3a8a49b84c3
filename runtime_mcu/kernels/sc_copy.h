/* Moves values without changing them. */
#ifndef SC_COPY_H
#define SC_COPY_H

#include "sc_base.h"

/* Reads every `step`th value, and writes them side by side. */
SC_INLINE void sc_copy(const sc_value_t *in, sc_index_t step, sc_value_t *out, sc_index_t count)
{
    if (step == 1) {
        sc_copy_bytes(out, in, (size_t)count * sizeof *in);
        return;
    }
    for (sc_index_t i = 0; i < count; i++) {
        out[i] = in[i * step];
    }
}

SC_INLINE void sc_fill(sc_value_t value, sc_value_t *out, sc_index_t count)
{
    for (sc_index_t i = 0; i < count; i++) {
        out[i] = value;
    }
}

#endif
