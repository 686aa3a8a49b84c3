"""Runs a float graph over the user's data, to learn the range of each tensor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stridec.core import executor, progress
from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.tensor import Array, Tensor

# Activations computed over all samples: a few seconds of work.
_RANGE_BUDGET = 100_000_000
_MOST_SAMPLES = 20_000
_FEWEST_SAMPLES = 32


@dataclass
class Observed:
    """The extremes of each element of a tensor."""

    low: Array
    high: Array


def spread_indices(graph: Graph, available: int, budget: int) -> Array:
    """As many samples as a budget of activations pays for. Random, so no gait cycle aliases."""
    cost = sum(node.output.size for node in graph.nodes) + graph.multiply_accumulates // 50 + 1
    count = min(available, _MOST_SAMPLES, max(budget // cost, _FEWEST_SAMPLES))
    return np.sort(np.random.default_rng(0).choice(available, count, replace=False))


def representative(graph: Graph, samples: Sequence[Array]) -> list[Array]:
    """A subset of affordable size, which includes samples that hold the inputs' extremes."""
    chosen = [spread_indices(graph, len(samples[0]), _RANGE_BUDGET)]
    for values in samples:
        rows = values.reshape(len(values), -1)
        if rows.shape[1] <= len(chosen[0]) // 4:
            chosen += [rows.argmin(0), rows.argmax(0)]
        else:
            chosen.append(np.array([rows.min(1).argmin(), rows.max(1).argmax()]))
    indices = np.unique(np.concatenate(chosen))
    return [np.asarray(values[indices], np.float32) for values in samples]


def observe(graph: Graph, samples: Sequence[Array]) -> dict[Tensor, Observed]:
    seen: dict[Tensor, Observed] = {}
    with progress.task("Calibrating", len(samples[0])) as advance, np.errstate(all="ignore"):
        for chunk in executor.chunks(graph, samples):
            for tensor, values in executor.trace(graph, chunk):
                low, high = values.min(0), values.max(0)
                if not (np.isfinite(low).all() and np.isfinite(high).all()):
                    raise InputError(
                        f'"{tensor.name}" overflows float32 on the calibration data. '
                        "Check that the data is in the units that the model was trained on."
                    )
                known = seen.get(tensor, Observed(low, high))
                seen[tensor] = Observed(np.minimum(known.low, low), np.maximum(known.high, high))
            advance(len(chunk[0]))
    return seen
