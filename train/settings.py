"""What a recipe leaves open: the network's size, and how it is fitted."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

from stridec.core.errors import InputError, suggest

_CHOICES = {
    "activation": ("tanh", "relu", "sigmoid"),
    "loss": ("cross-entropy", "mse"),
    "optimizer": ("adam", "sgd"),
    "scaling": ("range", "standard", "130-degrees"),
}
_AT_LEAST_ONE = ("window", "epochs", "epoch_steps", "batch", "restarts")


@dataclass(frozen=True)
class Settings:
    """docs/recipes.md explains each."""

    hidden: tuple[int, ...] = ()
    window: int = 1
    activation: str = "tanh"
    dropout: float = 0.0
    scaling: str = "range"
    loss: str = "cross-entropy"
    optimizer: str = "adam"
    learning_rate: float = 0.01
    weight_decay: float = 0.0
    batch: int = 128
    epochs: int = 40
    epoch_steps: int = 100
    noise: float = 0.0
    offset_noise: float = 0.0
    restarts: int = 1

    def changed(self, changes: dict[str, Any]) -> Self:
        known = [field.name for field in fields(self)]
        for name in changes.keys() - set(known):
            raise InputError(f'there is no setting "{name}". {suggest(name, known)}')
        return replace(self, **{k: _checked(k, v, getattr(self, k)) for k, v in changes.items()})


def _checked(name: str, value: Any, usual: Any) -> Any:
    def require(condition: bool, what: str) -> None:
        if not condition:
            raise InputError(f"setting {name} is {value!r}. It must be {what}.")

    if isinstance(usual, tuple):
        sizes = tuple(value) if isinstance(value, list | tuple) else (value,)
        require(all(type(n) is int and n > 0 for n in sizes), "a list of whole numbers above 0")
        return sizes
    if isinstance(usual, bool):
        require(isinstance(value, bool), "true or false")
    elif isinstance(usual, str):
        require(value in _CHOICES[name], f"one of {', '.join(_CHOICES[name])}")
    elif isinstance(usual, int):
        least = int(name in _AT_LEAST_ONE)
        require(type(value) is int and value >= least, f"a whole number, {least} or more")
    else:
        most = 1 if name == "dropout" else 1e6
        require(type(value) in (int, float) and 0 <= value < most, f"from 0 to below {most:g}")
    return value
