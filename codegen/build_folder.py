"""The BUILD folder: made whole from a quantized model, and read back to flash and validate it."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from stridec.codegen import firmware
from stridec.codegen.arduino_build import build_with_arduino
from stridec.codegen.arduino_library import estimate_columns, sketch_notices
from stridec.codegen.boards import Board
from stridec.codegen.boards.records import recorded_board
from stridec.codegen.footprint import check_fits
from stridec.codegen.libraries import write_libraries
from stridec.codegen.linking import Linker
from stridec.codegen.manifest import describe_program
from stridec.codegen.program import make_program
from stridec.codegen.pruning import pruning_notices, without_constant_channels
from stridec.codegen.sources import Stepping
from stridec.core import progress
from stridec.core.errors import InputError
from stridec.core.files.outputs import output_folder
from stridec.core.files.stored import read_versioned, write_json
from stridec.core.graph import Graph
from stridec.core.graph.graph_file import load_graph, save_graph
from stridec.core.guard import Guard, guard_record
from stridec.core.signals.interface import Interface

FORMAT_VERSION = 1
KIND = "build"
_MANIFEST = "manifest.json"
_DEVICE_GRAPH = "reference/device.npz"
_FLOAT_GRAPH = "reference/float.npz"
_GUARD = "reference/guard.json"


@dataclass(frozen=True)
class Compiled:
    """A model that is ready for code generation: its graphs, its .tflite and its interface."""

    source: str
    graph: Graph
    float_graph: Graph | None
    tflite: bytes
    interface: Interface
    functions: tuple[str, ...] = ("invoke",)
    budget_s: float | None = None
    streaming: dict[str, Any] | None = None
    guard: Guard | None = None

    @property
    def stepping(self) -> Stepping | None:
        """What the step function does around the layers, or None if there is to be none."""
        front_end, decoder = self.interface.front_end, self.interface.decoder
        if front_end is None or "step" not in self.functions:
            return None
        has_invoke = "invoke" in self.functions
        return Stepping(front_end, decoder, self.graph.warm_up, has_invoke, self.guard)


@dataclass(frozen=True)
class Build:
    """A compiled model: the BUILD folder that `stridec.compile` writes. `Build.open` reads one.

    Attributes:
        folder: Where it is. It holds src/, the .tflite, the firmware and report.html.
        manifest: The content of manifest.json: tensors, layers, memory and notices.
        timing: The check of the budget on the emulator, if `compile` has just made one.
        passed: False if that check failed.
        board: The board that it was built for.
        interface: What feeds the model, and what its outputs mean.
        model_hash: The hash of the C sources, which the firmware reports over the serial link.
        elf: The path of the linked firmware.
        emulated_elf: The same, or a stand-in where only the board's core can be emulated.
        graph: What the device computes.
        float_graph: The model before quantizing, or None if its source was already quantized.
        guard: What the sensor guard has learnt, or None if the build has none.
    """

    folder: Path
    manifest: dict[str, Any]
    timing: dict[str, Any] | None = None

    @property
    def passed(self) -> bool:
        """False only if the model missed its time budget."""
        return self.timing is None or self.timing["passed"]

    @classmethod
    def open(cls, folder: Path) -> "Build":
        """Reads a folder that `compile` wrote. Raises InputError if it is none, or is damaged."""
        if not (folder / _MANIFEST).is_file():
            raise InputError(
                f"{folder} is not a build folder: it has no {_MANIFEST}. "
                "Make one with `stridec compile MODEL -o FOLDER`."
            )
        build = cls(folder, read_versioned(folder / _MANIFEST, FORMAT_VERSION))
        try:
            _ = build.board, build.interface, build.model_hash, build.manifest["memory"]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{folder / _MANIFEST} is damaged. Compile the model again."
            ) from error
        return build

    @cached_property
    def board(self) -> Board:
        return recorded_board(self.manifest["board_record"])

    @cached_property
    def interface(self) -> Interface:
        return Interface.from_json(self.manifest)

    @property
    def model_hash(self) -> str:
        return self.manifest["model_hash"]

    @property
    def elf(self) -> Path:
        return self._existing(firmware.ELF)

    @property
    def emulated_elf(self) -> Path:
        """The firmware that the board's emulator runs."""
        return self._existing(firmware.emulated_elf(self.board))

    def _existing(self, file: str) -> Path:
        if not (path := self.folder / file).is_file():
            raise InputError(f"{path} is missing. Compile the model again.")
        return path

    @cached_property
    def graph(self) -> Graph:
        """What the device computes."""
        return load_graph(self.folder / _DEVICE_GRAPH)

    @cached_property
    def float_graph(self) -> Graph | None:
        """The model before quantization, or None if the source was already quantized."""
        has_one = self.manifest["has_float_model"]
        return load_graph(self.folder / _FLOAT_GRAPH) if has_one else None

    @cached_property
    def guard(self) -> Guard | None:
        if "guard" not in self.manifest:
            return None
        return Guard.from_json(read_versioned(self._existing(_GUARD), guard_record.FORMAT_VERSION))

    def with_notices(self, notices: Sequence[str]) -> "Build":
        """A copy with more to tell the user about this compilation. The folder does not change."""
        return replace(
            self, manifest=self.manifest | {"notices": [*self.manifest["notices"], *notices]}
        )

    def to_json(self) -> dict[str, Any]:
        verdict = {"passed": self.passed, "timing": self.timing}
        return {"folder": str(self.folder), **verdict, **self.manifest}


