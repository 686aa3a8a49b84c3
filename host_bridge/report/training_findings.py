"""A RUN's scores in words, for the terminal and the report alike. These read metrics.json."""

from functools import partial

from stridec.core.quantities import format_count, format_share
from stridec.host_bridge.report import task_findings
from stridec.host_bridge.report.findings import MOST_CLASSES, Figures, Result

_HELD_OUT = {
    "subject": "On unseen {}subjects",
    "random": "On random {}samples (flatters)",
    "strides": "On the {}wearer's later strides",
    "cycles": "On known {}wearers' other cycles",
    "wearer": "On the {}wearer's strides kept back",
}


def kind_of_subjects(result: Result) -> str:
    """What to put before the word "subjects". The first release did not say who it found."""
    kind = "simulated " if result["simulated"] else ""
    if result.get("subjects_found", {}).get("assumed"):
        kind += "assumed "
    return kind


def _worst_delay(scores: Result) -> str:
    delays = [event.get("p95_absolute", 0) for event in scores.get("event_delay_ms", {}).values()]
    return f"{max(delays):.0f} ms" if delays else "-"


def headline(scores: Result) -> str:
    """The one figure that sums up some scores: the accuracy, a phase's RMS error, or an R2."""
    if "r2" in scores:
        return task_findings.format_r2(scores["accuracy"])
    if "phase_rmse_percent" in scores:
        return "-" if scores["accuracy"] is None else f"{scores['phase_rmse_percent']:.2f}%"
    return format_share(scores["accuracy"])


def training_figures(run: Result) -> Figures:
    """A run's held-out scores, with a column for each method. The first row is the headline."""
    methods = {"float": run["float"], run["precision"]: run["quantized"], **run["baselines"]}
    rows = [(name, *map(show, methods.values())) for name, show in _measures(run).items()]
    if len(run["subjects"]) > 1 and "worst_subject" in run:
        worst = (run["worst_subject"][name] for name in ("float", "quantized", *run["baselines"]))
        rows.insert(1, ("Worst subject", *(f"{headline(w)} ({w['subject']})" for w in worst)))
    if run["split"] == "subject":
        kind = kind_of_subjects(run)
    else:
        kind = "simulated " if run["simulated"] else ""
    header = (_HELD_OUT[run["split"]].format(kind), *methods)
    offline = ", offline only" if run.get("offline") else ""
    verb = "Fine-tuned" if "adaptation" in run else "Trained"
    return Figures(f"{verb} {run['recipe']}{offline}; labels: {run['labels']}", header, rows)


def _measures(run: Result) -> task_findings.Measures:
    """The name of each row of a run's table, and how to show it from one method's scores."""
    if "r2" in run["float"]:
        return task_findings.target_measures(run["float"])
    if "phase_rmse_percent" in run["float"]:
        return {
            "RMS error, of a stride": headline,
            "95th percentile": lambda scores: f"{scores.get('phase_p95_percent', 0):.2f}%",
            **task_findings.standing_measures(run["float"]),
        }
    delays: task_findings.Measures = {"Event delay, 95th percentile": _worst_delay}
    if "change_delay" in run["float"]:
        delays = task_findings.change_measures(run["float"])
    recalls = {}
    if len(run["classes"]) <= MOST_CLASSES:
        names = run.get("class_names") or run["classes"]
        for label, name in zip(run["classes"], names, strict=True):
            recalls[f"Recall of {name}"] = partial(_recall, label)
    return {
        "Accuracy": headline,
        **recalls,
        "Mean recall": lambda scores: format_share(scores["mean_phase_rate"]),
        "Unstable regions": _unstable,
        **delays,
    }


def _unstable(scores: Result) -> str:
    count, each_minute = scores["unstable_regions"], scores.get("unstable_per_minute")
    return f"{count} ({each_minute:.1f}/min)" if each_minute else str(count)


def _recall(label: str, scores: Result) -> str:
    return format_share(scores["recall"][label])


def training_notes(run: Result) -> list[str]:
    """A run's notices, without those that repeat a failure."""
    repeats = {f"FAILED: {failure}" for failure in run.get("failures", ())}
    return [notice for notice in run["notices"] if notice not in repeats]


def subject_figures(run: Result) -> list[Figures]:
    """For a regression, the quantized model's scores of each target and subject."""
    if "r2" not in run["quantized"] or len(run["subjects"]) < 2:
        return []
    subjects = {name: scores["quantized"] for name, scores in run["subjects"].items()}
    rows = task_findings.target_rows(None, subjects)
    return [Figures(f"Each subject, in {run['precision']}", task_findings.TARGETS_HEADER, rows)]


def describe_adaptation(outcome: Result) -> str:
    """What `adapt` did, with the error before and after."""
    names = {"phase_rmse_percent": "RMS error, in % of a stride", "wrong_percent": "% wrong"}
    errors = "; ".join(
        f"{names.get(name, f'RMS error of {name}')}: {before:.3g} before, "
        f"{outcome['error_after'][name]:.3g} after"
        for name, before in outcome["error_before"].items()
    )
    kept_back = format_count(outcome["kept_back_samples"], "sample")
    return (
        f"{'Adapted' if outcome['adapted'] else 'Not adapted'}. On {kept_back} kept back, {errors}."
    )
