"""The Arduino library of a build: the model, a validation sketch, and a control loop."""

from stridec import runtime_mcu
from stridec.codegen.boards import Board
from stridec.codegen.rendering import render
from stridec.codegen.sources import Files
from stridec.core.column_names import side_of, words
from stridec.core.front_end import FrontEnd

VALIDATION_SKETCH = "examples/Validate/Validate.ino"
_USUAL_RATE_HZ = 100


def library_files(
    name: str, sources: Files, target: str, board: Board, front_end: FrontEnd | None
) -> Files:
    """`target` is the text of sc_target.c. `front_end` is None if there is no step function."""
    link = [*runtime_mcu.LINK.glob("sc_link.*"), runtime_mcu.PORTS / "arduino.cpp"]
    readings = [_mpu_reading(column) for column in front_end.columns] if front_end else []
    values = {
        "name": name,
        "NAME": name.upper(),
        "baud": board.baud,
        "front_end": front_end,
        "period_us": round(1e6 / ((front_end and front_end.rate_hz) or _USUAL_RATE_HZ)),
        "readings": readings if all(readings) else [],
    }
    return {
        "library.properties": render("library.properties", **values),
        **{f"src/{file}": text for file, text in sources.items()},
        VALIDATION_SKETCH: render("Validate.ino", **values),
        "examples/Validate/sc_target.c": target,
        **{f"examples/Validate/{path.name}": path.read_text(encoding="utf-8") for path in link},
        "examples/ControlLoop/ControlLoop.ino": render("ControlLoop.ino", **values),
    }


def _mpu_reading(column: str) -> str | None:
    """How the sketch gets that column from an MPU-6050 on a thigh, if it can."""
    found, side = set(words(column)), side_of(column)
    if not side or "thigh" not in found:
        return None
    sensor = f"thighs[{'LEFT' if side == 'l' else 'RIGHT'}]"
    axes = [number for number, axis in enumerate("xyz") if axis in found]
    if found & {"pitch", "angle"}:
        return f"{sensor}.pitch_deg"
    if axes and found & {"acc", "accel"}:
        return f"{sensor}.acceleration_g[{axes[0]}]" + " * 9.81f" * ("g" not in found)
    if axes and found & {"gyro", "gyr"}:
        return f"{sensor}.turning_dps[{axes[0]}]" + " * DEG_TO_RAD" * bool(found & {"radps", "rad"})
    return None
