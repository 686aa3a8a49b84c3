"""Checks an imported graph against the framework that it came from."""

from collections.abc import Callable, Sequence

import numpy as np

from stridec.core import executor
from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.tensor import Array

_PROBES = 3
# Of each output's largest magnitude: far above float32 rounding, far below a wrong layer.
_TOLERANCE = 2e-3


def check_agreement(
    graph: Graph, framework: Callable[[Sequence[Array]], Sequence[Array]], source: str
) -> None:
    random = np.random.default_rng(0)
    for _ in range(_PROBES):
        inputs = [random.standard_normal(t.shape).astype(np.float32) for t in graph.inputs]
        ours = executor.predict(graph, [values[np.newaxis] for values in inputs])
        for tensor, (got,), expected in zip(graph.outputs, ours, framework(inputs), strict=True):
            allowed = _TOLERANCE * np.abs(expected).max() + 1e-6
            if got.shape != expected.shape or np.any(np.abs(got - expected) > allowed):
                raise InputError(
                    f'{source}: output "{tensor.name}" differs from the framework\'s own after '
                    "import, so it is refused. Check for randomness or state in the model, or "
                    "export it to ONNX and compile that."
                )
