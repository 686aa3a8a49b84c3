"""The flash, validate and deploy commands."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stridec import options
from stridec.codegen.build_folder import Build
from stridec.compiling import compile
from stridec.core import arrays
from stridec.core.errors import InputError
from stridec.core.loading import Data, as_list, is_path, load_samples
from stridec.core.outputs import output_file
from stridec.core.recordings import find_files
from stridec.core.samples import Samples
from stridec.describing import with_columns
from stridec.host_bridge import report as reports
from stridec.host_bridge import validation
from stridec.host_bridge.connection import connect
from stridec.host_bridge.report.junit import write_junit
from stridec.host_bridge.validation import Validation
from stridec.options import Names, PathLike, Quantity
from stridec.precision import AUTO


@dataclass(frozen=True)
class Flashed:
    board: str
    model_hash: str
    confirmed_on: str

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Deployment:
    build: Build
    validation: Validation

    @property
    def passed(self) -> bool:
        return self.validation.passed

    def to_json(self) -> dict[str, Any]:
        return {**self.validation.to_json(), "build": self.build.to_json()}


def flash(build: Build | PathLike, *, port: str | None = None) -> Flashed:
    """Put the firmware on its board, and confirm the model's hash over the serial link."""
    build = options.build(build)
    with connect(build, port, flash=True) as connection:
        return Flashed(build.board.name, build.model_hash, connection.place)


@dataclass(frozen=True)
class _Trial:
    """What to validate with: read and checked before any board is touched."""

    samples: Samples
    budget_s: float | None
    max_drop: float | None
    period_s: float | None


def _prepare(
    build: Build,
    data: Data,
    label: Any,
    budget: Quantity,
    max_drop: Quantity,
    realtime: bool,
    inputs: Names,
    rate: float | None,
) -> _Trial:
    budget_s = options.duration(budget, "--budget") or build.manifest["budget_s"]
    drop = options.fraction(max_drop, "--max-drop")
    if drop is not None:
        validation.check_can_judge_drop(build)
    interface = with_columns(build.interface, options.names(inputs))
    samples = load_samples(data, build.graph, interface, label, options.positive(rate, "--rate"))
    return _Trial(
        samples,
        budget_s,
        drop,
        validation.sample_period(build, samples, rate) if realtime else None,
    )


def _run(build: Build, trial: _Trial, port: str | None, flash: bool) -> Validation:
    with connect(build, port, flash) as connection:
        return validation.validate(
            build, connection, trial.samples, trial.budget_s, trial.max_drop, trial.period_s
        )


def _write_evidence(
    build: Build,
    result: Validation,
    save_outputs: PathLike | None,
    report: PathLike | None,
    junit: PathLike | None,
) -> None:
    page = reports.of_validation(build, result)
    try:
        page.write(Path(report or build.folder / reports.FILE))
    except InputError as error:
        # A build may be read-only, and its verdict still counts.
        if report:
            raise
        result.warnings.append(f"There is no report: {error}")
    if junit is not None:
        write_junit(Path(junit), page, result)
    if save_outputs is not None:
        with output_file(Path(save_outputs)) as staging, staging.open("wb") as file:
            np.save(file, result.outputs)


def validate(
    build: Build | PathLike,
    data: Data,
    *,
    port: str | None = None,
    label: Any = None,
    budget: Quantity = None,
    max_drop: Quantity = None,
    realtime: bool = False,
    save_outputs: PathLike | None = None,
    report: PathLike | None = None,
    junit: PathLike | None = None,
    inputs: Names = None,
    rate: float | None = None,
) -> Validation:
    """Run `data` through the device. A failed check shows in the result; it does not raise."""
    build = options.build(build)
    trial = _prepare(build, data, label, budget, max_drop, realtime, inputs, rate)
    result = _run(build, trial, port, flash=False)
    _write_evidence(build, result, save_outputs, report, junit)
    return result


def _is_recording(item: Any) -> bool:
    return is_path(item) and Path(item).suffix.lower() not in arrays.SUFFIXES


def deploy(
    model: Any,
    output: PathLike,
    *,
    data: Data = None,
    calib: Data = None,
    port: str | None = None,
    label: Any = None,
    max_drop: Quantity = None,
    realtime: bool = False,
    save_outputs: PathLike | None = None,
    report: PathLike | None = None,
    junit: PathLike | None = None,
    rate: float | None = None,
    **compile_options: Any,
) -> Deployment:
    """`compile`, `flash` and `validate` in one, with their options.

    Without `data`, the calibration data is validated.
    """
    options.fraction(max_drop, "--max-drop")
    if data is None and calib is None:
        raise InputError("there is nothing to validate. Pass --data: recordings, or a .npy.")
    if compile_options.get("precision") == AUTO:
        compile_options["max_drop"] = max_drop
    # An array of labels goes with `data` alone. A column is in the calibration recordings too.
    if data is None or all(map(_is_recording, as_list(calib))):
        compile_options["label"] = label
    data, trials = calib if data is None else data, []
    find_files(Path(item) for item in as_list(data) if is_path(item))

    def read_data(build: Build) -> None:
        trials.append(_prepare(build, data, label, None, max_drop, realtime, None, rate))

    build = compile(model, output, calib=calib, rate=rate, check=read_data, **compile_options)
    result = _run(build, trials[0], port, flash=True)
    _write_evidence(build, result, save_outputs, report, junit)
    return Deployment(build, result)
