"""Measures the sensor guard on unseen subjects, and its cost, for the tables of docs/guard.md."""

import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from doc_tables import SHARED, Table, require_shared

import stridec
from stridec.core.guard import Guard, learn_guard, watch
from stridec.core.guard.faults import KINDS, injections
from stridec.core.guard.scoring import Outcome, by_kind, try_faults
from stridec.core.recordings import read_recording
from stridec.core.recordings.stretches import Stretch, cut_stretches
from stridec.core.signals.front_end import FrontEnd

PAGE, FOLDS, TRIALS_A_FOLD = "docs/guard.md", 3, 48
FEW, TRIALS_WITH_FEW = (3, 5), 12
STROKE = "stroke_shank_foot_imu"


def imu(site: str, acceleration: str = "mps2") -> tuple[str, ...]:
    sensors = ("acc", acceleration), ("gyro", "radps")
    return tuple(f"{site}_{kind}_{axis}_{unit}" for kind, unit in sensors for axis in "xyz")


# The folder and the columns of each.
SETS = {
    "Shank": (STROKE, imu("r_shank")),
    "Both shanks": (STROKE, imu("r_shank") + imu("l_shank")),
    "Shanks and feet": (STROKE, imu("r_shank") + imu("l_shank") + imu("r_foot") + imu("l_foot")),
    "Pocket": ("pocket_imu_modes", imu("thigh", "g")),
    "Insole": ("insoles", tuple(f"r_sensor{n}_N" for n in range(1, 9))),
    "Foot": ("foot_imu_events", imu("r_foot")),
    "Angles": (
        "joint_angles",
        tuple(f"{s}_{j}_flexion_deg" for s in "rl" for j in ("hip", "knee")),
    ),
    "Thigh": ("thigh_imu_stairs", imu("r_thigh")),
}


class Model(NamedTuple):
    """A model whose guard is timed. Of the folder's last `files`, all but the last train it."""

    recipe: str
    folder: str
    columns: tuple[str, ...]
    answer: dict[str, Any]
    files: int = 4
    boards: tuple[str, ...] = ("virtual-m4",)


FOOT_RATE = {"target": "r_foot_gyro_y_radps"}
MODELS = [
    Model("moment-tcn", *SETS["Shank"], FOOT_RATE),
    Model("moment-tcn", *SETS["Both shanks"], FOOT_RATE),
    Model("mode-tcn", *SETS["Pocket"], {"label": "mode"}, files=14),
    Model("phase-tcn", *SETS["Shank"], {"label": "r_stance_rule"}, boards=("virtual-m4", "uno")),
]
DETECTION = Table(PAGE, "guard-detection", ("Flagged within 1 s", *SETS))
FALSE_ALARMS = Table(
    PAGE,
    "guard-false-alarms",
    (
        "Set",
        "People",
        "Rate (Hz)",
        "Sound samples flagged",
        "Worst person",
        "Median time to a flag (s)",
        "Right channel",
        "Time to learn (s)",
    ),
)
FEW_PEOPLE = Table(PAGE, "guard-few-people", ("Learnt from", "Measure", *SETS))
COST = Table(
    PAGE, "guard-cost", ("Model", "Board", "Measure", "Without", "With the guard", "Added")
)
TABLES = [DETECTION, FALSE_ALARMS, FEW_PEOPLE, COST]


@dataclass
class Results:
    """What the folds of one set gave. `flags` has each subject's, for each of their samples."""

    rate_hz: float
    outcomes: list[Outcome] = field(default_factory=list)
    flags: dict[str, list[bool]] = field(default_factory=lambda: defaultdict(list))
    learning_s: float = 0.0

    def add(self, guard: Guard, unseen: list[Stretch], each_kind: int) -> None:
        for stretch in unseen:
            self.flags[stretch.subject] += (watch(guard, stretch.samples).health != 0).tolist()
        trials = injections(guard, [stretch.samples for stretch in unseen], each_kind)
        self.outcomes += try_faults(guard, trials, lambda trial: watch(guard, trial.samples))

    def shares(self) -> list[str]:
        """The share of each kind that was flagged in time, and then of all."""
        kinds = {kind.kind: kind for kind in by_kind(self.outcomes)}
        each = [f"{kinds[k].in_time / kinds[k].trials:.0%}" if k in kinds else "-" for k in KINDS]
        return [*each, f"{sum(k.in_time for k in kinds.values()) / len(self.outcomes):.1%}"]

    def false_alarms(self) -> str:
        return f"{np.mean(np.concatenate(list(self.flags.values()))):.2%}"

    def summary(self) -> list[str]:
        caught = [one for one in self.outcomes if one.seconds and one.seconds <= 1]
        return [
            str(len(self.flags)),
            f"{self.rate_hz:g}",
            self.false_alarms(),
            f"{max(map(np.mean, self.flags.values())):.1%}",
            f"{np.median([one.seconds or 0 for one in caught]):.2f}",
            f"{np.mean([one.names_channel for one in caught]):.0%}",
            f"{self.learning_s:.1f}",
        ]


