"""The guard's verdict after each sample, bit for bit as sc_guard.h gives it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.guard import evidence, measures
from stridec.core.guard.evidence import Evidence
from stridec.core.guard.guard_record import Guard, Health
from stridec.core.guard.measures import Blocks, Readings, at_rows, latest, streak

NO_CHANNEL = -1
# For how many blocks on end a level must be wild.
_WILD_BLOCKS = 2


class Verdicts(NamedTuple):
    """What model_health() and model_faulty_channel() return after each sample."""

    health: Array
    channel: Array


def watch(guard: Guard, samples: Array) -> Verdicts:
    """Runs the guard over one unbroken stretch of raw samples, from a fresh state."""
    faults, doubt = channel_faults(guard, samples)
    health = np.bitwise_or.reduce(faults, 1)
    surest = (health & -health)[:, np.newaxis]
    # A noisy channel makes its peers look too quiet, so UNITS is no surer than DEAD.
    surest = np.where(surest == Health.UNITS, Health.UNITS | Health.DEAD, surest)
    suspicion = np.where(faults & surest, doubt, np.iinfo(np.int32).min)
    return Verdicts(health, np.where(health, suspicion.argmax(1), NO_CHANNEL))


def channel_faults(guard: Guard, samples: Array) -> tuple[Array, Array]:
    """Each channel's bits after each sample, and how much evidence there is against it."""
    readings = measures.read(guard, samples)
    blocks = measures.in_blocks(guard, readings)
    peers_move = measures.peers_move(guard, blocks)
    each = evidence.of_each_block(guard, readings, blocks)
    averages = evidence.averaged(each, peers_move)
    of_runs = _run_faults(guard, readings, blocks.ends)
    is_clipped = (each.clipped > 0) & (averages.clipped > guard.each("limits", "clipped"))
    of_runs = np.where(of_runs, of_runs, is_clipped * Health.SATURATED)
    is_still = at_rows(readings.run, np.minimum(blocks.ends, len(samples) - 1)) >= guard.block
    of_blocks = _level_faults(guard, blocks, peers_move) | _proven_faults(guard, averages, is_still)
    raised = np.where(of_runs, of_runs, of_blocks)
    held = at_rows(raised, latest(raised != 0)) * (streak(raised == 0) < guard.hold)
    judged = (np.arange(len(samples))[:, np.newaxis] - blocks.ends[0]) // guard.block
    return at_rows(held, judged), at_rows(np.abs(averages.quiet) + averages.contrary, judged)


def counted_runs(guard: Guard, readings: Readings) -> Array:
    """The runs, but for those of an encoder that came to rest."""
    is_abrupt = np.abs(readings.step) >= guard.each("steps", "gentle")
    return readings.run * (readings.is_missing | is_abrupt)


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
    return at_rows(faults, np.minimum(ends, len(faults) - 1))


def _level_faults(guard: Guard, blocks: Blocks, peers_move: Array) -> Array:
    limit, level = partial(guard.each, "limits"), blocks.level
    high = np.where(peers_move, limit("high"), limit("resting_high"))
    low = np.where(peers_move, limit("low"), limit("resting_low"))
    is_wild = (level > limit("wild_high")) | (-level > limit("wild_low"))
    checks = [
        (is_wild, _WILD_BLOCKS, Health.UNITS),
        (blocks.slow > high, guard.lasting, Health.UNFAMILIAR),
        (-blocks.slow > low, guard.lasting, Health.UNFAMILIAR),
        (blocks.rough > limit("loud"), guard.lasting, Health.UNFAMILIAR),
    ]
    return np.bitwise_or.reduce([(streak(met) >= n) * bits.value for met, n, bits in checks])


def _proven_faults(guard: Guard, averages: Evidence, is_still: Array) -> Array:
    limit = partial(guard.each, "limits")
    if_quiet = np.where(is_still, Health.STUCK, Health.DEAD | Health.UNITS)
    if_contrary = np.array([channel.if_contrary for channel in guard.channels])
    return (
        (averages.quiet > limit("quiet")) * if_quiet
        | (-averages.quiet > limit("harsh")) * Health.UNFAMILIAR.value
        | (averages.noisy > limit("noisy")) * Health.DEAD.value
        | (averages.contrary > limit("contrary")) * if_contrary
    )
