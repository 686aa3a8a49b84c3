"""Reads a live torch.nn.Module, through torch.export."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import torch

from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.tensor import Array, Shape
from stridec.export.importers import pt2
from stridec.export.importers.agreement import check_agreement


def read(module: torch.nn.Module, input_shapes: Sequence[Shape]) -> Graph:
    name = type(module).__name__
    if not input_shapes:
        raise InputError(
            f"{name} does not record its input's shape. Pass input_shape=(1, ...), "
            "or calibration data as an array."
        )
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        graph = pt2.parse(_export(module, input_shapes), name)
        check_agreement(graph, lambda inputs: _call(module, inputs), name)
    finally:
        for part, was_training in modes.items():
            part.training = was_training
    return graph


def _tensor(module: torch.nn.Module, values: Any) -> torch.Tensor:
    weights = next(module.parameters(), torch.zeros(()))
    return torch.as_tensor(values).to(weights)


def _export(module: torch.nn.Module, input_shapes: Sequence[Shape]) -> io.BytesIO:
    archive = io.BytesIO()
    examples = tuple(_tensor(module, torch.zeros(shape)) for shape in input_shapes)
    try:
        with warnings.catch_warnings():
            # PyTorch warns about what its own recurrent layers do.
            warnings.filterwarnings("ignore", "(?s).*_flat_weights")
            torch.export.save(torch.export.export(module, examples), archive)
    except Exception as error:  # The user's forward() runs here, and may raise anything.
        reason = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise InputError(
            f"torch.export cannot trace {type(module).__name__} on inputs of shape "
            f"{', '.join(map(str, input_shapes))}: {reason}\n"
            "Check the input shape, and that forward() does not branch on its data."
        ) from error
    archive.seek(0)
    return archive


def _call(module: torch.nn.Module, inputs: Sequence[Array]) -> list[Array]:
    with torch.no_grad():
        return _flatten(module(*(_tensor(module, values.copy()) for values in inputs)))


def _flatten(result: Any) -> list[Array]:
    if isinstance(result, torch.Tensor):
        return [result.cpu().numpy()]
    parts = result.values() if isinstance(result, dict) else result
    return [values for part in parts if part is not None for values in _flatten(part)]
