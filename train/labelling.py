"""Labels recordings by a rule, and writes each with its labels and a plot to check them by."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stridec.core import progress
from stridec.core.decoder import NO_CLASS
from stridec.core.outputs import output_folder
from stridec.core.recordings import Recording, read_recording
from stridec.core.recordings.writing import write_csv
from stridec.core.stored import write_json
from stridec.core.tensor import Array
from stridec.train.labellers import NAME_COLUMN, NUMBER_COLUMN, Labeller, Labels, Request

FORMAT_VERSION = 1
KIND = "labels"
_PLOTTED_SECONDS, _PLOTTED_ROWS = 10, 3


def label_files(
    labeller: Labeller, request: Request, files: Sequence[Path], rate_hz: float | None, target: Path
) -> dict[str, Any]:
    totals, counts = np.zeros(len(labeller.classes) + 1, int), Counter[str]()
    names, notices = [], []
    with output_folder(target, KIND) as folder, progress.task("Labelling", len(files)) as advance:
        for path in files:
            recording = read_recording(path, rate_hz)
            labels = labeller.label(recording, request)
            stem = Path(path.name.removesuffix(".gz")).stem
            while f"{stem}.csv" in names:
                stem += "_again"
            names.append(f"{stem}.csv")
            _write_table(folder / names[-1], recording, labels.classes, labeller.classes)
            _plot(folder / f"{stem}.png", recording, labels, labeller)
            totals += np.bincount(labels.classes - NO_CLASS, minlength=len(totals))
            counts.update(labels.counts)
            recording.note_missing(labels.columns)
            notices += recording.notices
            advance(1)
        shares = (totals[1:] / max(totals[1:].sum(), 1)).tolist()
        summary = {
            "format_version": FORMAT_VERSION,
            "labels": f"rule-derived by {labeller.name}",
            "files": names,
            "columns": list(labels.columns),
            "labelled_share": float(totals[1:].sum() / totals.sum()),
            "shares": dict(zip(labeller.classes, shares, strict=True)),
            "paper_shares": dict(zip(labeller.classes, labeller.reference_shares, strict=False)),
            "counts": dict(counts),
            "notices": notices,
        }
        write_json(folder / "labels.json", summary)
    return {"folder": str(target), **summary}


def _write_table(path: Path, recording: Recording, classes: Array, names: Sequence[str]) -> None:
    columns = {k: v for k, v in recording.columns.items() if k != recording.time_column}
    if recording.time is not None:
        columns = {"time_s": np.round(recording.time, 9), **columns}
    columns[NUMBER_COLUMN] = np.where(classes == NO_CLASS, np.nan, classes)
    columns[NAME_COLUMN] = np.array([*names, ""])[classes]
    write_csv(path, columns)


def _plot(path: Path, recording: Recording, labels: Labels, labeller: Labeller) -> None:
    """A long recording shows its start, its middle and its end."""
    from matplotlib import colormaps, rc_context
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    from stridec.core.phase_metrics import runs_of

    rate_hz, colours = recording.rate_hz or 1, colormaps["Set3"]
    length = round(_PLOTTED_SECONDS * rate_hz)
    rows = min(-(-recording.rows // length), _PLOTTED_ROWS)
    with rc_context({"text.parse_math": False}):
        figure = Figure((11, 1 + 2.2 * rows), layout="constrained")
        starts = np.linspace(0, max(recording.rows - length, 0), rows).astype(int)
        for axes, start in zip(figure.subplots(rows, squeeze=False)[:, 0], starts, strict=True):
            classes = labels.classes[start : start + length]
            time = (start + np.arange(len(classes) + 1)) / rate_hz
            for first, stop in runs_of(classes):
                if classes[first] != NO_CLASS:
                    axes.axvspan(
                        time[first], time[stop], color=colours(classes[first]), linewidth=0
                    )
            lines = [
                axes.plot(time[:-1], v[start : start + length], label=k)[0]
                for k, v in labels.signals.items()
            ]
            axes.set(xlim=time[[0, -1]], xlabel="seconds from the start")
        phases = [Patch(color=colours(n), label=name) for n, name in enumerate(labeller.classes)]
        figure.legend(handles=[*phases, *lines], loc="outside lower center", ncols=6, frameon=False)
        figure.suptitle(f"{recording.path.name}: rule-derived labels ({labeller.name})")
        figure.savefig(path, dpi=80)
