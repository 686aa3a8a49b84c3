"""Finds and opens a serial port, and says why if it cannot."""

import errno
import time
from pathlib import Path

import serial
from serial.tools import list_ports

from stridec.codegen.boards import Board
from stridec.core.errors import BoardError
from stridec.host_bridge.channel import PATIENCE_SECONDS, POLL_SECONDS


def open_port(name: str, baud: int) -> serial.SerialBase:
    try:
        return serial.serial_for_url(
            name, baud, timeout=POLL_SECONDS, write_timeout=PATIENCE_SECONDS, exclusive=True
        )
    except (OSError, ValueError) as error:
        raise BoardError(_describe(name, error)) from error


def _describe(name: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.EBUSY, errno.EAGAIN):
        return f"{name} is busy. Close the serial monitor or other program that has it open."
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"you have no permission to open {name}. Run `sudo usermod -aG dialout $USER`, "
            "then log in again."
        )
    if code == errno.ENOENT:
        return f"there is no port {name}. Plug the board in; `stridec doctor` lists the ports."
    return f"{name} cannot be opened as a serial port ({error}). `stridec doctor` lists the ports."


def _matching_ports(board: Board) -> list[str]:
    wanted = [usb_id.lower() for usb_id in board.usb_ids]
    ports = [port for port in list_ports.comports() if port.vid is not None]
    return sorted(p.device for p in ports if not wanted or f"{p.vid:04x}:{p.pid:04x}" in wanted)


def find_port(board: Board) -> str:
    """By its USB id. A board that lists none matches any USB port."""
    ports = _matching_ports(board)
    if len(ports) > 1:
        raise BoardError(
            f"{' and '.join(ports)} could each be the {board.name}. Choose one with --port."
        )
    if not ports:
        emulated = ", or --port sim for its emulator" * bool(board.emulator)
        raise BoardError(
            f"no {board.name} is plugged in. Plug it in, or pass --port PORT{emulated}."
        )
    return ports[0]


def wait_for_port(board: Board, port: str | None) -> str:
    """A board's USB port may go away for a moment after it is flashed."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        is_absent = (
            port.startswith("/") and not Path(port).exists() if port else not _matching_ports(board)
        )
        if not is_absent:
            break
        time.sleep(0.1)
    return port or find_port(board)
