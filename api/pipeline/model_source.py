"""Opens whatever was given as MODEL: a file, a RUN folder or a framework's object."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stridec.core.graph import Graph
from stridec.core.graph.tensor import Array, Shape
from stridec.core.guard import Guard
from stridec.core.samples import Batch, arrays
from stridec.core.samples.loading import Data, as_list, is_path
from stridec.core.signals.interface import (
    Interface,
    usual_decoder,
    usual_time_axis,
    with_output_kinds,
)
from stridec.core.signals.output_kinds import CLASSES, OutputKind
from stridec.export.importers import describe_model, import_checked
from stridec.train.run_folder import Run, is_run


def _no_framework(inputs: Sequence[Array]) -> None:
    """A RUN's graph is the model itself, so there is nothing to compare it with."""


@dataclass(frozen=True)
class Source:
    """A model as it was opened, before it is quantized.

    Attributes:
        name: What to call it in results.
        graph: Its layers.
        interface: What it tells of its inputs and outputs.
        calibration: The calibration sample that a RUN brings.
        run: The RUN, if the model is one.
        check_on: Compares the graph with its framework on a bounded part of real inputs, and raises
            InputError if they disagree. It takes one array for each input, in real units, shaped
            (N, *tensor.shape).
    """

    name: str
    graph: Graph
    interface: Interface
    calibration: list[Batch] | None = None
    run: Run | None = None
    check_on: Callable[[Sequence[Array]], None] = _no_framework

    @property
    def guard(self) -> Guard | None:
        """The guard that a RUN brings, if any."""
        return self.run.guard if self.run else None


def open_source(model: Any, input_shapes: list[Shape], calib: Data = None) -> Source:
    """Opens a RUN, or imports a model. `calib` can show the input shapes of a model object."""
    if isinstance(model, Run) or (is_path(model) and is_run(Path(model))):
        run = model if isinstance(model, Run) else Run.open(Path(model))
        return Source(run.recipe, run.graph, run.interface, run.calibration, run)
    if not is_path(model) and not input_shapes and calib is not None:
        input_shapes = _shapes_of(calib)
    graph, check_on, classes = import_checked(model, input_shapes)
    interface = Interface(decoder=usual_decoder(graph), time_axis=usual_time_axis(graph))
    if classes and interface.decoder.coding != "none":
        interface = replace(interface, decoder=replace(interface.decoder, classes=classes))
        kind = OutputKind(CLASSES, "the model lists its classes")
        interface = with_output_kinds(interface, graph).with_kind(0, kind)
    return Source(describe_model(model), graph, interface, check_on=check_on)


def _shapes_of(calib: Data) -> list[Shape]:
    """A live model does not record its input's shape, but an array of samples shows it."""
    found = []
    for item in as_list(calib):
        if is_path(item) and Path(item).suffix.lower() in arrays.SUFFIXES and Path(item).is_file():
            item = arrays.load_arrays(Path(item))
        found += list(item.values()) if isinstance(item, dict) else [item]
    return [(1, *values.shape[1:]) for values in found if hasattr(values, "shape")]
