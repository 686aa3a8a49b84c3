"""What a test needs from outside the project. In CI, a missing tool is a failure."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared(relative):
    if not (SHARED / relative).exists():
        lacking(f"../shared/{relative} is absent")
    return SHARED / relative


def tools(*names):
    for name in names:
        if not shutil.which(name):
            lacking(f"{name} is not installed")


def old_runtime():
    python = ROOT / ".cache/old-runtime/bin/python"
    if not python.exists():
        lacking("tflite-runtime 2.14 is not installed: run `make old-runtime`")
    return python
