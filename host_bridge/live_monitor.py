"""Follows a running model, and puts the float model's answer beside each of the device's."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from stridec.codegen.build_folder import Build
from stridec.core.errors import BoardError
from stridec.core.graph import executor
from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import phase_errors
from stridec.core.recordings import cells
from stridec.core.recordings.stretches import Stretch
from stridec.core.samples import Samples, windows_of
from stridec.core.signals.decoder import NO_CLASS, NO_STRIDE, is_standing
from stridec.host_bridge.connection import Connection
from stridec.host_bridge.control_loop_line import AFTER as AFTER
from stridec.host_bridge.control_loop_line import BEFORE as BEFORE
from stridec.host_bridge.control_loop_line import COUNTS, Losses
from stridec.host_bridge.live_targets import TargetTally
from stridec.host_bridge.sensor_lines import SensorLines
from stridec.host_bridge.validation.realtime import Pacer
from stridec.host_bridge.validation.replay import step_once
from stridec.host_bridge.validation.timing import Spread, to_seconds

_REFRESH_SECONDS = 0.1
# The float model is run afresh over this many samples, in which its filters and state settle.
_REMEMBERED = 600
_SAME_PHASE = 0.02
_SECONDS_TO_JUDGE_THE_PACE, _PACE_TOLERANCE = 0.5, 0.05


@dataclass(frozen=True)
class Reading:
    """One sample, the device's answer to it, and the seconds that its step took.

    `answer` is a class, or a fraction of a stride; NO_CLASS if the output was not valid. Where
    there is no stride, NO_STRIDE is added to the fraction.
    """

    sample: Array
    answer: float
    confidence: float
    seconds: float
    starts_afresh: bool = False
    # When the sketch took the sample, by the board's clock.
    sampled_s: float = math.nan
    # True if the device took samples just before this one whose lines did not arrive.
    follows_lost_lines: bool = False
    # What the sketch has lost since its first line arrived.
    losses: Losses = field(default_factory=Losses)
    # The bits of model_health(), or None if the device does not tell them.
    health: int | None = None
    # Of a regression: the device's estimates and the recording's truth, with NaN for none.
    estimates: Array | None = None
    targets: Array | None = None
    subject: str = ""


@dataclass(frozen=True)
class View:
    """The latest samples. `source` holds the float model's answers, if the build has that model."""

    build: Build
    readings: list[Reading]
    source: Array | None
    totals: dict[str, Any]


def replayed(
    build: Build, connection: Connection, samples: Samples, period_s: float
) -> Iterator[Reading]:
    """Sends recordings to the validation firmware at their own rate, and yields its readings."""
    pacer = Pacer(connection, period_s)
    for batch in samples.batches:
        if not (stretch := batch.stretch):
            continue
        pacer.reset_model()
        targets = np.full((len(stretch), len(build.interface.trained_targets)), np.nan)
        if targets.size and batch.labels is not None:
            targets[batch.rows] = batch.labels
        for row, sample in enumerate(stretch.samples):
            step = step_once(build, pacer, sample)
            seconds = to_seconds(step.timing.ticks, connection)
            answer = _answer(build, step.decision, step.confidence) if step.is_valid else NO_CLASS
            health = step.health if build.guard else None
            yield Reading(
                sample,
                answer,
                step.confidence,
                seconds,
                row == 0,
                health=health,
                estimates=np.where(step.is_valid, step.output, np.nan),
                targets=targets[row],
                subject=stretch.subject,
            )


def printed(build: Build, lines: SensorLines) -> Iterator[Reading]:
    """Yields what the ControlLoop sketch prints, from the board's own sensors."""
    losses, lost_before, count = Losses(), 0, len(build.interface.trained_targets)
    for row in lines.rows():
        losses.note(lines.columns, row.cells)
        shown = row.cells[: -len(COUNTS)] if tuple(lines.columns[-2:]) == COUNTS else row.cells
        sampled_ms, *sample, decision, confidence, step_us = map(_number_or_nan, shown)
        has_health = build.guard is not None and len(sample) > len(build.guard.columns) + count
        health = sample.pop() if has_health else 0
        sample, estimates = sample[: len(sample) - count], sample[len(sample) - count :]
        if not math.isnan(decision + confidence + step_us) and math.isfinite(health):
            answer = _answer(build, decision, confidence)
            values = np.array(sample, np.float32)
            lost = losses.dropped_lines + lines.skipped
            yield Reading(
                values,
                answer,
                confidence,
                step_us * 1e-6,
                sampled_s=sampled_ms / 1000,
                follows_lost_lines=lost > lost_before,
                losses=replace(losses),
                health=int(health) if has_health else None,
                estimates=np.array(estimates),
                targets=np.full(count, np.nan),
            )
            lost_before = lost
    if lines.ended_by == "Ctrl-C":
        raise KeyboardInterrupt


def _number_or_nan(cell: str) -> float:
    number = cells.to_number(cell, ".")
    return math.nan if number is None else number


def _answer(build: Build, decision: float, confidence: float) -> float:
    """The class, or the fraction of the stride.

    A continuous phase comes as a percent in place of the confidence; negative if not valid.
    """
    if build.interface.decoder.coding != "phase":
        return decision
    if confidence < 0:
        return NO_CLASS
    return confidence / 100 + (NO_STRIDE if decision == NO_STRIDE else 0)


