"""Loads the user's data, whether recordings or arrays, as a model's inputs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stridec.core import progress
from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.graph.tensor import Array, Tensor
from stridec.core.recordings import Recording, describe_passed_over, find_files
from stridec.core.recordings.reading import read_at_own_rate, read_recordings
from stridec.core.recordings.stretches import Stretch, cut_stretches
from stridec.core.recordings.subjects import find_subjects
from stridec.core.samples import (
    Batch,
    Samples,
    arrays,
    split_like,
    takes_each_sample_once,
    windows_of,
)
from stridec.core.samples.class_names import Naming, namings_in, with_names
from stridec.core.samples.labels import LabelReader, labels_of
from stridec.core.signals.decoder import NO_CLASS
from stridec.core.signals.front_end import FrontEnd, numbered_columns
from stridec.core.signals.interface import Interface, with_output_kinds
from stridec.core.signals.windows import Layout, usual_channels

__all__ = ["Data", "as_list", "is_path", "labels_of", "load_samples"]

# A path, an array, a dict of arrays by input name, or a list of any of those.
Data = Any
# The arrays of each file by name, with what to call the file.
_Sets = list[tuple[str, dict[str, Array]]]


def as_list(data: Data) -> list[Any]:
    """The items of a list or tuple, or else the one item in a list."""
    return list(data) if isinstance(data, list | tuple) else [data]


def is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def load_samples(
    data: Data,
    graph: Graph,
    interface: Interface,
    label: Any = None,
    rate_hz: float | None = None,
    independent: bool = False,
) -> Samples:
    """Reads `data` as inputs of `graph`. If they are `independent`, no state joins two windows.

    `label` is a column, an array's name in a .npz, a .npy, or an array. Without it, recordings give
    the label that the model was trained on, if they have it. Labels may settle an output's kind.
    """
    reader = LabelReader(graph, with_output_kinds(interface, graph))
    samples = _load(as_list(data), graph, reader, label, rate_hz, independent)
    samples.notices += describe_passed_over(map(Path, filter(is_path, as_list(data))))
    samples.interface = replace(samples.interface, output_kinds=reader.interface.output_kinds)
    samples.batches = list(map(reader.with_targets, samples.batches))
    if independent:
        samples.batches = [one for batch in samples.batches for one in _apart(batch)]
    return samples


def _apart(batch: Batch) -> list[Batch]:
    """A batch for each inference, so that no state joins two."""
    if batch.is_one_window:
        return [batch]
    return [batch.select(slice(number, number + 1)) for number in range(len(batch))]


def _load(
    items: list[Any],
    graph: Graph,
    reader: LabelReader,
    label: Any,
    rate_hz: float | None,
    independent: bool,
) -> Samples:
    if not items:
        raise InputError("no data was given. Pass recordings, or a .npy of samples.")
    if not all(map(is_path, items)):
        sets = [("the data", i if isinstance(i, dict) else {"": _array(i)}) for i in items]
        return _from_arrays(sets, graph, reader, label, independent)
    files = find_files(map(Path, items))
    if all(path.suffix.lower() in arrays.SUFFIXES for path in files):
        sets = [(str(path), arrays.load_arrays(path)) for path in files]
        if not _is_recording(sets[0][1], graph, reader.interface):
            return _from_arrays(sets, graph, reader, label, independent)
    if independent and reader.interface.windows:
        raise InputError(
            "--reset-state needs windows, and this build takes a recording one sample at a time. "
            "Pass a .npy of windows, or compile the model with --reset-state."
        )
    tiled = takes_each_sample_once(graph) and not independent
    return _from_recordings(files, graph, reader, label, rate_hz, tiled)


def _is_recording(named: dict[str, Array], graph: Graph, interface: Interface) -> bool:
    """Whether arrays hold columns in time, and not ready-made inputs."""
    front_end, values = interface.front_end, list(named.values())
    if any(v.dtype.names for v in values) or (front_end and front_end.columns[0] in named):
        return True
    if any(v.ndim > 2 or arrays.holds_samples(v, t) for v in values for t in graph.inputs):
        return False
    if sum(v.ndim == 1 for v in values) > len(graph.inputs) + 1 or "time_s" in named:
        return True
    if front_end:
        channels = len(front_end.columns)
    else:
        channels = usual_channels(graph.inputs[0], interface.time_axis)
    # With one more column, the first is time.
    widths = (channels + 1,) if interface.windows else (channels, channels + 1)
    is_timed = front_end is not None or graph.inputs[0].rank == 3
    return is_timed and any(v.ndim == 2 and v.shape[1] in widths for v in values)


def _array(item: Any) -> Array:
    return np.asarray(item.detach().cpu() if hasattr(item, "detach") else item)


def _from_arrays(
    sets: _Sets, graph: Graph, reader: LabelReader, label: Any, independent: bool
) -> Samples:
    """Samples from arrays that hold ready-made inputs.

    A build that streams takes the source model's windows, or rows of raw samples.
    """
    interface, front_end = reader.interface, reader.interface.front_end
    if not (interface.windows and front_end):
        return _as_inputs(sets, graph.inputs, reader, label)
    shapes, width = interface.windows, len(front_end.columns)
    _, first_set = sets[0]
    holds_rows = all(v.shape[1:] == (width,) for v in first_set.values() if v.ndim > 1)
    if front_end.steps or holds_rows:
        shapes = (Layout((1, width), 1, width),)
    names = [tensor.name for tensor in graph.inputs]
    inputs = [Tensor(name, layout.shape) for name, layout in zip(names, shapes, strict=False)]
    batches, length = [], max(layout.length for layout in shapes)
    for batch in _as_inputs(sets, inputs, reader, label).batches:
        parts = [
            layout.as_samples(v, length)
            for layout, v in zip(shapes, batch.take(slice(None)), strict=True)
        ]
        samples, labels = np.concatenate(parts, 2), np.full((len(batch), length), NO_CLASS)
        if batch.labels is not None:
            labels[:, -1] = batch.labels
        runs_on = (length == 1 or takes_each_sample_once(graph)) and not independent
        if runs_on:
            samples, labels = samples.reshape(1, -1, samples.shape[2]), labels.reshape(1, -1)
        for number, (raw, truth) in enumerate(zip(samples, labels, strict=True)):
            time = np.arange(len(raw)) / (front_end.rate_hz or 1)
            stretch = Stretch(
                f"sequence {number}", "", time, raw, None if batch.labels is None else truth
            )
            cut = windows_of(stretch, graph.inputs, replace(interface, horizon=0))
            batches.append(replace(cut, is_one_window=not runs_on))
    return _long_enough(Samples(batches, interface), graph)


def _as_inputs(sets: _Sets, inputs: list[Tensor], reader: LabelReader, label: Any) -> Samples:
    """A batch for each set of arrays, as they are, with any labels."""
    interface = reader.interface
    are_plain_arrays = all(list(named) == [""] for _, named in sets)
    if len(inputs) > 1 and len(sets) == len(inputs) and are_plain_arrays:
        # There is one array for each input, and together they are one set.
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
    labels, count = np.concatenate(found), sum(map(len, batches))
    if len(labels) != count:
        raise InputError(f"there are {len(labels)} labels for {count} samples. Give one each.")
    numbers = split_like(reader.numbers(labels, "the data"), batches)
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
    files: list[Path],
    graph: Graph,
    reader: LabelReader,
    label: Any,
    rate_hz: float | None,
    tiled: bool,
) -> Samples:
    """Samples from recordings, cut into windows.

    Windows that are `tiled` follow on from each other. Others slide by one sample.
    """
    if label is not None and not isinstance(label, str):
        raise InputError("with recordings, the label must be the name of a column.")
    interface = reader.interface
    samples = Samples([], interface, is_recorded=True)
    namings: set[Naming] = set()
    is_regression = interface.decoder.is_regression or bool(label and not _has_classes(interface))
    with progress.task("Reading recordings", len(files)) as advance:
        for recording, owners in _with_owners(_read(files, rate_hz, interface), is_regression):
            front_end = _front_end_for(recording, samples.interface, label)
            samples.interface = replace(interface, front_end=front_end)
            labels = None
            if column := label or reader.trained_label(recording):
                labels = reader.column(recording, column)
                namings |= namings_in(recording, column)
            for stretch in cut_stretches(
                recording, front_end.columns, labels, None, front_end.rate_hz, owners=owners
            ):
                samples.batches.append(windows_of(stretch, graph.inputs, samples.interface, tiled))
            samples.notices += recording.notices
            samples.is_simulated |= recording.is_simulated
            advance(1)
    samples.notices = list(dict.fromkeys(samples.notices))
    if reader.interface.labelled_output == 0 and reader.interface.output_kinds[0].is_classes:
        decoder = with_names(interface.decoder, namings)
        samples.interface = replace(samples.interface, decoder=decoder)
    elif reader.interface.labelled_output == 0 and reader.target_names and not interface.label:
        decoder = replace(interface.decoder, targets=reader.target_names)
        samples.interface = replace(samples.interface, decoder=decoder)
    return _long_enough(samples, graph)


def _has_classes(interface: Interface) -> bool:
    return interface.output_kinds[interface.labelled_output].is_classes


def _with_owners(
    recordings: Iterable[Recording], are_wanted: bool
) -> Iterable[tuple[Recording, Array | None]]:
    """Each recording, with who was recorded at each row if that is wanted and can be told."""
    if are_wanted:
        recordings = list(recordings)
        with suppress(InputError):
            if (subjects := find_subjects(recordings)).is_found:
                return zip(recordings, subjects.owners, strict=True)
    return ((recording, None) for recording in recordings)


def _read(files: list[Path], rate_hz: float | None, interface: Interface) -> Iterable[Recording]:
    """Reads the files. A rate must be that of one of them, unless it is the model's own."""
    if rate_hz is None or (interface.front_end and interface.front_end.rate_hz == rate_hz):
        return (read_at_own_rate(path, rate_hz) for path in files)
    return read_recordings(files, rate_hz)


