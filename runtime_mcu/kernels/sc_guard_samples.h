/* What the sensor guard does with every sample: it adds each reading to its channel's block.
 *
 * It reads a float's bits and then works in integers, so no compiler flag changes a verdict.
 */
#ifndef SC_GUARD_SAMPLES_H
#define SC_GUARD_SAMPLES_H

#include "sc_base.h"
#include "sc_guard_state.h"

enum { SC_GUARD_PEERS = 4, SC_GUARD_NOISE_WEIGHTS = 6, SC_GUARD_TERMS = 16 };

/* A channel's row of 16-bit settings. core/guard/guard_record.py says what each means. */
enum {
    SC_LEVEL_GAIN, SC_CHANGE_GAIN, SC_LEAD_GAIN, SC_MOVE_GAIN, SC_ROUGH_GAIN,
    SC_GENTLE, SC_FINE, SC_MIDDLE_HIGH, SC_MIDDLE_LOW, SC_RAIL_HIGH, SC_RAIL_LOW,
    SC_MISSING_RUN, SC_ZERO_RUN, SC_REPEAT_RUN,
    SC_WILD_HIGH, SC_WILD_LOW, SC_HIGH, SC_LOW, SC_RESTING_HIGH, SC_RESTING_LOW, SC_LOUD,
    SC_CLIPPED, SC_QUIET, SC_NOISY, SC_CONTRARY, SC_HARSH,
    SC_USUAL_HUSH, SC_IF_CONTRARY,
    SC_FIRST_PEER,
    SC_FIRST_NOISE_WEIGHT = SC_FIRST_PEER + SC_GUARD_PEERS,
    SC_FIRST_TERM = SC_FIRST_NOISE_WEIGHT + SC_GUARD_NOISE_WEIGHTS,
    SC_GUARD_SETTINGS = SC_FIRST_TERM + 3 * SC_GUARD_TERMS
};

enum { SC_COUNT_BITS = 14, SC_LONGEST_RUN = 32767, SC_LARGEST_STEP = 1023 };
enum { SC_MOST_REPEATS = 16, SC_MOST_SURPRISE = 255, SC_GUARD_LOG_SHIFT = 3, SC_STEP_SHIFT = 2 };

/* Of a float */
enum { SC_GUARD_FRACTION_BITS = 23, SC_GUARD_MOST_LEFT_SHIFT = 6 };
#define SC_GUARD_SIGN UINT32_C(0x80000000)
#define SC_GUARD_LEADING_ONE (UINT32_C(1) << SC_GUARD_FRACTION_BITS)
#define SC_GUARD_ABSURD UINT32_C(0x58635FA9) /* 1e15, as in sc_front_end.h */
#define SC_GUARD_LARGEST_SCALED (INT32_C(1) << 30)

/* Both zeros are one reading, and so is all that is missing. */
#define SC_ZERO_READING SC_GUARD_SIGN
#define SC_MISSING_READING UINT32_MAX

typedef struct {
    sc_rom_t scales;   /* two words a channel: the float exponent that needs no shift; the centre */
    sc_rom_t settings; /* SC_GUARD_SETTINGS halves a channel */
    sc_index_t channels, turns, block;
    uint8_t block_shift, lasting, hold;
} sc_guard_t;

/* Saturates to a signed number of so many bits. Compilers often miss the instruction for that. */
#if defined(__GNUC__) && defined(__ARM_FEATURE_SAT) && defined(__thumb2__)
#define SC_GUARD_WITHIN(value, bits)                                           \
    __extension__({                                                            \
        int sc_within;                                                         \
        __asm__("ssat %0, %1, %2" : "=r"(sc_within) : "n"(bits), "r"(value)); \
        sc_within;                                                             \
    })
#else
#define SC_GUARD_WITHIN(value, bits) sc_guard_within(value, (INT32_C(1) << ((bits) - 1)) - 1)

SC_SHAPED int sc_guard_within(int32_t value, int32_t most)
{
    value = value > most ? most : value;
    return (int)(value < -most - 1 ? -most - 1 : value);
}
#endif

SC_SHAPED int sc_guard_size(int value)
{
    return value < 0 ? -value : value;
}

/* Of 1 to 8191, to base 2 and in eighths. It is straight between powers of two. */
SC_SHAPED int sc_guard_log(unsigned value)
{
#if defined(__GNUC__) && defined(__ARM_FEATURE_CLZ)
    const int octaves = 31 - __builtin_clz(value);
#else
    int octaves = 0;
    for (unsigned rest = value; rest > 1; rest >>= 1) {
        octaves++;
    }
#endif
    const int leading = (int)(value << SC_GUARD_LOG_SHIFT >> octaves);
    return (octaves - 1) * (1 << SC_GUARD_LOG_SHIFT) + leading;
}

SC_SHAPED sc_rom_t sc_guard_row(const sc_guard_t *guard, sc_index_t channel)
{
    return guard->settings + (size_t)channel * (2 * SC_GUARD_SETTINGS);
}

