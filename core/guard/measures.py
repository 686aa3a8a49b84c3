"""What the guard measures of a stream, in the integers of sc_guard.h.

Arrays have a column for each channel. Channels take turns to end their blocks, so that no step of
the device does all the work. A channel thus sees this block of those before it, and the last block
of those after it.
"""

from typing import NamedTuple

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.guard.guard_record import FEATURES, NEVER, Guard
from stridec.core.signals.front_end import LARGEST_SAMPLE

LARGEST_COUNT, LARGEST_FEATURE, LARGEST_MOVE, LARGEST_EVIDENCE = 8191, 127, 4095, 8191
GAIN_SHIFT, EVIDENCE_SHIFT = 8, 8
# Averages forget a quarter of their past in each block.
_SMOOTHING_SHIFT = 2
# A channel in motion has about this `move`. Peers whose paces sum to less than RESTING are at rest.
USUAL_MOVE, RESTING = 256, 128
_STEADY_FACTOR = 3
_LARGEST_SCALED = 2**30
_FRACTION_BITS, _MOST_LEFT_SHIFT = 23, 6
# A float whose exponent field holds this is the integer that its fraction spells.
UNSHIFTED_EXPONENT = 127 + _FRACTION_BITS


class Readings(NamedTuple):
    """A row for each sample.

    Attributes:
        counts: The reading as an integer. A missing one is held.
        step: The size of the last change of reading, in counts.
        run: How often the reading has repeated, bit for bit.
    """

    counts: Array
    step: Array
    run: Array
    is_missing: Array
    is_zero: Array


class Blocks(NamedTuple):
    """A row for each block.

    Attributes:
        ends: The sample that ends it. In the last row, that may lie past the stream's end.
        level: The sum of its counts, shifted down.
        rough: The same for the sizes of its steps.
        move: How far the level moved in two blocks, against the channel's usual.
        pace, grain: Averages of `move`, and of `rough` in the same units.
        is_steady: Whether `rough` is not far below its average, as it is after an impact.
        features: Of shape (blocks, channels, FEATURES).
    """

    ends: Array
    level: Array
    rough: Array
    move: Array
    pace: Array
    grain: Array
    is_steady: Array
    features: Array


def is_present(samples: Array) -> Array:
    return np.abs(samples) < LARGEST_SAMPLE


def scaled(samples: Array, exponents: Array) -> Array:
    """The samples times 2 ** exponents, cut towards zero. It takes their bits, as the C does."""
    bits = np.ascontiguousarray(samples, np.float32).view(np.int32)
    fraction = bits & (2**_FRACTION_BITS - 1) | 2**_FRACTION_BITS
    left = (bits >> _FRACTION_BITS & 0xFF) + (exponents - UNSHIFTED_EXPONENT)
    size = fraction << np.clip(left, 0, _MOST_LEFT_SHIFT) >> np.clip(-left, 0, 31)
    size = np.where(left > _MOST_LEFT_SHIFT, _LARGEST_SCALED, size)
    return np.where(bits < 0, -size, size)


def within(values: Array, most: int) -> Array:
    """Saturates, as one instruction of a Cortex-M does."""
    return np.clip(values, -most - 1, most)


def latest(is_marked: Array) -> Array:
    """For each row, the last row up to it that is marked in its column, or -1."""
    rows = np.arange(len(is_marked), dtype=np.int32)[:, np.newaxis]
    return np.maximum.accumulate(np.where(is_marked, rows, -1))


def at_rows(values: Array, rows: Array) -> Array:
    """Each column's values at its own rows, and zero where a row is -1."""
    return np.take_along_axis(values, rows, 0) * (rows >= 0)


def before(values: Array) -> Array:
    """Each row's predecessor. The device's state starts at zero."""
    return np.concatenate([np.zeros_like(values[:1]), values[:-1]])


def streak(condition: Array) -> Array:
    """For how many rows on end the condition has held."""
    return np.arange(len(condition), dtype=np.int32)[:, np.newaxis] - latest(~condition)


