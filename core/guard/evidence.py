"""The evidence of faults that no one block proves, in the integers of sc_guard.h."""

from typing import NamedTuple

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.guard import measures
from stridec.core.guard.guard_record import NEVER, PEERS, Guard
from stridec.core.guard.measures import Blocks, Readings, before, logarithm, within

# What a typical faulty block says of noise or of a wrong sign. A sound one is as far below zero.
FULL_EVIDENCE, _LARGEST_EVIDENCE = 1024, 2047
TERM_SHIFT, NOISE_SHIFT = 12, 4
_HUSH_SHIFT = 4
# An octave of `quiet`, and a bit of `clipped`.
OCTAVE, BIT = PEERS << measures.LOG_SHIFT << _HUSH_SHIFT, 2**measures.LOG_SHIFT
# Steps are measured in quarter counts, since a sensor may be finer than a count.
STEP_SHIFT, _LARGEST_STEP = 2, 1023
_MOST_REPEATS, _MOST_SURPRISE = 16, 255
# An average forgets an eighth or a sixteenth of its past in each block.
_QUICK_SHIFT, _SLOW_SHIFT = 3, 4
# So that sound gait builds up little credit, which a fault would have to use up first.
_LEAST_AVERAGE = -200
# The shift and the least value of the average of each kind of `Evidence`.
_AVERAGING = (
    (_SLOW_SHIFT, 0),
    (_QUICK_SHIFT, -NEVER),
    (_QUICK_SHIFT, _LEAST_AVERAGE),
    (_SLOW_SHIFT, _LEAST_AVERAGE),
)


class Evidence(NamedTuple):
    """A row for each block, and a column for each channel.

    Attributes:
        clipped: How unlikely it is that its readings recurred by chance.
        quiet: How much smaller its steps are than its peers' would suggest.
        noisy: How much it looks like white noise.
        contrary: How much it goes against the other channels, as if negated or swapped.
    """

    clipped: Array
    quiet: Array
    noisy: Array
    contrary: Array


def surprise(guard: Guard, readings: Readings, ends: Array) -> Array:
    """How unlikely each block's recurring readings are, as a logarithm.

    After a step of n times its sensor's smallest, a sound reading hits a given value once in n.
    """
    steps = (np.minimum(np.abs(readings.step), _LARGEST_STEP) << STEP_SHIFT) + 1
    each = np.maximum(logarithm(steps) - guard.each("steps", "fine"), 0)
    each *= (readings.counts > guard.each("steps", "middle_high")) | (
        readings.counts < guard.each("steps", "middle_low")
    )
    each *= ~(readings.is_missing | readings.is_zero)
    # A lost packet, whose readings are held, repeats in the neighbouring channel too.
    beside = np.pad(readings.run, ((0, 0), (1, 1)))
    is_alone = (readings.run != beside[:, :-2]) & (readings.run != beside[:, 2:])
    of_repeats = before(each * is_alone * np.minimum(readings.run, _MOST_REPEATS))
    total = of_repeats * (readings.run == 0) + each * measures.returns_to_peak(guard, readings)
    return np.minimum(measures.block_sums(total, ends), _MOST_SURPRISE)


def hush(guard: Guard, blocks: Blocks) -> Array:
    """By how much each channel's peers are rougher than it, as a logarithm."""
    return measures.peer_sums(guard, blocks.log_rough) - PEERS * blocks.log_rough


def textures(guard: Guard, own: Blocks, peers: Blocks) -> Array:
    """What tells noise from gait, of shape (blocks, channels, NOISE_WEIGHTS)."""
    unevenness = np.abs(own.log_rough - before(own.log_rough))
    of_peers = measures.peer_sums(guard, peers.log_rough)
    constant = np.full_like(of_peers, measures.LARGEST_FEATURE)
    return np.stack([own.log_rough, own.log_move, own.reversals, unevenness, of_peers, constant], 2)


def sum_of_terms(table: Array, terms: Array) -> Array:
    """The contrary evidence of each block of a `feature_table`."""
    first, second, weights = np.asarray(terms).T
    total = (table[:, first].astype(np.int32) * table[:, second]) @ weights.astype(np.int32)
    return total >> TERM_SHIFT


def of_each_block(guard: Guard, readings: Readings, blocks: Blocks) -> Evidence:
    usual_hush = np.array([channel.usual_hush for channel in guard.channels], np.int32)
    weights = np.array([channel.noise_weights for channel in guard.channels], np.int32)
    contrary = [
        sum_of_terms(measures.feature_table(number, blocks.features), np.array(channel.terms))
        for number, channel in enumerate(guard.channels)
    ]
    return Evidence(
        surprise(guard, readings, blocks.ends),
        (hush(guard, blocks) - usual_hush) << _HUSH_SHIFT,
        (textures(guard, blocks, blocks) * weights).sum(2, np.int32) >> NOISE_SHIFT,
        np.stack(contrary, 1),
    )


def averaged(each: Evidence, peers_move: Array) -> Evidence:
    """The evidence of the last second or so. While a channel's peers rest, only clipping counts."""
    in_motion = [within(values, _LARGEST_EVIDENCE) * peers_move for values in each[1:]]
    values = np.concatenate([each.clipped << _SLOW_SHIFT, *in_motion], 1)
    shifts, least = np.repeat(np.array(_AVERAGING, np.int32).T, peers_move.shape[1], 1)
    return Evidence(*np.hsplit(measures.smoothed(values, shifts, least), len(each)))
