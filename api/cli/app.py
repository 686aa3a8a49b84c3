"""The flags and the help text of each command. stridec.commands does the work."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import stridec
from stridec.cli import flags
from stridec.cli.flags import argument, option, switch
from stridec.cli.output import finish

# Spelled out, so that --help need not import them.
_RECIPES = (
    "posture-mlp, stance-mlp, stance-narx, dm-cnn, thigh-mlp, cnn-bilstm, lstm, gru, "
    "phase-tcn, moment-tcn or mode-tcn."
)
_LABELLERS = "fisher, stance, foot-sensors, pressure-array, two-foot or thigh."

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _runs_public_function(declaration: Callable[..., None]) -> Callable[..., None]:
    """Adds a command that passes its options to the function of the same name in `stridec`.

    The `declaration` has no body: its parameters are the flags, and its docstring is the help.
    """
    name = declaration.__name__

    @functools.wraps(declaration)
    def run(json: bool = False, **options: Any) -> None:
        # --profile changes what is shown, and not what is measured.
        detail = {"profile": options.pop("profile")} if "profile" in options else {}
        finish(name, json, lambda: getattr(stridec, name)(**options), **detail)

    return app.command()(run)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"stridec {stridec.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Compile a trained neural network to microcontroller firmware, and check it on the device."""


@_runs_public_function
def demo(output: flags.Output = Path("demo"), json: flags.Json = False) -> None:
    """Train on simulated gait, and end with a validated firmware."""


@_runs_public_function
def train(
    recipe: Annotated[str, argument(_RECIPES, "RECIPE")],
    data: flags.Data,
    output: flags.Output = Path("run"),
    inputs: flags.Inputs = None,
    rates: flags.Rates = False,
    label: flags.Label = None,
    target: flags.Target = None,
    horizon: flags.Horizon = None,
    preset: Annotated[str | None, option("The recipe's size and settings.", "small|paper")] = None,
    config: Annotated[
        Path | None, option("Settings that replace the preset's.", "FILE.toml")
    ] = None,
    set: flags.Set = None,
    epochs: flags.Epochs = None,
    qat_epochs: Annotated[
        int | None, option("Further epochs that round as int8 does.", "N")
    ] = None,
    search: Annotated[bool, switch("--search", "Run the paper's growing search.")] = False,
    split: Annotated[str, option("What to hold out.", "subject|cycles|random|strides")] = "subject",
    folds: Annotated[int, option("How many parts to hold out in turn.", "N")] = 5,
    strides: Annotated[int, option("To train on, with --split strides.", "N", min=1)] = 2,
    subject: flags.Subject = None,
    baselines: Annotated[
        bool, switch("--baselines", "Also score boosted trees, KNN and an HMM.")
    ] = False,
    front_end: flags.FrontEnd = None,
    rate: flags.Rate = None,
    seed: flags.Seed = 0,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    json: flags.Json = False,
) -> None:
    """Train a gait recipe on recordings, and score it on unseen subjects."""


