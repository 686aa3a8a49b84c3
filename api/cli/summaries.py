"""Each command's result, as a person reads it. These see the same object that --json prints."""

import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stridec.cli import abridging, cycle_figures
from stridec.codegen.firmware import TOOLCHAINS
from stridec.core.graph.tensor import describe_shape
from stridec.core.quantities import (
    format_bytes,
    format_count,
    format_duration,
    format_share,
    printable,
)
from stridec.host_bridge.report import findings, guard_findings, size_search, training_findings
from stridec.host_bridge.report.task_findings import describe_target, format_r2

Result = dict[str, Any]
Cell = str | Text

console = Console(markup=False, emoji=False, highlight=False)


def _plain(cell: Cell) -> Cell:
    """Makes text from users' files safe for a terminal."""
    return cell if isinstance(cell, Text) else printable(cell)


def _table(title: str, rows: Iterable[Sequence[Cell]], header: Sequence[str] = ()) -> None:
    rows = list(rows)
    table = Table(
        box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False, padding=(0, 0, 0, 1)
    )
    for name in header or [""] * max(map(len, rows)):
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(_plain, row))
    console.print(_plain(title), style="bold", soft_wrap=True)
    console.print(table)
    console.print()


def _figures(figures: findings.Figures) -> None:
    _table(figures.title, figures.rows, figures.header)


def _notes(label: str, notes: Sequence[str]) -> None:
    for note in abridging.notes(notes):
        console.print(Text.assemble((f"{label}: ", "yellow"), _plain(note)), soft_wrap=True)


def _line(text: str) -> None:
    console.print(printable(text), soft_wrap=True)


def _failed(reason: str) -> None:
    console.print(Text.assemble(("FAILED: ", "bold red"), _plain(reason)), soft_wrap=True)


def _verdict(passed: bool | None) -> Text:
    if passed is None:
        return Text("")
    return Text("pass", "green") if passed else Text("FAIL", "bold red")


def _findings(title: str, found: Sequence[findings.Finding]) -> None:
    if any(finding.passed is not None for finding in found):
        _table(title, [(one.name, _verdict(one.passed), one.text) for one in found])
    else:
        _table(title, [(one.name, one.text) for one in found])


def compile(build: Result) -> None:
    _findings(
        f"Compiled {build['source']} for {build['board']}, in {build['folder']}",
        findings.of_build(build, abridging.MOST_NAMES),
    )
    _notes("note", build["notices"])


def flash(result: Result) -> None:
    _line(f"Model {result['model_hash']} answers on {result['confirmed_on']}.")


def validate(result: Result, profile: bool = False) -> None:
    _findings(findings.describe_validation(result), findings.of_validation(result))
    for targets in findings.target_figures(result["accuracy"]["targets"]):
        _figures(targets)
    for figures in findings.fault_figures(result):
        _figures(figures)
    if profile:
        _figures(
            findings.profile_figures(result | {"profile": abridging.profile(result["profile"])})
        )
    _notes("warning", result["warnings"])
    console.print(Text("PASSED", "bold green") if result["passed"] else Text("FAILED", "bold red"))


def deploy(result: Result, profile: bool = False) -> None:
    compile(result["build"])
    validate(result, profile)


def train(run: Result) -> None:
    figures = training_findings.training_figures(run)
    _figures(figures._replace(title=f"{figures.title}; in {run['folder']}"))
    for by_subject in training_findings.subject_figures(run):
        _figures(by_subject)
    if "search" in run:
        _figures(size_search.figures(run))
    _notes("note", training_findings.training_notes(run))
    for failure in run["failures"]:
        _failed(failure)


def adapt(run: Result) -> None:
    train(run)
    _line(training_findings.describe_adaptation(run["adaptation"]))


def sweep(result: Result) -> None:
    measure = {"phase": "RMS error", "none": "Lowest R2"}.get(result["coding"], "Accuracy")
    people = training_findings.kind_of_subjects(result)
    known = format_count(len(result["validation_subjects"]), f"{people}validation subject")
    _table(
        f"Candidates for {result['board']} at {format_duration(result['budget_s'])}, on {known}",
        [_candidate(row, result) for row in result["candidates"]],
        ("Candidate", "Precision", measure, "Worst step", "RAM", "Flash", ""),
    )
    _notes("note", result["notices"])
    if not (best := result["best"]):
        if any(row["fault"] == "ruined" for row in result["candidates"]):
            _failed("no candidate fits and survives quantizing. Try --precisions int16,float32.")
        else:
            _failed("no candidate fits. Try smaller --sizes, a longer --budget or a faster board.")
        return
    _line(
        f"Times are {best['time_source']}. A candidate fits if its worst step leaves a margin: "
        f"{best['margin']:.0%} for this one."
    )
    unseen = format_count(len(result["test_subjects"]), f"other {people}subject")
    _line(
        f"{measure} of {best['name']} in {best['precision']}, on {unseen} that took no part in "
        f"the choice: {training_findings.headline(result['test'])}"
    )
    for figures in findings.target_figures(result.get("targets")):
        _figures(figures._replace(title="On those subjects"))
    _line(f"Deploy it: {_deploy_command(result)}")


def _candidate(row: Result, sweep: Result) -> Sequence[Cell]:
    accuracy = row["validation_accuracy"]
    share = 1 - accuracy if sweep["coding"] == "phase" else accuracy
    standing: Cell = "fits" if row["fits"] else ""
    if row == sweep["best"]:
        standing = Text("chosen", "green")
    return (
        row["name"],
        row["precision"],
        format_r2(accuracy) if sweep["coding"] == "none" else format_share(share),
        row["fault"] or format_duration(row["worst_s"]),
        format_bytes(row["ram_bytes"]) if row["ram_bytes"] else "",
        format_bytes(row["flash_bytes"]) if row["flash_bytes"] else "",
        standing,
    )


