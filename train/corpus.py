"""From recordings and what the user said about them, to a labelled data set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stridec.core import progress
from stridec.core.decoder import NO_CLASS, Decoder, class_names
from stridec.core.errors import InputError
from stridec.core.front_end import FrontEnd
from stridec.core.front_end.steps import Decimate, LowPass, Rates, Step, Threshold
from stridec.core.interface import Interface
from stridec.core.loading import labels_of
from stridec.core.recordings import Recording, read_recording
from stridec.core.recordings.stretches import cut_stretches
from stridec.core.samples import windows_of
from stridec.core.tensor import Array, Tensor
from stridec.train import columns, thigh_imu
from stridec.train.dataset import Dataset
from stridec.train.labellers import LABELLERS, NAME_COLUMN, Request, contact
from stridec.train.recipes import Recipe
from stridec.train.settings import Settings

_MOST_CLASSES, _CODE_BITS = 64, 3


@dataclass(frozen=True)
class Corpus:
    """`subject` is a column, or a regular expression for the part of a file's name."""

    recordings: Sequence[Recording]
    inputs: tuple[str, ...] = ()
    label: str | None = None
    rates: bool = False
    horizon_s: float = 0.0
    subject: str | None = None
    front_end: FrontEnd | None = None

    @property
    def is_simulated(self) -> bool:
        return any(recording.is_simulated for recording in self.recordings)

    @property
    def rate_hz(self) -> float | None:
        rates = sorted(recording.rate_hz for recording in self.recordings if recording.rate_hz)
        return rates[len(rates) // 2] if rates else None


def read_all(files: Sequence[Path], rate_hz: float | None) -> list[Recording]:
    recordings = []
    with progress.task("Reading recordings", len(files)) as advance:
        for path in files:
            recordings.append(read_recording(path, rate_hz))
            advance(1)
    return recordings


def make_dataset(corpus: Corpus, recipe: Recipe, settings: Settings) -> Dataset:
    """Its windows hold one sample. `with_window` makes them longer."""
    front_end = _with_steps(_sensors(corpus, recipe), corpus, recipe, settings)
    if corpus.horizon_s and not front_end.rate_hz:
        raise InputError("--horizon needs the sample rate. Give the data a time column, or --rate.")
    horizon = round(corpus.horizon_s * (front_end.rate_hz or 0))
    labels, interface, origin, notices = _labels(corpus, recipe, front_end)
    if settings.window == 1 and len(front_end.output.channels) <= 2 < len(
        interface.decoder.classes
    ):
        notices.append(
            "One sample of two signals does not show which way the legs are moving. "
            "Add --rates, or a window: --set window=6."
        )
    interface = replace(interface, front_end=front_end, horizon=horizon)
    tensor, batches = Tensor("input", (1, len(front_end.output.channels))), []
    for recording, classes in zip(corpus.recordings, labels, strict=True):
        for stretch in cut_stretches(
            recording, front_end.columns, classes, corpus.subject, front_end.rate_hz
        ):
            batches.append(windows_of(stretch, [tensor], interface))
        notices += recording.notices
    return Dataset(batches, interface, origin, list(dict.fromkeys(notices)))


def _sensors(corpus: Corpus, recipe: Recipe) -> FrontEnd:
    if corpus.front_end:
        return corpus.front_end
    if inputs := corpus.inputs or tuple(recipe.usual_inputs(corpus.recordings[0])):
        return FrontEnd(inputs, corpus.rate_hz)
    found = Counter(tuple(thigh_imu.find_mountings(recording)) for recording in corpus.recordings)
    if recipe.labeller == "thigh" and (mountings := found.most_common(1)[0][0]):
        return thigh_imu.pitch_front_end(list(mountings), corpus.rate_hz)
    raise InputError(
        f"{corpus.recordings[0].path} lacks the columns that {recipe.name} usually reads. Name "
        f"some with --inputs, from: {', '.join(corpus.recordings[0].signal_names())}."
    )


def _with_steps(
    front_end: FrontEnd, corpus: Corpus, recipe: Recipe, settings: Settings
) -> FrontEnd:
    steps: list[Step] = [*front_end.steps]
    channels, rate_hz = front_end.output
    if settings.low_pass_hz:
        steps.append(LowPass(cutoff_hz=settings.low_pass_hz))
    if settings.rate_hz and rate_hz and (factor := round(rate_hz / settings.rate_hz)) > 1:
        steps.append(Decimate(factor=factor))
    if settings.on_above and (pressures := tuple(filter(columns.is_pressure, channels))):
        steps.append(Threshold(channels=pressures, level=settings.on_above))
    if corpus.rates or (recipe.usual_rates and not corpus.inputs and not corpus.front_end):
        steps.append(Rates())
    return replace(front_end, steps=tuple(steps))


def _labels(
    corpus: Corpus, recipe: Recipe, front_end: FrontEnd
) -> tuple[list[Array], Interface, str, list[str]]:
    """Each recording's labels; how to read the outputs; where the labels came from; and notices."""
    side, column = columns.main_side(front_end.columns), corpus.label
    if not column and recipe.labeller in ("stance", None):
        column = contact.stance_column(corpus.recordings[0], side)
    if column:
        classes = () if recipe.coding == "phase" else _classes(corpus, column)
        decoder = Decoder(recipe.coding, classes)
        _check_codable(recipe, classes)
        labels = [labels_of(recording, column, decoder) for recording in corpus.recordings]
        return labels, Interface(decoder=decoder, label=column), f"column {column}", []
    if not recipe.labeller:
        raise InputError(
            f"{recipe.name} needs --label: a contact column, which rises as each stride starts."
        )
    labeller = LABELLERS[recipe.labeller]
    found = [labeller.label(recording, Request(side=side)) for recording in corpus.recordings]
    if all(np.all(part.classes == NO_CLASS) for part in found):
        raise InputError(
            f'the "{labeller.name}" labeller found no gait. Check it with `stridec label`.'
        )
    notices = []
    if set(found[0].columns) & set(front_end.columns) and not corpus.horizon_s:
        notices.append(
            "The labels are derived from columns that the model also reads, which flatters it. "
            "Also try predicting ahead, with --horizon 30ms."
        )
    interface = Interface(decoder=Decoder(recipe.coding, labeller.classes), label=NAME_COLUMN)
    return [part.classes for part in found], interface, f"rule-derived by {labeller.name}", notices


def _classes(corpus: Corpus, column: str) -> tuple[str, ...]:
    values = [np.unique(recording.column(column)) for recording in corpus.recordings]
    if any(part.dtype.kind == "U" for part in values):
        values = [np.array(class_names(part), str) for part in values]
    classes = class_names(np.concatenate(values))
    if not 2 <= len(classes) <= _MOST_CLASSES:
        raise InputError(
            f'column "{column}" holds {len(classes)} different values, and a label needs 2 to '
            f"{_MOST_CLASSES}. Give --label a column of phases."
        )
    # A labeller's phases keep their order in the cycle.
    known = (labeller.classes for labeller in LABELLERS.values())
    return next(
        (
            phases
            for phases in known
            if set(classes) <= set(phases) and 2 * len(classes) > len(phases)
        ),
        classes,
    )


def _check_codable(recipe: Recipe, classes: tuple[str, ...]) -> None:
    if recipe.coding == "bits" and len(classes) > 2**_CODE_BITS:
        raise InputError(
            f"{recipe.name} codes its class in {_CODE_BITS} bits, and the labels have "
            f"{len(classes)} classes. Use posture-mlp, which has an output for each."
        )
