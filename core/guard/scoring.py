"""Scores a guard on injected faults, whether the host or a device gives its verdicts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from stridec.core.guard.faults import IN_TIME_SECONDS, KINDS, Injection
from stridec.core.guard.guard_record import Guard
from stridec.core.guard.verdicts import Verdicts, watch


@dataclass(frozen=True)
class Outcome:
    """One trial. `seconds` runs from its onset to the first flag, and is None if none came."""

    kind: str
    seconds: float | None
    names_channel: bool


@dataclass(frozen=True)
class Detection:
    """How a guard did on one kind of fault.

    Attributes:
        in_time: How many of the `trials` were flagged within IN_TIME_SECONDS.
        right_channel: In how many of those the first flag named a channel that was struck.
        median_s, worst_s: Their times to the flag, or None if there were none.
    """

    kind: str
    trials: int
    in_time: int
    right_channel: int
    median_s: float | None
    worst_s: float | None


def try_faults(
    guard: Guard, trials: Iterable[Injection], judge: Callable[[Injection], Verdicts]
) -> list[Outcome]:
    """Runs each trial through `judge`, whose verdicts may end at the first flag.

    One is left out if its sound samples are flagged too, since a flag then proves nothing.
    """
    outcomes = []
    for trial in trials:
        if watch(guard, trial.sound).health[trial.onset :].any():
            continue
        health, channel = judge(trial)
        flagged = np.flatnonzero(health[trial.onset :])
        if len(flagged):
            is_named = channel[trial.onset + flagged[0]] in trial.channels
            outcomes.append(Outcome(trial.kind, float(flagged[0] + 1) / guard.rate_hz, is_named))
        else:
            outcomes.append(Outcome(trial.kind, None, False))
    return outcomes


def by_kind(outcomes: Iterable[Outcome]) -> list[Detection]:
    """A summary of each kind that was tried."""
    outcomes, found = list(outcomes), []
    for kind in KINDS:
        tried = [one for one in outcomes if one.kind == kind]
        caught = [one for one in tried if one.seconds and one.seconds <= IN_TIME_SECONDS]
        times = [one.seconds or 0.0 for one in caught]
        median, worst = (float(np.median(times)), max(times)) if times else (None, None)
        named = sum(one.names_channel for one in caught)
        if tried:
            found.append(Detection(kind, len(tried), len(caught), named, median, worst))
    return found