@_runs_public_function
def adapt(
    run: Annotated[Path, argument("A folder made by `stridec train` or `sweep`.", "RUN")],
    data: Annotated[list[Path], option("One wearer's recordings: 20 s does well.", "DATA...")],
    output: flags.Output = Path("adapted"),
    rate: flags.Rate = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """Fine-tune a trained model on a short recording of one wearer."""


@_runs_public_function
def label(
    method: Annotated[str, argument(_LABELLERS, "METHOD")],
    files: Annotated[list[Path], argument("Recordings, or folders of them.", "FILES...")],
    output: flags.Output = Path("labelled"),
    columns: Annotated[
        str | None, option("Those to read, if their names do not tell.", "A,B")
    ] = None,
    side: Annotated[str, option("The foot, for a method about one.", "left|right")] = "right",
    denoise: Annotated[bool, switch("--denoise", "Denoise the signals by wavelets first.")] = False,
    rate: flags.Rate = None,
    json: flags.Json = False,
) -> None:
    """Derive gait phases by a rule, and plot them to check."""


@_runs_public_function
def align(
    files: Annotated[list[Path], argument("Recordings of one trial, at any rates.", "FILES...")],
    spikes: Annotated[
        str | None, option("The column that saw a knock in each file, if clocks differ.", "A,B")
    ] = None,
    shifts: Annotated[
        str | None, option("The seconds to add to each file's time, if you know them.", "0,S")
    ] = None,
    output: Annotated[Path, option("The CSV file to write.", "FILE.csv", "--output", "-o")] = Path(
        "aligned.csv"
    ),
    rate: flags.Rate = None,
    json: flags.Json = False,
) -> None:
    """Merge recordings from separate devices, by their shared clock or by a knock."""


@_runs_public_function
def compile(
    model: flags.Model,
    output: flags.Output = Path("build"),
    calib: flags.Calib = None,
    board: flags.Board = "virtual-m4",
    name: flags.Name = "model",
    input_shape: flags.InputShape = None,
    precision: flags.Precision = None,
    optimize: flags.Optimize = "speed",
    stream: flags.Stream = False,
    guard: flags.Guard = False,
    budget: flags.Budget = None,
    max_drop: flags.MaxDrop = None,
    toolchain: flags.Toolchain = "zig",
    inputs: flags.Inputs = None,
    output_kind: flags.OutputKind = None,
    keep_spikes: flags.KeepSpikes = False,
    classes: flags.Classes = None,
    label: flags.Label = None,
    rate: flags.Rate = None,
    rates: flags.Rates = False,
    front_end: flags.FrontEnd = None,
    dwell: flags.Dwell = None,
    feedback: flags.Feedback = None,
    carry_state: flags.CarryState = False,
    reset_state: flags.ResetState = False,
    time_axis: flags.TimeAxis = None,
    json: flags.Json = False,
) -> None:
    """Turn a model into a .tflite, C sources and firmware."""


@_runs_public_function
def flash(build: flags.Build, port: flags.Port = None, json: flags.Json = False) -> None:
    """Put a build on its board, and confirm the model's hash."""


@_runs_public_function
def validate(
    build: flags.Build,
    data: flags.Data,
    port: flags.Port = None,
    label: flags.Label = None,
    budget: flags.Budget = None,
    max_drop: flags.MaxDrop = None,
    min_accuracy: flags.MinAccuracy = None,
    realtime: flags.Realtime = False,
    inject_faults: flags.InjectFaults = False,
    profile: flags.Profile = False,
    save_outputs: flags.SaveOutputs = None,
    report: flags.Report = None,
    junit: flags.Junit = None,
    inputs: flags.Inputs = None,
    rate: flags.Rate = None,
    output_kind: flags.OutputKind = None,
    reset_state: flags.ResetState = False,
    json: flags.Json = False,
) -> None:
    """Run data through the device: check its bytes, its accuracy and its time."""


@_runs_public_function
def deploy(
    model: flags.Model,
    output: flags.Output = Path("build"),
    data: flags.OptionalData = None,
    calib: flags.Calib = None,
    board: flags.Board = "virtual-m4",
    port: flags.Port = None,
    name: flags.Name = "model",
    input_shape: flags.InputShape = None,
    precision: flags.Precision = None,
    optimize: flags.Optimize = "speed",
    stream: flags.Stream = False,
    guard: flags.Guard = False,
    budget: flags.Budget = None,
    max_drop: flags.MaxDrop = None,
    min_accuracy: flags.MinAccuracy = None,
    realtime: flags.Realtime = False,
    inject_faults: flags.InjectFaults = False,
    profile: flags.Profile = False,
    save_outputs: flags.SaveOutputs = None,
    report: flags.Report = None,
    junit: flags.Junit = None,
    toolchain: flags.Toolchain = "zig",
    inputs: flags.Inputs = None,
    output_kind: flags.OutputKind = None,
    keep_spikes: flags.KeepSpikes = False,
    classes: flags.Classes = None,
    label: flags.Label = None,
    rate: flags.Rate = None,
    rates: flags.Rates = False,
    front_end: flags.FrontEnd = None,
    dwell: flags.Dwell = None,
    feedback: flags.Feedback = None,
    carry_state: flags.CarryState = False,
    reset_state: flags.ResetState = False,
    time_axis: flags.TimeAxis = None,
    json: flags.Json = False,
) -> None:
    """Compile, flash and validate in one."""


@_runs_public_function
def sweep(
    data: flags.Data,
    budget: Annotated[str, option("The time that one step may take.", "2ms")],
    output: flags.Output = Path("sweep"),
    board: flags.Board = "virtual-m4",
    inputs: flags.Inputs = None,
    rates: flags.Rates = False,
    label: flags.Label = None,
    target: flags.Target = None,
    horizon: flags.Horizon = None,
    recipes: Annotated[
        str | None, option("Default: stance-mlp,stance-narx,dm-cnn,gru; or moment-tcn.", "A,B")
    ] = None,
    sizes: Annotated[str | None, option("Times each small preset's widths.", "0.5,1,3")] = None,
    precisions: Annotated[str | None, option("Default: int8,int16.", "A,B")] = None,
    folds: Annotated[int, option("Of the validation subjects.", "N")] = 3,
    set: flags.Set = None,
    epochs: flags.Epochs = None,
    subject: flags.Subject = None,
    front_end: flags.FrontEnd = None,
    rate: flags.Rate = None,
    toolchain: flags.Toolchain = "zig",
    seed: flags.Seed = 0,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    json: flags.Json = False,
) -> None:
    """Find the most accurate model that fits a board and a budget."""


@_runs_public_function
def record(
    output: Annotated[Path, option("The CSV file to make.", "FILE.csv", "--output", "-o")] = Path(
        "recording.csv"
    ),
    port: Annotated[
        str | None, option("Default: the only USB serial port.", "PORT", "--port")
    ] = None,
    baud: Annotated[int, option("As in the sketch's Serial.begin().", "N")] = 115_200,
    seconds: flags.Seconds = None,
    columns: Annotated[str | None, option("Names, if the board sends none.", "A,B")] = None,
    json: flags.Json = False,
) -> None:
    """Save the sensor lines that a board prints."""


@app.command()
def monitor(
    build: flags.Build,
    data: Annotated[
        list[Path] | None, option("Recordings to replay. Default: the board's sensors.", "DATA...")
    ] = None,
    port: flags.Port = None,
    seconds: flags.Seconds = None,
    inputs: flags.Inputs = None,
    rate: flags.Rate = None,
    json: flags.Json = False,
) -> None:
    """Show signals, phase and latency live, beside the float model."""

    def follow() -> dict[str, Any]:
        from stridec.cli.live_view import showing

        with showing() as show:
            return stridec.monitor(
                build, data=data, port=port, seconds=seconds, inputs=inputs, rate=rate, show=show
            )

    finish("monitor", json, follow, bars=False)


@_runs_public_function
def inspect(
    file: Annotated[Path, argument("A model, a RUN or BUILD folder, or a recording.", "FILE")],
    input_shape: flags.InputShape = None,
    rate: flags.Rate = None,
    json: flags.Json = False,
) -> None:
    """Show what is in a model or a recording."""


@_runs_public_function
def boards(json: flags.Json = False) -> None:
    """List the boards, and how each was proved."""


@_runs_public_function
def doctor(json: flags.Json = False) -> None:
    """Check the installation, and list the serial ports."""
