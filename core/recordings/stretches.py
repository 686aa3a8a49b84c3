"""Cuts a recording into unbroken stretches at one rate. No window or filter spans two."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stridec.core.decoder import label_name
from stridec.core.errors import InputError
from stridec.core.recordings.recording import SEGMENT_COLUMN, Recording
from stridec.core.tensor import Array

# A step this many times the usual one is a gap.
GAP_STEPS = 2.5


@dataclass(frozen=True)
class Stretch:
    """`samples` is (rows, columns) in float32. `time` is in the recording's own seconds."""

    source: str
    subject: str
    time: Array
    samples: Array
    labels: Array | None = None

    def __len__(self) -> int:
        return len(self.samples)

    def part(self, rows: slice) -> "Stretch":
        labels = None if self.labels is None else self.labels[rows]
        return replace(self, time=self.time[rows], samples=self.samples[rows], labels=labels)


def unbroken_parts(recording: Recording, also_by: str | None = None) -> list[slice]:
    is_break = np.zeros(max(recording.rows - 1, 0), bool)
    if recording.time is not None and recording.rate_hz:
        steps = np.diff(recording.time) * recording.rate_hz
        is_break |= (steps > GAP_STEPS) | (steps < 0)
    for name in filter(None, map(recording.find, (SEGMENT_COLUMN, also_by or SEGMENT_COLUMN))):
        values = recording.columns[name]
        is_break |= (values[1:] != values[:-1]) & (values[1:] == values[1:])
    edges = [0, *(np.flatnonzero(is_break) + 1).tolist(), recording.rows]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def subject_of(recording: Recording, rule: str | None = None, row: int = 0) -> str:
    """`rule` is a column, or a regular expression for a part of the file's path."""
    if rule is None:
        return recording.path.name.split("_")[0].split(".")[0]
    if recording.find(rule):
        return label_name(recording.column(rule)[row].item())
    try:
        found = re.search(rule, recording.path.name) or re.search(rule, recording.path.as_posix())
    except re.error:
        found = None
    if not found:
        raise InputError(
            f'--subject "{rule}" is neither a column of {recording.path} nor a pattern that its '
            "path matches. Name a column, or give a regular expression like 'S\\d+'."
        )
    return found[found.lastindex or 0]


def cut_stretches(
    recording: Recording,
    columns: Sequence[str],
    labels: Array | None = None,
    subject: str | None = None,
) -> list[Stretch]:
    with np.errstate(over="ignore"):
        samples = np.stack([recording.numbers(name).astype(np.float32) for name in columns], 1)
    time = recording.time
    if time is None:
        time = np.arange(recording.rows) / (recording.rate_hz or 1)
    whole = Stretch(recording.path.name, "", time, samples, labels)
    return [
        replace(whole.part(rows), subject=subject_of(recording, subject, rows.start))
        for rows in unbroken_parts(recording, subject)
    ]
