"""Trains the recipes for moments, modes and a phase with standing, and adapts one to each wearer.

It writes the tables of docs/exoskeleton.md. Finished runs are kept, as those of gait.py are.
"""

import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas
from doc_tables import Rows, Table, require_shared
from gait_data import SHANK, files_of
from gait_runs import Result, Training, stored

import stridec
from stridec.core.metrics.phase_metrics import score
from stridec.core.quantities import format_share
from stridec.host_bridge.report.task_findings import change_measures, standing_measures
from stridec.host_bridge.report.training_findings import headline
from stridec.train.corpus import read_all
from stridec.train.predicting import predictions, quantized
from stridec.train.wearer import read_wearer

PAGE = "docs/exoskeleton.md"
FOLDS, ADAPTED_ROWS = 3, 2000
COMPARED = {"folds": FOLDS, "baselines": True}
FOOT_RATE = "r_foot_gyro_y_radps"
FOOT = [name.replace("shank", "foot") for name in SHANK["inputs"]]

SMALL = Training(
    "moment-tcn", "stroke", {"inputs": SHANK["inputs"], "target": FOOT_RATE} | COMPARED
)
PUBLISHED = replace(SMALL, options=SMALL.options | {"preset": "paper", "baselines": False})
MODES = Training("mode-tcn", "pocket", COMPARED)
PHASE = Training("phase-tcn", "stroke", SHANK | COMPARED)
STANDING = Training("phase-tcn", "foot", {"inputs": FOOT, "label": "r_stance"} | COMPARED)

TABLES = {
    mark: Table(PAGE, mark, headings)
    for mark, headings in {
        "regression": ("Model", "R2", "RMS error (rad/s)", "R2 of the worst subject"),
        "modes": (
            "Model",
            "Accuracy",
            "Worst subject",
            "Median delay",
            "95th percentile",
            "Changes missed",
        ),
        "phase after a stroke": ("Model", "RMS error", "Worst subject"),
        "standing": (
            "Model",
            "RMS error",
            "Walking taken for standing",
            "Standing found",
            "Starts picked up in a step",
        ),
        "adapting": ("Wearer", "Error before", "Error after", "Seconds to adapt"),
        "step costs": (
            "Model",
            "Precision",
            "Worst step on `teensy41`, estimated (ms)",
            "RAM (bytes)",
            "Flash (bytes)",
        ),
    }.items()
}


def methods(training: Training, baselines: tuple[str, ...]) -> list[tuple[str, Result, Result]]:
    """The name, the scores and the worst subject's of the int8 model, and of those baselines."""
    metrics, preset = training.metrics(), training.options.get("preset")
    worst = metrics["worst_subject"]
    name = f"`{training.recipe}`" + (f", {preset} preset" if preset else "")
    return [
        (name, metrics["quantized"], worst["quantized"]),
        *((f"&emsp;Baseline: `{b}`", metrics["baselines"][b], worst[b]) for b in baselines),
    ]


def regression_rows() -> Rows:
    return [
        [name, headline(scores), f"{scores['rmse'][FOOT_RATE]:.3f}", headline(worst)]
        for name, scores, worst in methods(SMALL, ("boosted-trees",)) + methods(PUBLISHED, ())
    ]


def mode_rows() -> Rows:
    return [
        [name, headline(own), headline(worst), *(f(own) for f in change_measures(own).values())]
        for name, own, worst in methods(MODES, ("boosted-trees", "knn"))
    ]


def phase_rows() -> Rows:
    found = methods(PHASE, ("boosted-trees", "stride-timer"))
    return [[name, headline(scores), headline(worst)] for name, scores, worst in found]


def standing_rows() -> Rows:
    return [
        [name, headline(scores), *(show(scores) for show in standing_measures(scores).values())]
        for name, scores, _ in methods(STANDING, ("boosted-trees",))
    ]


def phase_error(run: stridec.Run, recording: Path) -> float:
    """The RMS error of a RUN's int8 model on a recording, as a share of a stride."""
    data = read_wearer(run, read_all([recording], None), run.settings["window"], are_modes=False)
    graph = quantized(run.graph, run.calibration[0].take(slice(None)), "int8", data)
    return 1 - score(data.interface.decoder, predictions(graph, data))["accuracy"]


def adapted(others: stridec.Run, recording: Path) -> list[float]:
    """The errors on the rest of a walk, before and after adapting on its first labelled 20 s."""
    walk = pandas.read_csv(recording)
    start = walk[SHANK["label"]].first_valid_index()
    with tempfile.TemporaryDirectory() as name:
        first, rest = Path(name) / "first.csv", Path(name) / "rest.csv"
        walk[start : start + ADAPTED_ROWS].to_csv(first, index=False)
        walk[start + ADAPTED_ROWS :].to_csv(rest, index=False)
        started = time.monotonic()
        own = stridec.adapt(others, first, Path(name) / "run")
        seconds = time.monotonic() - started
        return [phase_error(others, rest), phase_error(own, rest), seconds]


def adapting_rows() -> Rows:
    files, found = files_of("stroke"), {}
    for fold in range(FOLDS):
        wearers = files[fold::FOLDS]
        others = tuple(path.name for path in files if path not in wearers)
        training = Training("phase-tcn", "stroke", SHANK | {"folds": 2}, only=others)
        training.metrics()
        run = stridec.Run.open(training.folder / "run")
        for path in wearers:
            name = path.name.partition("_")[0]
            found[name] = stored(training.folder / f"{name}.json", partial(adapted, run, path))
    rows = [*sorted(found.items()), ("Mean", np.mean(list(found.values()), 0).tolist())]
    return [
        [name, format_share(old), format_share(new), f"{s:.0f}"] for name, (old, new, s) in rows
    ]


def cost_rows() -> Rows:
    rows = []
    for training, precisions in (
        (SMALL, ["int8"]),
        (PUBLISHED, ["int8", "int16"]),
        (MODES, ["int8"]),
        (PHASE, ["int8"]),
    ):
        ((name, _, _),) = methods(training, ())
        for precision in precisions:
            device = training.validation("teensy41", precision)
            memory = device["memory"]
            rows.append(
                [
                    name,
                    precision,
                    f"{1000 * device['timing']['worst_s']:.3f}",
                    f"{memory['model_ram_bytes'] + memory['model_stack_bytes']:,}",
                    f"{memory['flash_bytes']:,}",
                ]
            )
    return rows


def main() -> None:
    require_shared()
    makers = regression_rows, mode_rows, phase_rows, standing_rows, adapting_rows, cost_rows
    for table, make_rows in zip(TABLES.values(), makers, strict=True):
        table.publish(make_rows())


if __name__ == "__main__":
    main()
