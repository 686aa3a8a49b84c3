"""Every link, anchor and source path in the manual exists, and its tables are the benchmarks'."""

import importlib
import re

import pytest

from support import needs

PAGES = [
    needs.ROOT / "README.md",
    needs.ROOT / "examples/README.md",
    *sorted((needs.ROOT / "docs").glob("*.md")),
]
SOURCE_FOLDERS = (
    r"\.ci|api|benchmarks|codegen|core|docs|examples|export|host_bridge|runtime_mcu|tests|train"
)
SOURCE_PATH = re.compile(rf"(?<![\w/.-])(?:{SOURCE_FOLDERS})/[\w./-]*")
LINK = re.compile(r"\]\(([^)\s]+)\)")


def without_code_blocks(text):
    return re.sub(r"(?ms)^```.*?^```", "", text)


def anchors_of(page):
    """The anchor that GitHub gives each heading."""
    headings = re.findall(r"(?m)^#+ (.+)", without_code_blocks(page.read_text("utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    broken = []
    for link in LINK.findall(without_code_blocks(page.read_text("utf-8"))):
        if link.startswith("https://"):
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    return broken


def missing_paths(page):
    paths = [path.rstrip(".") for path in SOURCE_PATH.findall(page.read_text("utf-8"))]
    return [path for path in paths if not (needs.ROOT / path).exists()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(needs.ROOT)))
def test_links_anchors_and_source_paths_exist(page):
    assert broken_links(page) == []
    assert missing_paths(page) == []


def test_a_broken_link_anchor_or_path_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `.tflite` file\n```sh\n# comment\n```\n"
        "[a](#the-tflite-file) [b](page.md#comment) [c](gone.md)\n"
        "`core/graph/executor.py` and `core/gone.py`, but not `demo/core/file.py`.\n"
    )
    assert broken_links(page) == ["page.md#comment", "gone.md"]
    assert missing_paths(page) == ["core/gone.py"]


def test_the_readme_links_to_every_page():
    linked = {
        needs.ROOT / link.partition("#")[0] for link in LINK.findall(PAGES[0].read_text("utf-8"))
    }
    assert [page.name for page in PAGES[1:] if page not in linked] == []


def test_each_benchmark_table_stands_on_its_page_with_its_headings(monkeypatch):
    needs.module("tflite_micro")
    monkeypatch.syspath_prepend(needs.ROOT / "benchmarks")
    names = (
        "budget_margin",
        "gait",
        "papers",
        "speed",
        "exoskeleton",
        "flash",
        "link_runs",
        "records",
    )
    margin, gait, papers, speed, tcn, flash, link, records = map(importlib.import_module, names)
    tables = [margin.TABLE, *gait.TABLES.values(), gait.SMALL_BOARDS, *papers.TABLES]
    tables += speed.CORE_TABLES.values()
    tables += [tcn.TABLE, flash.FLASH, link.FAILURES, link.ROUND_TRIPS, records.TABLE]
    tables += importlib.import_module("guard_faults").TABLES
    tables += importlib.import_module("exoskeleton_tasks").TABLES.values()
    for table in [*tables, speed.COMPARISON, speed.SUMMARY, speed.AVR, speed.GOALS]:
        start = f"<!-- {table.mark} -->\n| {' | '.join(table.headings)} |\n"
        assert start in (needs.ROOT / table.page).read_text("utf-8"), table.mark
