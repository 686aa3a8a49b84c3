"""The compile command: from a model to a BUILD folder."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from stridec import options
from stridec.codegen import build_folder
from stridec.codegen.boards import DEFAULT_BOARD, find_board
from stridec.codegen.build_folder import Build, Compiled, make_build
from stridec.codegen.c_text import check_name
from stridec.codegen.firmware import check_toolchain
from stridec.codegen.sources import Stepping
from stridec.core.errors import InputError
from stridec.core.front_end import FrontEnd
from stridec.core.graph import Graph
from stridec.core.interface import Interface
from stridec.core.outputs import check_replaceable
from stridec.core.samples import Data, calibration_sample, load_samples
from stridec.core.windows import layouts
from stridec.export.quantizer import quantize
from stridec.export.writer import to_tflite
from stridec.host_bridge.probe import probe_timing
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
    budget: Quantity = None,
    toolchain: str = "zig",
    inputs: Names = None,
    classes: Names = None,
    label: Any = None,
    rate: float | None = None,
) -> Build:
    """Quantize `model`, and write its .tflite, its C and its firmware to the folder `output`.

    `model` is a path, a Run or a torch.nn.Module. `calib` is typical input data. If that is
    recordings, `inputs` names the columns that the model reads; `label` is then not one of them.
    A `budget` is checked by timing a few inferences, and is `validate`'s default for this build.
    """
    target = find_board(board)
    check_name(name)
    check_toolchain(toolchain)
    check_replaceable(Path(output), build_folder.KIND)
    budget_s = options.duration(budget, "--budget")
    source = open_source(model, options.shapes(input_shape), calib)
    interface = _described(source.interface, options.names(inputs), options.names(classes))

    batches, notices = source.calibration, []
    if calib is not None and not source.graph.is_quantized:
        samples = load_samples(
            calib, source.graph, interface, label, options.positive(rate, "--rate")
        )
        batches, interface, notices = samples.batches, samples.interface, samples.notices
    graph = quantize(source.graph, batches and calibration_sample(batches))
    graph.notices += notices
    compiled = Compiled(
        source=source.name,
        graph=graph,
        float_graph=None if source.graph.is_quantized else source.graph,
        tflite=to_tflite(graph),
        interface=interface,
        stepping=_stepping(graph, interface),
        budget_s=budget_s,
    )
    build = make_build(compiled, Path(output), target, name, toolchain)
    return replace(build, timing=asdict(probe_timing(build, budget_s))) if budget_s else build


def _described(
    interface: Interface, inputs: tuple[str, ...], classes: tuple[str, ...]
) -> Interface:
    if inputs:
        own = interface.front_end
        if own and own.steps and own.columns != inputs:
            raise InputError(f"this run reads {', '.join(own.columns)}. Leave --inputs out.")
        interface = replace(interface, front_end=replace(own or FrontEnd(inputs), columns=inputs))
    if classes:
        decoder = interface.decoder
        if decoder.coding != "index" and len(classes) != len(decoder.classes):
            raise InputError(
                f"--classes names {len(classes)} classes, and the model has "
                f"{len(decoder.classes)}. Give one name for each, in the order of its outputs."
            )
        interface = replace(interface, decoder=replace(decoder, classes=classes))
    return interface


def _stepping(graph: Graph, interface: Interface) -> Stepping | None:
    """A model of one sample gets a step function for nothing."""
    if not (front_end := interface.front_end):
        return None
    shapes = layouts(graph.inputs, len(front_end.output.channels), interface.time_axis)
    return Stepping(front_end, interface.decoder) if all(s.length == 1 for s in shapes) else None
