"""Learns the evidence that a channel's sign is wrong.

It is a sum of products of two features, of which one is the channel's own. That covers its mean,
its skew, and how it goes with other channels and their changes. The products are picked one by one,
to tell sound quarter seconds from the same with the channel negated.
"""

from collections.abc import Sequence

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.guard import measures
from stridec.core.guard.guard_record import SIGNED_FEATURES, TERMS
from stridec.core.guard.measures import LARGEST_FEATURE, features_of

# The evidence of a typical negated block. That of a sound one is as far below zero.
FULL_EVIDENCE = 1024
_FOLDS, _MOST_EXAMPLES, _MOST_PARTNERS = 6, 4000, 7
_SPAN_BLOCKS, _FADING = 4, 0.85
_RIDGE, _REFITS = 0.04, 3
# Wrongly accusing a sound block costs this much more than missing a negated one.
_CAUTION = 2.0


def learn_signs(
    channel: int,
    ranked_peers: Sequence[int],
    features: Array,
    negated: Array,
    group: Array,
    is_usable: Array,
) -> tuple[Array, Array]:
    """A channel's terms, and each block's evidence by terms that its group had no part in.

    `negated` has the features that each channel would have if it were negated.
    """
    sound = measures.feature_table(channel, features)
    flipped = sound.copy()
    flipped[:, features_of(channel)] = negated[:, channel]
    pairs = _candidates(channel, ranked_peers[:_MOST_PARTNERS])
    rows = np.flatnonzero(is_usable)
    if len(rows) < _SPAN_BLOCKS:
        return np.zeros((TERMS, 3), int), np.zeros(len(sound), np.int32)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_EXAMPLES)).astype(int)]
    examples = np.stack([_averaged_products(table, pairs, rows) for table in (sound, flipped)])
    held_out = np.zeros(len(sound), np.int32)
    # Groups are in the order of their names, so one person's recordings tend to share a fold.
    folds = group * _FOLDS // (group.max() + 1)
    for fold in range(_FOLDS):
        is_kept, is_left_out = folds[rows] != fold, folds == fold
        terms = _fitted(examples[:, is_kept] if is_kept.any() else examples, pairs)
        held_out[is_left_out] = measures.evidence(sound[is_left_out], terms)
    return _fitted(examples, pairs), held_out


def _candidates(channel: int, partners: Sequence[int]) -> Array:
    own = features_of(channel)
    others = [0, *own[SIGNED_FEATURES:], *(n for peer in partners for n in features_of(peer))]
    return np.array([(first, second) for first in own[:SIGNED_FEATURES] for second in others])


def _averaged_products(table: Array, pairs: Array, rows: Array) -> Array:
    spans = table[np.maximum(rows[:, np.newaxis] - np.arange(_SPAN_BLOCKS), 0)]
    spans = spans.astype(np.float32) / LARGEST_FEATURE
    weights = _FADING ** np.arange(_SPAN_BLOCKS, dtype=np.float32)
    products = spans[:, :, pairs[:, 0]] * spans[:, :, pairs[:, 1]]
    return (weights / weights.sum()) @ products


def _fitted(examples: Array, pairs: Array) -> Array:
    """The terms that put sound examples at -1 or below, and negated ones at 1 or above."""
    sound, flipped = examples.astype(np.float64)
    values = np.concatenate([-sound, flipped])
    cost = np.repeat([_CAUTION, 1.0], len(sound)) / ((_CAUTION + 1) * len(sound))
    chosen: list[int] = []
    weights, shortfall = np.zeros(0), np.ones(len(values))
    for _ in range(TERMS):
        chosen.append(_best_addition(values, cost * (shortfall > 0), shortfall, chosen))
        for _ in range(_REFITS):
            weighted = values[:, chosen].T * (cost * (shortfall > 0))
            gram = weighted @ values[:, chosen] + _RIDGE**2 * np.eye(len(chosen))
            weights = np.linalg.solve(gram + _RIDGE * np.diag(np.diag(gram)), weighted.sum(1))
            shortfall = 1 - values[:, chosen] @ weights
    scale = FULL_EVIDENCE * 2**measures.EVIDENCE_SHIFT / LARGEST_FEATURE**2
    whole = np.clip(np.round(weights * scale), -LARGEST_FEATURE, LARGEST_FEATURE)
    return np.column_stack([pairs[chosen], whole.astype(int)])


def _best_addition(values: Array, cost: Array, shortfall: Array, chosen: list[int]) -> int:
    """The column that cuts the shortfall most, beyond what the chosen ones can."""
    weighted = values[:, chosen].T * cost
    shared = weighted @ values
    explained = np.linalg.solve(shared[:, chosen] + _RIDGE**2 * np.eye(len(chosen)), shared)
    novel = np.einsum("i,ij,ij->j", cost, values, values) * (1 + _RIDGE)
    novel -= (shared * explained).sum(0)
    gain = ((cost * shortfall) @ values) ** 2 / (novel + _RIDGE**2)
    gain[chosen] = 0
    return int(gain.argmax())
