"""Spells cells for CSV files that people will open in a spreadsheet."""

from stridec.core.recordings.cells import FORMULA_STARTS
from stridec.core.tensor import Array


def as_text_cell(text: str) -> str:
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text


def as_cells(values: Array) -> list[str]:
    if values.dtype.kind != "f":
        return [as_text_cell(text) for text in values.tolist()]
    return ["" if value != value else repr(value).removesuffix(".0") for value in values.tolist()]
