"""Scores the quantized model that is shipped against its float self. The folds test other ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stridec.core.graph import Graph, executor
from stridec.core.metrics.phase_metrics import Pair, phase_difference, score
from stridec.core.samples import Batch
from stridec.core.signals.decoder import is_labelled
from stridec.export.streaming import stream
from stridec.train.dataset import Dataset, labels_in, windows_in
from stridec.train.predicting import stepped_through, streams_cheaply

# A few seconds of work. A loop runs one sample at a time, which is slow.
_MOST_MULTIPLIES, _MOST_INFERENCES, _MOST_IN_A_LOOP = 1_000_000_000, 20_000, 6_000
_FEWEST_INFERENCES, _FEWEST_PIECES, _LONGEST_PIECE = 600, 24, 250
# With fewer samples, the share of a class that is found is mostly chance.
_FEWEST_OF_A_CLASS = 50
# The mean over classes counts a rare one in full, and so it moves about twice as far.
_CLASS_MEAN_WEIGHT = 0.5


class Limits(NamedTuple):
    """Losses of accuracy: one that earns a notice, and one that no sound model has."""

    notable: float
    ruined: float


# For a continuous phase, a loss is a rise in the RMS error, in strides.
_OF_CLASSES, _OF_A_PHASE = Limits(0.01, 0.05), Limits(0.005, 0.02)
# For a regression it is a fall in R2. An error of a fifth of a target's spread costs 0.04.
_OF_TARGETS = Limits(0.01, 0.04)


def limits_for(coding: str) -> Limits:
    """The limits for a continuous phase, for a regression, or for classes."""
    return {"phase": _OF_A_PHASE, "none": _OF_TARGETS}.get(coding, _OF_CLASSES)


def check_shipped(source: Graph, shipped: Graph, streams: bool, data: Dataset) -> dict[str, Any]:
    """Both models' scores on pieces from all over `data`, whose windows are those of `source`."""
    is_quick = streams and streams_cheaply(source, data)
    if is_quick:
        source = stream(source, [windows_in(data.batches[0]).layout]).graph
    decoder, pieces = data.interface.decoder, _pieces(source, data.batches)
    in_float = [_answers(source, piece, is_quick, data) for piece in pieces]
    quantized = [_answers(shipped, piece, streams, data) for piece in pieces]
    before, after = score(decoder, in_float), score(decoder, quantized)
    drop = (before["accuracy"] or 0) - (after["accuracy"] or 0)
    wanted, got = (np.concatenate([p[1] for p in pairs]) for pairs in (in_float, quantized))
    found: dict[str, Any] = {
        "streamed": streams,
        "samples": before["samples"],
        "float_accuracy": before["accuracy"],
        "quantized_accuracy": after["accuracy"],
        "drop": drop,
    }
    if decoder.coding == "phase":
        found["rms_difference"] = phase_difference(wanted, got)
    elif decoder.is_regression:
        # A ruined target must not hide behind one whose R2 is lower in any case.
        falls = [r2 - after["r2"][name] for name, r2 in before["r2"].items() if r2 is not None]
        found["drop"] = max(falls, default=0.0)
    else:
        found["agreement"] = float(np.mean(wanted == got))
        found["mean_phase_rate_drop"] = _mean_rate(before) - _mean_rate(after)
    return found | {"passed": loss_of(found) <= limits_for(decoder.coding).ruined}


def loss_of(checked: dict[str, Any]) -> float:
    """What quantizing cost: the drop in accuracy, or in the mean over classes if that is worse.

    Much standing would hide the loss of every other class from the accuracy alone.
    """
    return max(checked["drop"], _CLASS_MEAN_WEIGHT * checked.get("mean_phase_rate_drop", 0))


def _mean_rate(scores: dict[str, Any]) -> float:
    """The mean recall of the classes that have enough samples."""
    counts = np.sum(scores["confusion"], 1)
    rates = [
        rate
        for rate, count in zip(scores["recall"].values(), counts, strict=True)
        if count >= _FEWEST_OF_A_CLASS
    ]
    return float(np.mean(rates)) if rates else 0.0


def _pieces(graph: Graph, batches: Sequence[Batch]) -> list[Batch]:
    """Runs of inferences that hold labels, from a seeded place in each equal share of the data."""
    most = _MOST_IN_A_LOOP if graph.loops else _MOST_INFERENCES
    count = min(most, max(_MOST_MULTIPLIES // (graph.multiply_accumulates + 1), _FEWEST_INFERENCES))
    length = min(count // _FEWEST_PIECES, _LONGEST_PIECE)
    pieces = [
        batch.select(slice(start, start + length))
        for batch in batches
        for start in range(0, len(batch), length)
        if is_labelled(labels_in(batch)[start : start + length]).any()
    ]
    wanted = len(pieces) * count // sum(map(len, pieces))
    if wanted >= len(pieces):
        return pieces
    random = np.random.default_rng(0)
    return [pieces[random.choice(share)] for share in np.array_split(range(len(pieces)), wanted)]


def _answers(graph: Graph, piece: Batch, streams: bool, data: Dataset) -> Pair:
    outputs = stepped_through(graph, piece) if streams else executor.predict(graph, piece.inputs)[0]
    return labels_in(piece), data.interface.decoder.answers(outputs.reshape(len(piece), -1))
