"""What makes a recipe."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from stridec.core.errors import InputError, suggest
from stridec.core.recordings import Recording
from stridec.core.signals.decoder import Coding
from stridec.train.settings import Settings

# How many outputs the coding "bits" has.
CODE_BITS = 3


@dataclass(frozen=True)
class Recipe:
    """A network with its presets, its usual inputs and the labeller that it is trained on.

    `network` names a class in stridec.train.networks, which needs PyTorch to import.

    `usual_inputs` finds the paper's columns in a recording. The first preset is the default.
    `search` holds the paper's sizes for a growing search. The `coding` of a regression is "none".
    Classes that `are_modes` each last for many strides.
    """

    name: str
    summary: str
    network: str
    presets: dict[str, Settings]
    usual_inputs: Callable[[Recording], list[str]]
    labeller: str | None
    usual_rates: bool = False
    coding: Coding = "largest"
    search: tuple[int, ...] = ()
    are_modes: bool = False

    @property
    def is_regression(self) -> bool:
        return self.coding == "none"

    def as_regression(self) -> "Recipe":
        """The same network, trained on --target."""
        return replace(self, coding="none", are_modes=False)

    def preset(self, name: str | None = None) -> Settings:
        """The settings of the preset with that name, or of the default one."""
        if name is not None and name not in self.presets:
            raise InputError(f'{self.name} has no preset "{name}". {suggest(name, self.presets)}')
        return self.presets[name or next(iter(self.presets))]
