"""Rewrites of a float graph that only make sense on the way to integers."""

import math

import numpy as np

from stridec.core import ops
from stridec.core.graph import Graph, Node
from stridec.core.ops.window import NO_PADDING, as_image
from stridec.core.tensor import Tensor
from stridec.export.builder import Builder
from stridec.export.passes.absorb import compact


def convolve_affines(graph: Graph) -> None:
    """A gain and offset that folded nowhere becomes a 1x1 depthwise convolution.

    That rounds once and keeps each gain exactly; a multiply and an add would do neither.
    """
    builder, replaced = Builder(), {}
    for node in graph.nodes:
        if isinstance(node.op, ops.Affine):
            builder.layer = node.name
            replaced[node.output] = _as_convolution(builder, node)
        else:
            builder.nodes.append(node)
    for old, new in replaced.items():
        new.name = old.name
    graph.nodes = builder.nodes
    graph.substitute(replaced)


def _as_convolution(builder: Builder, node: Node) -> Tensor:
    data = node.input
    gain, offset = np.broadcast_arrays(*(compact(term.values) for term in node.inputs[1:]))
    varying = [axis for axis, size in enumerate(gain.shape) if size > 1]
    # Given the choice, use the four channels that the depthwise kernel handles at once.
    channels = gain.size if varying else math.gcd(data.size, 4)
    order = [axis for axis in range(data.rank) if axis not in varying] + varying
    moved = builder.transpose(data, order)
    weights, bias = (np.broadcast_to(term.reshape(-1), channels) for term in (gain, offset))
    result = builder.linear(
        ops.Conv(kernel=(1, 1), groups=channels),
        builder.reshape(moved, (1, -1, channels)),
        Tensor.constant(weights.reshape(-1, 1, 1, 1), "gain"),
        Tensor.constant(bias, "offset"),
    )
    return builder.transpose(builder.reshape(result, moved.shape), np.argsort(order).tolist())


def average_by_mean(graph: Graph) -> None:
    """A pool keeps its input's scale, which is far too coarse for the average of a whole image."""
    for node in graph.nodes:
        op = node.op
        if not isinstance(op, ops.AveragePool) or op.activation != "none":
            continue
        if op.padding == NO_PADDING and op.kernel == as_image(node.input.shape)[1:3]:
            node.op = ops.Mean(tuple(range(1, node.input.rank - 1)))
