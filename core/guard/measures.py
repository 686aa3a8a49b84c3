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

LARGEST_COUNT, LARGEST_FEATURE, LARGEST_MOVE, GAIN_SHIFT = 8191, 127, 4095, 8
# Averages forget a quarter of their past in each block.
_SMOOTHING_SHIFT = 2
# A channel in motion has about this `move`. Peers whose paces sum to less than RESTING are at rest.
USUAL_MOVE, RESTING = 256, 128
# A logarithm rises by 8 in an octave. The floor keeps a sensor's own noise from counting.
LOG_SHIFT, _LOG_FLOOR = 3, 4
# Peaks are forgotten once in this many blocks.
_PEAK_BLOCKS = 8
_LARGEST_SCALED = 2**30
_FRACTION_BITS, _MOST_LEFT_SHIFT = 23, 6
# A float whose exponent field holds this is the integer that its fraction spells.
UNSHIFTED_EXPONENT = 127 + _FRACTION_BITS


class Readings(NamedTuple):
    """A row for each sample.

    Attributes:
        counts: The reading as an integer. A missing one is held.
        step: The last change of reading, in counts.
        run: How often the reading has repeated, bit for bit.
        rank: An integer that is greater for a greater reading.
    """

    counts: Array
    step: Array
    run: Array
    rank: Array
    is_missing: Array
    is_zero: Array


class Blocks(NamedTuple):
    """A row for each block.

    Attributes:
        ends: The sample that ends it. In the last row, that may lie past the stream's end.
        level: The sum of its counts, shifted down.
        slow: An average of that.
        rough: The sum of the sizes of its steps, shifted down.
        log_rough: The logarithm of that, against the channel's usual.
        log_move: The same for how far the level moved in two blocks.
        pace: An average of that movement.
        reversals: How often its steps changed direction.
        features: Of shape (blocks, channels, FEATURES).
    """

    ends: Array
    level: Array
    slow: Array
    rough: Array
    log_rough: Array
    log_move: Array
    pace: Array
    reversals: Array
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


def logarithm(values: Array) -> Array:
    """Of positive integers, to base 2 and in eighths. It is straight between powers of two."""
    octaves = np.frexp(values)[1] - 1
    return ((octaves - 1) << LOG_SHIFT) + (values << LOG_SHIFT >> octaves)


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
    sign = np.int32(-(2**31))
    bits = np.where(is_missing, -1, np.where(is_zero, sign, bits))
    is_new = bits != before(bits)
    step = at_rows(counts - before(counts), latest(is_new))
    rank = np.where(bits < 0, ~bits, bits | sign).view(np.uint32)
    return Readings(counts, step, np.minimum(streak(~is_new), NEVER), rank, is_missing, is_zero)


def returns_to_peak(guard: Guard, readings: Readings) -> Array:
    """Marks each new reading that equals, bit for bit, the recent peak on its side of centre."""
    rows = np.arange(len(readings.counts))[:, np.newaxis]
    blocks = (rows - block_ends(guard, 1) - 1) // guard.block + 1
    # Any reading of a later period outranks those before it.
    period = (blocks // _PEAK_BLOCKS) << 32
    is_new, is_low = readings.run == 0, readings.counts < 0
    found = np.zeros_like(is_new)
    for is_on_side, rank in ((is_new & ~is_low, readings.rank), (is_new & is_low, ~readings.rank)):
        heights = period + rank * is_on_side
        peaks = np.maximum(before(np.maximum.accumulate(heights)), period)
        found |= is_on_side & (heights == peaks)
    return found


def smoothed(
    values: Array, shift: int | Array = _SMOOTHING_SHIFT, least: Array | None = None
) -> Array:
    """An exponential average down the rows, which never falls below `least`."""
    averages, average = np.empty_like(values), np.zeros_like(values[0])
    for row, value in enumerate(values):
        average = average + ((value - average) >> shift)
        averages[row] = average = average if least is None else np.maximum(average, least)
    return averages


def block_ends(guard: Guard, samples: int) -> Array:
    slots = np.arange(len(guard.channels)) // guard.turns
    return np.arange(0, samples, guard.block)[:, np.newaxis] + slots


def block_sums(values: Array, ends: Array) -> Array:
    totals = np.cumsum(values, 0, dtype=np.int64)
    totals = np.take_along_axis(totals, np.minimum(ends, len(values) - 1), 0)
    return (totals - before(totals)).astype(np.int32)


def step_sums(counts: Array, ends: Array) -> Array:
    return block_sums(np.abs(counts - before(counts)), ends)


def in_blocks(guard: Guard, readings: Readings) -> Blocks:
    def gained(values: Array, gain: str, most: int) -> Array:
        return within(values * guard.each("scale", gain) >> GAIN_SHIFT, most)

    ends = block_ends(guard, len(readings.counts))
    level = block_sums(readings.counts, ends) >> guard.block_shift
    steps = step_sums(readings.counts, ends)
    change = level - before(level)
    move = gained(np.abs(change + before(change)), "move_gain", LARGEST_MOVE)
    coarse = gained(np.minimum(steps, NEVER), "rough_gain", LARGEST_MOVE)
    slow, pace = smoothed(np.stack([level, move], 1)).swapaxes(0, 1)
    # The device counts them in a byte.
    reversals = block_sums(readings.step ^ before(readings.step) < 0, ends) & 0xFF
    signed = [
        gained(level, "level_gain", LARGEST_FEATURE),
        gained(change, "change_gain", LARGEST_FEATURE),
        gained(level - slow, "lead_gain", LARGEST_FEATURE),
    ]
    sizes = [np.where(values < 0, ~values, values) for values in signed]
    features = np.stack([*signed, *sizes], 2).astype(np.int8)
    logs = logarithm(coarse + _LOG_FLOOR), logarithm(move + _LOG_FLOOR)
    return Blocks(ends, level, slow, steps >> guard.block_shift, *logs, pace, reversals, features)


def seen_by(channel: int, values: Array) -> Array:
    """Every channel's values, as they stand when that one is judged."""
    return np.concatenate([values[:, : channel + 1], before(values[:, channel + 1 :])], 1)


def feature_table(channel: int, features: Array) -> Array:
    """The features that a channel's terms index: a constant, and then those of each channel."""
    flat = seen_by(channel, features).reshape(len(features), -1)
    return np.pad(flat, ((0, 0), (1, 0)), constant_values=LARGEST_FEATURE)


def features_of(channel: int) -> range:
    return range(1 + FEATURES * channel, 1 + FEATURES * (channel + 1))


def peer_sums(guard: Guard, values: Array) -> Array:
    """For each channel, the sum of its peers' values as they stand when it is judged."""
    peers = np.array([channel.peers for channel in guard.channels])
    is_later = peers > np.arange(len(peers))[:, np.newaxis]
    return np.where(is_later, before(values)[:, peers], values[:, peers]).sum(2, np.int32)


def peers_move(guard: Guard, blocks: Blocks) -> Array:
    return peer_sums(guard, blocks.pace) > RESTING
