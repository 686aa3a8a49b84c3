"""What a recipe leaves open: the network's size, and how it is fitted."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

from stridec.core.errors import InputError, suggest

_CHOICES = {
    "activation": ("tanh", "relu", "sigmoid"),
    "batch_norm": ("before-activation", "after-activation"),
    "denoise": ("none", "wavelet"),
    "outputs": ("classes", "bits"),
    "loss": ("cross-entropy", "mse"),
    "optimizer": ("adam", "sgd"),
    "scaling": ("range", "standard", "130-degrees"),
    "search_over": ("hidden", "window"),
}
_LARGEST_SIZE, _LARGEST_REAL = 2**16, 1e6
_BELOW_ONE = ("dropout", "hysteresis", "any_mount", "splices")
_AT_LEAST_ONE = ("window", "epochs", "epoch_steps", "batch", "restarts", "sequence", "block_layers")


@dataclass(frozen=True)
class Settings:
    """A network's size, its front end, and how it is fitted. docs/recipes.md explains each."""

    hidden: tuple[int, ...] = ()
    filters: tuple[int, ...] = ()
    kernels: tuple[int, ...] = ()
    arrays: tuple[int, ...] = ()
    window: int = 1
    activation: str = "tanh"
    dropout: float = 0.0

    rate_hz: float = 0.0
    low_pass_hz: float = 0.0
    on_above: float = 0.0
    rates: bool = False
    scaling: str = "range"

    loss: str = "cross-entropy"
    optimizer: str = "adam"
    learning_rate: float = 0.01
    weight_decay: float = 0.0
    batch: int = 128
    sequence: int = 24
    epochs: int = 40
    epoch_steps: int = 100
    qat_epochs: int = 0
    noise: float = 0.0
    offset_noise: float = 0.0
    gain_noise: float = 0.0
    pace_noise: float = 0.0

    restarts: int = 1
    patience: int = 0
    search: tuple[int, ...] = ()
    search_over: str = "hidden"

    outputs: str = "classes"
    batch_norm: str = "before-activation"
    hysteresis: float = 0.0
    stream: bool = False

    denoise: str = "none"
    stride_samples: int = 0

    memory_s: float = 0.0
    block_layers: int = 1
    passage: int = 0
    mount_noise: float = 0.0
    any_mount: float = 0.0
    tempo_noise: float = 0.0
    reach_noise: float = 0.0
    splices: float = 0.0
    standing: bool = False

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    def changed(self, changes: dict[str, Any]) -> Self:
        """A copy with those changes. Raises InputError for an unknown name or a bad value."""
        for name in changes.keys() - set(self.names()):
            raise InputError(f'there is no setting "{name}". {suggest(name, self.names())}')
        usual = type(self)()
        if "window" in changes or changes.get("search_over") == "window":
            changes = {"memory_s": 0.0, **changes}
        return replace(self, **{k: _checked(k, v, getattr(usual, k)) for k, v in changes.items()})

    @property
    def offline_steps(self) -> list[str]:
        """The steps that are asked for and need later samples, which no device has."""
        steps = {
            "wavelet denoising": self.denoise != "none",
            "stride resampling": self.stride_samples,
        }
        return [name for name, is_asked in steps.items() if is_asked]

    def grown(self) -> list[Self]:
        """The candidates of a growing search, smallest first; or these settings alone."""
        sizes = [
            {"hidden": (n,)} if self.search_over == "hidden" else {"window": n} for n in self.search
        ]
        return [self.changed({**size, "search": ()}) for size in sizes] or [self]


def _checked(name: str, value: Any, usual: Any) -> Any:
    def require(condition: bool, what: str) -> None:
        if not condition:
            raise InputError(f"setting {name} is {value!r}. It must be {what}.")

    if isinstance(usual, tuple):
        sizes = tuple(value) if isinstance(value, list | tuple) else (value,)
        are_sizes = all(type(n) is int and 0 < n <= _LARGEST_SIZE for n in sizes)
        require(are_sizes, f"whole numbers from 1 to {_LARGEST_SIZE}")
        return sizes
    if isinstance(usual, str):
        require(value in _CHOICES[name], f"one of {', '.join(_CHOICES[name])}")
    elif isinstance(usual, bool):
        require(type(value) is bool, "true or false")
    elif isinstance(usual, int):
        least = 1 if name in _AT_LEAST_ONE else 0
        require(type(value) is int and value >= least, f"a whole number, {least} or more")
    else:
        most = 1 if name in _BELOW_ONE else _LARGEST_REAL
        require(type(value) in (int, float) and 0 <= value < most, f"from 0 to below {most:g}")
    return value
