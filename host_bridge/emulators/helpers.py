"""Compiles the small C programs that emulators need, once, into the user's cache."""

import hashlib
import os
import platform
from collections.abc import Sequence
from pathlib import Path

from stridec.codegen.tools import run_tool
from stridec.core.outputs import output_file

_FLAGS = ("-O2", "-Wall", "-Wextra", "-Werror")


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stridec"


def compiled_helper(
    source: str, compiler: str, flags: Sequence[str], libraries: Sequence[str] = ()
) -> Path:
    path = Path(__file__).parent / source
    key = hashlib.sha256(path.read_bytes() + platform.machine().encode()).hexdigest()[:12]
    result = cache_folder() / f"{path.stem}-{key}"
    if not result.exists():
        with output_file(result) as staging:
            run_tool(compiler, [*flags, *_FLAGS, path, *libraries, "-o", staging])
    return result
