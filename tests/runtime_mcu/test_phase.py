"""A continuous phase: its percent and its confidence in C, on the wire and in the sketch."""

import runpy

import numpy as np
import pytest

import stridec
from stridec.codegen.boards import find_board
from stridec.codegen.build_folder import make_build
from stridec.core import ops
from stridec.core.graph.tensor import Tensor
from stridec.core.signals.decoder import NO_CLASS, Decoder, is_standing
from stridec.core.signals.front_end import FrontEnd
from stridec.core.signals.interface import Interface
from stridec.pipeline.for_device import for_device
from support import native
from support.graphs import Sketch
from support.ports import printing_board

# The sine and the cosine, and then the percent and the confidence.
CASES = np.array(
    [
        [0, 1, 0, 1],
        [0.5, 0, 25, 0.25],
        [0, -0.1, 50, 0.01],
        [-0.5, -0.5, 62.5, 0.5],
        [-3, 0, 75, 1],
        [1e6, 1e6, 12.5, 1],
        [0, 0, 0, 0],
    ],
    np.float32,
)

_STEPPING = """
#include <stdio.h>
#include "model.h"

int main(void)
{
    static model_t m;
    float sample[2], output[2];
    model_init(&m);
    while (fread(sample, sizeof sample, 1, stdin) == 1) {
        model_step(&m, sample, output);
        const float read[2] = {model_percent(&m), model_confidence(&m)};
        fwrite(read, sizeof read, 1, stdout);
    }
    return 0;
}
"""


def passing_through(folder, decoder, board="virtual-m4"):
    """A build whose outputs are its inputs."""
    s = Sketch()
    same = s.linear(
        ops.Dense(), s.input(1, 2), Tensor.constant(np.eye(2)), Tensor.constant(np.zeros(2))
    )
    interface = Interface(FrontEnd(("sine", "cosine"), 100), decoder)
    compiled = for_device("m", s.graph(same), interface, [CASES[:5, None, :2]], "float32", True)
    return make_build(compiled, folder / "build", find_board(board), "model", "zig")


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    return passing_through(tmp_path_factory.mktemp("phase"), Decoder("phase"))


def test_the_confidence_is_not_the_percent(build, tmp_path):
    model = build.folder / "src/model.c"
    program = native.compile_c(tmp_path, _STEPPING, model, flags=native.SANITIZERS)
    got = np.frombuffer(native.check_run([program], input=CASES[:, :2].tobytes()), np.float32)
    np.testing.assert_allclose(got.reshape(-1, 2), CASES[:, 2:], rtol=1e-4)


def test_the_wire_carries_the_percent(build, tmp_path):
    walk, views = tmp_path / "walk.csv", []
    np.savetxt(walk, CASES[:5, :2], delimiter=",", header="sine,cosine", comments="")
    assert stridec.validate(build, walk).exactness.passed
    stridec.monitor(build, data=walk, show=views.append)
    assert [r.answer for r in views[-1].readings] == pytest.approx(CASES[:5, 2] / 100, abs=1e-4)


def test_monitor_reads_the_percent_that_the_sketch_prints(build):
    sketch = (build.folder / "arduino/examples/ControlLoop/ControlLoop.ino").read_text()
    assert "lines.add_real(is_valid ? model_percent(&network) : -1.0f, 2);" in sketch
    lines = [b"0,0.500,0.000,-1,25.00,90\r\n", b"10,nan,0.000,-1,-1.00,90\r\n"] * 10
    views = []
    with printing_board(lines, unplug=True) as port:
        assert stridec.monitor(build, port=port, show=views.append)["agreement"] == 1
    assert [r.answer for r in views[-1].readings[-2:]] == [0.25, NO_CLASS]


def test_a_short_vector_is_no_stride_and_holds_the_percent(tmp_path):
    build = passing_through(tmp_path, Decoder("phase", knows_standing=True), "host")
    # The sine and the cosine, and then whether there is a stride, and the percent.
    steps = [
        [0.5, 0, False, 0],
        [0.6, 0, True, 25],
        [0, -0.25, True, 50],
        [-0.2, 0, False, 50],
        [-0.4, 0, False, 50],
        [-1, 0, True, 75],
    ]
    model = runpy.run_path(str(build.folder / "python/model.py"))["Model"]()
    for *sample, has_stride, percent in steps:
        model.step(sample)
        assert (model.has_stride, model.percent) == (has_stride, pytest.approx(percent, abs=0.01))

    walk, views = tmp_path / "walk.csv", []
    noise = np.random.default_rng(0).normal(0, 0.3, (50, 2))
    rows = np.concatenate([np.array(steps)[:, :2], noise])
    np.savetxt(walk, rows, delimiter=",", header="sine,cosine", comments="")
    assert stridec.validate(build, walk).exactness.passed
    assert stridec.monitor(build, data=walk, show=views.append)["agreement"] == 1
    answers = np.array([reading.answer for reading in views[-1].readings[:6]])
    assert is_standing(answers).tolist() == [not step[2] for step in steps]
