"""The candidates of a sweep: recipes at several sizes, each trained and scored on its own."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from stridec.core.errors import InputError
from stridec.core.metrics.phase_metrics import score
from stridec.train.cross_validation import Plan, Trained, train_and_test, train_once
from stridec.train.dataset import Dataset, subject_in
from stridec.train.parallel import Workers
from stridec.train.recipes import Recipe
from stridec.train.settings import Settings
from stridec.train.splits import by_subject

# One of each kind of network that is quick to train. Each takes any inputs and any classes.
USUAL_RECIPES = ("stance-mlp", "stance-narx", "dm-cnn", "gru")
USUAL_REGRESSORS = ("moment-tcn",)
USUAL_SIZES = (0.5, 1.0, 3.0)
_TEST_SHARE, _FEWEST_SUBJECTS = 0.25, 3


@dataclass(frozen=True)
class Candidate:
    """One recipe at one size, with its data.

    `known` has the subjects that may guide the choice, and `unseen` those that may not.
    """

    plan: Plan
    known: Dataset
    unseen: Dataset

    @property
    def name(self) -> str:
        widths = (*self.plan.settings.filters, *self.plan.settings.hidden)
        return "-".join([self.plan.recipe.name, *map(str, widths)])

    @property
    def fingerprint(self) -> str:
        """A digest of all the data and settings that would change its training or its scores."""
        plan = self.plan
        described = (
            plan.recipe.name,
            [value for value in vars(plan).values() if value is not plan.recipe],
            self.known.interface,
            [(subject_in(batch), len(batch)) for batch in self.known.batches],
        )
        digest = hashlib.sha256(repr(described).encode())
        for values in (self.known.windows.signal, self.known.windows.ends, self.known.labels):
            digest.update(values.tobytes())
        return digest.hexdigest()[:12]


def scaled(settings: Settings, size: float) -> Settings:
    """The settings with each layer `size` times as wide."""

    def times(widths: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(max(round(size * width), 2) for width in widths)

    return settings.changed({"hidden": times(settings.hidden), "filters": times(settings.filters)})


def test_subjects(data: Dataset, seed: int) -> list[str]:
    """The subjects, drawn by the seed, that a sweep keeps out of its training and its choice."""
    subjects = data.part(data.batches).subjects
    if len(subjects) < _FEWEST_SUBJECTS:
        raise InputError(
            f"a sweep trains on some subjects, chooses on others and reports on the rest, and the "
            f"data has only {', '.join(subjects)}. Pass more, or tell them apart with --subject."
            + "".join(f"\n{note}" for note in data.about_subjects)
        )
    count = max(round(_TEST_SHARE * len(subjects)), 1)
    return sorted(np.random.default_rng(seed).permutation(subjects)[:count].tolist())


def candidate(
    recipe: Recipe, settings: Settings, data: Dataset, held: Sequence[str], like: Plan
) -> Candidate:
    """A candidate that never trains on the `held` subjects, and is otherwise planned `like` so."""
    known = data.part([batch for batch in data.batches if subject_in(batch) not in held])
    unseen = data.part([batch for batch in data.batches if subject_in(batch) in held])
    folds = min(like.folds, len(known.subjects))
    return Candidate(replace(like, recipe=recipe, settings=settings, folds=folds), known, unseen)


def train_all(
    candidates: Sequence[Candidate], workers: Workers
) -> Iterator[tuple[Candidate, Trained, dict[str, Any]]]:
    """Each candidate's model of all known subjects, with its scores on their folds by precision."""
    tasks, counts = [], []
    for one in candidates:
        folds = by_subject(one.known.with_window(one.plan.settings.window), one.plan.folds)
        tasks += [
            partial(train_once, one.plan, one.known),
            *(partial(train_and_test, one.plan, f) for f in folds),
        ]
        counts.append(1 + len(folds))
    results = workers.run("Training candidates", tasks)
    for one, count in zip(candidates, counts, strict=True):
        final, *folded = islice(results, count)
        decoder, rate_hz = one.known.interface.decoder, one.known.rate_hz
        scores = {}
        for precision in one.plan.precisions:
            pairs = [pair for fold in folded for pair in fold.answers[precision]]
            scores[precision] = score(decoder, pairs, rate_hz)
        yield one, final, scores
    # Lets the workers close.
    next(results, None)