def read(guard: Guard, samples: Array) -> Readings:
    """Converts one unbroken stretch of raw samples."""
    samples = np.asarray(samples, np.float32)
    is_missing = ~is_present(samples)
    counts = scaled(samples, guard.each("scale", "exponent")) - guard.each("scale", "centre")
    counts = at_rows(within(counts, LARGEST_COUNT), latest(~is_missing))
    # Every missing reading is the same one, as are both zeros.
    bits = np.ascontiguousarray(samples).view(np.int32)
    is_zero = bits << 1 == 0
    bits = np.where(is_missing, -1, np.where(is_zero, 0, bits))
    is_new = bits != before(bits)
    is_new[:1] = True
    step = at_rows(np.abs(counts - before(counts)), latest(is_new))
    return Readings(counts, step, np.minimum(streak(~is_new), NEVER), is_missing, is_zero)


def smoothed(values: Array) -> Array:
    """An exponential average down the rows."""
    averages, average = np.empty_like(values), np.zeros_like(values[0])
    for row, value in enumerate(values):
        averages[row] = average = average + ((value - average) >> _SMOOTHING_SHIFT)
    return averages


def block_ends(guard: Guard, samples: int) -> Array:
    slots = np.arange(len(guard.channels)) // guard.turns
    return np.arange(0, samples, guard.block)[:, np.newaxis] + slots


def block_sums(values: Array, ends: Array) -> Array:
    totals = np.cumsum(values, 0, dtype=np.int64)
    totals = np.take_along_axis(totals, np.minimum(ends, len(values) - 1), 0)
    return (totals - before(totals)).astype(np.int32)


def in_blocks(guard: Guard, counts: Array) -> Blocks:
    def gained(values: Array, gain: str, most: int) -> Array:
        return within(values * guard.each("scale", gain) >> GAIN_SHIFT, most)

    ends = block_ends(guard, len(counts))
    level = block_sums(counts, ends) >> guard.block_shift
    rough = block_sums(np.abs(counts - before(counts)), ends) >> guard.block_shift
    change = level - before(level)
    move = gained(np.abs(change + before(change)), "move_gain", LARGEST_MOVE)
    coarse = gained(rough, "move_gain", LARGEST_MOVE)
    slow, pace, grain = smoothed(np.stack([level, move, coarse], 1)).swapaxes(0, 1)
    signed = [
        gained(level, "level_gain", LARGEST_FEATURE),
        gained(change, "change_gain", LARGEST_FEATURE),
        gained(level - slow, "lead_gain", LARGEST_FEATURE),
    ]
    sizes = [np.where(values < 0, ~values, values) for values in signed]
    features = np.stack([*signed, *sizes], 2).astype(np.int8)
    return Blocks(ends, level, rough, move, pace, grain, _STEADY_FACTOR * coarse > grain, features)


def seen_by(channel: int, values: Array) -> Array:
    """Every channel's values, as they stand when that one is judged."""
    return np.concatenate([values[:, : channel + 1], before(values[:, channel + 1 :])], 1)


def feature_table(channel: int, features: Array) -> Array:
    """The features that a channel's terms index: a constant, and then those of each channel."""
    flat = seen_by(channel, features).reshape(len(features), -1)
    return np.pad(flat, ((0, 0), (1, 0)), constant_values=LARGEST_FEATURE)


def features_of(channel: int) -> range:
    return range(1 + FEATURES * channel, 1 + FEATURES * (channel + 1))


def peer_motion(guard: Guard, blocks: Blocks) -> Array:
    """How much more than at rest each channel's peers move. Negative if they rest."""
    sums = [seen_by(n, blocks.pace)[:, c.peers].sum(1) for n, c in enumerate(guard.channels)]
    return np.stack(sums, 1) - RESTING


def evidence(table: Array, terms: Array) -> Array:
    """What each block of a `feature_table` says for a wrong sign."""
    first, second, weights = np.asarray(terms).T
    total = (table[:, first].astype(np.int32) * table[:, second]) @ weights.astype(np.int32)
    return within(total >> EVIDENCE_SHIFT, LARGEST_EVIDENCE)


def evidence_against(guard: Guard, blocks: Blocks) -> Array:
    """The average of each channel's `evidence`."""
    each = [
        evidence(feature_table(number, blocks.features), np.array(channel.terms))
        for number, channel in enumerate(guard.channels)
    ]
    return smoothed(np.stack(each, 1))
