"""Every recipe from simulated recordings to validated firmware, and the options of training."""

import numpy as np
import pytest

import stridec
from stridec.core.errors import InputError
from stridec.core.recordings import read_recording
from stridec.core.recordings.writing import write_csv
from stridec.pipeline.training_data import read_corpus
from stridec.train.corpus import make_dataset
from stridec.train.cross_validation import Plan, train_and_test
from stridec.train.dataset import subject_in
from stridec.train.recipes import RECIPES
from stridec.train.splits import by_subject
from support import cli

QUICK = {"folds": 2, "epochs": 3, "jobs": 1}
STANCE = {"inputs": "r_thigh_pitch_deg,r_shank_pitch_deg", "rates": True, "label": "r_stance"}


@pytest.mark.slow_for("stance-narx", "cnn-bilstm", "dm-cnn", "lstm")
@pytest.mark.parametrize("recipe", [r for r in RECIPES if r not in ("moment-tcn", "mode-tcn")])
def test_each_recipe_learns_and_deploys(recipe, walks, tmp_path):
    run = stridec.train(recipe, walks, tmp_path / "run", preset="small", **QUICK)
    in_float, quantized = run.metrics["float"], run.metrics["quantized"]
    commonest = (
        0.9
        if recipe == "phase-tcn"
        else max(map(sum, in_float["confusion"])) / in_float["samples"] + 0.1
    )
    assert in_float["accuracy"] > commonest
    assert quantized["accuracy"] > in_float["accuracy"] - 0.015
    assert run.metrics["simulated"] and run.metrics["split"] == "subject"
    data = cli.excerpt(walks[3], tmp_path / "walk.csv", 80)
    done = stridec.deploy(run, tmp_path / "build", data=data, stream=True, budget="5ms")
    assert done.passed and done.validation.function == "model_step"


@pytest.mark.parametrize(("recipe", "channels"), [("cnn-bilstm", 30), ("dm-cnn", 30)])
def test_the_simulator_has_the_papers_channels(recipe, channels, walks):
    assert len(RECIPES[recipe].usual_inputs(read_recording(walks[0]))) == channels


def test_the_same_seed_gives_the_same_model_on_any_number_of_cores(walks, tmp_path):
    def model(name, **options):
        run = stridec.train("stance-mlp", walks[:2], tmp_path / name, **STANCE | QUICK | options)
        return (run.folder / "model.tflite").read_bytes()

    assert model("one") == model("two", jobs=2) != model("other", seed=1)


def test_nothing_is_fitted_on_the_held_out_subject(walks, tmp_path):
    """Wild values in that subject would show in the scaling, the weights or the calibration."""

    def fold_without_the_third(files):
        recipe = RECIPES["stance-mlp"]
        plan = Plan(recipe, recipe.preset().changed({"epochs": 1}))
        folds = by_subject(make_dataset(read_corpus(files, **STANCE), recipe, plan.settings), 3)
        (fold,) = (f for f in folds if subject_in(f.test.batches[0]) == "sim03")
        assert fold.train.subjects == ["sim01", "sim02"]
        return train_and_test(plan, fold)

    columns = read_recording(walks[2]).columns
    write_csv(
        tmp_path / "sim03_wild.csv",
        {k: v * (1000 if "pitch" in k else 1) for k, v in columns.items()},
    )
    tame, wild = (
        fold_without_the_third(walks[:3]),
        fold_without_the_third([*walks[:2], tmp_path / "sim03_wild.csv"]),
    )
    np.testing.assert_array_equal(tame.calibration[0], wild.calibration[0])
    np.testing.assert_array_equal(
        tame.graph.nodes[0].inputs[1].values, wild.graph.nodes[0].inputs[1].values
    )


