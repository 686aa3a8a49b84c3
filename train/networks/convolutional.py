"""Convolutions along time. None pads, so every layer can be streamed exactly."""

import torch
from torch import nn

from stridec.core.errors import InputError
from stridec.train.networks.perceptron import ACTIVATIONS, dense_layers
from stridec.train.settings import Settings

_POOL = 2


def require_layers(settings: Settings, is_usable: bool, what: str) -> None:
    """Unless `is_usable`, refuses the settings and says `what` they need."""
    if not is_usable:
        raise InputError(
            f"filters {list(settings.filters)}, kernels {list(settings.kernels)}, hidden "
            f"{list(settings.hidden)} and window {settings.window} make no network. Give it {what}."
        )


class DeepMemoryCnn(nn.Module):
    """A convolutional branch for each sensor array, joined by dense layers."""

    def __init__(self, settings: Settings, channels: int, outputs: int) -> None:
        super().__init__()
        require_layers(
            settings,
            len(settings.filters) == len(settings.kernels) > 0,
            "a kernel for each of its filters",
        )
        self.arrays = list(settings.arrays or [channels])
        if sum(self.arrays) != channels:
            raise InputError(f"arrays {self.arrays} must add up to the {channels} input channels.")
        # Pooling drops what is left over. That must be the oldest samples, and not the newest.
        left = settings.window
        pools = []
        for kernel in settings.kernels:
            left -= kernel - 1
            pools.append(_POOL if left >= _POOL else 1)
            left //= pools[-1]
            require_layers(settings, left > 0, "a longer window")
        self.used = left
        for kernel, pool in zip(settings.kernels[::-1], pools[::-1], strict=True):
            self.used = self.used * pool + kernel - 1
        self.branches = nn.ModuleList(self._branch(settings, width, pools) for width in self.arrays)
        features = len(self.arrays) * left * settings.filters[-1]
        self.head = nn.Sequential(*dense_layers(settings, features, outputs))

    @staticmethod
    def _branch(settings: Settings, width: int, pools: list[int]) -> nn.Module:
        layers: list[nn.Module] = []
        for filters, kernel, pool in zip(settings.filters, settings.kernels, pools, strict=True):
            after = [nn.BatchNorm1d(filters), ACTIVATIONS[settings.activation]()]
            if settings.batch_norm == "after-activation":
                after.reverse()
            layers += [nn.Conv1d(width, filters, kernel), *after]
            if pool > 1:
                layers.append(nn.MaxPool1d(pool))
            width = filters
        return nn.Sequential(*layers, nn.Flatten())

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        samples = windows.reshape(len(windows), -1, sum(self.arrays))
        arrays = samples[:, -self.used :].transpose(1, 2)
        parts = zip(self.branches, arrays.split(self.arrays, 1), strict=True)
        return self.head(torch.cat([branch(array) for branch, array in parts], 1))


class Tcn(nn.Module):
    """Residual blocks whose dilation doubles, for as long as they fit in the window."""

    def __init__(self, settings: Settings, channels: int, outputs: int) -> None:
        super().__init__()
        is_usable = len(settings.filters) == len(settings.kernels) == 1
        self.depth = settings.block_layers
        require_layers(
            settings,
            is_usable and 0 < self.depth * (settings.kernels[0] - 1) < settings.window,
            "one width, and one kernel within its window",
        )
        (width,), (kernel,) = settings.filters, settings.kernels
        self.activation, self.layers = ACTIVATIONS[settings.activation](), nn.ModuleList()
        self.used, dilation = 1, 1
        while self.used + self.depth * (kernel - 1) * dilation <= settings.window:
            for _ in range(self.depth):
                self.layers.append(
                    nn.Conv1d(width if self.layers else channels, width, kernel, dilation=dilation)
                )
            self.used, dilation = self.used + self.depth * (kernel - 1) * dilation, 2 * dilation
        self.around = nn.Conv1d(channels, width, 1) if self.depth > 1 else None
        self.head = nn.Sequential(*dense_layers(settings, width, outputs))
        self.widest_hop = dilation

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return self.head(self._features(windows[:, -self.used :], 1)[:, :, -1])

    def along(self, passages: torch.Tensor, hop: int) -> torch.Tensor:
        """The logits of each `hop`-th window in (passages, time, channels). They share their work.

        `hop` is a power of two, up to `widest_hop`. The first window takes `used` samples.
        """
        return self.head(self._features(passages, hop).transpose(1, 2))

    def _features(self, samples: torch.Tensor, hop: int) -> torch.Tensor:
        """Up to the hop, each block halves its columns, since the next reads every other one."""
        x, spacing = samples.transpose(1, 2), 1
        for first in range(0, len(self.layers), self.depth):
            y, stride = x, 2 if spacing < hop else 1
            for number, layer in enumerate(self.layers[first : first + self.depth], 1):
                assert isinstance(layer, nn.Conv1d)
                y = self.activation(
                    _thinned(layer, y, spacing, stride if number == self.depth else 1)
                )
            beside = slice(-(y.shape[2] - 1) * stride - 1, None, stride)
            if first:
                y = y + x[:, :, beside]
            elif self.around:
                y = y + self.around(x[:, :, beside])
            x, spacing = y, spacing * stride
        return x


def _thinned(layer: nn.Conv1d, columns: torch.Tensor, spacing: int, stride: int) -> torch.Tensor:
    """Every `stride`-th result of a layer, from columns that are `spacing` samples apart."""
    if spacing == stride == 1:
        return layer(columns)
    dilation = layer.dilation[0] // spacing
    return nn.functional.conv1d(columns, layer.weight, layer.bias, stride, 0, dilation)
