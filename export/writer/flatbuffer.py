"""Collects tensors, buffers and operators, and packs them by the TFLite schema."""

from collections.abc import Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from numpy.typing import ArrayLike

from stridec.core.tensor import Shape, Tensor
from stridec.export.builder import like

_SCHEMA_VERSION = 3
_LAST_SHORT_CODE = 127
# TFLite Micro reads weights in place, with vector loads on some cores.
_BUFFER_ALIGNMENT = 16

# The first version of each operator that takes int8, where that is not 2.
_VERSIONS = {
    "CONV_2D": 3,
    "DEPTHWISE_CONV_2D": 3,
    "FULLY_CONNECTED": 4,
    "RESHAPE": 1,
}


def options(name: str, **fields: Any) -> Any:
    """The schema's options table for one operator, like options("Softmax", beta=1)."""
    table = getattr(schema, f"{name}OptionsT")()
    for field, value in fields.items():
        assert hasattr(table, field), field
        setattr(table, field, value)
    return table


class _AlignedBuffer(schema.BufferT):  # type: ignore[misc]
    def Pack(self, builder: Any) -> int:
        if self.data is not None:
            builder.Prep(_BUFFER_ALIGNMENT, len(self.data))
        return super().Pack(builder)


class FileBuilder:
    """A reshape is written only when a reader needs the new shape, so runs of them vanish."""

    def __init__(self) -> None:
        self._model = schema.ModelT()
        self._model.version = _SCHEMA_VERSION
        self._model.description = "stridec"
        self._model.buffers = [schema.BufferT()]
        self._model.metadata = []
        self._tensors: list[Any] = []
        self._operators: list[Any] = []
        self._codes: dict[tuple[str, int], int] = {}
        self._boundary: set[int] = set()
        # The file's tensors that hold each graph tensor's bytes, by shape, oldest first.
        self._forms: dict[Tensor, dict[Shape, int]] = {}

    def add_input(self, tensor: Tensor) -> int:
        index = self.define(tensor)
        self._boundary.add(index)
        return index

    def add_output(self, tensor: Tensor) -> int:
        index = self.use(tensor)
        if index in self._boundary:
            index = self._reshape(index, like(tensor, tensor.shape))
        self._tensors[index].name = tensor.name
        self._boundary.add(index)
        return index

    def add_metadata(self, name: str, content: bytes) -> None:
        entry = schema.MetadataT()
        entry.name, entry.buffer = name, self._buffer(content)
        self._model.metadata.append(entry)

    def define(self, tensor: Tensor, shape: Shape | None = None) -> int:
        """A place for an operator to write `tensor`, in its own shape or another of that size."""
        shape = tensor.shape if shape is None else shape
        self._forms[tensor] = {shape: self._tensor(like(tensor, shape))}
        return self._forms[tensor][shape]

    def alias(self, tensor: Tensor, source: Tensor) -> None:
        self._forms[tensor] = self._forms[source]

    def stored_shape(self, tensor: Tensor) -> Shape:
        """The shape in which `tensor` can be read with no reshape."""
        return next(iter(self._forms[tensor]))

    def use(self, tensor: Tensor, shape: Shape | None = None) -> int:
        shape = tensor.shape if shape is None else shape
        if tensor.is_constant:
            values = tensor.values.reshape(shape)
            return self._tensor(Tensor.constant(values, tensor.name, tensor.quantization))
        forms = self._forms[tensor]
        if shape not in forms:
            forms[shape] = self._reshape(next(iter(forms.values())), like(tensor, shape))
        return forms[shape]

    def ints(self, values: ArrayLike) -> int:
        return self._tensor(Tensor.constant(np.asarray(values, np.int32)))

    def operator(
        self, kind: str, inputs: Sequence[int], output: int, table: Any = None, version: int = 0
    ) -> None:
        operator = schema.OperatorT()
        code = kind, version or _VERSIONS.get(kind, 2)
        operator.opcodeIndex = self._codes.setdefault(code, len(self._codes))
        operator.inputs, operator.outputs = list(inputs), [output]
        if table is not None:
            operator.builtinOptions = table
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, type(table).__name__[:-1])
        self._operators.append(operator)

    def serialize(self, inputs: list[int], outputs: list[int]) -> bytes:
        subgraph = schema.SubGraphT()
        subgraph.name = "main"
        subgraph.tensors, subgraph.operators = self._tensors, self._operators
        subgraph.inputs, subgraph.outputs = inputs, outputs
        self._model.subgraphs = [subgraph]
        self._model.operatorCodes = [_operator_code(*code) for code in self._codes]
        builder = flatbuffers.Builder(1 << 16)
        builder.Finish(self._model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())

    def _reshape(self, source: int, result: Tensor) -> int:
        index = self._tensor(result)
        table = options("Reshape", newShape=list(result.shape))
        self.operator("RESHAPE", [source, self.ints(result.shape)], index, table)
        return index

    def _buffer(self, content: bytes) -> int:
        buffer = _AlignedBuffer()
        buffer.data = np.frombuffer(content, np.uint8)
        self._model.buffers.append(buffer)
        return len(self._model.buffers) - 1

    def _tensor(self, tensor: Tensor) -> int:
        entry = schema.TensorT()
        entry.name, entry.shape = tensor.name, list(tensor.shape)
        entry.type = getattr(schema.TensorType, tensor.dtype.upper())
        if tensor.is_constant:
            little_endian = tensor.values.astype(np.dtype(tensor.dtype).newbyteorder("<"))
            entry.buffer = self._buffer(little_endian.tobytes())
        if grid := tensor.quantization:
            entry.quantization = schema.QuantizationParametersT()
            entry.quantization.scale = np.array(grid.scales, np.float32)
            entry.quantization.zeroPoint = np.full(len(grid.scales), grid.zero_point, np.int64)
            entry.quantization.quantizedDimension = grid.axis
        self._tensors.append(entry)
        return len(self._tensors) - 1


def _operator_code(kind: str, version: int) -> Any:
    code = schema.OperatorCodeT()
    code.builtinCode = getattr(schema.BuiltinOperator, kind)
    code.deprecatedBuiltinCode = min(code.builtinCode, _LAST_SHORT_CODE)
    code.version = version
    return code
