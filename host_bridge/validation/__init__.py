"""Runs data through the device, and checks three things apart: bytes, accuracy and time."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from stridec.codegen.build_folder import Build
from stridec.core import progress
from stridec.core.errors import InputError
from stridec.core.samples import Samples
from stridec.core.tensor import Array
from stridec.host_bridge.connection import Connection
from stridec.host_bridge.device import Job
from stridec.host_bridge.validation.accuracy import Accuracy, check_accuracy, range_warnings
from stridec.host_bridge.validation.replay import Replay, inference_count, replay
from stridec.host_bridge.validation.timing import TimingCheck, check_timing


@dataclass(frozen=True)
class Exactness:
    """The device against the integer reference."""

    passed: bool
    mismatches: int
    first_mismatch: str | None


@dataclass(frozen=True)
class Validation:
    passed: bool
    board: str
    measured_on: str
    function: str
    coding: str
    inferences: int
    exactness: Exactness
    accuracy: Accuracy
    timing: TimingCheck
    memory: dict[str, int]
    damaged_frames: int
    warnings: list[str]
    replays: Sequence[Replay] = field(repr=False, compare=False)

    @property
    def outputs(self) -> Array:
        """The device's, in real units: one row an inference."""
        return np.concatenate([part.device[part.is_valid] for part in self.replays])

    def to_json(self) -> dict[str, Any]:
        parts = {name: value for name, value in vars(self).items() if name != "replays"}
        return parts | {name: asdict(parts[name]) for name in ("exactness", "accuracy", "timing")}


def check_can_judge_drop(build: Build) -> None:
    if build.float_graph is None:
        raise InputError(
            "--max-drop compares with the float model, and this build was made from one that was "
            "already quantized. Leave the option out, or compile the float model."
        )


def validate(
    build: Build,
    connection: Connection,
    samples: Samples,
    budget_s: float | None = None,
    max_drop: float | None = None,
) -> Validation:
    device = connection.device
    steps = "step" in build.manifest["functions"] and samples.batches[0].stretch is not None
    job = Job.STEP if steps else Job.INVOKE
    _, idle = device.run(Job.IDLE)
    total = sum(inference_count(batch, job) for batch in samples.batches)
    with progress.task(f"Running on {build.board.name}", total) as advance:
        replays = [replay(build, device, job, batch, advance) for batch in samples.batches]

    mismatches = [text for part in replays for text in part.mismatches]
    exactness = Exactness(not mismatches, len(mismatches), next(iter(mismatches), None))
    accuracy = check_accuracy(replays, samples.interface, max_drop)
    timings = [timing for part in replays for timing in part.timings]
    timing = check_timing(timings, idle, connection, budget_s, is_right=exactness.passed)
    return Validation(
        passed=exactness.passed and accuracy.passed and timing.passed,
        board=build.board.name,
        measured_on=connection.place,
        function=f"{build.manifest['name']}_{job.name.lower()}",
        coding=samples.interface.decoder.coding,
        inferences=sum(int(part.is_valid.sum()) for part in replays),
        exactness=exactness,
        accuracy=accuracy,
        timing=timing,
        memory=build.manifest["memory"],
        damaged_frames=device.channel.damaged_frames,
        warnings=[*samples.notices, *range_warnings(build.graph, samples), *accuracy.warnings()],
        replays=replays,
    )
