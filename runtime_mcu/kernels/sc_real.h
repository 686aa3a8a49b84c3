/* Float arithmetic that gives the same bits under every compiler, and needs no libm. */
#ifndef SC_REAL_H
#define SC_REAL_H

#include "sc_base.h"

/* Rounds to float here. Otherwise a compiler may fuse a multiply into the add that follows it. */
SC_INLINE float sc_rounded(float value)
{
    volatile float stored = value;
    return stored;
}

/* By their bits, so that -ffast-math cannot remove the tests. */
SC_INLINE uint32_t sc_magnitude_bits(float value)
{
    uint32_t bits;
    sc_copy_bytes(&bits, &value, sizeof bits);
    return bits & 0x7FFFFFFFu;
}

SC_INLINE int sc_is_nan(float value)
{
    return sc_magnitude_bits(value) > 0x7F800000u;
}

#endif
