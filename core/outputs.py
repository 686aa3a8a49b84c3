"""Writes files and folders whole or not at all, and never over what the user put there."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stridec.core.errors import InputError

# First line: what the folder is. Other lines: the files that stridec wrote, and so may replace.
MARKER = ".stridec"


def check_replaceable(target: Path, kind: str) -> None:
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file. Give -o the name of a folder.")
    if target.is_dir() and any(target.iterdir()) and _read_marker(target)[:1] != [kind]:
        raise InputError(
            f"{target} already holds files, and is not a stridec {kind} folder. "
            "Give -o a new or empty folder."
        )


@contextmanager
def output_folder(target: Path, kind: str) -> Iterator[Path]:
    """Yield an empty folder that takes `target`'s place if the block succeeds.

    Files that the user added to an earlier output are carried over.
    """
    check_replaceable(target, kind)
    target = target.resolve()
    staging = _beside(target)
    try:
        staging.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"cannot create {target}: {error.strerror}. Choose another -o.") from error
    try:
        yield staging
        written = sorted(path.relative_to(staging).as_posix() for path in _files(staging))
        (staging / MARKER).write_text("\n".join([kind, *written]) + "\n", encoding="utf-8")
        if target.is_dir():
            _carry_over(target, staging)
            _exchange(target, staging)
        else:
            staging.rename(target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def output_file(target: Path) -> Iterator[Path]:
    """Yield a path to write, which takes `target`'s place if the block succeeds."""
    staging = _beside(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield staging
        staging.replace(target)
    except OSError as error:
        raise InputError(
            f"cannot write {target}: {error.strerror}. Choose another path."
        ) from error
    finally:
        if staging.exists():
            staging.unlink()


def _beside(target: Path) -> Path:
    return target.parent / f".{target.name}.{secrets.token_hex(4)}.partial"


def _read_marker(folder: Path) -> list[str]:
    marker = folder / MARKER
    return marker.read_text(encoding="utf-8").splitlines() if marker.is_file() else []


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()]


def _carry_over(old: Path, new: Path) -> None:
    ours = {MARKER, *_read_marker(old)[1:]}
    for path in _files(old):
        relative = path.relative_to(old)
        if relative.as_posix() in ours:
            continue
        if os.path.lexists(new / relative):
            raise InputError(f"{path} would be overwritten, and stridec did not write it. Move it.")
        (new / relative).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, new / relative, follow_symlinks=False)


def _exchange(target: Path, staging: Path) -> None:
    retired = _beside(target)
    if Path.cwd() == target:
        # Renaming the working directory would strand the user's shell, so move its entries.
        retired.mkdir()
        moves = [(path, retired / path.name) for path in target.iterdir()]
        moves += [(path, target / path.name) for path in staging.iterdir()]
    else:
        moves = [(target, retired), (staging, target)]
    done = []
    try:
        for source, destination in moves:
            source.rename(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.rename(source)
        raise
    shutil.rmtree(retired)
