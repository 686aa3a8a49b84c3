/* The sensor guard: it watches raw samples for a channel that has failed. See docs/guard.md.
 *
 * Each sample is added to its channel's block. The channels take turns to have a block judged.
 */
#ifndef SC_GUARD_H
#define SC_GUARD_H

#include "sc_guard_samples.h"

enum {
    SC_STUCK = 1,
    SC_SATURATED = 2,
    SC_UNITS = 4,
    SC_DEAD = 8,
    SC_FLIPPED = 16,
    SC_UNFAMILIAR = 32
};

enum { SC_LARGEST_FEATURE = 127, SC_FEATURE_BITS = 8 };
enum { SC_MOVE_BITS = 13, SC_STEPS_BITS = 16, SC_EVIDENCE_BITS = 12 };
enum { SC_RESTING = 128, SC_GUARD_LOG_FLOOR = 4, SC_LEAST_AVERAGE = -200 };
enum { SC_GAIN_SHIFT = 8, SC_TERM_SHIFT = 12, SC_NOISE_SHIFT = 4, SC_HUSH_SHIFT = 4 };
enum { SC_SMOOTHING_SHIFT = 2, SC_QUICK_SHIFT = 3, SC_SLOW_SHIFT = 4 };
enum { SC_WILD_BLOCKS = 2, SC_PEAK_BLOCKS = 8 };

/* What is measured of a block, beyond what its channel keeps. */
typedef struct {
    int rough, log_move, unevenness;
    int peers_move, peers_log_rough;
} sc_guard_block_t;

