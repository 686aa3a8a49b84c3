"""The Arduino library of a build: the model, a validation sketch, and a control loop."""

import re
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from stridec import runtime_mcu
from stridec.codegen.boards import Board
from stridec.codegen.c_text import string_literal
from stridec.codegen.rendering import render
from stridec.codegen.sources import Files
from stridec.codegen.thigh_readings import is_of_a_thigh, mpu_reading
from stridec.core.signals.front_end import FrontEnd
from stridec.core.signals.interface import Interface

VALIDATION_SKETCH = "examples/Validate/Validate.ino"
_CONTROL_LOOP = "examples/ControlLoop"
_SKETCH_HEADERS = runtime_mcu.ROOT / "sketch"
_USUAL_RATE_HZ = 100
# Of a printed line, like 123456,-12.345,1,0.98,1200,0,0.
_CHARACTERS_A_VALUE, _OTHER_CHARACTERS, _BITS_A_CHARACTER = 8, 26, 10


def library_files(
    name: str,
    sources: Files,
    target: str,
    board: Board,
    front_end: FrontEnd | None,
    interface: Interface,
    has_guard: bool = False,
) -> Files:
    """The text of each file in the library, by its path.

    `target` is the text of sc_target.c. `front_end` is None if there is no step function.
    """
    link = [*runtime_mcu.LINK.glob("sc_link.*"), runtime_mcu.PORTS / "arduino.cpp"]
    readings = [mpu_reading(column) for column in front_end.columns] if front_end else []
    estimates = estimate_columns(interface) if front_end else ()
    values = {
        "name": name,
        "NAME": name.upper(),
        "baud": board.baud,
        "front_end": front_end,
        "is_phase": interface.decoder.coding == "phase",
        "knows_standing": interface.decoder.knows_standing,
        "estimate_names": estimates and string_literal(_joined(estimates) + ","),
        "has_guard": has_guard,
        "period_us": round(1e6 / _loop_rate_hz(front_end)),
        "readings": readings,
        "reads_thighs": any(readings),
        "prints_too_much": front_end is not None and _prints_too_much(board, front_end, estimates),
    }
    if front_end:
        values |= _about_columns(front_end)
        sources = sources | {f"{name}_columns.h": render("model_columns.h", **values)}
    return {
        "library.properties": render("library.properties", **values),
        "library.json": render("library.json", **values),
        **{f"src/{file}": text for file, text in sources.items()},
        VALIDATION_SKETCH: render("Validate.ino", **values),
        "examples/Validate/sc_target.c": target,
        **_copies(link, "examples/Validate"),
        f"{_CONTROL_LOOP}/ControlLoop.ino": render("ControlLoop.ino", **values),
        f"{_CONTROL_LOOP}/read_sensors.h": render("read_sensors.h", **values),
        **_copies(_SKETCH_HEADERS.glob("*.h"), _CONTROL_LOOP),
    }


def estimate_columns(interface: Interface) -> tuple[str, ...]:
    """The columns in which the control loop prints the outputs of a regression RUN."""
    return tuple(f"{name}_estimate" for name in interface.trained_targets)


def sketch_notices(
    board: Board, front_end: FrontEnd | None, estimates: Sequence[str] = ()
) -> list[str]:
    """What a user of an Arduino board should know before uploading the control loop."""
    if not front_end or not board.fqbn:
        return []
    notices = []
    if unclear := [c for c in front_end.columns if is_of_a_thigh(c) and not mpu_reading(c)]:
        notices.append(
            f"ControlLoop's read_sensors.h has a placeholder for {', '.join(unclear)}: the name "
            "does not say a quantity of an MPU-6050 and its unit, as r_thigh_pitch_deg does. "
            "Fill it in."
        )
    if _prints_too_much(board, front_end, estimates):
        notices.append(
            f"At {board.baud} baud, the line that ControlLoop.ino prints takes longer than a "
            "sample lasts, so a UART will drop some. Print less there, or raise the baud rate."
        )
    return notices


def _copies(paths: Iterable[Path], folder: str) -> Files:
    return {f"{folder}/{path.name}": path.read_text(encoding="utf-8") for path in paths}


def _loop_rate_hz(front_end: FrontEnd | None) -> float:
    if front_end and front_end.rate_hz:
        return front_end.rate_hz
    return _USUAL_RATE_HZ


def _prints_too_much(board: Board, front_end: FrontEnd, estimates: Sequence[str]) -> bool:
    values = len(front_end.columns) + len(estimates)
    characters = _OTHER_CHARACTERS + _CHARACTERS_A_VALUE * values
    return characters * _BITS_A_CHARACTER * _loop_rate_hz(front_end) > board.baud


def _about_columns(front_end: FrontEnd) -> dict[str, str]:
    """In C, the names that the sketch prints, and a checksum of them.

    An edited read_sensors.h outlives the model that it was written for. The checksum stops it from
    feeding a new model the old one's columns.
    """
    names = _joined(front_end.columns)
    checksum = zlib.crc32(names.encode(errors="replace"))
    return {"column_names": string_literal(names), "checksum": f"0x{checksum:08X}"}


def _joined(columns: Iterable[str]) -> str:
    return ",".join(re.sub(r"[,;\t\r\n]", "_", column) for column in columns)
