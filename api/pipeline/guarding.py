"""Gives a compiled model its sensor guard: one learnt from --calib, or else a RUN's own."""

from dataclasses import replace

import numpy as np

from stridec.codegen.build_folder import Compiled
from stridec.core import progress
from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.guard import Guard, learn_guard
from stridec.core.guard.raw_streams import is_in_time_order, joined_windows
from stridec.core.recordings.stretches import Stretch
from stridec.core.samples import Samples, takes_each_sample_once
from stridec.core.signals.front_end import FrontEnd
from stridec.core.signals.interface import Interface
from stridec.core.signals.windows import layouts
from stridec.pipeline.model_source import Source


def check_has_data(source: Source, has_calib: bool) -> None:
    """Refuses --guard where there is nothing to learn it from."""
    if has_calib or source.guard:
        return
    if source.run:
        raise InputError(
            "this RUN holds no guard: an earlier release made it, or its data was too short for "
            "one. Pass its recordings with --calib, or train it again."
        )
    raise InputError("--guard learns what sound sensors read. Pass recordings with --calib.")


def with_guard(
    compiled: Compiled, source: Source, graph: Graph, samples: Samples | None, rate_hz: float | None
) -> Compiled:
    """The streamed model with its guard. `samples` are inputs of `graph`, which takes windows."""
    interface, front_end = compiled.interface, compiled.interface.front_end
    assert front_end
    front_end = replace(front_end, rate_hz=front_end.rate_hz or rate_hz)
    # With windows, validation steps through arrays too, and so reaches the guard.
    windows = layouts(graph.inputs, len(front_end.output.channels), interface.time_axis)
    interface = replace(interface, front_end=front_end, windows=tuple(windows))
    own = source.guard
    if samples:
        with progress.task("Learning the guard"):
            guard = learn_guard(_stretches(samples, graph, interface, front_end), front_end)
        if own:
            compiled.graph.notices.append(
                "The guard was learnt from --calib. Without that option, it is the RUN's own, "
                "which knows all of the training data."
            )
    else:
        assert own
        guard = replace(own, columns=front_end.columns)
    compiled.graph.notices += _notices(guard)
    functions = (*compiled.functions, "health")
    return replace(compiled, interface=interface, functions=functions, guard=guard)


def _stretches(
    samples: Samples, graph: Graph, interface: Interface, front_end: FrontEnd
) -> list[Stretch]:
    if samples.is_recorded:
        return [batch.stretch for batch in samples.batches if batch.stretch]
    if front_end.steps:
        raise InputError(
            "the guard watches raw samples, and these arrays hold what the front end makes of "
            "them. Pass recordings to --calib."
        )
    length, found = max(layout.length for layout in interface.windows), []
    for batch in samples.batches:
        pairs = zip(interface.windows, batch.take(slice(None)), strict=True)
        windows = np.concatenate([layout.as_samples(v, length) for layout, v in pairs], 2)
        if length == 1 and not is_in_time_order(windows[:, 0]):
            raise InputError(
                "the guard learns how sensors change from one sample to the next, and the rows of "
                "--calib seem shuffled, or are no sensor's readings. Pass a recording, or rows in "
                "the order of time; or leave out --guard."
            )
        runs_on = length == 1 or takes_each_sample_once(graph)
        found += [np.concatenate(list(windows))] if runs_on else joined_windows(windows)
    return [Stretch("", "", np.arange(len(raw)), raw) for raw in found]


def _notices(guard: Guard) -> list[str]:
    if not (unseen := guard.unseen_flips):
        return list(guard.cautions)
    return [
        *guard.cautions,
        f"The guard is likely to miss a flip of {', '.join(unseen)}: negated, too much of the "
        "data still looks sound. Check the sign of each when the sensors are put on.",
    ]
