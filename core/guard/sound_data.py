"""The sound samples that a guard learns from, joined into one stream."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.guard import measures
from stridec.core.guard.guard_record import Guard
from stridec.core.recordings.stretches import Stretch

# With fewer people or recordings than this, equal parts of the data stand in for them.
FEWEST_GROUPS = 3
_PARTS, _MOST_GROUPS = 4, 32
# Margins are wider if fewer groups than this show how people differ.
_ENOUGH_GROUPS, _MOST_WIDENING = 12, 2.0


def fingerprint(samples: Array) -> int:
    """A checksum by which a stretch is known again."""
    return zlib.crc32(np.nan_to_num(np.asarray(samples, np.float32)).tobytes())


@dataclass(frozen=True)
class SoundData:
    """Stretches, one after another. Each array has a row for each sample.

    Attributes:
        age: How many samples of its own stretch come before it.
        group: The number of its subject; or failing that, of its recording or its part.
        is_varied: Whether the groups are people or recordings, and not mere parts.
    """

    samples: Array
    age: Array
    group: Array
    is_varied: bool

    @classmethod
    def of(cls, stretches: Sequence[Stretch]) -> Self:
        samples = np.concatenate([s.samples for s in stretches]).astype(np.float32)
        lengths = list(map(len, stretches))
        age = np.concatenate(list(map(np.arange, lengths)))
        for names in ([s.subject for s in stretches], [s.source for s in stretches]):
            distinct, numbers = np.unique(names, return_inverse=True)
            if len(distinct) >= FEWEST_GROUPS:
                numbers = numbers * min(len(distinct), _MOST_GROUPS) // len(distinct)
                return cls(samples, age, np.repeat(numbers, lengths), True)
        return cls(samples, age, np.arange(len(samples)) * _PARTS // len(samples), False)

    @property
    def widening(self) -> float:
        """How much more room to leave for other wearers than data of many people would need."""
        groups = len(np.unique(self.group)) if self.is_varied else 1
        return float(min(max(_ENOUGH_GROUPS / groups, 1) ** 0.5, _MOST_WIDENING))

    def readings(self, guard: Guard) -> measures.Readings:
        """As the guard reads them, but no run reaches back into another stretch."""
        readings = measures.read(guard, self.samples)
        return readings._replace(run=np.minimum(readings.run, self.age[:, np.newaxis]))

    def of_blocks(self, guard: Guard) -> tuple[Array, Array]:
        """Each block's group, and how many whole blocks of its stretch end with it."""
        first = np.arange(0, len(self.samples), guard.block)
        last = first + (len(guard.channels) - 1) // guard.turns
        age = self.age[np.minimum(last, len(self.age) - 1)] - (last - first)
        whole = np.where(last < len(self.age), (age + 1) // guard.block, 0)
        return self.group[first], np.maximum(whole, 0)
