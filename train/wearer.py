"""One wearer's recordings, read as a RUN reads its own, with some strides kept back."""

from collections.abc import Sequence

import numpy as np

from stridec.core.errors import InputError
from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import runs_of
from stridec.core.recordings import Recording
from stridec.core.samples.labels import TargetRows, labels_of, targets_in
from stridec.core.signals.decoder import is_labelled
from stridec.train import column_finder
from stridec.train.corpus import Corpus, single_samples, stretches_of
from stridec.train.cycles import number_cycles
from stridec.train.dataset import Dataset, labels_in
from stridec.train.labellers import LABELLERS, Request
from stridec.train.run_folder import Run
from stridec.train.splits import Fold
from stridec.train.targets import BY_A_RULE

# One part in so many is kept back.
_PARTS = 4
_FEWEST_SECONDS, _FEWEST_SECONDS_OF_A_MODE = 4.0, 3.0


def read_wearer(run: Run, recordings: Sequence[Recording], window: int, are_modes: bool) -> Dataset:
    """The recordings as the RUN's windows and labels. Raises InputError if they are too little."""
    interface, corpus, targets = run.interface, Corpus(recordings), TargetRows()
    assert interface.front_end
    labels = [_labels(run, recording, targets) for recording in recordings]
    stretches, notices = stretches_of(corpus, interface.front_end, labels)
    notices += [notice for recording in recordings for notice in recording.notices]
    if len(people := corpus.subjects.files) > 1:
        notices.append(
            f"These seem to be recordings of {len(people)} people: {', '.join(people)}. One model "
            "is adapted to them all."
        )
    data = Dataset(
        single_samples(stretches, interface, targets),
        interface,
        _origin(run),
        list(dict.fromkeys(notices)),
        corpus.subjects.to_json(),
    )
    _check_amount(data, window, are_modes)
    return data.with_window(window)


def _origin(run: Run) -> str:
    """Where its labels came from. A sweep's candidate does not say."""
    return run.metrics.get("labels", f"column {run.interface.label}")


def _labels(run: Run, recording: Recording, targets: TargetRows) -> Array:
    interface, decoder = run.interface, run.interface.decoder
    assert interface.label and interface.front_end
    if decoder.is_regression:
        return targets.numbered(targets_in(recording, decoder.targets))
    labeller = LABELLERS.get(_origin(run).removeprefix(BY_A_RULE))
    if labeller and not recording.find(interface.label):
        side = column_finder.main_side(interface.front_end.columns)
        return labeller.label(recording, Request(side=side)).classes
    return labels_of(recording, interface.label, decoder)


def _check_amount(data: Dataset, window: int, are_modes: bool) -> None:
    rate_hz = data.likely_rate_hz
    labels = np.concatenate([labels_in(batch)[window - 1 :] for batch in data.batches])
    after = f"after the first {window / rate_hz:.2g} s of each recording, which fill the window"
    seconds = is_labelled(labels).sum() / rate_hz
    if seconds < _FEWEST_SECONDS:
        raise InputError(
            f"the data has {seconds:.1f} s with a label, {after}. Adapting needs at least "
            f"{_FEWEST_SECONDS:g} s of whole strides, and does well on 20 s. Record for longer."
        )
    amounts = {
        name: np.sum(labels == number) / rate_hz
        for number, name in enumerate(data.interface.decoder.shown_classes if are_modes else ())
    }
    if rare := [f"{s:.1f} s of {k}" for k, s in amounts.items() if s < _FEWEST_SECONDS_OF_A_MODE]:
        raise InputError(
            f"the data has {', '.join(rare)}, {after}. Adapting needs at least "
            f"{_FEWEST_SECONDS_OF_A_MODE:g} s of every mode, or it could spoil one unnoticed. "
            "Record those too."
        )


def keep_back(data: Dataset, are_modes: bool) -> Fold:
    """Keeps back every fourth stride. If the labels show few strides, it keeps back their end."""
    labels = [labels_in(batch) for batch in data.batches]
    numbers = number_cycles(data)
    cycles = np.unique(np.concatenate(numbers)[is_labelled(data.labels)])
    if are_modes:
        held = [_ends_of_runs(own) for own in labels]
    elif len(cycles) > _PARTS:
        # The first and the last cycle may be cut short.
        held = [np.isin(own, cycles[_PARTS // 2 : -1 : _PARTS]) for own in numbers]
    else:
        held = [_last_part(is_labelled(own)) for own in labels]
    masked = list(zip(data.batches, held, strict=True))
    return Fold(
        data.part([batch.unlabelled(is_held) for batch, is_held in masked]),
        data.part([batch.unlabelled(~is_held) for batch, is_held in masked]),
    )


def _last_part(is_counted: Array) -> Array:
    return _PARTS * np.cumsum(is_counted) > (_PARTS - 1) * is_counted.sum()


def _ends_of_runs(labels: Array) -> Array:
    runs = [np.ones(stop - start, bool) for start, stop in runs_of(labels)]
    return np.concatenate([_last_part(run) for run in runs])
