"""The deploy command: compile, flash and validate in one."""

from pathlib import Path
from typing import Any

from stridec.core.errors import InputError
from stridec.core.samples import arrays
from stridec.core.samples.loading import Data, as_list, is_path
from stridec.pipeline.compile_options import CompileOptions
from stridec.pipeline.deployment import Deployment, deploy_model
from stridec.pipeline.options import PathLike, Quantity
from stridec.pipeline.precision import AUTO
from stridec.pipeline.result_files import ResultFiles
from stridec.pipeline.validation_trial import TrialOptions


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
    min_accuracy: Quantity = None,
    inject_faults: bool = False,
    **compile_options: Any,
) -> Deployment:
    """Compile a model, flash it and validate it, in one call.

    All of the data is read before an earlier build is replaced, so bad data loses nothing.

        >>> stridec.deploy("run", "build", data="unseen.csv", board="virtual-m4", budget="2ms")

    Args:
        model: The path of a .tflite, .onnx, .pt2, .keras or .h5 file, a SavedModel or a RUN folder;
            or a `Run`, a torch.nn.Module or a Keras model.
        output: The BUILD folder to write.
        data: What to validate on, as for `validate`. By default it is `calib`, which flatters the
            accuracy.
        calib: Typical inputs to quantize a float model on, as for `compile`.
        port: The board's serial port, or "sim" for its emulator. By default it is found by its USB
            id. A virtual board needs none.
        label: The true answers: a column, a name in the .npz, a .npy or an array.
        max_drop: Fail if quantizing costs any output more, such as "1%" or 0.01. With
            precision="auto", it also chooses the precision.
        realtime: Send the samples at the recording's own rate, and report missed deadlines.
        save_outputs: A .npy file to write the device's outputs to, as float32.
        report: Where to write the HTML report. By default it is report.html in the build.
        junit: A file to write the checks to, as JUnit XML.
        rate: The sample rate in Hz, for recordings that have no time column.
        min_accuracy: Fail if the device scores less against the labels, such as "95%" or 0.95. For
            values, the score is the worst channel's R2.
        inject_faults: Also send the device faulty samples, and report how soon its guard flags each
            kind. The build needs a guard.
        **compile_options: Any other keyword of `compile` but `check`, such as `board`, `precision`,
            `stream`, `guard` or `budget`.

    Returns:
        The `Deployment`. If a check fails, its `passed` is False and nothing is raised.

    Raises:
        InputError: The model, the data or an option cannot be used, or an option has no effect.
        DoesNotFitError: The model needs more flash or RAM than the board has.
        ToolchainError: A compiler is missing, or it failed.
        BoardError: The board was not found, or it stopped answering.
    """
    if data is None and calib is None:
        raise InputError("there is nothing to validate. Pass --data: recordings, or a .npy.")
    to_validate = TrialOptions(
        data=data,
        label=label,
        max_drop=max_drop,
        min_accuracy=min_accuracy,
        realtime=realtime,
        rate=rate,
        inject_faults=inject_faults,
    )
    if compile_options.get("precision") == AUTO:
        compile_options["max_drop"] = max_drop
    # An array of labels goes with `data` alone. A column is in the calibration recordings too.
    if data is None or all(map(_is_recording, as_list(calib))):
        compile_options["label"] = label
    given = CompileOptions(calib=calib, rate=rate, **compile_options)
    result_files = ResultFiles(report=report, junit=junit, outputs=save_outputs)
    return deploy_model(model, Path(output), given, to_validate, result_files, port)


def _is_recording(item: Any) -> bool:
    return is_path(item) and Path(item).suffix.lower() not in arrays.SUFFIXES
