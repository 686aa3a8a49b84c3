"""mode-tcn, and the delay at a change of mode. The gait is simulated."""

import numpy as np
import pytest

import stridec
from stridec.core.errors import InputError
from stridec.core.metrics.mode_changes import score_changes
from stridec.core.recordings.writing import write_csv
from stridec.train.simulator import simulate
from support import cli

MODES = ("stand", "stairs_up", "walk")


def record(folder, subject, mode):
    """Ten seconds of one person in one mode. The simulator's own stands are brief."""
    own = simulate(subject, 10, (mode, "walk") if mode == "stand" else (mode,), rate_hz=50)
    rows = np.resize(np.arange(100), 500) if mode == "stand" else slice(None)
    columns = {name: values[rows] for name, values in own.items() if "r_thigh_" in name}
    path = folder / f"p{subject}_{mode}.csv"
    write_csv(path, {"time_s": own["time_s"], **columns, "mode": np.array([mode] * 500)})
    return path


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modes")
    files = [record(folder, subject, mode) for subject in range(2) for mode in MODES]
    return stridec.train(
        "mode-tcn", files, folder / "run", folds=2, epochs=4, epoch_steps=50, any_mount=0, jobs=1
    )


@pytest.mark.parametrize(
    ("answers", "missed", "delay_ms"),
    [
        ("00001111111111", 0, 0),
        ("00111111111111", 0, 0),
        ("00000001111111", 0, 300),
        ("00000110111110", 0, 400),
        ("00000110110110", 1, None),
        ("00002222222222", 1, None),
    ],
)
def test_a_change_counts_once_the_new_mode_is_kept(answers, missed, delay_ms):
    true, got = np.array([0, 0, 0, -1] + [1] * 10), np.array(list(map(int, answers)))
    scores = score_changes([(true, got)], 10)
    assert (scores["changes"], scores["missed"], scores["median_ms"]) == (1, missed, delay_ms)


def test_no_change_is_counted_between_recordings_or_over_a_long_blank():
    parts = [np.zeros(20, int), np.ones(20, int), np.array([0] * 5 + [-1] * 11 + [1] * 9)]
    assert score_changes([(part, part) for part in parts], 10)["changes"] == 0


def test_modes_are_learnt_from_guessed_columns_and_timed_at_splices(run):
    scores, notices = run.metrics["quantized"], " ".join(run.metrics["notices"])
    assert scores["accuracy"] > 0.6 and run.settings["window"] >= 100
    assert scores["samples"] == 6 * (500 - 126)
    delay = scores["change_delay"]
    assert (delay["spliced"], delay["changes"]) == (True, 12) and 0 < delay["median_ms"] < 2000
    assert "were spliced" in notices and "inputs were guessed: r_thigh_acc_x_mps2" in notices
    assert "Delay at a spliced change" in (run.folder / "report.html").read_text()


def test_the_device_tells_standing(run, tmp_path):
    stand = cli.excerpt(record(tmp_path, 3, "stand"), tmp_path / "part.csv", 200)
    assert stridec.deploy(run, tmp_path / "build", data=stand, min_accuracy="95%").passed


def test_adapting_needs_every_mode(run, tmp_path):
    files = [record(tmp_path, 3, mode) for mode in MODES]
    with pytest.raises(InputError, match=r"0\.0 s of stairs_up.* at least 3 s of every mode"):
        stridec.adapt(run, files[::2], tmp_path / "own")
