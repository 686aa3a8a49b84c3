"""The monitor command: follows a model as it runs."""

from collections.abc import Callable
from typing import Any

from stridec.codegen.arduino_library import estimate_columns
from stridec.codegen.build_folder import Build
from stridec.core.errors import InputError
from stridec.core.samples.loading import Data, load_samples
from stridec.host_bridge import live_monitor as live
from stridec.host_bridge.connection import SIMULATED_PORT, connect
from stridec.host_bridge.control_loop_line import HEALTH
from stridec.host_bridge.sensor_lines import SensorLines
from stridec.host_bridge.serial_port import find_port, open_port
from stridec.host_bridge.validation import sample_period
from stridec.pipeline import options
from stridec.pipeline.interface_options import with_columns
from stridec.pipeline.options import Names, PathLike


def monitor(
    build: Build | PathLike,
    *,
    data: Data = None,
    port: str | None = None,
    seconds: float | None = None,
    inputs: Names = None,
    rate: float | None = None,
    show: Callable[[live.View], None] = lambda view: None,
) -> dict[str, Any]:
    """Follow a model as it runs on the device, beside the float model.

    Args:
        build: A `Build` that takes one sample at a time, or the path of its folder.
        data: Recordings to replay at their own rate. Without them, the board must run the build's
            ControlLoop sketch on its own sensors.
        port: The board's serial port, or "sim" for its emulator. By default it is found by its USB
            id. A virtual board needs none.
        seconds: Stop after this long. By default it runs until the data ends, or Ctrl-C.
        inputs: The columns that the model reads, in order, if `data` names them otherwise.
        rate: The sample rate in Hz, for recordings that have no time column.
        show: A function that is called ten times a second with the latest samples and answers.

    Returns:
        A dict with the count of "samples", the times of a "step", the "agreement" with the float
        model, where it was "measured_on", its "time_source", and "notices". "missed_deadlines" and
        "dropped_lines" are the ControlLoop sketch's counts, or None if there are none. With a
        guard, "flagged" is the share of the samples at which model_health() was not 0. For a
        regression RUN, "targets" has the RMS error and the R2 of each.

    Raises:
        InputError: The build takes whole windows, or the data or an option cannot be used.
        BoardError: The board was not found, or it gave no sample.
    """
    build = options.build(build)
    options.positive(seconds, "--seconds")
    for option, value in (("--inputs", inputs), ("--rate", rate)):
        if data is None and value is not None:
            raise InputError(
                f"{option} describes recordings, and would have no effect on the board's own "
                "sensors. Leave it out, or pass --data."
            )
    if "step" not in build.manifest["functions"] or not (front_end := build.interface.front_end):
        raise InputError(
            f"{build.folder} takes whole windows. To monitor it, compile it with --stream."
        )
    if data is not None:
        interface = with_columns(build.interface, options.names(inputs))
        samples = load_samples(data, build.graph, interface, None, options.positive(rate, "--rate"))
        period_s = sample_period(build, samples, rate)
        with connect(build, port) as connection:
            readings = live.replayed(build, connection, samples, period_s)
            totals = live.follow(build, readings, seconds, show)
        totals["notices"] += samples.notices
        return {"measured_on": connection.place, "time_source": connection.clock.source, **totals}
    if port == SIMULATED_PORT or (port is None and build.board.is_virtual):
        raise InputError("an emulated board has no sensors. Pass --data, a recording to replay.")
    port = port or find_port(build.board)
    with open_port(port, build.board.baud) as serial:
        health = (HEALTH,) if build.guard else ()
        values = *front_end.columns, *estimate_columns(build.interface), *health
        lines = SensorLines(serial, port, (*live.BEFORE, *values, *live.AFTER))
        totals = live.follow(build, live.printed(build, lines), seconds, show)
    return {
        "measured_on": f"the device on {port}",
        "time_source": "the device's own timer",
        **totals,
    }
