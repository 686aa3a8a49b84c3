"""`stridec adapt`. The gait is simulated."""

import shutil

import numpy as np
import pytest

import stridec
from stridec.core.errors import InputError
from stridec.core.recordings.writing import write_csv
from stridec.pipeline.training_data import read_corpus
from stridec.train.adaptation import objection_to
from stridec.train.simulator import simulate
from stridec.train.wearer import keep_back, read_wearer
from support import cli, needs

INPUTS = "r_thigh_pitch_deg,r_shank_pitch_deg"


def wearer(path, rows=slice(1200), delay=12, **changes):
    """Someone whose foot lands `delay` samples later than the others' do."""
    columns = simulate(7, 24)
    columns |= {"r_stance": np.roll(columns["r_stance"], delay)} | changes
    write_csv(path, {name: v[rows] for name, v in columns.items() if v is not None})
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def run(walks, tmp_path_factory):
    options = {"inputs": INPUTS, "label": "r_stance", "folds": 2, "epochs": 2, "jobs": 1}
    folder = tmp_path_factory.mktemp("others") / "run"
    return stridec.train("phase-tcn", walks[:2], folder, window=31, filters=12, batch=16, **options)


def test_the_error_falls_on_later_strides_and_the_old_run_stays(run, tmp_path):
    before = contents(run.folder)
    ran = cli.stridec(
        "adapt", run.folder, "--data", wearer(tmp_path / "a.csv"), "-o", tmp_path / "own"
    )
    outcome = stridec.Run.open(tmp_path / "own").metrics["adaptation"]
    old, new = (outcome[key]["phase_rmse_percent"] for key in ("error_before", "error_after"))
    assert (ran.code, outcome["adapted"]) == (0, True) and new < old / 2
    assert f"{old:.3g} before, {new:.3g} after" in ran.text
    assert contents(run.folder) == before

    later = wearer(tmp_path / "later.csv", slice(1500, 1900))
    theirs, ours = (
        stridec.deploy(folder, tmp_path / "build", data=later, guard=True).validation
        for folder in (run.folder, tmp_path / "own")
    )
    assert (
        ours.passed
        and 1 - ours.accuracy.quantized_accuracy < (1 - theirs.accuracy.quantized_accuracy) / 2
    )


def test_a_model_that_fits_only_the_strides_it_saw_is_not_handed_over(stance_run, tmp_path):
    """The labels lag behind the angles, except in the strides that are kept back."""
    late = wearer(tmp_path / "late.csv")
    data = read_wearer(stance_run, read_corpus(late).recordings, 1, are_modes=False)
    is_kept_back = keep_back(data, are_modes=False).test.labels >= 0
    assert 0.15 < is_kept_back.mean() < 0.3
    columns = simulate(7, 24)
    kept = np.resize(is_kept_back, 2400)
    angles = {n: np.where(kept, np.roll(columns[n], 12), columns[n]) for n in INPUTS.split(",")}
    own = stridec.adapt(stance_run, wearer(late, **angles), tmp_path / "own")
    outcome = own.metrics["adaptation"]
    assert not outcome["adapted"] and outcome["error_after"] == outcome["error_before"]
    assert any(notice.startswith("Not adapted") for notice in own.metrics["notices"])
    assert contents(own.folder)["model.tflite"] == contents(stance_run.folder)["model.tflite"]


@pytest.mark.parametrize(
    ("after", "objection"),
    [
        ({"a": 0.9, "b": 100}, None),
        ({"a": 0.1, "b": 101}, "raised the error of b"),
        ({"a": 0.97, "b": 99}, "may be chance"),
    ],
)
def test_no_target_may_get_worse(after, objection):
    found = objection_to({"rmse": {"a": 1.0, "b": 100}}, {"rmse": after, "r2": {}})
    assert objection in found if objection else found is None


def test_labels_in_a_random_order_teach_no_constant_answer(stance_run, tmp_path):
    labels = np.random.default_rng(0).permutation(simulate(7, 24)["r_stance"])
    own = stridec.adapt(stance_run, wearer(tmp_path / "a.csv", r_stance=labels), tmp_path / "own")
    assert not own.metrics["adaptation"]["adapted"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"rmse": {"a": 1.4}}, {"rmse": {"a": 1.0}, "r2": {"a": 0.02}}),
        ({"accuracy": 0.7, "phase_rmse_percent": 30}, {"accuracy": 0.7, "phase_rmse_percent": 26}),
        ({"accuracy": 0.5}, {"accuracy": 0.62, "samples": 100, "confusion": [[2, 38], [0, 60]]}),
    ],
)
def test_a_guess_is_no_gain(before, after):
    assert "a guess" in objection_to(before, after)


def test_a_better_phase_does_not_excuse_lost_standing():
    def scores(error, found):
        standing = {"found": found, "while_walking": 0.0}
        return {"accuracy": 1 - error / 100, "phase_rmse_percent": error, "standing": standing}

    assert objection_to(scores(4, 1.0), scores(2, 0.99)) is None
    assert "standing" in objection_to(scores(4, 1.0), scores(2, 0.9))


@pytest.mark.slow
def test_a_run_of_the_first_release_is_adapted(tmp_path):
    old = shutil.copytree(needs.ROOT / "tests/stored/v1/run", tmp_path / "old")
    own = stridec.adapt(old, wearer(tmp_path / "a.csv"), tmp_path / "own")
    assert own.metrics["adaptation"]["adapted"] and own.metrics["quantized"]["accuracy"] > 0.95
    assert any("kept no weights" in notice for notice in own.metrics["notices"])


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["dm-cnn", "thigh-mlp"])
def test_a_rule_labels_the_wearer_as_it_did_the_others(recipe, walks, tmp_path):
    run = stridec.train(recipe, walks[:2], tmp_path / "run", folds=2, epochs=1, jobs=1)
    own = stridec.adapt(run, wearer(tmp_path / "a.csv"), tmp_path / "own")
    assert own.metrics["adaptation"]["adapted"] and own.interface == run.interface


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rows": slice(400)}, r"has \d\.\d s with a label.* at least 4 s"),
        ({"rows": slice(20)}, r"has 0\.0 s with a label"),
        ({"r_stance": None}, 'has no column "r_stance"'),
        ({"r_shank_pitch_deg": None}, 'has no column "r_shank_pitch_deg"'),
    ],
)
def test_unfit_data_is_refused(changes, message, run, tmp_path):
    with pytest.raises(InputError, match=message):
        stridec.adapt(run, wearer(tmp_path / "a.csv", **changes), tmp_path / "own")
    assert not (tmp_path / "own").exists()


def test_the_old_run_is_never_the_output(run, walks, tmp_path):
    (tmp_path / "link").symlink_to(run.folder)
    for output in (run.folder, run.folder / "own", tmp_path / "link"):
        with pytest.raises(InputError, match="is to stay as it is"):
            stridec.adapt(run, walks[3], output)
    with pytest.raises(InputError, match="is not a RUN folder"):
        stridec.adapt(run.folder / "model.tflite", walks[3], tmp_path / "own")
