"""Simpler methods to compare a network with. Each has the same folds and the same windows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import Pair
from stridec.core.recordings.column_names import side_of
from stridec.core.samples import split_like
from stridec.core.signals.decoder import Decoder, is_labelled, is_standing
from stridec.train import column_finder
from stridec.train.dataset import Dataset, labels_in
from stridec.train.splits import Fold
from stridec.train.stride_timer import timed_phases
from stridec.train.viterbi import likeliest_states

_NEIGHBOURS, _MOST_WINDOWS_KEPT = 5, 20_000
_BOOSTING_ROUNDS, _LEAF_PENALTY = 100, 1.0
_THRESHOLDS_TRIED = 200
_WINDOWS_AT_ONCE = 4000
_LONGEST_WHOLE_WINDOW, _SPANS = 64, 48
# These keep each covariance invertible, and each transition possible.
_RIDGE, _PRIOR_MOVES = 1e-2, 1e-3


class _Windows(NamedTuple):
    """Standardised windows as (windows, time, channels), with their labels, to fit on.

    `test` has the windows to answer, and `scaled` standardises some of those in the same way.
    """

    known: Array
    labels: Array
    test: Dataset
    scaled: Callable[[Array], Array]
    spread: Array

    def each_test(self, answer: Callable[[Array], Array]) -> list[Array]:
        """What `answer` gives for each test stretch. It takes a bounded part at a time."""
        windows = self.test.windows
        parts = [
            answer(self.scaled(windows[start : start + _WINDOWS_AT_ONCE]))
            for start in range(0, len(windows), _WINDOWS_AT_ONCE)
        ]
        return split_like(np.concatenate(parts), self.test.batches)


def baselines(fold: Fold, are_asked_for: bool = True) -> dict[str, list[Pair]]:
    """Each method's (true, predicted) labels for each test stretch, by its name.

    The stride timer costs nothing, and is scored unasked.
    """
    found, decoder = {}, fold.train.interface.decoder
    if decoder.coding == "phase":
        found["stride-timer"] = timed_phases(fold)
        if are_asked_for:
            found["boosted-trees"] = _trees_of_phase(_standardised(fold), decoder)
    elif are_asked_for:
        found = _regressors(fold) if decoder.is_regression else _classifiers(fold)
    truths = [labels_in(batch) for batch in fold.test.batches]
    return {name: list(zip(truths, answers, strict=True)) for name, answers in found.items()}


def _standardised(fold: Fold) -> _Windows:
    train = fold.train
    labelled = np.flatnonzero(is_labelled(train.labels))
    kept = np.random.default_rng(0).permutation(labelled)[:_MOST_WINDOWS_KEPT]
    samples = train.newest_samples[labelled]
    centre, spread = samples.mean(0), np.where(samples.std(0) > 0, samples.std(0), 1)
    edges = _spans(train.windows.layout.length)

    def scaled(windows: Array) -> Array:
        rows = windows.reshape(len(windows), -1, len(centre))
        means = np.add.reduceat(rows, edges[:-1], 1) / np.diff(edges)[:, None].astype(np.float32)
        return (means - centre) / spread

    parts = np.array_split(kept, 1 + len(kept) // _WINDOWS_AT_ONCE)
    known = np.concatenate([scaled(train.windows[part]) for part in parts])
    return _Windows(known, train.labels[kept], fold.test, scaled, spread)


def _spans(length: int) -> Array:
    """The edges of the spans of a window that are each averaged to one sample.

    A short window keeps every sample. A long one keeps its newest, and more roughly the older.
    """
    if length <= _LONGEST_WHOLE_WINDOW:
        return np.arange(length + 1)
    ages = np.arange(_SPANS + 1)
    return (length - ages - np.round((length - _SPANS) * (ages / _SPANS) ** 3).astype(int))[::-1]


def _classifiers(fold: Fold) -> dict[str, list[Array]]:
    from sklearn.ensemble import HistGradientBoostingClassifier

    windows = _standardised(fold)
    found = {
        "boosted-trees": _boosted(HistGradientBoostingClassifier, windows, windows.labels),
        "knn": _nearest(windows),
        "hmm": _hidden_markov(windows, fold.train),
    }
    side = column_finder.main_side(fold.train.channels)
    sensors = [
        n
        for n, name in enumerate(fold.train.channels)
        if column_finder.is_pressure(name) and side_of(name) in (side, None)
    ]

    def summed(values: Array) -> Array:
        return (values[:, -1] * windows.spread)[:, sensors].sum(1)

    if sensors and len(fold.train.interface.decoder.classes) == 2:
        found["foot-sensor-threshold"] = _threshold(
            summed(windows.known), windows.labels, windows.each_test(summed)
        )
    return found


def _regressors(fold: Fold) -> dict[str, list[Array]]:
    windows = _standardised(fold)
    return {"boosted-trees": _trees_of_values(windows, windows.labels)}


def _flat(windows: Array) -> Array:
    return windows.reshape(len(windows), -1)


def _tree_features(windows: Array) -> Array:
    """Each window, and sums over it that a tree could not form by splitting on single samples."""
    if windows.shape[1] == 1:
        return _flat(windows)
    newest = windows[:, -1]
    changes = newest - windows[:, -2], newest - windows[:, 0]
    return np.hstack([_flat(windows), *changes, windows.mean(1), windows.std(1)])


def _boosted(kind: type, windows: _Windows, targets: Array) -> list[Array]:
    """The answers of gradient-boosted trees, for each test stretch. A missing target is NaN."""
    model = kind(
        max_iter=_BOOSTING_ROUNDS,
        l2_regularization=_LEAF_PENALTY,
        early_stopping=False,
        random_state=0,
    )
    if not (is_known := np.isfinite(targets)).any():
        return windows.each_test(lambda values: np.zeros(len(values)))
    model.fit(_tree_features(windows.known[is_known]), targets[is_known])
    return windows.each_test(lambda values: model.predict(_tree_features(values)))


def _trees_of_values(windows: _Windows, rows: Array) -> list[Array]:
    from sklearn.ensemble import HistGradientBoostingRegressor

    columns = [_boosted(HistGradientBoostingRegressor, windows, targets) for targets in rows.T]
    return [np.stack(values, 1) for values in zip(*columns, strict=True)]


def _trees_of_phase(windows: _Windows, decoder: Decoder) -> list[Array]:
    """The phases from gradient-boosted trees that give its sine and cosine, as the network does."""
    angles, walks = 2 * np.pi * windows.labels, ~is_standing(windows.labels)
    vectors = _trees_of_values(
        windows, np.stack([np.sin(angles), np.cos(angles)], 1) * walks[:, None]
    )
    # Trees that never saw standing have nothing to say of it.
    decoder = replace(decoder, knows_standing=not walks.all())
    return [decoder.answers(values.astype(np.float32)) for values in vectors]


def _nearest(windows: _Windows) -> list[Array]:
    """The answers of k nearest neighbours, for each test stretch."""
    from sklearn.neighbors import KNeighborsClassifier

    model = KNeighborsClassifier(min(_NEIGHBOURS, len(windows.known)))
    model.fit(_flat(windows.known), windows.labels)
    return windows.each_test(lambda values: model.predict(_flat(values)))


def _observations(windows: _Windows) -> list[Array]:
    """What a Markov model observes, in the known windows and then in each test stretch.

    That is the newest sample and the window's linear discriminants, since a whole window has too
    many values for one covariance.
    """
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    phases = len(np.unique(windows.labels))
    if windows.known.shape[1] == 1 or not 1 < phases < len(windows.labels):
        return [windows.known[:, -1], *windows.each_test(lambda values: values[:, -1])]
    model = LinearDiscriminantAnalysis().fit(_flat(windows.known), windows.labels)

    def observed(values: Array) -> Array:
        return np.hstack([values[:, -1], model.transform(_flat(values))])

    return [observed(windows.known), *windows.each_test(observed)]


def _hidden_markov(windows: _Windows, train: Dataset) -> list[Array]:
    """The answers of a hidden Markov model, which decodes each test stretch whole.

    It has a Gaussian state for each phase, and its transitions are counted from the labels.
    """
    (known, *tests), labels = _observations(windows), windows.labels
    phases, ridge = np.unique(labels), _RIDGE * np.eye(known.shape[1])
    moves = np.full((len(phases), len(phases)), _PRIOR_MOVES)
    for sequence in map(labels_in, train.batches):
        is_pair = np.isin(sequence[:-1], phases) & np.isin(sequence[1:], phases)
        before = np.searchsorted(phases, sequence[:-1][is_pair])
        after = np.searchsorted(phases, sequence[1:][is_pair])
        np.add.at(moves, (before, after), 1)
    moves /= moves.sum(1, keepdims=True)
    means = np.array([known[labels == phase].mean(0) for phase in phases], float)
    covariances = np.array(
        [np.cov(known[labels == phase].T, bias=True) + ridge for phase in phases]
    )
    return [phases[likeliest_states(values, means, covariances, moves)] for values in tests]


def _threshold(sums: Array, labels: Array, tests: Sequence[Array]) -> list[Array]:
    """The answers of that level of the summed sensors which best divides the training fold."""
    loaded = int(sums[labels == 1].mean() > sums[labels == 0].mean())
    levels = np.quantile(sums, np.linspace(0, 1, _THRESHOLDS_TRIED))
    level = max(levels, key=lambda level: np.mean((sums > level) == (labels == loaded)))
    return [np.where(values > level, loaded, 1 - loaded) for values in tests]
