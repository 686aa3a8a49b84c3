"""Post-training quantization: int8 or int16 activations, and int8 weights scaled by channel."""

from collections.abc import Sequence

from stridec.core import ops, progress
from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.tensor import Array
from stridec.core.windows import Layout
from stridec.export.passes import simplify
from stridec.export.quantizer import prepare
from stridec.export.quantizer.bias_correction import correct_biases
from stridec.export.quantizer.bounds import check_bounds
from stridec.export.quantizer.calibration import (
    Observations,
    observe,
    representative,
    with_loop_values,
)
from stridec.export.quantizer.convert import convert
from stridec.export.quantizer.equalize import equalize_depthwise_outputs, equalize_inputs
from stridec.export.quantizer.noise import measure_noise

PRECISIONS = ("int8", "int16", "float32")


def quantize(
    graph: Graph,
    calibration: Sequence[Array] | None = None,
    precision: str = "int8",
    streamed: Sequence[Layout] | None = None,
) -> Graph:
    """The graph that the device runs. `calibration` is in source units, one array an input.

    An int8 graph is returned as it is, and in int8, scales that the source model chose are kept.
    Inputs that are to be `streamed` get the same scales at every time in their window.
    """
    if graph.is_quantized and precision != "int8":
        raise InputError(
            f"this model is already int8, so {precision} would gain nothing. "
            "Compile the float model that it was made from."
        )
    if not graph.is_quantized:
        graph = graph.copy()
        if precision != "int8":
            prepare.drop_source_scales(graph)
        with progress.task("Quantizing"):
            graph = _convert_float(graph, calibration, precision, streamed)
    if graph.is_quantized:
        check_bounds(graph)
    return graph


def _convert_float(
    closed: Graph,
    calibration: Sequence[Array] | None,
    precision: str,
    streamed: Sequence[Layout] | None,
) -> Graph:
    graph, loops = closed.opened(), len(closed.loops)
    if precision == "float32":
        prepare.convolve_affines(graph)
        return simplify(graph).closed(loops)
    has_own_scales = any(isinstance(node.op, ops.FakeQuantize) for node in graph.nodes)
    samples = None
    if calibration is not None:
        samples = with_loop_values(closed, representative(closed, calibration))
    if samples is not None and not has_own_scales:
        samples = equalize_inputs(graph, samples, len(closed.inputs), streamed)
        equalize_depthwise_outputs(simplify(graph), samples)
    if precision == "int16":
        prepare.spell_out_log_softmax(graph)
    prepare.convolve_affines(graph)
    prepare.average_by_mean(graph)
    simplify(graph)
    converted = convert(
        graph, Observations() if samples is None else observe(graph, samples), precision, loops
    )
    if samples is not None and not has_own_scales:
        correct_biases(converted.graph, graph, converted.float_nodes, samples)
    result = converted.graph.closed(loops)
    if samples is not None:
        measure_noise(graph.closed(loops), result, converted.twins, samples[: len(closed.inputs)])
    return result
