/* The sensor guard: it watches raw samples for a channel that has failed. See docs/guard.md.
 *
 * It reads a float's bits and then works in integers, so no compiler flag changes a verdict.
 * Each sample is added to its channel's block. The channels take turns to have a block judged.
 */
#ifndef SC_GUARD_H
#define SC_GUARD_H

#include "sc_base.h"
#include "sc_guard_state.h"

enum {
    SC_STUCK = 1,
    SC_SATURATED = 2,
    SC_UNITS = 4,
    SC_DEAD = 8,
    SC_FLIPPED = 16,
    SC_UNFAMILIAR = 32
};

enum { SC_GUARD_PEERS = 4, SC_GUARD_TERMS = 12 };

/* A channel's row of 16-bit settings. core/guard/guard_record.py says what each means. */
enum {
    SC_LEVEL_GAIN, SC_CHANGE_GAIN, SC_LEAD_GAIN, SC_MOVE_GAIN,
    SC_GENTLE, SC_STEEP, SC_OFF_CENTRE, SC_RAIL_HIGH, SC_RAIL_LOW, SC_UNLOADED,
    SC_MISSING_RUN, SC_ZERO_RUN, SC_REPEAT_RUN, SC_CLIP_RUN,
    SC_WILD_HIGH, SC_WILD_LOW, SC_HIGH, SC_LOW, SC_RESTING_HIGH, SC_RESTING_LOW,
    SC_LOUD, SC_QUIET, SC_NOISY, SC_AGAINST,
    SC_FIRST_PEER,
    SC_FIRST_TERM = SC_FIRST_PEER + SC_GUARD_PEERS,
    SC_GUARD_SETTINGS = SC_FIRST_TERM + 3 * SC_GUARD_TERMS
};

enum {
    SC_LARGEST_COUNT = 8191,
    SC_LARGEST_FEATURE = 127,
    SC_LARGEST_MOVE = 4095,
    SC_LARGEST_EVIDENCE = 8191,
    SC_LONGEST_RUN = 32767,
    SC_RESTING = 128,
    SC_NOISE_FLOOR = 6,
    SC_STEADY_FACTOR = 3
};
enum { SC_GAIN_SHIFT = 8, SC_EVIDENCE_SHIFT = 8, SC_SMOOTHING_SHIFT = 2 };
enum { SC_QUIET_SHIFT = 12, SC_NOISY_SHIFT = 6 };
enum { SC_WILD_BLOCKS = 2, SC_NOISY_BLOCKS = 8, SC_AGAINST_BLOCKS = 6 };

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

SC_SHAPED int32_t sc_guard_within(int32_t value, int32_t most)
{
    value = value > most ? most : value;
    return value < -most - 1 ? -most - 1 : value;
}

SC_SHAPED int sc_guard_size(int value)
{
    return value < 0 ? -value : value;
}

SC_SHAPED sc_rom_t sc_guard_row(const sc_guard_t *guard, sc_index_t channel)
{
    return guard->settings + (size_t)channel * (2 * SC_GUARD_SETTINGS);
}

SC_SHAPED int sc_guard_count(uint32_t bits, int32_t size, int32_t centre)
{
    return (int)sc_guard_within((bits & SC_GUARD_SIGN ? -size : size) - centre, SC_LARGEST_COUNT);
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

/* Notes if the run that is ending was a clipped peak. A lost packet is none: its readings are held
 * in the neighbouring channel too.
 */
SC_LAYER void sc_guard_end_run(sc_guard_channel_t *own, sc_rom_t row, int run_before, int run_after)
{
    if (own->step >= sc_rom_half(row, SC_STEEP) &&
        sc_guard_size(own->count) >= sc_rom_half(row, SC_OFF_CENTRE) &&
        own->reading != SC_ZERO_READING && own->reading != SC_MISSING_READING &&
        own->run != run_before && own->run != run_after) {
        own->was_clipped = 1;
    }
}

/* Adds a sample to the blocks. A count is a reading times a power of two, less the centre. */
SC_SHAPED void sc_guard_take(const sc_guard_t *guard, const float *sample, sc_guard_channel_t *all)
{
    int run_before = 0;
    SC_UNROLL(6)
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
            if (run) {
                const sc_rom_t row = sc_guard_row(guard, i);
                if (run > sc_rom_half(row, SC_CLIP_RUN)) {
                    const int run_after = i + 1 < guard->channels ? own[1].run : 0;
                    sc_guard_end_run(own, row, run_before, run_after);
                }
                own->run = 0;
            }
            const int step = sc_guard_size(count - own->count);
            own->reading = bits;
            own->count = (int16_t)count;
            own->step = (int16_t)step;
            own->steps += step;
        }
        own->counts += count;
        run_before = run;
    }
}

