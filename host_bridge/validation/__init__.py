"""Runs data through the device, and checks three things apart: bytes, accuracy and time."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from stridec.codegen.build_folder import Build
from stridec.core import progress
from stridec.core.errors import InputError
from stridec.core.graph.tensor import Array
from stridec.core.samples import Samples
from stridec.core.signals.interface import Interface
from stridec.host_bridge.connection import Connection
from stridec.host_bridge.device import Job
from stridec.host_bridge.validation.accuracy import Accuracy, check_accuracy
from stridec.host_bridge.validation.guard_check import GuardCheck, check_guard, inject_faults
from stridec.host_bridge.validation.input_ranges import range_warnings
from stridec.host_bridge.validation.margin import (
    budget_warnings,
    clock_warnings,
    margin_for,
    pace_warnings,
)
from stridec.host_bridge.validation.profile import LayerTime, profile
from stridec.host_bridge.validation.realtime import Pacer, Realtime
from stridec.host_bridge.validation.replay import Replay, inference_count, replay
from stridec.host_bridge.validation.timing import TimingCheck, check_timing, to_seconds


@dataclass(frozen=True)
class Limits:
    """What a validation asks of the device, beyond the right bytes. None asks for nothing more.

    Attributes:
        budget_s: The longest that a call may take.
        max_drop: The most that quantizing may cost, as a fraction. Without it, the floors hold.
        period_s: Samples are sent this far apart, as a sensor would give them.
        min_accuracy: The lowest score against the labels, as a fraction.
        counts_spikes: Whether samples with a spike count in the accuracy.
        injects_faults: Whether the guard is also tried on faulty samples.
    """

    budget_s: float | None = None
    max_drop: float | None = None
    period_s: float | None = None
    min_accuracy: float | None = None
    counts_spikes: bool = True
    injects_faults: bool = False


@dataclass(frozen=True)
class Exactness:
    """The check that the device gives the bytes of the integer reference."""

    passed: bool
    mismatches: int
    first_mismatch: str | None


@dataclass(frozen=True)
class Validation:
    """The result of running data through a device, as `stridec.validate` returns it.

    Attributes:
        passed: Whether the bytes, the accuracy, the time and any guard all passed.
        board: The board's name.
        measured_on: The device or emulator that ran the model, in words.
        is_emulated: Whether that was an emulator.
        simulated_gait: Whether the data came from the gait simulator.
        precision: That of the build: "int8", "int16", "int8+int16" or "float32".
        function: The C function that was called, such as "model_step".
        coding: How a class or a phase is read from the first output.
        inferences: How many valid outputs the device gave.
        exactness: The check of the device's bytes against the integer reference.
        accuracy: The check against the float model, and against any labels.
        timing: The time of a call, and its check against any budget.
        memory: The build's flash and RAM, in bytes.
        damaged_frames: How many frames of the serial link were sent again.
        warnings: What the user should know, though no check failed for it.
        realtime: Deadlines and jitter, if the samples were sent at their own rate.
        profile: The time of each layer, measured alone.
        interface: What fed the model, and what its outputs mean.
        replays: Each stretch of the data, with the device's and the references' outputs.
        seconds: The time of each call.
        guard: The false alarms of the sensor guard and any injected faults, if the build has one.
        outputs: The device's outputs in real units, with one row for each inference.
    """

    passed: bool
    board: str
    measured_on: str
    is_emulated: bool
    simulated_gait: bool
    precision: str
    function: str
    coding: str
    inferences: int
    exactness: Exactness
    accuracy: Accuracy
    timing: TimingCheck
    memory: dict[str, int]
    damaged_frames: int
    warnings: list[str]
    realtime: Realtime | None
    profile: list[LayerTime]
    interface: Interface = field(repr=False, compare=False)
    replays: Sequence[Replay] = field(repr=False, compare=False)
    seconds: Array = field(repr=False, compare=False)
    guard: GuardCheck | None = None

    @property
    def outputs(self) -> Array:
        """The device's valid outputs, in real units: one row an inference."""
        return np.concatenate([part.device[part.is_valid] for part in self.replays])

    def to_json(self) -> dict[str, Any]:
        parts = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        for name in ("exactness", "accuracy", "timing", "realtime", "guard"):
            if parts[name] is not None:
                parts[name] = asdict(parts[name])
        del parts["accuracy"]["cautions"]  # They are among the warnings.
        return parts | {"profile": list(map(asdict, self.profile))}


