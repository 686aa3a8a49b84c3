"""Trains, compiles and validates every recipe: the tables of docs/gait-results.md."""

from typing import Any, NamedTuple

from doc_tables import Table, require_shared
from gait_data import INSOLE, LONG_WINDOW, PAPER, PHASE, SEGMENTS, SHANK, STANCE, XIA
from gait_runs import Result, Training, without_tuning_subjects

from stridec.host_bridge.report.training_findings import headline

PAGE = "docs/gait-results.md"
SCORES = ("Float", "int8", "Without tuning subjects", "Worst subject")
COSTS = ("Instructions per step", "RAM (bytes)", "Flash (bytes)")
CLASS_HEADINGS = ("Model", *SCORES, "Unstable regions a minute", *COSTS)
PHASE_HEADINGS = ("Model", *SCORES, *COSTS)
SMALL_BOARDS = Table(
    PAGE,
    "boards",
    ("Model", "Board", "Worst-case latency (ms)", "RAM (bytes)", "Flash (bytes)", "Timing method"),
)
# The page states this many folds by subject, so only a row that differs says how it was split.
USUAL_FOLDS = 5


class Case(NamedTuple):
    """One trained model. `note` describes it in the tables, and `boards` also run it."""

    recipe: str
    note: str
    data: str
    options: dict[str, Any]
    boards: tuple[str, ...] = ()

    @property
    def training(self) -> Training:
        return Training(self.recipe, self.data, self.options)


COMPARED, SMALL, AHEAD = {"baselines": True}, {"preset": "small"}, {"horizon": "30ms"}
SLOWER = {"pace_noise": 0.9}
RECURRENT = ("cnn-bilstm", "lstm", "gru")

# The cases of each table, by the table's mark on the page.
CASES = {
    "stance from angles": [
        Case("stance-mlp", "paper preset", "joint angles", STANCE | COMPARED, ("uno",)),
        Case("stance-mlp", "paper preset, 30 ms ahead", "joint angles", STANCE | AHEAD),
        Case("stance-narx", "paper preset", "joint angles", STANCE, ("uno",)),
    ],
    "stance from a shank": [
        Case("gru", "window of 40", "stroke", SHANK | LONG_WINDOW | COMPARED),
        Case("gru", "window of 40, slower paces", "stroke", SHANK | LONG_WINDOW | SLOWER),
    ],
    "stance from insoles": [Case("stance-mlp", "paper preset", "insoles", INSOLE | COMPARED)],
    "four phases": [
        Case("dm-cnn", "small preset", "insoles", COMPARED),
        Case("dm-cnn", "small preset, 30 ms ahead", "insoles", AHEAD),
        Case("dm-cnn", "paper preset", "insoles", PAPER),
    ],
    "eight phases": [
        Case("posture-mlp", "small preset", "joint angles", SMALL | COMPARED, ("mega",)),
        Case("posture-mlp", "paper preset", "joint angles", PAPER | COMPARED, ("mega",)),
    ],
    "both feet": [
        Case("cnn-bilstm", "small preset", "joint angles", SEGMENTS | COMPARED),
        *(Case(name, "small preset", "joint angles", SEGMENTS) for name in RECURRENT[1:]),
        *(Case(name, "paper preset", "joint angles", XIA) for name in RECURRENT),
    ],
    "thighs on the level": [
        Case("thigh-mlp", "small preset", "thigh IMUs, flat", COMPARED, ("uno",)),
        Case("thigh-mlp", "paper preset", "thigh IMUs, flat", PAPER),
    ],
    "thighs on stairs": [Case("thigh-mlp", "small preset", "thigh IMUs, stairs", COMPARED)],
    "continuous phase from angles": [
        Case("phase-tcn", "small preset", "joint angles", PHASE | SMALL | COMPARED, ("virtual-m0",))
    ],
    "continuous phase from insoles": [
        Case(
            "phase-tcn",
            "small preset",
            "insoles",
            INSOLE | SMALL | COMPARED | {"label": "r_total_N"},
        )
    ],
}
TABLES = {
    mark: Table(PAGE, mark, PHASE_HEADINGS if mark.startswith("continuous") else CLASS_HEADINGS)
    for mark in CASES
}


def unstable_cells(scores: Result) -> list[str]:
    """A continuous phase has no unstable regions, and its table has no column for them."""
    return [f"{scores['unstable_per_minute']:.1f}"] if "unstable_regions" in scores else []


def rows_of(case: Case) -> list[list[str]]:
    """The model's row, and then one for each baseline that was scored on the same folds."""
    metrics, device = case.training.metrics(), case.training.validation("virtual-m4")
    memory, folds = device["memory"], len(metrics["folds"])
    model = [
        f"`{case.recipe}`, {case.note}{'' if folds == USUAL_FOLDS else f', {folds} folds'}",
        headline(metrics["float"]),
        headline(metrics["quantized"]),
        headline(without_tuning_subjects(metrics)),
        headline(metrics["worst_subject"]["quantized"]),
        *unstable_cells(metrics["quantized"]),
        f"{device['timing']['instructions']:,.0f}",
        f"{memory['model_ram_bytes'] + memory['model_stack_bytes']:,}",
        f"{memory['flash_bytes']:,}",
    ]
    baselines = [
        [
            f"&emsp;Baseline: `{name}`",
            headline(scores),
            "-",
            headline(without_tuning_subjects(metrics, name)),
            headline(metrics["worst_subject"][name]),
            *unstable_cells(scores),
            *["-"] * len(COSTS),
        ]
        for name, scores in metrics["baselines"].items()
    ]
    return [model, *baselines]


def board_rows(case: Case) -> list[list[str]]:
    rows = []
    for board in ("virtual-m4", *case.boards):
        validation = case.training.validation(board)
        timing, memory = validation["timing"], validation["memory"]
        rows.append(
            [
                f"`{case.recipe}`, {case.note}",
                f"`{board}`",
                f"{1000 * timing['worst_s']:.2f}",
                f"{memory['ram_bytes']:,}",
                f"{memory['flash_bytes']:,}",
                timing["source"],
            ]
        )
    return rows


def main() -> None:
    require_shared()
    for mark, cases in CASES.items():
        TABLES[mark].publish([row for case in cases for row in rows_of(case)])
    on_boards = [case for cases in CASES.values() for case in cases if case.boards]
    SMALL_BOARDS.publish([row for case in on_boards for row in board_rows(case)])


if __name__ == "__main__":
    main()
