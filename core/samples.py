"""A model's inputs in batches: for calibration, training and validation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stridec.core import ops
from stridec.core.decoder import NO_CLASS
from stridec.core.graph import Graph
from stridec.core.interface import Interface
from stridec.core.recordings.stretches import Stretch
from stridec.core.tensor import Array, Tensor
from stridec.core.windows import Windows, cut_windows, layouts


@dataclass(frozen=True)
class Batch:
    """Inferences that follow one another. A model's state starts afresh with each batch.

    From a recording: `rows` holds the sample of `stretch` that completes each inference, and
    `is_whole` is false where the front end had to hold a missing value. If the stretch is one
    window of an array, only its last inference is an answer.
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
        return [values[chosen] for values in self.inputs]

    def select(self, chosen: slice | Array) -> "Batch":
        """Some of its inferences."""
        inputs = [
            replace(v, ends=v.ends[chosen]) if isinstance(v, Windows) else v[chosen]
            for v in self.inputs
        ]
        labels, rows, is_whole = (
            None if v is None else v[chosen] for v in (self.labels, self.rows, self.is_whole)
        )
        return replace(self, inputs=inputs, labels=labels, rows=rows, is_whole=is_whole)

    def unlabelled(self, where: Array) -> "Batch":
        return replace(
            self, labels=None if self.labels is None else np.where(where, NO_CLASS, self.labels)
        )


@dataclass
class Samples:
    """`interface` is the model's, completed by what the recordings say: columns and rate."""

    batches: list[Batch]
    interface: Interface
    notices: list[str] = field(default_factory=list)
    is_simulated: bool = False

    def __len__(self) -> int:
        return sum(map(len, self.batches))


def takes_each_sample_once(graph: Graph) -> bool:
    """A stateful recurrent layer must be given windows that follow on, and do not overlap."""
    return any(isinstance(node.op, ops.Recurrent) and node.op.stateful for node in graph.nodes)


def windows_of(
    stretch: Stretch, inputs: list[Tensor], interface: Interface, tiled: bool = False
) -> Batch:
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

    For a model with state, it is the start of the data `in_order`.
    """
    total = sum(map(len, batches))
    size = sum(values.size for values in batches[0].take(slice(1)))
    is_chosen = np.zeros(total, bool)
    count = min(total, max(most_values // size, 1))
    is_chosen[
        slice(count) if in_order else np.random.default_rng(0).choice(total, count, False)
    ] = True
    for number, values in enumerate(batches[0].inputs):
        if isinstance(values, Windows) and not in_order:
            newest = np.concatenate([_newest_rows(batch.inputs[number]) for batch in batches])
            is_chosen[newest.argmin(0)] = is_chosen[newest.argmax(0)] = True
    masks = np.split(is_chosen, np.cumsum([len(batch) for batch in batches])[:-1])
    parts = [batch.take(np.flatnonzero(mask)) for batch, mask in zip(batches, masks, strict=True)]
    return [np.concatenate(values) for values in zip(*parts, strict=True)]


def _newest_rows(windows: Array | Windows) -> Array:
    assert isinstance(windows, Windows)
    return windows.signal[windows.ends]
