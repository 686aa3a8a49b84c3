"""A sensor guard's results in words. These read what --json prints."""

from typing import Any

from stridec.core.quantities import format_count, format_duration, format_share

Result = dict[str, Any]

FAULTS_TITLE = "Injected faults"
FAULTS_HEADER = ("Fault", "Flagged within 1 s", "Median time", "Worst time", "Right channel")


def describe_guard(guard: Result) -> str:
    """What a build's guard watches, from its entry in the manifest."""
    channels = format_count(guard["channels"], "channel")
    return f"watches {channels} at {guard['rate_hz']:g} Hz"


def guard_checks(guard: Result) -> list[tuple[str, str, bool]]:
    """The name, the text and the verdict of each check of a guard."""
    text = f"{format_share(guard['false_alarms'])} of {format_count(guard['samples'], 'sample')}"
    if guard["by_bit"]:
        text += f" ({', '.join(guard['by_bit'])})"
    if guard["is_own_data"]:
        text += ", in data that the guard was learnt from"
    checks = [("False alarms", f"{text}; {guard['limit']:.0%} allowed", guard["passed"])]
    if faults := guard["faults"]:
        text = "none could be tried: the data is flagged without them, or does not vary"
        if faults["trials"]:
            text = (
                f"{format_share(faults['in_time'])} of {faults['trials']} flagged within 1 s; "
                f"{faults['least']:.0%} needed"
            )
        checks.append((FAULTS_TITLE, text, faults["passed"]))
    return checks


def fault_rows(guard: Result | None) -> list[tuple[str, ...]]:
    """A row under FAULTS_HEADER for each kind of fault that was injected."""
    kinds = guard["faults"]["kinds"] if guard and guard["faults"] else []
    return [
        (
            kind["kind"],
            f"{kind['in_time']} of {kind['trials']}",
            *(format_duration(kind[k]) if kind[k] else "-" for k in ("median_s", "worst_s")),
            f"{kind['right_channel']} of {kind['in_time']}",
        )
        for kind in kinds
    ]
