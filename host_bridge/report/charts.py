"""The geometry of the report's pictures. Positions run from 0 to 100, and the page scales them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import runs_of
from stridec.core.quantities import format_duration
from stridec.core.samples import Batch
from stridec.core.signals.decoder import NO_CLASS, Decoder

_SHOWN_OUTPUTS, _SHOWN_SIGNALS, _SHOWN_POINTS = 500, 4, 1000
_SHOWN_TARGETS, _LEAST_VARIANCE = 8, 1e-30
_BINS, _TICKS = 72, 5
# Classes differ by 1 or more. Continuous phases count as different from this much of a stride.
_VISIBLE_DIFFERENCE = 0.05
# Above and below a curve, so that its line is not cut off.
_CURVE_MARGIN = 4
# The histogram's axis runs this much further than the last thing on it.
_HEADROOM = 1.1
# A budget further away than this would squeeze the histogram into one bar.
_FURTHEST_BUDGET = 4


@dataclass(frozen=True)
class Lane:
    """One row of a timeline: the SVG `path` of a curve, or `bands` of (start, width, class).

    An estimate has the curve of the truth `behind` it.
    """

    name: str
    scale: str = ""
    path: str = ""
    bands: Sequence[tuple[float, float, int]] = ()
    behind: str = ""


@dataclass(frozen=True)
class Timeline:
    """Signals and answers over a part of one recording, which `source` names."""

    source: str
    ticks: list[str]
    lanes: list[Lane]


def timeline(
    batch: Batch, columns: Sequence[str], answers: dict[str, Array], decoder: Decoder
) -> Timeline | None:
    """Draws a stretch's signals and `answers`, or returns None if it is not a sequence in time.

    Of a long stretch, it takes the part where the last of `answers` differs most from the first.
    """
    if batch.stretch is None or batch.rows is None or len(batch) < 2:
        return None
    first, last = next(iter(answers.values())), next(reversed(answers.values()))
    if decoder.is_regression:
        is_off = np.nansum((first - last) ** 2 / (last.var(0) + _LEAST_VARIANCE), 1)
    else:
        is_off = (np.abs(first - last) > _VISIBLE_DIFFERENCE) & (first != NO_CLASS)
    length = min(len(batch), _SHOWN_OUTPUTS)
    totals = np.concatenate([[0], np.cumsum(is_off)])
    start = int(np.argmax(totals[length:] - totals[:-length]))
    shown = slice(start, start + length)
    rows = batch.rows[shown]
    raw = slice(rows[0], rows[-1] + 1, (rows[-1] - rows[0]) // _SHOWN_POINTS + 1)
    lanes = [
        _curve(name, v)
        for name, v in zip(columns[:_SHOWN_SIGNALS], batch.stretch.samples[raw].T, strict=False)
    ]
    lanes += _answer_lanes({name: values[shown] for name, values in answers.items()}, decoder)
    time = batch.stretch.time - batch.stretch.time[0]
    ticks = np.linspace(time[rows[0]], time[rows[-1]], _TICKS)
    return Timeline(batch.stretch.source, [f"{tick:.2f} s" for tick in ticks], lanes)


def _answer_lanes(answers: dict[str, Array], decoder: Decoder) -> list[Lane]:
    if decoder.is_regression:
        (truth, wanted), (method, got) = (
            next(iter(answers.items())),
            next(reversed(answers.items())),
        )
        return [
            _trace(f"{name}: {method} over {truth}", wanted[:, number], got[:, number])
            for number, name in enumerate(decoder.targets[:_SHOWN_TARGETS])
        ]
    if decoder.coding != "phase":
        return [_bands(name, part) for name, part in answers.items()]
    return [
        _curve(f"{name}, % of the stride", np.where(part < 0, np.nan, 100 * part), (0, 100))
        for name, part in answers.items()
    ]


def _trace(name: str, wanted: Array, got: Array) -> Lane:
    """An estimate over the truth, on one scale."""
    both = np.concatenate([wanted, got])
    known = both[np.isfinite(both)]
    limits = (float(known.min()), float(known.max())) if len(known) else None
    return replace(_curve(name, got, limits), behind=_curve(name, wanted, limits).path)


def _bands(name: str, classes: Array) -> Lane:
    scale = 100 / len(classes)
    bands = [
        (scale * start, scale * (stop - start), int(classes[start]))
        for start, stop in runs_of(classes)
        if classes[start] != NO_CLASS
    ]
    return Lane(name, bands=bands)


def _curve(name: str, values: Array, limits: tuple[float, float] | None = None) -> Lane:
    is_known = np.isfinite(values)
    if not is_known.any():
        return Lane(name)
    low, high = limits or (float(values[is_known].min()), float(values[is_known].max()))
    shares = (values.astype(float) - low) / (high - low or 1)
    heights = 100 - _CURVE_MARGIN - (100 - 2 * _CURVE_MARGIN) * shares
    positions = 100 * (np.arange(len(values)) + 0.5) / len(values)
    continues = np.concatenate([[False], is_known[:-1]])
    points = (
        f"{'L' if continues[n] else 'M'}{positions[n]:.2f} {heights[n]:.1f}"
        for n in np.flatnonzero(is_known)
    )
    return Lane(name, f"{low:.4g} to {high:.4g}", "".join(points))


@dataclass(frozen=True)
class Histogram:
    """How many calls took each time.

    `bars` are (start, width, height, count, is late). `budget` is None if it is off the scale.
    """

    bars: list[tuple[float, float, float, int, bool]]
    ticks: list[str]
    budget: float | None


def histogram(seconds: Array, budget_s: float | None) -> Histogram:
    """Sorts the time of each call into bars, whose heights are logarithmic."""
    worst = float(seconds.max()) or 1e-9
    shown_budget = budget_s if budget_s and budget_s < _FURTHEST_BUDGET * worst else None
    end = _HEADROOM * max(worst, shown_budget or 0)
    counts, edges = np.histogram(seconds, _BINS, (0, end))
    late, _ = np.histogram(seconds[seconds > (budget_s or np.inf)], edges)
    heights = np.log1p(counts) / np.log1p(counts.max())
    bars = [
        (100 * edges[n] / end, 100 / len(counts), 100 * heights[n], int(counts[n]), bool(late[n]))
        for n in np.flatnonzero(counts)
    ]
    ticks = [
        format_duration(float(f"{tick:.3g}")) if tick else "0"
        for tick in np.linspace(0, end, _TICKS)
    ]
    return Histogram(bars, ticks, 100 * shown_budget / end if shown_budget else None)


def memory_blocks(manifest: dict[str, Any]) -> list[dict[str, Any]]:
    """Each buffer as a rectangle: across, the layers that it lives through; up, its addresses."""
    # The input and the output each take a step too.
    steps = len(manifest["layers"]) + 2
    arena = manifest["memory"]["arena_bytes"]
    blocks = []
    for buffer in manifest["memory_plan"]:
        lives = buffer["last"] - buffer["first"] + 1
        kind = "state" if lives == steps else "tensor"
        if buffer["is_scratch"]:
            kind = "scratch"
        top = 100 * (1 - (buffer["offset"] + buffer["bytes"]) / arena)
        box = (
            100 * (buffer["first"] + 1) / steps,
            top,
            100 * lives / steps,
            100 * buffer["bytes"] / arena,
        )
        blocks.append({**buffer, "kind": kind, "box": box})
    return blocks
