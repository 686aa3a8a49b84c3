"""The validate command: checks the bytes, the accuracy and the time of a build on its device."""

from typing import Any

from stridec.codegen.build_folder import Build
from stridec.core.samples.loading import Data
from stridec.host_bridge.validation import Validation
from stridec.pipeline import options, unused_options
from stridec.pipeline.options import Names, PathLike, Quantity
from stridec.pipeline.result_files import ResultFiles
from stridec.pipeline.validation_trial import TrialOptions, prepare_trial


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
    min_accuracy: Quantity = None,
    output_kind: Names = None,
    reset_state: bool = False,
    inject_faults: bool = False,
) -> Validation:
    """Run data through the device, and check its bytes, its accuracy and its time.

    The board must hold the build's firmware already: see `flash` and `deploy`. An emulator is
    started with it.

        >>> stridec.validate("build", "walk.csv", budget="2ms").passed

    Args:
        build: A `Build`, or the path of a BUILD folder.
        data: Inputs in real units: recordings, folders of them, a .npy or .npz file, an array of
            shape (N, *input shape), or a dict of such arrays by input name.
        port: The board's serial port, or "sim" for its emulator. By default it is found by its USB
            id. A virtual board needs none.
        label: The true answers: a column, a name in the .npz, a .npy or an array. By default it is
            the column that a RUN was trained on.
        budget: Fail if any call takes longer, as text such as "2ms", or in seconds. By default it
            is the budget that the build was compiled with.
        max_drop: Fail if quantizing costs any output more, such as "1%" or 0.01. Without it, the
            floors in docs/metrics.md hold.
        realtime: Send the samples at the recording's own rate, and report missed deadlines.
        save_outputs: A .npy file to write the device's outputs to, as float32.
        report: Where to write the HTML report. By default it is report.html in the build.
        junit: A file to write the checks to, as JUnit XML.
        inputs: The columns that the model reads, in order, if this data names them otherwise.
        rate: The sample rate in Hz, for recordings that have no time column.
        min_accuracy: Fail if the device scores less against the labels, such as "95%" or 0.95. For
            values, the score is the worst channel's R2.
        output_kind: Judge the outputs as "classes" or "values", whatever the build took them for.
            Give one kind for all outputs, or a list with one for each.
        reset_state: Start each window from zero state.
        inject_faults: Also send the device faulty samples, and report how soon its guard flags each
            kind. The build needs a guard.

    Returns:
        The `Validation`. If a check fails, its `passed` is False and nothing is raised.

    Raises:
        InputError: The build, the data or an option cannot be used, or an option has no effect.
        ToolchainError: The board's emulator is missing.
        BoardError: The board was not found, stopped answering, or holds another model.
    """
    build = options.build(build)
    given = TrialOptions(
        data=data,
        label=label,
        budget=budget,
        max_drop=max_drop,
        min_accuracy=min_accuracy,
        realtime=realtime,
        inputs=inputs,
        rate=rate,
        output_kind=output_kind,
        reset_state=reset_state,
        inject_faults=inject_faults,
    )
    result_files = ResultFiles(report=report, junit=junit, outputs=save_outputs)
    result_files.check(given.files)
    trial = prepare_trial(build, given)
    if not trial.uses_rate:
        unused_options.check_rate_is_used(rate, build.interface, trial.samples)
    result = trial.run(build, port, flash=False)
    result_files.write(build, result)
    return result
