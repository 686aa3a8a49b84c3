import pytest

import stridec
from stridec.sweeping import measuring
from support import cli, needs

OPTIONS = {
    "inputs": "r_thigh_pitch_deg,r_shank_pitch_deg",
    "rates": True,
    "label": "r_stance",
    "folds": 2,
    "epochs": 2,
    "recipes": "stance-mlp",
}


def test_a_sweep_for_the_uno_leaves_a_model_that_deploys_in_its_budget(walks, tmp_path):
    needs.board("uno")
    result = stridec.sweep(
        walks,
        tmp_path / "sweep",
        board="uno",
        budget="5ms",
        sizes=(0.3, 2, 100),
        precisions="int8",
        jobs=1,
        **OPTIONS,
    )
    assert [row["fits"] for row in result["candidates"]] == [True, True, False]
    assert result["best"] == max(
        result["candidates"][:2], key=lambda row: row["validation_accuracy"]
    )
    assert not set(result["test_subjects"]) & set(result["validation_subjects"])
    assert (tmp_path / "sweep/sweep.png").read_bytes().startswith(b"\x89PNG")
    data = cli.excerpt(walks[0], tmp_path / "walk.csv")
    flags = "--board", "uno", "--port", "sim", "--budget", "5ms", "--data", data
    assert cli.stridec("deploy", tmp_path / "sweep", "-o", tmp_path / "build", *flags).code == 0


def test_an_interrupted_sweep_resumes(walks, tmp_path, monkeypatch):
    measure, measured = measuring._measure, []

    def interrupted_once(*arguments):
        measured.append(arguments[4])
        if len(measured) == 2:
            raise KeyboardInterrupt
        return measure(*arguments)

    monkeypatch.setattr(measuring, "_measure", interrupted_once)
    line = [
        "sweep",
        "--data",
        *walks,
        "-o",
        tmp_path / "sweep",
        "--recipes",
        "stance-narx",
        "--sizes",
        1,
        "--epochs",
        1,
        "--folds",
        2,
        "--jobs",
        1,
    ]
    assert cli.stridec(*line, "--budget", "2ms").code == 130
    ran = cli.stridec(*line, "--budget", "2ms", "--json")
    assert (ran.code, ran.json["reused"], measured) == (0, 1, ["int8", "int16", "int16"])
    assert (
        stridec.compile(tmp_path / "sweep", tmp_path / "build").manifest["precision"]
        == ran.json["best"]["precision"]
    )
    assert "took no part in the choice" in cli.stridec(*line, "--budget", "2ms").text
    ran = cli.stridec(*line, "--budget", "1us")
    assert ran.code == 1 and "no candidate fits" in ran.text and len(measured) == 3


def test_a_local_dask_cluster_gives_the_same_result(walks, tmp_path):
    distributed = needs.module("distributed")
    options = {"budget": "2ms", "sizes": (1,), "precisions": "int8", **OPTIONS}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = stridec.sweep(
            walks, tmp_path / "remote", cluster=cluster.scheduler_address, **options
        )
        with distributed.Client(cluster) as client:
            assert (
                sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 4
            )
    assert (
        remote["candidates"]
        == stridec.sweep(walks, tmp_path / "local", jobs=1, **options)["candidates"]
    )


def test_too_few_subjects_are_explained(walks, tmp_path):
    with pytest.raises(stridec.InputError, match="chooses on others"):
        stridec.sweep(walks[:2], tmp_path / "sweep", budget="2ms", **OPTIONS)
