"""Compile a trained neural network to microcontroller firmware, and check it on the device.

Each command of the `stridec` program is a function here, with its options as keywords:

    import stridec

    build = stridec.compile("walk.onnx", "build", calib="x.npy", budget="2ms")
    result = stridec.validate(build, "unseen.npy")
    assert result.passed

    From a model to a device    compile, flash, validate, deploy, monitor
    From recordings to a model  record, align, label, train, sweep, adapt
    Others                      demo, inspect, boards, doctor

A check that fails shows in the result's `passed`, and raises nothing. Bad input, and a fault of a
tool or a board, raise a subclass of `StridecError`. The results are `Build`, `Run`, `Validation`,
`Deployment`, `Flashed` and `Demo`, whose `to_json()` gives what --json prints. The other commands
return that object itself, as a dict.

These names are the public interface. Each loads on first use, which keeps `--help` quick.
"""

import importlib
import textwrap
from inspect import Signature, getdoc, signature
from types import ModuleType
from typing import TYPE_CHECKING, Any

from stridec import moved_modules
from stridec.core.errors import (
    BoardError,
    DoesNotFitError,
    InputError,
    StridecError,
    ToolchainError,
)

if TYPE_CHECKING:
    from stridec.codegen.build_folder import Build
    from stridec.commands.adapt import adapt
    from stridec.commands.align import align
    from stridec.commands.boards import boards
    from stridec.commands.compile import compile
    from stridec.commands.demo import Demo, demo
    from stridec.commands.deploy import deploy
    from stridec.commands.doctor import doctor
    from stridec.commands.flash import Flashed, flash
    from stridec.commands.inspect import inspect
    from stridec.commands.label import label
    from stridec.commands.monitor import monitor
    from stridec.commands.record import record
    from stridec.commands.sweep import sweep
    from stridec.commands.validate import validate
    from stridec.host_bridge.validation import Validation
    from stridec.pipeline.deployment import Deployment
    from stridec.train.run_folder import Run

__version__ = "0.1.0"

__all__ = [
    "BoardError",
    "Build",
    "Demo",
    "Deployment",
    "DoesNotFitError",
    "Flashed",
    "InputError",
    "Run",
    "StridecError",
    "ToolchainError",
    "Validation",
    "adapt",
    "align",
    "boards",
    "compile",
    "demo",
    "deploy",
    "doctor",
    "flash",
    "inspect",
    "label",
    "monitor",
    "record",
    "sweep",
    "train",
    "validate",
]

# The module that each name is loaded from on first use.
_HOMES = {
    "Build": "codegen.build_folder",
    "Demo": "commands.demo",
    "Deployment": "pipeline.deployment",
    "Flashed": "commands.flash",
    "Run": "train.run_folder",
    "Validation": "host_bridge.validation",
    "adapt": "commands.adapt",
    "align": "commands.align",
    "boards": "commands.boards",
    "compile": "commands.compile",
    "demo": "commands.demo",
    "deploy": "commands.deploy",
    "doctor": "commands.doctor",
    "flash": "commands.flash",
    "inspect": "commands.inspect",
    "label": "commands.label",
    "monitor": "commands.monitor",
    "record": "commands.record",
    "sweep": "commands.sweep",
    "validate": "commands.validate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


class _TrainPackage(ModuleType):
    # `stridec.train` names both a package and a command. This class lets the package stand in for
    # the command: in a call, in `help` and in `inspect.signature`.

    @property
    def _command(self) -> Any:
        return importlib.import_module("stridec.commands.train").train

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._command(*arguments, **options)

    @property
    def __signature__(self) -> Signature:
        return signature(self._command)

    @property
    def __doc__(self) -> str:  # type: ignore[override]
        summary, _, details = (getdoc(self._command) or "").partition("\n\n")
        parameters = self.__signature__.parameters.values()
        bare = Signature([one.replace(annotation=one.empty) for one in parameters])
        return (
            f"{summary}\n\n{textwrap.fill(f'train{bare}', subsequent_indent='      ')}\n\n{details}"
        )


moved_modules.install()

train: Any = importlib.import_module(f"{__name__}.train")
train.__class__ = _TrainPackage
