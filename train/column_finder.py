"""Finds a recording's columns by what their names say."""

from collections.abc import Sequence
from itertools import groupby

from stridec.core.recordings import Recording
from stridec.core.recordings.column_names import side_of, words
from stridec.train.inertial_channels import is_inertial

SIDES = ("l", "r")
_OTHER_SENSORS = {"emg", "acc", "accel", "accelerometer", "gyr", "gyro", "gyroscope", "mag"}


def matching(recording: Recording, side: str | None, *wanted: str, but: str = "") -> list[str]:
    """The signals of that side whose names have a word of each of `wanted`, and none of `but`.

    Each lists alternatives, like "acc|accel". A `side` of None means any.
    """

    def has(name: str, choices: str) -> bool:
        return not set(words(name)).isdisjoint(choices.split("|"))

    names = [
        n for n in recording.signal_names() if all(has(n, w) for w in wanted) and not has(n, but)
    ]
    return [name for name in names if side is None or side_of(name) == side]


def on_side(recording: Recording, side: str, *wanted: str, but: str = "") -> list[str]:
    """The matching signals of that side, or else those that name no side."""
    anywhere = matching(recording, None, *wanted, but=but)
    return [n for n in anywhere if side_of(n) == side] or [n for n in anywhere if not side_of(n)]


def for_both_sides(recording: Recording, *wanted: str, but: str = "") -> list[str]:
    """The first matching signal on the left and on the right; or none, unless both have one."""
    found = [matching(recording, side, *wanted, but=but)[:1] for side in SIDES]
    return [names[0] for names in found] if all(found) else []


def pressure_sensors(recording: Recording, side: str) -> list[str]:
    """A foot's sensors from heel to toe: numbered ones in the file's order, or named zones."""

    def sensors(wanted: str, but: str) -> list[str]:
        return [n for n in on_side(recording, side, wanted, but=but) if not _is_other_sensor(n)]

    numbered = sensors("sensor|pressure|fsr|insole", "total|sum")
    zones = [
        sensors(zone, "height|mm|phase")[:1]
        for zone in ("heel", "ball|mid|meta", "toe|forefoot|fore")
    ]
    return numbered if len(numbered) > 1 else [name for zone in zones for name in zone]


def _is_other_sensor(name: str) -> bool:
    """Whether it is one like "Sensor 1: EMG 1", or a marker's axis like "R.Heel X"."""
    found = words(name)
    is_axis = found[-1] in ("x", "y", "z") and {"force", "pressure", "fsr"}.isdisjoint(found)
    return is_axis or not _OTHER_SENSORS.isdisjoint(found)


def motion_sensors(recording: Recording) -> list[str]:
    """The signals that an exoskeleton has: its IMUs, or else its angles."""
    loads = "moment|torque|force|power"
    inertial = [name for name in matching(recording, None, but=loads) if is_inertial(name)]
    return inertial or matching(recording, None, "angle|pitch|flexion|encoder", but=loads)


def mode_column(recording: Recording) -> str | None:
    """The column whose name says that it holds the locomotion mode, if there is one."""
    return next(filter(None, map(recording.find, ("mode", "activity", "terrain"))), None)


def main_side(inputs: Sequence[str]) -> str:
    """The leg that a model of one leg is about."""
    return "l" if {side_of(name) for name in inputs} - {None} == {"l"} else "r"


def is_pressure(name: str) -> bool:
    found = set(words(name))
    kinds = {"sensor", "pressure", "fsr", "insole", "heel", "ball", "toe", "forefoot"}
    return bool(found & kinds) and not found & {"height", "mm", "rate"}


def array_sizes(channels: Sequence[str]) -> tuple[int, ...]:
    """The size of each sensor array: the pressures, and whatever comes before or after them."""
    return tuple(len(list(names)) for _, names in groupby(channels, is_pressure))
