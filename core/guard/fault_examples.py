"""Sound pieces of the data, and the same with faults, for the guard's weights to tell apart."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from stridec.core.graph.tensor import Array
from stridec.core.guard import measures
from stridec.core.guard.guard_record import Guard
from stridec.core.guard.sensor_axes import rigid_sensors, triads
from stridec.core.guard.sound_data import SoundData

_PIECE_BLOCKS, _MOST_PIECES, _MOST_EXAMPLES = 32, 160, 1500
# An example is the fading mean of a few blocks. Those before it must be of the same piece.
_SPAN_BLOCKS, _FADING, _SETTLING_BLOCKS = 4, 0.85, 6
# Other wearers mount a sensor at another angle, or zero it elsewhere. Each piece is varied so.
_TILT_RADIANS, _OFFSET_DEVIATIONS = np.radians(9), 0.17
# The least and the most noise, in standard deviations. Less than that is found as quiet.
_NOISE_DEVIATIONS = (0.08, 1.5)


@dataclass(frozen=True)
class Examples:
    """Each of the `Blocks` is of the same pieces, with a fault in every channel.

    Attributes:
        swapped: With each sensor's axes moved on by one place, and by two.
        unloaded: With every reading zero.
        group: The group of each block.
        is_usable: Whether a channel's peers move in a block, and the block has settled.
    """

    sound: measures.Blocks
    negated: measures.Blocks
    swapped: tuple[measures.Blocks, ...]
    unloaded: measures.Blocks
    noise: measures.Blocks
    group: Array
    is_usable: Array

    @classmethod
    def of(cls, guard: Guard, data: SoundData) -> Self:
        def measured(samples: Array) -> measures.Blocks:
            return measures.in_blocks(guard, measures.read(guard, samples))

        group, whole_blocks = data.of_blocks(guard)
        length = min(_PIECE_BLOCKS, len(data.samples) // guard.block)
        count = len(data.samples) // guard.block // length
        starts = np.linspace(0, count - 1, min(count, _MOST_PIECES)).astype(int) * length
        blocks = starts[:, np.newaxis] + np.arange(length)
        pieces = data.samples[starts[:, np.newaxis] * guard.block + np.arange(length * guard.block)]
        pieces = np.ma.masked_array(pieces, ~measures.is_present(pieces), np.float64)
        mean, deviation = (np.ma.filled(v, 0) for v in (pieces.mean((0, 1)), pieces.std((0, 1))))
        random = np.random.default_rng(0)
        varied = _varied(guard, pieces.filled(np.nan), deviation, data.widening, random)
        least, most = np.log(_NOISE_DEVIATIONS)
        sizes = np.exp(random.uniform(least, most, (len(pieces), 1, 1)))
        noise = random.normal(mean, sizes * deviation, pieces.shape).reshape(varied.shape)
        sound = measured(varied)
        is_settled = (whole_blocks[blocks] > 2) & (np.arange(length) >= _SETTLING_BLOCKS)
        return cls(
            sound,
            measured(-varied),
            tuple(measured(varied[:, next_axes(guard, places)]) for places in (1, 2)),
            measured(np.zeros_like(varied)),
            measured(noise),
            group[blocks].ravel(),
            measures.peers_move(guard, sound) & is_settled.reshape(-1, 1),
        )

    def rows(self, channel: int) -> Array:
        """The blocks that end a channel's examples, from all over the data."""
        rows = np.flatnonzero(self.is_usable[:, channel])
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_EXAMPLES)).astype(int)]


def spans(values: Array, rows: Array) -> Array:
    """The values of the blocks of each example, on a second axis."""
    return values[rows[:, np.newaxis] - np.arange(_SPAN_BLOCKS)].astype(np.float32)


def fading_mean(of_spans: Array) -> Array:
    weights = _FADING ** np.arange(_SPAN_BLOCKS, dtype=np.float32)
    return (weights / weights.sum()) @ of_spans


def next_axes(guard: Guard, places: int) -> Array:
    """For each channel, the axis of its sensor that is so many places on; or else itself."""
    channels = np.arange(len(guard.channels))
    for first in triads(guard.columns):
        channels[first : first + 3] = first + (np.arange(3) + places) % 3
    return channels


def _varied(
    guard: Guard, pieces: Array, deviation: Array, widening: float, random: np.random.Generator
) -> Array:
    """The pieces on end, each as another wearer's sensors might have read it."""
    is_offset = np.array([not channel.is_force for channel in guard.channels])
    for sensor in rigid_sensors(guard.columns):
        angles = random.normal(0, widening * _TILT_RADIANS, (len(pieces), 3))
        tilts = Rotation.from_rotvec(angles).as_matrix()
        for first in sensor:
            axes = slice(first, first + 3)
            pieces[..., axes], is_offset[axes] = pieces[..., axes] @ tilts, False
    offsets = random.normal(0, widening * _OFFSET_DEVIATIONS, (len(pieces), 1, len(deviation)))
    return (pieces + offsets * deviation * is_offset).reshape(-1, len(deviation))
