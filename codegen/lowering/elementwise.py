"""Activations, arithmetic and softmax. Each may write over an input of its own size."""

import numpy as np

from stridec.codegen.calls import Argument, At, Call, Layer, Overlap, Record, Table, record
from stridec.codegen.lowering.rules import (
    Target,
    factor,
    output_range,
    rule,
    split_innermost,
    strides,
)
from stridec.core import ops
from stridec.core.graph import Node
from stridec.core.ops.arithmetic import SUM_HEADROOM_BITS


def _in_place(node: Node, header: str, call: Call) -> Layer:
    whole = [tensor for tensor in node.inputs if tensor.size == node.output.size]
    return Layer(node, [header], [call], overlaps=dict.fromkeys(whole, Overlap()))


@rule.register
def _pointwise(op: ops.Pointwise, node: Node, target: Target) -> Layer:
    table = Table("table", np.roll(op.table(node), 128))
    call = Call("sc_lookup", [table, node.input, node.output, node.output.size])
    return _in_place(node, "sc_lookup.h", call)


def _broadcasting(function: str, settings: Record, node: Node) -> Layer:
    left, right = node.inputs
    steps = (strides(tensor.shape) for tensor in (left, right, node.output))
    (loops, *moves), (count, left_step, right_step, _) = split_innermost(node.output.shape, *steps)
    a, b, out = (At(t, 0, move) for t, move in zip((left, right, node.output), moves, strict=True))
    call = Call(function, [settings, a, left_step, b, right_step, out, count], loops)
    return _in_place(node, "sc_arithmetic.h", call)


@rule.register
def _add(op: ops.Add, node: Node, target: Target) -> Layer:
    *for_terms, for_sum = op.rescales(node)
    left, right = (
        record("term", zero_point=tensor.quant.zero_point, factor=factor(rescale))
        for tensor, rescale in zip(node.inputs, for_terms, strict=True)
    )
    settings = record(
        "add",
        left=left,
        right=right,
        headroom=SUM_HEADROOM_BITS,
        sign=op.sign,
        factor=factor(for_sum),
        range=output_range(node),
    )
    return _broadcasting("sc_add", settings, node)


@rule.register
def _mul(op: ops.Mul, node: Node, target: Target) -> Layer:
    settings = record(
        "mul",
        left_zero_point=node.inputs[0].quant.zero_point,
        right_zero_point=node.inputs[1].quant.zero_point,
        factor=factor(op.rescale(node)),
        range=output_range(node),
    )
    return _broadcasting("sc_mul", settings, node)


@rule.register
def _softmax(op: ops.Softmax, node: Node, target: Target) -> Layer:
    exponentials = Table("exponentials", op.exponentials(node).astype(np.int32))
    settings: list[Argument] = [
        record("softmax", exponentials=exponentials, widest_gap=op.widest_gap(node))
    ]
    if isinstance(op, ops.LogSoftmax):
        to_q5, from_q5 = factor(op.to_q5(node)), factor(op.from_q5(node))
        settings.append(record("log_softmax", to_q5=to_q5, from_q5=from_q5))
    classes = node.input.shape[-1]
    rows = [At(tensor, 0, (classes,)) for tensor in (node.input, node.output)]
    call = Call(f"sc_{op.kind}", [*settings, *rows, classes], (node.input.size // classes,))
    return _in_place(node, "sc_softmax.h", call)
