"""After the network: from its first output to a class and a confidence, as the device decides."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from stridec.core.errors import InputError, suggest
from stridec.core.graph.tensor import Array
from stridec.core.signals.front_end.angles import direction_degrees

NO_CLASS = -1
# Of a continuous phase: the wearer stands still.
NO_STRIDE = -2
# A stride starts above this confidence, and stops below that. sc_decide.h has the same.
_STARTS_ABOVE, _STOPS_BELOW = np.float32(0.25), np.float32(0.0625)
Coding = Literal["largest", "bits", "logit", "index", "phase", "none"]


class Decisions(NamedTuple):
    """Each step's decision, as the serial protocol carries it.

    For a continuous phase, `classes` is NO_CLASS or NO_STRIDE, and `confidence` holds the percent
    of the stride.
    """

    classes: Array
    confidence: Array


@dataclass(frozen=True)
class Decoder:
    """How a class is read from the first output.

    Codings: the `largest` output names the class; the outputs are its `bits`, highest first, and
    cut at 0.5; the one output is a `logit`, cut at 0; the output is its `index`; the outputs are
    the sine and cosine of the stride's `phase`; or `none`, for any other model.

    A class that has been reported stays for at least `dwell` outputs. With the coding `largest`,
    it also stays until the largest output leads its own by more than `hysteresis`.

    A phase model that `knows_standing` gives a short vector when there is no stride. `targets`
    names the values of a regression.
    """

    coding: Coding = "none"
    classes: tuple[str, ...] = ()
    dwell: int = 0
    # What each of `classes` is called, where those are numbers with a known meaning.
    names: tuple[str, ...] = ()
    hysteresis: float = 0.0
    knows_standing: bool = False
    targets: tuple[str, ...] = ()

    @property
    def is_regression(self) -> bool:
        return self.coding == "none" and bool(self.targets)

    @property
    def shown_classes(self) -> tuple[str, ...]:
        """The classes as results show them: by name where there is one."""
        return self.names or self.classes

    def decide(self, outputs: Array) -> Decisions:
        """The decision after each output. `outputs` is (time, values), in real units."""
        if self.coding == "phase":
            return self._strides(outputs[:, 0], outputs[:, 1])
        if self.coding == "largest":
            wanted = outputs.argmax(1)
        elif self.coding in ("bits", "logit"):
            codes = self.bits(outputs) @ (1 << np.arange(outputs.shape[1])[::-1])
            wanted = np.where(codes < len(self.classes), codes, NO_CLASS)
        elif self.coding == "index":
            wanted = outputs[:, 0].astype(np.int64)
        else:
            wanted = np.full(len(outputs), NO_CLASS)
        classes = self._held(wanted, outputs)
        return Decisions(classes, self._confidence(outputs, classes).astype(np.float32))

    def bits(self, outputs: Array) -> Array:
        return outputs > (0 if self.coding == "logit" else 0.5)

    def answers(self, outputs: Array) -> Array:
        """What labels are compared with: classes, rows of targets, or fractions of a stride.

        Where there is no stride, NO_STRIDE is added to the fraction. As whole strides, that leaves
        its error what it was.
        """
        if self.is_regression:
            return outputs
        classes, percent = self.decide(outputs)
        if self.coding != "phase":
            return classes
        return percent / 100 + np.where(classes == NO_STRIDE, NO_STRIDE, 0)

    def _strides(self, sines: Array, cosines: Array) -> Decisions:
        """While there is no stride, the percent stays what it last was."""
        degrees = direction_degrees(sines, cosines)
        percent = np.where(degrees < 0, degrees + 360, degrees) * np.float32(100 / 360)
        percent = np.where(percent < 100, percent, 0)
        if not self.knows_standing:
            return Decisions(np.full(len(percent), NO_CLASS), percent)
        confidence = np.square(sines, dtype=np.float32) + np.square(cosines, dtype=np.float32)
        starts = confidence > _STARTS_ABOVE
        has_stride = _latest(starts, starts | ~(confidence >= _STOPS_BELOW))
        return Decisions(np.where(has_stride, NO_CLASS, NO_STRIDE), _latest(percent, has_stride))

    def _held(self, wanted: Array, outputs: Array) -> Array:
        """The classes that are reported, after `dwell` and `hysteresis`."""
        if self.dwell <= 1 and not self.hysteresis and np.all(wanted != NO_CLASS):
            return wanted
        scores, margin = outputs.astype(np.float32), np.float32(self.hysteresis)
        classes, current, age = wanted.tolist(), NO_CLASS, self.dwell
        for row, candidate in enumerate(classes):
            is_due = candidate not in (current, NO_CLASS) and age >= self.dwell
            if is_due and margin and current != NO_CLASS:
                is_due = scores[row, candidate] - scores[row, current] > margin
            if is_due:
                current, age = candidate, 0
            classes[row], age = current, age + 1
        return np.array(classes, np.int64)

    def _confidence(self, outputs: Array, classes: Array) -> Array:
        """How strongly the outputs back the class that is reported."""
        chosen = np.maximum(classes, 0)[:, np.newaxis]
        if self.coding == "largest":
            support = np.take_along_axis(outputs, chosen, 1)[:, 0]
        elif self.coding == "bits":
            highest_first = np.arange(outputs.shape[1])[::-1]
            bits = (chosen >> highest_first) & 1
            support = np.where(bits, outputs, 1 - outputs).min(1)
        elif self.coding == "logit":
            support = np.where(classes == 1, outputs[:, 0], -outputs[:, 0])
        else:
            support = np.ones(len(outputs))
        return np.where(classes == NO_CLASS, 0, support)

    def class_numbers(self, labels: Array, source: str) -> Array:
        """Each label's class, or NO_CLASS where it is missing. An unknown one is an InputError."""
        values, inverse = np.unique(labels, return_inverse=True)
        known = {name.casefold(): number for number, name in enumerate(self.classes)}
        numbers = []
        for name in map(label_name, values.tolist()):
            if name and name.casefold() not in known:
                raise InputError(
                    f'{source} has the label "{name}", which is not one of the model\'s classes. '
                    f"{suggest(name, self.classes)} Name a model's classes with --classes."
                )
            numbers.append(known.get(name.casefold(), NO_CLASS))
        return np.array(numbers, np.int64)[inverse]


def _latest(values: Array, is_taken: Array) -> Array:
    """At each row, the last value that was taken; before the first, zero."""
    rows = np.maximum.accumulate(np.where(is_taken, np.arange(1, len(values) + 1), 0))
    return np.concatenate([np.zeros(1, values.dtype), values])[rows]


def is_labelled(labels: Array) -> Array:
    """Which rows have a class or a phase, or at least one of their targets."""
    return labels != NO_CLASS if labels.ndim == 1 else np.asarray(np.isfinite(labels).any(1))


def is_standing(phases: Array) -> Array:
    """Which labels or answers of a continuous phase say that there is no stride."""
    return phases < NO_CLASS


def label_name(value: float | str) -> str:
    """A label as text: the same for 1 and 1.0, and empty for a missing one."""
    if isinstance(value, str):
        return value.strip()
    return "" if np.isnan(value) else f"{value:.10g}"


def class_names(labels: Array) -> tuple[str, ...]:
    """The distinct labels, sorted. Names that differ only in letter case are one class."""
    names = {name.casefold(): name for name in map(label_name, np.unique(labels).tolist()) if name}
    if labels.dtype.kind != "U":
        return tuple(names.values())  # Numbers are in order of size already.
    return tuple(names[key] for key in sorted(names))
