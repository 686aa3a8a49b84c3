"""Results in words, for the terminal, the report and JUnit alike. These read what --json prints."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from stridec.core.graph.tensor import describe_shape
from stridec.core.quantities import format_bytes, format_count, format_duration, format_share
from stridec.host_bridge.report import guard_findings, task_findings

Result = dict[str, Any]

# More classes than this are not shown one by one.
MOST_CLASSES = 16


class Finding(NamedTuple):
    """One line of a result.

    Attributes:
        name: What the line is about.
        text: What was found.
        passed: The verdict, or None for a figure that nothing was asked of.
    """

    name: str
    text: str
    passed: bool | None = None


class Figures(NamedTuple):
    """A table of figures, as text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def describe_tensors(tensors: Sequence[Result]) -> str:
    """The name, shape and type of each tensor."""
    return ", ".join(f"{t['name']} {describe_shape(t['shape'])} {t['dtype']}" for t in tensors)


def of_build(build: Result, most_names: int | None = None) -> list[Finding]:
    """What a build takes, gives and costs. A list of layers stops after `most_names`, if given."""
    layers = format_count(len(build["layers"]), "layer")
    multiplies = format_count(build["multiply_accumulates"], "multiply", "multiplies")
    found = [
        Finding("Input", describe_tensors(build["inputs"])),
        *_outputs(build),
        *_classes(build["decoder"]),
        Finding("Work", f"{layers}, {multiplies}"),
        *_memory(build["memory"], build["board_record"]),
        *_fast_ram(build["memory"]),
    ]
    if build["streaming"]:
        found += _streaming(build["streaming"], most_names)
    if "guard" in build:
        found.append(Finding("Guard", guard_findings.describe_guard(build["guard"])))
    if build["timing"]:
        found += of_timing(build["timing"])
    return found


def _listed(names: Sequence[str], most: int | None) -> str:
    if most is None or len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def _classes(decoder: Result) -> list[Finding]:
    """What each class number stands for, unless that is only the number itself."""
    names = decoder.get("names") or decoder["classes"]
    if all(name == str(number) for number, name in enumerate(names)):
        return []
    meanings = [f"{number} is {name}" for number, name in enumerate(names)]
    return [Finding("Classes", _listed(meanings, MOST_CLASSES))]


def _outputs(build: Result) -> list[Finding]:
    if not (kinds := build.get("output_kinds")):
        return [Finding("Output", describe_tensors(build["outputs"]))]
    return [
        Finding("Output", f"{describe_tensors([tensor])}; {describe_kind(kind)}")
        for tensor, kind in zip(build["outputs"], kinds, strict=True)
    ]


def _memory(memory: Result, board: Result) -> list[Finding]:
    def used(key: str) -> str:
        capacity = f" of {format_bytes(board[key])}" if board[key] else ""
        return format_bytes(memory[key]) + capacity

    if "flash_bytes" not in memory:
        return [Finding("RAM", f"{format_bytes(memory['arena_bytes'])} of working memory")]
    own = format_bytes(memory["model_ram_bytes"] + memory["model_stack_bytes"])
    return [
        Finding("Flash", used("flash_bytes")),
        Finding("RAM", f"{used('ram_bytes')}, with the stack; the model's part is {own}"),
    ]


def _fast_ram(memory: Result) -> list[Finding]:
    """What was copied to RAM for speed, on a board that has room for that."""
    if "constants_in_ram_bytes" not in memory:
        return []
    copied = [
        f"{format_bytes(size)} of {part}"
        for part in ("code", "constants")
        if (size := memory[f"{part}_in_ram_bytes"])
    ]
    text = " and ".join(copied) or "nothing"
    if left := memory["constants_in_flash_bytes"]:
        text += f"; {format_bytes(left)} of constants stay in flash"
    return [Finding("Copied to RAM", text)]


