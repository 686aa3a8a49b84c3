"""Trains and scores a recipe on people whom it has not seen, then trains it on everyone."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold

from stridec.core import executor, progress
from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.outputs import output_folder
from stridec.core.phase_metrics import Pair, score_phases
from stridec.core.samples import calibration_sample
from stridec.export.quantizer import quantize
from stridec.export.writer import to_tflite
from stridec.train import run_folder
from stridec.train.dataset import Corpus, Dataset, make_dataset
from stridec.train.fitting import fit
from stridec.train.recipes import Recipe
from stridec.train.run_folder import Run
from stridec.train.settings import Settings

_CALIBRATION_VALUES = 500_000


def train_run(
    recipe: Recipe, settings: Settings, corpus: Corpus, folds: int, seed: int, target: Path
) -> Run:
    data = make_dataset(corpus, recipe, settings)
    subjects = np.repeat(data.subjects, [len(batch) for batch in data.batches])
    if not 2 <= folds <= len(set(subjects)):
        raise InputError(f"--folds is {folds}, and the data has {len(set(subjects))} subjects.")
    pairs: dict[str, list[Pair]] = {"float": [], "quantized": []}
    with progress.task("Training", folds + 1) as advance:
        for _, held in GroupKFold(folds).split(subjects, groups=subjects):
            unseen = set(subjects[held])
            sides = [
                [
                    b
                    for b, s in zip(data.batches, data.subjects, strict=True)
                    if (s in unseen) == is_test
                ]
                for is_test in (False, True)
            ]
            graph = fit(recipe, settings, data.part(sides[0]), seed)
            quantized = quantize(graph, calibration_sample(sides[0], _CALIBRATION_VALUES))
            for kind, model in (("float", graph), ("quantized", quantized)):
                pairs[kind] += _predictions(model, data.part(sides[1]))
            advance(1)
        graph = fit(recipe, settings, data, seed)
    calibration = calibration_sample(data.batches, _CALIBRATION_VALUES)
    classes = data.interface.decoder.classes
    metrics: dict[str, Any] = {"split": "subject", "simulated": corpus.is_simulated}
    metrics |= {kind: score_phases(found, classes, data.rate_hz) for kind, found in pairs.items()}
    with output_folder(target, run_folder.KIND) as folder:
        run = Run(folder, recipe.name, asdict(settings), data.interface)
        run_folder.write_run(
            run, graph, calibration, to_tflite(quantize(graph, calibration)), metrics
        )
    return Run.open(target)


def _predictions(graph: Graph, data: Dataset) -> list[Pair]:
    decide = data.interface.decoder.decide
    return [
        (
            batch.labels,
            decide(executor.predict(graph, batch.inputs)[0].reshape(len(batch), -1)).classes,
        )
        for batch in data.batches
        if batch.labels is not None
    ]