def make_build(
    model: Compiled,
    target: Path,
    board: Board,
    name: str,
    toolchain: str,
    goal: str = "speed",
    finish: Callable[[Build], Build] = lambda build: build,
) -> Build:
    """Generates the C, builds the firmware, and writes the whole BUILD folder at `target`.

    `finish` may add files to the folder, before it takes the place of `target`.
    """
    with progress.task("Generating C"):
        pruned = without_constant_channels(model.graph)
        program = make_program(pruned, replace(board.processor.target, goal=goal))
        weights = {t for node in pruned.nodes for t in node.inputs if t.is_constant}
        check_fits(program, board, sum(t.size_bytes for t in weights), program.arena_bytes)
        linker = Linker(program, name, model.stepping, model.functions, board, toolchain)
        code = linker.generate()
    kept: list[str] = []
    with output_folder(target, KIND, kept) as folder:
        notices = [*model.graph.notices, *pruning_notices(model.graph, pruned)]
        with progress.task("Building firmware"):
            code = linker.link(folder, code)
            stepped = model.interface.front_end if model.stepping else None
            has_guard = model.guard is not None
            write_libraries(
                folder, name, code.sources, code.target, board, stepped, model.interface, has_guard
            )
            notices += sketch_notices(board, stepped, estimate_columns(model.interface))
            if board.fqbn:
                tool, said = build_with_arduino(folder, board, name, program)
                toolchain, notices = tool or toolchain, notices + said
        sizes = linker.sizes(folder, code)
        (folder / f"{name}.tflite").write_bytes(model.tflite)
        (folder / _DEVICE_GRAPH).parent.mkdir()
        save_graph(model.graph, folder / _DEVICE_GRAPH)
        if model.float_graph:
            save_graph(model.float_graph, folder / _FLOAT_GRAPH)
        manifest = {
            "format_version": FORMAT_VERSION,
            "name": name,
            "source": model.source,
            "board": board.name,
            "toolchain": toolchain,
            "optimize": goal,
            "precision": model.graph.precision,
            "model_hash": code.model_hash,
            "functions": model.functions,
            "streaming": model.streaming,
            "budget_s": model.budget_s,
            "has_float_model": model.float_graph is not None,
            "multiply_accumulates": model.graph.multiply_accumulates,
            "memory": sizes.memory,
            "notices": notices,
            **model.interface.to_json(),
            **describe_program(program, sizes.code_bytes),
            "board_record": asdict(board) | {"port": [Path(file).name for file in board.port]},
        }
        if model.guard:
            write_json(folder / _GUARD, model.guard.to_json())
            manifest["guard"] = model.guard.summary()
        write_json(folder / _MANIFEST, manifest)
        finished = finish(Build.open(folder))
    return replace(finished.with_notices(kept), folder=target)