def test_windows_never_cross_a_file_a_gap_or_a_segment(walks, tmp_path):
    columns = read_recording(walks[0]).columns
    columns["time_s"] = columns["time_s"] + (np.arange(800) >= 300)
    write_csv(
        tmp_path / "a_broken.csv", columns | {"segment": (np.arange(800) >= 500).astype(float)}
    )
    run = stridec.train(
        "stance-narx",
        [tmp_path / "a_broken.csv", walks[1]],
        tmp_path / "run",
        **STANCE,
        **QUICK | {"epochs": 1},
    )
    assert [found["float"]["samples"] for found in run.metrics["subjects"].values()] == [
        800 - 3 * 5,
        800 - 5,
    ]


def test_settings_come_from_a_file_and_flags_win(walks, tmp_path):
    (tmp_path / "own.toml").write_text(
        'preset = "small"\nhidden = [7]\nactivation = "relu"\nepochs = 99\n'
    )
    flags = (
        "--config",
        tmp_path / "own.toml",
        "--epochs",
        1,
        "--qat-epochs",
        1,
        "--set",
        "hidden=5,4",
        "--horizon",
        30,
    )
    ran = cli.stridec(
        "train",
        "stance-mlp",
        "--data",
        *walks[:2],
        "--folds",
        2,
        "--jobs",
        1,
        "--baselines",
        "-o",
        tmp_path / "run",
        "--json",
        *flags,
    )
    assert (ran.code, ran.json["horizon_samples"], set(ran.json["baselines"])) == (
        0,
        3,
        {"boosted-trees", "knn", "hmm"},
    )
    layers = stridec.inspect(tmp_path / "run")["layers"]
    assert [layer["shape"][-1] for layer in layers if layer["kind"] == "dense"] == [5, 4, 2]
    assert min(found["accuracy"] for found in ran.json["baselines"].values()) > 0.8


def test_the_growing_search_picks_from_its_sizes(walks, tmp_path):
    run = stridec.train(
        "stance-mlp",
        walks,
        tmp_path / "run",
        search=(1, 12),
        restarts=2,
        patience=2,
        **STANCE,
        **QUICK,
    )
    assert {tuple(fold["chosen"]) for fold in run.metrics["folds"]} <= {(1,), (12,)}
    assert run.settings["hidden"] == [12]


def test_one_wearer_from_two_strides_and_the_papers_random_split(walks, tmp_path):
    own = stridec.train(
        "thigh-mlp", walks[0], tmp_path / "own", split="strides", preset="small", epochs=30, jobs=1
    ).metrics
    assert 300 < own["float"]["samples"] < 650 and own["quantized"]["accuracy"] > 0.75
    ran = cli.stridec(
        "train",
        "stance-mlp",
        "--data",
        walks[0],
        "--split",
        "random",
        "--folds",
        2,
        "--epochs",
        1,
        "--jobs",
        1,
        "-o",
        tmp_path / "run",
    )
    assert "flatters" in ran.text


def test_the_foot_sensor_threshold_is_a_baseline_for_stance(walks, tmp_path):
    run = stridec.train(
        "stance-mlp",
        walks,
        tmp_path / "run",
        inputs="r_heel_N,r_ball_N,r_toe_N",
        label="r_stance",
        baselines=True,
        **QUICK,
    )
    assert run.metrics["baselines"]["foot-sensor-threshold"]["accuracy"] > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": "r_thigh_pich_deg"}, "Did you mean r_thigh_pitch_deg"),
        ({"label": "r_knee_flexion_deg"}, "a label needs 2 to 64"),
        ({"folds": 5}, "5 folds need 5 subjects"),
        ({"hiden": 3}, "Did you mean hidden"),
        ({"epochs": 0}, "1 or more"),
        ({"preset": "large"}, "Choose from: paper, small"),
    ],
)
def test_a_wrong_option_is_explained_and_writes_nothing(options, message, walks, tmp_path):
    with pytest.raises(InputError, match=message):
        stridec.train("stance-mlp", walks, tmp_path / "run", **STANCE | QUICK | options)
    assert not list(tmp_path.iterdir())
