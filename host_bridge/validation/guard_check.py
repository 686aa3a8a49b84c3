"""Checks a build's sensor guard on the device: its false alarms, and any injected faults."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stridec.codegen.build_folder import Build
from stridec.core import progress
from stridec.core.errors import InputError
from stridec.core.graph.tensor import Array
from stridec.core.guard import Guard, Health, watch
from stridec.core.guard.faults import IN_TIME_SECONDS, Injection, injections
from stridec.core.guard.raw_streams import joined_windows
from stridec.core.guard.scoring import Detection, by_kind, try_faults
from stridec.core.guard.sound_data import fingerprint
from stridec.core.guard.verdicts import Verdicts
from stridec.core.quantities import format_share
from stridec.core.samples import Samples
from stridec.host_bridge.device import Runner
from stridec.host_bridge.validation.replay import Replay, health_mismatches, step_once

# Beyond the first of each pair there is a warning, and beyond the second the check fails.
USUAL_FALSE_ALARMS, MOST_FALSE_ALARMS = 0.01, 0.2
USUAL_DETECTION, LEAST_DETECTION = 0.9, 0.5
_TRIALS_OF_A_KIND = 12


@dataclass(frozen=True)
class FaultCheck:
    """The injected faults. `in_time` is the share flagged within 1 s, or None with no trial."""

    passed: bool
    trials: int
    in_time: float | None
    least: float
    kinds: list[Detection]


@dataclass(frozen=True)
class GuardCheck:
    """How the guard did.

    Attributes:
        passed: Whether it flagged no more than the share `limit` of the data.
        false_alarms: The share of the `samples` at which model_health() was not 0.
        by_bit, by_channel: The same for each bit that was set, and each column that was blamed.
        is_own_data: Whether the guard was learnt from some of this very data.
        faults: The injected faults, if they were asked for.
    """

    passed: bool
    samples: int
    false_alarms: float
    limit: float
    by_bit: dict[str, float]
    by_channel: dict[str, float]
    is_own_data: bool
    faults: FaultCheck | None

    def warnings(self) -> list[str]:
        found = []
        if self.is_own_data:
            found.append(
                "The guard was learnt from this very data, or a part of it, which flatters it. "
                "Validate on other people too."
            )
        if self.false_alarms > USUAL_FALSE_ALARMS:
            found.append(
                f"The guard flags {format_share(self.false_alarms)} of this data, mostly for "
                f"{next(iter(self.by_channel))}. Check that sensor. If it is sound, learn the "
                "guard from data that has such wearers and activities too."
            )
        kinds = self.faults.kinds if self.faults else []
        if weak := [one.kind for one in kinds if one.in_time < USUAL_DETECTION * one.trials]:
            found.append(
                f"The guard flags under {USUAL_DETECTION:.0%} of these faults within "
                f"{IN_TIME_SECONDS:g} s: {', '.join(weak)}."
            )
        return found


def raw_streams(samples: Samples) -> list[Array]:
    """The unbroken stretches of the data. Windows that overlap are joined."""
    found = [batch.stretch.samples for batch in samples.batches if batch.stretch]
    return joined_windows(found) if samples.batches[0].is_one_window else found


def check_can_inject(build: Build, samples: Samples) -> None:
    """Refuses --inject-faults for a build with no guard, or data too short to time one in."""
    if not build.guard:
        raise InputError("--inject-faults tries a guard, and this build has none. Add --guard.")
    longest = max(map(len, raw_streams(samples)), default=0) / build.guard.rate_hz
    if longest <= IN_TIME_SECONDS:
        raise InputError(
            f"--inject-faults needs an unbroken stretch of over {IN_TIME_SECONDS:g} s, and the "
            f"longest in this data is {longest:.2g} s. Pass a recording."
        )


def inject_faults(
    build: Build, guard: Guard, device: Runner, samples: Samples
) -> tuple[FaultCheck, list[str]]:
    """Sends the device faulty samples. Also returns each verdict that was not the host's."""
    trials = list(injections(guard, raw_streams(samples), _TRIALS_OF_A_KIND))
    mismatches: list[str] = []

    def on_device(trial: Injection) -> Verdicts:
        device.reset_model()
        answers = []
        for row, sample in enumerate(trial.samples):
            step = step_once(build, device, sample)
            answers.append((step.health, step.faulty_channel))
            if step.health and row >= trial.onset:
                break
        found = Verdicts(*np.array(answers).T)
        for row, text in health_mismatches(guard, trial.samples[: len(answers)], found):
            mismatches.append(f'sample {row} of the fault "{trial.kind}": {text}')
        advance(1)
        return found

    with progress.task("Injecting faults", len(trials)) as advance:
        kinds = by_kind(try_faults(guard, trials, on_device))
    count = sum(kind.trials for kind in kinds)
    share = sum(kind.in_time for kind in kinds) / count if count else None
    passed = share is not None and share >= LEAST_DETECTION
    return FaultCheck(passed, count, share, LEAST_DETECTION, kinds), mismatches


def check_guard(
    guard: Guard, samples: Samples, replays: Sequence[Replay], faults: FaultCheck | None
) -> GuardCheck:
    """Judges the device's verdicts on the data, which is taken to be sound."""
    streams = raw_streams(samples)
    verdicts = [part.verdicts for part in replays if part.verdicts]
    if samples.batches[0].is_one_window:
        # The device starts afresh with each window, which gives its guard no time to speak.
        verdicts = [watch(guard, stream) for stream in streams]
    health, channel = (np.concatenate(values) for values in zip(*verdicts, strict=True))
    share = float(np.mean(health != 0))
    bits = {str(bit.name).lower(): float(np.mean(health & bit != 0)) for bit in Health}
    columns = dict(enumerate((samples.interface.front_end or guard).columns))
    blamed = Counter(channel[health != 0].tolist()).most_common()
    return GuardCheck(
        passed=share <= MOST_FALSE_ALARMS,
        samples=len(health),
        false_alarms=share,
        limit=MOST_FALSE_ALARMS,
        by_bit={name: part for name, part in bits.items() if part},
        by_channel={columns.get(n, "no channel"): count / len(health) for n, count in blamed},
        is_own_data=not set(guard.fingerprints).isdisjoint(map(fingerprint, streams)),
        faults=faults,
    )
