"""Compiles a sweep's candidates, and times them on the board's emulator."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from stridec.codegen.boards import Board
from stridec.codegen.build_folder import make_build
from stridec.core.errors import DoesNotFitError
from stridec.core.graph import Graph
from stridec.core.interface import Interface
from stridec.core.outputs import output_file
from stridec.core.recordings.stretches import Stretch
from stridec.core.samples import Samples, windows_of
from stridec.core.stored import read_versioned, write_json
from stridec.core.tensor import Array
from stridec.host_bridge.connection import SIMULATED_PORT, connect
from stridec.host_bridge.validation import validate
from stridec.lowering import for_device
from stridec.train.parallel import Workers
from stridec.train.run_folder import Run
from stridec.train.search import Candidate

FORMAT_VERSION = 1
_TIMED_SAMPLES = 120

Row = dict[str, Any]


def measure_all(
    candidates: list[Candidate],
    homes: dict[str, Path],
    board: Board,
    toolchain: str,
    workers: Workers,
) -> list[Row]:
    """A row for each candidate at each precision."""
    entries = [
        (
            one,
            Run.open(homes[one.name]),
            precision,
            homes[one.name] / f"{board.name}-{toolchain}-{precision}.json",
        )
        for one in candidates
        for precision in one.plan.precisions
    ]
    waiting = [entry for entry in entries if not entry[-1].is_file()]
    tasks = [
        partial(
            _measure,
            run.graph,
            run.interface,
            run.calibration[0].take(slice(None)),
            _stretch_to_time(one),
            precision,
            board,
            toolchain,
        )
        for one, run, precision, _ in waiting
    ]
    for measured, (*_, path) in zip(
        workers.run(f"Measuring on {board.name}", tasks), waiting, strict=True
    ):
        with output_file(path) as staging:
            write_json(staging, {"format_version": FORMAT_VERSION, **measured})
    return [
        {
            "name": one.name,
            "recipe": run.recipe,
            "precision": precision,
            "validation_accuracy": run.metrics["validation"][precision]["accuracy"],
            **{
                k: v
                for k, v in read_versioned(path, FORMAT_VERSION).items()
                if k != "format_version"
            },
        }
        for one, run, precision, path in entries
    ]


def _stretch_to_time(one: Candidate) -> Stretch:
    batch = max(one.known.batches, key=len)
    assert batch.stretch is not None and batch.rows is not None
    rows = slice(batch.rows[: one.plan.settings.window + _TIMED_SAMPLES][-1] + 1)
    return Stretch(batch.stretch.source, "", batch.stretch.time[rows], batch.stretch.samples[rows])


def _measure(
    graph: Graph,
    interface: Interface,
    calibration: list[Array],
    stretch: Stretch,
    precision: str,
    board: Board,
    toolchain: str,
) -> Row:
    """May run on another computer, so it takes and leaves no files."""
    row: Row = dict.fromkeys(("worst_s", "time_source", "ram_bytes", "flash_bytes", "fault"))
    with tempfile.TemporaryDirectory() as temporary:
        try:
            compiled = for_device(
                "candidate", graph, interface, calibration, precision, streams=True
            )
            build = make_build(compiled, Path(temporary) / "build", board, "model", toolchain)
        except DoesNotFitError:
            return row | {"fault": "too large"}
        samples = Samples(
            [windows_of(stretch, build.graph.inputs, build.interface)], build.interface
        )
        with connect(build, SIMULATED_PORT) as connection:
            result = validate(build, connection, samples)
    if not result.passed:
        return row | {"fault": result.timing.fault}
    sizes = {key: result.memory.get(key) for key in ("ram_bytes", "flash_bytes")}
    return row | sizes | {"worst_s": result.timing.worst_s, "time_source": result.timing.source}
