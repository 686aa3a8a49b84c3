"""Checks an imported graph against the framework that it came from."""

from collections.abc import Callable, Sequence

import numpy as np

from stridec.core import executor, ops
from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.tensor import Array

_PROBES = 3
# Of each output's largest magnitude: far above float32 rounding, far below a wrong layer.
_TOLERANCE = 2e-3


def check_agreement(
    graph: Graph, framework: Callable[[Sequence[Array]], Sequence[Array]], source: str
) -> None:
    """`framework` takes one sample. A model with state must start from zero."""
    if any(tensor.is_constant for tensor in graph.outputs) or not graph.inputs:
        return  # Such a model is refused for that.
    random = np.random.default_rng(0)
    inputs = [random.standard_normal((_PROBES, *t.shape)).astype(np.float32) for t in graph.inputs]
    with np.errstate(all="ignore"):
        ours = executor.predict(graph, inputs)
        theirs = [framework([values[n] for values in inputs]) for n in range(_PROBES)]
        for tensor, got, expected in zip(
            graph.outputs, ours, map(np.array, zip(*theirs, strict=True)), strict=True
        ):
            allowed = _TOLERANCE * np.abs(expected).max() + 1e-6
            if got.shape != expected.shape or np.any(np.abs(got - expected) > allowed):
                raise InputError(
                    f'{source}: output "{tensor.name}" differs from the framework\'s own after '
                    "import, so it is refused. Check for randomness or hidden state in the model, "
                    "or save it in another format and compile that."
                )


def is_plain_float(graph: Graph) -> bool:
    """Interpreters round quantized models in their own ways, so those cannot be held to one."""
    has_grids = any(tensor.quantization for tensor in graph.tensors())
    return not has_grids and not any(isinstance(n.op, ops.FakeQuantize) for n in graph.nodes)
