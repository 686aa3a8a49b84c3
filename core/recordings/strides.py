"""How far through its stride each sample is, from a percent column or from a contact column."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stridec.core.errors import InputError
from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import runs_of
from stridec.core.recordings import Recording
from stridec.core.recordings.column_names import words
from stridec.core.recordings.stretches import unbroken_parts
from stridec.core.signals.decoder import NO_CLASS, NO_STRIDE

# Longer than this many times the usual stride, the wearer has stopped or a contact was missed.
_LONGEST_STRIDE = 1.8
_SLOWEST_STRIDE_SECONDS = 10.0
# A switch bounces for less than this, and no foot is lifted so briefly.
_SHORTEST_LIFT_SECONDS = 0.08
# A foot that stays down for this long, outside any stride, is standing.
_SHORTEST_STAND_SECONDS = 2.0
_STOPPING_SECONDS, _STEP_SECONDS = 1.2, 0.6

# Levels, as shares of the way from a column's floor to its peak.
_LOADED, _LIFTED = 0.5, 0.3
_NARROWEST_REST, _WIDEST_REST = 0.05, 0.12
_FLOOR_AND_PEAK_PERCENTILES = (0.5, 99.5)
# The median size of the second differences of white noise, in its standard deviations.
_MEDIAN_SECOND_DIFFERENCE = 1.65
# A lifted foot's sensor rests at one level for this share of the time. An angle never does.
_LEAST_RESTING_SHARE = 0.6
# Some of these rest too, as a knee does in stance.
_MOTION_WORDS = frozenset(
    {"deg", "rad", "angle", "pitch", "tilt", "flexion", "hip", "knee", "moment", "torque"}
    | {"gyro", "gyr", "acc", "accel", "height"}
)

# A change of this share of a column's range, in one sample, is a jump.
_JUMP = 0.3
# Of all its rising: what a percent may spend on jitter, and on jumps upward.
_MOST_JITTER, _MOST_JUMPING = 0.15, 0.25
# Of a whole stride: how far short of its ends a percent may stop, and how far past them.
_SHORTFALL, _OVERSHOOT = 0.15, 0.02
# A ramp that waits at its floor for more of each cycle is the percent of stance, or a pressure.
_MOST_WAITING = 0.2
_FEWEST_PERCENT_VALUES = 5


@dataclass(frozen=True)
class Strides:
    """A column read as strides.

    `fractions` run from 0 to below 1 through each stride, and are NO_CLASS elsewhere.
    `reading` says what the column was taken for, and is empty if it shows no stride.
    `resting` stays the same while the wearer may be standing, and is NaN where they cannot be.
    """

    fractions: Array
    reading: str = ""
    is_percent: bool = False
    resting: Array | None = None


def stride_labels(recording: Recording, column: str, with_standing: bool = False) -> Array:
    """The fraction of the stride at each row; and `with_standing`, NO_STRIDE where there is none.

    The recording gets a notice of how the column was read.
    """
    strides = read_strides(recording, column)
    if strides.reading:
        recording.notices.append(f'The label "{column}" was taken for {strides.reading}.')
    if not with_standing or strides.resting is None or not recording.rate_hz:
        return strides.fractions
    labels = strides.fractions.copy()
    for part in unbroken_parts(recording):
        _mark_standing(labels[part], strides.resting[part], strides.is_percent, recording.rate_hz)
    return labels


def _mark_standing(labels: Array, resting: Array, is_percent: bool, rate_hz: float) -> None:
    """Marks each long rest. Its ends stay unlabelled, since the other foot may step there."""
    after_a_stop, before_a_start = (
        round(_STOPPING_SECONDS * rate_hz),
        round(_STEP_SECONDS * rate_hz),
    )
    for start, stop in runs_of(resting):
        is_in_a_stride = not is_percent and labels[start] != NO_CLASS
        if stop - start >= _SHORTEST_STAND_SECONDS * rate_hz and not is_in_a_stride:
            labels[start:stop] = NO_CLASS
            first = start + after_a_stop if start else 0
            labels[first : stop - before_a_start if stop < len(labels) else stop] = NO_STRIDE


def read_strides(recording: Recording, column: str) -> Strides:
    """Tells a percent from a contact by its shape, and raises InputError if it is neither."""
    values, parts = recording.numbers(column), unbroken_parts(recording)
    if whole := percent_scale(recording, column):
        values = _without_blank_marker(values)
        fractions = np.where(np.isnan(values), NO_CLASS, np.maximum(values, 0) / whole % 1)
        return Strides(fractions, f"the percent of the stride, from 0 to {whole:g}", True, values)

    floor, peak = _floor_and_peak(values)
    # Many force plates measure the foot's push on the ground, which points down.
    is_negative = floor < 0 and abs(peak) < _WIDEST_REST * -floor and not _is_on_off(values)
    load = _load(-values if is_negative else values)
    shortest_lift = round(_SHORTEST_LIFT_SECONDS * (recording.rate_hz or 0))
    fractions = np.concatenate([_fractions(load[part], shortest_lift) for part in parts])
    if np.all(fractions == NO_CLASS):
        return Strides(fractions)
    resting = np.where(load > _LOADED, 1, np.nan)
    if _is_on_off(values):
        reading = "an on/off contact: a stride starts each time that it rises"
        return Strides(fractions, reading, resting=resting)
    is_motion = not _MOTION_WORDS.isdisjoint(words(column))
    swings_both_ways = min(-floor, peak) > _LIFTED * max(-floor, peak)
    if is_motion or swings_both_ways or _is_ramp(load, parts) or not _rests_when_lifted(load):
        raise InputError(
            f'{recording.path}: column "{column}" runs from {floor:.4g} to {peak:.4g}, and is '
            "neither a percent of the stride, which climbs from 0 to 100 or to 1 and starts again, "
            "nor a contact, which rests at its lowest level while the foot is in the air. Give "
            "--label one of those; `stridec label stance` makes a contact column."
        )
    kind = "a force that points down" if is_negative else "a force or a pressure"
    reading = f"{kind}: a stride starts each time that it passes half its peak"
    return Strides(fractions, reading, resting=resting)


def percent_scale(recording: Recording, column: str) -> float | None:
    """What a whole stride counts as, 1 or 100, if the column is a percent of the stride."""
    values, parts = _without_blank_marker(recording.numbers(column)), unbroken_parts(recording)
    known = values[np.isfinite(values)]
    is_time = recording.find(column) in recording.index_columns
    if is_time or len(np.unique(known)) < _FEWEST_PERCENT_VALUES:
        return None
    whole = 1.0 if known.max() <= 1 + _OVERSHOOT else 100.0
    fractions, low, high = values / whole, known.min() / whole, known.max() / whole
    if low < -_OVERSHOOT or high > 1 + _OVERSHOOT or not _is_ramp(_load(values), parts):
        return None
    steps = _steps(fractions, parts)
    if np.any(steps < -_JUMP * (high - low)):
        is_whole = low <= _SHORTFALL and high >= 1 - _SHORTFALL
        return whole if is_whole and not _waits_in_each_cycle(fractions) else None
    # Less than one stride shows only its pace.
    if not recording.rate_hz:
        return whole if high - low >= 1 - 2 * _SHORTFALL else None
    strides_a_second = (high - low) * recording.rate_hz / (len(known) / len(parts))
    return whole if strides_a_second * _SLOWEST_STRIDE_SECONDS >= 1 else None


def looks_like_load(values: Array) -> bool:
    """Whether a signal rests at its floor between its rises, as a foot's force does."""
    return len(values) > 2 and _rests_when_lifted(_load(values))


