"""Writes the files by which other build systems take a model.

CMake, ESP-IDF and Zephyr use the build's own src/. Arduino and PlatformIO share the copy in
arduino/, since their libraries cannot refer to files outside.
"""

import stat
import zipfile
from pathlib import Path, PurePosixPath

from stridec.codegen.arduino_library import library_files
from stridec.codegen.boards import Board
from stridec.codegen.rendering import render, write_files
from stridec.codegen.sources import Files
from stridec.core.signals.front_end import FrontEnd
from stridec.core.signals.interface import Interface

# The template of each file, by its path.
_BUILD_FILES = {
    "CMakeLists.txt": "CMakeLists.txt",
    "idf_component.yml": "idf_component.yml",
    "zephyr/module.yml": "zephyr_module.yml",
    "zephyr/Kconfig": "zephyr_Kconfig",
    "zephyr/CMakeLists.txt": "zephyr_CMakeLists.txt",
}
_MADE_ON_UNIX, _DOS_FOLDER = 3, 0x10


def write_libraries(
    folder: Path,
    name: str,
    sources: Files,
    target: str,
    board: Board,
    front_end: FrontEnd | None,
    interface: Interface,
    has_guard: bool = False,
) -> None:
    """Adds them to a build folder that has its src/. `library_files` explains the arguments."""
    for path, template in _BUILD_FILES.items():
        write_files(folder, {path: render(template, name=name, NAME=name.upper())})
    library = library_files(name, sources, target, board, front_end, interface, has_guard)
    write_files(folder / "arduino", library)
    _write_zip(folder / f"{name}-arduino.zip", {f"{name}/{p}": t for p, t in library.items()})


def _write_zip(path: Path, files: Files) -> None:
    """Writes the same bytes on any computer, at any time.

    So its entries have the format's first date, and are not compressed: zlib's builds differ.
    """
    parents = {parent for name in files for parent in PurePosixPath(name).parents if parent.parts}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_STORED) as archive:
        for name, text in sorted((files | {f"{parent}/": "" for parent in parents}).items()):
            entry = zipfile.ZipInfo(name)
            entry.create_system = _MADE_ON_UNIX
            if entry.is_dir():
                entry.external_attr = (stat.S_IFDIR | 0o755) << 16 | _DOS_FOLDER
            else:
                entry.external_attr = (stat.S_IFREG | 0o644) << 16
            archive.writestr(entry, text)
