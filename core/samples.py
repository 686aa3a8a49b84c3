"""The user's data, as a model's inputs: for calibration, training and validation."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stridec.core import arrays, progress
from stridec.core.decoder import NO_CLASS
from stridec.core.errors import InputError
from stridec.core.front_end import FrontEnd
from stridec.core.graph import Graph
from stridec.core.interface import Interface
from stridec.core.recordings import Recording, find_files, read_recording
from stridec.core.recordings.stretches import Stretch, cut_stretches
from stridec.core.tensor import Array, Tensor
from stridec.core.windows import Windows, cut_windows, layouts

# A path, an array, a dict of arrays by input name, or a list of any of those.
Data = Any
_RATE_TOLERANCE = 0.02


@dataclass(frozen=True)
class Batch:
    """Inferences that follow one another. A model's state starts afresh with each batch.

    From a recording: `rows` holds the sample of `stretch` that completes each inference, and
    `is_whole` is false where the front end had to hold a missing value.
    """

    inputs: Sequence[Array | Windows]
    labels: Array | None = None
    stretch: Stretch | None = None
    rows: Array | None = None
    is_whole: Array | None = None

    def __len__(self) -> int:
        return len(self.inputs[0])

    def take(self, chosen: slice | Array) -> list[Array]:
        return [values[chosen] for values in self.inputs]


@dataclass
class Samples:
    """`interface` is the model's, completed by what the recordings say: columns and rate."""

    batches: list[Batch]
    interface: Interface
    notices: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(map(len, self.batches))


def as_list(data: Data) -> list[Any]:
    return list(data) if isinstance(data, list | tuple) else [data]


def is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def load_samples(
    data: Data, graph: Graph, interface: Interface, label: Any = None, rate_hz: float | None = None
) -> Samples:
    """`label` is a column, an array's name in a .npz, a .npy, or an array.

    Without it, recordings give the label that the model was trained on, if they have it.
    """
    items = as_list(data)
    if not items:
        raise InputError("no data was given. Pass recordings, or a .npy of samples.")
    if not all(map(is_path, items)):
        sets = [("the data", i if isinstance(i, dict) else {"": _array(i)}) for i in items]
        return _from_arrays(sets, graph.inputs, interface, label)
    files = find_files(map(Path, items))
    if all(path.suffix.lower() in arrays.SUFFIXES for path in files):
        sets = [(str(path), arrays.load_arrays(path)) for path in files]
        return _from_arrays(sets, graph.inputs, interface, label)
    return _from_recordings(files, graph, interface, label, rate_hz)


def _array(item: Any) -> Array:
    return np.asarray(item.detach().cpu() if hasattr(item, "detach") else item)


def _from_arrays(
    sets: list[tuple[str, dict[str, Array]]], inputs: list[Tensor], interface: Interface, label: Any
) -> Samples:
    if len(sets) == len(inputs) > 1 and all(list(named) == [""] for _, named in sets):
        sets = [(sets[0][0], {str(n): named[""] for n, (_, named) in enumerate(sets)})]
    found = []
    if isinstance(label, str) and all(label in named for _, named in sets):
        found = [named[label] for _, named in sets]
        sets = [(source, {k: v for k, v in named.items() if k != label}) for source, named in sets]
    elif label is not None:
        found = [_label_array(label)]
    batches = [Batch(arrays.match_inputs(named, inputs, source)) for source, named in sets]
    if not found:
        return Samples(batches, interface)
    labels, counts = np.concatenate(found), [len(batch) for batch in batches]
    if labels.ndim == 2:
        labels = labels.argmax(1) if labels.shape[1] > 1 else labels[:, 0]
    if labels.shape != (sum(counts),):
        raise InputError(
            f"there are {len(labels)} labels for {sum(counts)} samples. Give one each."
        )
    numbers = np.split(interface.decoder.class_numbers(labels, "the data"), np.cumsum(counts)[:-1])
    return Samples([replace(b, labels=n) for b, n in zip(batches, numbers, strict=True)], interface)


