"""Opens the serial link to a build's board, starting its emulator if that is where it runs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from stridec.codegen.build_folder import Build
from stridec.host_bridge.channel import Channel
from stridec.host_bridge.device import Device
from stridec.host_bridge.emulators import start_emulator
from stridec.host_bridge.serial_port import open_port

SIMULATED_PORT = "sim"


@dataclass(frozen=True)
class Connection:
    """`place` says where results come from, and `time_source` what their times are worth."""

    device: Device
    place: str
    time_source: str


@contextmanager
def connect(build: Build, port: str | None = None) -> Iterator[Connection]:
    with ExitStack() as stack:
        if port in (None, SIMULATED_PORT):
            emulator = stack.enter_context(start_emulator(build))
            serial = stack.enter_context(open_port(emulator.port, build.board.baud))
            channel = Channel(serial, build.board.name, emulator.check_alive)
            place, time_source = emulator.place, emulator.time_source
        else:
            channel = Channel(stack.enter_context(open_port(port, build.board.baud)), port)
            place, time_source = f"the device on {port}", "the device's own timer"
        yield Connection(Device(channel, build.model_hash), place, time_source)
