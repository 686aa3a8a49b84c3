"""Draws a network's training batches, and varies them as other wearers and sensors would."""

import numpy as np
import torch

from stridec.core.graph.tensor import Array
from stridec.core.signals.decoder import NO_CLASS, is_labelled
from stridec.train.dataset import Dataset
from stridec.train.model import Model
from stridec.train.mounting import Mountings
from stridec.train.rounding import round_activations
from stridec.train.settings import Settings

_VALIDATION_WINDOWS = 2000
# How the range of a leg's motion falls with its cadence.
REACH_EXPONENT = 0.4
# In spreads from the mean. Gravity puts a leg's accelerometer almost this far from 0.
_FARTHEST_ZERO = 5


class Examples:
    """A source of (sequences, steps, *window) with their labels.

    A sequence has several steps only for feedback.
    """

    def __init__(self, data: Dataset, model: Model, settings: Settings, seed: int) -> None:
        self._data, self._model, self._settings = data, model, settings
        self._random, self._seed = np.random.default_rng(seed), seed
        self._steps = np.arange(settings.sequence if model.feeds_back else 1)
        lengths = [len(batch) for batch in data.batches]
        self._lasts = np.repeat(np.cumsum(lengths) - 1, lengths)
        self.starts = np.flatnonzero(is_labelled(data.labels))
        self._blank = np.nan if model.is_regression else NO_CLASS
        self._is_level = torch.tensor([not name.endswith("_rate") for name in data.channels])
        self._sizes = torch.from_numpy(data.newest_samples.std(0))
        # A gain acts about a sensor's zero. In raw counts that lies near the mean, and not at 0.
        mean = torch.from_numpy(data.newest_samples.mean(0))
        self._zeros = torch.where(mean.abs() > _FARTHEST_ZERO * self._sizes, mean, 0)
        self._mountings = Mountings(data, settings, self._zeros)

    def logits(self, scaled: torch.Tensor) -> torch.Tensor:
        """The model's logits for a batch, with a row for each label."""
        return self._model.logits(scaled)

    def _take(self, starts: Array) -> tuple[torch.Tensor, torch.Tensor]:
        """The sequences from those starts. Steps past a stretch's end have no label."""
        wanted = starts[:, np.newaxis] + self._steps
        chosen = np.minimum(wanted, self._lasts[starts, np.newaxis])
        labels = self._data.labels[chosen]
        labels[chosen != wanted] = self._blank
        windows = self._data.windows[chosen.reshape(-1)]
        sequences = windows.reshape(*chosen.shape, *windows.shape[2:])
        return torch.from_numpy(sequences), torch.from_numpy(labels)

    def batch_loss(self, rounds: bool) -> torch.Tensor:
        """The model's loss on a fresh batch, whose inputs are on an int8 grid if it `rounds`."""
        windows, labels = self.draw()
        logits = self.logits(round_activations(windows) if rounds else windows)
        return self._model.loss(logits, labels, self._settings.loss)

    def draw(self) -> tuple[torch.Tensor, torch.Tensor]:
        """A random batch, as from sensors that are each mounted and calibrated a little apart."""
        settings = self._settings
        windows, labels = self._walked(self._random.choice(self.starts, settings.batch))
        windows = self._mountings.turned(windows) - self._zeros
        # The shape of one draw for each sequence and channel.
        each = (len(windows), *[1] * (windows.ndim - 2), windows.shape[-1])
        if settings.gain_noise:
            windows = windows * (1 + settings.gain_noise * torch.randn(each))
        if settings.offset_noise:
            offsets = settings.offset_noise * torch.randn(each) * self._sizes
            windows = windows + offsets * self._is_level  # A rate has no offset.
        if settings.noise:
            windows = windows + settings.noise * torch.randn_like(windows) * self._sizes
        return self._model.scaled(windows + self._zeros), labels

    def _walked(self, starts: Array) -> tuple[torch.Tensor, torch.Tensor]:
        """The examples from those starts, as another wearer might have walked them."""
        windows, labels = self._take(starts)
        if self._settings.pace_noise:
            windows = self._at_other_pace(windows - self._zeros) + self._zeros
        return windows, labels

    def _at_other_pace(self, windows: torch.Tensor) -> torch.Tensor:
        """The windows as if walked more slowly, and so with shorter strides too.

        Slowing down needs no samples from beyond the window.
        """
        each = (len(windows), *[1] * (windows.ndim - 1))
        pace = (-self._settings.pace_noise * torch.randn(each).abs()).exp()
        if windows.ndim == 4:
            last = windows.shape[2] - 1
            times = last - pace * torch.arange(last, -1, -1)[:, None]
            earlier = times.long().clamp(max=last - 1).expand(-1, *windows.shape[1:])
            windows = windows.gather(2, earlier).lerp(
                windows.gather(2, earlier + 1), times - earlier
            )
        return windows * torch.where(self._is_level, 1, pace) * pace**REACH_EXPONENT

    def loss(self) -> float:
        """The model's loss on a fixed sample of the examples."""
        starts = np.random.default_rng(self._seed).permutation(self.starts)[:_VALIDATION_WINDOWS]
        windows, labels = self._take(starts)
        model = self._model
        with torch.no_grad():
            model.eval()
            loss = model.loss(self.logits(model.scaled(windows)), labels, self._settings.loss)
        model.train()
        return float(loss)
