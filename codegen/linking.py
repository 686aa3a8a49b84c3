"""Writes src/ and links it for the board, twice if the first link shows that RAM has less room."""

import hashlib
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from stridec.codegen import firmware
from stridec.codegen.boards import Board
from stridec.codegen.footprint import (
    Footprint,
    check_fits,
    code_bytes_in_ram,
    function_sizes,
    measure,
)
from stridec.codegen.native_build import build_native
from stridec.codegen.placement import Placement, Room
from stridec.codegen.program import Program
from stridec.codegen.python_binding import Binding
from stridec.codegen.rendering import write_files
from stridec.codegen.sketch_footprint import measure_sketch
from stridec.codegen.sources import Files, Stepping, placed_sources
from stridec.core.signals.decoder import Decoder

_HASH_DIGITS = 16


@dataclass(frozen=True)
class Code:
    """A model's C, and the text of the sc_target.c that offers it to the serial link."""

    sources: Files
    placement: Placement | None
    model_hash: str
    target: str


@dataclass(frozen=True)
class Sizes:
    """The manifest's `memory`, and the bytes of each function."""

    memory: dict[str, int]
    code_bytes: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Linker:
    """What stays the same from one link of a model to the next."""

    program: Program
    name: str
    stepping: Stepping | None
    functions: tuple[str, ...]
    board: Board
    toolchain: str

    def generate(self, room: Room | None = None) -> Code:
        """The model's C. Until a link has shown the `room`, only the arena is counted in it."""
        if not room and (ram := self.board.ram_for_speed):
            ram = replace(ram, model_bytes=0) if self.program.target.goal == "ram" else ram
            room = Room(ram, self.program.arena_bytes)
        sources, placement = placed_sources(self.program, self.name, self.stepping, room)
        model_hash = hashlib.sha256("".join(sources.values()).encode()).hexdigest()[:_HASH_DIGITS]
        decoder = self.stepping.decoder if self.stepping else Decoder()
        target = firmware.target_source(self.name, model_hash, self.functions, decoder)
        return Code(sources, placement, model_hash, target)

    def link(self, folder: Path, code: Code) -> Code:
        """Writes src/, and builds whatever needs no Arduino core. Returns the code that it kept."""
        self._build(folder, code)
        elf = folder / firmware.emulated_elf(self.board)
        if not (code.placement and elf.is_file()):
            return code
        measured = self.generate(self._measured_room(elf, code.placement))
        if measured.sources != code.sources:
            self._build(folder, measured)
        return measured

    def sizes(self, folder: Path, code: Code) -> Sizes:
        """Measures the firmware, if there is one. Raises DoesNotFitError if it is too large."""
        memory = {"arena_bytes": self.program.arena_bytes}
        if placement := code.placement:
            memory |= {
                "code_in_ram_bytes": placement.room.code_bytes * placement.room.holds_code,
                "constants_in_ram_bytes": placement.ram_bytes,
                "constants_in_flash_bytes": placement.flash_bytes,
            }
        elf = folder / firmware.emulated_elf(self.board)
        if self.board.is_native or not elf.is_file():
            return Sizes(memory)
        footprint = self._measure(elf)
        check_fits(self.program, self.board, footprint.flash_bytes, footprint.ram_bytes)
        return Sizes(memory | asdict(footprint), function_sizes(elf))

    def _measure(self, elf: Path) -> Footprint:
        measuring = measure_sketch if self.board.fqbn else measure
        return measuring(elf, self.board, self.name, self.program)

    def _measured_room(self, elf: Path, placement: Placement) -> Room:
        footprint, code_bytes = self._measure(elf), code_bytes_in_ram(elf, self.board)
        taken = footprint.model_ram_bytes + code_bytes + placement.ram_bytes
        # A copy must never be the reason that a model does not fit.
        most = self.board.ram_bytes - (footprint.ram_bytes - taken)
        ram = placement.room.ram
        ram = replace(ram, model_bytes=min(ram.model_bytes, most))
        return Room(ram, footprint.model_ram_bytes, code_bytes)

    def _build(self, folder: Path, code: Code) -> None:
        board, goal = self.board, self.program.target.goal
        write_files(folder / "src", code.sources)
        if board.emulates_core_only:
            firmware.build_for_core(folder, board, code.target, self.toolchain, goal)
        elif not board.fqbn:
            write_files(folder / "firmware", firmware.firmware_sources(board, code.target))
            if board.is_native:
                binding = Binding(self.name, code.model_hash, self.program, self.stepping)
                build_native(folder, board, self.toolchain, goal, binding)
            else:
                firmware.build_firmware(folder, board, self.toolchain, goal)
