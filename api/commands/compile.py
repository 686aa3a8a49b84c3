"""The compile command: from a model to a BUILD folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from stridec.codegen.boards import DEFAULT_BOARD
from stridec.codegen.build_folder import Build
from stridec.core.samples.loading import Data
from stridec.pipeline.compile_options import CompileOptions
from stridec.pipeline.compiler import compile_model
from stridec.pipeline.options import Names, PathLike, Quantity


def compile(
    model: Any,
    output: PathLike,
    *,
    calib: Data = None,
    board: str = DEFAULT_BOARD,
    name: str = "model",
    input_shape: Any = None,
    precision: str | None = None,
    max_drop: Quantity = None,
    optimize: str = "speed",
    stream: bool = False,
    budget: Quantity = None,
    toolchain: str = "zig",
    inputs: Names = None,
    classes: Names = None,
    label: Any = None,
    rate: float | None = None,
    rates: bool = False,
    front_end: Any = None,
    dwell: Any = None,
    feedback: Names = None,
    carry_state: bool = False,
    time_axis: int | None = None,
    output_kind: Names = None,
    reset_state: bool = False,
    keep_spikes: bool = False,
    guard: bool = False,
    check: Callable[[Build], object] | None = None,
) -> Build:
    """Compile a model to a .tflite file, C sources and firmware for a board.

    A float model is quantized on the calibration data. An int8 model is taken as it is.

        >>> build = stridec.compile("walk.onnx", "build", calib="x.npy", budget="2ms")

    Args:
        model: The path of a .tflite, .onnx, .pt2, .keras or .h5 file, a SavedModel or a RUN folder;
            or a `Run`, a torch.nn.Module or a Keras model.
        output: The BUILD folder to write. It must be new, empty, or from an earlier compile.
        calib: Typical inputs in real units: recordings, folders of them, a .npy or .npz file, an
            array of shape (N, *input shape), or a dict of such arrays by input name. A float model
            needs them, and a RUN has its own.
        board: A name from `stridec.boards()`, or the path of a board's TOML file.
        name: The prefix of every C name.
        input_shape: The shape of an input that the model leaves open, with the batch, such as (1,
            20, 6). Give a list of shapes for several inputs.
        precision: "int8", "int16", "float32", or "auto" for the cheapest that stays within
            `max_drop`, which may mix int8 and int16 layers. By default it is int8, or a sweep's
            choice.
        max_drop: With precision="auto", the most accuracy that quantizing may cost, such as "0.5%"
            or 0.005.
        optimize: What to favour where they conflict: "speed", "size" or "ram".
        stream: Take one raw sample at a time, in model_step().
        budget: The longest that a call may take, as text such as "2ms", or in seconds. The build is
            timed on the board's emulator, and `validate` remembers the budget.
        toolchain: The C compiler, "zig" or "gcc". Arduino boards use their own.
        inputs: The columns of a recording that the model reads, in order, as "a,b" or a list.
        classes: The label that each output stands for, as "a,b" or a list.
        label: The true answers for `calib`: a column, a name in the .npz, a .npy or an array.
        rate: The sample rate in Hz, for recordings that have no time column.
        rates: Add each input's time derivative, on the device too.
        front_end: Steps to run on each raw sample: a TOML file, or a dict of that form.
        dwell: Keep each class for at least this long: text such as "30ms", or a count of outputs.
        feedback: Outputs that feed the next call's inputs, as "OUTPUT:INPUT" pairs.
        carry_state: Keep the state of the recurrent layers from one call to the next.
        time_axis: 1 if the input is (batch, time, channels), and 2 if it is (batch, channels,
            time). By default it is guessed from the first layers.
        output_kind: "classes" or "values", for all outputs or as a list with one for each. By
            default it is judged from the model and the data.
        reset_state: Start each window from zero state.
        keep_spikes: Let wild values in the calibration data set the ranges too.
        guard: Add model_health(), which tells when a sensor has failed. It is learnt from `calib`,
            or is a RUN's own. The build then streams.
        check: A function that is given the build before it replaces an earlier one, and may raise
            to prevent that. It takes the place of timing the build against `budget`.

    Returns:
        The `Build`. If it misses its budget, its `passed` is False and nothing is raised.

    Raises:
        InputError: The model, the data or an option cannot be used, or an option has no effect.
        DoesNotFitError: The model needs more flash or RAM than the board has.
        ToolchainError: A compiler is missing, or it failed.
        BoardError: The emulator failed while timing the build.
    """
    given = CompileOptions(
        calib=calib,
        board=board,
        name=name,
        input_shape=input_shape,
        precision=precision,
        max_drop=max_drop,
        optimize=optimize,
        stream=stream,
        budget=budget,
        toolchain=toolchain,
        inputs=inputs,
        classes=classes,
        label=label,
        rate=rate,
        rates=rates,
        front_end=front_end,
        dwell=dwell,
        feedback=feedback,
        carry_state=carry_state,
        time_axis=time_axis,
        output_kind=output_kind,
        reset_state=reset_state,
        keep_spikes=keep_spikes,
        guard=guard,
    )
    return compile_model(model, Path(output), given, check)
