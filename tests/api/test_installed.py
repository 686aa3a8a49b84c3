"""The wheel holds all that it needs, and its base needs no training framework."""

import os
import shutil
import sys

import numpy as np

from support import native, needs
from support.torch_models import FEED_FORWARD, make, save

_WITHOUT_EXTRAS = """
import sys
for name in ("torch", "tensorflow", "keras", "sklearn", "joblib", "onnxruntime", "tflite_micro"):
    sys.modules[name] = None
import stridec.cli.main as main
assert main.__file__.startswith(sys.argv[1]), main.__file__
assert main.run(["demo"]) == 2
sys.exit(main.run(sys.argv[2:]))
"""


def test_the_wheel_deploys_an_onnx_model_outside_the_checkout(tmp_path):
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "demo", "tests")
    source, site = (
        shutil.copytree(needs.ROOT, tmp_path / "source", ignore=ignored),
        tmp_path / "site",
    )
    native.check_run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--no-deps",
            "--no-build-isolation",
            "--no-index",
            "--target",
            site,
            source,
        ]
    )
    shutil.rmtree(source)
    for folder in ("codegen", "host_bridge", "runtime_mcu"):
        own = [p for p in (needs.ROOT / folder).rglob("*.*") if "__pycache__" not in p.parts]
        assert [p for p in own if not (site / "stridec" / p.relative_to(needs.ROOT)).exists()] == []

    model = save(*make(FEED_FORWARD, "perceptron"), tmp_path, "onnx-legacy")
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(20, 5)))
    command = [sys.executable, "-c", _WITHOUT_EXTRAS, site, "deploy", model, "--calib", "x.npy"]
    assert b"PASSED" in native.check_run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}
    )
