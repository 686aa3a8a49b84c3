"""The line that the ControlLoop sketch prints, and the losses that it reports.

The first release's sketch prints no counts, and its header only once. That of a build with a guard
prints its health straight after the sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass

# The columns around each sample.
BEFORE, AFTER, COUNTS = ("time_ms",), ("class", "confidence", "step_us"), ("missed", "dropped")
HEALTH = "health"
# The sketch sends its header each second.
SECONDS_TO_A_HEADER = 2.0
_FEWEST_CELLS = 5


def is_header(cells: Sequence[str]) -> bool:
    """Whether these are the names that a sketch with counts repeats."""
    return tuple(cells[:1]) == BEFORE and _ends_with(cells, COUNTS)


def has_counts(cells: Sequence[str]) -> bool:
    """Whether a row ends as step_us and the counts do. Without counts, a fraction is among them."""
    return len(cells) >= _FEWEST_CELLS and all(cell.isdecimal() for cell in cells[-3:])


def completed(names: tuple[str, ...], cells: Sequence[str]) -> tuple[str, ...]:
    """Those names, and the counts' too if the names are ControlLoop's and the row has counts."""
    if not _ends_with(names, AFTER):
        return names
    counts = COUNTS if has_counts(cells) else ()
    if _ends_with(names, (HEALTH, *AFTER)) and len(cells) == len(names) + len(counts) - 1:
        # A sketch that was edited before the build had a guard is kept, and prints no health.
        names = (*names[: -len(AFTER) - 1], *AFTER)
    return (*names, *counts)


def _ends_with(cells: Sequence[str], names: tuple[str, ...]) -> bool:
    return tuple(cells[-len(names) :]) == names


@dataclass
class Losses:
    """What the sketch lost between the first row that was noted and the last."""

    missed_deadlines: int = 0
    dropped_lines: int = 0
    _counts: tuple[int, int] | None = None

    def note(self, columns: Sequence[str], cells: Sequence[str]) -> None:
        """Takes the next row. One that has no counts is passed over."""
        if not _ends_with(columns, COUNTS) or not has_counts(cells):
            return
        missed, dropped = int(cells[-2]), int(cells[-1])
        missed_before, dropped_before = self._counts or (missed, dropped)
        if missed < missed_before or dropped < dropped_before:
            missed_before = dropped_before = 0  # The board was reset.
        self.missed_deadlines += missed - missed_before
        self.dropped_lines += dropped - dropped_before
        self._counts = missed, dropped

    def to_json(self) -> dict[str, int | None]:
        """Each is None if the board does not count it."""
        counted = {"missed_deadlines": self.missed_deadlines, "dropped_lines": self.dropped_lines}
        return dict(counted) if self._counts else dict.fromkeys(counted)

    def notices(self) -> list[str]:
        """A sentence for each kind of loss that there was."""
        notices = []
        if self.missed_deadlines:
            notices.append(
                f"The sketch missed {self.missed_deadlines} of its deadlines, and took no sample "
                "at those. Its sensors, its model and act() must together take less than a period."
            )
        if self.dropped_lines:
            notices.append(
                f"The sketch dropped {self.dropped_lines} of its lines, so the rows have gaps, "
                "which time_ms shows. The model had those samples. Print less, or raise the baud "
                "rate."
            )
        return notices
