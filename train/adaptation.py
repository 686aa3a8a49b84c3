"""Adapts a RUN to one wearer, and keeps the new model only if unseen strides favour it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stridec.core.metrics.phase_metrics import score
from stridec.core.signals.decoder import is_labelled
from stridec.train.cross_validation import Plan, Trained, calibration_of, tested
from stridec.train.dataset import Dataset
from stridec.train.recipes import find_recipe
from stridec.train.run_folder import Run
from stridec.train.settings import Settings
from stridec.train.wearer import keep_back

Scores = dict[str, Any]
SPLIT = "wearer"
# A few strides measure an error roughly, so a smaller gain may be chance.
_LEAST_GAIN = 0.05
# Of the samples: how many more may be taken for standing, or for walking, by mistake.
_MOST_NEW_MISTAKES = 0.02
# The share of a constant answer's error that a model must remove, and that error for a phase.
_LEAST_SKILL, _GUESSED_PHASE_PERCENT = 0.25, 28.9


@dataclass(frozen=True)
class Adapted:
    """The model to hand over, with its answers on the strides kept back, and how it was chosen."""

    model: Trained
    outcome: dict[str, Any]
    notices: list[str]


def plan_of(run: Run, seed: int) -> Plan:
    """The recipe and the settings that a RUN was trained with."""
    recipe = find_recipe(run.recipe)
    if run.interface.decoder.is_regression:
        recipe = recipe.as_regression()
    settings = Settings().changed(run.settings)
    return Plan(recipe, settings, split=SPLIT, seed=seed, precisions=(run.precision,))


def adapt_to(data: Dataset, run: Run, plan: Plan) -> Adapted:
    """Fine-tunes the RUN's model on most of `data`, and tests it and the old one on the rest."""
    from stridec.train.fine_tuning import fine_tune

    fold = keep_back(data, plan.recipe.are_modes)
    known = run.calibration[0].take(slice(None))
    old = tested(plan, Trained(run.graph, plan.settings, known, weights=run.weights), *fold)
    fitted = fine_tune(run, plan.recipe, plan.settings, fold.train, plan.seed)
    calibration = [np.concatenate([*known, *calibration_of(fitted.graph, fold.train)])]
    tuned = Trained(
        fitted.graph, plan.settings, calibration, batches=fitted.batches, weights=fitted.weights
    )
    new = tested(plan, tuned, *fold)

    decoder = data.interface.decoder
    before, after = (score(decoder, one.answers["quantized"], data.rate_hz) for one in (old, new))
    objection = objection_to(before, after)
    chosen, notices = old if objection else new, []
    answers = {method: chosen.answers[method] for method in ("float", "quantized", run.precision)}
    if objection:
        answers["fine-tuned"] = new.answers["quantized"]
        notices.append(f"Not adapted: {objection}. The new RUN holds the model of {run.folder}.")
    else:
        answers["before"] = old.answers["quantized"]
    if not (objection or run.weights):
        notices.append(
            f"An earlier release made {run.folder}, and kept no weights to train further. A new "
            "network was first taught its answers. Train it again for a closer start."
        )
    outcome = {
        "from": str(run.folder),
        "adapted": not objection,
        "trained_samples": int(is_labelled(fold.train.labels).sum()),
        "kept_back_samples": int(is_labelled(fold.test.labels).sum()),
        "error_before": errors_of(before),
        "error_fine_tuned": errors_of(after),
        "error_after": errors_of(before if objection else after),
    }
    return Adapted(replace(chosen, answers=answers, at_splices={}), outcome, notices)


def errors_of(scores: Scores) -> dict[str, float]:
    """What adapting is to lower, by name."""
    if "rmse" in scores:
        return {name: error for name, error in scores["rmse"].items() if error is not None}
    if scores["accuracy"] is None:
        return {}
    if "phase_rmse_percent" in scores:
        return {"phase_rmse_percent": scores["phase_rmse_percent"]}
    return {"wrong_percent": 100 * (1 - scores["accuracy"])}


def objection_to(before: Scores, after: Scores) -> str | None:
    """Why a model that scores `after` is not clearly better than one that scores `before`."""
    old, new = errors_of(before), errors_of(after)
    if worse := [name for name in old if new[name] > old[name]]:
        which = f" of {', '.join(worse)}" if "rmse" in before else ""
        return f"fine-tuning raised the error{which} on the part that was kept back"
    if not any(new[name] < (1 - _LEAST_GAIN) * old[name] for name in old):
        return f"fine-tuning lowered the error by under {_LEAST_GAIN:.0%}, which may be chance"
    if _is_a_guess(after):
        return "the fine-tuned model is hardly better than a guess, so the labels may be wrong"
    if "standing" in before and _mistakes(after) > _mistakes(before) + _MOST_NEW_MISTAKES:
        return "the fine-tuned model tells standing from walking less well"
    return None


def _is_a_guess(scores: Scores) -> bool:
    """On labels that the inputs do not explain, a constant answer beats a sound model."""
    if "r2" in scores:
        return any(r2 is not None and r2 < _LEAST_SKILL for r2 in scores["r2"].values())
    if "phase_rmse_percent" in scores:
        return scores["phase_rmse_percent"] > (1 - _LEAST_SKILL) * _GUESSED_PHASE_PERCENT
    commonest = max(map(sum, scores["confusion"])) / scores["samples"]
    return 1 - scores["accuracy"] > (1 - _LEAST_SKILL) * (1 - commonest)


def _mistakes(scores: Scores) -> float:
    standing = scores["standing"]
    missed = 0 if standing["found"] is None else 1 - standing["found"]
    return missed + (standing["while_walking"] or 0)
