"""The compile command: from a model to a BUILD folder."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from stridec import describing, options
from stridec.codegen import build_folder
from stridec.codegen.boards import DEFAULT_BOARD, find_board
from stridec.codegen.build_folder import Build, make_build
from stridec.codegen.c_text import check_name
from stridec.codegen.firmware import check_toolchain
from stridec.core.errors import InputError
from stridec.core.outputs import check_replaceable
from stridec.core.samples import Data, calibration_sample, load_samples
from stridec.export import state
from stridec.export.quantizer import check_precision
from stridec.host_bridge.probe import probe_timing
from stridec.lowering import for_device
from stridec.options import Names, PathLike, Quantity
from stridec.sources import open_source


def compile(
    model: Any,
    output: PathLike,
    *,
    calib: Data = None,
    board: str = DEFAULT_BOARD,
    name: str = "model",
    input_shape: Any = None,
    precision: str = "int8",
    stream: bool = False,
    budget: Quantity = None,
    toolchain: str = "zig",
    inputs: Names = None,
    classes: Names = None,
    label: Any = None,
    rate: float | None = None,
    rates: bool = False,
    front_end: Any = None,
    dwell: Any = None,
    feedback: Names = None,
    carry_state: bool = False,
    time_axis: int | None = None,
) -> Build:
    """Quantize `model`, and write its .tflite, its C and its firmware to the folder `output`.

    `model` is a path, a Run, a torch.nn.Module or a Keras model. `calib` is typical input data.
    docs/commands.md explains the other options.
    """
    target = find_board(board)
    check_name(name)
    check_toolchain(toolchain)
    check_precision(precision)
    check_replaceable(Path(output), build_folder.KIND)
    budget_s, rate = options.duration(budget, "--budget"), options.positive(rate, "--rate")
    source = open_source(model, options.shapes(input_shape), calib)

    graph, interface, columns = source.graph, source.interface, options.names(inputs)
    if pairs := options.pairs(feedback, "--feedback OUTPUT:INPUT"):
        graph = state.feed_back(graph, pairs)
    if carry_state:
        graph = state.carry_state(graph)
    if time_axis not in (None, 1, 2):
        raise InputError(f"--time-axis is {time_axis}. It is 1 for (batch, time, channels), or 2.")
    interface = replace(interface, time_axis=time_axis or interface.time_axis)
    if (front_end or rates) and interface.front_end:
        raise InputError("a RUN has its own front end. Leave out --front-end and --rates.")
    if front_end or rates or (columns and not interface.front_end):
        rate_hz = rate or describing.recorded_rate(calib)
        interface = replace(
            interface, front_end=describing.read_front_end(front_end, columns, rates, rate_hz)
        )
    else:
        interface = describing.with_columns(interface, columns)
    interface = describing.with_classes(interface, options.names(classes))

    batches, notices = source.calibration, []
    if calib is not None and not graph.is_quantized:
        samples = load_samples(calib, graph, interface, label, rate)
        batches, interface, notices = samples.batches, samples.interface, samples.notices
    calibration = calibration_sample(batches, in_order=graph.is_stateful) if batches else None
    streams = stream or bool(front_end or rates) or dwell is not None
    compiled = for_device(source.name, graph, interface, calibration, precision, streams, rate)
    compiled.graph.notices += notices
    compiled = replace(
        compiled, interface=describing.with_dwell(compiled.interface, dwell), budget_s=budget_s
    )
    build = make_build(compiled, Path(output), target, name, toolchain)
    return replace(build, timing=asdict(probe_timing(build, budget_s))) if budget_s else build