SC_SHAPED int sc_guard_count(uint32_t bits, int32_t size, int32_t centre)
{
    return SC_GUARD_WITHIN((bits & SC_GUARD_SIGN ? -size : size) - centre, SC_COUNT_BITS);
}

SC_SHAPED int32_t sc_guard_fraction(uint32_t bits)
{
    return (int32_t)((bits & (SC_GUARD_LEADING_ONE - 1)) | SC_GUARD_LEADING_ONE);
}

/* The scaled size of a reading that is tiny or huge, and so has no plain shift to the right. */
SC_SHAPED int32_t sc_guard_unusual_size(uint32_t bits, int right)
{
    if (right > 0) {
        return 0;
    }
    return -right > SC_GUARD_MOST_LEFT_SHIFT ? SC_GUARD_LARGEST_SCALED
                                             : sc_guard_fraction(bits) << -right;
}

/* Notes that a reading off centre has recurred. After a step of n times its sensor's smallest, a
 * sound reading hits a given value once in n. A clipped one does so every time.
 */
SC_LAYER void sc_guard_recur(sc_guard_channel_t *own, sc_rom_t row, int times)
{
    if ((own->count > sc_rom_half(row, SC_MIDDLE_HIGH) ||
         own->count < sc_rom_half(row, SC_MIDDLE_LOW)) &&
        own->reading != SC_ZERO_READING && own->reading != SC_MISSING_READING) {
        const int size = sc_guard_size(own->step);
        const unsigned step = (unsigned)(size < SC_LARGEST_STEP ? size : SC_LARGEST_STEP);
        const int each = sc_guard_log((step << SC_STEP_SHIFT) + 1) - sc_rom_half(row, SC_FINE);
        if (each > 0) {
            const int counted = times < SC_MOST_REPEATS ? times : SC_MOST_REPEATS;
            const int sum = own->surprise + each * counted;
            own->surprise = (uint8_t)(sum < SC_MOST_SURPRISE ? sum : SC_MOST_SURPRISE);
        }
    }
}

/* Takes a reading that differs from the last. */
SC_SHAPED void sc_guard_move(sc_guard_channel_t *own, sc_rom_t row, uint32_t bits, int count)
{
    const int step = count - own->count;
    own->reversals = (uint8_t)(own->reversals + ((step ^ own->step) < 0));
    own->reading = bits;
    own->count = (int16_t)count;
    own->step = (int16_t)step;
    own->steps += sc_guard_size(step);

    /* An integer that is greater for a reading further out on this side of the centre. */
    const uint32_t rank = bits & SC_GUARD_SIGN ? ~bits : bits | SC_GUARD_SIGN;
    const uint32_t height = count < 0 ? ~rank : rank;
    uint32_t *peak = own->peaks + (count < 0);
    if (height > *peak) {
        *peak = height;
    } else if (height == *peak) {
        sc_guard_recur(own, row, 1);
    }
}

/* Adds a sample to the blocks. A count is a reading times a power of two, less the centre. */
SC_SHAPED void sc_guard_take(const sc_guard_t *guard, const float *sample, sc_guard_channel_t *all)
{
    int run_before = 0;
    SC_UNROLL(12)
    for (sc_index_t i = 0; i < guard->channels; i++) {
        sc_guard_channel_t *own = all + i;
        const int run = own->run;
        uint32_t bits;
        sc_copy_bytes(&bits, sample + i, sizeof bits);
        const int exponent = (uint8_t)((uint16_t)(bits >> 16) >> (SC_GUARD_FRACTION_BITS - 16));
        const int right = (int)sc_rom_word(guard->scales, 2 * i) - exponent;
        const int32_t centre = sc_rom_word(guard->scales, 2 * i + 1);
        int count;
        if ((unsigned)right <= SC_GUARD_FRACTION_BITS) {
            count = sc_guard_count(bits, sc_guard_fraction(bits) >> right, centre);
        } else if ((bits & ~SC_GUARD_SIGN) >= SC_GUARD_ABSURD) {
            count = own->count;
            bits = SC_MISSING_READING;
        } else {
            count = sc_guard_count(bits, sc_guard_unusual_size(bits, right), centre);
            bits = bits ? bits : SC_ZERO_READING;
        }
        if (bits == own->reading) {
            own->run = (int16_t)(run + (run < SC_LONGEST_RUN));
        } else {
            const sc_rom_t row = sc_guard_row(guard, i);
            if (run) {
                /* A lost packet, whose readings are held, repeats in a neighbour too. */
                if (run != run_before && (i + 1 == guard->channels || run != own[1].run)) {
                    sc_guard_recur(own, row, run);
                }
                own->run = 0;
            }
            sc_guard_move(own, row, bits, count);
        }
        own->counts += count;
        run_before = run;
    }
}

#endif
