"""The scores at each size of a run's growing search, as a table and as a plot."""

from dataclasses import dataclass

import numpy as np

from stridec.host_bridge.report.findings import Figures, Result
from stridec.host_bridge.report.training_findings import headline

_MARGIN = 6


@dataclass(frozen=True)
class Plot:
    """An SVG path for each name, on positions from 0 to 100, over evenly spaced `ticks`."""

    caption: str
    paths: dict[str, str]
    ticks: list[str]


def _sizes(search: Result) -> tuple[str, list[str]]:
    """What the search varied, and each size. A window is the newest sample and its delays."""
    sizes = [entry["size"] for entry in search["sizes"]]
    if search["over"] == "window":
        return "Delays", [str(size - 1) for size in sizes]
    return "Hidden units", list(map(str, sizes))


def _methods(run: Result) -> dict[str, str]:
    return {"training": "Training", "float": "Held out", "quantized": f"In {run['precision']}"}


def _errors(scores: Result) -> dict[str, str]:
    if "error_width" not in scores:
        return {}
    width = scores["error_width"]
    return {
        "Widest error": str(width["max"]),
        "Mean error width": f"{width['mean']:.2f} ± {width['std']:.2f}",
        "Unstable regions": str(scores["unstable_regions"]),
    }


def figures(run: Result) -> Figures:
    """A row for each size. The errors are those of the quantized model, in samples."""
    what, sizes = _sizes(run["search"])
    entries, methods = run["search"]["sizes"], _methods(run)
    rows = [
        (
            size,
            *(headline(entry[method]) for method in methods),
            *_errors(entry["quantized"]).values(),
            str(entry["folds_that_chose_it"] or ""),
        )
        for size, entry in zip(sizes, entries, strict=True)
    ]
    header = what, *methods.values(), *_errors(entries[0]["quantized"]), "Chosen by folds"
    return Figures("Each size of the search; folds choose on their training data", header, rows)


def plot(run: Result) -> Plot:
    """The headline score over the size, for the training data and for the held-out data."""
    what, sizes = _sizes(run["search"])
    entries, methods = run["search"]["sizes"], _methods(run)
    is_phase = "phase_rmse_percent" in run["float"]
    percents = 100 * np.array([[entry[m]["accuracy"] for entry in entries] for m in methods])
    if is_phase:
        percents = 100 - percents
    low, high = percents.min(), percents.max()
    heights = 100 - _MARGIN - (100 - 2 * _MARGIN) * (percents - low) / (high - low or 1)
    positions = 100 * (np.arange(len(sizes)) + 0.5) / len(sizes)
    paths = {}
    for name, line in zip(methods.values(), heights, strict=True):
        points = [f"{x:.2f} {y:.1f}" for x, y in zip(positions, line, strict=True)]
        # The first point is repeated, so that a search of one size still shows as a dot.
        paths[name] = "M" + "L".join([points[0], *points])
    measure = "RMS error" if is_phase else "Lowest R2" if "r2" in run["float"] else "Accuracy"
    return Plot(f"{measure} from {low:.2f}% to {high:.2f}%, by {what.lower()}", paths, sizes)