def _streaming(streaming: Result, most_names: int | None) -> list[Finding]:
    streamed: list[str] = []
    recomputed: dict[str, list[str]] = {}
    for layer in streaming["layers"]:
        name = f"{layer['name']} ({layer['kind']})"
        if why := layer["why_recomputed"]:
            recomputed.setdefault(why, []).append(name)
        else:
            streamed.append(name)
    found = [Finding("Streams", _listed(streamed, most_names) or "no layer")]
    for why, names in recomputed.items():
        found.append(Finding("Recomputed", f"{_listed(names, most_names)}: {why}"))
    first_valid = streaming["warm_up"] + 1
    return [*found, Finding("Warm-up", f"output {first_valid} is the first that is valid")]


def describe_spread(times: Result) -> str:
    """The mean, the 99th percentile and the worst of some times."""
    return ", ".join(
        f"{key} {format_duration(times[f'{key}_s'])}" for key in ("mean", "p99", "worst")
    )


def of_timing(timing: Result) -> list[Finding]:
    """The time of a call against any budget, and where that time came from."""
    text = describe_spread(timing)
    if timing["budget_s"]:
        text += f"; budget {format_duration(timing['budget_s'])}"
        if timing["margin"]:
            text += f", with {timing['margin']:.0%} to spare for inputs that were not tried"
            if timing.get("flash_misses") is not None:
                text += " and for the estimate's error"
    if timing["over_budget"]:
        text += f", missed {format_count(timing['over_budget'], 'time')}"
    if timing["fault"]:
        text += f"; {timing['fault']}"
    is_judged = timing["budget_s"] or timing["fault"]
    found = [
        Finding("Time", text, timing["passed"] if is_judged else None),
        Finding("Timed by", timing["source"]),
    ]
    if timing.get("flash_misses") is not None:
        waits = (
            f"{timing['flash_misses']:,.0f} a call, which take {timing['flash_wait_share']:.0%} of "
            f"the time; the first, cold call took {format_duration(timing['first_s'])}"
        )
        found.append(Finding("Cache misses", waits))
    if timing.get("trust"):
        found.append(Finding("Trust", timing["trust"]))
    return found


def describe_kind(output: Result) -> str:
    """What an output was taken for, and why."""
    if output["reason"]:
        return f"{output['kind']}, since {output['reason']}"
    return f"{output['kind']}, a guess: see --output-kind"


def _against_float(accuracy: Result, is_phase: bool) -> list[Finding]:
    outputs = accuracy["outputs"]
    if accuracy["signal_to_noise_db"] is None:
        fault = outputs[0]["fault"]
        text = fault or "no float model: the source was already quantized"
        return [Finding("Against float", text, False if fault else None)]
    found, kinds = [], []
    for number, output in enumerate(outputs):
        which = f'"{output["name"]}": ' if len(outputs) > 1 else ""
        loss = _loss(output, is_phase and number == 0)
        found.append(Finding("Against float", which + loss, output["passed"]))
        kinds.append(which + describe_kind(output))
    noise = f"{accuracy['signal_to_noise_db']:.1f} dB, largest error {accuracy['max_error']:.3g}"
    return [*found, Finding("Judged as", "; ".join(kinds)), Finding("Signal", noise)]


def _loss(output: Result, is_phase: bool) -> str:
    """What quantizing cost one output, and what it was allowed to."""
    if output["drop"] is None:
        return output["fault"]
    drop, limit = format_share(output["drop"]), format_share(output["limit"])
    if output["worst_channel"] is not None:
        return (
            f"RMS error {drop} of the spread of the worst channel, number "
            f"{output['worst_channel']}; {limit} allowed"
        )
    same = f"same class {format_share(output['agreement'])}"
    if is_phase:
        same = f"phase {format_share(1 - output['agreement'])} RMS error"
    text = f"{same}; drop {drop} of {limit} allowed"
    return f"{text}; but {output['fault']}" if output["fault"] else text


