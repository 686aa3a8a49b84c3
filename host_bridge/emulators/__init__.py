"""Starts a board's emulator in a process of its own, with a pseudo-terminal as its serial port."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from stridec.codegen.build_folder import Build
from stridec.core.errors import BoardError
from stridec.host_bridge.emulators.helpers import compiled_helper


@dataclass(frozen=True)
class Launch:
    """The command's standard input and output are the board's UART."""

    command: list[str | Path]
    place: str
    time_source: str


def _unicorn(build: Build) -> Launch:
    board = build.board
    counter = compiled_helper("block_counter.c", "zig", ["cc", "-shared", "-fPIC", "-nostdlib"])
    module = f"{__name__}.unicorn_board"
    memory = board.flash_start, board.flash_bytes, board.ram_start, board.ram_bytes
    # -P keeps the user's own files in the working directory from shadowing modules.
    command: list[str | Path] = [sys.executable, "-P", "-m", module, build.elf, counter, board.core]
    return Launch(
        [*command, *map(str, memory)],
        f"{board.name}, emulated by unicorn",
        f"cycles estimated, at {board.clock_hz / 1e6:g} MHz with no wait states",
    )


def _native(build: Build) -> Launch:
    return Launch([build.elf.resolve()], "this computer", "this computer's clock")


_LAUNCHERS: dict[str, Callable[[Build], Launch]] = {"unicorn": _unicorn, "native": _native}


@dataclass(frozen=True)
class Emulator:
    port: str
    place: str
    time_source: str
    process: subprocess.Popen[bytes]
    log: IO[bytes]

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            self.log.seek(0)
            said = self.log.read().decode(errors="replace").strip().splitlines()[-1:]
            reason = said[0] if said else f"exit code {self.process.returncode}"
            raise BoardError(f"the firmware stopped on {self.place}: {reason}. Compile it again.")


@contextmanager
def start_emulator(build: Build) -> Iterator[Emulator]:
    if not hasattr(os, "openpty"):
        raise BoardError("emulated boards need a pseudo-terminal. On Windows, run stridec in WSL.")
    import tty

    launch = _LAUNCHERS[build.board.emulator["kind"]](build)
    board_end, host_end = os.openpty()
    tty.setraw(host_end)
    with (
        os.fdopen(board_end, "rb") as uart,
        os.fdopen(host_end, "rb"),
        tempfile.TemporaryFile() as log,
    ):
        try:
            process = subprocess.Popen(launch.command, stdin=uart, stdout=uart, stderr=log)
        except OSError as error:
            raise BoardError(
                f"{launch.command[0]} cannot be started: {error.strerror}. Compile the model again."
            ) from error
        try:
            yield Emulator(os.ttyname(host_end), launch.place, launch.time_source, process, log)
        finally:
            process.kill()
            process.wait()
