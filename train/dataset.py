"""Labelled recordings, as windows that are cut only when a step of training needs them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from stridec.core import progress
from stridec.core.decoder import NO_CLASS, Decoder, class_names
from stridec.core.errors import InputError
from stridec.core.front_end import FrontEnd
from stridec.core.front_end.steps import Rates
from stridec.core.interface import Interface
from stridec.core.recordings import Recording, read_recording
from stridec.core.recordings.recording import SIMULATED_COLUMN
from stridec.core.samples import Batch, stretches_for, windows_of
from stridec.core.tensor import Array, Tensor
from stridec.core.windows import Windows
from stridec.train.recipes import Recipe
from stridec.train.settings import Settings

_MOST_CLASSES = 64


@dataclass(frozen=True)
class Dataset:
    """One batch for each unbroken stretch."""

    batches: Sequence[Batch]
    interface: Interface
    input: Tensor

    def part(self, batches: Sequence[Batch]) -> "Dataset":
        return replace(self, batches=batches)

    @property
    def subjects(self) -> list[str]:
        return [batch.stretch.subject for batch in self.batches if batch.stretch]

    @property
    def rate_hz(self) -> float | None:
        return self.interface.front_end.output.rate_hz if self.interface.front_end else None

    @cached_property
    def labels(self) -> Array:
        return np.concatenate([batch.labels for batch in self.batches if batch.labels is not None])

    @cached_property
    def windows(self) -> Windows:
        """Those of every batch, over one joined signal."""
        parts = [values for b in self.batches for values in b.inputs if isinstance(values, Windows)]
        starts = np.cumsum([0, *(len(part.signal) for part in parts)])
        ends = [part.ends + start for part, start in zip(parts, starts, strict=False)]
        signal = np.concatenate([part.signal for part in parts])
        return Windows(signal, np.concatenate(ends), parts[0].layout)


@dataclass(frozen=True)
class Corpus:
    """The recordings, and what the user said about them."""

    recordings: Sequence[Recording]
    inputs: tuple[str, ...]
    label: str
    rates: bool = False

    @property
    def is_simulated(self) -> bool:
        return any(recording.find(SIMULATED_COLUMN) for recording in self.recordings)

    @property
    def notices(self) -> list[str]:
        return [notice for recording in self.recordings for notice in recording.notices]


def read_all(files: Sequence[Path], rate_hz: float | None) -> list[Recording]:
    recordings = []
    with progress.task("Reading recordings", len(files)) as advance:
        for path in files:
            recordings.append(read_recording(path, rate_hz))
            advance(1)
    return recordings


def make_dataset(corpus: Corpus, recipe: Recipe, settings: Settings) -> Dataset:
    rates = sorted(recording.rate_hz for recording in corpus.recordings if recording.rate_hz)
    rate_hz = rates[len(rates) // 2] if rates else None
    front_end = FrontEnd(corpus.inputs, rate_hz, (Rates(),) if corpus.rates else ())
    decoder = Decoder(recipe.coding, _classes(corpus))
    interface = Interface(front_end, decoder, corpus.label)
    channels = len(front_end.output.channels)
    window = (settings.window,) if settings.window > 1 else ()
    tensor = Tensor("input", (1, *window, channels))
    batches = []
    for recording in corpus.recordings:
        labels = decoder.class_numbers(recording.column(corpus.label), str(recording.path))
        for stretch in stretches_for(recording, front_end, labels):
            batch = windows_of(stretch, [tensor], interface)
            if np.any(batch.labels != NO_CLASS):
                batches.append(batch)
    if not batches:
        raise InputError(
            f"no recording has {settings.window} labelled samples in a row. "
            "Pass longer recordings, or set a shorter window."
        )
    return Dataset(batches, interface, tensor)


def _classes(corpus: Corpus) -> tuple[str, ...]:
    columns = [np.unique(recording.column(corpus.label)) for recording in corpus.recordings]
    if any(column.dtype.kind == "U" for column in columns):
        columns = [np.array(class_names(column), str) for column in columns]
    classes = class_names(np.concatenate(columns))
    if not 2 <= len(classes) <= _MOST_CLASSES:
        raise InputError(
            f'column "{corpus.label}" holds {len(classes)} different values, and a label needs 2 '
            f"to {_MOST_CLASSES}. Give --label a column of phases."
        )
    return classes
