"""Builds the validation firmware: the model, the serial link and the board's port."""

from dataclasses import replace
from pathlib import Path

from stridec import runtime_mcu
from stridec.codegen.boards import DEFAULT_BOARD, Board, find_board
from stridec.codegen.image import LINKER_ROOM, check_addresses, write_images
from stridec.codegen.rendering import render, write_files
from stridec.codegen.sources import Files
from stridec.codegen.tools import run_tool
from stridec.core.signals.decoder import Decoder

TOOLCHAINS = ("zig", "gcc")
ELF = "firmware.elf"
CORE_ELF = "core_only.elf"

_FLAGS = "-std=c99 -Wall -Wextra -Werror -ffunction-sections -fdata-sections"
_BARE_METAL = "-ffreestanding -fomit-frame-pointer -Wl,--gc-sections -Wl,-T,firmware/link.ld"
# At -Os, zig strips the symbols unless it is given -g.
_FOR_SIZE = ["-Os", "-g"]
_FOR_SPEED = ["-O2"]
_OFFERED = ("invoke", "step", "health")


def target_source(name: str, model_hash: str, functions: tuple[str, ...], decoder: Decoder) -> str:
    """The text of sc_target.c, which offers the model's functions to the serial link."""
    offered = {f"has_{function}": function in functions for function in _OFFERED}
    return render(
        "sc_target.c", name=name, hash=bytes.fromhex(model_hash), decoder=decoder, **offered
    )


def firmware_sources(board: Board, target: str) -> Files:
    """The files of firmware/: the link, the port, the linker script and `target`'s text."""
    paths = [*runtime_mcu.LINK.glob("sc_*.[ch]"), *board.port_files()]
    files = {"sc_target.c": target}
    if not board.is_native:
        paths.append(runtime_mcu.PORTS / "sc_bare_metal.h")
        files["link.ld"] = render("link.ld", board=board, ram=board.ram_for_speed, room=LINKER_ROOM)
    return files | {path.name: path.read_text(encoding="utf-8") for path in paths}


def emulated_elf(board: Board) -> str:
    """The name of the file that the board's emulator runs."""
    return CORE_ELF if board.emulates_core_only else ELF


def build_for_core(folder: Path, board: Board, target: str, toolchain: str, goal: str) -> None:
    """Builds src/ for the board's core and memory, with the virtual boards' UART and timers."""
    virtual = find_board(DEFAULT_BOARD)
    stand_in = replace(board, port=virtual.port, defines=virtual.defines)
    write_files(folder / "firmware", firmware_sources(stand_in, target))
    _link(folder, stand_in, toolchain, goal, CORE_ELF)


def build_firmware(folder: Path, board: Board, toolchain: str, goal: str) -> None:
    """Compiles folder/src and folder/firmware to an ELF, and writes its flash images."""
    _link(folder, board, toolchain, goal, ELF)
    check_addresses(folder / ELF, board, "Keep the port's code and data in the usual sections.")
    write_images(folder / ELF, board.uf2_family)


def compiler_options(board: Board, goal: str) -> list[str]:
    """What either toolchain is told, for any C file of a build folder."""
    defines = {
        "SC_CLOCK_HZ": board.clock_hz,
        "SC_BAUD": board.baud,
        "SC_FLASH_START": board.flash_start,
        **board.defines,
    }
    return [
        *_FLAGS.split(),
        *(_FOR_SIZE if goal == "size" or board.core_optimizes_size else _FOR_SPEED),
        "-iquote",
        "src",
        *(f"-D{k}={v}" for k, v in defines.items()),
    ]


def _link(folder: Path, board: Board, toolchain: str, goal: str, elf: str) -> None:
    core, arguments = board.processor, compiler_options(board, goal)
    arguments += sorted(
        path.relative_to(folder).as_posix()
        for path in (*folder.glob("src/*.c"), *folder.glob("firmware/*.c"))
    )
    arguments += _BARE_METAL.split()
    if toolchain == "zig":
        entry = ["-Wl,-e,sc_reset"]
        run_tool("zig", ["cc", *core.zig_flags.split(), *arguments, *entry, "-o", elf], folder)
    else:
        libraries = ["-nostdlib", "-lgcc"]
        run_tool(core.gcc, [*core.gcc_flags.split(), *arguments, *libraries, "-o", elf], folder)
