"""report.html: one offline page of evidence, with its verdict first."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from stridec.codegen.build_folder import Build
from stridec.core.files.outputs import output_file
from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import Pair, score
from stridec.core.quantities import format_bytes, format_count, format_duration, format_share
from stridec.core.samples import Batch
from stridec.core.signals.decoder import Decoder
from stridec.core.signals.interface import Interface
from stridec.core.signals.output_kinds import CLASSES
from stridec.host_bridge.report import charts, findings, size_search, training_findings
from stridec.host_bridge.report.findings import MOST_CLASSES, Figures, Finding, Result
from stridec.host_bridge.validation import Validation
from stridec.host_bridge.validation.accuracy import classes_of

FILE = "report.html"
_SHOWN_TIMELINES = 2

# Each stretch of data, with the answers of each method by its name. "true" is the labels.
_Answered = list[tuple[Batch, dict[str, Array]]]


@dataclass(frozen=True)
class Page:
    """What a report shows. A part that is left empty is left off the page.

    Attributes:
        title: The model, and its board.
        verdict: The heading.
        passed: Gives the heading its colour. It is None if nothing was checked.
        summary: The sentence under the heading.
        checks: Each check, with its own verdict.
        notes: Notices and warnings.
        figures: Tables of scores.
        classes: The name of each class.
        timelines: Signals over time, with each method's answers below them.
        scores: The scores of each method, by its name.
        scored_against: What those scores took for the truth.
        validation: A validation, as --json prints it.
        histogram: The time of each call in that validation.
        build: A build, as --json prints it.
        subjects: The scores of each subject.
        search: The scores at each size of a search, as a table and as a plot.
    """

    title: str
    verdict: str
    passed: bool | None
    summary: str
    checks: Sequence[Finding] = ()
    notes: Sequence[str] = ()
    figures: Sequence[Figures] = ()
    classes: Sequence[str] = ()
    timelines: Sequence[charts.Timeline] = ()
    scores: dict[str, Result] = field(default_factory=dict)
    scored_against: str = "the labels"
    validation: Result | None = None
    histogram: charts.Histogram | None = None
    build: Result | None = None
    subjects: Figures | None = None
    search: tuple[Figures, size_search.Plot] | None = None

    def write(self, path: Path) -> None:
        text = _environment().get_template("report.html.j2").render(**vars(self))
        with output_file(path) as staging:
            staging.write_text(text, encoding="utf-8", errors="replace")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        bytes=format_bytes, duration=format_duration, share=format_share, counted=format_count
    )
    environment.globals.update(
        build_findings=findings.of_build,
        memory_blocks=charts.memory_blocks,
        most_classes=MOST_CLASSES,
    )
    return environment


def _timelines(interface: Interface, answered: _Answered) -> list[charts.Timeline]:
    """Timelines of the longest stretches."""
    columns = interface.front_end.columns if interface.front_end else ()
    longest = sorted(answered, key=lambda item: -len(item[0]))[:_SHOWN_TIMELINES]
    found = (
        charts.timeline(batch, columns, answers, interface.decoder) for batch, answers in longest
    )
    return [timeline for timeline in found if timeline]


def of_build(build: Build, probed: Validation | None = None) -> Page:
    """The page of a build. `probed` is a run that shows its time, but not its accuracy."""
    described = build.to_json()
    page = Page(
        f"{described['source']} for {build.board.name}",
        "Compiled" if build.passed else "Over budget",
        None if probed is None else build.passed,
        "Not yet validated on data: run stridec validate.",
        notes=described["notices"],
        build=described | {"timing": None},
    )
    if probed is None:
        return page
    checks = findings.of_timing(asdict(probed.timing))
    summary = f"Timed on {probed.measured_on}, with typical and hard inputs. {page.summary}"
    return replace(page, summary=summary, checks=checks, **_timing(probed))


def _timing(result: Validation) -> dict[str, Any]:
    return {
        "validation": result.to_json(),
        "histogram": charts.histogram(result.seconds, result.timing.budget_s),
    }


def of_validation(build: Build, result: Validation) -> Page:
    """The page of a validation, which also holds all that the build's page does."""
    described, number = result.to_json(), result.interface.labelled_output
    decoder = result.interface.decoder_of(result.replays[0].graph, number)
    if decoder.targets:
        decoder = Decoder(targets=decoder.targets)
    interface = replace(result.interface, decoder=decoder)
    answered = _answers(result, decoder, number)
    has_labels = any("true" in answers for _, answers in answered)
    is_sequence = result.replays[0].batch.stretch is not None
    rate_hz = interface.front_end.output.rate_hz if interface.front_end and is_sequence else None
    return replace(
        of_build(build),
        verdict="Passed" if result.passed else "Failed",
        passed=result.passed,
        summary=f"{findings.describe_validation(described)}.",
        checks=findings.of_validation(described),
        figures=[
            *findings.target_figures(described["accuracy"]["targets"]),
            *findings.fault_figures(described),
        ],
        notes=list(dict.fromkeys([*result.warnings, *build.manifest["notices"]])),
        classes=decoder.shown_classes,
        timelines=_timelines(interface, answered),
        scores=_scores(answered, "true" if has_labels else "float", decoder, rate_hz),
        scored_against="the labels" if has_labels else "the float model",
        **_timing(result),
    )


