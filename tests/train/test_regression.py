"""--target, from recordings to firmware, with scikit-learn's scores as the oracle."""

import json

import numpy as np
import pytest
from sklearn.metrics import r2_score, root_mean_squared_error

import stridec
from stridec.core.errors import InputError
from stridec.core.metrics.target_metrics import score_targets
from stridec.core.recordings import read_recording
from stridec.core.recordings.writing import write_csv
from support import cli

INPUTS = "r_thigh_pitch_deg,r_shank_pitch_deg,l_thigh_pitch_deg"
# Not in the order of the files' columns, and in units far apart.
TARGETS = ("r_heel_height_mm", "r_knee_flexion_deg")
QUICK = {"inputs": INPUTS, "folds": 2, "epochs": 4, "jobs": 1}


@pytest.fixture(scope="module")
def run(walks, tmp_path_factory):
    folder = tmp_path_factory.mktemp("regression") / "run"
    return stridec.train("moment-tcn", walks[:3], folder, target=TARGETS, memory_s=0.3, **QUICK)


@pytest.fixture(scope="module")
def build(run):
    return stridec.compile(run, run.folder.parent / "build", guard=True)


def changed(walk, target, **columns):
    own = read_recording(walk).columns
    write_csv(target, {k: v for k, v in (own | columns).items() if v is not None})
    return target


@pytest.mark.parametrize("seed", range(5))
def test_the_scores_are_scikit_learns_over_the_known_values(seed):
    random = np.random.default_rng(seed)
    true = random.normal(size=(90, 2)) * [1, 500] + [0, 1e4]
    got = true + random.normal(size=true.shape) * [0.3, 700]
    true[random.random(true.shape) < 0.2] = np.nan
    scores = score_targets([(true[:30], got[:30]), (true[30:], got[30:])], "ab")
    for name, wanted, found in zip("ab", true.T, got.T, strict=True):
        known = wanted[np.isfinite(wanted)], found[np.isfinite(wanted)]
        assert scores["r2"][name] == pytest.approx(r2_score(*known))
        assert scores["rmse"][name] == pytest.approx(root_mean_squared_error(*known))
    assert scores["accuracy"] == scores["r2"]["b"]


def test_a_constant_target_has_no_r2_and_a_wild_answer_a_finite_one():
    true = np.array([[1, 0, np.nan], [1, 2, np.nan]])
    scores = score_targets([(true, np.array([[2, np.inf, 0], [2, 0, 0]]))], "abc")
    assert (scores["r2"]["a"], scores["rmse"]["a"], scores["rmse"]["c"]) == (None, 1, None)
    assert json.loads(json.dumps(scores, allow_nan=False))["accuracy"] < -1000


def test_training_scores_each_target_and_subject(run):
    metrics = json.loads((run.folder / "metrics.json").read_text())
    for method in ("float", "quantized"):
        assert tuple(metrics[method]["r2"]) == tuple(metrics[method]["rmse"]) == TARGETS
        assert min(metrics[method]["r2"].values()) > 0.7
    assert all(tuple(own["quantized"]["rmse"]) == TARGETS for own in metrics["subjects"].values())
    page = (run.folder / "report.html").read_text()
    assert "r_knee_flexion_deg: int8 over true" in page and "Each subject, in int8" in page


def test_the_device_gives_the_targets_in_their_order_and_units(build, walks, tmp_path):
    parts = [cli.excerpt(walk, tmp_path / walk.name, 200) for walk in walks[2:]]
    result = stridec.validate(build, parts)
    true = [np.stack([read_recording(p).numbers(t) for t in TARGETS], 1)[30:] for p in parts]
    r2 = r2_score(np.concatenate(true), result.outputs, multioutput="raw_values")
    targets = result.accuracy.targets
    assert result.passed and min(r2) > 0.7
    assert list(targets["device"]["r2"].values()) == pytest.approx(r2, abs=1e-5)
    assert targets["subjects"]["sim04"]["r2"][TARGETS[1]] == pytest.approx(
        r2_score(true[1][:, 1], result.outputs[len(true[0]) :, 1]), abs=1e-5
    )
    assert result.guard is not None
    assert "r_heel_height_mm: device over true" in (build.folder / "report.html").read_text()


