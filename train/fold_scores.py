"""Sums up the folds' answers as the scores of metrics.json."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stridec.core.metrics.mode_changes import score_changes
from stridec.core.metrics.phase_metrics import score
from stridec.train.cross_validation import Plan, Trained
from stridec.train.dataset import Dataset, subject_in
from stridec.train.settings import Settings

Scores = dict[str, Any]
# One fold's model, and the number of one stretch that it answered.
_Answered = tuple[Trained, int]
_OURS = ("float", "quantized")
_HEADLINES = ("accuracy", "phase_rmse_percent", "r2", "rmse")


def summarise(plan: Plan, data: Dataset, results: list[Trained]) -> Scores:
    """The scores pooled over the folds, by fold, by subject, and at each size of a search."""
    baselines = [name for name in results[0].answers if name not in (*_OURS, *plan.precisions)]
    by_subject: dict[str, list[_Answered]] = defaultdict(list)
    for result in results:
        for number, batch in enumerate(result.tested):
            by_subject[subject_in(batch)].append((result, number))
    subjects = {
        name: _scores(data, (*_OURS, *baselines), answered)
        for name, answered in sorted(by_subject.items())
    }
    decoder = data.interface.decoder
    summary: Scores = {
        "split": plan.split,
        "subjects_found": data.people,
        "precision": plan.precisions[0],
        "labels": data.origin,
        "offline": plan.settings.offline_steps,
        "classes": decoder.classes,
        "class_names": decoder.shown_classes,
        "horizon_samples": data.interface.horizon,
        **_pooled(data, _OURS, results),
        "baselines": _pooled(data, baselines, results),
        "worst_subject": {method: _worst(subjects, method) for method in (*_OURS, *baselines)},
        "folds": [_of_fold(plan.settings, data, result) for result in results],
        "subjects": {
            name: {method: found[method] for method in _OURS}
            | {"baselines": {method: found[method] for method in baselines}}
            for name, found in subjects.items()
        },
    }
    if decoder.is_regression:
        summary["targets"] = decoder.targets
    if plan.recipe.are_modes and data.rate_hz and results[0].at_splices:
        for method in (*_OURS, *baselines):
            scores = summary[method] if method in _OURS else summary["baselines"][method]
            scores["change_delay"] = _change_delay(method, results, data.rate_hz)
    if plan.settings.search and results[0].sizes:
        summary["search"] = _of_search(plan.settings, data, results)
    return summary


def _scores(data: Dataset, methods: Iterable[str], answered: Sequence[_Answered]) -> Scores:
    decoder = data.interface.decoder
    return {
        method: score(decoder, [one.answers[method][n] for one, n in answered], data.rate_hz)
        for method in methods
    }


def _pooled(data: Dataset, methods: Iterable[str], results: Sequence[Trained]) -> Scores:
    decoder = data.interface.decoder
    return {
        method: score(
            decoder, [pair for one in results for pair in one.answers[method]], data.rate_hz
        )
        for method in methods
    }


def _worst(subjects: dict[str, Scores], method: str) -> Scores:
    scored = [name for name in subjects if subjects[name][method]["accuracy"] is not None]
    name = min(scored, key=lambda name: subjects[name][method]["accuracy"], default=min(subjects))
    scores = subjects[name][method]
    return {"subject": name, **{key: scores[key] for key in _HEADLINES if key in scores}}


def _change_delay(method: str, results: Sequence[Trained], rate_hz: float) -> Scores:
    joined = [pair for one in results for pair in one.at_splices.get(method, ())]
    recorded = [pair for one in results for pair in one.answers[method]]
    return {"spliced": bool(joined), **score_changes(joined or recorded, rate_hz)}


def _of_fold(settings: Settings, data: Dataset, result: Trained) -> Scores:
    entry: Scores = {
        "subjects": sorted(set(map(subject_in, result.tested))),
        "training_batches": result.batches,
    }
    if settings.search:
        entry["chosen"] = getattr(result.settings, settings.search_over)
    return entry | _pooled(data, _OURS, [result])


def _of_search(settings: Settings, data: Dataset, results: Sequence[Trained]) -> Scores:
    sizes = []
    for number, size in enumerate(settings.search):
        tried = [result.sizes[number] for result in results]
        chosen = [
            one.settings == result.settings for one, result in zip(tried, results, strict=True)
        ]
        sizes.append(
            {
                "size": size,
                "folds_that_chose_it": sum(chosen),
                "validation_loss": float(np.mean([one.validation_loss for one in tried])),
                **_pooled(data, ("training", *_OURS), tried),
            }
        )
    return {"over": settings.search_over, "sizes": sizes}
