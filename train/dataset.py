"""Labelled recordings, as windows that are cut only when a step of training needs them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from stridec.core.errors import InputError
from stridec.core.graph.tensor import Array
from stridec.core.recordings.stretches import Stretch
from stridec.core.samples import Batch
from stridec.core.signals.decoder import is_labelled
from stridec.core.signals.interface import Interface
from stridec.core.signals.windows import Layout, Windows

_USUAL_RATE_HZ = 100.0


def windows_in(batch: Batch) -> Windows:
    (windows,) = batch.inputs
    assert isinstance(windows, Windows)
    return windows


def labels_in(batch: Batch) -> Array:
    assert batch.labels is not None
    return batch.labels


def subject_in(batch: Batch) -> str:
    assert batch.stretch is not None
    return batch.stretch.subject


@dataclass(frozen=True)
class Dataset:
    """Labelled windows, in one batch for each unbroken stretch of a recording.

    `origin` says where the labels came from. `people` says who was found in the recordings, and by
    which rule. `about_subjects` holds those of the notices that explain who is left to hold out.
    """

    batches: Sequence[Batch]
    interface: Interface
    origin: str = ""
    notices: list[str] = field(default_factory=list)
    people: dict[str, Any] = field(default_factory=dict)
    about_subjects: Sequence[str] = ()
    is_evenly_timed: bool = True

    def part(self, batches: Sequence[Batch]) -> "Dataset":
        """A data set of those of `batches` that have any label."""
        return replace(self, batches=[b for b in batches if is_labelled(labels_in(b)).any()])

    def with_window(self, length: int) -> "Dataset":
        """The same data in windows of that length. Each stretch waits for its first to fill."""
        channels = windows_in(self.batches[0]).layout.channels
        layout = Layout((1, length, channels) if length > 1 else (1, channels), length, channels)
        full = [b.select(windows_in(b).ends >= length - 1) for b in self.batches]
        result = self.part(
            [replace(b, inputs=[replace(windows_in(b), layout=layout)]) for b in full]
        )
        if not result.batches:
            longest = max(len(windows_in(batch).signal) for batch in self.batches)
            raise InputError(
                f"no recording has {length} samples in a row that end in a label: the longest "
                f"unbroken stretch has {longest}. Pass longer recordings, or set a shorter window."
            )
        return result

    @property
    def subjects(self) -> list[str]:
        return sorted(set(map(subject_in, self.batches)))

    @property
    def stretches(self) -> list[Stretch]:
        """The raw samples that the batches were cut from, each once."""
        return list({id(b.stretch): b.stretch for b in self.batches if b.stretch}.values())

    @property
    def channels(self) -> tuple[str, ...]:
        return self.interface.front_end.output.channels if self.interface.front_end else ()

    @property
    def rate_hz(self) -> float | None:
        """The rate of the windows. There is none if strides were resampled to one length."""
        front_end = self.interface.front_end
        return front_end.output.rate_hz if front_end and self.is_evenly_timed else None

    @property
    def likely_rate_hz(self) -> float:
        """That rate, or a usual one if the data does not give it."""
        return self.rate_hz or _USUAL_RATE_HZ

    @cached_property
    def labels(self) -> Array:
        return np.concatenate([labels_in(batch) for batch in self.batches])

    @cached_property
    def windows(self) -> Windows:
        """The windows of every batch, over one joined signal."""
        parts = [windows_in(batch) for batch in self.batches]
        starts = np.cumsum([0, *(len(part.signal) for part in parts)])
        ends = [part.ends + start for part, start in zip(parts, starts, strict=False)]
        return Windows(
            np.concatenate([part.signal for part in parts]), np.concatenate(ends), parts[0].layout
        )

    @property
    def newest_samples(self) -> Array:
        """The last sample of each window."""
        return self.windows.signal[self.windows.ends]
