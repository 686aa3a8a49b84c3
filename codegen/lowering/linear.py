"""Dense layers and convolutions."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from stridec.codegen.calls import Argument, Call, Layer, Overlap, Scratch, record
from stridec.codegen.lowering import packing
from stridec.codegen.lowering.packing import Packed, round_up
from stridec.codegen.lowering.rules import Target, rule
from stridec.codegen.lowering.windows import for_each_image, pixel_order_overlap, window
from stridec.core import ops
from stridec.core.graph import Node
from stridec.core.ops.window import NO_PADDING, as_image


@dataclass(frozen=True)
class MatrixKernels:
    """What the compiler must know of one sc_matrix_*.h."""

    header: str
    lanes: int
    column_step: int
    column_value_bytes: int
    pack_for_columns: Callable[[Packed], Packed]
    pack_for_dense: Callable[[Packed], Packed]
    dense_copies_input: bool

    def column_bytes(self, depth: int) -> int:
        return round_up(depth, self.column_step) * self.column_value_bytes


MATRIX_KERNELS = {
    "plain": MatrixKernels("sc_matrix_plain.h", 1, 1, 1, lambda p: p, lambda p: p, False),
    "dsp": MatrixKernels(
        "sc_matrix_dsp.h",
        lanes=2,
        column_step=4,
        column_value_bytes=2,
        pack_for_columns=lambda plain: packing.for_dsp(plain, rows_at_once=2),
        pack_for_dense=lambda plain: packing.for_dsp(plain, rows_at_once=4),
        dense_copies_input=True,
    ),
}


_INT16 = MatrixKernels("sc_matrix_int16.h", 1, 1, 2, packing.for_int16, packing.for_int16, False)


def matrix_kernels(node: Node, target: Target) -> MatrixKernels:
    if node.input.dtype == "float32":
        return replace(MATRIX_KERNELS["plain"], column_value_bytes=4)
    return _INT16 if node.input.dtype == "int16" else MATRIX_KERNELS[target.kernels]


@rule.register
def _dense(op: ops.Dense, node: Node, target: Target) -> Layer:
    if node.input.size > node.input.shape[-1]:
        return _rows_as_pixels(op, node, target)
    return _as_one_vector(node, target)


def _as_one_vector(node: Node, target: Target) -> Layer:
    kernels, depth = matrix_kernels(node, target), node.input.size
    matrix = kernels.pack_for_dense(packing.in_groups(node)).matrix(node)
    call = Call("sc_dense", [matrix, node.input, node.output, Scratch()])
    if not kernels.dense_copies_input:
        return Layer(node, [kernels.header], [call])
    return Layer(
        node, [kernels.header], [call], kernels.column_bytes(depth), {node.input: Overlap()}
    )


def _rows_as_pixels(op: ops.Dense, node: Node, target: Target) -> Layer:
    data, output = (
        replace(tensor, shape=(1, tensor.size // tensor.shape[-1], tensor.shape[-1]))
        for tensor in (node.input, node.output)
    )
    conv = ops.Conv(kernel=(1, 1), activation=op.activation)
    return _by_columns(node, conv, Node(node.name, conv, [data], output), target)


@rule.register
def _conv(op: ops.Conv, node: Node, target: Target) -> Layer:
    if op.groups == node.input.shape[-1] > 1:
        is_dsp = (target.kernels, node.input.dtype) == ("dsp", "int8")
        return _depthwise_dsp(op, node) if is_dsp else _depthwise_plain(op, node)
    covers_all = as_image(node.input.shape)[:3] == (1, *op.kernel) and op.padding == NO_PADDING
    if covers_all and op.groups == 1:
        return _as_one_vector(node, target)
    return _by_columns(node, op, node, target)


def _by_columns(node: Node, op: ops.Conv, geometry: Node, target: Target) -> Layer:
    """`geometry` gives the shapes in which `op` sees the node's tensors."""
    kernels = matrix_kernels(node, target)
    packed = kernels.pack_for_columns(packing.in_groups(node, op.groups))
    channels = node.inputs[1].shape[-1]
    depth = channels * op.kernel[0] * op.kernel[1]
    columns = kernels.lanes * kernels.column_bytes(depth)
    grouping = record(
        "grouping",
        groups=op.groups,
        weight_bytes=packed.weights[0].nbytes,
        channel_bytes=packed.stored_channels[0].nbytes,
        stage=columns,
    )
    stage = round_up(depth, kernels.column_step) if channels % kernels.column_step else 0
    arguments: list[Argument] = [
        window(op, geometry),
        packed.matrix(node),
        grouping,
        node.input,
        node.output,
    ]
    overlaps = pixel_order_overlap(op, geometry, kernels.lanes, reads_first=op.groups == 1)
    return Layer(
        node,
        [kernels.header, "sc_conv.h"],
        [for_each_image("sc_conv", geometry, [*arguments, Scratch()])],
        columns + stage,
        dict.fromkeys([node.input], overlaps[geometry.input]) if overlaps else {},
    )


def _depthwise_plain(op: ops.Conv, node: Node) -> Layer:
    arguments: list[Argument] = [
        window(op, node),
        packing.in_groups(node).matrix(node),
        node.input,
        node.output,
    ]
    call = for_each_image("sc_depthwise", node, arguments)
    return Layer(node, ["sc_depthwise_plain.h"], [call], overlaps=pixel_order_overlap(op, node))


def _depthwise_dsp(op: ops.Conv, node: Node) -> Layer:
    outputs = as_image(node.output.shape)[1:3]
    height, width = ((outputs[axis] - 1) * op.stride[axis] + op.span(axis) for axis in (0, 1))
    words = round_up(width, 2) // 2
    plane = record("plane", height=height, words=words)
    matrix = packing.for_dsp_depthwise(node).matrix(node)
    arguments: list[Argument] = [window(op, node), matrix, plane, node.input, node.output]
    call = for_each_image("sc_depthwise", node, [*arguments, Scratch()])
    in_place = node.input.shape[0] == 1 and op.is_depthwise(node)
    overlaps = {node.input: Overlap(exact=True)} if in_place else {}
    return Layer(node, ["sc_depthwise_dsp.h"], [call], 4 * height * words, overlaps)
