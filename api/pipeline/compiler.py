"""From a model to a BUILD folder: import, calibrate, quantize, generate C and build."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from stridec.codegen import build_folder
from stridec.codegen.boards import find_board
from stridec.codegen.build_folder import Build, Compiled, make_build
from stridec.core.errors import DoesNotFitError, InputError
from stridec.core.files.outputs import check_apart, check_replaceable
from stridec.core.graph import Graph
from stridec.core.graph.tensor import Array
from stridec.core.samples import Batch, Samples, calibration_sample
from stridec.core.samples.loading import is_path, load_samples
from stridec.core.samples.spikes import find_spikes
from stridec.core.signals.interface import Interface
from stridec.export import state
from stridec.export.quantizer import spike_notices
from stridec.host_bridge import report
from stridec.host_bridge.probe import probe
from stridec.pipeline import guarding, interface_options, options, unused_options
from stridec.pipeline.compile_options import CompileOptions
from stridec.pipeline.for_device import for_device
from stridec.pipeline.given_kinds import with_given_kinds, with_kinds_from_scores
from stridec.pipeline.model_source import Source, open_source
from stridec.pipeline.precision import AUTO, Cheapest
from stridec.pipeline.ram_advice import ram_advice


@dataclass(frozen=True)
class Prepared:
    """A model that is ready to become C.

    Attributes:
        source: The model as it was opened.
        compiled: The model as the device will run it.
        samples: The data of --calib, if that was given.
    """

    source: Source
    compiled: Compiled
    samples: Samples | None

    @property
    def calibration(self) -> Sequence[Batch]:
        """The calibration data: that of --calib, or else a RUN's own."""
        return self.samples.batches if self.samples else self.source.calibration or ()


def compile_model(
    model: Any, output: Path, given: CompileOptions, check: Callable[[Build], object] | None = None
) -> Build:
    """Does all the work of `stridec.compile`, which explains the arguments."""
    prepared = prepare(model, output, given)
    unused_options.check_rate_is_used(given.rate, prepared.compiled.interface, prepared.samples)
    return write_build(prepared, output, given, check)


def prepare(model: Any, output: Path, given: CompileOptions) -> Prepared:
    """Imports and quantizes the model. Nothing is written, but `output` is checked first."""
    check_replaceable(output, build_folder.KIND)
    check_apart([output], [*files_of(model), *given.files])
    source = open_source(model, options.shapes(given.input_shape), given.calib)
    if source.run:
        source.run.require_real_time()
    unused_options.check_suit_source(given, source)
    if given.guard:
        guarding.check_has_data(source, given.calib is not None)
    graph = _with_state(source.graph, given)
    interface = _described(source.interface, graph, given)
    samples, batches = None, source.calibration
    if given.calib is not None:
        samples = load_samples(given.calib, graph, interface, given.label, given.rate)
        batches, interface = samples.batches, samples.interface
    notices = list(samples.notices) if samples else []
    calibration = None
    if batches:
        calibration = calibration_sample(batches, in_order=graph.is_stateful)
        check_import(source, graph, calibration)
        interface = with_kinds_from_scores(interface, graph, batches)
    if graph.is_quantized and samples:
        notices.append(
            f"The model is already {graph.precision} and keeps its own scales, so --calib set none."
        )
    elif batches and calibration and not given.keep_spikes and given.precision != "float32":
        spikes = find_spikes(batches)
        channels = interface.front_end.output.channels if interface.front_end else ()
        calibration = spikes.clamped(calibration)
        notices += spike_notices(spikes, graph, channels)

    compiled = for_device(
        source.name,
        graph,
        interface,
        calibration,
        precision=_precision(source, graph, interface, batches, given),
        streams=given.asks_for_stream or bool(source.run and source.run.stream),
        rate_hz=given.rate,
        keep_spikes=True,  # They have been dealt with, where their files and times are known.
    )
    compiled.graph.notices += notices
    interface = interface_options.with_dwell(compiled.interface, given.dwell)
    unused_options.check_suit_interface(given, interface)
    compiled = replace(compiled, interface=interface, budget_s=given.budget_s)
    if given.guard:
        compiled = guarding.with_guard(compiled, source, graph, samples, given.rate)
    return Prepared(source, compiled, samples)