def read_set(folder: str, columns: tuple[str, ...]) -> tuple[list[Stretch], FrontEnd]:
    stretches = []
    for path in sorted((SHARED / "data" / folder).glob("*.csv.gz")):
        recording = read_recording(path)
        owners = np.full(recording.rows, path.name.partition("_")[0])
        stretches += cut_stretches(recording, columns, owners=owners)
    return stretches, FrontEnd(columns, round(recording.rate_hz or 0))


def measure(stretches: list[Stretch], front_end: FrontEnd, people: int | None = None) -> Results:
    """Each subject is unseen once. The guard learns from so many of the others, or from all."""
    results = Results(front_end.rate_hz or 0)
    subjects = sorted({stretch.subject for stretch in stretches})
    for fold in range(FOLDS):
        held_out, started = subjects[fold::FOLDS], time.process_time()
        others = [subject for subject in subjects if subject not in held_out]
        chosen = set(np.random.default_rng(fold).permutation(others)[:people])
        guard = learn_guard([s for s in stretches if s.subject in chosen], front_end)
        results.learning_s = max(results.learning_s, time.process_time() - started)
        unseen = [stretch for stretch in stretches if stretch.subject in held_out]
        results.add(guard, unseen, TRIALS_WITH_FEW if people else TRIALS_A_FOLD)
    return results


def with_few_people(sets: list[tuple[list[Stretch], FrontEnd]]) -> list[list[str]]:
    rows = []
    for people in FEW:
        found = [measure(*one, people) for one in sets]
        rows.append([f"{people} people", "Flagged within 1 s", *(r.shares()[-1] for r in found)])
        rows.append(["", "Sound samples flagged", *(r.false_alarms() for r in found)])
    return rows


def costs(work: Path, model: Model) -> list[list[str]]:
    """The figures of a briefly trained model, without and with a guard."""
    *known, unseen = sorted((SHARED / "data" / model.folder).glob("*.csv.gz"))[-model.files :]
    settings = {"preset": "small", "epochs": 1, "folds": 2, "jobs": 1, **model.answer}
    run = stridec.train(model.recipe, known, work / "run", inputs=model.columns, **settings)
    recording = read_recording(unseen)
    rate = round(recording.rate_hz or 0)
    samples = cut_stretches(recording, model.columns)[0].samples[10 * rate : 16 * rate]
    header = ",".join(model.columns)
    np.savetxt(work / "walk.csv", samples, "%.9g", ",", header=header, comments="")
    rows, title = [], f"`{model.recipe}`, {len(model.columns)} channels at {rate} Hz"
    for board in model.boards:
        options = {"board": board, "port": "sim", "stream": True, "rate": rate, "calib": known}
        plain, guarded = (
            _figures(stridec.deploy(run, work / "b", data=work / "walk.csv", guard=on, **options))
            for on in (False, True)
        )
        for name, before in plain.items():
            after = guarded[name]
            added = f"{after - before:,.0f} ({after / before - 1:.1%})"
            rows.append([title, board, name, f"{before:,.0f}", f"{after:,.0f}", added])
            title = ""
    return rows


def _figures(deployed: stridec.Deployment) -> dict[str, float]:
    result = deployed.validation
    if not result.exactness.passed:
        raise SystemExit(f"error: {result.exactness.first_mismatch}")
    counts = [timing.instructions for part in result.replays for timing in part.timings]
    return {
        **({"Worst step (instructions)": max(counts)} if any(counts) else {}),
        "Worst step (us)": result.timing.worst_s * 1e6,
        "RAM (B)": result.memory["ram_bytes"],
        "Flash (B)": result.memory["flash_bytes"],
    }


def main() -> None:
    require_shared()
    sets = {name: read_set(*where) for name, where in SETS.items()}
    found = {name: measure(*one) for name, one in sets.items()}
    shares = [results.shares() for results in found.values()]
    DETECTION.publish(zip([*map(str.capitalize, KINDS), "All"], *shares, strict=True))
    FALSE_ALARMS.publish([name, *results.summary()] for name, results in found.items())
    FEW_PEOPLE.publish(with_few_people(list(sets.values())))
    rows = []
    for model in MODELS:
        with tempfile.TemporaryDirectory() as work:
            rows += costs(Path(work), model)
    COST.publish(rows)


if __name__ == "__main__":
    main()
