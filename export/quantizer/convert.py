"""Builds the int8 twin of a float graph, node by node."""

from dataclasses import replace

import numpy as np

from stridec.core import ops
from stridec.core.graph import Graph, Node, Op
from stridec.core.tensor import Quantization, Tensor, round_half_away
from stridec.export.builder import KEEPS_SCALE
from stridec.export.quantizer import scales
from stridec.export.quantizer.bounds import largest_sums
from stridec.export.quantizer.calibration import Observed

# An output grid is never so much finer than its operands' that rescaling could overflow.
_MOST_GAIN = 2**12


def convert(graph: Graph, observed: dict[Tensor, Observed]) -> tuple[Graph, dict[Node, Node]]:
    """The int8 graph, and the float node behind each of its dense layers and convolutions."""
    converter = _Converter(graph, observed)
    inputs = [converter.add_input(tensor) for tensor in graph.inputs]
    for node in graph.nodes:
        converter.add_node(node)
    outputs = [converter.twins[tensor] for tensor in graph.outputs]
    for twin, tensor in zip(outputs, graph.outputs, strict=True):
        if twin not in inputs:
            twin.name = tensor.name
    return Graph(inputs, outputs, converter.nodes, converter.notices), converter.float_nodes


class _Converter:
    def __init__(self, graph: Graph, observed: dict[Tensor, Observed]) -> None:
        self.chooser = scales.ScaleChooser(graph, observed)
        self.twins: dict[Tensor, Tensor] = {}
        self.nodes: list[Node] = []
        self.float_nodes: dict[Node, Node] = {}
        self.notices = list(graph.notices)

    def add_input(self, tensor: Tensor) -> Tensor:
        self.twins[tensor] = replace(tensor, dtype="int8", quantization=self.chooser.choose(tensor))
        return self.twins[tensor]

    def add_node(self, node: Node) -> None:
        op = node.op
        if isinstance(op, ops.FakeQuantize):
            twin = self._on_grid(node, node.input, Quantization.of(op.scale, op.zero_point))
        elif isinstance(op, ops.Linear):
            twin = self._linear(node)
        elif isinstance(op, ops.Concat):
            grids = {self.twins[t].quant for t in node.inputs if not t.is_constant}
            has_constant = any(tensor.is_constant for tensor in node.inputs)
            grid = (
                self.chooser.choose(node.output) if len(grids) > 1 or has_constant else grids.pop()
            )
            twin = self._emit(node, op, [self._on_grid(node, t, grid) for t in node.inputs], grid)
        elif isinstance(op, ops.Pad | ops.Clip):
            twin = self._with_room_for_constants(node, op)
        else:
            inputs = [self._operand(tensor) for tensor in node.inputs]
            twin = self._emit(node, op, inputs, self._output_grid(node, inputs))
        self.twins[node.output] = twin

    def _emit(self, node: Node, op: Op, inputs: list[Tensor], grid: Quantization | None) -> Tensor:
        shape = op.output_shape(*(tensor.shape for tensor in inputs))
        output = Tensor(node.output.name, shape, "int8" if grid else "int32", grid)
        self.nodes.append(Node(node.name, op, inputs, output))
        return output

    def _output_grid(self, node: Node, inputs: list[Tensor]) -> Quantization | None:
        op = node.op
        if isinstance(op, ops.ArgMax):
            return None
        if isinstance(op, KEEPS_SCALE):
            return inputs[0].quantization
        if isinstance(op, ops.Tanh | ops.Sigmoid | ops.Softmax):
            return op.output_quantization
        steps = [tensor.quant.scale for tensor in inputs]
        step = float(np.prod(steps)) if isinstance(op, ops.Mul) else max(steps)
        return self.chooser.choose(node.output, finest=step / _MOST_GAIN)

    def _operand(self, tensor: Tensor, grid: Quantization | None = None) -> Tensor:
        if not tensor.is_constant:
            return self.twins[tensor]
        own = scales.for_range(float(tensor.values.min()), float(tensor.values.max()))
        twin = Tensor(tensor.name, tensor.shape, "int8", grid or own)
        twin.data = twin.quantize(tensor.values)
        return twin

    def _on_grid(self, node: Node, tensor: Tensor, grid: Quantization) -> Tensor:
        twin = self._operand(tensor, grid)
        return twin if twin.quant == grid else self._emit(node, ops.Requantize(), [twin], grid)

    def _with_room_for_constants(self, node: Node, op: ops.Pad | ops.Clip) -> Tensor:
        """A fill value or a bound may lie outside the range that the input's grid covers."""
        twin = self.twins[node.input]
        low, high = twin.dequantize(np.array(twin.limits)).reshape(-1)
        needed = (op.value, op.value) if isinstance(op, ops.Pad) else (op.high, op.low)
        slack = twin.quant.scale
        if needed[0] < low - slack or needed[1] > high + slack:
            twin = self._on_grid(node, node.input, self.chooser.choose(node.output))
        return self._emit(node, op, [twin], twin.quant)

    def _linear(self, node: Node) -> Tensor:
        source, float_weights, float_bias = node.inputs
        data = self.twins[source]
        grid = scales.for_weights(float_weights, float_bias.values, data.quant.scale)
        if float_weights.quantization not in (None, grid):
            self.notices.append(
                f'The weights of "{node.name}" were quantized again, because TFLite needs them '
                "symmetric and scaled by output channel."
            )
        weights = Tensor(float_weights.name, float_weights.shape, "int8", grid)
        weights.data = weights.quantize(float_weights.values)
        steps = data.quant.scale * np.array(grid.scales)
        levels = round_half_away(float_bias.values / steps).astype(np.int32)
        bias = Tensor.constant(levels, float_bias.name, Quantization.of(steps))
        inputs = [data, weights, bias]
        finest = float(np.max(largest_sums(*inputs) * steps)) / 2**28
        output = self._emit(node, node.op, inputs, self.chooser.choose(node.output, finest))
        self.float_nodes[self.nodes[-1]] = node
        return output
