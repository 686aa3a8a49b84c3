"""Divides a data set into folds to train on and to test on."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from stridec.core.errors import InputError, check_choice
from stridec.core.metrics.phase_metrics import runs_of
from stridec.core.signals.decoder import is_labelled
from stridec.train.cycles import cycle_starts, number_cycles
from stridec.train.dataset import Dataset, labels_in, subject_in

SPLITS = ("subject", "random", "strides", "cycles")


class Fold(NamedTuple):
    """Data to train on, and other data to test on."""

    train: Dataset
    test: Dataset


def make_folds(data: Dataset, split: str, folds: int, strides: int, seed: int) -> list[Fold]:
    """The folds of the named split. "strides" takes `strides`, and the others take `folds`."""
    check_choice("split", split, SPLITS)
    if split == "strides":
        return [first_strides(data, strides)]
    if folds < 2:
        raise InputError(f"--folds is {folds}. Holding data out takes 2 or more.")
    if split == "subject":
        return by_subject(data, folds)
    return by_cycle(data, folds, seed) if split == "cycles" else at_random(data, folds, seed)


def for_validation(data: Dataset, parts: int, seed: int) -> Fold:
    """Holds out one of so many parts of the subjects, or of one wearer's cycles or samples."""
    if len(data.subjects) > 1:
        return by_subject(data, min(len(data.subjects), parts))[-1]
    if max(numbers.max() for numbers in number_cycles(data)) + 1 >= parts:
        return by_cycle(data, parts, seed)[-1]
    return at_random(data, parts, seed)[-1]


def by_subject(data: Dataset, count: int) -> list[Fold]:
    """Folds that each hold out whole subjects."""
    from sklearn.model_selection import GroupKFold

    if len(data.subjects) < count:
        advice = (
            f"Pass --folds {len(data.subjects)}"
            if len(data.subjects) > 1
            else "For one wearer, pass --split strides"
        )
        raise InputError(
            f"{count} folds need {count} subjects, and the data has {len(data.subjects)}: "
            f"{', '.join(data.subjects)}. {advice}; or tell subjects apart with --subject."
            + "".join(f"\n{note}" for note in data.about_subjects)
        )
    owners = np.array([data.subjects.index(subject_in(batch)) for batch in data.batches])
    groups = np.repeat(owners, [len(batch) for batch in data.batches])
    folds = []
    for _, held in GroupKFold(count).split(groups, groups=groups):
        is_held = np.isin(owners, groups[held])
        train = data.part(list(compress(data.batches, ~is_held)))
        test = data.part(list(compress(data.batches, is_held)))
        folds.append(Fold(train, test))
    return folds


def at_random(data: Dataset, count: int, seed: int) -> list[Fold]:
    """Folds that each hold out random samples, as most papers do.

    Neighbouring samples land on both sides, so this flatters a model.
    """
    random = np.random.default_rng(seed)
    draws = [random.integers(count, size=len(batch)) for batch in data.batches]
    drawn = list(zip(data.batches, draws, strict=True))
    folds = []
    for number in range(count):
        train = data.part([batch.select(draw != number) for batch, draw in drawn])
        test = data.part([batch.unlabelled(draw != number) for batch, draw in drawn])
        folds.append(Fold(train, test))
    return folds


def by_cycle(data: Dataset, count: int, seed: int) -> list[Fold]:
    """Folds that each hold out random whole gait cycles, and an even share of each subject's.

    The same people are on both sides, so this says nothing of a new wearer.
    """
    numbers = number_cycles(data)
    owners = {
        number: subject_in(batch)
        for batch, found in zip(data.batches, numbers, strict=True)
        for number in np.unique(found[is_labelled(labels_in(batch))]).tolist()
    }
    if len(owners) < count:
        raise InputError(
            f"{count} folds need {count} gait cycles, and the labels show {len(owners)}. "
            "Pass longer recordings, or fewer --folds."
        )
    shuffled = np.random.default_rng(seed).permutation(list(owners)).tolist()
    # Cycles with no label are in no fold, and so are always trained over.
    fold_of_cycle = np.full(numbers[-1][-1] + 1, -1)
    fold_of_cycle[sorted(shuffled, key=owners.__getitem__)] = np.arange(len(owners)) % count
    folds = []
    for number in range(count):
        train, test = [], []
        for batch, cycles in zip(data.batches, numbers, strict=True):
            is_held = fold_of_cycle[cycles] == number
            train += [batch.select(slice(a, b)) for a, b in runs_of(is_held) if not is_held[a]]
            test.append(batch.unlabelled(~is_held))
        folds.append(Fold(data.part(train), data.part(test)))
    return folds


def first_strides(data: Dataset, count: int) -> Fold:
    """One wearer's data up to the end of their first whole strides to train on, and the rest."""
    if len(data.subjects) > 1:
        raise InputError(
            f"--split strides trains for one wearer, and the data has {len(data.subjects)}: "
            f"{', '.join(data.subjects)}. Pass one subject's recordings, or give --subject a "
            "pattern that matches the same text in each path, such as csv."
        )
    left = count
    for number, (batch, entries) in enumerate(zip(data.batches, cycle_starts(data), strict=True)):
        if len(entries) > left:
            before = np.arange(len(batch)) < entries[left]
            train = data.part([*data.batches[:number], batch.select(before)])
            return Fold(train, data.part([batch.select(~before), *data.batches[number + 1 :]]))
        left -= max(len(entries) - 1, 0)
    raise InputError(f"the data has fewer than {count} whole strides. Pass a longer recording.")