def _deploy_command(sweep: Result) -> str:
    words = ["stridec", "deploy", sweep["folder"], "--board", sweep["board_option"]]
    if sweep["toolchain"] != TOOLCHAINS[0]:
        words += ["--toolchain", sweep["toolchain"]]
    budget = format_duration(sweep["budget_s"]).replace(" ", "")
    return shlex.join([*words, "--budget", budget, "--data", "DATA"])


def record(result: Result) -> None:
    _line(
        f"Wrote {format_count(result['rows'], 'row')} of {', '.join(result['columns'])} to "
        f"{result['file']}: {result['seconds']:g} s, ended by {result['ended_by']}."
    )
    if result["skipped_lines"]:
        _notes(
            "note", [f"Left out {format_count(result['skipped_lines'], 'cut or foreign line')}."]
        )
    _notes("note", result["notices"])


def monitor(result: Result) -> None:
    rows = [("Step", findings.describe_spread(result["step"])), ("Timed by", result["time_source"])]
    if result["agreement"] is not None:
        rows.append(("Against float", f"the same answer {format_share(result['agreement'])}"))
    if result.get("flagged") is not None:
        rows.append(("Guard", f"flagged {format_share(result['flagged'])} of the samples"))
    if near := result.get("targets", {}).get("against_float"):
        rows += [("Against float", f"{name}: {describe_target(near, name)}") for name in near["r2"]]
    _table(f"{format_count(result['samples'], 'sample')} on {result['measured_on']}", rows)
    for figures in findings.target_figures(result.get("targets")):
        _figures(figures)
    _notes("note", result["notices"])


def label(result: Result) -> None:
    header = ["Phase", "Share"]
    rows = [[name, format_share(share)] for name, share in result["shares"].items()]
    if paper := result["paper_shares"]:
        header.append("In the paper")
        for row in rows:
            row.append(format_share(paper.get(row[0])))
    files = format_count(len(result["files"]), "recording")
    _table(f"{files} in {result['folder']}, with labels {result['labels']}", rows, header)
    read = Counter(", ".join(columns) for columns in result["columns_by_file"].values())
    for columns, count in read.items():
        where = f" in {format_count(count, 'recording')}" if len(read) > 1 else ""
        _line(f"Read {columns}{where}.")
    console.print(f"{format_share(result['labelled_share'])} of the samples have a label.")
    for name, count in result["counts"].items():
        console.print(f"{name.replace('_', ' ').capitalize()}: {count}")
    if statistics := result["cycle_statistics"]:
        console.print()
        for figures in cycle_figures.of_cycles(statistics):
            _figures(figures)
    _notes("note", result["notices"])


def align(result: Result) -> None:
    rows, columns = (
        format_count(result["rows"], "row"),
        format_count(len(result["columns"]), "column"),
    )
    _line(f"Wrote {rows} of {columns} to {result['file']}.")
    for source, shift in zip(result["sources"], result["shifts_s"], strict=True):
        _line(f"{source}: shifted by {shift:+.4f} s." if shift else f"{source}: not shifted.")
    _notes("note", result["notices"])


def demo(result: Result) -> None:
    train(result["run"])
    deploy(result)
    console.print("The gait was simulated, so these accuracies say nothing about people.")


def inspect(result: Result) -> None:
    if result["kind"] == "recording":
        _recording(result)
    else:
        _model(result)
    _notes("note", result["notices"])


def _model(model: Result) -> None:
    def counts(part: Result) -> tuple[str, str]:
        return f"{part['parameters']:,}", f"{part['multiply_accumulates']:,}"

    rows = []
    is_mixed = {"int8", "int16"} <= {layer["dtype"] for layer in model["layers"]}
    for layer in abridging.layers(model["layers"]):
        shape = describe_shape(layer["shape"]) if "shape" in layer else ""
        if is_mixed and "dtype" in layer:
            shape += f" {layer['dtype']}"
        rows.append((layer["name"], layer["kind"], shape, *counts(layer)))
    rows.append(("total", "", "", *counts(model)))
    inputs = findings.describe_tensors(model["inputs"])
    outputs = findings.describe_tensors(model["outputs"])
    header = "Layer", "Kind", "Output", "Parameters", "Multiplies"
    _table(f"{model['name']}: {inputs} -> {outputs}", rows, header)
    if guard := model.get("guard"):
        _line(f"Its guard {guard_findings.describe_guard(guard)}.")


def _recording(result: Result) -> None:
    rate = f"at {result['rate_hz']:g} Hz" if result["rate_hz"] else "at an unknown rate"
    stretches = format_count(result["stretches"], "unbroken stretch", "unbroken stretches")
    rows = [
        (name, _values_of(column), str(column["missing"] or ""))
        for name, column in result["summary"].items()
    ]
    title = f"{format_count(result['rows'], 'row')} {rate}, in {stretches}"
    if result["format"]:
        title = f"{result['format']}: {title}"
    _table(title, rows, ("Column", "Values", "Missing"))
    if subjects := result["subjects"]:
        how = "Assumed" if result["subjects_assumed"] else "Found"
        noun = "subject" if len(subjects) == 1 else "subjects"
        _line(f"{how} {noun}: {', '.join(subjects)}, by {result['subject_rule']}.")
    else:
        _line(f"No subject was found: {result['subject_rule']}.")


def _values_of(column: Result) -> str:
    if "min" in column:
        return f"{column['min']:g} to {column['max']:g}"
    return ", ".join(column.get("values", ()))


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
