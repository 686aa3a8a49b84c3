"""Fits the weights that turn a channel's blocks into evidence of noise, and into contrary evidence.

Contrary evidence is a sum of products of two features. That covers a channel's mean, its skew, and
how it goes with other channels and their changes. The products are picked one by one, to tell sound
quarter seconds from the same with the channel negated, swapped with another axis, or unloaded.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.guard import evidence, measures
from stridec.core.guard.evidence import FULL_EVIDENCE
from stridec.core.guard.fault_examples import Examples, fading_mean, next_axes, spans
from stridec.core.guard.guard_record import NEVER, NOISE_WEIGHTS, SIGNED_FEATURES, TERMS, Guard
from stridec.core.guard.measures import LARGEST_FEATURE, features_of

_FOLDS, _MOST_PARTNERS, _FEWEST_EXAMPLES = 4, 7, 8
_RIDGE, _REFITS, _NOISE_REFITS = 0.025, 2, 8
# The sum of TERMS products with such weights fits in 32 bits.
_LARGEST_WEIGHT = 4095
# What it costs to accuse a sound example, and to miss a swap. Missing another fault costs 1.
_CAUTION, _SWAP_COST = 2.0, 0.4
# Of the examples, one in this many is also tried with each swap.
_SWAP_STRIDE = 3


def fit_noise(guard: Guard, examples: Examples) -> list[tuple[int, ...]]:
    """Each channel's `noise_weights`."""
    sound = evidence.textures(guard, examples.sound, examples.sound)
    noise = evidence.textures(guard, examples.noise, examples.sound)
    # In every third block, the peers are noise too.
    noise[::3] = evidence.textures(guard, examples.noise, examples.noise)[::3]
    found = []
    for channel in range(len(guard.channels)):
        rows, weights = examples.rows(channel), np.zeros(NOISE_WEIGHTS)
        if len(rows) >= _FEWEST_EXAMPLES:
            both = np.concatenate([fading_mean(spans(t[:, channel], rows)) for t in (sound, noise)])
            # Standardised, so that the ridge treats all alike. The last is the constant.
            mean, size = np.append(both.mean(0)[:-1], 0), both.std(0) + 1e-3
            size[-1] = LARGEST_FEATURE
            values = (both - mean) / size * np.repeat([-1, 1], len(rows))[:, np.newaxis]
            cost = np.repeat([_CAUTION, 1.0], len(rows))
            weights = _refitted(values, cost / cost.sum(), np.ones(len(cost)), _NOISE_REFITS) / size
            weights[-1] -= weights @ mean / LARGEST_FEATURE
        weights *= FULL_EVIDENCE * 2**evidence.NOISE_SHIFT
        weights /= max(np.abs(weights).max() / NEVER, 1)
        found.append(tuple(np.round(weights).astype(int).tolist()))
    return found


def fit_terms(
    guard: Guard,
    channel: int,
    ranked_peers: Sequence[int],
    examples: Examples,
    features: Array,
    group: Array,
) -> tuple[Array, Array]:
    """A channel's terms, and each block's evidence by terms that its group had no part in."""
    rows, held_out = examples.rows(channel), np.zeros(len(features), np.int32)
    if len(rows) < _FEWEST_EXAMPLES:
        return np.zeros((TERMS, 3), int), held_out
    pairs = _candidates(channel, ranked_peers[:_MOST_PARTNERS])
    parts, costs, groups = [], [], []
    for shown, stride, cost in _cases(guard, channel, examples):
        factors = spans(measures.feature_table(channel, shown), rows[::stride]) / LARGEST_FEATURE
        products = fading_mean(factors[:, :, pairs[:, 0]] * factors[:, :, pairs[:, 1]])
        parts.append(-products if shown is examples.sound.features else products)
        costs.append(np.full(len(products), cost, np.float32))
        groups.append(examples.group[rows[::stride]])
    values, each_cost, each_group = map(np.concatenate, (parts, costs, groups))
    # Groups are in the order of their names, so one person's recordings tend to share a fold.
    folds = np.arange(group.max() + 1) * _FOLDS // (group.max() + 1)
    table = measures.feature_table(channel, features)
    for fold in np.unique(folds):
        is_kept, is_left_out = folds[each_group] != fold, folds[group] == fold
        is_kept |= not is_kept.any()
        terms = _chosen_terms(values[is_kept], each_cost[is_kept], pairs)
        held_out[is_left_out] = evidence.sum_of_terms(table[is_left_out], terms)
    return _chosen_terms(values, each_cost, pairs), held_out


def _cases(guard: Guard, channel: int, examples: Examples) -> Iterator[tuple[Array, int, float]]:
    """Every channel's features, sound and then with each fault; the stride and cost of each."""

    def changed(*changes: tuple[int, measures.Blocks]) -> Array:
        features = examples.sound.features.copy()
        for number, blocks in changes:
            features[:, number] = blocks.features[:, number]
        return features

    yield examples.sound.features, 1, _CAUTION
    yield changed((channel, examples.negated)), 1, 1.0
    if guard.channels[channel].is_force:
        yield changed((channel, examples.unloaded)), 1, 1.0
    for places, own in enumerate(examples.swapped, 1):
        if (other := next_axes(guard, places)[channel]) != channel:
            swapped = changed((channel, own), (other, examples.swapped[-places]))
            yield swapped, _SWAP_STRIDE, _SWAP_COST


def _candidates(channel: int, partners: Sequence[int]) -> Array:
    own = features_of(channel)
    others = [0, *own[SIGNED_FEATURES:], *(n for peer in partners for n in features_of(peer))]
    return np.array([(first, second) for first in (*own, 0) for second in others])


def _chosen_terms(values: Array, cost: Array, pairs: Array) -> Array:
    """The terms that put every example at 1 or above. The sound ones are given negated."""
    cost, squares = cost / cost.sum(), values**2
    chosen: list[int] = []
    shortfall = np.ones(len(values), np.float32)
    for _ in range(TERMS):
        chosen.append(_best_addition(values, squares, cost * (shortfall > 0), shortfall, chosen))
        columns = values[:, chosen]
        weights = _refitted(columns, cost, shortfall, _REFITS)
        shortfall = 1 - columns @ weights
    scale = FULL_EVIDENCE * 2**evidence.TERM_SHIFT / LARGEST_FEATURE**2
    whole = np.clip(np.round(weights * scale), -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
    return np.column_stack([pairs[chosen], whole.astype(int)])


def _refitted(values: Array, cost: Array, shortfall: Array, times: int) -> Array:
    """Newton's steps towards the weights with the least squared shortfall below 1."""
    for _ in range(times):
        weighted = values.T * (cost * (shortfall > 0))
        gram = weighted @ values + _RIDGE**2 * np.eye(values.shape[1])
        weights = np.linalg.solve(gram + _RIDGE * np.diag(np.diag(gram)), weighted.sum(1))
        weights = weights.astype(values.dtype)
        shortfall = 1 - values @ weights
    return weights


def _best_addition(
    values: Array, squares: Array, cost: Array, shortfall: Array, chosen: list[int]
) -> int:
    """The column that cuts the shortfall most, beyond what the chosen ones can."""
    shared = (values[:, chosen].T * cost) @ values
    explained = np.linalg.solve(shared[:, chosen] + _RIDGE**2 * np.eye(len(chosen)), shared)
    novel = (cost @ squares) * (1 + _RIDGE) - (shared * explained).sum(0)
    gain = ((cost * shortfall) @ values) ** 2 / (novel + _RIDGE**2)
    gain[chosen] = -1
    return int(gain.argmax())
