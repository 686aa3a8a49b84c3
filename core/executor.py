"""Runs a graph in NumPy: in float, or in the exact integers that the device must reproduce.

Every array has a leading axis that counts samples.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from stridec.core.graph import Graph, Node
from stridec.core.tensor import Array, Tensor
from stridec.core.windows import Windows

# Bounds the largest array in flight, whatever the number of samples.
_CHUNK_ELEMENTS = 1 << 19


def run_node(node: Node, values: Sequence[Array]) -> Array:
    if node.input.is_quantized:
        return node.op.run_integer(node, *values)
    return node.op.run_float(*values)


def chunk_length(graph: Graph) -> int:
    largest = max(tensor.size for tensor in graph.tensors() if not tensor.is_constant)
    return max(_CHUNK_ELEMENTS // largest, 1)


def chunks(graph: Graph, inputs: Sequence[Array | Windows]) -> Iterator[list[Array]]:
    length = chunk_length(graph)
    for start in range(0, len(inputs[0]), length):
        yield [values[start : start + length] for values in inputs]


def trace(graph: Graph, inputs: Sequence[Array]) -> Iterator[tuple[Tensor, Array]]:
    """Yield each input, then each node's output. Nothing is kept longer than it is needed."""
    last_reader = {tensor: node for node in graph.nodes for tensor in node.inputs}
    live = dict(zip(graph.inputs, inputs, strict=True))
    yield from list(live.items())
    for node in graph.nodes:
        operands = [t.values[np.newaxis] if t.is_constant else live[t] for t in node.inputs]
        live[node.output] = run_node(node, operands)
        yield node.output, live[node.output]
        for tensor in node.inputs:
            if last_reader[tensor] is node:
                live.pop(tensor, None)


def run(graph: Graph, inputs: Sequence[Array]) -> list[Array]:
    """The graph's outputs, from inputs of the graph's own types."""
    return _run_chunks(graph, chunks(graph, inputs))


def run_real(graph: Graph, real: Sequence[Array | Windows]) -> list[Array]:
    """The graph's outputs, from inputs in source units."""
    return _run_chunks(graph, (encode(graph, chunk) for chunk in chunks(graph, real)))


def _run_chunks(graph: Graph, inputs: Iterable[Sequence[Array]]) -> list[Array]:
    parts: dict[Tensor, list[Array]] = {tensor: [] for tensor in graph.outputs}
    for chunk in inputs:
        for tensor, values in trace(graph, chunk):
            if tensor in parts:
                parts[tensor].append(values)
    return [np.concatenate(parts[tensor]) for tensor in graph.outputs]


def encode(graph: Graph, real: Sequence[Array]) -> list[Array]:
    """Inputs in source units, as the graph takes them."""
    return [
        tensor.quantize(values) if tensor.is_quantized else np.asarray(values, np.float32)
        for tensor, values in zip(graph.inputs, real, strict=True)
    ]


def decode(graph: Graph, outputs: Sequence[Array]) -> list[Array]:
    return [t.dequantize(values) for t, values in zip(graph.outputs, outputs, strict=True)]


def predict(graph: Graph, real: Sequence[Array | Windows]) -> list[Array]:
    """Real units in and out, for a float graph or a quantized one."""
    return decode(graph, run_real(graph, real))
