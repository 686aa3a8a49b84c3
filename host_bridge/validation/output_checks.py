"""Judges one output of the device against the float model's, as class scores or as values."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.metrics import channel_errors
from stridec.core.metrics.phase_metrics import phase_difference
from stridec.core.quantities import format_share
from stridec.core.signals.decoder import NO_CLASS, Decoder, is_standing

# The floors: what a model may lose at the most, unless --max-drop allows more.
VALUES_FLOOR = 0.20  # of a channel's spread
ANSWERS_FLOOR = 0.10  # of the float model's answers
ACCURACY_FLOOR = 0.05  # against the labels
ONE_CLASS_FLOOR = 0.50  # of the float model's answers of any one class
PHASE_FLOOR = 0.03  # of a stride

# Fewer inferences than this measure a loss too roughly, so the floors are widened for them.
ENOUGH_INFERENCES = 32
_WIDEST_FLOOR = 0.9  # A constant answer loses the whole spread, and must still fail.
_FEWEST_OF_A_CLASS = 8
ROUNDING = 1e-12


@dataclass(frozen=True)
class OutputCheck:
    """The verdict on one output. `reason` says why it has that `kind`, and is empty for a guess.

    `drop` is what quantizing cost, and passes up to `limit`. For values it is the RMS error of
    `worst_channel`, over that channel's spread. `agreement` is the share of classes that are the
    float model's. `fault` says which other floor was broken. The figures are None if there is no
    float model.
    """

    name: str
    kind: str
    reason: str
    passed: bool = True
    drop: float | None = None
    limit: float | None = None
    worst_channel: int | None = None
    agreement: float | None = None
    fault: str | None = None


def widened(floor: float, inferences: int) -> float:
    """A floor, widened in proportion to the sampling error of so few inferences."""
    factor = math.sqrt(max((ENOUGH_INFERENCES - 1) / max(inferences - 1, 1), 1))
    return round(min(floor * factor, _WIDEST_FLOOR), 2)


def check_values(
    check: OutputCheck, source: Array, device: Array, is_usual: Array, max_drop: float | None
) -> OutputCheck:
    """Judges an output by the error of its worst channel.

    The arrays have a row an inference. The `is_usual` rows are also judged alone, so that a spike's
    own spread cannot hide their errors.
    """
    errors = channel_errors(source, device)
    if not is_usual.all():
        errors = np.maximum(errors, channel_errors(source[is_usual], device[is_usual]))
    limit = widened(VALUES_FLOOR, len(source)) if max_drop is None else max_drop
    return _with_drop(replace(check, worst_channel=int(errors.argmax())), errors.max(), limit)


def check_classes(
    check: OutputCheck,
    wanted: Array,
    got: Array,
    decoder: Decoder,
    lost_accuracy: float | None,
    max_drop: float | None,
) -> OutputCheck:
    """Judges an output by the accuracy that it lost, and by the answers that changed.

    `wanted` and `got` are the two models' answers. `lost_accuracy` is None with no labels.
    """
    changed = float(np.mean(wanted != got))
    answers_floor = widened(ANSWERS_FLOOR, len(wanted))
    if lost_accuracy is None:
        drop, floor = changed, answers_floor
    else:
        drop, floor = lost_accuracy, widened(ACCURACY_FLOOR, len(wanted))
    check = _with_drop(check, drop, floor if max_drop is None else max_drop)
    fault = _lost_class(wanted, got, decoder, max(ONE_CLASS_FLOOR, max_drop or 0))
    # A float model that is no better than chance on these labels has no accuracy to lose.
    if check.passed and changed > max(answers_floor, max_drop or 0) + ROUNDING:
        fault = f"{format_share(changed)} of the answers changed"
    return replace(check, agreement=1 - changed, passed=check.passed and not fault, fault=fault)


def check_phase(
    check: OutputCheck,
    wanted: Array,
    got: Array,
    lost_accuracy: float | None,
    max_drop: float | None,
) -> OutputCheck:
    """Judges a continuous phase. `wanted` and `got` are fractions of a stride."""
    apart = phase_difference(wanted, got)
    floor = widened(PHASE_FLOOR, len(wanted))
    drop = apart if lost_accuracy is None else lost_accuracy
    check = _with_drop(
        replace(check, agreement=1 - apart), drop, floor if max_drop is None else max_drop
    )
    if check.passed and not apart <= max(floor, max_drop or 0):
        fault = f"the phases are {format_share(apart)} of a stride apart"
        return replace(check, passed=False, fault=fault)
    # To these, a stride and no stride are two classes.
    stands, said = is_standing(wanted).astype(int), is_standing(got).astype(int)
    names = Decoder(classes=("stride", "no stride"))
    changed = check_classes(check, stands, said, names, 0.0, max_drop).fault
    if check.passed and changed:
        return replace(check, passed=False, fault=f"of whether there is a stride, {changed}")
    return check


def _with_drop(check: OutputCheck, drop: float, limit: float) -> OutputCheck:
    return replace(check, drop=float(drop), limit=limit, passed=bool(drop <= limit + ROUNDING))


def _lost_class(wanted: Array, got: Array, decoder: Decoder, most: float) -> str | None:
    """Says which class lost more than the share `most` of its answers, if one did.

    A rare class can vanish, and hardly move the share of all answers.
    """
    names = dict(enumerate(decoder.shown_classes))
    for number, count in zip(*np.unique(wanted, return_counts=True), strict=True):
        if number == NO_CLASS or count < _FEWEST_OF_A_CLASS:
            continue
        lost = int(np.sum(got[wanted == number] != number))
        if lost > most * count:
            return f'class "{names.get(number, number)}" lost {lost:,} of its {count:,} answers'
    return None
