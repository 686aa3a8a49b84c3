"""Strides, from a contact column: each starts where the column rises."""

from itertools import pairwise

import numpy as np

from stridec.core.decoder import NO_CLASS
from stridec.core.tensor import Array

# Longer than this many times the usual stride, the wearer has stopped.
_LONGEST_STRIDE = 2.0


def stride_starts(contact: Array) -> Array:
    """A missing value hides an edge beside it."""
    known = contact[np.isfinite(contact)]
    middle = (known.min() + known.max()) / 2 if len(known) else 0
    return np.flatnonzero((contact[1:] > middle) & (contact[:-1] <= middle)) + 1


def stride_fractions(contact: Array) -> Array:
    """From 0 to below 1 through each whole stride, and NO_CLASS elsewhere."""
    fractions, starts = np.full(len(contact), float(NO_CLASS)), stride_starts(contact)
    usual = np.median(np.diff(starts)) if len(starts) > 1 else 0
    for start, stop in pairwise(starts):
        if stop - start <= _LONGEST_STRIDE * usual:
            fractions[start:stop] = np.arange(stop - start) / (stop - start)
    return fractions