def files_of(model: Any) -> list[Path]:
    """The file or folder that a MODEL was read from, if any."""
    place = getattr(model, "folder", model)
    return [Path(place)] if is_path(place) else []


def check_import(source: Source, graph: Graph, inputs: Sequence[Array]) -> None:
    """Compares the source with its framework on real `inputs` of `graph`, if they fit it too."""
    if [t.shape for t in graph.inputs] == [t.shape for t in source.graph.inputs]:
        source.check_on(inputs)


def _with_state(graph: Graph, given: CompileOptions) -> Graph:
    """Applies --feedback, --carry-state and --reset-state."""
    if pairs := options.pairs(given.feedback, "--feedback OUTPUT:INPUT"):
        graph = state.feed_back(graph, pairs)
    if given.carry_state:
        graph = state.carry_state(graph)
    return state.reset_state(graph) if given.reset_state else graph


def _described(interface: Interface, graph: Graph, given: CompileOptions) -> Interface:
    """The source's interface, with what the options say of its inputs and outputs."""
    columns = options.names(given.inputs)
    has_steps = bool(given.front_end or given.rates)
    interface = replace(interface, time_axis=given.time_axis or interface.time_axis)
    if has_steps and interface.front_end:
        raise InputError("a RUN has its own front end. Leave out --front-end and --rates.")
    if has_steps or (columns and not interface.front_end):
        rate_hz = given.rate or interface_options.recorded_rate(given.calib)
        front_end = interface_options.read_front_end(given.front_end, columns, given.rates, rate_hz)
        interface = replace(interface, front_end=front_end)
    else:
        interface = interface_options.with_columns(interface, columns)
    interface = with_given_kinds(interface, graph, options.names(given.output_kind))
    interface = interface_options.with_classes(interface, options.names(given.classes))
    if given.dwell is not None:
        interface = interface_options.as_classes(interface, "--dwell")
    return interface


def _precision(
    source: Source,
    graph: Graph,
    interface: Interface,
    batches: Sequence[Batch] | None,
    given: CompileOptions,
) -> str | Cheapest | None:
    """The precision to quantize to, None for the default, or what chooses one for auto."""
    run = source.run
    if given.precision != AUTO:
        return given.precision or (run.precision if run else None)
    if not batches or graph.is_quantized:
        return None
    # A regression is judged by its distance from the float model, which training does not score.
    is_scored = given.calib is None and not interface.decoder.is_regression
    held_out = {run.precision: run.held_out_drop} if run and is_scored else {}
    target = replace(find_board(given.board).processor.target, goal=given.optimize)
    return Cheapest(graph, interface, batches, given.drop, held_out, given.keep_spikes, target)


def write_build(
    prepared: Prepared, output: Path, given: CompileOptions, check: Callable[[Build], object] | None
) -> Build:
    """Generates the C, builds it, and writes the BUILD folder whole or not at all."""
    board = find_board(given.board)
    if given.budget_s and not board.can_be_timed:
        lacks = "emulator that keeps time" if board.emulator else "emulator"
        prepared.compiled.graph.notices.append(
            f"{board.name} has no {lacks}, so only `stridec validate` on the board checks the "
            "budget."
        )
    finish = partial(_finish, calibration=prepared.calibration, check=check)
    model = prepared.compiled
    try:
        return make_build(model, output, board, given.name, given.toolchain, given.optimize, finish)
    except DoesNotFitError as error:
        advice = given.optimize != "ram" and ram_advice(model, board, given.name, given.toolchain)
        if not advice:
            raise
        raise DoesNotFitError(f"{error}\n{advice}") from error


def _finish(
    build: Build, calibration: Sequence[Batch], check: Callable[[Build], object] | None
) -> Build:
    """Runs `check`, or else times the build against any budget. Then adds the report."""
    probed = None
    if check:
        check(build)
    elif build.manifest["budget_s"] and build.board.can_be_timed:
        probed = probe(build, calibration)
        build = replace(build.with_notices(probed.warnings), timing=asdict(probed.timing))
    report.of_build(build, probed).write(build.folder / report.FILE)
    return build
