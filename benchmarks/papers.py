"""Repeats the five papers' experiments on public recordings: the tables of docs/papers.md.

Give the start of some tables' marks, such as `liu`, to make only those.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import liu_labels
import numpy as np
from doc_tables import Rows, Table, require_shared
from gait_data import (
    PAPER,
    SHANK,
    SHANK_ACCELERATIONS,
    SHANK_RATES,
    SIMULATED,
    STANCE,
    XIA,
    both,
)
from gait_runs import Result, Training
from presets import convergence

from stridec.core.quantities import format_share
from stridec.host_bridge.report.training_findings import headline

PAGE = "docs/papers.md"
BY_CYCLE, FEW_FOLDS = {"split": "cycles"}, {"folds": 3}
SEARCH = {"search": True}
WANGS_STEPS = {"denoise": "wavelet", "stride_samples": 60}
WANGS_SPLIT = {"split": "random", "folds": 4}
# Their Tables 7, and 4 and 5.
LIUS_ACCURACIES = {100: 89.35, 500: 94.22, 1000: 94.45, 1500: 94.52, 2000: 95.88}
LIUS_MEAN_RECALLS = {100: 87.46, 500: 86.08, 1000: 87.22, 1500: 87.47, 2000: 87.53}
XIAS_ACCURACIES = {"cnn-bilstm": 92.99, "lstm": 92.57, "gru": 92.39}
XIAS_RECALLS = {"LH": 69, "LS": 96, "HL": 82, "HS": 97, "SL": 94, "SH": 98, "SS": 81}
WEARERS = [f"p{number}_" for number in range(1, 9)]


def in_int8(recipe: str, data: str, options: dict[str, Any], only: str = "") -> Result:
    return Training(recipe, data, options, only).metrics()["quantized"]


def liu_sizes() -> Rows:
    # Liu et al. do not stop early, and with their optimizer the wider networks would stop too soon.
    metrics = Training("posture-mlp", "joint angles", PAPER | SEARCH | {"patience": 0}).metrics()
    return [
        [
            f"{entry['size']:,}",
            f"{LIUS_ACCURACIES[entry['size']]:.2f}%",
            f"{LIUS_MEAN_RECALLS[entry['size']]:.2f}%",
            headline(entry["training"]),
            headline(entry["quantized"]),
            format_share(entry["quantized"]["mean_phase_rate"]),
        ]
        for entry in metrics["search"]["sizes"]
    ]


def jung_sizes(recipe: str) -> Rows:
    """A row for each size, on known wearers and then on new ones."""
    searches = [
        Training(recipe, "joint angles", STANCE | SEARCH | FEW_FOLDS | split).metrics()["search"]
        for split in (BY_CYCLE, {})
    ]
    rows = []
    for entries in zip(*(search["sizes"] for search in searches), strict=True):
        is_window = searches[0]["over"] == "window"
        rows.append([str(entries[0]["size"] - is_window)])
        for scores in (entry["quantized"] for entry in entries):
            width = scores["error_width"]
            rows[-1] += [
                headline(scores),
                f"{width['mean']:.1f} ± {width['std']:.1f}, {width['max']}",
                str(scores["unstable_regions"]),
            ]
    return rows


def wang_protocols() -> Rows:
    protocols = {
        "Theirs: offline steps, 4 random folds": WANGS_STEPS | WANGS_SPLIT | {"baselines": True},
        "Offline steps, unseen subjects": WANGS_STEPS,
        "Ours: real time, unseen subjects": {},
    }
    rows = []
    for name, options in protocols.items():
        metrics = Training("dm-cnn", "insoles", PAPER | options).metrics()
        baselines = (f"&emsp;Baseline: `{method}`" for method in metrics["baselines"])
        methods = metrics["quantized"], *metrics["baselines"].values()
        for label, scores in zip((name, *baselines), methods, strict=True):
            rows.append([label, headline(scores), *map(format_share, scores["recall"].values())])
    return rows


def wang_fusion() -> Rows:
    """Each of two arrays alone, and then both, with a branch for each."""
    pressures = both(*(f"pressure{n}_N" for n in range(1, 10)))
    accelerations = both(*(f"{at}_acc_{axis}_mps2" for at in ("thigh", "shank") for axis in "xyz"))
    on_people = "stroke", SHANK | FEW_FOLDS, SHANK_ACCELERATIONS, SHANK_RATES
    simulated = SIMULATED, {"folds": 2}, accelerations, pressures
    experiments = {
        "Stance after a stroke; the other array is the shank's gyroscope": on_people,
        "**Simulated** four phases; the other array is 18 pressures": simulated,
    }
    rows = []
    for name, (data, options, first, second) in experiments.items():
        fused = {"inputs": first + second, "arrays": (len(first), len(second))}
        inputs = {"inputs": first}, {"inputs": second}, fused
        scores = [in_int8("dm-cnn", data, PAPER | options | one) for one in inputs]
        rows.append([name, *map(headline, scores)])
    return rows


def susanto_wearers() -> Rows:
    """The mean and the range of the wearers' accuracies, each from two strides of their own."""
    rows = []
    grounds = {"Level": "flat", "Stairs up": "up", "Stairs down": "down"}
    for ground, name in grounds.items():
        rows.append([ground])
        for preset in (PAPER, {}):
            options = preset | {"split": "strides"}
            found = [
                100 * in_int8("thigh-mlp", f"thigh IMUs, {name}", options, wearer)["accuracy"]
                for wearer in WEARERS
            ]
            rows[-1].append(f"{np.mean(found):.1f}% ({min(found):.1f} to {max(found):.1f})")
    return rows


