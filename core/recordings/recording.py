"""A recording: named columns, sampled in time."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stridec.core.errors import InputError, suggest
from stridec.core.tensor import Array

# A recording is cut wherever this column changes.
SEGMENT_COLUMN = "segment"
# The gait simulator marks its recordings with this column.
SIMULATED_COLUMN = "simulated"


@dataclass
class Recording:
    """A column holds float64, with NaN for a missing value, or text. `time` is in seconds."""

    path: Path
    columns: dict[str, Array]
    time_column: str | None = None
    time: Array | None = None
    rate_hz: float | None = None
    notices: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    def find(self, name: str) -> str | None:
        """The column of that name, in whatever letter case."""
        if name in self.columns:
            return name
        matches = [known for known in self.columns if known.casefold() == name.casefold()]
        return matches[0] if len(matches) == 1 else None

    def column(self, name: str) -> Array:
        if (known := self.find(name)) is None:
            raise InputError(f'{self.path} has no column "{name}". {suggest(name, self.columns)}')
        return self.columns[known]

    def numbers(self, name: str) -> Array:
        values = self.column(name)
        if values.dtype.kind == "f":
            return values
        row, text = next((n, v) for n, v in enumerate(values.tolist(), 1) if not _is_number(v))
        raise InputError(
            f'{self.path}: column "{name}" must hold numbers, but data row {row} has "{text}". '
            "Correct that cell, or choose another column."
        )

    def signal_names(self) -> list[str]:
        """The columns that could be a model's inputs."""
        others = self.time_column, self.find(SEGMENT_COLUMN), self.find(SIMULATED_COLUMN)
        return [
            name
            for name, values in self.columns.items()
            if name not in others and values.dtype.kind == "f" and not np.isnan(values).all()
        ]


def _is_number(text: str) -> bool:
    try:
        float(text or "nan")
    except ValueError:
        return False
    return True
