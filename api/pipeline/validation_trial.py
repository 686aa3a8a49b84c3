"""A trial is the data and the limits of a validation, read before any board is touched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stridec.codegen.build_folder import Build
from stridec.core.errors import InputError
from stridec.core.files.folder_update import changed_files
from stridec.core.samples import Samples, takes_each_sample_once
from stridec.core.samples.loading import Data, as_list, is_path, load_samples
from stridec.core.signals.interface import Interface, usual_decoder
from stridec.export.importers.checking.agreement import NOT_CHECKED
from stridec.host_bridge import validation
from stridec.host_bridge.connection import connect
from stridec.host_bridge.validation import Limits, Validation
from stridec.host_bridge.validation.guard_check import check_can_inject
from stridec.pipeline import options, unused_options
from stridec.pipeline.given_kinds import with_given_kinds, with_kinds_from_scores
from stridec.pipeline.interface_options import with_columns
from stridec.pipeline.options import Names, Quantity


@dataclass(frozen=True)
class TrialOptions:
    """The keywords of `stridec.validate` that say what to check. A wrong one raises InputError."""

    data: Data
    label: Any = None
    budget: Quantity = None
    max_drop: Quantity = None
    min_accuracy: Quantity = None
    realtime: bool = False
    inputs: Names = None
    rate: float | None = None
    output_kind: Names = None
    reset_state: bool = False
    inject_faults: bool = False

    def __post_init__(self) -> None:
        options.fraction(self.max_drop, "--max-drop")
        options.accuracy(self.min_accuracy, "--min-accuracy")
        options.positive(self.rate, "--rate")

    @property
    def files(self) -> list[Path]:
        """The files that the options name, which no output may replace."""
        return [Path(item) for item in (*as_list(self.data), self.label) if is_path(item)]


@dataclass(frozen=True)
class Trial:
    """A validation that is ready to run.

    Attributes:
        samples: The data, as inputs of the build.
        limits: What the device must achieve on them.
        cautions: Warnings to add to the result's own.
    """

    samples: Samples
    limits: Limits
    cautions: Sequence[str]

    @property
    def uses_rate(self) -> bool:
        """Whether --rate sets the pace, since the model has no rate of its own."""
        front_end = self.samples.interface.front_end
        return self.limits.period_s is not None and not (front_end and front_end.rate_hz)

    def run(self, build: Build, port: str | None, flash: bool) -> Validation:
        """Connects to the board, flashes it if asked to, and validates the build on it."""
        with connect(build, port, flash) as connection:
            result = validation.validate_within(build, connection, self.samples, self.limits)
        result.warnings.extend(self.cautions)
        return result


def prepare_trial(build: Build, given: TrialOptions) -> Trial:
    """Reads the data for a build. Raises InputError if it or an option does not suit the build."""
    max_drop = options.fraction(given.max_drop, "--max-drop")
    min_accuracy = options.accuracy(given.min_accuracy, "--min-accuracy")
    if max_drop is not None:
        validation.check_can_judge_drop(build)
    if given.reset_state and not _keeps_state(build):
        unused_options.refuse("--reset-state", "this build keeps no state between windows")
    samples = load_samples(
        given.data,
        build.graph,
        _interface(build, given),
        given.label,
        given.rate,
        given.reset_state,
    )
    if given.inputs and not samples.is_recorded:
        unused_options.refuse(
            "--inputs", "it names the columns of recordings, and these are arrays"
        )
    if given.inject_faults:
        check_can_inject(build, samples)
    if min_accuracy is not None and all(batch.labels is None for batch in samples.batches):
        raise InputError("--min-accuracy needs the true answers. Name them with --label.")
    if not build.interface.output_kinds and build.float_graph:
        # An earlier release made this build, and did not look at its scores.
        samples.interface = with_kinds_from_scores(
            samples.interface, build.float_graph, samples.batches
        )
    limits = Limits(
        budget_s=options.duration(given.budget, "--budget") or build.manifest["budget_s"],
        max_drop=max_drop,
        period_s=validation.sample_period(build, samples, given.rate) if given.realtime else None,
        min_accuracy=min_accuracy,
        injects_faults=given.inject_faults,
    )
    return Trial(samples, limits, _cautions(build, samples, given))


def _interface(build: Build, given: TrialOptions) -> Interface:
    """The build's interface, with what the options say of the columns and the outputs."""
    graph = build.float_graph or build.graph
    interface = with_columns(build.interface, options.names(given.inputs))
    if _cuts_a_logit_at_half(build):
        interface = replace(interface, decoder=replace(interface.decoder, coding="logit"))
    return with_given_kinds(interface, graph, options.names(given.output_kind))


def _cuts_a_logit_at_half(build: Build) -> bool:
    """Whether an earlier release made the build, and took its logit for a probability."""
    usual = usual_decoder(build.float_graph or build.graph)
    return build.interface.decoder.coding == "bits" and usual.coding == "logit"


def _keeps_state(build: Build) -> bool:
    return takes_each_sample_once(build.graph) or bool(build.graph.loops)


def _takes_windows(build: Build) -> bool:
    """Whether the source model takes several samples in one call."""
    has_time_axis = any(t.rank > 2 and min(t.shape[-2:]) > 1 for t in build.graph.inputs)
    return has_time_axis or any(layout.length > 1 for layout in build.interface.windows)


def _cautions(build: Build, samples: Samples, given: TrialOptions) -> list[str]:
    """Warns of each way in which the user's firmware could differ from what is checked."""
    name = build.manifest["name"]
    found = [notice for notice in build.manifest["notices"] if NOT_CHECKED in notice]
    if given.reset_state:
        found.append(
            f"State was reset before each window. Firmware must call {name}_init() there too, or "
            "be compiled with --reset-state."
        )
    elif _takes_windows(build) and takes_each_sample_once(build.graph):
        found.append(
            "The windows were run as one sequence, each from the state that the last one left. If "
            "your framework starts each from zero, as Keras does unless a layer is stateful, the "
            "device's answers are not its answers: compile with --reset-state."
        )
    if _cuts_a_logit_at_half(build) and "step" in build.manifest["functions"]:
        found.append(
            f"In this build, {name}_class() cuts a logit at 0.5, and it should at 0. "
            "Compile the model again."
        )
    if edited := [path for path in changed_files(build.folder) if path.endswith((".c", ".h"))]:
        found.append(
            f"{', '.join(edited)} changed after the firmware was built, so this result does not "
            "speak for those sources."
        )
    return found
