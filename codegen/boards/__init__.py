"""The boards. Each is one TOML file in this folder."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stridec.codegen.cores import CORES, Core
from stridec.core.errors import InputError, suggest

DEFAULT_BOARD = "virtual-m4"
_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Board:
    name: str
    description: str
    core: str
    port: str
    proof: str
    clock_hz: int = 0
    baud: int = 115_200
    flash_start: int = 0
    flash_bytes: int = 0
    ram_start: int = 0
    ram_bytes: int = 0
    defines: dict[str, int] = field(default_factory=dict)
    emulator: dict[str, Any] = field(default_factory=dict)

    @property
    def processor(self) -> Core:
        return CORES[self.core]

    @property
    def is_native(self) -> bool:
        return self.core == "native"


def all_boards() -> list[Board]:
    return [_read(path) for path in sorted(_FOLDER.glob("*.toml"))]


def find_board(name: str) -> Board:
    boards = {board.name: board for board in all_boards()}
    if name not in boards:
        raise InputError(f'there is no board "{name}". {suggest(name, boards)}')
    return boards[name]


def _read(path: Path) -> Board:
    return Board(name=path.stem, **tomllib.loads(path.read_text(encoding="utf-8")))