def test_a_target_of_the_other_sign_fails_the_least_accuracy(build, walks, tmp_path):
    part = cli.excerpt(walks[3], tmp_path / "part.csv", 200)
    knee = -read_recording(part).numbers(TARGETS[1])
    other = changed(part, tmp_path / "other.csv", r_knee_flexion_deg=knee)
    assert stridec.validate(build, part, min_accuracy="60%").passed
    ran = cli.stridec("validate", build.folder, "--data", other, "--min-accuracy", "60%")
    assert ran.code == 1 and "all r_knee_flexion_deg 170" in ran.text


def test_the_monitor_scores_what_validation_does(build, walks, tmp_path):
    part = cli.excerpt(walks[3], tmp_path / "part.csv", 90)
    shown = cli.stridec("monitor", build.folder, "--data", part, "--json").json["targets"]
    validated = stridec.validate(build, part).accuracy.targets["device"]
    assert shown["device"]["rmse"] == pytest.approx(validated["rmse"])
    assert min(shown["against_float"]["r2"].values()) > 0.98


@pytest.mark.parametrize("recipe", ["stance-narx", "gru"])
@pytest.mark.slow_for("gru")
def test_any_recipe_takes_a_target_with_gaps(recipe, walks, tmp_path):
    files = []
    for walk in walks[:2]:
        knee = read_recording(walk).numbers(TARGETS[1]).copy()
        knee[100:300], knee[400] = np.nan, np.inf
        files.append(changed(walk, tmp_path / walk.name, r_knee_flexion_deg=knee))
    options = QUICK | {"baselines": recipe == "gru", "preset": "small", "epochs": 3}
    run = stridec.train(recipe, files, tmp_path / "run", target=",".join(TARGETS), **options)
    for scores in (run.metrics["quantized"], *run.metrics["baselines"].values()):
        assert scores["r2"][TARGETS[1]] > 0.5


@pytest.mark.slow
def test_a_sweep_ranks_by_r2(walks, tmp_path):
    flags = "--inputs", INPUTS, "--target", ",".join(TARGETS), "--budget", "2ms", "--jobs", 1
    sizes = "--sizes", "0.1,0.5", "--precisions", "int8", "--epochs", 2, "--folds", 2
    ran = cli.stridec("sweep", "--data", *walks, "-o", tmp_path / "sweep", *flags, *sizes)
    result = json.loads((tmp_path / "sweep/sweep.json").read_text())
    assert ran.code == 0 and "Lowest R2" in ran.text and "On those subjects" in ran.text
    assert result["best"]["name"] == "moment-tcn-16"
    assert min(result["best"]["validation_r2"].values()) == result["best"]["validation_accuracy"]
    assert stridec.Run.open(tmp_path / "sweep").weights


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs --target"),
        ({"label": "r_stance"}, "--target r_stance in place of --label"),
        ({"label": "r_stance", "target": TARGETS}, "Give one of them"),
        ({"target": "r_knee_flexion_deg,r_hip_moment"}, 'has no column "r_hip_moment"'),
        ({"target": "r_stance,R_STANCE"}, "name each --target once"),
        ({"target": "simulated"}, '"simulated" is 1 throughout'),
        ({"target": TARGETS, "hysteresis": 0.2}, "and not classes"),
        ({"target": TARGETS, "mount_noise": 5}, "three axes"),
        ({"target": TARGETS, "window": 700}, "has 202 labelled samples .* at least 500, or 5 s"),
        ({"target": TARGETS, "window": 900}, "900 samples in a row .* has 800"),
    ],
)
def test_what_cannot_be_trained_is_refused(options, message, walks, tmp_path):
    with pytest.raises(InputError, match=message):
        stridec.train("moment-tcn", walks[:2], tmp_path / "run", **QUICK | options)
    assert not (tmp_path / "run").exists()


def test_a_run_that_int8_ruins_fails(run, walks):
    from stridec.export.quantizer import quantize
    from stridec.pipeline.training_data import CorpusOptions
    from stridec.train.adaptation import plan_of
    from stridec.train.corpus import make_dataset
    from stridec.train.shipped import check_shipped

    plan = plan_of(run, 0)
    corpus = CorpusOptions(walks[:1], INPUTS, target=TARGETS).read()
    data = make_dataset(corpus, plan.recipe, plan.settings).with_window(plan.settings.window)
    (typical,) = run.calibration[0].take(slice(None))
    verdicts = [
        check_shipped(run.graph, quantize(run.graph, [size * typical]), False, data)["passed"]
        for size in (1, 0.2)
    ]
    assert verdicts == [True, False]