def _label_array(label: Any) -> Array:
    if not is_path(label):
        return np.atleast_1d(_array(label))
    if Path(label).suffix.lower() != ".npy" or not Path(label).is_file():
        raise InputError(
            f'the data has no labels "{label}". With arrays, give --label a .npy of labels, '
            "or the name of an array in the .npz."
        )
    return np.atleast_1d(arrays.load_arrays(Path(label))[""])


def _from_recordings(
    files: list[Path], graph: Graph, interface: Interface, label: Any, rate_hz: float | None
) -> Samples:
    if label is not None and not isinstance(label, str):
        raise InputError("with recordings, the label must be the name of a column.")
    samples = Samples([], interface)
    with progress.task("Reading recordings", len(files)) as advance:
        for path in files:
            recording = read_recording(path, rate_hz)
            front_end = _front_end_for(recording, samples.interface, label)
            samples.interface = replace(interface, front_end=front_end)
            column = label or (interface.label and recording.find(interface.label))
            labels = None
            if column:
                labels = interface.decoder.class_numbers(recording.column(column), str(path))
            for stretch in stretches_for(recording, front_end, labels):
                samples.batches.append(windows_of(stretch, graph.inputs, samples.interface))
            samples.notices += recording.notices
            advance(1)
    samples.batches = [batch for batch in samples.batches if len(batch)]
    if not samples.batches:
        raise InputError(
            "no recording has an unbroken stretch as long as the model's window. "
            "Pass longer recordings; `stridec inspect FILE` shows their gaps."
        )
    return samples


def _front_end_for(recording: Recording, interface: Interface, label: str | None) -> FrontEnd:
    if interface.front_end:
        return interface.front_end
    labels = recording.find(label) if label else None
    return FrontEnd(tuple(name for name in recording.signal_names() if name != labels))


def stretches_for(recording: Recording, front_end: FrontEnd, labels: Array | None) -> list[Stretch]:
    wanted, rate = front_end.rate_hz, recording.rate_hz
    if wanted and rate and abs(rate / wanted - 1) > _RATE_TOLERANCE:
        raise InputError(f"{recording.path} is sampled at {rate:g} Hz, not {wanted:g} Hz.")
    return cut_stretches(recording, front_end.columns, labels)


def windows_of(stretch: Stretch, inputs: list[Tensor], interface: Interface) -> Batch:
    assert interface.front_end
    values, rows, is_whole = interface.front_end.apply(stretch.samples)
    shapes = layouts(inputs, values.shape[1], interface.time_axis)
    ends = np.arange(max(layout.length for layout in shapes) - 1, len(values))
    labels = None
    if stretch.labels is not None:
        ahead = np.pad(stretch.labels, (0, interface.horizon), constant_values=NO_CLASS)
        labels = np.where(is_whole[ends], ahead[rows[ends] + interface.horizon], NO_CLASS)
    return Batch(cut_windows(values, ends, shapes), labels, stretch, rows[ends], is_whole[ends])


def calibration_sample(batches: Sequence[Batch], most_values: int = 20_000_000) -> list[Array]:
    """A seeded random part of the data, with the inferences that hold each channel's extremes."""
    total = sum(map(len, batches))
    size = sum(values.size for values in batches[0].take(slice(1)))
    is_chosen = np.zeros(total, bool)
    count = min(total, max(most_values // size, 1))
    is_chosen[np.random.default_rng(0).choice(total, count, replace=False)] = True
    for number, values in enumerate(batches[0].inputs):
        if isinstance(values, Windows):
            newest = np.concatenate([_newest_rows(batch.inputs[number]) for batch in batches])
            is_chosen[newest.argmin(0)] = is_chosen[newest.argmax(0)] = True
    masks = np.split(is_chosen, np.cumsum([len(batch) for batch in batches])[:-1])
    parts = [batch.take(np.flatnonzero(mask)) for batch, mask in zip(batches, masks, strict=True)]
    return [np.concatenate(values) for values in zip(*parts, strict=True)]


def _newest_rows(windows: Array | Windows) -> Array:
    assert isinstance(windows, Windows)
    return windows.signal[windows.ends]