def susanto_outputs() -> Rows:
    networks = {
        "The paper's": (PAPER, PAPER | {"outputs": "classes"}),
        "The small preset": ({"outputs": "bits"}, {"baselines": True}),
    }
    return [
        [name, *(headline(in_int8("thigh-mlp", "thigh IMUs, flat", one)) for one in options)]
        for name, options in networks.items()
    ]


def xia_networks() -> Rows:
    return [
        [
            f"`{recipe}`",
            f"{accuracy:.2f}%",
            *(headline(in_int8(recipe, "joint angles", XIA | split)) for split in (BY_CYCLE, {})),
        ]
        for recipe, accuracy in XIAS_ACCURACIES.items()
    ]


def xia_rates() -> Rows:
    rows = [["The paper's best subject, 100 Hz", "95.09%"]]
    rows[0] += [f"{recall}%" for recall in XIAS_RECALLS.values()]
    for name, rate in {"100 Hz": {}, "50 Hz": {"rate_hz": 50}}.items():
        scores = in_int8("cnn-bilstm", "joint angles", XIA | BY_CYCLE | rate)
        recalls = [scores["recall"][phase] for phase in XIAS_RECALLS]
        rows.append([name, headline(scores), *("-" if r is None else f"{r:.0%}" for r in recalls)])
    return rows


def table(mark: str, *headings: str) -> Table:
    return Table(PAGE, mark, headings)


JUNGS_SCORES = [
    heading
    for who in ("Known", "New")
    for heading in (f"{who} wearers", "Error width: mean ± SD, most", "Unstable regions")
]
TABLES: dict[Table, Callable[[], Rows]] = {
    table(
        "liu sizes",
        "Hidden units",
        "Paper: accuracy",
        "Paper: mean recall",
        "Ours: on the training data",
        "Ours: accuracy",
        "Ours: mean recall",
    ): liu_sizes,
    table("liu curve", "Training subjects", "`paper`", "`small`"): liu_labels.learning_curve,
    table("liu noise", "Change", "Labels that stay the same"): liu_labels.label_noise,
    table(
        "liu counts", "Phases", "Paper", "Ours, from start to end", "Ours, as a loop"
    ): liu_labels.phase_counts,
    table("liu main phases", "Share of the cycle", "Paper", "Ours"): liu_labels.main_phases,
    table(
        "liu trends",
        "Phase",
        "Paper: mean",
        "Paper: with speed",
        "Ours: mean",
        "Ours: change per m/s",
        "Ours: correlation",
    ): liu_labels.speed_trends,
    table("jung mlp", "Hidden units", *JUNGS_SCORES): partial(jung_sizes, "stance-mlp"),
    table("jung narx", "Delays", *JUNGS_SCORES): partial(jung_sizes, "stance-narx"),
    table("wang protocols", "Protocol", "Accuracy", "HS", "FF", "HO", "TO"): wang_protocols,
    table("wang fusion", "Task", "Accelerations", "The other array", "Fused"): wang_fusion,
    table("susanto wearers", "Ground", "`paper`", "`small`"): susanto_wearers,
    table("susanto outputs", "Network", "3-bit code", "An output for each class"): susanto_outputs,
    table("xia networks", "Network", "Paper", "Ours, by cycle", "Ours, by subject"): xia_networks,
    table("xia rates", "CNN-BiLSTM", "Accuracy", *XIAS_RECALLS): xia_rates,
    table(
        "convergence", "Paper preset", "Batches", "Accuracy", "With twice the batches"
    ): convergence,
}


def main() -> None:
    require_shared()
    for start in sys.argv[1:] or [""]:
        for one, rows in TABLES.items():
            if one.mark.startswith(start):
                one.publish(rows())


if __name__ == "__main__":
    main()
