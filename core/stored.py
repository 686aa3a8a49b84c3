"""Versioned JSON files: the index of every folder that stridec makes."""

import json
from pathlib import Path
from typing import Any

from stridec.core.errors import InputError


def check_version(path: Path, content: Any, newest: int) -> None:
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format version, so stridec did not write it.")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this stridec reads up to {newest}. "
            "Upgrade stridec."
        )


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Make its folder again.") from error
    check_version(path, content, newest)
    return content


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
