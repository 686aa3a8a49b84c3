"""Changes of mode for data that has too few: one person's recordings of two modes, end to end."""

from collections import defaultdict
from dataclasses import replace
from itertools import permutations

import numpy as np

from stridec.core.metrics.mode_changes import changes_in
from stridec.core.metrics.phase_metrics import runs_of
from stridec.core.samples import Batch
from stridec.core.signals.decoder import NO_CLASS
from stridec.train.dataset import Dataset, labels_in, subject_in, windows_in

_ENOUGH_RECORDED = 10
# Each mode lasts this long beside the join.
_SIDE_SECONDS = 4.0
# Of each subject, since many modes make very many pairs.
_MOST_PAIRS = 30


def lacks_changes(*parts: Dataset) -> bool:
    """Whether the recordings hold too few changes of mode to measure a delay on."""
    changes = [
        run
        for data in parts
        for batch in data.batches
        for run in changes_in(labels_in(batch), data.rate_hz or 0)
    ]
    return len(changes) < _ENOUGH_RECORDED


def spliced(data: Dataset) -> list[Batch]:
    """For each subject and each pair of their modes, the one cut off and followed by the other."""
    length = round(_SIDE_SECONDS * (data.rate_hz or 0))
    longest: dict[str, dict[int, Batch]] = defaultdict(dict)
    for batch in data.batches:
        labels, own = labels_in(batch), longest[subject_in(batch)]
        for start, stop in runs_of(labels):
            mode = int(labels[start])
            if mode != NO_CLASS and stop - start > len(own.get(mode, ())):
                own[mode] = batch.select(slice(start, stop))
    pairs = [list(permutations(own.values(), 2))[:_MOST_PAIRS] for own in longest.values()]
    return [
        _joined(_middle(first, length), _middle(second, length))
        for own_pairs in pairs
        for first, second in own_pairs
        if length
    ]


def _middle(batch: Batch, length: int) -> Batch:
    start = max(len(batch) - length, 0) // 2
    return batch.select(slice(start, start + length))


def _joined(first: Batch, second: Batch) -> Batch:
    before, after = windows_in(first), windows_in(second)
    lead = before.layout.length - 1
    signal = np.concatenate(
        [before.signal[before.ends[0] - lead : before.ends[-1] + 1], after.signal[after.ends]]
    )
    windows = replace(before, signal=signal, ends=np.arange(lead, len(signal)))
    return Batch([windows], np.concatenate([labels_in(first), labels_in(second)]), first.stretch)
