"""The one graph that every importer produces and every back end reads."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass, field, replace

from stridec.core.tensor import Array, Shape, Tensor


@dataclass(frozen=True)
class Op(ABC):
    """What a node computes. Fields are plain values; weights are constant inputs.

    Arrays passed to `run_*` have one leading axis more than their tensor, which counts samples.
    It has length 1 for a constant.
    """

    @property
    def kind(self) -> str:
        return re.sub(r"(?<!^)(?=[A-Z])", "_", type(self).__name__).lower()

    @abstractmethod
    def output_shape(self, *shapes: Shape) -> Shape:
        """Raises UnsupportedError if the input shapes do not suit the operator."""

    @abstractmethod
    def run_float(self, *values: Array) -> Array: ...

    @abstractmethod
    def run_integer(self, node: Node, *values: Array) -> Array:
        """The bytes that TFLite Micro's reference kernel gives."""

    def multiply_accumulates(self, node: Node) -> int:
        return 0


@dataclass(eq=False)
class Node:
    name: str
    op: Op
    inputs: list[Tensor]
    output: Tensor

    @property
    def input(self) -> Tensor:
        return self.inputs[0]


@dataclass(eq=False)
class Graph:
    """Nodes stand in execution order. Shapes are static; windows slide over channels-last data."""

    inputs: list[Tensor]
    outputs: list[Tensor]
    nodes: list[Node]
    notices: list[str] = field(default_factory=list)

    @property
    def is_quantized(self) -> bool:
        return all(tensor.is_quantized for tensor in self.inputs)

    @property
    def multiply_accumulates(self) -> int:
        return sum(node.op.multiply_accumulates(node) for node in self.nodes)

    def tensors(self) -> list[Tensor]:
        touched = [tensor for node in self.nodes for tensor in (*node.inputs, node.output)]
        return list(dict.fromkeys([*self.inputs, *touched, *self.outputs]))

    def producers(self) -> dict[Tensor, Node]:
        return {node.output: node for node in self.nodes}

    def consumers(self) -> defaultdict[Tensor, list[Node]]:
        readers: defaultdict[Tensor, list[Node]] = defaultdict(list)
        for node in self.nodes:
            for tensor in dict.fromkeys(node.inputs):
                readers[tensor].append(node)
        return readers

    def sole_consumers(self) -> dict[Tensor, Node]:
        """The tensors that one node reads and that are not outputs: a rewrite may change these."""
        return {
            tensor: readers[0]
            for tensor, readers in self.consumers().items()
            if len(readers) == 1 and tensor not in self.outputs
        }

    def substitute(self, replacements: dict[Tensor, Tensor]) -> None:
        """Make readers of each key read its value, and drop the nodes left unread."""

        def final(tensor: Tensor) -> Tensor:
            while tensor in replacements:
                tensor = replacements[tensor]
            return tensor

        for node in self.nodes:
            node.inputs = [final(tensor) for tensor in node.inputs]
        self.outputs = [final(tensor) for tensor in self.outputs]
        self.prune()

    def prune(self) -> None:
        needed = set(self.outputs)
        kept = []
        for node in reversed(self.nodes):
            if node.output in needed:
                needed.update(node.inputs)
                kept.append(node)
        self.nodes = kept[::-1]

    def copy(self) -> Graph:
        """A graph that can be rewritten freely. Constant arrays are shared, and never mutated."""
        twin = {tensor: replace(tensor) for tensor in self.tensors()}
        nodes = [
            Node(node.name, node.op, [twin[tensor] for tensor in node.inputs], twin[node.output])
            for node in self.nodes
        ]
        inputs, outputs = [twin[t] for t in self.inputs], [twin[t] for t in self.outputs]
        return Graph(inputs, outputs, nodes, list(self.notices))
