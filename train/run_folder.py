"""The RUN folder: a trained model with all that `compile` needs, and its scores."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stridec.core.errors import InputError
from stridec.core.files.stored import read_versioned, write_json
from stridec.core.graph import Graph
from stridec.core.graph.graph_file import load_graph, save_graph
from stridec.core.graph.tensor import Array
from stridec.core.guard import Guard
from stridec.core.samples import Batch
from stridec.core.samples.arrays import load_arrays
from stridec.core.signals.interface import Interface
from stridec.train.shipped import loss_of

FORMAT_VERSION = 1
KIND = "run"
_INDEX, _METRICS = "run.json", "metrics.json"
_GRAPH, _CALIBRATION, _TFLITE = "model.npz", "calibration.npz", "model.tflite"
_WEIGHTS, _GUARD = "weights.npz", "guard.json"


def is_run(path: Path) -> bool:
    return (path / _INDEX).is_file()


@dataclass(frozen=True)
class Run:
    """A trained model: the RUN folder that `stridec.train` writes. `Run.open` reads one.

    Attributes:
        folder: Where it is. It holds the model, metrics.json and report.html.
        recipe: The name of the recipe that was trained.
        settings: The settings that it was trained with.
        interface: The columns that it reads, its front end, and its classes.
        precision: What `compile` uses unless told otherwise: int8, or a sweep's choice.
        stream: Whether `compile` makes a stream of it unasked, as for a sweep and some presets.
        passed: False if the model should not be used. `metrics["failures"]` says why.
        metrics: The content of metrics.json, with held-out scores under "float" and "quantized".
        held_out_drop: The accuracy that quantizing cost, as a fraction.
        graph: The model, in float.
        calibration: The sample of its inputs that sets the ranges when it is quantized.
        weights: Its PyTorch parameters, which `adapt` starts from. Earlier releases kept none.
        guard: The sensor guard for `compile --guard`. It is None if the data was unfit for one.
    """

    folder: Path
    recipe: str
    settings: dict[str, Any]
    interface: Interface
    precision: str = "int8"
    stream: bool = False

    @classmethod
    def open(cls, folder: Path) -> "Run":
        """Reads a folder that `train` or `sweep` wrote. Raises InputError if it is damaged."""
        index = read_versioned(folder / _INDEX, FORMAT_VERSION)
        try:
            return cls(
                folder,
                index["recipe"],
                index["settings"],
                Interface.from_json(index),
                index["precision"],
                index["stream"],
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{folder / _INDEX} is damaged. Train the model again.") from error

    @cached_property
    def graph(self) -> Graph:
        """The trained model, in float."""
        graph = load_graph(self.folder / _GRAPH)
        if graph.is_stateful and "float" in self.metrics and "shipped" not in self.metrics:
            graph.notices.append(
                "An earlier release made this RUN, and kept only the start of each recording to "
                "calibrate on. Compile it with --calib DATA, or train it again."
            )
        return graph

    @cached_property
    def calibration(self) -> list[Batch]:
        return [Batch(list(load_arrays(self.folder / _CALIBRATION).values()))]

    @cached_property
    def weights(self) -> dict[str, Array]:
        path = self.folder / _WEIGHTS
        return load_arrays(path) if path.is_file() else {}

    @cached_property
    def guard(self) -> Guard | None:
        path = self.folder / _GUARD
        return Guard.from_json(read_versioned(path, FORMAT_VERSION)) if path.is_file() else None

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return read_versioned(self.folder / _METRICS, FORMAT_VERSION)

    @property
    def held_out_drop(self) -> float:
        """The accuracy that its precision cost: the folds' models, or the shipped one if more."""
        in_folds = self.metrics["float"]["accuracy"] - self.metrics["quantized"]["accuracy"]
        if "shipped" not in self.metrics:
            return in_folds
        return max(in_folds, loss_of(self.metrics["shipped"]))

    @property
    def passed(self) -> bool:
        """False if the model that it ships is ruined. The first release did not check that."""
        return self.metrics.get("passed", True)

    def require_real_time(self) -> None:
        """Raises InputError if it was trained after steps that read later samples."""
        if offline := self.metrics.get("offline"):
            raise InputError(
                f"{self.folder} was trained with {' and '.join(offline)}, which no device can run. "
                "Train it again without the settings denoise and stride_samples."
            )

    def to_json(self) -> dict[str, Any]:
        return {"folder": str(self.folder), **self.metrics}


def write_run(
    run: Run,
    graph: Graph,
    calibration: list[Array],
    tflite: bytes | None,
    metrics: dict[str, Any],
    weights: dict[str, Array] | None = None,
) -> None:
    version = {"format_version": FORMAT_VERSION, "recipe": run.recipe}
    write_json(
        run.folder / _INDEX,
        {
            **version,
            "settings": run.settings,
            "precision": run.precision,
            "stream": run.stream,
            **run.interface.to_json(),
        },
    )
    write_json(run.folder / _METRICS, version | metrics)
    save_graph(graph, run.folder / _GRAPH)
    np.savez_compressed(run.folder / _CALIBRATION, *calibration)
    if weights:
        np.savez_compressed(run.folder / _WEIGHTS, allow_pickle=False, **weights)
    if tflite:
        (run.folder / _TFLITE).write_bytes(tflite)


def write_guard(run: Run, guard: Guard) -> None:
    write_json(run.folder / _GUARD, guard.to_json())