def noise_of(values: Array) -> float:
    """The standard deviation of the white noise on a smooth signal of three or more samples."""
    return float(np.median(np.abs(np.diff(values, 2))) / _MEDIAN_SECOND_DIFFERENCE)


def stride_fractions(contact: Array) -> Array:
    """The fraction of each whole stride in one unbroken contact signal; NO_CLASS elsewhere."""
    return _fractions(_load(contact), 0)


def stride_starts(contact: Array) -> Array:
    """The rows at which one unbroken contact signal rises."""
    return np.array(_stride_starts(_load(contact), 0), int)


def _without_blank_marker(values: Array) -> Array:
    """The values with NaN for a lone negative number, such as -1, that marks unlabelled rows."""
    negative = np.unique(values[values < 0])
    if len(negative) == 1 and negative[0] <= -1:
        return np.where(values < 0, np.nan, values)
    return values


def _floor_and_peak(values: Array) -> tuple[float, float]:
    """The lowest and the highest level of a signal, leaving spikes out."""
    known = values[np.isfinite(values)]
    if not len(known):
        return 0.0, 0.0
    floor, peak = np.percentile(known, _FLOOR_AND_PEAK_PERCENTILES, method="nearest")
    return float(floor), float(peak)


def _load(values: Array) -> Array:
    """0 at the column's floor, and 1 at its peak."""
    floor, peak = _floor_and_peak(values)
    return (values - floor) / (peak - floor or np.inf)