/* What a channel's repeated readings show. */
SC_SHAPED unsigned sc_guard_run_faults(const sc_guard_channel_t *own, sc_rom_t row)
{
    if (own->run && own->reading == SC_MISSING_READING) {
        if (own->run > sc_rom_half(row, SC_MISSING_RUN)) {
            return SC_DEAD;
        }
    } else if (own->run && own->step >= sc_rom_half(row, SC_GENTLE)) {
        if (own->reading == SC_ZERO_READING) {
            if (own->run > sc_rom_half(row, SC_ZERO_RUN)) {
                return SC_DEAD;
            }
        } else if (own->run > sc_rom_half(row, SC_REPEAT_RUN)) {
            const int is_at_rail = own->count >= sc_rom_half(row, SC_RAIL_HIGH) ||
                                   own->count <= sc_rom_half(row, SC_RAIL_LOW);
            return is_at_rail ? SC_SATURATED : SC_STUCK;
        }
    }
    return own->was_clipped ? SC_SATURATED : 0;
}

SC_SHAPED int sc_guard_gained(int value, int gain, int most)
{
    return (int)sc_guard_within(((int32_t)value * gain) >> SC_GAIN_SHIFT, most);
}

SC_SHAPED int sc_guard_smooth(int16_t *average, int value)
{
    return *average = (int16_t)(*average + ((value - *average) >> SC_SMOOTHING_SHIFT));
}

/* Stores a signed feature, and three places on, its size: one less if negative, to fit. */
SC_SHAPED void sc_guard_feature(int8_t *feature, int value, int gain)
{
    const int gained = sc_guard_gained(value, gain, SC_LARGEST_FEATURE);
    feature[0] = (int8_t)gained;
    feature[SC_GUARD_FEATURES / 2] = (int8_t)(gained < 0 ? ~gained : gained);
}

SC_SHAPED int sc_guard_evidence(sc_rom_t row, const int8_t *features)
{
    int32_t total = 0;
    SC_UNROLL(12)
    for (sc_index_t at = SC_FIRST_TERM; at < SC_GUARD_SETTINGS; at += 3) {
        const int product = features[sc_rom_half(row, at)] * features[sc_rom_half(row, at + 1)];
        total += (int32_t)product * sc_rom_half(row, at + 2);
    }
    return (int)sc_guard_within(total >> SC_EVIDENCE_SHIFT, SC_LARGEST_EVIDENCE);
}

/* Returns `faults` once a condition has been met for that many blocks on end. */
SC_SHAPED unsigned sc_guard_lasts(uint8_t *streak, int is_met, uint8_t blocks, unsigned faults)
{
    if (!is_met) {
        *streak = 0;
    } else if (*streak == blocks - 1) {
        return faults;
    } else {
        ++*streak;
    }
    return 0;
}

