"""Reads .onnx files, float or QDQ."""

import importlib.util
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto, helper, numpy_helper

from stridec.core.errors import InputError, UnsupportedError
from stridec.core.graph import Graph
from stridec.core.tensor import Array, Shape, Tensor, check_size
from stridec.export.importers import onnx_operators, onnx_recurrent
from stridec.export.importers.agreement import check_agreement, is_plain_float
from stridec.export.importers.limits import MOST_NODES, check_bytes, check_nodes
from stridec.export.importers.onnx_operators import KEEP_CONSTANT_SCALES, Operator
from stridec.export.importers.walk import Result, Walk, settle_input_shapes

CONVERTERS = onnx_operators.CONVERTERS | onnx_recurrent.CONVERTERS
_FLOATS = (TensorProto.FLOAT, TensorProto.FLOAT16, TensorProto.DOUBLE)
_INPUT_TYPES = (*_FLOATS, TensorProto.INT8, TensorProto.UINT8)
_STANDARD_DOMAINS = ("", "ai.onnx")
_DEEPEST_CALL = 64
_NEVER_CONSTANT = ("Random", "Bernoulli", "Multinomial", "If", "Loop", "Scan")


def read(path: Path, input_shapes: Sequence[Shape] = ()) -> Graph:
    model = _load(path)
    try:
        graph = _Reader(model, path.name).graph(input_shapes)
    except (AttributeError, TypeError, UnicodeError, UnsupportedError) as error:
        raise InputError(f"{path} is damaged. Copy or export it again.") from error
    if importlib.util.find_spec("onnxruntime") and is_plain_float(graph):
        _check_against_runtime(model, graph, path.name)
    return graph


def _check_against_runtime(model: onnx.ModelProto, graph: Graph, source: str) -> None:
    import onnxruntime

    settings = onnxruntime.SessionOptions()
    settings.log_severity_level, settings.intra_op_num_threads = 4, 1
    names = [tensor.name for tensor in graph.inputs]
    try:
        session = onnxruntime.InferenceSession(
            model.SerializeToString(), settings, ["CPUExecutionProvider"]
        )
        session.run(None, {t.name: np.zeros(t.shape, np.float32) for t in graph.inputs})
    except Exception:  # Its errors share no base. It may be too old, or want other shapes or types.
        return
    check_agreement(
        graph, lambda values: session.run(None, dict(zip(names, values, strict=True))), source
    )


def _load(path: Path) -> onnx.ModelProto:
    try:
        model = onnx.load(path, format="protobuf", load_external_data=False)
    except (DecodeError, UnicodeError) as error:
        raise InputError(
            f"{path} is not an ONNX model, or is truncated. Copy or export it again."
        ) from error
    if not model.graph.output or not model.opset_import:
        raise InputError(f"{path} holds no complete ONNX graph. Copy or export it again.")
    check_nodes(path.name, len(model.graph.node))
    check_bytes(path, sum(math.prod(tensor.dims) for tensor in model.graph.initializer))
    try:
        onnx.load_external_data_for_model(model, str(path.parent))
    except (OSError, ValueError, onnx.checker.ValidationError) as error:
        entries = (entry for tensor in model.graph.initializer for entry in tensor.external_data)
        files = ", ".join(sorted({entry.value for entry in entries if entry.key == "location"}))
        raise InputError(
            f"{path} keeps its weights in {files}, which is missing or cut short. "
            "Copy that file into the same folder as the model."
        ) from error
    if model.functions:
        from onnx.inliner import inline_local_functions

        check_nodes(path.name, _inlined_size(model))
        return inline_local_functions(model)
    return model


def _inlined_size(model: onnx.ModelProto) -> int:
    """In nodes. Functions that call themselves, or nest too deeply, count as too many."""
    bodies = {(function.domain, function.name): function.node for function in model.functions}

    @cache
    def size(call: tuple[str, str], depth: int) -> int:
        if call not in bodies or depth > _DEEPEST_CALL:
            return MOST_NODES + 1 if call in bodies else 1
        return sum(size((node.domain, node.op_type), depth + 1) for node in bodies[call])

    return sum(size((node.domain, node.op_type), 1) for node in model.graph.node)


def _declared_shape(value: onnx.ValueInfoProto) -> list[int | None]:
    return [
        dim.dim_value if dim.dim_value > 0 else None for dim in value.type.tensor_type.shape.dim
    ]