def _is_on_off(values: Array) -> bool:
    return len(np.unique(values[np.isfinite(values)])) == 2


def _steps(values: Array, parts: list[slice]) -> Array:
    steps = np.concatenate([np.diff(values[part]) for part in parts])
    return steps[np.isfinite(steps)]


def _is_ramp(load: Array, parts: list[slice]) -> bool:
    """Whether it climbs by small steps, and falls only by jumps."""
    steps = _steps(load, parts)
    climbed = steps[steps > 0].sum()
    jumped = steps[steps > 1.5 * _JUMP].sum()
    slipped = -steps[(steps < 0) & (steps > -_JUMP)].sum()
    return bool(climbed and jumped <= _MOST_JUMPING * climbed and slipped <= _MOST_JITTER * climbed)


def _waits_in_each_cycle(fractions: Array) -> bool:
    restarts = np.flatnonzero(np.diff(fractions) < -_JUMP) + 1
    cycles = [fractions[start:stop] for start, stop in pairwise(restarts) if stop - start > 1]
    waits = [np.mean(cycle < _OVERSHOOT) for cycle in cycles]
    return bool(waits and min(waits) > _MOST_WAITING and len(waits) > 1)


def _rests_when_lifted(load: Array) -> bool:
    """Whether the load stays at one level while the foot is in the air.

    It is judged lift by lift, so that a long stand counts no more than one swing.
    """
    known = load[np.isfinite(load)]
    noise = noise_of(known)
    band = np.clip(2 * noise, _NARROWEST_REST, _WIDEST_REST)
    shares = []
    for start, stop in runs_of(known > _LOADED):
        lifted = known[start:stop][known[start:stop] < _LIFTED]
        if len(lifted) > 2:
            level = min(np.median(lifted), _WIDEST_REST)
            shares.append(np.mean(np.abs(lifted - level) <= band))
    is_signal = noise < _WIDEST_REST
    return bool(is_signal and shares and np.median(shares) >= _LEAST_RESTING_SHARE)


def _stride_starts(load: Array, shortest_lift: int) -> list[int]:
    """Each rise that follows a true lift. A missing value hides an edge beside it."""
    starts = []
    for start, stop in runs_of(load > _LOADED):
        is_rise = stop < len(load) and load[stop - 1] <= _LOADED
        is_long = start == 0 or stop - start >= shortest_lift
        # A force dips in mid-stance, but not as far as in a swing.
        if is_rise and is_long and np.any(load[start:stop] < _LIFTED):
            starts.append(stop)
    return starts


def _fractions(load: Array, shortest_lift: int) -> Array:
    fractions, starts = np.full(len(load), float(NO_CLASS)), _stride_starts(load, shortest_lift)
    usual = np.median(np.diff(starts)) if len(starts) > 1 else 0
    for start, stop in pairwise(starts):
        if stop - start <= _LONGEST_STRIDE * usual:
            fractions[start:stop] = np.arange(stop - start) / (stop - start)
    return fractions
