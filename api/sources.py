"""Opens whatever was given as MODEL: a file, a RUN folder or a framework's object."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stridec.core import arrays
from stridec.core.graph import Graph
from stridec.core.interface import Interface, usual_decoder, usual_time_axis
from stridec.core.loading import Data, as_list, is_path
from stridec.core.samples import Batch
from stridec.core.tensor import Shape
from stridec.export.importers import describe_model, import_model
from stridec.train.run_folder import Run, is_run


@dataclass(frozen=True)
class Source:
    """Only a RUN brings its own calibration sample, and options that suit it."""

    name: str
    graph: Graph
    interface: Interface
    calibration: list[Batch] | None = None
    run: Run | None = None


def open_source(model: Any, input_shapes: list[Shape], calib: Data = None) -> Source:
    if isinstance(model, Run) or (is_path(model) and is_run(Path(model))):
        run = model if isinstance(model, Run) else Run.open(Path(model))
        return Source(run.recipe, run.graph, run.interface, run.calibration, run)
    if not is_path(model) and not input_shapes and calib is not None:
        input_shapes = _shapes_of(calib)
    graph = import_model(model, input_shapes)
    return Source(
        describe_model(model),
        graph,
        Interface(decoder=usual_decoder(graph), time_axis=usual_time_axis(graph)),
    )


def _shapes_of(calib: Data) -> list[Shape]:
    """A live model does not record its input's shape, but an array of samples shows it."""
    found = []
    for item in as_list(calib):
        if is_path(item) and Path(item).suffix.lower() in arrays.SUFFIXES and Path(item).is_file():
            item = arrays.load_arrays(Path(item))
        found += list(item.values()) if isinstance(item, dict) else [item]
    return [(1, *values.shape[1:]) for values in found if hasattr(values, "shape")]
