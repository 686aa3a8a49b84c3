"""A graph as the device runs it: layers in order, and a place in the arena for every tensor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from stridec.codegen.calls import Call, Layer, View
from stridec.codegen.lowering import Target, lower
from stridec.codegen.memory_plan import ALIGNMENT, Buffer, Offsets, arena_bytes, plan_memory
from stridec.core import ops
from stridec.core.graph import Graph, Node
from stridec.core.tensor import Tensor

# Kernels load whole words, which may reach this far past a tensor.
_OVERREAD_BYTES = 3


class Place(NamedTuple):
    buffer: Buffer
    offset: int


@dataclass
class Program:
    """Inputs lie side by side in the arena, and so do outputs."""

    inputs: list[Tensor]
    outputs: list[Tensor]
    layers: list[Layer]
    places: dict[Tensor, Place]
    scratch: dict[Layer, Buffer]
    offsets: Offsets

    @property
    def arena_bytes(self) -> int:
        used = arena_bytes(self.offsets) + _OVERREAD_BYTES
        return used + -used % ALIGNMENT

    def address(self, tensor: Tensor) -> int:
        buffer, offset = self.places[tensor]
        return self.offsets[buffer] + offset

    def span_bytes(self, tensors: Sequence[Tensor]) -> int:
        return self.address(tensors[-1]) + tensors[-1].size_bytes - self.address(tensors[0])


def side_by_side(tensors: Sequence[Tensor]) -> list[int]:
    """The byte offset of each tensor in a block of inputs or outputs."""
    offsets, end = [], 0
    for tensor in tensors:
        offsets.append(end + -end % tensor.item_bytes)
        end = offsets[-1] + tensor.size_bytes
    return offsets


def make_program(graph: Graph, target: Target) -> Program:
    lowered = [lower(node, target) for node in graph.nodes]
    layers = [item for item in lowered if isinstance(item, Layer)]
    views = {item.node.output: item for item in lowered if isinstance(item, View)}
    places = _block("input", graph.inputs, first=-1)
    outputs = graph.outputs
    if len(outputs) > 1:
        outputs, stored = _separate_outputs(graph, views, layers)
        places |= _block("output", stored, first=len(layers))

    for number, layer in enumerate(layers):
        output = layer.node.output
        own = Place(Buffer(output.name, output.size_bytes, number, number), 0)
        buffer = places.setdefault(output, own).buffer
        buffer.first = min(buffer.first, number)
    for tensor, view in views.items():
        buffer, offset = places[view.node.input]
        places[tensor] = Place(buffer, offset + view.offset)
    for number, layer in enumerate(layers):
        for tensor in layer.operands:
            places[tensor].buffer.last = max(places[tensor].buffer.last, number)
    for tensor in outputs:
        places[tensor].buffer.last = len(layers)

    scratch = {}
    for number, layer in enumerate(layers):
        _allow_overlaps(layer, number, places)
        if layer.scratch_bytes:
            name = f"scratch of {layer.node.name}"
            scratch[layer] = Buffer(name, layer.scratch_bytes, number, number, is_scratch=True)
    buffers = dict.fromkeys(place.buffer for place in places.values())
    offsets = plan_memory([*buffers, *scratch.values()])
    return Program(graph.inputs, outputs, layers, places, scratch, offsets)


def _block(name: str, tensors: Sequence[Tensor], first: int) -> dict[Tensor, Place]:
    offsets = side_by_side(tensors)
    buffer = Buffer(name, offsets[-1] + tensors[-1].size_bytes, first, first)
    return {tensor: Place(buffer, offset) for tensor, offset in zip(tensors, offsets, strict=True)}


def _separate_outputs(
    graph: Graph, views: dict[Tensor, View], layers: list[Layer]
) -> tuple[list[Tensor], list[Tensor]]:
    """The outputs, and the tensor that a layer writes for each. Adds copies where none does."""
    outputs: list[Tensor] = []
    stored: list[Tensor] = []
    for output in graph.outputs:
        written = output
        while written in views:
            written = views[written].node.input
        if written in graph.inputs or written in stored or written.size != output.size:
            written = replace(output, units=None)
            node = Node(output.name, ops.Reshape(output.shape), [output], written)
            copy = Call("sc_copy_bytes", [written, output, output.size_bytes])
            layers.append(Layer(node, ["sc_base.h"], [copy]))
            output = written
        outputs.append(output)
        stored.append(written)
    return outputs, stored


def _allow_overlaps(layer: Layer, number: int, places: dict[Tensor, Place]) -> None:
    result = places[layer.node.output]
    operands = layer.operands
    for tensor in operands:
        overlap, source = layer.overlaps.get(tensor), places[tensor]
        is_shared = sum(places[other].buffer is source.buffer for other in operands) > 1
        if overlap and not is_shared and source.buffer.last == result.buffer.first == number:
            furthest = source.offset - overlap.lead - result.offset
            result.buffer.may_overwrite[source.buffer] = furthest, overlap.exact
