"""Compiles a sweep's candidates, and times them on the board's emulator."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from stridec.codegen.boards import Board
from stridec.codegen.build_folder import make_build
from stridec.core.errors import DoesNotFitError
from stridec.core.files.folder_marker import Marker
from stridec.core.files.outputs import output_file
from stridec.core.files.stored import read_versioned, write_json
from stridec.core.graph import Graph
from stridec.core.samples import Batch, calibration_sample
from stridec.core.signals.interface import Interface
from stridec.host_bridge.probe import probe
from stridec.pipeline import cache_keys
from stridec.pipeline.for_device import for_device
from stridec.train.parallel import Workers
from stridec.train.run_folder import Run
from stridec.train.search import Candidate

FORMAT_VERSION = 1
TOO_LARGE = "too large"
_MEASURED = ("worst_s", "margin", "time_source", "ram_bytes", "flash_bytes", "fault")

Row = dict[str, Any]


@dataclass(frozen=True)
class _Entry:
    """A candidate at one precision. `stored` keeps its measurement, under a key in its name."""

    name: str
    run: Run
    precision: str
    stored: Path

    def row(self) -> Row:
        measured = read_versioned(self.stored, FORMAT_VERSION)
        scores = self.run.metrics["validation"][self.precision]
        return {
            "name": self.name,
            "recipe": self.run.recipe,
            "precision": self.precision,
            "validation_accuracy": scores["accuracy"],
            **{f"validation_{key}": scores[key] for key in ("r2", "rmse") if key in scores},
            **{key: measured[key] for key in _MEASURED},
        }


def measure_all(
    candidates: list[Candidate],
    homes: dict[str, Path],
    board: Board,
    toolchain: str,
    workers: Workers,
) -> list[Row]:
    """Returns a row for each candidate at each precision. Earlier measurements are reused."""
    setting = cache_keys.of_timing(board, toolchain)
    entries = []
    for one in candidates:
        home = homes[one.name]
        model = cache_keys.of_files(home / name for name in sorted(Marker.read(home).digests))
        run, key = Run.open(home), cache_keys.key_of(setting, model)
        for precision in one.plan.precisions:
            stored = home / f"{board.name}-{toolchain}-{precision}-{key}.json"
            entries.append(_Entry(one.name, run, precision, stored))
    # No key holds this computer's own speed, so a native board is always timed again.
    waiting = [entry for entry in entries if board.is_native or not entry.stored.is_file()]
    tasks = [
        partial(
            _measure,
            entry.run.graph,
            entry.run.interface,
            entry.run.calibration,
            entry.precision,
            board,
            toolchain,
        )
        for entry in waiting
    ]
    measurements = workers.run(f"Measuring on {board.name}", tasks)
    for measured, entry in zip(measurements, waiting, strict=True):
        with output_file(entry.stored) as staging:
            write_json(staging, {"format_version": FORMAT_VERSION, **measured})
    return [entry.row() for entry in entries]


def _measure(
    graph: Graph,
    interface: Interface,
    calibration: list[Batch],
    precision: str,
    board: Board,
    toolchain: str,
) -> Row:
    """Builds a model and times it, as `compile --budget` would.

    This may run on another computer, so it takes and leaves no files.
    """
    row: Row = dict.fromkeys(_MEASURED)
    sample = calibration_sample(calibration, in_order=graph.is_stateful)
    with tempfile.TemporaryDirectory() as temporary:
        try:
            compiled = for_device("candidate", graph, interface, sample, precision, streams=True)
            build = make_build(compiled, Path(temporary) / "build", board, "model", toolchain)
        except DoesNotFitError:
            return row | {"fault": TOO_LARGE}
        result = probe(build, calibration)
    timing = result.timing
    if timing.fault:
        return row | {"fault": timing.fault}
    row |= {key: result.memory.get(key) for key in ("ram_bytes", "flash_bytes")}
    return row | {"worst_s": timing.worst_s, "margin": timing.margin, "time_source": timing.source}
