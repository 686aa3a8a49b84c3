"""The device's answers against the float model's, and against the labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stridec.core.graph import Graph
from stridec.core.graph.operator import Scaling
from stridec.core.graph.tensor import Array
from stridec.core.metrics import BOUNDLESS_ERROR, NOISELESS_DB, POOR_DB, signal_to_noise_db
from stridec.core.metrics.phase_metrics import score
from stridec.core.metrics.target_metrics import score_targets
from stridec.core.quantities import format_count, format_share
from stridec.core.samples.spikes import Spikes, find_spikes
from stridec.core.signals.decoder import NO_CLASS, Decoder
from stridec.core.signals.interface import Interface, with_output_kinds
from stridec.core.signals.output_kinds import CLASSES, VALUES, classes_in_sequence
from stridec.host_bridge.validation import output_checks
from stridec.host_bridge.validation.input_ranges import range_warnings
from stridec.host_bridge.validation.output_checks import (
    ANSWERS_FLOOR,
    ENOUGH_INFERENCES,
    ROUNDING,
    OutputCheck,
)
from stridec.host_bridge.validation.replay import Replay

__all__ = ["Accuracy", "check_accuracy", "classes_of", "range_warnings"]

_NOTABLE_DROP, _NOTABLE_ERROR = 0.01, 0.1
_REMEDY = "Calibrate on data like it, or compile with --precision auto."
# Where a model's own steps are coarse, one level that rounds the other way is a large error.
_REMEDY_FOR_OWN_SCALES = (
    "The model brings int8 scales of its own, which may be too coarse. Compile the float model "
    "that it was made from, with --precision auto."
)
# Judged as classes, int8 is enough, and `auto` alone would choose it again.
_REMEDY_FOR_SCORES = (
    "If you use the scores themselves, compile with --output-kind values --precision auto."
)


@dataclass(frozen=True)
class Accuracy:
    """The accuracy check. Shares are 0 to 1; a figure is None without its float model or labels.

    `outputs` has the verdict on each output, and `drop` is the largest of theirs. The accuracies
    and `agreement` are those of the output that the labels speak of. For a continuous phase they
    are 1 less the RMS error in strides; for values, an accuracy is the worst channel's R2.

    `targets` has a regression's scores for the "device" and the "float" model, and for the device
    on each of its "subjects". `standing` says how well the device tells it from walking.
    """

    passed: bool = True
    signal_to_noise_db: float | None = None
    max_error: float | None = None
    mean_error: float | None = None
    agreement: float | None = None
    float_accuracy: float | None = None
    quantized_accuracy: float | None = None
    drop: float | None = None
    max_drop: float | None = None
    min_accuracy: float | None = None
    labels_are: str | None = None
    meets_min_accuracy: bool | None = None
    outputs: Sequence[OutputCheck] = ()
    targets: dict[str, Any] | None = None
    standing: dict[str, Any] | None = None
    cautions: Sequence[str] = field(default=(), repr=False)

    def warnings(self) -> list[str]:
        return list(self.cautions)


def classes_of(outputs: Array, part: Replay, decoder: Decoder, number: int = 0) -> Array:
    """The answers in output `number`, from rows that hold all the outputs."""
    # Samples from an array are not a sequence, so no class is held from one to the next.
    rows = outputs[:, part.columns(number)]
    if part.batch.stretch:
        return decoder.answers(rows)
    if decoder.knows_standing:
        return np.concatenate([decoder.answers(row[np.newaxis]) for row in rows])
    return replace(decoder, dwell=0, hysteresis=0.0).answers(rows)


def check_accuracy(
    replays: Sequence[Replay],
    interface: Interface,
    max_drop: float | None,
    min_accuracy: float | None = None,
    counts_spikes: bool = True,
) -> Accuracy:
    """Judges every output. Without `max_drop`, the floors of `output_checks` still hold.

    Data that also calibrated the model was freed of its spikes then, and need not count a few now.
    """
    judge = _Judge(replays, interface, counts_spikes)
    before, after = judge.accuracy("source"), judge.accuracy("device")
    lost = None if before is None or after is None else before - after
    checks = [judge.check(n, lost, max_drop) for n in range(len(judge.graph.outputs))]
    meets = labels_are = None
    if min_accuracy is not None:
        meets = after is not None and after >= min_accuracy - ROUNDING
    if after is not None:
        labels_are = VALUES if judge.has_targets else CLASSES
    result = Accuracy(
        passed=meets is not False and all(check.passed for check in checks),
        agreement=checks[judge.labelled].agreement,
        float_accuracy=before,
        quantized_accuracy=after,
        drop=max((check.drop for check in checks if check.drop is not None), default=None),
        max_drop=max_drop,
        min_accuracy=min_accuracy,
        labels_are=labels_are,
        meets_min_accuracy=meets,
        outputs=checks,
        targets=judge.target_scores(),
        standing=judge.standing_scores(),
    )
    if judge.can_compare:
        result = _with_errors(result, judge.rows("source"), judge.rows("device"))
    return replace(result, cautions=_losses(result, judge.graph) + judge.cautions(result))


def _with_errors(result: Accuracy, source: Array, device: Array) -> Accuracy:
    with np.errstate(all="ignore"):
        errors = np.abs(device.astype(np.float64) - source)
        if not np.isfinite(errors).all():
            figures = -NOISELESS_DB, BOUNDLESS_ERROR, BOUNDLESS_ERROR
        else:
            figures = signal_to_noise_db(source, device), float(errors.max()), float(errors.mean())
    decibels, largest, mean = figures
    return replace(result, signal_to_noise_db=decibels, max_error=largest, mean_error=mean)


class _Judge:
    """The replays, as one table of the inferences that count. A side is "source" or "device"."""

    def __init__(
        self, replays: Sequence[Replay], interface: Interface, counts_spikes: bool
    ) -> None:
        self.replays, self.graph = replays, replays[0].graph
        self.interface = with_output_kinds(interface, self.graph)
        self.labelled = self.interface.labelled_output
        self.is_counted = np.concatenate([part.is_valid for part in replays])
        self.can_compare = replays[0].source is not None and bool(self.is_counted.any())
        self.has_targets = any(
            part.batch.labels is not None and part.batch.labels.ndim == 2 for part in replays
        )
        self.spikes: Spikes | None = None
        self.is_usual = np.ones_like(self.is_counted)
        if self.can_compare:
            self.spikes = find_spikes([part.batch for part in replays])
            self.is_usual = ~np.concatenate(self.spikes.masks)
        if not (self.is_counted & self.is_usual).any():
            self.is_usual[:] = True
        # A label says what the answer to a wild sample should be, so that one is no glitch to skip.
        has_classes = self.labels() is not None and not self.has_targets
        self.skipped = 0
        if self.spikes and not (counts_spikes or has_classes or self.spikes.may_be_events):
            self.skipped = int(np.sum(self.is_counted & ~self.is_usual))
            self.is_counted &= self.is_usual

    def rows(self, side: str) -> Array:
        """All of one side's outputs, with a row for each inference that counts."""
        return np.concatenate([getattr(part, side) for part in self.replays])[self.is_counted]

    def values(self, side: str, number: int) -> Array:
        """The columns of `rows` that are output `number`."""
        return self.rows(side)[:, self.replays[0].columns(number)]

    def answers(self, side: str, number: int) -> Array:
        """The classes or phases that one side gives in output `number`."""
        decoder = self.interface.decoder_of(self.graph, number)
        if decoder.coding == "none":
            output = self.graph.outputs[number]
            return classes_in_sequence(self.graph, output, self.values(side, number))
        found = [classes_of(getattr(part, side), part, decoder, number) for part in self.replays]
        return np.concatenate(found)[self.is_counted]

    def labels(self) -> Array | None:
        """The label of each row, blank where a batch has none. None if no batch has any."""
        given = [part.batch.labels for part in self.replays if part.batch.labels is not None]
        if not given:
            return None
        blank = np.nan if self.has_targets else NO_CLASS
        filled = [
            np.full((len(part.batch), *given[0].shape[1:]), blank)
            if part.batch.labels is None
            else part.batch.labels
            for part in self.replays
        ]
        return np.concatenate(filled)[self.is_counted]

    def accuracy(self, side: str) -> float | None:
        """One side's score against the labels, or None if it cannot be had."""
        labels = self.labels()
        if labels is None or not len(labels) or (side == "source" and not self.can_compare):
            return None
        if self.has_targets:
            pair = labels, self.values(side, self.labelled)
            return score_targets([pair], self.target_names)["accuracy"]
        decoder = self.interface.decoder_of(self.graph, self.labelled)
        return score(decoder, [(labels, self.answers(side, self.labelled))])["accuracy"]

    @property
    def target_names(self) -> Sequence[str]:
        names = self.interface.decoder_of(self.graph, self.labelled).targets
        count = self.graph.outputs[self.labelled].size
        return names if len(names) == count else [f"channel {n}" for n in range(count)]

    def target_scores(self) -> dict[str, Any] | None:
        labels = self.labels() if self.has_targets else None
        if labels is None or not len(labels):
            return None
        names, device = self.target_names, self.values("device", self.labelled)
        source = self.values("source", self.labelled) if self.can_compare else None
        people = [part.batch.stretch.subject if part.batch.stretch else "" for part in self.replays]
        owners = np.repeat(people, [len(part.batch) for part in self.replays])[self.is_counted]
        return {
            "device": score_targets([(labels, device)], names),
            "float": None if source is None else score_targets([(labels, source)], names),
            "subjects": {
                name: score_targets([(labels[owners == name], device[owners == name])], names)
                for name in np.unique(owners).tolist()
                if name
            },
        }

    def standing_scores(self) -> dict[str, Any] | None:
        decoder, front_end = self.interface.decoder, self.interface.front_end
        pairs = [
            (part.batch.labels, classes_of(part.device, part, decoder))
            for part in self.replays
            if decoder.knows_standing and part.batch.labels is not None
        ]
        rate_hz = front_end.output.rate_hz if front_end else None
        return score(decoder, pairs, rate_hz)["standing"] if pairs else None

    def check(self, number: int, lost: float | None, max_drop: float | None) -> OutputCheck:
        """The verdict on output `number`. `lost` is the accuracy that the labelled output lost."""
        kind = self.interface.output_kinds[number]
        check = OutputCheck(self.graph.outputs[number].name, kind.kind, kind.reason)
        if not self.is_counted.any():
            return replace(check, passed=False, fault="no output was valid")
        if not self.can_compare:
            return check
        source, device = (self.values(side, number) for side in ("source", "device"))
        if not np.isfinite(source).all():
            return replace(check, passed=False, fault="the float model gives NaN or infinity")
        decoder = self.interface.decoder_of(self.graph, number)
        wanted, got = (self.answers(side, number) for side in ("source", "device"))
        lost = lost if number == self.labelled else None
        if decoder.coding == "phase":
            return output_checks.check_phase(check, wanted, got, lost, max_drop)
        if kind.is_classes:
            return output_checks.check_classes(check, wanted, got, decoder, lost, max_drop)
        if kind.is_guess and decoder.coding != "none":
            check = replace(check, agreement=float(np.mean(wanted == got)))
        is_usual = self.is_usual[self.is_counted]
        return output_checks.check_values(check, source, device, is_usual, max_drop)

    def cautions(self, result: Accuracy) -> list[str]:
        """What the verdict does not show."""
        found, count = [], int(self.is_counted.sum())
        if self.can_compare and count < ENOUGH_INFERENCES:
            found.append(
                f"With {format_count(count, 'inference')}, accuracy is measured only roughly, so "
                "the floors were widened. "
                f"Validate on {ENOUGH_INFERENCES} or more."
            )
        if self.spikes and self.spikes.found and self.is_counted[~self.is_usual].any():
            names, front_end = [t.name for t in self.graph.inputs], self.interface.front_end
            where = self.spikes.describe(names, front_end.output.channels if front_end else ())
            found.append(
                f"The data has a spike, which an integer model cannot follow: {where}. "
                "If the sensor was at fault, remove it. If it is real, compile with --keep-spikes."
            )
        if self.skipped:
            found.append(
                f"{self.skipped:,} inference(s) with a spike were not judged against the float "
                "model. To judge them, run `stridec validate` on the same data."
            )
        for number, check in enumerate(result.outputs):
            if check.drop is None or count < 2:
                continue
            if check.kind == VALUES and not np.ptp(self.values("source", number), axis=0).any():
                found.append(
                    f'"{check.name}" of the float model never changes on this data, so a device '
                    "that ignored its input would pass. Validate on data that varies."
                )
            if check.kind == CLASSES and len(np.unique(self.answers("source", number))) == 1:
                found.append(
                    f'The float model gives one class of "{check.name}" on all this data, so a '
                    "device that always gave it would pass. Validate on data with every class."
                )
        return found


