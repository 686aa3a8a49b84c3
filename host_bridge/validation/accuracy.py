"""The device's answers against the float model's, and against the labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stridec.core import executor
from stridec.core.decoder import Decoder
from stridec.core.graph import Graph
from stridec.core.interface import Interface
from stridec.core.metrics import POOR_DB, signal_to_noise_db
from stridec.core.phase_metrics import phase_errors, score
from stridec.core.samples import Samples
from stridec.core.tensor import Array
from stridec.host_bridge.validation.replay import Replay

_NOTABLE_DROP = 0.01
# Of one channel's values.
_MOST_SATURATED = 0.02
# Of the calibrated range, over enough inferences to judge.
_LEAST_USED, _ENOUGH_INFERENCES = 0.04, 20


@dataclass(frozen=True)
class Accuracy:
    """Shares are 0 to 1. A figure is None if it needs a float model or labels that are absent.

    With no labels, `drop` is the share of classes that differ: the most that could be lost.
    With no classes either, it is the RMS error over the RMS output.
    For a continuous phase, accuracy and agreement are 1 less the RMS error in strides.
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

    def warnings(self) -> list[str]:
        if self.signal_to_noise_db is not None and self.signal_to_noise_db < POOR_DB:
            loss = f"leaves only {self.signal_to_noise_db:.1f} dB of signal"
        elif self.float_accuracy is not None and (self.drop or 0) > _NOTABLE_DROP:
            loss = f"costs {100 * (self.drop or 0):.1f} points of accuracy"
        else:
            return []
        return [
            f"Quantization {loss} on this data. Calibrate on data like it, or raise --precision."
        ]


def classes_of(outputs: Array, part: Replay, decoder: Decoder) -> Array:
    # Samples from an array are not a sequence, so no class is held from one to the next.
    decoder = decoder if part.batch.stretch else replace(decoder, dwell=0)
    return decoder.answers(outputs[:, : part.first_size])


def check_accuracy(
    replays: Sequence[Replay], interface: Interface, max_drop: float | None
) -> Accuracy:
    decoder, result = interface.decoder, Accuracy(max_drop=max_drop)
    on_device = [classes_of(part.device, part, decoder) for part in replays]

    def accuracy(classes: list[Array]) -> float | None:
        labels = (part.batch.labels for part in replays)
        pairs = [(a, b) for a, b in zip(labels, classes, strict=True) if a is not None]
        return score(decoder, pairs)["accuracy"] if pairs else None

    result = replace(result, quantized_accuracy=accuracy(on_device))
    sources = [part.source for part in replays if part.source is not None]
    if not sources:
        return result
    source, device = (
        np.concatenate(sources),
        np.nan_to_num(np.concatenate([part.device for part in replays])),
    )
    counted = np.concatenate([part.is_valid for part in replays])
    source, device = source[counted], device[counted]
    if not counted.any():
        return result
    errors = np.abs(device - source)
    result = replace(
        result,
        signal_to_noise_db=signal_to_noise_db(source, device),
        max_error=float(errors.max()),
        mean_error=float(errors.mean()),
    )
    if decoder.coding == "none":
        return _with_drop(result, 10 ** (-signal_to_noise_db(source, device) / 20))
    in_float = [classes_of(s, part, decoder) for s, part in zip(sources, replays, strict=True)]
    wanted, got = np.concatenate(in_float)[counted], np.concatenate(on_device)[counted]
    agreement = float(np.mean(wanted == got))
    if decoder.coding == "phase":
        agreement = 1 - float(np.sqrt(np.mean(phase_errors(wanted, got) ** 2)))
    before, after = accuracy(in_float), result.quantized_accuracy
    drop = 1 - agreement if before is None or after is None else before - after
    return _with_drop(replace(result, agreement=agreement, float_accuracy=before), drop)


def _with_drop(result: Accuracy, drop: float) -> Accuracy:
    return replace(
        result, drop=drop, passed=result.max_drop is None or drop <= result.max_drop + 1e-12
    )


def range_warnings(graph: Graph, samples: Samples) -> list[str]:
    """Data that the input's integers cannot hold is usually in other units than the calibration."""
    warnings = []
    for number, tensor in enumerate(graph.inputs):
        if not tensor.is_quantized:
            continue
        (low, high), axis = tensor.limits, tensor.units.axis if tensor.units else tensor.rank - 1
        beyond, count = np.zeros(()), 0
        extremes: list[Array] = []
        for batch in samples.batches:
            for chunk in executor.chunks(graph, batch.inputs):
                levels = np.moveaxis(tensor.to_levels(chunk[number]), axis + 1, -1)
                rows = levels.reshape(-1, levels.shape[-1] if len(samples) >= 50 else 1)
                beyond = beyond + ((rows < low - 1) | (rows > high + 1)).sum(0)
                channels = levels.reshape(-1, levels.shape[-1])
                extremes += [channels.min(0), channels.max(0)]
                count += len(rows)
        share = beyond / count
        advice = "Check that it has the units of the calibration data, and is normalised only once."
        if share.max() > _MOST_SATURATED and beyond.max() > 4:
            warnings.append(
                f'The data saturates input "{tensor.name}": up to {share.max():.0%} of a '
                f"channel's values lie outside the calibrated range. {advice}"
            )
        elif len(samples) >= _ENOUGH_INFERENCES and np.ptp(extremes, axis=0).max() < _LEAST_USED * (
            high - low
        ):
            warnings.append(f'The data uses almost none of the range of "{tensor.name}". {advice}')
    return warnings
