"""The compile command: from a model to a BUILD folder."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from stridec import describing, options
from stridec.codegen import build_folder
from stridec.codegen.boards import DEFAULT_BOARD, find_board
from stridec.codegen.build_folder import Build, make_build
from stridec.codegen.c_text import check_name
from stridec.codegen.firmware import TOOLCHAINS
from stridec.codegen.lowering.rules import GOALS
from stridec.core.errors import InputError, check_choice
from stridec.core.loading import Data, load_samples
from stridec.core.outputs import check_replaceable
from stridec.core.samples import calibration_sample
from stridec.export import state
from stridec.export.quantizer import PRECISIONS
from stridec.host_bridge import report
from stridec.host_bridge.probe import probe
from stridec.lowering import for_device
from stridec.options import Names, PathLike, Quantity
from stridec.precision import AUTO, USUAL_MAX_DROP, Cheapest
from stridec.sources import open_source


def compile(
    model: Any,
    output: PathLike,
    *,
    calib: Data = None,
    board: str = DEFAULT_BOARD,
    name: str = "model",
    input_shape: Any = None,
    precision: str | None = None,
    max_drop: Quantity = None,
    optimize: str = "speed",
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
    check: Callable[[Build], object] | None = None,
) -> Build:
    """Quantize `model`, and write its .tflite, its C and its firmware to the folder `output`.

    `model` is a path, a Run, a torch.nn.Module or a Keras model. `calib` is typical input data.
    `check` sees the build before it replaces an earlier one, and takes the place of timing it
    against the `budget`. docs/commands.md explains the other options.
    """
    target = find_board(board)
    check_name(name)
    check_choice("toolchain", toolchain, TOOLCHAINS)
    check_choice("precision", precision or AUTO, (*PRECISIONS, AUTO))
    check_choice("goal to optimize for", optimize, GOALS)
    drop = options.fraction(max_drop, "--max-drop")
    if drop is not None and precision != AUTO:
        raise InputError(
            "--max-drop chooses a precision here. Add --precision auto, or give it to validate."
        )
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
    run = source.run
    streams = stream or bool(front_end or rates or (run and run.stream)) or dwell is not None
    chosen: str | Cheapest = precision or (run.precision if run else "int8")
    if chosen == AUTO:
        held_out = {run.precision: run.held_out_drop} if run and calib is None else {}
        cheapest = Cheapest(
            graph, interface, batches or (), USUAL_MAX_DROP if drop is None else drop, held_out
        )
        chosen = cheapest if batches and not graph.is_quantized else "int8"
    compiled = for_device(source.name, graph, interface, calibration, chosen, streams, rate)
    if budget_s and not target.emulator:
        notices.append(
            f"{target.name} has no emulator, so only `stridec validate` checks the budget."
        )
    compiled.graph.notices += notices
    compiled = replace(
        compiled, interface=describing.with_dwell(compiled.interface, dwell), budget_s=budget_s
    )
    return make_build(
        compiled, Path(output), target, name, toolchain, optimize, partial(_finish, check=check)
    )


def _finish(build: Build, check: Callable[[Build], object] | None) -> Build:
    """Checks any budget on the emulator, and adds the report."""
    probed = None
    if check:
        check(build)
    elif build.manifest["budget_s"] and build.board.emulator:
        probed = probe(build)
    build = replace(build, timing=asdict(probed.timing) if probed else None)
    report.of_build(build, probed).write(build.folder / report.FILE)
    return build