/* What a channel's repeated readings show. */
SC_SHAPED unsigned sc_guard_run_faults(const sc_guard_channel_t *own, sc_rom_t row)
{
    if (own->run && own->reading == SC_MISSING_READING) {
        if (own->run > sc_rom_half(row, SC_MISSING_RUN)) {
            return SC_DEAD;
        }
    } else if (own->run && sc_guard_size(own->step) >= sc_rom_half(row, SC_GENTLE)) {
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
    return own->surprise && own->clipped > sc_rom_half(row, SC_CLIPPED) ? SC_SATURATED : 0;
}

SC_SHAPED int32_t sc_guard_gained(int value, int gain)
{
    return ((int32_t)value * gain) >> SC_GAIN_SHIFT;
}

/* A size, against the channel's usual one. */
SC_SHAPED int sc_guard_relative(int size, int gain)
{
    return SC_GUARD_WITHIN(sc_guard_gained(size, gain), SC_MOVE_BITS);
}

SC_SHAPED int sc_guard_smooth(int16_t *average, int value, int shift)
{
    return *average = (int16_t)(*average + ((value - *average) >> shift));
}

/* The same, but sound gait builds up little credit, which a fault would have to use up first. */
SC_SHAPED int sc_guard_weigh(int16_t *average, int evidence, int shift)
{
    const int next = *average + ((evidence - *average) >> shift);
    return *average = (int16_t)(next < SC_LEAST_AVERAGE ? SC_LEAST_AVERAGE : next);
}

/* Stores a signed feature, and three places on, its size: one less if negative, to fit. */
SC_SHAPED void sc_guard_feature(int8_t *feature, int value, int gain)
{
    const int gained = SC_GUARD_WITHIN(sc_guard_gained(value, gain), SC_FEATURE_BITS);
    feature[0] = (int8_t)gained;
    feature[SC_GUARD_FEATURES / 2] = (int8_t)(gained < 0 ? ~gained : gained);
}

/* Ends a channel's block. */
SC_SHAPED sc_guard_block_t sc_guard_measure(const sc_guard_t *guard, sc_index_t channel,
                                            sc_guard_channel_t *all, int8_t *features)
{
    sc_guard_channel_t *own = all + channel;
    const sc_rom_t row = sc_guard_row(guard, channel);
    const int level = (int)(own->counts >> guard->block_shift), change = level - own->level;
    const int moved = sc_guard_size(change + own->change);
    const int steps = SC_GUARD_WITHIN(own->steps, SC_STEPS_BITS);
    const int move = sc_guard_relative(moved, sc_rom_half(row, SC_MOVE_GAIN));
    const int coarse = sc_guard_relative(steps, sc_rom_half(row, SC_ROUGH_GAIN));
    const int log_rough = sc_guard_log((unsigned)(coarse + SC_GUARD_LOG_FLOOR));
    const int lead = level - sc_guard_smooth(&own->slow, level, SC_SMOOTHING_SHIFT);
    sc_guard_block_t block;
    block.rough = (int)(own->steps >> guard->block_shift);
    block.log_move = sc_guard_log((unsigned)(move + SC_GUARD_LOG_FLOOR));
    block.unevenness = sc_guard_size(log_rough - own->log_rough);
    sc_guard_smooth(&own->pace, move, SC_SMOOTHING_SHIFT);
    own->level = (int16_t)level;
    own->change = (int16_t)change;
    own->log_rough = (uint8_t)log_rough;

    int8_t *own_features = features + 1 + SC_GUARD_FEATURES * channel;
    features[0] = SC_LARGEST_FEATURE;
    sc_guard_feature(own_features, level, sc_rom_half(row, SC_LEVEL_GAIN));
    sc_guard_feature(own_features + 1, change, sc_rom_half(row, SC_CHANGE_GAIN));
    sc_guard_feature(own_features + 2, lead, sc_rom_half(row, SC_LEAD_GAIN));

    int paces = 0;
    block.peers_log_rough = 0;
    SC_UNROLL(4)
    for (sc_index_t at = SC_FIRST_PEER; at < SC_FIRST_NOISE_WEIGHT; at++) {
        const sc_guard_channel_t *peer = all + sc_rom_half(row, at);
        paces += peer->pace;
        block.peers_log_rough += peer->log_rough;
    }
    block.peers_move = paces > SC_RESTING;
    return block;
}

SC_SHAPED int sc_guard_noisy(const sc_guard_channel_t *own, sc_rom_t row,
                             const sc_guard_block_t *block)
{
    const int textures[SC_GUARD_NOISE_WEIGHTS] = {
        own->log_rough,    block->log_move,        own->reversals,
        block->unevenness, block->peers_log_rough, SC_LARGEST_FEATURE};
    int32_t total = 0;
    SC_UNROLL(6)
    for (sc_index_t i = 0; i < SC_GUARD_NOISE_WEIGHTS; i++) {
        total += (int32_t)textures[i] * sc_rom_half(row, SC_FIRST_NOISE_WEIGHT + i);
    }
    return SC_GUARD_WITHIN(total >> SC_NOISE_SHIFT, SC_EVIDENCE_BITS);
}

SC_SHAPED int sc_guard_contrary(sc_rom_t row, const int8_t *features)
{
    int32_t total = 0;
    SC_UNROLL(16)
    for (sc_index_t at = SC_FIRST_TERM; at < SC_GUARD_SETTINGS; at += 3) {
        const int product = features[sc_rom_half(row, at)] * features[sc_rom_half(row, at + 1)];
        total += (int32_t)product * sc_rom_half(row, at + 2);
    }
    return SC_GUARD_WITHIN(total >> SC_TERM_SHIFT, SC_EVIDENCE_BITS);
}

/* Adds a block's evidence to the averages, and returns what they prove. */
SC_SHAPED unsigned sc_guard_proven_faults(const sc_guard_t *guard, sc_guard_channel_t *own,
                                          sc_rom_t row, const sc_guard_block_t *block,
                                          const int8_t *features)
{
    int quiet = 0, noisy = 0, contrary = 0;
    if (block->peers_move) {
        const int hush = block->peers_log_rough - SC_GUARD_PEERS * own->log_rough -
                         sc_rom_half(row, SC_USUAL_HUSH);
        quiet = SC_GUARD_WITHIN(hush * (1 << SC_HUSH_SHIFT), SC_EVIDENCE_BITS);
        noisy = sc_guard_noisy(own, row, block);
        contrary = sc_guard_contrary(row, features);
    }
    sc_guard_smooth(&own->clipped, own->surprise << SC_SLOW_SHIFT, SC_SLOW_SHIFT);
    unsigned faults = 0;
    if (sc_guard_smooth(&own->quiet, quiet, SC_QUICK_SHIFT) > sc_rom_half(row, SC_QUIET)) {
        faults = own->run >= guard->block ? SC_STUCK : SC_DEAD | SC_UNITS;
    }
    if (-own->quiet > sc_rom_half(row, SC_HARSH)) {
        faults |= SC_UNFAMILIAR;
    }
    if (sc_guard_weigh(&own->noisy, noisy, SC_QUICK_SHIFT) > sc_rom_half(row, SC_NOISY)) {
        faults |= SC_DEAD;
    }
    if (sc_guard_weigh(&own->contrary, contrary, SC_SLOW_SHIFT) > sc_rom_half(row, SC_CONTRARY)) {
        faults |= (unsigned)sc_rom_half(row, SC_IF_CONTRARY);
    }
    return faults;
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

SC_SHAPED unsigned sc_guard_level_faults(const sc_guard_t *guard, sc_guard_channel_t *own,
                                         sc_rom_t row, const sc_guard_block_t *block)
{
    const int is_wild =
        own->level > sc_rom_half(row, SC_WILD_HIGH) || -own->level > sc_rom_half(row, SC_WILD_LOW);
    const int is_high = own->slow > sc_rom_half(row, block->peers_move ? SC_HIGH : SC_RESTING_HIGH);
    const int is_low = -own->slow > sc_rom_half(row, block->peers_move ? SC_LOW : SC_RESTING_LOW);
    const int is_loud = block->rough > sc_rom_half(row, SC_LOUD);
    return sc_guard_lasts(own->streaks, is_wild, SC_WILD_BLOCKS, SC_UNITS) |
           sc_guard_lasts(own->streaks + 1, is_high, guard->lasting, SC_UNFAMILIAR) |
           sc_guard_lasts(own->streaks + 2, is_low, guard->lasting, SC_UNFAMILIAR) |
           sc_guard_lasts(own->streaks + 3, is_loud, guard->lasting, SC_UNFAMILIAR);
}

SC_SHAPED void sc_guard_start_block(sc_guard_channel_t *own)
{
    own->counts = own->steps = 0;
    own->reversals = own->surprise = 0;
    if (++own->blocks % SC_PEAK_BLOCKS == 0) {
        own->peaks[0] = own->peaks[1] = 0;
    }
}

SC_SHAPED void sc_guard_judge(const sc_guard_t *guard, sc_index_t channel, sc_guard_channel_t *all,
                              int8_t *features)
{
    sc_guard_channel_t *own = all + channel;
    const sc_rom_t row = sc_guard_row(guard, channel);
    const sc_guard_block_t block = sc_guard_measure(guard, channel, all, features);
    const unsigned of_blocks = sc_guard_level_faults(guard, own, row, &block) |
                               sc_guard_proven_faults(guard, own, row, &block, features);
    const unsigned of_runs = sc_guard_run_faults(own, row);
    sc_guard_start_block(own);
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
    SC_UNROLL(12)
    for (sc_index_t i = 0; i < channels; i++) {
        health |= all[i].faults;
    }
    return health;
}

SC_SHAPED int sc_guard_doubt(const sc_guard_channel_t *own)
{
    return sc_guard_size(own->quiet) + own->contrary;
}

/* Of the channels with the lowest bit of `health`, the one with the most evidence against it.
 * A noisy channel makes its peers look too quiet, so SC_UNITS is no surer than SC_DEAD.
 */
SC_SHAPED int sc_guard_suspect(const sc_guard_channel_t *all, sc_index_t channels, unsigned health)
{
    const unsigned lowest = health & (0u - health);
    const unsigned surest = lowest == SC_UNITS ? lowest | SC_DEAD : lowest;
    int suspect = -1;
    for (sc_index_t i = 0; surest && i < channels; i++) {
        if ((all[i].faults & surest) &&
            (suspect < 0 || sc_guard_doubt(all + i) > sc_guard_doubt(all + suspect))) {
            suspect = (int)i;
        }
    }
    return suspect;
}

#endif
