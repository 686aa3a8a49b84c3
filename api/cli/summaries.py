"""Each command's result, as a person reads it. These see the same object that --json prints."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stridec.core.quantities import format_bytes, format_duration, format_share
from stridec.core.tensor import describe_shape

Result = dict[str, Any]
Cell = str | Text

console = Console(markup=False, emoji=False, highlight=False)


def _plain(cell: Cell) -> Cell:
    """Names come from users' files, and must not reach the terminal as control codes."""
    return cell if isinstance(cell, Text) else "".join(c if c.isprintable() else "?" for c in cell)


def _table(title: str, rows: Iterable[Sequence[Cell]], header: Sequence[str] = ()) -> None:
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False)
    for name in header or [""] * max(map(len, rows)):
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(_plain, row))
    console.print(_plain(title), style="bold", soft_wrap=True)
    console.print(table)
    console.print()


def _notes(label: str, notes: Iterable[str]) -> None:
    for note in notes:
        console.print(Text.assemble((f"{label}: ", "yellow"), _plain(note)), soft_wrap=True)


def _verdict(passed: bool) -> Text:
    return Text("pass", "green") if passed else Text("FAIL", "bold red")


def _tensors(tensors: Sequence[Result]) -> str:
    return ", ".join(f"{t['name']} {describe_shape(t['shape'])} {t['dtype']}" for t in tensors)


def _memory_rows(memory: Result, board: Result) -> list[tuple[str, str]]:
    if "flash_bytes" not in memory:
        return [("RAM", f"{format_bytes(memory['arena_bytes'])} of working memory")]
    flash, ram = (
        f"{format_bytes(memory[key])} of {format_bytes(board[key])}"
        for key in ("flash_bytes", "ram_bytes")
    )
    own = format_bytes(memory["model_ram_bytes"] + memory["model_stack_bytes"])
    return [("Flash", flash), ("RAM", f"{ram}, with the stack; the model's part is {own}")]


def _streaming_rows(streaming: Result) -> list[tuple[str, str]]:
    by_reason: dict[str, list[str]] = {}
    for layer in streaming["layers"]:
        by_reason.setdefault(layer["why_recomputed"], []).append(
            f"{layer['name']} ({layer['kind']})"
        )
    rows = [("Streams", ", ".join(by_reason.pop("", ["no layer"])))]
    rows += [("Recomputed", f"{', '.join(names)}: {why}") for why, names in by_reason.items()]
    return [*rows, ("Warm-up", f"output {streaming['warm_up'] + 1} is the first that is valid")]


def compile(build: Result) -> None:
    rows: list[tuple[Cell, Cell]] = [
        ("Input", _tensors(build["inputs"])),
        ("Output", _tensors(build["outputs"])),
        ("Work", f"{len(build['layers'])} layers, {build['multiply_accumulates']:,} multiplies"),
        *_memory_rows(build["memory"], build["board_record"]),
    ]
    if streaming := build["streaming"]:
        rows += _streaming_rows(streaming)
    if timing := build.get("timing"):
        rows.append(("Time", Text.assemble(_verdict(timing["passed"]), " ", _time_text(timing))))
    _table(f"Compiled {build['source']} for {build['board']}, in {build['folder']}", rows)
    _notes("note", build["notices"])


def flash(result: Result) -> None:
    console.print(f"Model {result['model_hash']} answers on {result['confirmed_on']}.")


def _time_text(timing: Result) -> str:
    text = ", ".join(
        f"{key} {format_duration(timing[f'{key}_s'])}" for key in ("mean", "p99", "worst")
    )
    if timing["budget_s"]:
        text += f"; budget {format_duration(timing['budget_s'])}"
    if timing["over_budget"]:
        text += f", missed {timing['over_budget']:,} times"
    return f"{text}; {timing['fault']}" if timing["fault"] else text


def _accuracy_rows(accuracy: Result, is_phase: bool) -> list[tuple[Cell, ...]]:
    def share(key: str) -> str:
        return (
            f"{format_share(1 - accuracy[key])} RMS error"
            if is_phase
            else format_share(accuracy[key])
        )

    verdict = "" if accuracy["max_drop"] is None else _verdict(accuracy["passed"])
    rows: list[tuple[Cell, ...]] = []
    if accuracy["signal_to_noise_db"] is None:
        rows.append(("Against float", "", "no float model: the source was already quantized"))
    else:
        text = f"{accuracy['signal_to_noise_db']:.1f} dB, largest error {accuracy['max_error']:.3g}"
        if accuracy["agreement"] is not None:
            text += f", {'phase' if is_phase else 'same class'} {share('agreement')}"
        rows.append(("Against float", verdict, text))
    if accuracy["quantized_accuracy"] is not None:
        text = f"device {share('quantized_accuracy')}"
        if accuracy["float_accuracy"] is not None:
            text += f", float {share('float_accuracy')}"
        rows.append(("Against labels", "", text))
    return rows