def _long_enough(samples: Samples, graph: Graph) -> Samples:
    """The samples without the batches that end before the model has warmed up."""
    samples.batches = [batch for batch in samples.batches if len(batch) > graph.warm_up]
    if not samples.batches:
        raise InputError(
            "no recording has an unbroken stretch as long as the model's window. "
            "Pass longer recordings; `stridec inspect FILE` shows their gaps."
        )
    return samples


def _front_end_for(recording: Recording, interface: Interface, label: str | None) -> FrontEnd:
    """The front end for a recording. If nobody has named the columns, it reads all there are."""
    own = interface.front_end
    if own:
        has_names = own.columns != numbered_columns(len(own.columns))
        if has_names or recording.find(own.columns[0]):
            return own if own.rate_hz else replace(own, rate_hz=recording.rate_hz)
    labels = [recording.find(name.strip()) for name in (label, *label.split(","))] if label else []
    columns = tuple(name for name in recording.signal_names() if name not in labels)
    if not own:
        return FrontEnd(columns, recording.rate_hz)
    if len(columns) != len(own.columns):
        raise InputError(
            f"the model reads {len(own.columns)} channels, and {recording.path} has "
            f"{len(columns)}. Name the columns that it reads, in order, with --inputs a,b,c."
        )
    return replace(own, columns=columns, rate_hz=own.rate_hz or recording.rate_hz)
