"""ControlLoop as it runs: over a mock core whose port stalls, and on an Uno in simavr."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import stridec
from stridec.cli.live_view import draw
from stridec.codegen.boards import find_board
from stridec.codegen.build_folder import make_build
from stridec.core import ops
from stridec.core.graph.tensor import Tensor
from stridec.core.guard import learn_guard
from stridec.core.signals.decoder import Decoder, is_standing
from stridec.core.signals.front_end import FrontEnd
from stridec.core.signals.interface import Interface
from stridec.pipeline.for_device import for_device
from support import native, needs
from support.graphs import Sketch
from support.guarded import stretch
from support.ports import printing_board
from support.sketches import build_for_uno, install_zip, stepping_build

RIG = Path(__file__).with_name("sketch_rig")
HEADER = "time_ms,a,b,class,confidence,step_us,missed,dropped"
PERIOD_US, SLOW_SAMPLE, BYTE_US = 10_000, 45, 87
NUMBER, TAKEN_US, MISSED, DROPPED = 1, 2, -2, -1
CORES = {
    "buffered": [],
    "teensy": ["-DTEENSYDUINO"],
    "mbed-usb": ["-DARDUINO_ARCH_MBED", "-DSERIAL_CDC"],
    "samd-usb": ["-DARDUINO_ARCH_SAMD", "-DUSBCON"],
}
UNBUFFERED = ["-DARDUINO_ARCH_RENESAS", "-DNO_USB"]
CXX = ["g++", "-std=gnu++11", *native.STRICT, *native.SANITIZERS, "-Wno-unused-variable"]


def sketch_with_test_sensors(build, libraries):
    sketch = install_zip(build, libraries) / "examples/ControlLoop/ControlLoop.ino"
    shutil.copy(RIG / "read_sensors.h", sketch.parent)
    return sketch


def on_the_mock_core(build, folder, flags=(), edit=str):
    """Returns a function that runs the sketch, and gives its text and its counts."""
    needs.tools("g++")
    sketch = sketch_with_test_sensors(build, folder)
    sketch.write_text(edit(sketch.read_text()))
    source, program = folder / "model/src", folder / "program"
    files = RIG / "host_main.cpp", source / "model.c"
    includes = (f"-I{path}" for path in (sketch.parent, source, RIG))
    native.check_run([*CXX, *flags, *includes, *files, "-o", program])

    def run(run_ms, reader_comes_ms=0, byte_us=BYTE_US):
        command = [program, *map(str, (run_ms, reader_comes_ms, byte_us))]
        done = subprocess.run(command, capture_output=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout.decode(), tuple(map(int, done.stderr.split()))

    return run


def rows_of(text, columns=2):
    """The numbers of each line that has ended. Any torn line fails."""
    lines = [line for line in text.split("\r\n")[:-1] if not re.fullmatch("time_ms.*dropped", line)]
    whole = rf"\d+(,-?\d+\.\d{{3}}){{{columns}}},-?\d,-?\d+\.\d\d,\d+,\d+,\d+"
    assert [line for line in lines if not re.fullmatch(whole, line)] == []
    return np.array([line.split(",") for line in lines], float)


def assert_all_is_accounted_for(rows, jitter_us):
    """Each sample is on its own tick, and the counts explain each gap."""
    ticks = rows[:, NUMBER] + rows[:, MISSED]
    assert np.abs(rows[:, TAKEN_US] - PERIOD_US * ticks).max() <= jitter_us
    np.testing.assert_array_equal(rows[:, NUMBER], np.arange(len(rows)) + rows[:, DROPPED])
    np.testing.assert_array_equal(rows[:, MISSED], 2 * (rows[:, NUMBER] > SLOW_SAMPLE))


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    return stepping_build(tmp_path_factory.mktemp("loop") / "build")


@pytest.fixture(scope="module")
def run_buffered(build, tmp_path_factory):
    return on_the_mock_core(build, tmp_path_factory.mktemp("buffered"))


@pytest.mark.slow_except("buffered")
@pytest.mark.parametrize("core", CORES)
def test_the_loop_keeps_its_ticks_whatever_the_reader_does(core, build, tmp_path):
    run = on_the_mock_core(build, tmp_path, CORES[core])
    text, counts = run(2995)
    assert counts == (298, 2, 0) and text.count(HEADER) == 3
    assert_all_is_accounted_for(rows_of(text), jitter_us=20)

    _, (taken, missed, dropped) = run(2995, reader_comes_ms=10**6)
    assert (taken, missed) == (298, 2) and dropped > 290

    random = np.random.default_rng(0)
    for comes_ms, byte_us in random.integers((0, 300), (1500, 3000), (5, 2)):
        text, (taken, missed, dropped) = run(3995, comes_ms, byte_us)
        assert (taken, missed) == (398, 2) and dropped > 0
        assert text.count(HEADER) >= 3
        assert_all_is_accounted_for(rows_of(text), jitter_us=20)


def test_a_uart_with_no_buffer_gets_a_byte_only_when_it_is_free(build, tmp_path):
    text, counts = on_the_mock_core(build, tmp_path, UNBUFFERED)(1995)
    assert counts == (198, 2, 0)
    assert_all_is_accounted_for(rows_of(text), jitter_us=20)


def test_the_mock_core_catches_a_write_that_waits(build, tmp_path):
    def with_a_plain_write(text):
        return text.replace("(void)missed;", "Serial.write(missed);")

    with pytest.raises(AssertionError, match="would wait"):
        on_the_mock_core(build, tmp_path, edit=with_a_plain_write)(1000, reader_comes_ms=10**6)


def test_a_delay_between_ticks_is_counted_and_makes_no_burst(build, tmp_path):
    def with_a_stall(text):
        stall = "static bool done; if (samples_taken == 9 && !done) { done = true; delay(38); }"
        return text.replace("lines.send_some();", f"lines.send_some(); {stall}")

    rows = rows_of(on_the_mock_core(build, tmp_path, edit=with_a_stall)(300)[0])
    assert rows[8:11, MISSED].tolist() == [0, 3, 3]
    assert rows[8:11, TAKEN_US] == pytest.approx([80_000, 120_000, 130_000], abs=20)


def test_numbers_are_printed_as_python_prints_them(build, tmp_path):
    needs.tools("g++")
    random = np.random.default_rng(0)
    edges = [0, 0.9996, -0.9996, 9.9995, 65535, 65536, 81920, 4294967040, 1e-30]
    spread = random.choice([-1, 1], 3000) * 10 ** random.uniform(-4, 9.6, 3000)
    values = np.array([*edges, *spread, *range(0, 70_000, 7)], np.float32)
    failures = np.array([np.nan, np.inf, -np.inf, 2.0**32, -1e30], np.float32)
    includes = f"-I{RIG}", f"-I{build.folder}/arduino/examples/ControlLoop"
    native.check_run([*CXX, *includes, RIG / "numbers_main.cpp", "-o", tmp_path / "program"])
    text = native.check_run([tmp_path / "program"], input=values.tobytes() + failures.tobytes())
    lines = [line for line in text.decode().split() if line != "value"]
    assert lines[len(values) :] == ["nan", "inf", "inf", "ovf", "ovf"]
    for line, value in zip(lines, values.tolist(), strict=False):
        # A value that is half way may round either way.
        assert line in (f"{value - 1e-6:.3f}", f"{value:.3f}", f"{value + 1e-6:.3f}")


@pytest.mark.slow_except("2-9600")
@pytest.mark.parametrize(("columns", "baud"), [(2, 115_200), (6, 115_200), (2, 9600)])
def test_an_uno_keeps_its_ticks(columns, baud, tmp_path):
    needs.board("uno")
    build = stepping_build(tmp_path / "build", [f"sensor_{n}_deg" for n in range(columns)])
    sketch = sketch_with_test_sensors(build, tmp_path / "libraries")
    sketch.write_text(sketch.read_text().replace("115200", str(baud)))
    elf = build_for_uno(sketch, tmp_path / "libraries", tmp_path / "out")
    simavr = "-isystem", "/usr/include/simavr", "-lsimavr", "-o", tmp_path / "uno"
    native.check_run(["gcc", *native.STRICT, RIG / "simavr_main.c", *simavr])
    text = native.check_run([tmp_path / "uno", elf, "2500"]).decode()
    rows = rows_of(text[text.index("time_ms") :], columns)
    assert text.count("time_ms") == 3 and rows[-1, NUMBER] > 220
    assert (rows[-1, DROPPED] > 0) == (baud == 9600)
    assert_all_is_accounted_for(rows, jitter_us=200)


def arriving(text):
    return printing_board([line.encode() for line in text.splitlines(True)], unplug=True)


def test_a_recorder_that_comes_late_gets_the_names_and_every_row(run_buffered, tmp_path):
    late = "".join(run_buffered(2995)[0].splitlines(True)[21:])
    with arriving("Booting\n" + late) as port:
        result = stridec.record(tmp_path / "walk.csv", port=port)
    assert result["columns"] == HEADER.split(",")
    assert (result["rows"], result["skipped_lines"]) == (len(rows_of(late)), 1)
    assert (result["missed_deadlines"], result["dropped_lines"]) == (2, 0)
    (notice,) = result["notices"]
    assert "missed 2 of its deadlines" in notice


def test_record_and_monitor_tell_of_dropped_lines(build, run_buffered, tmp_path):
    text, _ = run_buffered(1500, byte_us=600)
    dropped = int(rows_of(text)[-1, DROPPED])
    with arriving(text) as port:
        recorded = stridec.record(tmp_path / "walk.csv", port=port)
    with arriving(text) as port:
        monitored = stridec.monitor(build, port=port)
    for result in (recorded, monitored):
        assert result["dropped_lines"] == dropped > 0
        assert f"dropped {dropped} of its lines" in result["notices"][1]
    assert monitored["samples"] == recorded["rows"] == len(rows_of(text))


def test_monitor_refuses_the_sketch_of_a_model_with_fewer_columns(run_buffered, tmp_path):
    wider = stepping_build(tmp_path / "build", "abcd")
    with arriving(run_buffered(200)[0]) as port, pytest.raises(stridec.BoardError, match="8 val"):
        stridec.monitor(wider, port=port)


def test_monitor_compares_no_window_that_spans_dropped_lines(stance_build):
    def views_of(dropped):
        counts = [(n + dropped * (n >= 150), dropped * (n >= 150)) for n in range(160)]
        text = "".join(f"{10 * n},{n % 9}.0,2.0,0,0.99,1200,0,{lost}\n" for n, lost in counts)
        views = []
        with arriving(text) as port:
            stridec.monitor(stance_build, port=port, show=views.append)
        return views

    assert (views_of(0)[-1].source[140:] >= 0).all()
    assert (views_of(5)[-1].source[140:150] < 0).all()


def test_the_sensors_need_nothing_else_and_refuse_other_columns(tmp_path):
    needs.tools("g++")
    first, second = (stepping_build(tmp_path / order, order).folder for order in ("ab", "ba"))
    sensors = shutil.copy(first / "arduino/examples/ControlLoop/read_sensors.h", tmp_path)
    command = ["g++", "-fsyntax-only", "-xc++", f"-I{RIG}", sensors]
    native.check_run([*command, f"-I{first}/arduino/src"])
    with pytest.raises(AssertionError, match="columns have changed"):
        native.check_run([*command, f"-I{second}/arduino/src"])


def test_the_pitch_follows_the_clock_across_skipped_samples(tmp_path):
    build = stepping_build(tmp_path / "build", ["r_thigh_pitch_deg"])
    main = """
        #include "read_sensors.h"
        int main()
        {
            float pitch;
            start_sensors();
            for (int i = 0; i < 100; i++) {
                delay(i % 2 ? 10 : 30);
                read_sensors(&pitch);
            }
            printf("%f", pitch);
        }
    """
    library = build.folder / "arduino"
    includes = (f"-I{path}" for path in (library / "examples/ControlLoop", library / "src", RIG))
    program = native.compile_c(tmp_path, main, flags=includes, compiler="g++")
    assert float(native.check_run([program])) == pytest.approx(2 * 10, rel=0.05)


def test_a_guarded_loop_stays_safe_until_its_sensors_recover(run_buffered, tmp_path):
    def with_a_gap(text):
        gap = "if (samples_taken > 50 && samples_taken <= 100) { sample[0] = NAN; }"
        sound = "sample[0] = samples_taken % 50; sample[1] = samples_taken % 20;"
        # In place of step_us, a line shows whether act() or stay_safe() was called.
        text = text.replace("read_sensors(sample);", f"read_sensors(sample); {sound} {gap}")
        text = text.replace("(void)missed;", "called = 1;").replace("(void)health;", "called = 2;")
        text = text.replace("static Schedule", "static int called;\nstatic Schedule")
        return "#include <math.h>\n" + text.replace("add_count(step_us)", "add_count(called)")

    ramps = np.arange(1000)[:, np.newaxis] % [50, 20]
    guard = learn_guard([stretch(ramps)], FrontEnd(("a", "b"), 100))
    build = stepping_build(tmp_path / "build", guard=guard)
    text, _ = on_the_mock_core(build, tmp_path, ["-Wno-unused-parameter"], with_a_gap)(4995)
    rows = np.array([line.split(",") for line in text.split()[:-1] if line[0] != "t"], float)
    flagged, is_safe = np.flatnonzero(rows[:, 3]), rows[:, -3] == 2
    assert 65 < flagged[0] < 75 and set(rows[~is_safe, -3]) == {1}
    assert np.flatnonzero(is_safe).tolist() == list(range(flagged[0], flagged[-1] + 201))

    with arriving(text) as port:
        assert stridec.record(tmp_path / "walk.csv", port=port)["columns"][3] == "health"
    with arriving(text) as port:
        assert stridec.monitor(build, port=port)["flagged"] == pytest.approx(
            len(flagged) / len(rows), abs=0.01
        )
    with arriving(run_buffered(500)[0]) as port:
        assert "prints no health" in stridec.monitor(build, port=port)["notices"][-1]


@pytest.mark.parametrize(
    "decoder",
    [Decoder(targets=("hip", "knee")), Decoder("phase", knows_standing=True)],
    ids=["targets", "standing"],
)
def test_monitor_reads_estimates_and_standing_from_the_sketch(decoder, tmp_path):
    s = Sketch()
    weights = Tensor.constant(np.array([[0.02, 0], [0.01, 0]])), Tensor.constant(np.zeros(2))
    graph = s.graph(s.linear(ops.Dense(), s.input(1, 2), *weights))
    interface = Interface(FrontEnd(("a", "b"), 100), decoder, label="trained")
    compiled = for_device("m", graph, interface, None, "float32", True)
    build = make_build(compiled, tmp_path / "build", find_board("virtual-m4"), "model", "zig")
    text, _ = on_the_mock_core(build, tmp_path / "libraries")(400)
    views = []
    with arriving(text) as port:
        result = stridec.monitor(build, port=port, show=views.append)
    if decoder.targets:
        assert text.startswith("time_ms,a,b,hip_estimate,knee_estimate,class,")
        assert result["targets"]["against_float"]["r2"] == pytest.approx({"hip": 1, "knee": 1})
    else:
        stands = is_standing(np.array([reading.answer for reading in views[-1].readings]))
        assert result["agreement"] == 1 and stands[0] and not stands[-1]
    assert draw(views[-1], 100).row_count > 3
