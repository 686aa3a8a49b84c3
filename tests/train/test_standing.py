"""A phase model says when there is no stride. The gait is simulated."""

import numpy as np
import pytest

import stridec
from stridec.core.metrics.phase_metrics import score
from stridec.core.recordings import read_recording
from stridec.core.recordings.strides import stride_labels
from stridec.core.recordings.writing import write_csv
from stridec.core.signals.decoder import NO_CLASS, NO_STRIDE, Decoder
from stridec.host_bridge.validation.output_checks import OutputCheck, check_phase
from stridec.train.simulator import simulate
from stridec.train.verdict import _of_standing

STRIDE = np.arange(100) / 100


def labels_of(tmp_path, values, with_standing=True):
    write_csv(tmp_path / "a.csv", {"time_s": np.arange(len(values)) / 100, "label": values})
    return stride_labels(read_recording(tmp_path / "a.csv"), "label", with_standing)


@pytest.mark.parametrize("size", [1.0, 700.0])
def test_a_foot_that_stays_down_is_standing(size, tmp_path):
    step = np.r_[np.zeros(40), np.ones(60)]
    contact = np.r_[np.ones(300), np.tile(step, 4), np.ones(340), np.tile(step, 3), np.zeros(300)]
    load = size * contact + (size > 1) * np.random.default_rng(0).normal(size=len(contact))
    labels = labels_of(tmp_path, load)
    assert np.flatnonzero(labels == NO_STRIDE).tolist() == [*range(240), *range(760, 980)]
    np.testing.assert_array_equal(
        np.where(labels == NO_STRIDE, NO_CLASS, labels), labels_of(tmp_path, load, False)
    )


def test_a_percent_that_stays_put_is_standing_and_a_blank_one_is_unknown(tmp_path):
    walk = 100 * np.tile(STRIDE, 4)
    labels = labels_of(tmp_path, np.r_[np.zeros(299), walk, np.full(300, -1), walk])
    assert np.flatnonzero(labels == NO_STRIDE).tolist() == list(range(240))
    assert set(labels[240:300]) == set(labels[699:999]) == {NO_CLASS}


def test_the_long_stance_of_a_slow_walker_is_no_standing(tmp_path):
    labels = labels_of(tmp_path, np.tile(np.r_[np.zeros(60), np.ones(220)], 5)[:-200])
    assert NO_STRIDE not in labels


def test_the_scores_of_standing():
    true = np.r_[[NO_STRIDE] * 50, [NO_CLASS] * 40, STRIDE, STRIDE]
    prompt, late = np.where(true < 0, NO_STRIDE, true), np.where(true < 0, 0, true)
    late[90:110] += NO_STRIDE
    good, bad = (
        score(Decoder("phase", knows_standing=True), [(true, a)], 100) for a in (prompt, late)
    )
    keys = "samples", "found", "while_walking", "starts", "starts_in_time"
    assert [good["standing"][key] for key in keys] == [50, 1, 0, 1, 1]
    assert [bad["standing"][key] for key in keys] == [50, 0, 0.1, 1, 0]
    assert _of_standing(good["standing"]) == []
    walks, stands = _of_standing(bad["standing"])
    assert "100% of the standing" in walks and "10% of the walking" in stands
    assert bad["samples"] == 200 and bad["phase_rmse_percent"] == pytest.approx(0, abs=1e-9)


def test_a_device_that_loses_the_standing_or_the_stride_fails():
    wanted = np.r_[np.tile(STRIDE, 10), np.full(30, NO_STRIDE + 0.3)]

    def passes(got):
        return check_phase(OutputCheck("output", "values", ""), wanted, got, None, None).passed

    assert passes(np.where(wanted < 0, NO_STRIDE + 0.8, wanted))
    assert not passes(wanted % 1)
    assert not passes(wanted % 1 + NO_STRIDE)


@pytest.mark.slow
def test_a_model_that_only_saw_walking_stops_and_starts(walks, tmp_path):
    inputs = "r_thigh_pitch_deg,r_shank_pitch_deg,r_thigh_gyro_y_dps,r_shank_gyro_y_dps"
    options = {"inputs": inputs, "label": "r_stance", "folds": 2, "epochs": 5, "jobs": 1}
    run = stridec.train("phase-tcn", walks, tmp_path / "run", **options)
    assert any("simulated stops alone" in notice for notice in run.metrics["notices"])
    write_csv(tmp_path / "p9.csv", simulate(9, 20, ("stand", "walk")))
    result = stridec.deploy(run, tmp_path / "build", data=tmp_path / "p9.csv").validation
    standing = result.accuracy.standing
    assert result.passed and standing["samples"] > 100
    assert standing["found"] > 0.95 and standing["while_walking"] < 0.01
    assert standing["starts_in_time"] == standing["starts"] > 0
