"""Sensor faults, put into sound samples to try a guard."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.guard import measures
from stridec.core.guard.guard_record import Guard
from stridec.core.guard.sensor_axes import AXIS_PAIRS, rigid_sensors, triads

# A trial has sound samples, in which the guard settles, and then faulty ones.
LEAD_SECONDS, FAULT_SECONDS = 1.0, 1.5
# A fault counts as caught if it is flagged this soon.
IN_TIME_SECONDS = 1.0
_UNIT_FACTORS = (9.81, 57.3, 1000.0)
_NOISE_SHARES, _OFFSET_DEVIATIONS, _CLIPPED_SHARE = (0.02, 0.2, 1.0), 3.0, 0.5
# A fault that moves no reading by this share of the channel's deviation is no fault.
_NOTICEABLE = 0.1
_MOST_DRAWS = 20


@dataclass(frozen=True)
class _Site:
    """Where a fault strikes: the `values` of one channel from its onset, and the `usual` ones."""

    values: Array
    usual: Array
    random: np.random.Generator

    def noise(self) -> Array:
        size = self.random.choice(_NOISE_SHARES) * self.usual.std()
        return self.random.normal(self.usual.mean(), size, len(self.values))

    def clipped(self) -> Array:
        centre = np.median(self.usual)
        ends = np.percentile(self.usual, [0.5, 99.5])
        return np.clip(self.values, *(centre + _CLIPPED_SHARE * (ends - centre)))

    def offset(self) -> Array:
        return self.values + self.random.choice([-1, 1]) * _OFFSET_DEVIATIONS * self.usual.std()


_OF_ONE_CHANNEL: dict[str, Callable[[_Site], Array | float]] = {
    "frozen": lambda site: site.values[0],
    "zero": lambda site: 0.0,
    "missing": lambda site: np.nan,
    "noise only": _Site.noise,
    "at a rail": lambda site: site.random.choice([site.usual.min(), site.usual.max()]),
    "clipped": _Site.clipped,
    "negated": lambda site: -site.values,
    "units too large": lambda site: site.values * site.random.choice(_UNIT_FACTORS),
    "units too small": lambda site: site.values / site.random.choice(_UNIT_FACTORS),
    "offset": _Site.offset,
}
KINDS = (*_OF_ONE_CHANNEL, "swapped", "upside down", "white noise")


class Injection(NamedTuple):
    """One trial. `onset` is the first of its `samples` that the fault changes noticeably."""

    kind: str
    channels: tuple[int, ...]
    sound: Array
    samples: Array
    onset: int


def injections(
    guard: Guard, stretches: Sequence[Array], each_kind: int, seed: int = 0
) -> Iterator[Injection]:
    """Up to `each_kind` trials of each kind, at seeded places and on each channel in turn.

    There are none if no stretch outlasts the time that a fault may take to be flagged.
    """
    in_time = round(IN_TIME_SECONDS * guard.rate_hz)
    stretches = [samples for samples in stretches if len(samples) > in_time]
    if not stretches:
        return
    random, joined = np.random.default_rng(seed), np.concatenate(stretches)
    usual = [column[measures.is_present(column)].astype(np.float64) for column in joined.T]
    usual = [values if len(values) else np.zeros(1) for values in usual]
    noticeable = _NOTICEABLE * np.array([values.std() for values in usual])
    shares = np.array(list(map(len, stretches))) / len(joined)
    for kind in KINDS:
        targets = _targets(kind, guard.columns)
        order = random.permutation(len(targets))
        for trial in range(each_kind if targets else 0):
            channels = targets[order[trial % len(targets)]]
            for _ in range(_MOST_DRAWS):
                sound, start = _excerpt(
                    guard, stretches[random.choice(len(shares), p=shares)], random
                )
                faulty = sound.copy()
                with np.errstate(over="ignore"):
                    _strike(kind, faulty[start:], channels, usual, random)
                is_changed = ~(np.abs(faulty - sound) <= noticeable) & np.isfinite(sound)
                onset = int(is_changed.any(1).argmax())
                if is_changed.any() and onset + in_time <= len(sound):
                    yield Injection(kind, channels, sound, faulty, onset)
                    break


def _excerpt(guard: Guard, samples: Array, random: np.random.Generator) -> tuple[Array, int]:
    """A part of a stretch, and where in it the fault starts. A short one has less of a lead."""
    lead, faulty = (round(s * guard.rate_hz) for s in (LEAD_SECONDS, FAULT_SECONDS))
    first = random.integers(max(len(samples) - lead - faulty, 0), endpoint=True)
    part = samples[first : first + lead + faulty]
    return np.asarray(part, np.float32), max(len(part) - faulty, 0)


def _strike(
    kind: str,
    samples: Array,
    channels: tuple[int, ...],
    usual: Sequence[Array],
    random: np.random.Generator,
) -> None:
    if kind == "swapped":
        samples[:, channels] = samples[:, channels[::-1]]
    elif kind == "upside down":
        samples[:, channels] *= -1
    elif kind == "white noise":
        for n in channels:
            samples[:, n] = random.normal(usual[n].mean(), usual[n].std(), len(samples))
    else:
        (n,) = channels
        samples[:, n] = _OF_ONE_CHANNEL[kind](_Site(samples[:, n], usual[n], random))


def _targets(kind: str, columns: Sequence[str]) -> list[tuple[int, ...]]:
    """Each set of channels that this kind of fault can strike."""
    if kind in _OF_ONE_CHANNEL:
        return [(number,) for number in range(len(columns))]
    if kind == "white noise":
        return [tuple(range(len(columns)))]
    if kind == "swapped":
        of_axes = [(first + a, first + b) for first in triads(columns) for a, b in AXIS_PAIRS]
        return [*of_axes] or [(n, n + 1) for n in range(len(columns) - 1)]
    return [
        tuple(first + axis for first in sensor for axis in pair)
        for sensor in rigid_sensors(columns)
        for pair in AXIS_PAIRS
    ]
