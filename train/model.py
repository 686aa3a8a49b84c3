"""A recipe's network, with the scaling before it and the squashing after it."""

import numpy as np
import torch
from torch import nn

from stridec.core.graph import Graph
from stridec.core.graph.tensor import Array
from stridec.core.signals.decoder import NO_CLASS, NO_STRIDE
from stridec.export.importers import import_model
from stridec.export.state import feed_back
from stridec.train import networks
from stridec.train.dataset import Dataset
from stridec.train.recipes import Recipe
from stridec.train.recipes.recipe import CODE_BITS
from stridec.train.settings import Settings

_LARGEST_STRIDE_ANGLE_DEG = 130.0
# A channel that varies by less than this share of its level is taken to be constant.
_LEAST_RELATIVE_SPREAD = 1e-6
# What an angle in degrees, or its rate, varies by in gait. In radians they vary by far less.
_LEAST_SPREAD_DEG, _LARGEST_SIZE_DEG = 2.0, 400.0


def look_like_degrees(samples: Array) -> bool:
    """Whether dividing every channel by 130 leaves it at a size that a network can learn from."""
    spread, size = samples.std(0, dtype=np.float64), np.abs(samples).mean(0, dtype=np.float64)
    return bool(np.all((spread >= _LEAST_SPREAD_DEG) & (size <= _LARGEST_SIZE_DEG)))


def scaling(samples: Array, kind: str) -> tuple[Array, Array]:
    """The centre and spread of each channel."""
    if kind == "standard":
        centre, spread = samples.mean(0, dtype=np.float64), samples.std(0, dtype=np.float64)
    elif kind == "range":
        centre, spread = (samples.max(0) + samples.min(0)) / 2, np.ptp(samples, axis=0) / 2
    else:
        centre = np.zeros(samples.shape[1])
        spread = np.full(samples.shape[1], _LARGEST_STRIDE_ANGLE_DEG)
    return centre, np.where(spread > _LEAST_RELATIVE_SPREAD * np.abs(centre), spread, 1)


class Model(nn.Module):
    """A whole model: real units in; probabilities, bits, a sine and a cosine, or targets out."""

    centre: torch.Tensor
    spread: torch.Tensor
    target_centre: torch.Tensor
    target_spread: torch.Tensor

    def __init__(self, recipe: Recipe, settings: Settings, data: Dataset) -> None:
        super().__init__()
        decoder, self.shape = data.interface.decoder, data.windows.layout.shape
        self.coding = decoder.coding
        self.is_regression = decoder.is_regression
        counts = {"bits": CODE_BITS, "phase": 2, "none": len(decoder.targets)}
        self.outputs = counts.get(self.coding, len(decoder.classes))
        self.network = getattr(networks, recipe.network)(settings, len(data.channels), self.outputs)
        self.feeds_back = isinstance(self.network, networks.Narx)
        self.scale_to(data.newest_samples, data.labels, settings.scaling)

    def scale_to(self, samples: Array, labels: Array, kind: str) -> None:
        """Sets the scaling of the inputs, and of a regression's targets."""
        found = dict(zip(("centre", "spread"), scaling(samples, kind), strict=True))
        if self.is_regression:
            centre, spread = (
                np.ma.masked_invalid(labels).mean(0),
                np.ma.masked_invalid(labels).std(0),
            )
            found["target_centre"] = centre.filled(0)
            found["target_spread"] = np.where(spread.filled(0) > 0, spread.filled(0), 1)
        for name, values in found.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32))

    def weights(self) -> dict[str, Array]:
        """All that was fitted, by name."""
        return {name: values.numpy().copy() for name, values in self.state_dict().items()}

    def scaled(self, windows: torch.Tensor) -> torch.Tensor:
        return (windows - self.centre) / self.spread

    def squashed(self, logits: torch.Tensor) -> torch.Tensor:
        if self.is_regression:
            return logits * self.target_spread + self.target_centre
        if self.coding == "phase":
            return logits
        return logits.sigmoid() if self.coding == "bits" else logits.softmax(-1)

    def forward(self, windows: torch.Tensor, *previous: torch.Tensor) -> torch.Tensor:
        return self.squashed(self.network(self.scaled(windows), *map(self.standard, previous)))

    def standard(self, outputs: torch.Tensor) -> torch.Tensor:
        """Outputs at the size that the network works with. Only targets have units to take off."""
        if self.is_regression:
            return (outputs - self.target_centre) / self.target_spread
        return outputs

    def logits(self, scaled: torch.Tensor) -> torch.Tensor:
        """The logits for each of (sequences, steps, *window).

        Feedback is closed-loop, and never sees a label.
        """
        if not self.feeds_back:
            return self.network(scaled.flatten(0, 1)).unflatten(0, scaled.shape[:2])
        previous, steps = torch.zeros(len(scaled), self.outputs), []
        for windows in scaled.unbind(1):
            steps.append(self.network(windows, self.standard(previous)))
            previous = self.squashed(steps[-1])
        return torch.stack(steps, 1)

    def loss(self, logits: torch.Tensor, labels: torch.Tensor, kind: str) -> torch.Tensor:
        """The mean loss over the steps that have a label."""
        is_known = labels.isfinite() if self.is_regression else labels != NO_CLASS
        if not is_known.any():
            return 0 * logits.sum()
        if self.is_regression:
            return nn.functional.mse_loss(logits[is_known], self.standard(labels.float())[is_known])
        logits, labels = logits[is_known], labels[is_known]
        if self.coding == "phase":
            angles = 2 * torch.pi * labels.float()
            vectors = torch.stack([angles.sin(), angles.cos()], 1)
            return nn.functional.mse_loss(logits, vectors * (labels != NO_STRIDE)[:, None])
        if self.coding == "bits":
            highest_first = torch.arange(CODE_BITS).flip(0)
            targets = ((labels[:, None] >> highest_first) & 1).float()
        else:
            targets = nn.functional.one_hot(labels, self.outputs).float()
        if kind == "mse":
            return nn.functional.mse_loss(self.squashed(logits), targets)
        if self.coding == "bits":
            return nn.functional.binary_cross_entropy_with_logits(logits, targets)
        return nn.functional.cross_entropy(logits, targets)

    def graph(self) -> Graph:
        """The model as a float graph, with its last output fed back if the network reads that."""
        shapes = [self.shape, (1, self.outputs)] if self.feeds_back else [self.shape]
        graph = import_model(self, shapes)
        graph.inputs[0].name, graph.outputs[0].name = "input", "output"
        return feed_back(graph, [("0", "1")]) if self.feeds_back else graph
