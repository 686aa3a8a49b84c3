"""Recovers streams of raw samples from arrays of windows or rows."""

from collections.abc import Sequence

import numpy as np

from stridec.core.graph.tensor import Array

# In time, some channel's neighbouring samples correlate by more than this. Shuffled, none do.
_LEAST_CORRELATION = 0.3


def is_in_time_order(rows: Array) -> bool:
    values = np.nan_to_num(rows.astype(np.float64), posinf=0, neginf=0)
    values -= values.mean(0)
    together = (values[1:] * values[:-1]).sum(0)
    return bool((together > _LEAST_CORRELATION * (values**2).sum(0)).any())


def joined_windows(windows: Sequence[Array] | Array) -> list[Array]:
    """Joins each window, of shape (time, channels), to the one before it if the two overlap."""
    streams: list[list[Array]] = []
    previous = None
    for window in windows:
        if shared := 0 if previous is None else _overlap(previous, window):
            streams[-1].append(window[shared:])
        else:
            streams.append([window])
        previous = window
    return [np.concatenate(parts) for parts in streams]


def _overlap(first: Array, second: Array) -> int:
    """How many samples end the first and start the second. One alone could be chance."""
    for start in np.flatnonzero((first[1:-1] == second[0]).all(1)) + 1:
        if np.array_equal(first[start:], second[: len(first) - start]):
            return int(len(first) - start)
    return 0
