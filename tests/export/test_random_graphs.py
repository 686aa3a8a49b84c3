import pytest

from stridec.core import executor
from stridec.export.importers import tflite
from stridec.export.passes import simplify
from stridec.export.quantizer import quantize
from stridec.export.writer import to_tflite
from support import oracles
from support.graphs import assert_close, assert_same, normal_inputs, random_levels
from support.random_graphs import random_graph


@pytest.mark.parametrize("seed", range(150))
def test_each_stage_keeps_the_answer(seed):
    graph = random_graph(seed)
    inputs = normal_inputs(graph, 32)
    simplified = simplify(graph.copy())
    assert_close(executor.run(simplified, inputs), executor.run(graph, inputs), 1e-3)

    quantized = quantize(simplified, inputs)
    content, levels = to_tflite(quantized), random_levels(quantized, 6)
    expected = oracles.tflite_micro(content, levels, len(graph.outputs))
    assert_same(executor.run(quantized, levels), expected)
    assert_same(executor.run(simplify(tflite.parse(content, "export")), levels), expected)
    assert [v.shape for v in oracles.litert(content, levels)] == [v.shape for v in expected]