def _against_labels(accuracy: Result, is_phase: bool, is_simulated: bool) -> list[Finding]:
    def show(share: float) -> str:
        if accuracy["labels_are"] == "values":
            return f"R2 {format_share(share)}"
        return f"{format_share(1 - share)} RMS error" if is_phase else format_share(share)

    passed = accuracy["meets_min_accuracy"]
    if accuracy["quantized_accuracy"] is None:
        return [] if passed is None else [Finding("Against labels", "none was usable", passed)]
    text = f"device {show(accuracy['quantized_accuracy'])}"
    if accuracy["float_accuracy"] is not None:
        text += f", float {show(accuracy['float_accuracy'])}"
    if accuracy["labels_are"] == "values":
        text += ", in the worst channel"
    if is_simulated:
        text += ", on simulated gait"
    if passed is not None:
        text += f"; {show(accuracy['min_accuracy'])} or better is needed"
    return [Finding("Against labels", text, passed)]


def _realtime(paced: Result, is_emulated: bool) -> list[Finding]:
    text = (
        f"{paced['missed_deadlines']:,} of {format_count(paced['samples'], 'deadline')} missed at "
        f"{format_duration(paced['period_s'])}, {paced['missed_by_compute']:,} by the model alone; "
        f"jitter {format_duration(paced['jitter_s'])}"
    )
    link = describe_spread(paced["link"])
    if is_emulated:
        link += ", the emulator's own time included"
    return [Finding("Real time", text, paced["passed"]), Finding("Link time", link)]


def of_validation(result: Result) -> list[Finding]:
    """Each check of a validation, and the figures beside them."""
    exactness, timing = result["exactness"], result["timing"]
    same = "the same as the integer reference"
    if result["precision"] == "float32":
        same = "the reference's, within float rounding"
    if not exactness["passed"]:
        differ = format_count(exactness["mismatches"], "differs", "differ")
        same = f"{differ}; first at {exactness['first_mismatch']}"
    accuracy, is_phase = result["accuracy"], result["coding"] == "phase"
    found = [
        Finding("Output bytes", same, exactness["passed"]),
        *_against_float(accuracy, is_phase),
        *_against_labels(accuracy, is_phase, result["simulated_gait"]),
        *of_timing(timing),
    ]
    if accuracy.get("standing"):
        found.append(Finding("Standing", task_findings.describe_standing(accuracy["standing"])))
    if timing["instructions"] is not None:
        found.append(Finding("Instructions", f"{timing['instructions']:,.0f} a call, counted"))
    if result["realtime"]:
        found += _realtime(result["realtime"], result["is_emulated"])
    if result.get("guard"):
        found += [Finding(*check) for check in guard_findings.guard_checks(result["guard"])]
    if result["damaged_frames"]:
        frames = format_count(result["damaged_frames"], "damaged frame")
        found.append(Finding("Link", f"{frames} had to be sent again"))
    return found


def describe_validation(result: Result) -> str:
    """What ran, how often, and where."""
    outputs = format_count(result["inferences"], "output")
    return f"{outputs} of {result['function']}() on {result['measured_on']}"


def target_figures(targets: Result | None) -> list[Figures]:
    """The table of the device's scores against a regression's targets, if it had any."""
    rows = task_findings.target_rows(targets["device"], targets["subjects"]) if targets else []
    return (
        [Figures("The device against the targets", task_findings.TARGETS_HEADER, rows)]
        if rows
        else []
    )


def fault_figures(result: Result) -> list[Figures]:
    """The table of a validation's injected faults, if it had any."""
    rows = guard_findings.fault_rows(result.get("guard"))
    title, header = guard_findings.FAULTS_TITLE, guard_findings.FAULTS_HEADER
    return [Figures(title, header, rows)] if rows else []


def profile_figures(result: Result) -> Figures:
    """The time of each layer. A MAC is one multiply-accumulate."""
    total = sum(layer["seconds"] for layer in result["profile"]) or 1
    rows = []
    for layer in result["profile"]:
        instructions, macs = layer["instructions"], layer["multiply_accumulates"]
        rows.append(
            (
                layer["name"],
                layer["kind"],
                format_duration(layer["seconds"]),
                f"{layer['seconds'] / total:.0%}",
                "" if instructions is None else f"{instructions:,}",
                f"{instructions / macs:.2f}" if instructions and macs else "",
            )
        )
    header = "Layer", "Kind", "Time", "Share", "Instructions", "Instructions per MAC"
    return Figures("Each layer alone", header, rows)