/* Ends a channel's block, and returns what the blocks show. */
SC_SHAPED unsigned sc_guard_block_faults(const sc_guard_t *guard, sc_index_t channel,
                                         sc_guard_channel_t *all, int8_t *features)
{
    sc_guard_channel_t *own = all + channel;
    const sc_rom_t row = sc_guard_row(guard, channel);
    const int level = (int)(own->counts >> guard->block_shift);
    const int rough = (int)(own->steps >> guard->block_shift);
    const int change = level - own->level, gain = sc_rom_half(row, SC_MOVE_GAIN);
    const int move = sc_guard_gained(sc_guard_size(change + own->change), gain, SC_LARGEST_MOVE);
    const int pace = sc_guard_smooth(&own->pace, move);
    const int coarse = sc_guard_gained(rough, gain, SC_LARGEST_MOVE);
    const int grain = sc_guard_smooth(&own->grain, coarse);
    const int lead = level - sc_guard_smooth(&own->slow, level);
    own->counts = own->steps = 0;
    own->level = (int16_t)level;
    own->change = (int16_t)change;

    int8_t *own_features = features + 1 + SC_GUARD_FEATURES * channel;
    features[0] = SC_LARGEST_FEATURE;
    sc_guard_feature(own_features, level, sc_rom_half(row, SC_LEVEL_GAIN));
    sc_guard_feature(own_features + 1, change, sc_rom_half(row, SC_CHANGE_GAIN));
    sc_guard_feature(own_features + 2, lead, sc_rom_half(row, SC_LEAD_GAIN));
    const int against = sc_guard_smooth(&own->against, sc_guard_evidence(row, features));

    int motion = -SC_RESTING;
    SC_UNROLL(4)
    for (sc_index_t at = SC_FIRST_PEER; at < SC_FIRST_TERM; at++) {
        motion += all[sc_rom_half(row, at)].pace;
    }
    const int is_wild =
        level > sc_rom_half(row, SC_WILD_HIGH) || -level > sc_rom_half(row, SC_WILD_LOW);
    const int is_quiet =
        motion > 0 &&
        ((int32_t)move << SC_QUIET_SHIFT) < -(int32_t)sc_rom_half(row, SC_QUIET) * motion &&
        level > sc_rom_half(row, SC_UNLOADED);
    const int is_noisy =
        ((int32_t)grain << SC_NOISY_SHIFT) >
            (int32_t)sc_rom_half(row, SC_NOISY) * (pace + SC_NOISE_FLOOR) &&
        motion > 0 && SC_STEADY_FACTOR * coarse > grain;
    const int is_against = against > sc_rom_half(row, SC_AGAINST);
    const int is_high = level > sc_rom_half(row, motion > 0 ? SC_HIGH : SC_RESTING_HIGH);
    const int is_low = -level > sc_rom_half(row, motion > 0 ? SC_LOW : SC_RESTING_LOW);
    const int is_loud = rough > sc_rom_half(row, SC_LOUD);
    const unsigned if_quiet = own->run >= guard->block ? SC_STUCK : SC_DEAD | SC_UNITS;
    return sc_guard_lasts(own->streaks, is_wild, SC_WILD_BLOCKS, SC_UNITS) |
           sc_guard_lasts(own->streaks + 1, is_quiet, guard->lasting, if_quiet) |
           sc_guard_lasts(own->streaks + 2, is_noisy, SC_NOISY_BLOCKS, SC_DEAD) |
           sc_guard_lasts(own->streaks + 3, is_against, SC_AGAINST_BLOCKS, SC_FLIPPED) |
           sc_guard_lasts(own->streaks + 4, is_high, guard->lasting, SC_UNFAMILIAR) |
           sc_guard_lasts(own->streaks + 5, is_low, guard->lasting, SC_UNFAMILIAR) |
           sc_guard_lasts(own->streaks + 6, is_loud, guard->lasting, SC_UNFAMILIAR);
}

SC_SHAPED void sc_guard_judge(const sc_guard_t *guard, sc_index_t channel, sc_guard_channel_t *all,
                              int8_t *features)
{
    sc_guard_channel_t *own = all + channel;
    const unsigned of_blocks = sc_guard_block_faults(guard, channel, all, features);
    const unsigned of_runs = sc_guard_run_faults(own, sc_guard_row(guard, channel));
    own->was_clipped = 0;
    if (of_runs | of_blocks) {
        own->faults = (uint8_t)(of_runs ? of_runs : of_blocks);
        own->hold = guard->hold;
    } else if (own->hold && --own->hold == 0) {
        own->faults = 0;
    }
}

/* Takes one raw sample. `slot` counts the samples of a block, and all state starts at zero. */
SC_SHAPED void sc_guard_watch(const sc_guard_t *guard, const float *sample, sc_guard_channel_t *all,
                              int8_t *features, uint16_t *slot)
{
    const sc_index_t first = (sc_index_t)*slot * guard->turns;
    sc_guard_take(guard, sample, all);
    SC_UNROLL(1)
    for (sc_index_t i = first; i < first + guard->turns && i < guard->channels; i++) {
        sc_guard_judge(guard, i, all, features);
    }
    *slot = (uint16_t)((sc_index_t)*slot + 1 == guard->block ? 0 : *slot + 1);
}

SC_SHAPED unsigned sc_guard_health(const sc_guard_channel_t *all, sc_index_t channels)
{
    unsigned health = 0;
    SC_UNROLL(6)
    for (sc_index_t i = 0; i < channels; i++) {
        health |= all[i].faults;
    }
    return health;
}

/* Of the channels with the lowest bit of `health`, the one with the most evidence against it. */
SC_SHAPED int sc_guard_suspect(const sc_guard_channel_t *all, sc_index_t channels, unsigned health)
{
    const unsigned surest = health & (0u - health);
    int suspect = -1;
    for (sc_index_t i = 0; surest && i < channels; i++) {
        if ((all[i].faults & surest) && (suspect < 0 || all[i].against > all[suspect].against)) {
            suspect = (int)i;
        }
    }
    return suspect;
}

#endif
