"""What a recipe is trained to answer: a column of the recordings, or a labeller's phases."""

from collections.abc import Sequence

import numpy as np

from stridec.core.errors import InputError
from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import runs_of
from stridec.core.recordings import Recording
from stridec.core.recordings.strides import percent_scale, read_strides
from stridec.core.samples.class_names import namings_in, with_names
from stridec.core.samples.labels import labels_of, targets_in
from stridec.core.signals.decoder import NO_CLASS, Decoder, class_names
from stridec.core.signals.front_end import FrontEnd
from stridec.core.signals.interface import Interface
from stridec.train import column_finder
from stridec.train.label_doubts import describe_doubts
from stridec.train.labellers import LABELLERS, NAME_COLUMN, Request, contact
from stridec.train.recipes import Recipe
from stridec.train.recipes.recipe import CODE_BITS

# How the origin of a labeller's labels starts.
BY_A_RULE = "rule-derived by "
_MOST_CLASSES = 64
# No paper has more phases than this. With more, most must last this many samples to be classes.
_FEW_CLASSES, _SHORTEST_CLASS = 12, 3


def find_targets(
    recordings: Sequence[Recording], columns: Sequence[str], front_end: FrontEnd, looks_ahead: bool
) -> tuple[list[Array], Interface, str, list[str]]:
    """As `find_labels`, for a regression. Each recording has a row of targets for each sample."""
    first = recordings[0]
    if len({first.find(name) or name for name in columns}) < len(columns):
        raise InputError(f"name each --target once, not as: {', '.join(columns)}.")
    targets = [targets_in(recording, columns) for recording in recordings]
    for name, values in zip(columns, np.concatenate(targets).T, strict=True):
        known = values[np.isfinite(values)]
        if not len(known) or not np.ptp(known):
            state = f"is {known[0]:g} throughout" if len(known) else "has no values"
            raise InputError(f'the target "{name}" {state}. Give --target columns that vary.')
    notices = [
        notice
        for name in ([] if looks_ahead else columns)
        for notice in _label_as_input(recordings, name, front_end)
    ]
    interface = Interface(decoder=Decoder(targets=tuple(columns)), label=",".join(columns))
    return targets, interface, f"column {', '.join(columns)}", notices


def find_labels(
    recordings: Sequence[Recording],
    column: str | None,
    recipe: Recipe,
    front_end: FrontEnd,
    looks_ahead: bool,
    standing: bool = False,
) -> tuple[list[Array], Interface, str, list[str]]:
    """Each recording's labels; how to read the outputs; where the labels came from; and notices."""
    side = column_finder.main_side(front_end.columns)
    if not column and recipe.are_modes:
        if not (column := column_finder.mode_column(recordings[0])):
            raise InputError(
                f"{recipe.name} needs --label: the column that holds the mode of each sample. "
                f"{recordings[0].path} has {', '.join(recordings[0].columns)}."
            )
    elif not column and recipe.labeller in ("stance", None):
        column = contact.stance_column(recordings[0], side)
    if column:
        classes = () if recipe.coding == "phase" else _classes(recordings, column)
        namings = [naming for one in recordings for naming in namings_in(one, column)]
        knows_standing = standing and recipe.coding == "phase"
        decoder = with_names(
            Decoder(recipe.coding, classes, knows_standing=knows_standing), namings
        )
        _check_codable(recipe, classes)
        if recipe.coding == "phase":
            _check_strides(recordings, column)
        labels = [labels_of(recording, column, decoder) for recording in recordings]
        notices = [] if looks_ahead else _label_as_input(recordings, column, front_end)
        return labels, Interface(decoder=decoder, label=column), f"column {column}", notices
    if not recipe.labeller:
        raise InputError(
            f"{recipe.name} needs --label: a contact column, which rises as each stride starts, "
            "or the percent of the stride."
        )
    labeller = LABELLERS[recipe.labeller]
    found = [labeller.label(recording, Request(side=side)) for recording in recordings]
    if all(np.all(part.classes == NO_CLASS) for part in found):
        raise InputError(
            f'the "{labeller.name}" labeller found no gait. It reads angles in degrees. Check it '
            "with `stridec label`."
        )
    notices = describe_doubts(labeller, recordings, found)
    if set(found[0].columns) & set(front_end.columns) and not looks_ahead:
        notices.append(
            "The labels are derived from columns that the model also reads, which flatters it. "
            "Also try predicting ahead, with --horizon 30ms."
        )
    interface = Interface(decoder=Decoder(recipe.coding, labeller.classes), label=NAME_COLUMN)
    return [part.classes for part in found], interface, BY_A_RULE + labeller.name, notices


