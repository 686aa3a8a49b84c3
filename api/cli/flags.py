"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(text: str, metavar: str, *names: str, **more: Any) -> Any:
    """An option that takes a value. `text` is its help, and `metavar` stands for the value."""
    return typer.Option(*names, help=text, metavar=metavar, **more)


def switch(name: str, text: str) -> Any:
    """An option that takes no value."""
    return typer.Option(name, help=text)


def argument(text: str, metavar: str) -> Any:
    """An argument that is given by its position."""
    return typer.Argument(help=text, metavar=metavar, show_default=False)


Model = Annotated[
    Path, argument("A .tflite, .onnx, .pt2, .keras or .h5 file, a SavedModel, or a RUN.", "MODEL")
]
Build = Annotated[Path, argument("A folder made by `stridec compile`.", "BUILD")]
Output = Annotated[Path, option("The folder to write.", "FOLDER", "--output", "-o")]
Json = Annotated[bool, switch("--json", "Print one JSON object, and nothing else.")]

_DATA = "Recordings, folders of them, or a .npy of samples in real units."
Data = Annotated[list[Path], option(_DATA, "DATA...")]
OptionalData = Annotated[list[Path] | None, option(f"{_DATA} Default: --calib.", "DATA...")]
Calib = Annotated[
    list[Path] | None, option("Typical inputs, to quantize a float model.", "DATA...")
]
Inputs = Annotated[str | None, option("The columns that the model reads, in order.", "A,B")]
Label = Annotated[str | None, option("The column of true answers, or a .npy of them.", "COLUMN")]
Target = Annotated[str | None, option("Columns to estimate, in place of --label.", "A,B")]
Classes = Annotated[str | None, option("The label that each output stands for.", "A,B")]
Rate = Annotated[float | None, option("The sample rate of recordings with no time.", "HZ")]

Board = Annotated[str, option("One of `stridec boards`.", "BOARD", "--board")]
Name = Annotated[str, option("The prefix of every C name.", "NAME", "--name")]
InputShape = Annotated[list[str] | None, option("With the batch; once for each input.", "1,20,6")]
Toolchain = Annotated[str, option("The C compiler.", "zig|gcc")]
Port = Annotated[str | None, option("A serial port, or `sim` for the emulator.", "PORT", "--port")]
Budget = Annotated[str | None, option("Fail if any inference takes longer.", "2ms")]
MaxDrop = Annotated[str | None, option("The most accuracy that quantizing may cost.", "1%")]
MinAccuracy = Annotated[str | None, option("Fail below this accuracy on the labels.", "95%")]
OutputKind = Annotated[
    str | None, option("What the outputs are: one kind for all, or one each.", "classes|values")
]
ResetState = Annotated[bool, switch("--reset-state", "Start each window from zero state.")]
KeepSpikes = Annotated[bool, switch("--keep-spikes", "Calibrate on wild values too.")]
SaveOutputs = Annotated[Path | None, option("Write the device's outputs as float32.", "FILE.npy")]

Precision = Annotated[
    str | None, option("Default: int8, or a sweep's choice.", "int8|int16|float32|auto")
]
Optimize = Annotated[str, option("What to favour where they conflict.", "speed|size|ram")]
Realtime = Annotated[bool, switch("--realtime", "Send samples at the recording's own rate.")]
Profile = Annotated[bool, switch("--profile", "Show the time of each layer.")]
Report = Annotated[Path | None, option("Default: report.html in the build.", "FILE.html")]
Junit = Annotated[Path | None, option("Also write the checks as JUnit XML.", "FILE.xml")]
Seconds = Annotated[float | None, option("Stop after this long. Default: at Ctrl-C.", "N")]
Set = Annotated[list[str] | None, option("A training setting.", "NAME=VALUE")]
Epochs = Annotated[int | None, option("The setting of that name.", "N")]
Stream = Annotated[bool, switch("--stream", "Take one raw sample at a time, in model_step().")]
Rates = Annotated[bool, switch("--rates", "Add each input's time derivative.")]
FrontEnd = Annotated[Path | None, option("Steps to run on each raw sample.", "FILE.toml")]
Dwell = Annotated[str | None, option("Keep each class for at least this long.", "30ms")]
Guard = Annotated[bool, switch("--guard", "Add model_health(), which tells of a failed sensor.")]
InjectFaults = Annotated[bool, switch("--inject-faults", "Try the guard on faulty samples.")]
Feedback = Annotated[str | None, option("Outputs that feed the next inputs.", "OUT:IN,...")]
CarryState = Annotated[bool, switch("--carry-state", "Never reset the recurrent layers.")]
TimeAxis = Annotated[int | None, option("Of the input, if the guess is wrong.", "1|2")]

Horizon = Annotated[str | None, option("Predict the label this far ahead.", "30ms")]
Subject = Annotated[
    str | None, option("A column, or a pattern in file names.", "RULE", "--subject")
]
Seed = Annotated[int, option("The same seed gives the same model.", "N", min=0)]
Jobs = Annotated[int | None, option("Processes to train in. Default: one a core.", "N")]
Cluster = Annotated[str | None, option("Train on this Dask scheduler's workers.", "ADDRESS")]
