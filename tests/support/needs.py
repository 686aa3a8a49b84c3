"""What a test needs from outside the project. In CI, a missing tool is a failure."""

import importlib.util
import os
import shutil
from pathlib import Path

import pytest

from stridec.codegen.boards import find_board
from stridec.host_bridge.emulators.launchers import rp2040js_folder

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
# What goes untested without each part of it.
_SHARED_SUBJECTS = {
    "models/": "public TFLite models, and the comparison with TFLite Micro",
    "cases/models/": "models that are easy to misread or misjudge",
    "cases/recordings/": "recordings that are easy to misread",
    "data/as_saved/": "recordings as their instruments saved them",
    "data/stroke_shank_foot_imu": "the sensor guard on recorded human gait",
    "data/joint_angles": "phase labels on recorded human gait",
}


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared(relative):
    """A file in ../shared. A checkout may lack that folder, but the folder may not lack a file."""
    (subject,) = (text for start, text in _SHARED_SUBJECTS.items() if relative.startswith(start))
    if not SHARED.exists():
        pytest.skip(f"../shared is absent: {subject}")
    if not (SHARED / relative).exists():
        pytest.fail(f"../shared has no {relative}")
    return SHARED / relative


def tools(*names):
    for name in names:
        if not shutil.which(name):
            lacking(f"{name} is not installed")


def old_runtime():
    if not (ROOT / ".cache/old-runtime/installed").exists():
        lacking("tflite-runtime 2.14 is not installed: run `make old-runtime`")
    return ROOT / ".cache/old-runtime/bin/python"


def module(name):
    if not importlib.util.find_spec(name):
        lacking(f"{name} is not installed")
    return importlib.import_module(name)


_EMULATORS = {
    "qemu": ["qemu-system-arm"],
    "linux": ["qemu-aarch64"],
    "rp2040js": ["node", "npm"],
    "simavr": ["simavr", "avrdude", "arduino-builder"],
}


def board(name, toolchain="zig"):
    found = find_board(name)
    tools(*_EMULATORS.get(found.emulator["kind"], ()))
    if toolchain == "gcc" and not found.fqbn:
        tools(found.processor.gcc)
    if found.emulator["kind"] == "rp2040js" and not rp2040js_folder():
        lacking("rp2040js is not installed")
