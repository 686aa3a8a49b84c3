"""A sweep's candidates: accuracy against latency, RAM and flash."""

from pathlib import Path
from typing import Any

from stridec.host_bridge.report.training_findings import kind_of_subjects

_MARKERS = {"int8": "o", "int16": "s", "float32": "^"}
# An axis is logarithmic if its values span more than this factor.
_LOGARITHMIC_FROM = 10
# Each panel: the key of a row, the factor to the axis's unit, and the axis's label.
_AXES = (
    ("worst_s", 1e3, "worst step, ms"),
    ("ram_bytes", 1 / 1024, "RAM, KiB"),
    ("flash_bytes", 1 / 1024, "flash, KiB"),
)


def draw(result: dict[str, Any], path: Path) -> None:
    """Draws a sweep's `result` to the PNG file `path`, with a panel for each cost."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    rows = [row for row in result["candidates"] if row["worst_s"] is not None]
    colours = {name: f"C{n}" for n, name in enumerate(dict.fromkeys(row["recipe"] for row in rows))}
    figure = Figure((11, 4.2), layout="constrained")
    panels = figure.subplots(1, len(_AXES), sharey=True)
    for axes, (key, scale, label) in zip(panels, _AXES, strict=True):
        for row in [row for row in rows if row[key]]:
            place = scale * row[key], 100 * row["validation_accuracy"]
            colour = colours[row["recipe"]]
            axes.scatter(
                *place,
                marker=_MARKERS[row["precision"]],
                edgecolors=colour,
                facecolors=colour if row["fits"] else "none",
            )
            if row == result["best"]:
                axes.scatter(*place, s=220, edgecolors="black", facecolors="none")
        axes.set_xlabel(label)
        values = [row[key] or 0 for row in rows]
        if key == "worst_s":
            values.append(result["budget_s"])
        if 0 < _LOGARITHMIC_FROM * min(values) < max(values):
            axes.set_xscale("log")
            axes.xaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5)),
                major_formatter=FormatStrFormatter("%g"),
                minor_formatter=NullFormatter(),
            )
    panels[0].axvline(1e3 * result["budget_s"], color="firebrick", linestyle="--")
    measure = {"phase": "100 less the RMS error", "none": "lowest R2"}.get(
        result["coding"], "accuracy"
    )
    panels[0].set_ylabel(f"{measure} on {kind_of_subjects(result)}validation subjects, %")

    keys = [
        Line2D([], [], color=colour, linewidth=6, label=name) for name, colour in colours.items()
    ]
    used = dict.fromkeys(row["precision"] for row in rows)
    keys += [
        Line2D([], [], color="grey", marker=_MARKERS[name], linestyle="", label=name)
        for name in used
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.suptitle(
        f"{result['board']}: {result['best']['time_source']}. Filled marks fit with a margin; the "
        "ring is the choice.",
        parse_math=False,
        fontsize="medium",
    )
    figure.savefig(path, dpi=100)
