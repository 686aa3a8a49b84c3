"""Reads a run's scores for what would make a good figure untrue of the model that is shipped."""

from typing import Any

import numpy as np

from stridec.train.shipped import limits_for, loss_of

Metrics = dict[str, Any]
# In units of the loss that ruins a model. One fit is a little better or worse than the next.
_POOR_FIT, _FAILED_FIT, _POOR_SUBJECT = 1, 3, 4
_LEAST_GAIN = 0.01
# The RMS error of a phase that is guessed at random is 0.29 strides.
_GUESSED_PHASE_ERROR = 0.25
_RARELY_FOUND = 0.1
_LEAST_R2 = 0.1
_MOST_MISTAKEN = 0.05


def failures(metrics: Metrics, coding: str) -> list[str]:
    """Why the shipped model must not be used. Empty if it may."""
    found = []
    if not metrics["shipped"]["passed"]:
        found.append(
            f"{metrics['precision']} ruins the model that is shipped: {_loss(metrics, coding)}. "
            "Look for wild values in the data with `stridec inspect`, or compile this run with "
            "--precision float32."
        )
    if _shortfall(metrics) > _FAILED_FIT * limits_for(coding).ruined:
        found.append(_poor_fit(metrics))
    return found


def cautions(metrics: Metrics, coding: str) -> list[str]:
    """Notices of what the headline figure does not show."""
    limits, shipped, found = limits_for(coding), metrics["shipped"], []
    if shipped["passed"] and loss_of(shipped) > limits.notable:
        found.append(
            f"In {metrics['precision']}, the model that is shipped loses accuracy: "
            f"{_loss(metrics, coding)}. Compile it with --precision auto."
        )
    if _POOR_FIT < _shortfall(metrics) / limits.ruined <= _FAILED_FIT:
        found.append(_poor_fit(metrics))
    scores = metrics["quantized"]
    by_subject = {name: own["quantized"]["accuracy"] for name, own in metrics["subjects"].items()}
    gaps = {name: scores["accuracy"] - own for name, own in by_subject.items() if own is not None}
    worst = max(gaps, key=gaps.__getitem__, default="")
    if worst and gaps[worst] > _POOR_SUBJECT * limits.ruined:
        found.append(
            f"Subject {worst} scores {100 * gaps[worst]:.1f} points worse than all together."
        )
    if coding == "phase":
        return found + _of_a_phase(scores)
    if coding == "none":
        return found + _of_targets(scores)
    return found + _of_classes(scores, metrics.get("class_names") or metrics["classes"])


def _of_a_phase(scores: Metrics) -> list[str]:
    found = []
    if 1 - (scores["accuracy"] or 0) > _GUESSED_PHASE_ERROR:
        found.append("The model is hardly better than a guess. Check its inputs and its label.")
    return found + (_of_standing(scores["standing"]) if "standing" in scores else [])


def _of_standing(standing: Metrics) -> list[str]:
    found = []
    if not standing["samples"]:
        found.append(
            "The labels show no standing, so the model learnt it from simulated stops alone, and "
            "no score covers it. Validate on a recording in which the wearer stands."
        )
    elif standing["found"] < 1 - _MOST_MISTAKEN:
        found.append(
            f"The model gives a stride in {1 - standing['found']:.0%} of the standing. Check that "
            "the label does not stay put while the wearer walks."
        )
    if (standing["while_walking"] or 0) > _MOST_MISTAKEN:
        found.append(
            f"The model gives no stride in {standing['while_walking']:.0%} of the walking, where "
            "it cannot tell the phase. See whose that is, and adapt the model to them."
        )
    return found


def _of_targets(scores: Metrics) -> list[str]:
    return [
        f"The model is hardly better than always answering the mean of {name}: its R2 is "
        f"{r2:.2f}. Check its inputs, and that all subjects have the same units and signs."
        for name, r2 in scores["r2"].items()
        if r2 is not None and r2 < _LEAST_R2
    ]


def _of_classes(scores: Metrics, names: list[str]) -> list[str]:
    counts = np.sum(scores["confusion"], 1)
    commonest, share = names[counts.argmax()], counts.max() / scores["samples"]
    found = []
    if scores.get("change_delay", {}).get("spliced"):
        found.append(
            "The recordings hold few or no changes of mode, so the delay is measured where two of "
            "one subject's recordings were spliced. A real change is more gradual."
        )
    if scores["accuracy"] < share + _LEAST_GAIN:
        found.append(
            f'Always answering "{commonest}" would score {100 * share:.1f}%, so the accuracy shows '
            "no skill. Check the model's inputs and its label."
        )
    rates = list(zip(names, scores["recall"].values(), strict=True))
    if missed := [name for name, rate in rates if rate is not None and rate < _RARELY_FOUND]:
        found.append(
            f"The model finds under {_RARELY_FOUND:.0%} of the samples of: {', '.join(missed)}."
        )
    if untested := [name for name, rate in rates if rate is None]:
        found.append(f"No held-out sample is of {', '.join(untested)}, so no score covers that.")
    return found


def _shortfall(metrics: Metrics) -> float:
    """How far the last fit is below the folds'. A sweep ships the very model that it scored."""
    in_folds, shipped = metrics["float"]["accuracy"], metrics["shipped"]["float_accuracy"]
    if not metrics["shipped"]["refitted"] or None in (in_folds, shipped):
        return 0.0
    return in_folds - shipped


def _poor_fit(metrics: Metrics) -> str:
    return (
        f"The model that is shipped was fitted worse than those that were scored: in float it is "
        f"{100 * _shortfall(metrics):.1f} points below them, on its own training data. Train with "
        "another --seed, or with --set restarts=3."
    )


def _loss(metrics: Metrics, coding: str) -> str:
    shipped = metrics["shipped"]
    before, after = shipped["float_accuracy"], shipped["quantized_accuracy"]
    how = "streamed, on the training data" if shipped["streamed"] else "on the training data"
    if coding == "none":
        return f"{how}, the R2 of a target falls by {shipped['drop']:.3f}"
    if coding == "phase":
        return f"{how}, its RMS error rises from {1 - before:.2%} of a stride to {1 - after:.2%}"
    return (
        f"{how}, it scores {after:.2%} where float scores {before:.2%}, and its mean rate of a "
        f"phase falls by {100 * shipped['mean_phase_rate_drop']:.1f} points"
    )
