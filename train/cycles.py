"""Finds the gait cycles in a data set, from its labels."""

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.signals.decoder import NO_CLASS
from stridec.train.dataset import Dataset, labels_in

_LOW_AND_HIGH_PERCENTILES = (40, 90)


def cycle_starts(data: Dataset) -> list[Array]:
    """Where each stretch enters the last of the classes, or the top half of a continuous phase.

    For a regression, it is where the first target rises.
    """
    if data.interface.decoder.is_regression:
        return _rises(data)
    is_continuous = data.labels.dtype.kind == "f"
    last_class, found = data.labels.max(), []
    for labels in map(labels_in, data.batches):
        is_in = labels > 0.5 if is_continuous else labels == last_class
        is_before = ~is_in & (labels > NO_CLASS)
        found.append(1 + np.flatnonzero(is_before[:-1] & is_in[1:]))
    return found


def _rises(data: Dataset) -> list[Array]:
    """Where the first target comes up to its usual peak, having been below its median."""
    low, high = np.nanpercentile(data.labels[:, 0], _LOW_AND_HIGH_PERCENTILES)
    found = []
    for labels in map(labels_in, data.batches):
        clear = np.flatnonzero((labels[:, 0] < low) | (labels[:, 0] > high))
        found.append(clear[1:][np.diff((labels[clear, 0] > high).astype(int)) > 0])
    return found


def number_cycles(data: Dataset) -> list[Array]:
    """The number of each window's cycle, for each stretch. A cycle that is cut short counts too."""
    found, first = [], 0
    for batch, starts in zip(data.batches, cycle_starts(data), strict=True):
        found.append(first + np.searchsorted(starts, np.arange(len(batch)), "right"))
        first += len(starts) + 1
    return found
