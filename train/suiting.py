"""Suits a recipe's settings to the data: a memory in seconds becomes a window of samples."""

from dataclasses import replace

import numpy as np

from stridec.core.errors import InputError
from stridec.core.recordings.name_lists import listed
from stridec.core.signals.decoder import is_labelled
from stridec.train.dataset import Dataset, windows_in
from stridec.train.inertial_channels import is_inertial, turnable_sensors
from stridec.train.recipes import Recipe
from stridec.train.settings import Settings

# Of the labels of any one class. Those in a stretch's first window are neither learnt nor scored.
_MOST_LOST = 1 / 3
# Modes differ in whole steps.
_LEAST_FOR_MODES_SECONDS = 1.0
_FEWEST_LABELS = 500


def suited_to(data: Dataset, recipe: Recipe, settings: Settings) -> tuple[Settings, list[str]]:
    """The settings to train with, and notices. Raises InputError if there is too little data."""
    settings, notices = _with_memory(recipe, settings, data)
    if (recipe.is_regression or recipe.are_modes) and not settings.search:
        _check_amount(data.with_window(settings.window), settings)
    notices += _left_out(data, settings.window) if settings.passage else []
    if (settings.mount_noise or settings.any_mount) and not turnable_sensors(data):
        why = "no inputs are named as a sensor's three axes, like acc_x, acc_y and acc_z"
        mounts = {(preset.mount_noise, preset.any_mount) for preset in recipe.presets.values()}
        if (settings.mount_noise, settings.any_mount) not in mounts:
            raise InputError(
                f"settings mount_noise and any_mount would have no effect: {why}. Leave them out."
            )
        if any(map(is_inertial, data.channels)):
            notices.append(f"The model is not trained for other mounting angles, since {why}.")
    return settings, notices


def _check_amount(data: Dataset, settings: Settings) -> None:
    count = int(is_labelled(data.labels).sum())
    if count < _FEWEST_LABELS:
        seconds = f", or {_FEWEST_LABELS / data.rate_hz:.3g} s" if data.rate_hz else ""
        raise InputError(
            f"the data has {count} labelled samples after the first {settings.window - 1} of each "
            f"recording, which fill the window. Training needs at least {_FEWEST_LABELS}{seconds}, "
            "and does well on some minutes. Pass more recordings."
        )


def _left_out(data: Dataset, window: int) -> list[str]:
    """A notice of the recordings that hold labels, and none after a full window."""

    def files(part: Dataset) -> set[str]:
        return {f"{stretch.source} of {stretch.subject}" for stretch in part.stretches}

    lost = sorted(files(data.part(data.batches)) - files(data.with_window(window)))
    if not lost:
        return []
    return [f"Left out, since their labels end within {window} samples of a start: {listed(lost)}."]


def _with_memory(recipe: Recipe, settings: Settings, data: Dataset) -> tuple[Settings, list[str]]:
    """The settings with the window that `memory_s` asks for, and notices.

    A preset's memory is shortened where the recordings are too short for it.
    """
    rate_hz = data.rate_hz
    if not settings.memory_s:
        return settings, []
    if not rate_hz:
        return settings, [
            f"The data does not give its rate, so the window is {settings.window} samples, and not "
            f"{settings.memory_s:g} s. Give the data a time column, or pass --rate."
        ]
    *shorter, wanted = _windows(recipe, settings, round(settings.memory_s * rate_hz))
    window, lost = wanted, _lost_share(data, wanted)
    if any(preset.memory_s == settings.memory_s for preset in recipe.presets.values()):
        least = _LEAST_FOR_MODES_SECONDS * rate_hz if recipe.are_modes else 0
        while shorter and shorter[-1] >= least and _lost_share(data, window) > _MOST_LOST:
            window = shorter.pop()
    notices = []
    if window < wanted:
        notices.append(
            f"The recordings are short: a memory of {wanted / rate_hz:.2f} s would leave out "
            f"{lost:.0%} of some labels. The model remembers {window / rate_hz:.2f} s instead."
        )
    return replace(settings, window=window), notices


def _windows(recipe: Recipe, settings: Settings, samples: int) -> list[int]:
    """The windows that the network can have, up to the first that holds so many samples."""
    reach = settings.block_layers * (settings.kernels[0] - 1) if settings.kernels else 0
    if recipe.network != "Tcn" or not reach:
        return [max(samples, 1)]
    windows = [1 + reach]
    while windows[-1] < samples:
        windows.append(2 * windows[-1] - 1 + reach)
    return windows


def _lost_share(data: Dataset, window: int) -> float:
    """The share of the labels, or of one class's, that come before the first window is full."""
    is_early = np.concatenate([windows_in(batch).ends < window - 1 for batch in data.batches])
    labels, is_known = data.labels, is_labelled(data.labels)
    groups = [is_known]
    if data.interface.decoder.classes:
        groups = [labels == number for number in np.unique(labels[is_known])]
    return max((float(is_early[group].mean()) for group in groups if group.any()), default=0.0)
