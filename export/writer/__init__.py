"""Writes an int8 graph as a .tflite, with built-in operators only."""

import json
from dataclasses import asdict

from stridec.core.graph import Graph
from stridec.export.writer.flatbuffer import FileBuilder
from stridec.export.writer.operators import write_node

# Present if an input's channels have scales of their own, which the format has no field for.
INPUT_UNITS_METADATA = "stridec.input_units"


def to_tflite(graph: Graph) -> bytes:
    file = FileBuilder()
    inputs = [file.add_input(tensor) for tensor in graph.inputs]
    for node in graph.nodes:
        write_node(file, node)
    outputs = [file.add_output(tensor) for tensor in graph.outputs]
    if any(tensor.units for tensor in graph.inputs):
        units = [tensor.units and asdict(tensor.units) for tensor in graph.inputs]
        file.add_metadata(INPUT_UNITS_METADATA, json.dumps(units).encode())
    return file.serialize(inputs, outputs)
