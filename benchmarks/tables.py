"""Prints a benchmark's tables, and puts each between its marks in the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"


def require_shared() -> None:
    if not SHARED.is_dir():
        raise SystemExit(
            "error: the benchmarks read ../shared, which is absent. See docs/development.md."
        )


def publish(page: str, mark: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    print(f"\n{mark}\n{table}", flush=True)
    put_between_marks(ROOT / "docs" / page, mark, table)


def put_between_marks(path: Path, mark: str, content: str) -> None:
    between = re.compile(rf"(?<=<!-- {mark} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    text, count = between.subn(lambda _: content, path.read_text(encoding="utf-8"), count=1)
    if count != 1:
        raise SystemExit(f"error: {path.name} needs one <!-- {mark} --> mark.")
    path.write_text(text, encoding="utf-8")
