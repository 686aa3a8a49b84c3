"""Reads the true answers that come with data: classes, a phase, or the targets of a regression."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.graph.tensor import Array
from stridec.core.recordings import Recording
from stridec.core.recordings.strides import stride_labels
from stridec.core.samples import Batch
from stridec.core.signals.decoder import NO_CLASS, Decoder
from stridec.core.signals.interface import Interface
from stridec.core.signals.output_kinds import CLASSES, VALUES, OutputKind

_SHARE_TOLERANCE = 0.01


def labels_of(recording: Recording, column: str, decoder: Decoder) -> Array:
    """A column's label at each row: a class number, or a fraction of the stride."""
    if decoder.coding != "phase":
        return decoder.class_numbers(recording.column(column), str(recording.path))
    return stride_labels(recording, column, decoder.knows_standing)


def targets_in(recording: Recording, columns: Sequence[str]) -> Array:
    """The values of those columns, as (rows, targets). What is not finite is NaN."""
    rows = np.stack([recording.numbers(name) for name in columns], 1)
    return np.where(np.isfinite(rows), rows, np.nan)


class TargetRows:
    """Numbers a regression's targets, so that they are cut into windows as classes are."""

    def __init__(self) -> None:
        self._parts: list[Array] = []

    def numbered(self, rows: Array) -> Array:
        first = sum(map(len, self._parts))
        self._parts.append(rows)
        return np.arange(first, first + len(rows))

    def given_to(self, batch: Batch) -> Batch:
        """The batch with the targets themselves for its numbers, as (inferences, targets)."""
        if batch.labels is None or not self._parts:
            return batch
        if len(self._parts) > 1:
            self._parts = [np.concatenate(self._parts)]
        is_missing = batch.labels[:, np.newaxis] == NO_CLASS
        targets = self._parts[0][batch.labels.astype(np.int64)]
        return replace(batch, labels=np.where(is_missing, np.nan, targets.astype(np.float64)))


class LabelReader:
    """Turns labels into one number for each sample, and lets them settle a guessed output kind.

    `with_targets` then gives a regression's batch its targets.
    """

    def __init__(self, graph: Graph, interface: Interface) -> None:
        self.interface = interface
        self._number = interface.labelled_output
        self._output = graph.outputs[self._number]
        self._decoder = interface.decoder_of(graph, self._number)
        self._targets = TargetRows()
        # The columns that a regression's targets were read from.
        self.target_names: tuple[str, ...] = ()

    def trained_label(self, recording: Recording) -> str | None:
        """The column or columns that the model was trained to give, if the recording has them."""
        label, targets = self.interface.label, self._decoder.targets
        if not (label and targets):
            return recording.find(label) if label else None
        absent = [name for name in targets if not recording.find(name)]
        if 0 < len(absent) < len(targets):
            recording.notices.append(
                f"{recording.path.name} lacks {', '.join(absent)}, so none of its targets was read."
            )
        return None if absent else label

    def column(self, recording: Recording, column: str) -> Array:
        """The label numbers in a column. For a regression it may be several, parted by commas."""
        if self._decoder.coding == "phase":
            return labels_of(recording, column, self._decoder)
        names: tuple[str, ...] = (column,)
        if self._decoder.targets and column == self.interface.label:
            names = self._decoder.targets
        elif not recording.find(column):
            names = tuple(name.strip() for name in column.split(","))
        labels = targets_in(recording, names) if len(names) > 1 else recording.column(column)
        numbers = self.numbers(labels, str(recording.path))
        if not self.interface.output_kinds[self._number].is_classes:
            self.target_names = names
        return numbers

    def numbers(self, labels: Array, source: str) -> Array:
        """A number for each label. The first labels settle the output's kind, if it is a guess."""
        rows, kind = labels.reshape(len(labels), -1), self.interface.output_kinds[self._number]
        if kind.is_guess:
            is_values = self._look_like_targets(rows)
            kind = OutputKind(VALUES if is_values else CLASSES, "the labels are such")
            self.interface = self.interface.with_kind(self._number, kind)
        if self._decoder.coding == "phase":
            raise InputError(
                "a continuous phase takes its labels from a column. Pass recordings, or no --label."
            )
        if not kind.is_classes:
            return self._number_targets(rows, source)
        if self._decoder.coding == "none":
            raise InputError(
                f'output "{self._output.name}" does not give one class for a sample, so labels '
                "cannot score it. Compile it with --stream to score its newest step, or leave out "
                "--label."
            )
        if rows.shape[1] == 1:
            return self._decoder.class_numbers(rows[:, 0], source)
        if rows.shape[1] > len(self._decoder.classes) or not _are_shares(rows):
            raise InputError(
                f"{source} has {rows.shape[1]} labels for each sample, which do not pick one of "
                "the model's classes. For a regression, pass --output-kind values."
            )
        return rows.argmax(1)

    def with_targets(self, batch: Batch) -> Batch:
        return self._targets.given_to(batch)

    def _look_like_targets(self, rows: Array) -> bool:
        if rows.dtype.kind not in "iuf" or rows.shape[1] % self._output.size:
            return False
        if rows.shape[1] > 1:
            return self._decoder.coding == "none" or not _are_shares(rows)
        return len(np.unique(rows[np.isfinite(rows)])) > len(self._decoder.classes)

    def _number_targets(self, rows: Array, source: str) -> Array:
        size = self._output.size
        if rows.dtype.kind not in "iufb" or rows.shape[1] != size:
            raise InputError(
                f'output "{self._output.name}" holds {size} value(s), and {source} does not have '
                "a number for each as its labels. Give as many, or pass --output-kind classes."
            )
        return self._targets.numbered(rows)


def _are_shares(rows: Array) -> bool:
    """Whether each row is one-hot, or a smoothed form of that."""
    if rows.dtype.kind not in "iufb":
        return False
    return bool(np.all(rows >= 0) and np.allclose(rows.sum(1), 1, atol=_SHARE_TOLERANCE))
