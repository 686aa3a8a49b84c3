"""Small builds with a step function, and their sketches under the real Arduino core."""

import zipfile

from stridec.codegen import arduino_build
from stridec.codegen.boards import find_board
from stridec.codegen.build_folder import Compiled, make_build
from stridec.core.signals.decoder import Decoder
from stridec.core.signals.front_end import FrontEnd
from stridec.core.signals.interface import Interface
from support import native, needs
from support.graphs import Sketch


def stepping_build(
    folder, columns=("a", "b"), name="model", board="virtual-m4", guard=None, **quantizing
):
    s = Sketch()
    graph = s.quantized(s.dense(s.input(1, len(columns)), 2), **quantizing)
    interface = Interface(FrontEnd(tuple(columns), 100), Decoder("largest", ("a", "b")))
    functions = ("invoke", "step", "health") if guard else ("invoke", "step")
    compiled = Compiled("m", graph, None, b"", interface, functions, guard=guard)
    return make_build(compiled, folder, find_board(board), name, "zig")


def install_zip(build, libraries):
    """Returns the library's folder."""
    name = build.manifest["name"]
    with zipfile.ZipFile(build.folder / f"{name}-arduino.zip") as archive:
        archive.extractall(libraries)
    return libraries / name


def build_for_uno(sketch, libraries, output):
    """Returns the ELF. Neither the sketch nor a library may raise a warning."""
    needs.board("uno")
    output.mkdir()
    places = "-libraries", libraries, "-build-path", output
    command = ["arduino-builder", *arduino_build.debian_options(), *places, "-warnings", "all"]
    said = native.run_with_messages([*command, "-fqbn", find_board("uno").fqbn, sketch])
    ours = (str(libraries), str(sketch.parent), str(output / "sketch"))
    assert not [line for line in said.splitlines() if "warning" in line and line.startswith(ours)]
    return output / f"{sketch.name}.elf"
