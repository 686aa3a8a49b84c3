"""Finds the three-axis sensors among a guard's columns, by their names."""

from collections.abc import Sequence

AXIS_PAIRS = ((0, 1), (1, 2), (0, 2))


def triads(columns: Sequence[str]) -> list[int]:
    """The first of each three columns on end whose names differ only by x, y and z."""

    def is_triad(names: Sequence[str]) -> bool:
        differing = [letters for letters in zip(*names, strict=False) if len(set(letters)) > 1]
        return ["".join(letters).lower() for letters in differing] == ["xyz"]

    return [n for n in range(len(columns) - 2) if is_triad(columns[n : n + 3])]


def rigid_sensors(columns: Sequence[str]) -> list[list[int]]:
    """The `triads` that turn together: an accelerometer, and the gyroscope after it."""
    firsts = triads(columns)
    return [firsts[n : n + 2] for n in range(0, len(firsts), 2)]
