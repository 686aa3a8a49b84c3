"""Trains the models of the gait benchmarks, and validates them on emulated boards.

Finished runs are kept in .cache/gait, so a benchmark can be continued. A run is made again when
its data, its options, our sources or the tools have changed.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gait_data import CACHE, files_of, tuning_subjects

import stridec
from stridec.codegen.boards import find_board
from stridec.core.files.outputs import output_file
from stridec.host_bridge.report.training_findings import headline
from stridec.pipeline import cache_keys

Result = dict[str, Any]
# Beyond the window: enough of a recording to meet every phase.
VALIDATED_ROWS = 200


@dataclass(frozen=True)
class Training:
    """One call of `stridec.train`. `only` is how the names of the files to read start."""

    recipe: str
    data: str
    options: dict[str, Any] = field(default_factory=dict)
    only: str | tuple[str, ...] = ""

    @property
    def files(self) -> list[Path]:
        return [path for path in files_of(self.data) if path.name.startswith(self.only)]

    @property
    def folder(self) -> Path:
        options = sorted(self.options.items())
        key = cache_keys.key_of(options, cache_keys.of_files(self.files), cache_keys.of_training())
        return CACHE / f"{self.recipe}-{key}"

    def metrics(self) -> Result:
        if not (self.folder / "run/metrics.json").is_file():
            run = stridec.train(self.recipe, self.files, self.folder / "run", **self.options)
            print(self, headline(run.metrics["quantized"]), flush=True)
        return json.loads((self.folder / "run/metrics.json").read_text())

    def validation(self, board: str, precision: str = "int8") -> Result:
        """The streaming build's validation on that board, as --json prints it."""

        def validate() -> Result:
            self.metrics()
            window = stridec.Run.open(self.folder / "run").settings["window"]
            data = _excerpt(self.files, self.folder / "excerpt.csv", window + VALIDATED_ROWS)
            done = stridec.deploy(
                self.folder / "run",
                self.folder / board,
                data=data,
                board=board,
                port="sim",
                stream=True,
                precision=precision,
            )
            if not done.passed:
                raise SystemExit(f"error: {self} failed on {board}.")
            return done.validation.to_json()

        key = cache_keys.key_of(VALIDATED_ROWS, cache_keys.of_timing(find_board(board), "zig"))
        return stored(self.folder / f"{board}-{precision}-{key}.json", validate)


def stored(path: Path, make: Callable[[], Any]) -> Any:
    """What `make` gave when it was first called for this path."""
    if not path.is_file():
        result = make()
        with output_file(path) as staging:
            staging.write_text(json.dumps(result))
    return json.loads(path.read_text())


def _excerpt(files: list[Path], target: Path, rows: int) -> Path:
    import pandas

    largest = max(files, key=lambda path: path.stat().st_size)
    whole = pandas.read_csv(largest)
    # A walk may start from standing.
    start = max(len(whole) - rows, 0) // 2
    whole[start : start + rows].to_csv(target, index=False)
    return target


def without_tuning_subjects(metrics: Result, baseline: str | None = None) -> Result:
    """The headline score of the int8 model or a baseline, over the other subjects."""
    tuning = tuning_subjects(list(metrics["subjects"]))
    scores = [
        found["baselines"][baseline] if baseline else found["quantized"]
        for name, found in metrics["subjects"].items()
        if name not in tuning
    ]
    samples = sum(one["samples"] for one in scores)
    if "phase_rmse_percent" not in scores[0]:
        return {"accuracy": sum(one["samples"] * one["accuracy"] for one in scores) / samples}
    rmse = (sum(one["samples"] * one["phase_rmse_percent"] ** 2 for one in scores) / samples) ** 0.5
    return {"accuracy": 1 - rmse / 100, "phase_rmse_percent": rmse}
