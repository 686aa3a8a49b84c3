"""Post-training quantization: int8 activations, and int8 weights with a scale for each channel."""

from collections.abc import Sequence

from stridec.core import ops, progress
from stridec.core.graph import Graph
from stridec.core.tensor import Array
from stridec.export.passes import simplify
from stridec.export.quantizer.bias_correction import correct_biases
from stridec.export.quantizer.bounds import check_bounds
from stridec.export.quantizer.calibration import observe, representative
from stridec.export.quantizer.convert import convert
from stridec.export.quantizer.equalize import equalize_depthwise_outputs, equalize_inputs
from stridec.export.quantizer.prepare import average_by_mean, convolve_affines


def quantize(graph: Graph, calibration: Sequence[Array] | None = None) -> Graph:
    """An int8 graph with checked arithmetic. `calibration` is in source units, one array an input.

    An int8 graph is returned as it is. Scales that the source model already chose are kept.
    """
    if not graph.is_quantized:
        with progress.task("Quantizing"):
            graph = _quantize_float(graph.copy(), calibration)
    check_bounds(graph)
    return graph


def _quantize_float(graph: Graph, calibration: Sequence[Array] | None) -> Graph:
    has_own_scales = any(isinstance(node.op, ops.FakeQuantize) for node in graph.nodes)
    samples = None if calibration is None else representative(graph, calibration)
    if samples is not None and not has_own_scales:
        samples = equalize_inputs(graph, samples)
        equalize_depthwise_outputs(simplify(graph), samples)
    convolve_affines(graph)
    average_by_mean(graph)
    simplify(graph)
    observed = {} if samples is None else observe(graph, samples)
    quantized, float_nodes = convert(graph, observed)
    if samples is not None and not has_own_scales:
        correct_biases(quantized, graph, float_nodes, samples)
    return quantized
