"""A regression's scores, and those of standing and of changes of mode, in words."""

from collections.abc import Callable
from functools import partial
from typing import Any

from stridec.core.quantities import format_share

Scores = dict[str, Any]
Measures = dict[str, Callable[[Scores], str]]
Rows = list[tuple[str, ...]]

TARGETS_HEADER = ("Subject", "Target", "Samples", "RMS error", "R2")
# More targets than this are not shown one by one.
MOST_TARGETS = 16


def format_r2(r2: float | None) -> str:
    return "-" if r2 is None else f"{r2:.3f}"


def _r2(name: str, scores: Scores) -> str:
    return format_r2(scores["r2"][name])


def _rmse(name: str, scores: Scores) -> str:
    return "-" if scores["rmse"][name] is None else f"{scores['rmse'][name]:.4g}"


def describe_target(scores: Scores, name: str) -> str:
    return f"R2 {_r2(name, scores)}, RMS {_rmse(name, scores)}"


def target_measures(scores: Scores) -> Measures:
    """The rows of a regression's table, with the lowest R2 first."""
    names = list(scores["r2"])
    measures: Measures = {"Lowest R2": lambda own: format_r2(own["accuracy"])} if names[1:] else {}
    for name in names[:MOST_TARGETS]:
        measures[f"R2 of {name}"] = partial(_r2, name)
        measures[f"RMS error of {name}"] = partial(_rmse, name)
    return measures


def target_rows(everyone: Scores | None, subjects: dict[str, Scores]) -> Rows:
    """A row for each target: of all together, and of each subject if there are several."""
    groups = [("all", everyone)] if everyone else []
    if len(subjects) > 1:
        groups += subjects.items()
    return [
        (who, name, f"{scores['samples']:,}", _rmse(name, scores), _r2(name, scores))
        for who, scores in groups
        for name in list(scores["r2"])[:MOST_TARGETS]
    ]


def standing_measures(scores: Scores) -> Measures:
    """The rows for a phase model that knows standing, as far as the data fills them."""
    if "standing" not in scores:
        return {}
    measures: Measures = {
        "Walking taken for standing": lambda own: format_share(own["standing"]["while_walking"])
    }
    if scores["standing"]["samples"]:
        measures["Standing found"] = lambda own: format_share(own["standing"]["found"])
    if scores["standing"]["starts"]:
        measures["Starts picked up in a step"] = lambda own: _starts(own["standing"])
    return measures


def _starts(standing: Scores) -> str:
    return f"{standing['starts_in_time']} of {standing['starts']}"


def describe_standing(standing: Scores) -> str:
    """The same measures, as one line."""
    scores = {"standing": standing}
    return "; ".join(f"{k.lower()} {show(scores)}" for k, show in standing_measures(scores).items())


def change_measures(scores: Scores) -> Measures:
    """The rows for the delay at a change of mode."""
    at = "a spliced change" if scores["change_delay"]["spliced"] else "a change of mode"
    return {
        f"Delay at {at}, median": partial(_delay, "median_ms"),
        f"Delay at {at}, 95th percentile": partial(_delay, "p95_ms"),
        "Changes missed": lambda own: "{missed} of {changes}".format(**own["change_delay"]),
    }


def _delay(key: str, scores: Scores) -> str:
    delay = scores["change_delay"][key]
    return "-" if delay is None else f"{delay:.0f} ms"
