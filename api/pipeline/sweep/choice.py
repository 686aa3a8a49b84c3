"""Chooses a sweep's best candidate, tests it on unseen subjects, and builds it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from stridec.codegen.boards import find_board
from stridec.core.errors import DoesNotFitError
from stridec.core.files.outputs import output_folder
from stridec.core.files.stored import write_json
from stridec.core.quantities import format_duration
from stridec.host_bridge.validation.margin import pace_warnings
from stridec.host_bridge.validation.timing import meets_budget
from stridec.pipeline.compile_options import CompileOptions
from stridec.pipeline.compiler import compile_model
from stridec.pipeline.sweep import plot
from stridec.pipeline.sweep.candidates import TrainedCandidates
from stridec.pipeline.sweep.measurements import FORMAT_VERSION, TOO_LARGE, Row
from stridec.pipeline.sweep.sweep_options import SweepOptions
from stridec.pipeline.training_run import guard_for, save_run
from stridec.train import run_folder
from stridec.train.cross_validation import Trained, tested
from stridec.train.run_folder import Run
from stridec.train.search import Candidate

KIND = "sweep"


class _RejectedError(Exception):
    """A candidate's final build failed its checks. `changes` corrects its row."""

    def __init__(self, reason: str, **changes: Any) -> None:
        super().__init__(reason)
        self.changes = changes


def choose(
    trained: TrainedCandidates,
    rows: list[Row],
    given: SweepOptions,
    folder: Path,
    is_simulated: bool,
) -> dict[str, Any]:
    """Makes `folder` a RUN of the most accurate row that fits, and whose final build passes.

    Returns the result of `stridec.sweep`.
    """
    for row in rows:
        row["fits"] = not row["fault"] and meets_budget(
            row["worst_s"], given.budget_s, row["margin"]
        )
    # All candidates share their subjects and their labels.
    first = next(iter(trained.by_name.values()))
    result = {
        "format_version": FORMAT_VERSION,
        "passed": False,
        "board": find_board(given.board).name,
        "board_option": str(given.board),
        "toolchain": given.toolchain,
        "budget_s": given.budget_s,
        "simulated": is_simulated,
        "coding": first.known.interface.decoder.coding,
        "subjects_found": first.known.people,
        "validation_subjects": first.known.subjects,
        "test_subjects": first.unseen.subjects,
        "reused": trained.reused,
        "candidates": rows,
        "best": None,
    }
    notices = list(first.known.notices)
    fitting = [row for row in rows if row["fits"]]
    for row in sorted(fitting, key=lambda row: (-row["validation_accuracy"], row["worst_s"])):
        winner, stored = trained.by_name[row["name"]], Run.open(trained.homes[row["name"]])
        about_folder: list[str] = []
        try:
            with output_folder(folder, KIND, about_folder) as staging:
                run = _report_on_unseen(winner, stored, row["precision"], is_simulated, staging)
                about_time = _build_within_budget(run, given)
                notices = list(dict.fromkeys([*notices, *run.metrics["notices"], *about_time]))
                result |= {"passed": True, "best": row, "test": run.metrics["quantized"]}
                if run.interface.decoder.is_regression:
                    each = {name: own["quantized"] for name, own in run.metrics["subjects"].items()}
                    result["targets"] = {"device": result["test"], "subjects": each}
                write_json(staging / "sweep.json", result | {"notices": notices})
                plot.draw(result, staging / "sweep.png")
        except _RejectedError as rejection:
            row.update(rejection.changes, fits=False)
            notices.append(f"{row['name']} in {row['precision']} was passed over: {rejection}")
        else:
            return {"folder": str(folder), **result, "notices": notices + about_folder}
    # An earlier choice stays, and so this result is not written beside it.
    if run_folder.is_run(folder):
        notices.append(f"{folder} still holds the choice of an earlier sweep, with its own budget.")
    return {"folder": str(folder), **result, "notices": notices}


def _build_within_budget(run: Run, given: SweepOptions) -> list[str]:
    """Compiles the sweep's own build, which has the last word. Returns what to tell the user."""
    if not run.passed:
        raise _RejectedError(" ".join(run.metrics["failures"]), fault="ruined")
    to_compile = CompileOptions(board=given.board, budget=given.budget_s, toolchain=given.toolchain)
    try:
        build = compile_model(run, run.folder / "build", to_compile)
    except DoesNotFitError as error:
        raise _RejectedError(str(error), fault=TOO_LARGE) from error
    timing = build.timing
    assert timing is not None
    if timing["fault"]:
        raise _RejectedError(f"{timing['fault']}.", fault=timing["fault"])
    if not timing["passed"]:
        raise _RejectedError(
            f"its final build took {format_duration(timing['worst_s'])}, which does not leave "
            f"{timing['margin']:.0%} to spare.",
            worst_s=timing["worst_s"],
            margin=timing["margin"],
        )
    if not build.passed:
        raise _RejectedError("its final build failed its checks.", fault="failed")
    return pace_warnings(build, timing["worst_s"], timing["margin"])


def _report_on_unseen(
    winner: Candidate, stored: Run, precision: str, is_simulated: bool, folder: Path
) -> Run:
    """Scores the winner on the subjects that were set aside, and saves it to `folder` as a RUN."""
    plan = replace(winner.plan, precisions=(precision,))
    calibration = stored.calibration[0].take(slice(None))
    final = Trained(stored.graph, plan.settings, calibration, weights=stored.weights)
    result = tested(plan, final, winner.known, winner.unseen)
    save_run(
        folder,
        plan,
        winner.unseen,
        final,
        [result],
        is_simulated,
        stream=True,
        trained_on=winner.known,
        guard=guard_for(winner.known),
    )
    return Run.open(folder)
