"""Writes a RUN folder: a trained model, the check of it as it will be compiled, and its report."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from stridec.codegen.build_folder import Compiled
from stridec.core.errors import InputError
from stridec.core.files.outputs import check_apart, check_replaceable
from stridec.core.guard import Guard, learn_guard, widen_guard
from stridec.core.metrics.phase_metrics import Pair
from stridec.core.samples import Batch, calibration_sample
from stridec.core.samples.loading import Data, as_list, is_path
from stridec.host_bridge import report
from stridec.pipeline.for_device import for_device
from stridec.train import run_folder, stride_timer, verdict
from stridec.train.adaptation import Adapted
from stridec.train.cross_validation import Plan, Trained
from stridec.train.dataset import Dataset
from stridec.train.fold_scores import summarise
from stridec.train.run_folder import Run
from stridec.train.shipped import check_shipped, loss_of


def check_output(folder: Path, kind: str, data: Data, *other_inputs: Any) -> None:
    """Raises InputError if writing `folder` would replace an input, or a file of the user's."""
    given: list[Any] = [*as_list(data), *other_inputs]
    check_apart([folder], [Path(item) for item in given if is_path(item)])
    check_replaceable(folder, kind)


def save_run(
    folder: Path,
    plan: Plan,
    data: Dataset,
    final: Trained,
    results: list[Trained],
    is_simulated: bool,
    stream: bool = False,
    trained_on: Dataset | None = None,
    guard: Guard | None = None,
    more_metrics: dict[str, Any] | None = None,
) -> None:
    """Writes a trained model, its scores and its report to `folder`.

    Args:
        folder: The folder to fill, which exists.
        plan: How the model was trained.
        data: The data that `results` were tested on.
        final: The model to keep.
        results: The held-out tests that speak for it.
        is_simulated: Whether the data came from the gait simulator.
        stream: Whether `compile` is to make a stream of it unasked.
        trained_on: The data to check `final` itself on, as it will be compiled. By default it is
            `data`.
        guard: What `compile --guard` is to use.
        more_metrics: Further entries of metrics.json.
    """
    precision, coding = plan.precisions[0], data.interface.decoder.coding
    compiled, shipped = _shipped(final, trained_on or data, precision, stream)
    shipped["refitted"] = all(result.graph is not final.graph for result in results)
    metrics = {"simulated": is_simulated, **summarise(plan, data, results), "shipped": shipped}
    metrics |= more_metrics or {}
    failures = verdict.failures(metrics, coding)
    # Advice on how to compile belongs to `compile`.
    about_model = [notice for notice in compiled.graph.notices if "--stream" not in notice]
    notices = [*data.notices, *about_model, *verdict.cautions(metrics, coding)]
    if offline := plan.settings.offline_steps:
        notices.append(
            f"Offline only: {' and '.join(offline)} read later samples, which no device has. "
            "These scores do not hold in a control loop, and this RUN cannot be compiled."
        )
    if "stride-timer" in metrics["baselines"]:
        notices += stride_timer.about_short_trials(data)
    if final.settings.scaling != plan.settings.scaling:
        notices.append(
            f"The inputs do not look like degrees, so the scaling is {final.settings.scaling}, "
            f"and not {plan.settings.scaling}."
        )
    metrics["notices"] = [*notices, *(f"FAILED: {failure}" for failure in failures)]
    metrics |= {"passed": not failures, "failures": failures}
    run = Run(folder, plan.recipe.name, asdict(final.settings), data.interface, precision, stream)
    tflite = None if offline else compiled.tflite
    run_folder.write_run(run, final.graph, final.calibration, tflite, metrics, final.weights)
    if guard:
        run_folder.write_guard(run, guard)
    tested: list[tuple[Batch, Pair, Pair]] = []
    for fold in results:
        tested += zip(fold.tested, fold.answers["float"], fold.answers["quantized"], strict=True)
    report.of_training(run.metrics, data.interface, tested).write(folder / report.FILE)


def guard_for(data: Dataset) -> Guard | None:
    """A guard that is learnt from the training data, which a RUN does not keep; if that is fit."""
    assert data.interface.front_end
    with suppress(InputError):
        return learn_guard(data.stretches, data.interface.front_end)
    return None


def save_adapted(
    folder: Path, source: Run, plan: Plan, wearer: Dataset, adapted: Adapted, is_simulated: bool
) -> None:
    """Writes the RUN of an adaptation. Its guard accepts the wearer too."""
    save_run(
        folder,
        plan,
        replace(wearer, notices=[*adapted.notices, *wearer.notices]),
        adapted.model,
        [adapted.model],
        is_simulated,
        source.stream,
        guard=source.guard and widen_guard(source.guard, wearer.stretches),
        more_metrics={"adaptation": adapted.outcome},
    )


def _shipped(
    final: Trained, data: Dataset, precision: str, stream: bool
) -> tuple[Compiled, dict[str, Any]]:
    """Compiles the model as `compile RUN` will, and checks it on `data`.

    It is also checked as `--stream` would compile it, and the worse of the two checks is returned.
    """
    data = data.with_window(final.settings.window)
    calibration = calibration_sample([Batch(final.calibration)], in_order=final.graph.is_stateful)
    # A model of one sample is the same either way.
    ways = [stream] if stream or final.settings.window == 1 else [False, True]
    builds = [
        for_device("", final.graph, data.interface, calibration, precision, streams)
        for streams in ways
    ]
    checks = [
        check_shipped(final.graph, build.graph, bool(build.streaming), data) for build in builds
    ]
    return builds[0], max(checks, key=loss_of)
