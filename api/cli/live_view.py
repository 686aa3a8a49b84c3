"""Draws what `stridec monitor` follows, in the terminal."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from stridec.core.graph.tensor import Array
from stridec.core.guard.guard_record import describe_health
from stridec.core.quantities import format_duration, format_share, printable
from stridec.core.signals.decoder import Decoder, is_standing
from stridec.host_bridge.live_monitor import View
from stridec.host_bridge.report.task_findings import describe_target

_Row = tuple[str | Text, ...]

_BARS = "▁▂▃▄▅▆▇█"
_COLOURS = ("blue", "yellow", "green", "magenta", "cyan", "red", "bright_blue", "bright_yellow")
_SHOWN_SIGNALS, _SHOWN_SAMPLES = 8, 300
# Widths, in characters.
_NAME_WIDTH, _VALUE_WIDTH, _GAP, _NARROWEST_PLOT = 22, 24, 2, 10


@contextmanager
def showing() -> Iterator[Callable[[View], None]]:
    """Gives a function that draws each view over the last one."""
    console = Console(stderr=True)
    with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
        yield lambda view: live.update(draw(view, console.width), refresh=True)


def draw(view: View, width: int) -> Table:
    """A row for each signal, for the device's and the float model's answers, and for the time."""
    count, interface = len(view.readings), view.build.interface
    columns = max(width - _NAME_WIDTH - _VALUE_WIDTH - 2 * _GAP, _NARROWEST_PLOT)
    picked = np.unique(np.linspace(max(count - _SHOWN_SAMPLES, 0), count - 1, columns).astype(int))
    shown = [view.readings[n] for n in picked]
    table = Table.grid(padding=(0, _GAP))
    for size in (_NAME_WIDTH, columns, _VALUE_WIDTH):
        table.add_column(width=size, no_wrap=True)

    names = interface.front_end.columns if interface.front_end else ()
    signals = np.array([reading.sample for reading in shown]).T
    for name, values in zip(names[:_SHOWN_SIGNALS], signals, strict=False):
        table.add_row(Text(printable(name)), _sparkline(values), f"{values[-1]:.4g}")
    for row in (_target_rows if "targets" in view.totals else _answer_rows)(view, picked):
        table.add_row(*row)
    if (health := shown[-1].health) is not None:
        alarms = Text("".join(_BARS[-1] if r.health else " " for r in shown), "red")
        table.add_row("health", alarms, describe_health(health))
    times = np.array([r.seconds for r in shown])
    worst = format_duration(view.totals["step"]["worst_s"])
    table.add_row("step time", _sparkline(times, low=0), f"worst {worst}")
    return table


def _answer_rows(view: View, picked: Array) -> Iterator[_Row]:
    decoder = view.build.interface.decoder
    yield "device", *_answers([view.readings[n].answer for n in picked], decoder)
    if view.source is not None:
        strip, latest = _answers(view.source[picked].tolist(), decoder)
        yield "float model", strip, latest + f"; same {format_share(view.totals['agreement'])}"


def _target_rows(view: View, picked: Array) -> Iterator[_Row]:
    """Each estimate; and below it on the same scale, the truth or else the float model's."""
    shown, totals = [view.readings[n] for n in picked], view.totals["targets"]
    estimates, others = np.array([r.estimates for r in shown]), np.array([r.targets for r in shown])
    beside, scores = "  true", totals["device"]
    if not scores and view.source is not None:
        beside, scores, others = "  float model", totals["against_float"], view.source[picked]
    for number, name in enumerate(view.build.interface.decoder.targets[:_SHOWN_SIGNALS]):
        both = _sparkline(np.concatenate([estimates[:, number], others[:, number]]))
        yield Text(printable(name)), both[: len(shown)], f"{estimates[-1, number]:.4g}"
        if scores:
            yield beside, both[len(shown) :], describe_target(scores, name)


def _sparkline(values: Array, low: float | None = None) -> str:
    """A bar for each value, from `low` or else the least. A missing value leaves a gap."""
    least = values[np.isfinite(values)].min() if np.isfinite(values).any() else 0
    known = np.where(np.isfinite(values), values, least)
    low = least if low is None else low
    levels = (known - low) / (known.max() - low or 1) * (len(_BARS) - 1)
    return "".join(
        _BARS[round(n)] if ok else " " for n, ok in zip(levels, np.isfinite(values), strict=True)
    )


def _answers(answers: Sequence[float], decoder: Decoder) -> tuple[Text, Text]:
    """A strip of the answers over time, and the latest in words."""
    if decoder.coding == "phase":
        known = np.where(np.array(answers) < 0, np.nan, answers)
        latest = "no stride" if is_standing(np.array(answers))[-1] else f"{known[-1]:.0%}"
        return Text(_sparkline(known, low=0)), Text(latest)
    names = dict(enumerate(decoder.shown_classes))
    strip = Text()
    for answer in map(int, answers):
        # The height tells classes apart too, for terminals with no colour.
        height = answer * (len(_BARS) - 1) // max(len(names) - 1, 1)
        bar = _BARS[height] if answer in names else " "
        strip.append(bar, _COLOURS[answer % len(_COLOURS)])
    return strip, Text(printable(names.get(int(answers[-1]), "-")))
