"""Fits one network to one training set, with PyTorch, and hands it over as a graph."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import nn

from stridec.core.decoder import NO_CLASS
from stridec.core.graph import Graph
from stridec.core.tensor import Array
from stridec.export.importers import import_model
from stridec.train import networks
from stridec.train.dataset import Dataset
from stridec.train.recipes import Recipe
from stridec.train.settings import Settings

# An epoch over a small data set sees it several times.
_FEWEST_EPOCH_STEPS = 50


class Model(nn.Module):
    """Real units in, probabilities out."""

    centre: torch.Tensor
    spread: torch.Tensor

    def __init__(self, network: nn.Module, centre: Array, spread: Array) -> None:
        super().__init__()
        self.network = network
        self.register_buffer("centre", torch.tensor(centre, dtype=torch.float32))
        self.register_buffer("spread", torch.tensor(spread, dtype=torch.float32))

    def scaled(self, windows: torch.Tensor) -> torch.Tensor:
        return (windows - self.centre) / self.spread

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return self.network(self.scaled(windows)).softmax(-1)


@contextmanager
def _reproducible(seed: int) -> Iterator[None]:
    """One thread, since sums depend on how work is divided. The caller's state is left alone."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def _scaling(signal: Array, settings: Settings) -> tuple[Array, Array]:
    low, high = signal.min(0), signal.max(0)
    return (high + low) / 2, np.where(high > low, (high - low) / 2, 1)


def fit(recipe: Recipe, settings: Settings, data: Dataset, seed: int) -> Graph:
    with _reproducible(seed):
        signal, classes = data.windows.signal, len(data.interface.decoder.classes)
        network = getattr(networks, recipe.network)(settings, signal.shape[1], classes)
        model = Model(network, *_scaling(signal, settings))
        _descend(model, settings, data, np.random.default_rng(seed))
        graph = import_model(model, [data.input.shape])
    graph.inputs[0].name, graph.outputs[0].name = "input", "output"
    return graph


def _descend(model: Model, settings: Settings, data: Dataset, random: np.random.Generator) -> None:
    labelled = np.flatnonzero(data.labels != NO_CLASS)
    per_epoch = min(max(len(labelled) // settings.batch, _FEWEST_EPOCH_STEPS), settings.epoch_steps)
    steps = settings.epochs * per_epoch
    optimizer = torch.optim.AdamW(
        model.parameters(), settings.learning_rate, weight_decay=settings.weight_decay, fused=True
    )
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        chosen = random.choice(labelled, settings.batch)
        windows = model.scaled(torch.from_numpy(data.windows[chosen][:, 0]))
        loss = nn.functional.cross_entropy(
            model.network(windows), torch.from_numpy(data.labels[chosen])
        )
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