def _losses(result: Accuracy, graph: Graph) -> list[str]:
    """What quantizing cost, where that failed a check or is worth knowing."""
    has_own_scales = any(node.op.traits.scaling is Scaling.GIVEN for node in graph.nodes)
    found, advice = [], _REMEDY_FOR_OWN_SCALES if has_own_scales else _REMEDY
    for check in result.outputs:
        if check.drop is None or check.limit is None:
            continue
        if check.worst_channel is None:
            if not check.passed or (result.float_accuracy and check.drop > _NOTABLE_DROP):
                found.append(f'Quantization costs "{check.name}" accuracy on this data. {advice}')
            continue
        if not check.passed or check.drop > _NOTABLE_ERROR:
            found.append(
                f'On this data, quantization leaves channel {check.worst_channel} of "{check.name}"'
                f" off by {check.drop:.0%} of its spread. {advice}"
            )
        if check.agreement is None:
            continue
        if not check.passed or 1 - check.agreement > min(check.limit, ANSWERS_FLOOR):
            found.append(
                f'If "{check.name}" holds class scores, judge it with --output-kind classes: '
                f"{format_share(1 - check.agreement)} of its answers changed."
            )
    decibels = result.signal_to_noise_db
    if not found and decibels is not None and decibels < POOR_DB:
        has_classes = any(check.kind == CLASSES for check in result.outputs)
        remedy = _REMEDY_FOR_SCORES if has_classes and not has_own_scales else advice
        found.append(f"Quantization leaves only {decibels:.1f} dB of signal on this data. {remedy}")
    return found
