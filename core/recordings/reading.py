"""Finds recordings and reads them."""

import csv
import gzip
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from stridec.core.errors import InputError
from stridec.core.recordings.recording import Recording
from stridec.core.tensor import Array

_SUFFIXES = (".csv", ".gz", ".npy", ".npz")


def find_files(paths: Iterable[Path]) -> list[Path]:
    """Each folder stands for the recordings in it."""
    files = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path of the data.")
        found = (
            sorted(p for p in path.iterdir() if p.suffix in _SUFFIXES) if path.is_dir() else [path]
        )
        if not found:
            raise InputError(f"{path} holds no recordings. Pass .csv or .npy files.")
        files += found
    return files


def read_recording(path: Path, rate_hz: float | None = None) -> Recording:
    opener = gzip.open if path.suffix == ".gz" else open
    try:
        with opener(path, "rt", encoding="utf-8-sig", newline="") as file:
            names, *rows = filter(None, csv.reader(file))
        cells = np.array(rows).reshape(len(rows), len(names))
    except (OSError, EOFError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is not a CSV table with a header ({error}).") from error
    columns = {name: _typed(cells[:, n]) for n, name in enumerate(names)}
    if "time_s" not in columns:
        return Recording(path, columns, rate_hz=rate_hz)
    time = columns["time_s"]
    return Recording(path, columns, "time_s", time, round(1 / float(np.median(np.diff(time))), 4))


def _typed(cells: Array) -> Array:
    try:
        return np.where(cells == "", "nan", cells).astype(np.float64)
    except ValueError:
        return cells
