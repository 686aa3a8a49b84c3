"""Scores predicted gait phases against true ones. Nothing is counted across two stretches."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.metrics.target_metrics import score_targets
from stridec.core.signals.decoder import NO_CLASS, Decoder, is_standing

# The true classes of one stretch, and the predicted ones.
Pair = tuple[Array, Array]
# Labels that resume later than this after a stand are not of the start of a walk.
_LONGEST_START_SECONDS = 3.0


@dataclass(frozen=True)
class _ErrorRun:
    """Consecutive wrong answers: "early", "late", "unstable", or at an "edge"."""

    width: int
    kind: str


def runs_of(values: Array) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of equal values."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return pairwise(edges) if len(values) else iter(())


def _labelled_parts(pairs: Iterable[Pair]) -> list[Pair]:
    return [
        (true[start:stop], predicted[start:stop])
        for true, predicted in pairs
        for start, stop in runs_of(true == NO_CLASS)
        if true[start] != NO_CLASS
    ]


def _error_runs(true: Array, predicted: Array) -> Iterator[_ErrorRun]:
    """Yields each run of wrong answers, with its kind.

    An error is early or late if it leans on a true transition, and else it is unstable.

    At the end of a stretch the transition may lie just outside, so that error is not classed.
    """
    is_wrong = true != predicted
    for start, stop in runs_of(is_wrong):
        if not is_wrong[start]:
            continue
        if stop < len(true) and true[stop] != true[stop - 1]:
            kind = "early"
        elif np.any(np.diff(true[max(start - 1, 0) : stop])):
            kind = "late"
        else:
            kind = "unstable" if start > 0 and stop < len(true) else "edge"
        yield _ErrorRun(stop - start, kind)


def _event_delays(true: Array, predicted: Array) -> Iterator[tuple[int, int | None]]:
    """For each true entry into a phase: the phase, and the signed delay in samples if it is found.

    Its match is the nearest predicted entry, from the start of the phase before to its own end.
    """
    entries = np.flatnonzero(predicted[1:] != predicted[:-1]) + 1
    runs = list(runs_of(true))
    for (before, _), (start, stop) in pairwise(runs):
        near = entries[np.searchsorted(entries, before, "right") : np.searchsorted(entries, stop)]
        delays = near[predicted[near] == true[start]] - start
        nearest = int(delays[np.abs(delays).argmin()]) if len(delays) else None
        yield int(true[start]), nearest


def _share(part: Array, whole: Array) -> list[float | None]:
    return [float(a / b) if b else None for a, b in zip(part, whole, strict=True)]


def score(decoder: Decoder, pairs: Sequence[Pair], rate_hz: float | None = None) -> dict[str, Any]:
    """The scores of predicted classes, targets or a continuous phase, against the true ones."""
    if decoder.is_regression:
        return score_targets(pairs, decoder.targets)
    if decoder.coding != "phase":
        return score_phases(pairs, decoder.classes, rate_hz)
    scores = _score_strides(pairs)
    if decoder.knows_standing:
        scores["standing"] = _score_standing(pairs, rate_hz)
    return scores


def _score_strides(pairs: Sequence[Pair]) -> dict[str, Any]:
    errors = np.concatenate([phase_errors(true, predicted)[true >= 0] for true, predicted in pairs])
    if not len(errors):
        return {"samples": 0, "accuracy": None, "phase_rmse_percent": None}
    rmse = float(np.sqrt(np.mean(errors**2)))
    largest = 100 * float(np.percentile(np.abs(errors), 95))
    return {
        "samples": len(errors),
        "accuracy": 1 - rmse,
        "phase_rmse_percent": 100 * rmse,
        "phase_p95_percent": largest,
    }


def _score_standing(pairs: Sequence[Pair], rate_hz: float | None) -> dict[str, Any]:
    """How well the answers tell standing from walking. docs/metrics.md defines each figure."""
    true, predicted = (np.concatenate(side) for side in zip(*pairs, strict=True))
    stands, walks, is_told = is_standing(true), true >= 0, is_standing(predicted)
    found, mistaken = _share(
        np.array([is_told[stands].sum(), is_told[walks].sum()]),
        np.array([stands.sum(), walks.sum()]),
    )
    firsts = [
        (labels[stride], answers[stride])
        for labels, answers in pairs
        for stride in _first_strides(labels, _LONGEST_START_SECONDS * (rate_hz or 0))
    ]
    return {
        "samples": int(stands.sum()),
        "found": found,
        "while_walking": mistaken,
        "starts": len(firsts),
        "starts_in_time": sum(not is_standing(answers).any() for _, answers in firsts),
        "first_stride_rmse_percent": _score_strides(firsts)["phase_rmse_percent"]
        if firsts
        else None,
    }


def _first_strides(labels: Array, longest_gap: float) -> Iterator[slice]:
    """The first labelled stride after each stand. A step or two lie between them, unlabelled."""
    known = np.flatnonzero(labels != NO_CLASS)
    starts = is_standing(labels[known[:-1]]) & (labels[known[1:]] >= 0)
    for start in known[1:][starts & (np.diff(known) <= longest_gap)].tolist():
        falls = np.flatnonzero(np.diff(labels[start:], append=NO_CLASS) < -0.5)
        yield slice(start, start + int(falls[0]) + 1)


def phase_difference(wanted: Array, got: Array) -> float:
    """The RMS difference of two models' phases in strides, where both see a stride."""
    errors = phase_errors(wanted, got)[~is_standing(wanted) & ~is_standing(got)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else 0.0


def phase_errors(true: Array, predicted: Array) -> Array:
    """The signed errors in strides, the short way round: 0.99 is 0.02 behind 0.01."""
    return (predicted - true + 0.5) % 1 - 0.5


def score_phases(
    pairs: Iterable[Pair], classes: Sequence[str], rate_hz: float | None = None
) -> dict[str, Any]:
    """The scores of predicted classes. docs/metrics.md defines each figure."""
    parts = _labelled_parts(pairs)
    # The last column counts outputs that named no class.
    confusion = np.zeros((len(classes), len(classes) + 1), np.int64)
    for true, predicted in parts:
        np.add.at(confusion, (true, predicted), 1)
    right, total = np.diag(confusion), int(confusion.sum())
    recall = _share(right, confusion.sum(1))
    rates = [value for value in recall if value is not None]
    errors = [run for part in parts for run in _error_runs(*part)]
    widths = np.array([run.width for run in errors] or [0])
    scores: dict[str, Any] = {
        "samples": total,
        "accuracy": float(right.sum() / total) if total else None,
        "mean_phase_rate": float(np.mean(rates)) if rates else None,
        "recall": dict(zip(classes, recall, strict=True)),
        "precision": dict(zip(classes, _share(right, confusion.sum(0)[:-1]), strict=True)),
        "confusion": confusion[:, :-1].tolist(),
        "error_width": {"max": int(widths.max()), "mean": widths.mean(), "std": widths.std()},
        "early_transitions": sum(run.kind == "early" for run in errors),
        "late_transitions": sum(run.kind == "late" for run in errors),
        "unstable_regions": sum(run.kind == "unstable" for run in errors),
    }
    if rate_hz:
        minutes = total / rate_hz / 60
        scores["unstable_per_minute"] = scores["unstable_regions"] / minutes if total else None
        delays = event_delays_ms(parts, classes, rate_hz)
        scores["event_delay_ms"] = {name: _summarise(found) for name, found in delays.items()}
    return scores


def event_delays_ms(
    pairs: Iterable[Pair], classes: Sequence[str], rate_hz: float
) -> dict[str, list[float | None]]:
    """The delay of each event, by the phase that it starts. Positive is late; None is missed."""
    delays: dict[str, list[float | None]] = {name: [] for name in classes}
    for part in _labelled_parts(pairs):
        for phase, delay in _event_delays(*part):
            delays[classes[phase]].append(None if delay is None else 1000 * delay / rate_hz)
    return {name: found for name, found in delays.items() if found}


def _summarise(delays: list[float | None]) -> dict[str, Any]:
    found = np.array([delay for delay in delays if delay is not None])
    summary: dict[str, Any] = {"events": len(delays), "missed": len(delays) - len(found)}
    if not len(found):
        return summary
    low, high = np.percentile(found, [5, 95]).tolist()
    spread = float(np.percentile(np.abs(found), 95))
    return summary | {"mean": float(found.mean()), "p5": low, "p95": high, "p95_absolute": spread}
