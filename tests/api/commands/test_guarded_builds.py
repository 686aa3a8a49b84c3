"""--guard and --inject-faults, from the command line to the device and its reports."""

import importlib.util
import json
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import stridec
from stridec.core.errors import InputError
from stridec.core.guard import Health, watch
from stridec.core.guard.guard_record import Limits
from stridec.host_bridge.validation import guard_check
from support import cli, needs
from support.guarded import COLUMNS, GYRO, learnt, walk, with_every_fault
from support.sketches import stepping_build


def recording(path, samples):
    table = np.column_stack([np.arange(len(samples)) / 100, samples])
    np.savetxt(path, table, "%.9g", ",", header=",".join(["time_s", *COLUMNS]), comments="")
    return path


@pytest.fixture(autouse=True)
def few_trials(monkeypatch):
    monkeypatch.setattr(guard_check, "_TRIALS_OF_A_KIND", 1)


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded") / "build"
    return stepping_build(folder, COLUMNS, board="host", guard=learnt())


@pytest.fixture
def sound(tmp_path):
    return recording(tmp_path / "sound.csv", walk()[:400])


def test_injected_faults_are_in_the_terminal_the_report_and_junit(build, sound, tmp_path):
    files = "--report", tmp_path / "report.html", "--junit", tmp_path / "junit.xml"
    ran = cli.stridec("validate", build.folder, "--data", sound, "--inject-faults", *files)
    assert ran.code == 0 and "False alarms pass 0.00% of 400 samples" in ran.text
    assert "frozen 1 of 1" in ran.text and "very data" not in ran.text
    assert "<td>negated</td><td>1 of 1</td>" in (tmp_path / "report.html").read_text()
    named = {node.get("name") for node in ElementTree.parse(tmp_path / "junit.xml").iter()}
    assert {"False alarms", "Injected faults", "fault: frozen"} <= named


def test_data_that_is_mostly_flagged_fails_and_names_the_sensor(build, tmp_path):
    samples = walk()[:400]
    samples[:, GYRO] /= 57.3
    data = recording(tmp_path / "radians.csv", samples)
    ran = cli.stridec("validate", build.folder, "--data", data, "--inject-faults", "--json")
    guard = ran.json["guard"]
    assert ran.code == 1 and ran.json["exactness"]["passed"] and not guard["passed"]
    assert guard["false_alarms"] > 0.7 and guard["by_bit"]["units"] > 0.7
    assert (guard["faults"]["trials"], guard["faults"]["passed"]) == (0, False)
    assert any(f"mostly for {COLUMNS[GYRO]}" in warning for warning in ran.json["warnings"])


def test_a_guard_that_flags_nothing_fails(sound, tmp_path):
    blind = replace(
        learnt(), channels=tuple(replace(c, limits=Limits()) for c in learnt().channels)
    )
    build = stepping_build(tmp_path / "build", COLUMNS, board="host", guard=blind)
    result = stridec.validate(build, sound, inject_faults=True)
    assert result.guard.passed and result.guard.faults.in_time == 0 and not result.passed


def test_a_device_whose_verdict_is_not_the_hosts_fails(build, tmp_path):
    copy = shutil.copytree(build.folder, tmp_path / "build")
    stored = json.loads((copy / "reference/guard.json").read_text())
    stored["channels"][GYRO]["limits"]["missing_run"] += 20
    (copy / "reference/guard.json").write_text(json.dumps(stored))
    samples = walk()[:400]
    samples[100:125, GYRO] = np.nan
    result = stridec.validate(copy, recording(tmp_path / "gap.csv", samples))
    assert not result.passed and "health and channel are [8, 2]" in result.exactness.first_mismatch


def test_the_guards_own_data_is_known_again(build, tmp_path):
    result = stridec.validate(build, recording(tmp_path / "own.csv", walk(0)))
    assert result.guard.is_own_data and any("very data" in text for text in result.warnings)


def test_the_python_class_gives_the_verdicts(build):
    spec = importlib.util.spec_from_file_location("guarded", build.folder / "python/model.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    model, samples, found = module.Model(), with_every_fault(walk()), []
    for sample in samples:
        model.step(sample)
        found.append((model.health, model.faulty_column))
    health, channel = watch(learnt(), samples)
    assert found == [(h, COLUMNS[c] if h else None) for h, c in zip(health, channel, strict=True)]
    assert model.HEALTH_FLIPPED == Health.FLIPPED


def test_monitor_and_inspect_tell_of_the_guard(build, tmp_path):
    data = recording(tmp_path / "wild.csv", 1000 * walk()[:40])
    ran = cli.stridec("monitor", build.folder, "--data", data)
    assert "Guard flagged" in ran.text and "flagged 0.00%" not in ran.text
    assert "Its guard watches 5 channels at 100 Hz" in cli.stridec("inspect", build.folder).text


def test_a_run_is_guarded_and_a_plain_build_is_not(stance_run, stance_build, walks, tmp_path):
    options = {"calib": walks[:3], "guard": True, "board": "host"}
    result = stridec.deploy(stance_run, tmp_path / "build", data=walks[3], **options)
    assert result.validation.exactness.passed and result.validation.guard.samples == 800
    assert result.build.manifest["guard"]["channels"] == 2
    assert "guard" not in stance_build.manifest
    assert not any("guard" in path.read_text() for path in stance_build.folder.glob("src/model*"))
    with pytest.raises(InputError, match="this build has none"):
        stridec.validate(stance_build, walks[3], inject_faults=True)


def test_a_run_of_an_earlier_release_needs_calib(tmp_path):
    with pytest.raises(InputError, match=r"holds no guard.*--calib"):
        stridec.compile(needs.ROOT / "tests/stored/v1/run", tmp_path / "build", guard=True)


@pytest.mark.slow_except("20")
@pytest.mark.parametrize("length", [1, 20])
def test_arrays_of_windows_or_of_rows_teach_and_try_a_guard(length, tmp_path):
    nn = needs.module("torch").nn
    model = nn.Sequential(nn.Flatten(), nn.Linear(length * len(COLUMNS), 2))

    def windows(samples):
        found = np.stack([samples[n : n + length] for n in range(0, len(samples) - length, hop)])
        return found[:, 0] if length == 1 else found

    hop, options = min(length, 10), {"guard": True, "board": "host", "rate": 100}
    calib = np.concatenate([windows(walk(n)) for n in range(4)])
    build = stridec.compile(model, tmp_path / "build", calib=calib, **options)
    result = stridec.validate(build, windows(walk()[:300]), inject_faults=True)
    assert result.exactness.passed and result.guard.passed and result.guard.faults.passed
    with pytest.raises(InputError, match="unbroken stretch of over 1 s"):
        stridec.validate(build, windows(walk()[:90]), inject_faults=True)
    if length == 1:
        shuffled = np.random.default_rng(0).permutation(calib)
        with pytest.raises(InputError, match="seem shuffled"):
            stridec.compile(model, tmp_path / "build", calib=shuffled, **options)
