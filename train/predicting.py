"""Runs a trained model over a data set: as a stream, where its windows would take too long."""

from collections.abc import Sequence

from stridec.core import ops
from stridec.core.graph import Graph, executor
from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import Pair
from stridec.core.samples import Batch
from stridec.core.signals.interface import with_output_kinds
from stridec.export.quantizer import quantize
from stridec.export.streaming import stream
from stridec.train.dataset import Dataset, labels_in, windows_in

_LONG_WINDOW = 31


def streams_cheaply(graph: Graph, data: Dataset) -> bool:
    """Whether it is a long TCN, whose stream gives the same bytes for far less work."""
    is_tcn = any(isinstance(n.op, ops.Conv) and max(n.op.dilation) > 1 for n in graph.nodes)
    return is_tcn and windows_in(data.batches[0]).layout.length >= _LONG_WINDOW


def predictions(graph: Graph, data: Dataset) -> list[Pair]:
    """The true and the predicted labels of each stretch."""
    if streams_cheaply(graph, data):
        streamed = stream(graph, [windows_in(data.batches[0]).layout]).graph
        outputs = [stepped_through(streamed, batch) for batch in data.batches]
    else:
        outputs = executor.predict_each(graph, list(map(windows_in, data.batches)))
    return [
        (labels_in(batch), data.interface.decoder.answers(values.reshape(len(batch), -1)))
        for batch, values in zip(data.batches, outputs, strict=True)
    ]


def stepped_through(streamed: Graph, batch: Batch) -> Array:
    """What a graph that takes one sample at a time gives at the end of each window."""
    windows = windows_in(batch)
    first = windows.ends[0] + 1 - windows.layout.length
    rows = windows.signal[first : windows.ends[-1] + 1]
    samples = rows.reshape(len(rows), *streamed.inputs[0].shape)
    return executor.predict(streamed, [samples])[0][windows.ends - first]


def quantized(graph: Graph, calibration: Sequence[Array], precision: str, data: Dataset) -> Graph:
    """The model at that precision, fit for `predictions` on `data`."""
    layouts = [windows_in(data.batches[0]).layout] if streams_cheaply(graph, data) else None
    interface = with_output_kinds(data.interface, graph)
    kinds = interface.output_kinds if interface.decoder.is_regression else ()
    return quantize(graph, calibration, precision, layouts, kinds)
