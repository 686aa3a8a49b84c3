"""model_step(): the C front end and decisions against the Python that training uses."""

import numpy as np
import pytest
import torch
from torch import nn

import stridec
from stridec.core.recordings import read_recording
from support import native, needs
from support.torch_models import Formula, Sequence

IMU = ["r_thigh_acc_x_mps2", "r_thigh_acc_y_mps2", "r_thigh_gyro_z_dps", "r_heel_N"]
EVERY_STEP = {
    "columns": IMU,
    "steps": [
        {"kind": "scale", "channels": IMU[:2], "gain": 1 / 9.81},
        {"kind": "low_pass", "cutoff_hz": 12, "order": 4},
        {"kind": "pitch", "forward": IMU[0], "vertical": IMU[1], "gyro": IMU[2]},
        {"kind": "decimate", "factor": 3},
        {"kind": "threshold", "channels": ["r_heel_N"], "level": 40},
        {"kind": "rates", "channels": ["pitch_deg"]},
        {"kind": "select", "channels": ["pitch_deg", "pitch_deg_rate", "r_heel_N"]},
        {"kind": "normalize", "mean": [10, 0, 0.3], "std": [20, 100, 0.5]},
    ],
}

_STEPPING = """
#include <stdio.h>
#include "model.h"

int main(void)
{
    static model_t m;
    float sample[MODEL_SAMPLE_SIZE], output[MODEL_OUTPUT_SIZE];
    model_init(&m);
    while (fread(sample, sizeof sample, 1, stdin) == 1) {
        if (model_step(&m, sample, output)) {
            fwrite(output, sizeof output, 1, stdout);
        }
    }
    return 0;
}
"""


def with_gaps(source, target):
    recording = read_recording(source)
    table = np.column_stack([recording.time, *(recording.column(name) for name in IMU)])
    table[[0, 1, 200], 1], table[300, 3], table[400:404, 2] = np.nan, np.inf, -3e38
    np.savetxt(target, table, "%.9g", ",", header=",".join(["time_s", *IMU]), comments="")
    return table[:, 1:].astype(np.float32)


@pytest.mark.parametrize(
    "flags", [native.SANITIZERS, ["-O3", "-march=native", "-ffp-contract=fast"]]
)
def test_the_front_end_gives_the_same_bits_in_c(flags, walks, tmp_path):
    """In float32 an identity model shows the front end's own values."""
    options = {"input_shape": (1, 3), "precision": "float32", "board": "host", "rate": 100}
    build = stridec.compile(
        Formula(lambda x: x), tmp_path / "build", front_end=EVERY_STEP, **options
    )
    samples = with_gaps(walks[0], tmp_path / "gaps.csv")
    program = native.compile_c(tmp_path, _STEPPING, build.folder / "src/model.c", flags=flags)
    got = np.frombuffer(native.check_run([program], input=samples.tobytes()), np.float32)
    values, _, is_whole = build.interface.front_end.apply(samples)
    assert 0 < np.sum(~is_whole) < 6
    np.testing.assert_array_equal(got.reshape(-1, 3), values[is_whole])


@pytest.mark.parametrize("toolchain", ["zig", "gcc"])
def test_bad_samples_do_not_poison_a_stateful_model(toolchain, walks, tmp_path):
    needs.tools(*["arm-none-eabi-gcc"] * (toolchain == "gcc"))
    torch.manual_seed(0)
    build = stridec.compile(
        Sequence(nn.GRU(3, 8, batch_first=True)),
        tmp_path / "build",
        calib=walks[1:],
        input_shape=(1, 10, 3),
        front_end=EVERY_STEP,
        carry_state=True,
        dwell="90ms",
        toolchain=toolchain,
    )
    assert build.interface.decoder.dwell == 3
    with_gaps(walks[0], tmp_path / "gaps.csv")
    result = stridec.validate(build, tmp_path / "gaps.csv")
    assert result.passed
    assert result.function == "model_step"
    assert result.accuracy.signal_to_noise_db > 30
    assert len(result.outputs) == (800 - 2) // 3 - 4
