import os
import sys
from pathlib import Path

import pytest

from support import cli, native, needs

EXAMPLES = needs.ROOT / "examples"


@pytest.fixture
def run(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return lambda *command: native.check_run(
        command, cwd=tmp_path, env=os.environ | {"PATH": path}
    ).decode()


def test_own_pytorch_model(run):
    assert "Passed" in run(sys.executable, EXAMPLES / "own_pytorch_model.py")


@pytest.mark.slow
def test_arduino_uno(run):
    needs.board("uno")
    assert "PASSED" in run(EXAMPLES / "arduino_uno.sh")


@pytest.mark.slow
def test_own_recordings(run, walks, tmp_path):
    (folder := tmp_path / "my walks").mkdir()
    for walk in walks[:3]:
        copy = cli.excerpt(walk, folder / walk.name, 300)
        copy.write_text(
            "Messung 1\n" + copy.read_text().replace(",", ";").replace(".", ","), "utf-16"
        )
    assert "PASSED" in run(EXAMPLES / "own_recordings.sh", folder)


@pytest.mark.slow
def test_joint_moments(run, walks, tmp_path):
    (folder := tmp_path / "my walks").mkdir()
    for walk in walks[:2]:
        cli.excerpt(walk, folder / walk.name, 520)
    # A guard that knows ten seconds of two people would flag a third.
    later = cli.excerpt(walks[1], tmp_path / "later.csv", 600)
    briefly = "--epochs", "1", "--set", "epoch_steps=30", "--set", "batch=4", "--folds", "2"
    shown = run(EXAMPLES / "joint_moments.sh", folder, later, "r_hip_flexion_deg", *briefly)
    assert "PASSED" in shown and "teensy41" in shown
