"""Describes a model or a recording as JSON, for `stridec inspect`."""

from pathlib import Path
from typing import Any

import numpy as np

from stridec.codegen.build_folder import Build
from stridec.core.graph import Graph
from stridec.core.graph.tensor import Array, Shape, Tensor
from stridec.core.guard import Guard
from stridec.core.recordings import Recording
from stridec.core.recordings.stretches import unbroken_parts
from stridec.core.recordings.subjects import find_subjects
from stridec.core.samples.loading import is_path
from stridec.pipeline.model_source import open_source
from stridec.pipeline.unused_options import refuse

_LISTED_VALUES = 12
# About as many as a float32 holds.
_DIGITS = 7


def describe_model(model: Any, input_shapes: list[Shape]) -> dict[str, Any]:
    """The tensors and layers of a model, a RUN or a BUILD."""
    if is_path(model) and (Path(model) / "manifest.json").is_file():
        if input_shapes:
            refuse("--input-shape", "a BUILD has its own shape")
        build = Build.open(Path(model))
        return _describe_graph(build.manifest["source"], build.graph) | _describe(build.guard)
    source = open_source(model, input_shapes)
    if source.run and input_shapes:
        refuse("--input-shape", "a RUN has its own shape")
    return _describe_graph(source.name, source.graph) | _describe(source.guard)


def _describe(guard: Guard | None) -> dict[str, Any]:
    return {"guard": guard.summary()} if guard else {}


def _describe_tensor(tensor: Tensor) -> dict[str, Any]:
    return {"name": tensor.name, "shape": tensor.shape, "dtype": tensor.dtype}


def _describe_graph(name: str, graph: Graph) -> dict[str, Any]:
    layers = [
        {
            **_describe_tensor(node.output),
            "name": node.name,
            "kind": node.op.kind,
            "parameters": sum(tensor.size for tensor in node.inputs if tensor.is_constant),
            "multiply_accumulates": node.op.multiply_accumulates(node),
        }
        for node in graph.nodes
    ]
    return {
        "kind": "model",
        "name": name,
        "is_quantized": graph.is_quantized,
        "inputs": list(map(_describe_tensor, graph.inputs)),
        "outputs": list(map(_describe_tensor, graph.outputs)),
        "parameters": sum(tensor.size for tensor in graph.tensors() if tensor.is_constant),
        "multiply_accumulates": graph.multiply_accumulates,
        "layers": layers,
        "notices": graph.notices,
    }


def _describe_column(values: Array) -> dict[str, Any]:
    """How many values are missing, and the range of numbers or the first few words."""
    if values.dtype.kind != "f":
        words = np.unique(values[values != ""])
        return {"missing": int(np.sum(values == "")), "values": words[:_LISTED_VALUES].tolist()}
    present = values[np.isfinite(values)]
    summary: dict[str, Any] = {"missing": len(values) - len(present)}
    if len(present):
        figures = {"min": present.min(), "mean": present.mean(), "max": present.max()}
        summary |= {name: float(f"{value:.{_DIGITS}g}") for name, value in figures.items()}
    return summary


def describe_recording(recording: Recording) -> dict[str, Any]:
    """The columns, rate, subjects and faults of a recording."""
    time = recording.time
    recording.note_missing(recording.signal_names())
    subjects = find_subjects([recording])
    return {
        "kind": "recording",
        "format": recording.file_format or None,
        "subject": subjects.owners[0][0] if subjects.is_found else None,
        "subjects": list(subjects.files) if subjects.is_found else [],
        "subject_rule": subjects.rule,
        "subjects_assumed": subjects.is_assumed,
        "columns": list(recording.columns),
        "rows": recording.rows,
        "rate_hz": recording.rate_hz,
        "time_column": recording.time_column,
        "duration_s": None if time is None else round(float(np.ptp(time)), 6),
        "stretches": len(unbroken_parts(recording)),
        "summary": {name: _describe_column(values) for name, values in recording.columns.items()},
        "notices": recording.notices,
    }
