"""Opens a serial port, and says why if it cannot."""

import errno

import serial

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