def follow(
    build: Build, readings: Iterator[Reading], seconds: float | None, show: Callable[[View], None]
) -> dict[str, Any]:
    """Calls `show` with the latest readings, some ten times a second, and returns the totals.

    It ends when the readings or the time run out, or the user presses Ctrl-C.
    """
    recent: deque[Reading] = deque(maxlen=_REMEMBERED)
    times: list[float] = []
    gaps_s: list[float] = []
    alarms: list[bool] = []
    tally = TargetTally(build.interface.trained_targets)
    compared = agreed = unseen = 0
    started = refreshed = time.monotonic()

    def totals() -> dict[str, Any]:
        agreement = agreed / compared if compared else None
        found = {"samples": len(times), "agreement": agreement, "step": asdict(Spread.of(times))}
        found |= {"targets": tally.to_json()} if tally.names else {}
        return found | ({"flagged": sum(alarms) / len(alarms)} if alarms else {})

    def refresh() -> None:
        nonlocal compared, agreed, unseen, refreshed
        source = _float_answers(build, list(recent))
        fresh, wanted = list(recent)[-unseen:], None if source is None else source[-unseen:]
        if tally.names:
            estimates = np.array([reading.estimates for reading in fresh])
            true = np.array([reading.targets for reading in fresh])
            tally.add(estimates, wanted, true, fresh[0].subject)
        elif wanted is not None:
            is_same = _are_same(build, wanted, np.array([r.answer for r in fresh]))
            compared += len(is_same)
            agreed += int(is_same.sum())
        show(View(build, list(recent), source, totals()))
        unseen, refreshed = 0, time.monotonic()

    try:
        for reading in readings:
            if reading.starts_afresh:
                if unseen:
                    refresh()
                recent.clear()
            if recent and not reading.follows_lost_lines:
                gaps_s.append(reading.sampled_s - recent[-1].sampled_s)
            recent.append(reading)
            times.append(reading.seconds)
            if reading.health is not None:
                alarms.append(reading.health != 0)
            unseen += 1
            if time.monotonic() - refreshed > _REFRESH_SECONDS or 2 * unseen > _REMEMBERED:
                refresh()
            if seconds and time.monotonic() - started > seconds:
                break
    except KeyboardInterrupt:
        pass
    if not times:
        raise BoardError("the board gave no sample. Upload the ControlLoop sketch, or pass --data.")
    if unseen:
        refresh()
    losses = recent[-1].losses
    notices = losses.notices() + _about_the_pace(build, gaps_s)
    if build.guard and not alarms:
        notices.append(
            "The sketch prints no health, so it may not act on the guard. Move your edits into "
            "ControlLoop.ino.new, and upload that in place of ControlLoop.ino."
        )
    return {**totals(), **losses.to_json(), "notices": notices}


def _are_same(build: Build, wanted: Array, got: Array) -> Array:
    """Whether the answers agree, for each sample at which both models gave one."""
    is_same = wanted == got
    if build.interface.decoder.coding == "phase":
        is_near = np.abs(phase_errors(wanted, got)) <= _SAME_PHASE
        is_same = (is_standing(wanted) == is_standing(got)) & (is_near | is_standing(got))
    return is_same[(got != NO_CLASS) & (wanted != NO_CLASS)]


def _about_the_pace(build: Build, gaps_s: list[float]) -> list[str]:
    """A notice if the sketch does not sample at the model's rate.

    A quick step is not enough, if the sketch's own reading and printing slow its loop.
    """
    front_end = build.interface.front_end
    rate_hz = front_end.rate_hz if front_end else None
    gaps = np.array(gaps_s)
    gaps = gaps[gaps >= 0]
    if not rate_hz or gaps.sum() < _SECONDS_TO_JUDGE_THE_PACE:
        return []
    found_hz = 1 / gaps.mean()
    if abs(found_hz / rate_hz - 1) <= _PACE_TOLERANCE:
        return []
    return [
        f"The sketch's samples came at {found_hz:.3g} Hz, and the model is made for {rate_hz:g} "
        "Hz. Check its PERIOD_US; or print less, or raise the baud rate."
    ]


def _float_answers(build: Build, readings: list[Reading]) -> Array | None:
    """The float model's answer at each reading, or None if the build has no such model."""
    if (graph := build.float_graph) is None:
        return None
    decoder = replace(build.interface.decoder, targets=build.interface.trained_targets)
    answers = np.full(len(readings), float(NO_CLASS))
    if decoder.is_regression:
        answers = np.full((len(readings), len(decoder.targets)), np.nan)
    # A window across lost lines is not the one that the device had.
    first = max((n for n, reading in enumerate(readings) if reading.follows_lost_lines), default=0)
    samples = np.array([reading.sample for reading in readings[first:]])
    batch = windows_of(
        Stretch("", "", np.arange(len(samples)), samples), graph.inputs, build.interface
    )
    if len(batch) > graph.warm_up and batch.rows is not None:
        outputs = executor.predict(graph, batch.inputs)[0].reshape(len(batch), -1)[graph.warm_up :]
        answers[first + batch.rows[graph.warm_up :]] = decoder.answers(outputs)
    return answers
