"""Trains a RUN's model further on one wearer, while it rehearses what it knew."""

from dataclasses import replace

import numpy as np
import torch
from torch import nn

from stridec.core.errors import InputError
from stridec.core.graph import executor
from stridec.train.dataset import Dataset
from stridec.train.fitting import Fitted, descend, reproducible
from stridec.train.model import Model
from stridec.train.networks import Tcn
from stridec.train.passages import examples_for
from stridec.train.recipes import Recipe
from stridec.train.run_folder import Run
from stridec.train.settings import Settings

_EPOCH_STEPS, _TUNING_EPOCHS, _IMITATING_EPOCHS = 100, 5, 20
_RATE_SHARE = 0.4
# One wearer varies from day to day, though less than people do from each other.
_VARIATION_SHARE = 0.3
_VARIATIONS = (
    "offset_noise",
    "gain_noise",
    "pace_noise",
    "mount_noise",
    "tempo_noise",
    "reach_noise",
)
_REHEARSED_WINDOWS, _REHEARSAL_WEIGHT = 64, 1.5


def fine_tune(run: Run, recipe: Recipe, settings: Settings, data: Dataset, seed: int) -> Fitted:
    """The RUN's model, fitted further to `data`. `settings` are those that it was trained with."""
    gentle = settings.changed(
        {name: _VARIATION_SHARE * getattr(settings, name) for name in _VARIATIONS}
        | {"learning_rate": _RATE_SHARE * settings.learning_rate, "any_mount": 0.0}
        | {"epochs": _TUNING_EPOCHS, "epoch_steps": _EPOCH_STEPS, "qat_epochs": 0}
    )
    with reproducible(seed):
        model = Model(recipe, settings, data)
        rehearsal = _Rehearsal(run, model, settings)
        if run.weights:
            _load(model, run)
        else:
            rehearsal.imitate(data, settings)
        # One wearer must not move the statistics of batch normalization.
        model.eval()
        examples = examples_for(data, model, gentle, seed)

        def batch_loss(rounds: bool) -> torch.Tensor:
            return examples.batch_loss(rounds) + _REHEARSAL_WEIGHT * rehearsal.batch_loss()

        batches = descend(model, gentle, batch_loss, _EPOCH_STEPS)
        return Fitted(model.graph(), settings, 0.0, batches, model.weights())


def _load(model: Model, run: Run) -> None:
    try:
        model.load_state_dict({name: torch.tensor(values) for name, values in run.weights.items()})
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"the weights in {run.folder} do not fit its settings. Train the model again."
        ) from error


class _Rehearsal:
    """The RUN's calibration windows, which are other people's, with its answers to them."""

    def __init__(self, run: Run, model: Model, settings: Settings) -> None:
        (windows,) = run.calibration[0].take(slice(None))
        self._model, self._windows = model, torch.tensor(windows[:, 0])
        self._outputs = torch.tensor(executor.predict(run.graph, [windows])[0][:, 0]).float()
        steps = min(settings.sequence, len(windows)) if model.feeds_back else 1
        self._steps = torch.arange(steps)

    def imitate(self, data: Dataset, settings: Settings) -> None:
        """Teaches a new model the RUN's answers, where an earlier release kept no weights."""
        samples = self._windows.numpy().reshape(-1, len(data.channels))
        self._model.scale_to(samples, np.asarray(self._outputs), settings.scaling)
        longer = replace(settings, epochs=_IMITATING_EPOCHS, epoch_steps=_EPOCH_STEPS, qat_epochs=0)
        descend(self._model, longer, lambda _: self.batch_loss(), _EPOCH_STEPS)

    def batch_loss(self) -> torch.Tensor:
        """How far the model is from the RUN's, on a fresh batch."""
        model, last = self._model, len(self._windows) - len(self._steps)
        chosen = torch.randint(last + 1, (_REHEARSED_WINDOWS, 1)) + self._steps
        scaled, wanted = model.scaled(self._windows[chosen]), self._outputs[chosen]
        if isinstance(network := model.network, Tcn):
            logits = network.along(scaled[:, 0, -network.used :], network.widest_hop)
        else:
            logits = model.logits(scaled)
        if model.coding == "largest":
            return nn.functional.cross_entropy(logits.flatten(0, 1), wanted.flatten(0, 1))
        return nn.functional.mse_loss(
            model.standard(model.squashed(logits)), model.standard(wanted)
        )
