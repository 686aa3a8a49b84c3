/* The high word of a 32-bit product, in the way that suits the core. */
#ifndef SC_MULTIPLY_H
#define SC_MULTIPLY_H

#include "sc_base.h"

#if defined(__AVR_HAVE_MUL__)

/* (sum + byte * word) / 256 */
SC_INLINE uint32_t sc_add_byte_product(uint32_t sum, uint8_t byte, uint32_t word)
{
    uint8_t top, zero;
    __asm__("clr %[z]\n clr %[t]\n"
            "mul %[b], %A[w]\n add %A[s], r0\n adc %B[s], r1\n adc %C[s], %[z]\n"
            "adc %D[s], %[z]\n adc %[t], %[z]\n"
            "mul %[b], %B[w]\n add %B[s], r0\n adc %C[s], r1\n adc %D[s], %[z]\n adc %[t], %[z]\n"
            "mul %[b], %C[w]\n add %C[s], r0\n adc %D[s], r1\n adc %[t], %[z]\n"
            "mul %[b], %D[w]\n add %D[s], r0\n adc %[t], r1\n clr r1\n"
            "mov %A[s], %B[s]\n mov %B[s], %C[s]\n mov %C[s], %D[s]\n mov %D[s], %[t]\n"
            : [s] "+&r"(sum), [t] "=&r"(top), [z] "=&r"(zero)
            : [b] "r"(byte), [w] "r"(word));
    return sum;
}

/* size * doubled / 2^32, rounded as the product would be if it had that sign. */
static __attribute__((noinline, unused)) uint32_t sc_scale_size(uint32_t size, uint32_t doubled,
                                                                uint8_t is_negative)
{
    uint32_t sum = UINT32_C(0x80000000) - is_negative;
    sum = sc_add_byte_product(sum, (uint8_t)size, doubled);
    sum = sc_add_byte_product(sum, (uint8_t)(size >> 8), doubled);
    const uint8_t third = (uint8_t)(size >> 16), fourth = (uint8_t)(size >> 24);
    sum = third ? sc_add_byte_product(sum, third, doubled) : sum >> 8;
    return fourth ? sc_add_byte_product(sum, fourth, doubled) : sum >> 8;
}

SC_INLINE uint32_t sc_size_of(int32_t value)
{
    return value < 0 ? -(uint32_t)value : (uint32_t)value;
}

static __attribute__((noinline, unused)) int32_t sc_high_multiply(int32_t a, int32_t b)
{
    const uint8_t is_negative = (a < 0) != (b < 0);
    const uint32_t size = sc_scale_size(sc_size_of(a), sc_size_of(b) << 1, is_negative);
    return (int32_t)(is_negative ? -size : size);
}

#elif defined(__thumb__) && !defined(__thumb2__)

/* Thumb-1 has no long multiply, so this puts four short ones together. */
SC_INLINE int32_t sc_high_multiply(int32_t a, int32_t b)
{
    const int32_t a_high = a >> 16, b_high = b >> 16, a_low = (uint16_t)a, b_low = (uint16_t)b;
    const int32_t first = a_high * b_low + (int32_t)((uint32_t)a_low * (uint32_t)b_low >> 16);
    const int32_t second = a_low * b_high + (uint16_t)first;
    const uint32_t whole = (uint32_t)(a_high * b_high + (first >> 16));
    return (int32_t)(2 * whole + (uint32_t)(((second >> 14) + 1) >> 1));
}

#else

/* a * b / 2^31, with ties rounded up. b is never INT32_MIN. */
SC_INLINE int32_t sc_high_multiply(int32_t a, int32_t b)
{
    return (int32_t)(((int64_t)a * b + ((int32_t)1 << 30)) >> 31);
}

#endif

#endif