def _label_as_input(recordings: Sequence[Recording], column: str, front_end: FrontEnd) -> list[str]:
    """A notice if the label's column is also an input."""
    first = recordings[0]
    if first.find(column) not in map(first.find, front_end.columns):
        return []
    return [
        f'The label "{column}" is also an input, so the model is given its answer. The scores '
        "hold only if the device measures that column too."
    ]


def _check_strides(recordings: Sequence[Recording], column: str) -> None:
    """Refuses a column that does not show strides, in the same way in every recording."""
    kinds = {}
    for recording in recordings:
        strides = read_strides(recording, column)
        if strides.reading:
            kinds[strides.is_percent] = recording.path
    if not kinds:
        raise InputError(
            f'column "{column}" shows no whole stride. Give --label a contact column, which rises '
            "as each stride starts, or the percent of the stride, from 0 to 100 or to 1."
        )
    if len(kinds) > 1:
        raise InputError(
            f'column "{column}" is a percent of the stride in {kinds[True]}, and a contact in '
            f"{kinds[False]}. Label all recordings in one way."
        )


def _refuse_continuous(recordings: Sequence[Recording], column: str, count: int) -> None:
    """Refuses a percent or a signal, which moves on with almost every sample as no class does."""
    for recording in recordings:
        values = recording.column(column)
        if values.dtype.kind != "f":
            continue
        known = values[np.isfinite(values)]
        if len(np.unique(known)) <= _FEW_CLASSES:
            continue
        if percent_scale(recording, column):
            what = "the percent of the stride. Train phase-tcn on it, or give"
        elif np.median([stop - start for start, stop in runs_of(known)]) < _SHORTEST_CLASS:
            what = "a continuous signal. Name it with --target for a regression, or give"
        else:
            continue
        raise InputError(
            f'column "{column}" holds {count} different values, and a label needs 2 to '
            f"{_MOST_CLASSES} classes that each last a while. This is {what} --label a column of "
            "phases."
        )


def _classes(recordings: Sequence[Recording], column: str) -> tuple[str, ...]:
    """The names of the classes that a column holds."""
    values = [np.unique(recording.column(column)) for recording in recordings]
    if any(part.dtype.kind == "U" for part in values):
        values = [np.array(class_names(part), str) for part in values]
    classes = class_names(np.concatenate(values))
    if len(classes) > _FEW_CLASSES:
        _refuse_continuous(recordings, column, len(classes))
    if not 2 <= len(classes) <= _MOST_CLASSES:
        raise InputError(
            f'column "{column}" holds {len(classes)} different values, and a label needs 2 to '
            f"{_MOST_CLASSES}. Give --label a column of phases."
        )
    # A labeller's phases keep their order in the cycle.
    for labeller in LABELLERS.values():
        has_most = 2 * len(classes) > len(labeller.classes)
        if has_most and set(classes) <= set(labeller.classes):
            return labeller.classes
    return classes


def _check_codable(recipe: Recipe, classes: tuple[str, ...]) -> None:
    if recipe.coding == "bits" and len(classes) > 2**CODE_BITS:
        raise InputError(
            f"{recipe.name} codes its class in {CODE_BITS} bits, and the labels have "
            f"{len(classes)} classes. Pass --set outputs=classes, for an output for each."
        )