class _Reader:
    def __init__(self, model: onnx.ModelProto, source: str) -> None:
        self.model = model
        self.walk = Walk(source)
        self.opsets = {
            entry.domain.replace("ai.onnx", ""): entry.version for entry in model.opset_import
        }
        # Names that are known at compile time, even where an unsupported node hides their value.
        self.constants = {""}

    def graph(self, input_shapes: Sequence[Shape]) -> Graph:
        source = self.model.graph
        for initializer in source.initializer:
            self._add_initializer(initializer)
        declared = [value for value in source.input if value.name not in self.constants]
        for value in declared:
            self._check_input(value, shape_is_given=bool(input_shapes))
        shapes = settle_input_shapes(
            self.walk.source, [(v.name, _declared_shape(v)) for v in declared], input_shapes
        )
        inputs = [Tensor(v.name, shape) for v, shape in zip(declared, shapes, strict=True)]
        self.walk.values.update({tensor.name: tensor for tensor in inputs})
        for node in source.node:
            self._add_node(node)
        return self.walk.finish(inputs, [(value.name, value.name) for value in source.output])

    def _add_initializer(self, initializer: TensorProto) -> None:
        try:
            values = numpy_helper.to_array(initializer)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f'{self.walk.source}: weights "{initializer.name}" are damaged. Export it again.'
            ) from error
        self.walk.values[initializer.name] = Tensor.constant(values, initializer.name)
        self.constants.add(initializer.name)

    def _check_input(self, value: onnx.ValueInfoProto, shape_is_given: bool) -> None:
        where = f'{self.walk.source}: input "{value.name}"'
        if value.type.tensor_type.elem_type not in _INPUT_TYPES:
            raise InputError(f"{where} does not hold real numbers. Export it as float32.")
        if not value.type.tensor_type.HasField("shape") and not shape_is_given:
            raise InputError(f"{where} has no shape. Pass it, like --input-shape 1,20,6.")

    def _add_node(self, node: onnx.NodeProto) -> None:
        kind = node.op_type
        is_standard = node.domain in _STANDARD_DOMAINS
        is_constant = self.constants.issuperset(node.input) and not kind.startswith(_NEVER_CONSTANT)
        converter: Callable[[], Result] | None = None
        if kind in CONVERTERS and (is_standard or kind.endswith("uantizeLinear")):
            converter = partial(self._convert, node)
        if is_constant and is_standard and kind not in KEEP_CONSTANT_SCALES:
            converter = partial(self._evaluate, node)
        if is_constant or kind in ("Shape", "Size"):
            self.constants.update(node.output)
        layer = node.name.strip("/") or next(iter(node.output), kind)
        self.walk.convert(layer, kind, node.input, list(node.output), converter)

    def _convert(self, node: onnx.NodeProto) -> Result:
        inputs = [self.walk.value(name) if name else None for name in node.input]
        attributes = {entry.name: _attribute(entry) for entry in node.attribute}
        operator = Operator(node.op_type, inputs, attributes, len(node.output), self.opsets[""])
        return CONVERTERS[node.op_type](self.walk.builder, operator)

    def _evaluate(self, node: onnx.NodeProto) -> list[Tensor]:
        """Any operator may take part in shape arithmetic: ONNX's own reference computes it."""
        from onnx.reference import ReferenceEvaluator

        feeds = {name: self.walk.value(name).values for name in node.input if name}
        _check_result_sizes(node, feeds, self.opsets[""])
        untyped = helper.make_empty_tensor_value_info
        outputs = [untyped(name) for name in node.output]
        graph = helper.make_graph([node], "constant", [untyped(name) for name in feeds], outputs)
        try:
            results = ReferenceEvaluator(graph, opsets={"": self.opsets[""]}).run(None, feeds)
        except (RuntimeError, AssertionError) as error:
            raise UnsupportedError("its constant result cannot be computed") from error
        return [
            Tensor.constant(np.asarray(values), name)
            for name, values in zip(node.output, results, strict=False)
        ]


def _check_result_sizes(node: onnx.NodeProto, feeds: dict[str, Array], opset: int) -> None:
    """Before a few bytes of Expand or Range become gigabytes."""
    kinds = {k: helper.np_dtype_to_tensor_dtype(v.dtype) for k, v in feeds.items()}
    types = {k: helper.make_tensor_type_proto(kinds[k], v.shape) for k, v in feeds.items()}
    small = {k: numpy_helper.from_array(v, k) for k, v in feeds.items() if v.size <= 64}
    try:
        schema = onnx.defs.get_schema(node.op_type, opset)
        results = onnx.shape_inference.infer_node_outputs(schema, node, types, small)
    except (
        onnx.defs.SchemaError,
        onnx.checker.ValidationError,
        onnx.shape_inference.InferenceError,
    ):
        return
    for result in results.values():
        check_size(tuple(dim.dim_value for dim in result.tensor_type.shape.dim))


def _attribute(entry: onnx.AttributeProto) -> Any:
    value = helper.get_attribute_value(entry)
    return value.decode() if isinstance(value, bytes) else value
