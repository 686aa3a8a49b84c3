"""Tells from their names which channels are the three axes of one inertial sensor."""

import re
from collections import defaultdict
from collections.abc import Sequence

from stridec.core.recordings.column_names import words
from stridec.core.signals.front_end.steps import Normalize
from stridec.train.dataset import Dataset

_AXES = ("x", "y", "z")
_ACCELEROMETER = {"a", "acc", "accel", "acceleration", "accelerometer"}
_GYROSCOPE = {"g", "w", "gyr", "gyro", "gyroscope", "omega", "angular", "rotation"}
_UNIT = re.compile(r"(?<![a-z])(m[/_ p]?s[\^_ ]?[2²]|(rad|deg|°|d)[/_ p]?s(ec)?|mg)(?![a-z])", re.I)
# What tells a sensor's quantities apart, and not one sensor from another.
_QUANTITY = _ACCELEROMETER | _GYROSCOPE | {"rate", "velocity", "linear", "raw"}


def _words(name: str) -> list[str]:
    """A name's words without its unit, with one like "accx" or "gz" as two."""
    found = []
    for word in words(_UNIT.sub(" ", name)):
        is_joined = word[-1] in _AXES and word[:-1] in _ACCELEROMETER | _GYROSCOPE
        found += [word[:-1], word[-1]] if is_joined else [word]
    return found


def _kind(name: str) -> str | None:
    """The first word for a sensor, since a later "g" is a unit. A lone letter needs its axis."""
    found = _words(name)
    for word, after in zip(found, [*found[1:], ""], strict=False):
        needs_axis = len(word) == 1 or word == "rotation"
        if word in _ACCELEROMETER | _GYROSCOPE and (not needs_axis or after in (*_AXES, "rate")):
            return None if word == "rotation" and after != "rate" else word
    return None


def is_inertial(name: str) -> bool:
    return _kind(name) is not None


def is_speed(name: str) -> bool:
    """Whether the channel is zero at rest, as a gyroscope's or a derivative is."""
    return _kind(name) in _GYROSCOPE or not {"rate", "velocity", "vel"}.isdisjoint(words(name))


def turnable_sensors(data: Dataset) -> list[list[list[int]]]:
    """The channels of each vector of each sensor. Axes that were normalized are no vector."""
    front_end = data.interface.front_end
    if front_end and any(isinstance(step, Normalize) for step in front_end.steps):
        return []
    return sensors_in(data.channels)


def sensors_in(channels: Sequence[str]) -> list[list[list[int]]]:
    """For each sensor, and each vector that it gives, the channels of x, y and z."""
    vectors: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for number, name in enumerate(channels):
        found = _words(name)
        axes = [word for word in found if word in _AXES]
        if len(axes) == 1 and is_inertial(name):
            vectors[tuple(word for word in found if word not in _AXES)][axes[0]] = number
    sensors = defaultdict(list)
    for rest, numbers in vectors.items():
        if len(numbers) == len(_AXES):
            site = tuple(word for word in rest if word not in _QUANTITY)
            sensors[site].append([numbers[axis] for axis in _AXES])
    return list(sensors.values())