def validate(result: Result) -> None:
    exactness, timing = result["exactness"], result["timing"]
    same = "the same as the reference"
    if not exactness["passed"]:
        same = f"{exactness['mismatches']:,} differ; first at {exactness['first_mismatch']}"
    is_judged = timing["budget_s"] or timing["fault"]
    rows: list[Sequence[Cell]] = [
        ("Output bytes", _verdict(exactness["passed"]), same),
        *_accuracy_rows(result["accuracy"], result["coding"] == "phase"),
        ("Time", _verdict(timing["passed"]) if is_judged else "", _time_text(timing)),
        ("", "", timing["source"]),
    ]
    if timing["instructions"] is not None:
        rows.append(("Instructions", "", f"{timing['instructions']:,.0f} a call, counted"))
    if result["damaged_frames"]:
        rows.append(("Link", "", f"{result['damaged_frames']:,} damaged frames were sent again"))
    title = f"{result['inferences']:,} outputs of {result['function']}() on {result['measured_on']}"
    _table(title, rows)
    _notes("warning", result["warnings"])
    console.print(Text("PASSED", "bold green") if result["passed"] else Text("FAILED", "bold red"))


def deploy(result: Result) -> None:
    compile(result["build"] | {"timing": None})
    validate(result)


_HELD_OUT = {
    "subject": "On unseen {}subjects",
    "random": "On random {}samples (flatters)",
    "strides": "On the {}wearer's later strides",
}


def _worst_delay(scores: Result) -> str:
    delays = [event.get("p95_absolute", 0) for event in scores.get("event_delay_ms", {}).values()]
    return f"{max(delays):.0f} ms" if delays else "-"


def train(run: Result) -> None:
    figures: dict[str, Callable[[Result], str]] = {
        "Accuracy": lambda scores: format_share(scores["accuracy"]),
        "Mean rate of a phase": lambda scores: format_share(scores["mean_phase_rate"]),
        "Unstable regions": lambda scores: str(scores["unstable_regions"]),
        "Event delay, 95th percentile": _worst_delay,
    }
    if "phase_rmse_percent" in run["float"]:
        figures = {
            "RMS error, of a stride": lambda scores: f"{scores['phase_rmse_percent']:.2f}%",
            "95th percentile": lambda scores: f"{scores['phase_p95_percent']:.2f}%",
        }
    methods = {"float": run["float"], "int8": run["quantized"], **run["baselines"]}
    rows = [(name, *map(show, methods.values())) for name, show in figures.items()]
    header = _HELD_OUT[run["split"]].format("simulated " * run["simulated"]), *methods
    _table(f"Trained {run['recipe']}, in {run['folder']}; labels: {run['labels']}", rows, header)
    _notes("note", run["notices"])


def label(result: Result) -> None:
    paper = result["paper_shares"]
    rows = [
        (name, format_share(share), *[format_share(paper.get(name))] * bool(paper))
        for name, share in result["shares"].items()
    ]
    title = (
        f"{len(result['files'])} recording(s) in {result['folder']}, with labels {result['labels']}"
    )
    _table(title, rows, ("Phase", "Share", *["In the paper"] * bool(paper)))
    console.print(f"{format_share(result['labelled_share'])} of the samples have a label.")
    for name, count in result["counts"].items():
        console.print(f"{name.replace('_', ' ').capitalize()}: {count}")
    _notes("note", result["notices"])


def demo(result: Result) -> None:
    train(result["run"])
    deploy(result)
    console.print("The gait was simulated, so these accuracies say nothing about people.")


def inspect(result: Result) -> None:
    if result["kind"] == "recording":
        _recording(result)
    else:
        rows = [
            (
                layer["name"],
                layer["kind"],
                describe_shape(layer["shape"]),
                *(f"{layer[key]:,}" for key in ("parameters", "multiply_accumulates")),
            )
            for layer in result["layers"]
        ]
        totals = (f"{result[key]:,}" for key in ("parameters", "multiply_accumulates"))
        title = f"{result['name']}: {_tensors(result['inputs'])} -> {_tensors(result['outputs'])}"
        header = "Layer", "Kind", "Output", "Parameters", "Multiplies"
        _table(title, [*rows, ("total", "", "", *totals)], header)
    _notes("note", result["notices"])


def _recording(result: Result) -> None:
    rate = f"at {result['rate_hz']:g} Hz" if result["rate_hz"] else "at an unknown rate"
    rows = [
        (
            name,
            f"{column['min']:g} to {column['max']:g}"
            if "min" in column
            else ", ".join(column.get("values", ())),
            str(column["missing"] or ""),
        )
        for name, column in result["summary"].items()
    ]
    title = f"{result['rows']:,} rows {rate}, in {result['stretches']} unbroken stretch(es)"
    _table(title, rows, ("Column", "Values", "Missing"))


def boards(result: Result) -> None:
    def size(count: int) -> str:
        return f"{count / 1024:.4g} KiB" if count else ""

    rows = [
        (
            board["name"],
            f"{board['clock_hz'] / 1e6:g} MHz" if board["clock_hz"] else "",
            size(board["flash_bytes"]),
            size(board["ram_bytes"]),
            f"{board['description']}. Proved on {board['proof']}.",
        )
        for board in result["boards"]
    ]
    _table("Boards", rows, ("Name", "Clock", "Flash", "RAM", ""))


def doctor(result: Result) -> None:
    rows = [
        (
            check["name"],
            _verdict(bool(check["found"])) if check["found"] or check["required"] else "optional",
            check["found"] or check["remedy"],
        )
        for check in result["checks"]
    ]
    _table(f"Tools, under Python {result['python']}", rows)
    ports = [(port["port"], port["description"]) for port in result["ports"]]
    _table("Serial ports", ports or [("none",)])
