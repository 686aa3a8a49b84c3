"""Fuses ReLU and its clamped forms into the operator that feeds them."""

from dataclasses import replace

from stridec.core import ops
from stridec.core.graph import Graph
from stridec.core.ops.fused import activation_named


def fuse_activations(graph: Graph) -> None:
    producers, sole = graph.producers(), graph.sole_consumers()
    fused = {}
    for node in graph.nodes:
        if not isinstance(node.op, ops.Clip) or node.input.quantization != node.output.quantization:
            continue
        source = producers.get(node.input) if node.input in sole else None
        # A clamp commutes with a reshape or a maximum, and is free in the layer before them.
        while source and isinstance(source.op, ops.Reshape | ops.MaxPool | ops.Max):
            source = producers.get(source.input) if source.input in sole else None
        name = activation_named(node.op.low, node.op.high)
        op = source.op if source else None
        if name and source and isinstance(op, ops.Activated) and op.activation == "none":
            source.op = replace(op, activation=name)
            fused[node.output] = node.input
    graph.substitute(fused)
