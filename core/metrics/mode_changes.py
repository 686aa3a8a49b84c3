"""How long a model takes to follow a change of mode."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import Pair, runs_of
from stridec.core.signals.decoder import NO_CLASS

# An answer that lasts less than this is a flicker, which no controller would follow.
_SETTLED_SECONDS = 0.5
# Labellers often leave the step between two modes blank.
_LONGEST_BLANK_SECONDS = 1.0


def changes_in(labels: Array, rate_hz: float) -> Iterator[slice]:
    """Each run of one mode that follows another mode."""
    runs = [(start, stop) for start, stop in runs_of(labels) if labels[start] != NO_CLASS]
    for (before, ended), (start, stop) in pairwise(runs):
        if labels[before] != labels[start] and start - ended <= _LONGEST_BLANK_SECONDS * rate_hz:
            yield slice(start, stop)


def score_changes(pairs: Sequence[Pair], rate_hz: float) -> dict[str, Any]:
    """The delay until each new mode is given and kept. One that never is, is missed."""
    settled = _SETTLED_SECONDS * rate_hz
    delays = [
        _first_settled(predicted[run] == true[run], settled)
        for true, predicted in pairs
        for run in changes_in(true, rate_hz)
    ]
    found = [1000 * delay / rate_hz for delay in delays if delay is not None]
    median, late = np.percentile(found, [50, 95]).tolist() if found else (None, None)
    return {
        "changes": len(delays),
        "missed": len(delays) - len(found),
        "median_ms": median,
        "p95_ms": late,
    }


def _first_settled(is_right: Array, settled: float) -> int | None:
    for start, stop in runs_of(is_right):
        if is_right[start] and (stop - start >= settled or stop == len(is_right)):
            return start
    return None
