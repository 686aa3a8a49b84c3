"""A model's inputs in batches: for calibration, training and validation."""

import math
from collections.abc import Sequence, Sized
from dataclasses import dataclass, field, replace

import numpy as np

from stridec.core import ops
from stridec.core.graph import Graph
from stridec.core.graph.tensor import Array, Tensor
from stridec.core.recordings.stretches import Stretch
from stridec.core.signals.decoder import NO_CLASS
from stridec.core.signals.interface import Interface
from stridec.core.signals.windows import Windows, cut_windows, layouts

# Runs of inferences for a model with state: each about a stride long, unless few can be afforded.
_SHORTEST_RUN, _LONGEST_RUN, _FEWEST_RUNS = 4, 100, 16


@dataclass(frozen=True)
class Batch:
    """Inferences that follow one another. A model's state starts afresh with each batch.

    From a recording: `rows` holds the sample of `stretch` that completes each inference, and
    `is_whole` is false where the front end had to hold a missing value. If the stretch is one
    window of an array, only its last inference is an answer. `labels` has a class or a phase for
    each inference; or, for a regression, a row of targets.
    """

    inputs: Sequence[Array | Windows]
    labels: Array | None = None
    stretch: Stretch | None = None
    rows: Array | None = None
    is_whole: Array | None = None
    is_one_window: bool = False

    def __len__(self) -> int:
        return len(self.inputs[0])

    def take(self, chosen: slice | Array) -> list[Array]:
        """Each input's values, for some of the inferences."""
        return [values[chosen] for values in self.inputs]

    def select(self, chosen: slice | Array) -> "Batch":
        """A batch of some of its inferences."""
        inputs = [
            replace(v, ends=v.ends[chosen]) if isinstance(v, Windows) else v[chosen]
            for v in self.inputs
        ]
        labels, rows, is_whole = (
            None if v is None else v[chosen] for v in (self.labels, self.rows, self.is_whole)
        )
        return replace(self, inputs=inputs, labels=labels, rows=rows, is_whole=is_whole)

    def unlabelled(self, where: Array) -> "Batch":
        """A copy with no label wherever `where` is true."""
        if self.labels is None:
            return self
        labels = self.labels.copy()
        labels[where] = NO_CLASS if labels.ndim == 1 else np.nan
        return replace(self, labels=labels)


@dataclass
class Samples:
    """Data, as a model's inputs: cut from recordings if it `is_recorded`, and else ready-made.

    `interface` is the model's, completed by what the data says: columns, rate and output kinds.
    """

    batches: list[Batch]
    interface: Interface
    notices: list[str] = field(default_factory=list)
    is_simulated: bool = False
    is_recorded: bool = False

    def __len__(self) -> int:
        return sum(map(len, self.batches))


def takes_each_sample_once(graph: Graph) -> bool:
    """Whether a stateful recurrent layer needs windows that follow on, and do not overlap."""
    return any(isinstance(node.op, ops.Recurrent) and node.op.stateful for node in graph.nodes)


def windows_of(
    stretch: Stretch, inputs: list[Tensor], interface: Interface, tiled: bool = False
) -> Batch:
    """Runs a stretch through the front end, and cuts it into windows with their labels.

    Windows slide by one sample; or, if `tiled`, follow on from each other.
    """
    assert interface.front_end
    values, rows, is_whole = interface.front_end.apply(stretch.samples)
    shapes = layouts(inputs, values.shape[1], interface.time_axis)
    length = max(layout.length for layout in shapes)
    ends = np.arange(length - 1, len(values), length if tiled else 1)
    labels = None
    if stretch.labels is not None:
        ahead = np.pad(stretch.labels, (0, interface.horizon), constant_values=NO_CLASS)
        labels = np.where(is_whole[ends], ahead[rows[ends] + interface.horizon], NO_CLASS)
    return Batch(cut_windows(values, ends, shapes), labels, stretch, rows[ends], is_whole[ends])


def calibration_sample(
    batches: Sequence[Batch], most_values: int = 20_000_000, in_order: bool = False
) -> list[Array]:
    """A seeded random part of the data, with the inferences that hold each channel's extremes.

    A model with state needs them `in_order`: as runs from all over the data, and to each extreme.
    """
    total = sum(map(len, batches))
    size = sum(values.size for values in batches[0].take(slice(1)))
    is_chosen = np.zeros(total, bool)
    count = min(total, max(most_values // size, 1))
    if in_order:
        is_chosen[spread_runs(total, count)] = True
        for inputs in zip(*(batch.inputs for batch in batches), strict=True):
            lows, highs = zip(*map(_channel_bounds, inputs), strict=True)
            extremes = np.append(np.concatenate(lows).argmin(0), np.concatenate(highs).argmax(0))
            is_chosen[runs_through(extremes, total, count)] = True
    else:
        is_chosen[np.random.default_rng(0).choice(total, count, replace=False)] = True
        for number, values in enumerate(batches[0].inputs):
            if isinstance(values, Windows):
                newest = np.concatenate([_newest_rows(batch.inputs[number]) for batch in batches])
                is_chosen[newest.argmin(0)] = is_chosen[newest.argmax(0)] = True
    masks = split_like(is_chosen, batches)
    parts = [
        batch.take(np.flatnonzero(mask))
        for batch, mask in zip(batches, masks, strict=True)
        if mask.any()
    ]
    return [np.concatenate(values) for values in zip(*parts, strict=True)]


def split_like(values: Array, parts: Sequence[Sized]) -> list[Array]:
    """The values, cut into pieces that are as long as each of `parts`."""
    return np.split(values, np.cumsum([len(part) for part in parts])[:-1])


def spread_runs(available: int, count: int) -> Array:
    """`count` indices in order, as one run from each equal share of the `available` ones.

    The first starts at 0, as state does. The others lie at random, so no gait cycle aliases.
    """
    if count >= available:
        return np.arange(available)
    runs = math.ceil(count / _run_length(count))
    taken = np.arange(runs + 1) * count // runs
    skipped = np.arange(runs + 1) * (available - count) // runs
    shifts = np.random.default_rng(0).integers(skipped[:-1], skipped[1:], endpoint=True)
    shifts[0] = 0
    return np.arange(count) + np.repeat(shifts, np.diff(taken))


def runs_through(marked: Array, available: int, count: int) -> Array:
    """The indices of a run around each marked one: about `count` in all, or fewer.

    Most of a run leads up to its mark, so that the state there is the true one.
    """
    marked = np.unique(marked)
    length = max(min(_run_length(count), count // len(marked)), 1)
    offsets = np.arange(length) - 3 * length // 4
    return np.unique(np.clip(marked[:, np.newaxis] + offsets, 0, available - 1))


def _run_length(count: int) -> int:
    return min(max(count // _FEWEST_RUNS, _SHORTEST_RUN), _LONGEST_RUN)


def _channel_bounds(values: Array | Windows) -> tuple[Array, Array]:
    """The least and the most of each channel, in what is new to each inference."""
    if not isinstance(values, Windows):
        rows = values.reshape(len(values), -1, values.shape[-1] if values.ndim > 1 else 1)
        return rows.min(1), rows.max(1)
    if not len(values):
        return values.signal[:0], values.signal[:0]
    starts = np.append(values.ends[0] + 1 - values.layout.length, values.ends[:-1] + 1)
    signal = values.signal[: values.ends[-1] + 1]
    return np.minimum.reduceat(signal, starts), np.maximum.reduceat(signal, starts)


def _newest_rows(windows: Array | Windows) -> Array:
    assert isinstance(windows, Windows)
    return windows.signal[windows.ends]
