"""The guard's verdict after each sample, bit for bit as sc_guard.h gives it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.guard import measures
from stridec.core.guard.guard_record import Guard, Health
from stridec.core.guard.measures import Blocks, Readings, at_rows, before, latest, streak

NO_CHANNEL = -1
# For how many blocks on end each of the quick checks must hold.
WILD_BLOCKS, NOISY_BLOCKS, AGAINST_BLOCKS = 2, 8, 6
# `quiet` is in 4096ths, and `noisy` in 64ths.
QUIET_SHIFT, NOISY_SHIFT = 12, 6
# Added to a channel's pace, so that a sensor's own noise at rest is not taken for a fault.
NOISE_FLOOR = 6


class Verdicts(NamedTuple):
    """What model_health() and model_faulty_channel() return after each sample."""

    health: Array
    channel: Array


def watch(guard: Guard, samples: Array) -> Verdicts:
    """Runs the guard over one unbroken stretch of raw samples, from a fresh state."""
    faults, against = channel_faults(guard, samples)
    health = np.bitwise_or.reduce(faults, 1)
    surest = (health & -health)[:, np.newaxis]
    suspicion = np.where(faults & surest, against, np.iinfo(np.int32).min)
    return Verdicts(health, np.where(health, suspicion.argmax(1), NO_CHANNEL))


def channel_faults(guard: Guard, samples: Array) -> tuple[Array, Array]:
    """Each channel's bits after each sample, and its evidence of a wrong sign."""
    readings = measures.read(guard, samples)
    blocks = measures.in_blocks(guard, readings.counts)
    against = measures.evidence_against(guard, blocks)
    of_runs = _run_faults(guard, readings, blocks.ends)
    is_still = at_rows(readings.run, np.minimum(blocks.ends, len(samples) - 1)) >= guard.block
    raised = np.where(of_runs, of_runs, _block_faults(guard, blocks, against, is_still))
    held = at_rows(raised, latest(raised != 0)) * (streak(raised == 0) < guard.hold)
    judged = (np.arange(len(samples))[:, np.newaxis] - blocks.ends[0]) // guard.block
    return at_rows(held, judged), at_rows(against, judged)


def plateaus(guard: Guard, readings: Readings) -> Array:
    """The run of each plateau that could be a rail, at the sample that ends it. Elsewhere 0."""
    is_rail = (
        (readings.step >= guard.each("steps", "steep"))
        & (np.abs(readings.counts) >= guard.each("steps", "off_centre"))
        & ~(readings.is_missing | readings.is_zero)
    )
    # A lost packet, whose readings are held, repeats in the neighbouring channel too.
    beside = np.pad(readings.run, ((0, 0), (1, 1)))
    is_rail &= (readings.run != beside[:, :-2]) & (readings.run != beside[:, 2:])
    return before(readings.run * is_rail) * (readings.run == 0)


def counted_runs(guard: Guard, readings: Readings) -> Array:
    """The runs, but for those of an encoder that came to rest."""
    return readings.run * (readings.is_missing | (readings.step >= guard.each("steps", "gentle")))


def _run_faults(guard: Guard, readings: Readings, ends: Array) -> Array:
    """What repeated readings show, at the end of each block."""
    limit = partial(guard.each, "limits")
    counts, run = readings.counts, counted_runs(guard, readings)
    is_at_rail = (counts >= guard.each("steps", "rail_high")) | (
        counts <= guard.each("steps", "rail_low")
    )
    faults = np.select(
        [readings.is_missing, readings.is_zero],
        [(run > limit("missing_run")) * Health.DEAD, (run > limit("zero_run")) * Health.DEAD],
        (run > limit("repeat_run")) * np.where(is_at_rail, Health.SATURATED, Health.STUCK),
    )
    faults = at_rows(faults, np.minimum(ends, len(faults) - 1))
    was_clipped = measures.block_sums(plateaus(guard, readings) > limit("clip_run"), ends) > 0
    return np.where(faults, faults, was_clipped * Health.SATURATED)


def _block_faults(guard: Guard, blocks: Blocks, against: Array, is_still: Array) -> Array:
    limit = partial(guard.each, "limits")
    level, motion = blocks.level, measures.peer_motion(guard, blocks)
    high = np.where(motion > 0, limit("high"), limit("resting_high"))
    low = np.where(motion > 0, limit("low"), limit("resting_low"))
    is_wild = (level > limit("wild_high")) | (-level > limit("wild_low"))
    is_quiet = (motion > 0) & (blocks.move << QUIET_SHIFT < -limit("quiet") * motion)
    is_quiet &= level > guard.unloaded_levels
    is_noisy = blocks.grain << NOISY_SHIFT > limit("noisy") * (blocks.pace + NOISE_FLOOR)
    is_noisy &= (motion > 0) & blocks.is_steady
    checks: list[tuple[Array, int, Array | int]] = [
        (is_wild, WILD_BLOCKS, Health.UNITS),
        (is_quiet, guard.lasting, np.where(is_still, Health.STUCK, Health.DEAD | Health.UNITS)),
        (is_noisy, NOISY_BLOCKS, Health.DEAD),
        (against > limit("against"), AGAINST_BLOCKS, Health.FLIPPED),
        (level > high, guard.lasting, Health.UNFAMILIAR),
        (-level > low, guard.lasting, Health.UNFAMILIAR),
        (blocks.rough > limit("loud"), guard.lasting, Health.UNFAMILIAR),
    ]
    return np.bitwise_or.reduce([(streak(met) >= n) * np.asarray(bits) for met, n, bits in checks])
