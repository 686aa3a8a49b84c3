"""Fits a recipe to one training set, with PyTorch."""

import copy
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import torch

from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.graph.tensor import Array
from stridec.train import splits
from stridec.train.dataset import Dataset
from stridec.train.model import Model
from stridec.train.passages import examples_for
from stridec.train.recipes import Recipe
from stridec.train.rounding import rounded
from stridec.train.settings import Settings
from stridec.train.training_examples import Examples

# An epoch over a small data set sees it several times.
_FEWEST_EPOCH_STEPS = 50
_VALIDATION_FOLDS = 5
_QAT_RATE_SHARE, _MOMENTUM, _LARGEST_GRADIENT = 0.05, 0.9, 1.0
# PyTorch has one random state for a whole process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


class Fitted(NamedTuple):
    """A fitted float graph and its settings.

    `held_out_loss` is 0 if nothing was held out. `batches` counts those that it was trained on.
    """

    graph: Graph
    settings: Settings
    held_out_loss: float
    batches: int
    weights: dict[str, Array]


@contextmanager
def reproducible(seed: int) -> Iterator[None]:
    """Seeds PyTorch and keeps it to one thread, since sums depend on how work is divided.

    The caller's state is restored afterwards.
    """
    with _ONE_AT_A_TIME, torch.random.fork_rng(devices=[]):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def fit_each_size(recipe: Recipe, settings: Settings, data: Dataset, seed: int) -> list[Fitted]:
    """The best of the restarts at each size of the search, or at the one size if there is none.

    To search, restart or stop early, it holds out some of this data: never a test fold.
    """
    held = None
    if settings.search or settings.restarts > 1 or settings.patience:
        data, held = splits.for_validation(data, _VALIDATION_FOLDS, seed)
    with reproducible(seed):
        return [_best_restart(recipe, size, data, held, seed) for size in settings.grown()]


def _best_restart(
    recipe: Recipe, settings: Settings, data: Dataset, held: Dataset | None, seed: int
) -> Fitted:
    data, attempts = data.with_window(settings.window), []
    held = held.with_window(settings.window) if held else None
    for _ in range(settings.restarts):
        model = Model(recipe, settings, data)
        check = examples_for(held, model, settings, seed) if held else None
        examples = examples_for(data, model, settings, seed)
        steps = max(len(examples.starts) // settings.batch, _FEWEST_EPOCH_STEPS)
        batches = descend(model, settings, examples.batch_loss, steps, check)
        attempts.append((check.loss() if check else 0.0, batches, model))
    loss, batches, model = min(attempts, key=lambda attempt: attempt[0])
    return Fitted(model.graph(), settings, loss, batches, model.weights())


def descend(
    model: Model,
    settings: Settings,
    batch_loss: Callable[[bool], torch.Tensor],
    batches_in_a_pass: int,
    held: Examples | None = None,
) -> int:
    """Trains the model, leaves it at its best, and returns how many batches it has seen.

    `batch_loss` draws a batch and gives its loss. It is told whether to round the inputs to int8.
    """
    rate, decay = settings.learning_rate, settings.weight_decay
    optimizer: torch.optim.Optimizer = torch.optim.AdamW(
        model.parameters(), rate, weight_decay=decay, fused=True
    )
    if settings.optimizer == "sgd":
        optimizer = torch.optim.SGD(model.parameters(), rate, _MOMENTUM, weight_decay=decay)
    steps = min(batches_in_a_pass, settings.epoch_steps)

    def run_epoch(number: int, epochs: int, first_rate: float, rounds: bool) -> None:
        for step in range(steps):
            done = (number + step / steps) / epochs
            optimizer.param_groups[0]["lr"] = first_rate * (1 + math.cos(math.pi * done)) / 2
            optimizer.zero_grad()
            with rounded(model.network) if rounds else nullcontext():
                loss = batch_loss(rounds)
                loss.backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), _LARGEST_GRADIENT)
            optimizer.step()
        if not loss.isfinite():
            raise InputError(
                "training diverged. Set a lower learning_rate, or check the data's range."
            )

    best_loss, best_epoch, best_state = math.inf, 0, model.state_dict()
    for epoch in range(settings.epochs):
        run_epoch(epoch, settings.epochs, rate, rounds=False)
        epochs_run = epoch + 1
        if held and settings.patience:
            loss = held.loss()
            if loss < best_loss:
                best_loss, best_epoch, best_state = loss, epoch, copy.deepcopy(model.state_dict())
            elif epoch - best_epoch >= settings.patience:
                break
    model.load_state_dict(best_state)
    for epoch in range(settings.qat_epochs):
        run_epoch(epoch, settings.qat_epochs, _QAT_RATE_SHARE * rate, rounds=True)
    return (epochs_run + settings.qat_epochs) * steps