def _answers(result: Validation, decoder: Decoder, number: int) -> _Answered:
    """The classes or phases that output `number` gave, or its values if they have names."""
    is_classes = decoder.coding != "none" and result.accuracy.outputs[number].kind == CLASSES
    if not (is_classes or decoder.coding == "phase" or decoder.is_regression):
        return []
    answered = []
    for part in result.replays:
        answers = {} if part.batch.labels is None else {"true": part.batch.labels}
        if part.source is not None:
            answers["float"] = classes_of(part.source, part, decoder, number)
        answers["device"] = classes_of(part.device, part, decoder, number)
        answered.append((part.batch, answers))
    return answered


def _scores(
    answered: _Answered, truth: str, decoder: Decoder, rate_hz: float | None
) -> dict[str, Result]:
    """The scores of each other method against the one called `truth`, where that answered."""
    judged = [answers for _, answers in answered if truth in answers]
    if not judged or len(decoder.classes) > MOST_CLASSES:
        return {}
    scores = {}
    for method in judged[0]:
        if method != truth:
            pairs = [(answers[truth], answers[method]) for answers in judged]
            scores[method] = _by_name(score(decoder, pairs, rate_hz), decoder)
    return scores


def _by_name(scores: Result, decoder: Decoder) -> Result:
    """The scores, with each event delay under the name of its class and not its stored label."""
    if "event_delay_ms" not in scores:
        return scores
    names = dict(zip(decoder.classes, decoder.shown_classes, strict=True))
    delays = {names[label]: delay for label, delay in scores["event_delay_ms"].items()}
    return scores | {"event_delay_ms": delays}


def of_training(
    metrics: Result, interface: Interface, tested: Sequence[tuple[Batch, Pair, Pair]]
) -> Page:
    """The page of a RUN.

    `tested` has each held-out stretch, with the float and the quantized model's answers.
    """
    figures, precision = training_findings.training_figures(metrics), metrics["precision"]
    measure, in_float, quantized, *_ = figures.rows[0]
    answered = [
        (batch, {"true": true, "float": of_float, precision: of_quantized})
        for batch, (true, of_float), (_, of_quantized) in tested
    ]
    files = metrics["subjects_found"]["files"]
    subjects = [
        (
            name,
            f"{found['float']['samples']:,}",
            *(training_findings.headline(found[k]) for k in ("float", "quantized")),
            ", ".join(files.get(name, ())),
        )
        for name, found in metrics["subjects"].items()
    ]
    notes = training_findings.training_notes(metrics)
    if metrics["simulated"]:
        notes.insert(0, "The gait was simulated, so these figures say nothing about people.")
    if "adaptation" in metrics:
        notes.insert(0, training_findings.describe_adaptation(metrics["adaptation"]))
    way_on = "and not yet on a device: run stridec deploy."
    if metrics["offline"]:
        way_on = "after offline steps that no device can run."
    page = Page(
        metrics["recipe"],
        f"{measure}: {quantized}",
        None,
        f"{figures.header[0]}, in {precision}; the float model has {in_float}. Computed by the "
        f"integer reference, {way_on}",
        notes=notes,
        figures=[figures, *training_findings.subject_figures(metrics)],
        classes=interface.decoder.shown_classes,
        timelines=_timelines(interface, answered),
        scores={
            "float": _by_name(metrics["float"], interface.decoder),
            precision: _by_name(metrics["quantized"], interface.decoder),
        },
        subjects=Figures(
            f"{measure}, by subject",
            ("Subject", "Samples", "float", precision, "Files"),
            subjects,
        ),
    )
    if "search" in metrics:
        page = replace(page, search=(size_search.figures(metrics), size_search.plot(metrics)))
    if metrics["passed"]:
        return page
    return replace(
        page,
        verdict="Failed",
        passed=False,
        summary="Do not use the model in this run as it is, whatever its held-out scores below.",
        checks=[Finding("Shipped model", failure, False) for failure in metrics["failures"]],
    )