def check_can_judge_drop(build: Build) -> None:
    """Refuses --max-drop for a build that has no float model to compare with."""
    if build.float_graph is None:
        raise InputError(
            "--max-drop compares with the float model, and this build was made from one that was "
            "already quantized. Leave the option out, or compile the float model."
        )


def _steps(build: Build, samples: Samples) -> bool:
    """Whether the samples go through the step function, and not as whole inputs."""
    return "step" in build.manifest["functions"] and samples.batches[0].stretch is not None


def sample_period(build: Build, samples: Samples, rate_hz: float | None = None) -> float:
    """The seconds from one call on the device to the next."""
    front_end, rows = samples.interface.front_end, samples.batches[0].rows
    if front_end and front_end.rate_hz:
        rate_hz = front_end.rate_hz
    if not rate_hz:
        raise InputError("replaying in real time needs the sample rate. Pass --rate.")
    if rows is not None and len(rows) > 1 and not _steps(build, samples):
        return float(rows[1] - rows[0]) / rate_hz
    return 1 / rate_hz


def validate(
    build: Build,
    connection: Connection,
    samples: Samples,
    budget_s: float | None = None,
    max_drop: float | None = None,
    period_s: float | None = None,
) -> Validation:
    """`validate_within`, with the commonest of its `Limits` as arguments."""
    return validate_within(build, connection, samples, Limits(budget_s, max_drop, period_s))


def validate_within(
    build: Build, connection: Connection, samples: Samples, limits: Limits
) -> Validation:
    """Sends the samples to the device, and judges its bytes, its accuracy and its time."""
    device, steps = connection.device, _steps(build, samples)
    if limits.period_s and connection.clock.says_nothing:
        raise InputError(
            f"--realtime needs the board's own times, which {connection.place} does not give. "
            "Leave the option out, or validate on the board."
        )
    pacer = Pacer(connection, limits.period_s) if limits.period_s else None
    job = Job.STEP if steps else Job.INVOKE
    _, idle = device.run(Job.IDLE)
    total = sum(inference_count(batch, job) for batch in samples.batches)
    waits_since = connection.clock.count_waits()
    with progress.task(f"Running on {build.board.name}", total) as advance:
        replays = [replay(build, pacer or device, job, batch, advance) for batch in samples.batches]

    mismatches = [text for part in replays for text in part.mismatches]
    waits = waits_since()
    guard = faults = None
    if build.guard and steps:
        if limits.injects_faults:
            faults, wrong = inject_faults(build, build.guard, device, samples)
            mismatches += wrong
        guard = check_guard(build.guard, samples, replays, faults)
    exactness = Exactness(not mismatches, len(mismatches), next(iter(mismatches), None))
    accuracy = check_accuracy(
        replays, samples.interface, limits.max_drop, limits.min_accuracy, limits.counts_spikes
    )
    timings = [timing for part in replays for timing in part.timings]
    timing = check_timing(timings, idle, connection, limits.budget_s, exactness.passed, waits)
    realtime = pacer.result() if pacer else None
    warnings = [*samples.notices, *range_warnings(build.graph, samples), *accuracy.warnings()]
    warnings += guard.warnings() if guard else []
    warnings += budget_warnings(build, timing)
    if limits.budget_s:
        warnings += clock_warnings(build, connection.clock)
    if steps and not connection.clock.says_nothing:
        warnings += pace_warnings(build, timing.worst_s, margin_for(build, timing))
    real_hz, usual_hz = device.clock_hz, build.board.clock_hz
    if not connection.is_emulated and real_hz and usual_hz and real_hz != usual_hz:
        warnings.append(
            f"The board runs at {real_hz / 1e6:g} MHz, and not at its usual "
            f"{usual_hz / 1e6:g} MHz. Its oscillator may not have started."
        )
    checks = exactness, accuracy, timing, realtime, guard, faults
    return Validation(
        passed=all(check.passed for check in checks if check),
        board=build.board.name,
        measured_on=connection.place,
        is_emulated=connection.is_emulated,
        simulated_gait=samples.is_simulated,
        precision=build.manifest["precision"],
        function=f"{build.manifest['name']}_{job.name.lower()}",
        coding=samples.interface.decoder.coding,
        inferences=sum(int(part.is_valid.sum()) for part in replays),
        exactness=exactness,
        accuracy=accuracy,
        timing=timing,
        memory=build.manifest["memory"],
        damaged_frames=device.channel.damaged_frames,
        warnings=warnings,
        realtime=realtime,
        profile=profile(build, connection, timing, steps),
        interface=samples.interface,
        replays=replays,
        seconds=to_seconds(np.array([run.ticks for run in timings]), connection),
        guard=guard,
    )
