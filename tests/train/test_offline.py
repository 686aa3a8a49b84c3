import numpy as np

from stridec.core.recordings import read_recording
from stridec.core.recordings.writing import write_csv
from stridec.train.offline import resample_strides, wavelet_denoise
from support import cli


def test_wavelets_take_out_noise_and_keep_an_edge():
    clean = np.sin(np.arange(1000) / 40) + 3 * (np.arange(1000) >= 500)
    denoised = wavelet_denoise(clean + np.random.default_rng(0).normal(0, 0.1, 1000))
    assert np.std(denoised - clean) < 0.06
    assert denoised[500] - denoised[499] > 2.5


def test_strides_of_any_length_become_alike():
    fractions = np.concatenate([np.arange(n) / n for n in (100, 80, 130, 90)])
    strides = resample_strides(
        np.sin(2 * np.pi * fractions)[:, None], (fractions < 0.6).astype(float)
    )
    assert strides.shape == (2, 60, 1)
    np.testing.assert_allclose(
        strides[..., 0], [np.sin(2 * np.pi * np.arange(60) / 60)] * 2, atol=0.002
    )


def test_streams_of_different_rates_and_clocks_align_on_a_spike(tmp_path):
    for name, rate, offset in (("imu", 100, 0), ("plate", 1000, 37.3)):
        time = np.arange(4 * rate) / rate
        knock = 50 * np.exp(-(((time - 1) / 0.03) ** 2))
        write_csv(
            tmp_path / f"{name}.csv",
            {"time_s": time + offset, f"{name}_z": knock, name: np.sin(5 * time)},
        )
    ran = cli.stridec(
        "align",
        tmp_path / "imu.csv",
        tmp_path / "plate.csv",
        "--spikes",
        "imu_z,plate_z",
        "-o",
        tmp_path / "both.csv",
    )
    merged = read_recording(tmp_path / "both.csv")
    assert (ran.code, merged.rate_hz) == (0, 100) and merged.rows >= 399
    np.testing.assert_allclose(merged.numbers("plate"), merged.numbers("imu"), atol=0.005)
