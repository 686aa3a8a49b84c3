"""Turns what a serial monitor shows into the lines of a plain table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from stridec.core.recordings import cells
from stridec.core.tensor import Array

# The Arduino IDE's "10:15:02.120 -> ", and PlatformIO's "10:15:02.120 > ".
_STAMP = re.compile(r"(\d\d:\d\d:\d\d[.:]\d{3}) -?> ?")
_WORD = r"[^\W\d][\w.()\[\]/-]{0,40}"
_PAIR = re.compile(rf"(?<![^\s,;|>])({_WORD}(?: {_WORD}){{0,2}}?) ?[:=][ \t]*([^\s,;|:=]+)")
_SAMPLED_LINES = 60


@dataclass
class Log:
    """`lines` matches the file's line for line, unless `has_new_header` puts one before them."""

    lines: list[str]
    source: Sequence[str]
    is_log: bool = False
    arrival: Array | None = None
    left_out: list[int] = field(default_factory=list)
    has_new_header: bool = False

    def line_number(self, index: int) -> int:
        return index + 1 - self.has_new_header

    def original(self, index: int) -> str:
        return self.source[index - self.has_new_header]


def pairs_in(line: str) -> dict[str, str]:
    return dict(_PAIR.findall(line))


def _is_mostly(lines: Sequence[str], has: re.Pattern[str]) -> bool:
    sample = [line for line in lines[:: len(lines) // _SAMPLED_LINES + 1] if line.strip()]
    return 2 * sum(bool(has.match(line)) for line in sample) > len(sample)


def unwrap(lines: list[str]) -> Log:
    log = Log(lines, lines)
    stamps = None
    if _is_mostly(lines, _STAMP):
        found = [_STAMP.match(line) for line in lines]
        stamps = [stamp[1] if stamp else "" for stamp in found]
        log = Log([_STAMP.sub("", line) for line in lines], lines, is_log=True)
    if _is_mostly(log.lines, re.compile(rf"[\s>]*{_PAIR.pattern}")) and _has_repeated_names(
        log.lines
    ):
        _tabulate(log)
    if stamps:
        log.arrival = cells.clock_seconds([""] * log.has_new_header + stamps)
    return log


def _has_repeated_names(lines: Sequence[str]) -> bool:
    """A long title has pairs too, but each only once."""
    counts = Counter(name for line in lines[-_SAMPLED_LINES:] for name in pairs_in(line))
    return max(counts.values(), default=0) > 1


def _tabulate(log: Log) -> None:
    """A row starts with each value of the first name. Its others may follow on later lines."""
    found = [pairs_in(line) for line in log.lines]
    counts = Counter(name for pairs in found for name in pairs)
    usual = {name for name, count in counts.items() if 2 * count > max(counts.values())}
    fullest = max(found, key=lambda pairs: len(usual & pairs.keys()))
    names = list(dict.fromkeys(n for pairs in (fullest, *found) for n in pairs if n in usual))
    rows: dict[int, dict[str, str]] = {}
    row: dict[str, str] = {}
    for number, pairs in enumerate(found):
        if names[0] in pairs:
            row = rows[number] = {}
        if usual & pairs.keys() and not pairs.keys() & row.keys() and rows:
            row.update(pairs)
        elif log.lines[number].strip():
            log.left_out.append(number + 1)
    whole = {
        n: "\t".join(row[name] for name in names) for n, row in rows.items() if usual <= row.keys()
    }
    log.left_out += [number + 1 for number in rows.keys() - whole.keys()]
    log.lines = ["\t".join(names), *(whole.get(n, "") for n in range(len(found)))]
    log.is_log = log.has_new_header = True
