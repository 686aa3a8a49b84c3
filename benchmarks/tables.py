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
    path = ROOT / "docs" / page
    between = re.compile(rf"(?<=<!-- {mark} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    text, count = between.subn(lambda _: table, path.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"error: docs/{page} needs one <!-- {mark} --> mark.")
    path.write_text(text, encoding="utf-8")
