"""Writes the Python class that calls a model's shared library, and that library's exports."""

import hashlib
import keyword
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from stridec.codegen.program import Program
from stridec.codegen.rendering import render
from stridec.codegen.sources import Stepping
from stridec.core.guard import Health

_SUFFIXES = {"Windows": "dll", "Darwin": "dylib"}
# As <name>.py, a model would hide these from the program beside it.
_TAKEN_MODULES = {*sys.stdlib_module_names, "numpy", "stridec"}


class Platform(NamedTuple):
    """An operating system and a processor, as Python's `platform` names them."""

    system: str
    machine: str


@dataclass(frozen=True)
class Binding:
    """What the Python class must know of a model."""

    name: str
    model_hash: str
    program: Program
    stepping: Stepping | None

    @property
    def module_name(self) -> str:
        is_taken = keyword.iskeyword(self.name) or self.name in _TAKEN_MODULES
        return f"{self.name}_model" if is_taken else self.name

    def library_name(self, target: Platform) -> str:
        """It holds the hash, since a process never loads a second library from the same path."""
        return f"lib{self.name}-{self.model_hash}.{_SUFFIXES.get(target.system, 'so')}"


def exports_source(binding: Binding) -> str:
    """The C that makes the model's functions visible, under names that are the same for all."""
    return render("sc_exports.c", **_functions(binding))


def class_source(binding: Binding, library: Path, target: Platform) -> str:
    """The Python that calls that library, and will load no other."""
    return render(
        "model.py",
        **_functions(binding),
        model_hash=binding.model_hash,
        library=library.name,
        library_sha256=hashlib.sha256(library.read_bytes()).hexdigest(),
        platform=" on ".join(target),
        input_shapes=tuple(tuple(map(int, tensor.shape)) for tensor in binding.program.inputs),
        output_size=sum(tensor.size for tensor in binding.program.outputs),
        literal=ascii,
    )


def _functions(binding: Binding) -> dict[str, Any]:
    """What tells a template which functions the model has, and what they take and give."""
    stepping = binding.stepping
    coding = stepping.decoder.coding if stepping else "none"
    return {
        "name": binding.name,
        "stepping": stepping,
        "has_invoke": stepping is None or stepping.has_invoke,
        "columns": tuple(stepping.front_end.columns) if stepping else (),
        "classes": tuple(stepping.decoder.shown_classes) if stepping else (),
        "has_classes": coding not in ("none", "phase"),
        "is_phase": coding == "phase",
        "health_bits": list(Health) if stepping and stepping.guard else [],
    }
