"""The options of `compile`, as one object that has been read and checked."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stridec.codegen.boards import DEFAULT_BOARD, find_board
from stridec.codegen.c_text import check_name
from stridec.codegen.firmware import TOOLCHAINS
from stridec.codegen.lowering.rules import GOALS
from stridec.core.errors import InputError, check_choice
from stridec.core.samples.loading import Data, as_list, is_path
from stridec.export.quantizer import PRECISIONS
from stridec.pipeline import options
from stridec.pipeline.options import Names, Quantity
from stridec.pipeline.precision import AUTO


@dataclass(frozen=True)
class CompileOptions:
    """The keywords of `stridec.compile`. Making one raises InputError for any that is wrong."""

    calib: Data = None
    board: str = DEFAULT_BOARD
    name: str = "model"
    input_shape: Any = None
    precision: str | None = None
    max_drop: Quantity = None
    optimize: str = "speed"
    stream: bool = False
    budget: Quantity = None
    toolchain: str = "zig"
    inputs: Names = None
    classes: Names = None
    label: Any = None
    rate: float | None = None
    rates: bool = False
    front_end: Any = None
    dwell: Any = None
    feedback: Names = None
    carry_state: bool = False
    time_axis: int | None = None
    output_kind: Names = None
    reset_state: bool = False
    keep_spikes: bool = False
    guard: bool = False

    def __post_init__(self) -> None:
        find_board(self.board)
        check_name(self.name)
        check_choice("toolchain", self.toolchain, TOOLCHAINS)
        check_choice("precision", self.precision or AUTO, (*PRECISIONS, AUTO))
        check_choice("goal to optimize for", self.optimize, GOALS)
        options.duration(self.budget, "--budget")
        options.positive(self.rate, "--rate")
        if self.drop is not None and self.precision != AUTO:
            raise InputError(
                "--max-drop chooses a precision here. Add --precision auto, or give it to validate."
            )
        if self.time_axis not in (None, 1, 2):
            raise InputError(
                f"--time-axis is {self.time_axis}. It is 1 for (batch, time, channels), or 2."
            )
        if self.reset_state and (self.carry_state or self.feedback):
            raise InputError(
                "--reset-state undoes --carry-state and --feedback. Give only one of them."
            )

    @property
    def drop(self) -> float | None:
        """`max_drop` as a fraction."""
        return options.fraction(self.max_drop, "--max-drop")

    @property
    def budget_s(self) -> float | None:
        return options.duration(self.budget, "--budget")

    @property
    def asks_for_stream(self) -> bool:
        """Whether an option was given that only a stream can honour."""
        has_steps = self.rates or bool(self.front_end)
        return self.stream or self.guard or has_steps or self.dwell is not None

    @property
    def files(self) -> list[Path]:
        """The files that the options name, which no output may replace."""
        given = (*as_list(self.calib), self.label, self.front_end, self.board)
        return [Path(item) for item in given if is_path(item)]
