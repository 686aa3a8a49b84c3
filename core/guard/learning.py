"""Learns a guard from sound recordings, and widens one for another wearer."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from stridec.core.errors import InputError
from stridec.core.graph.tensor import Array
from stridec.core.guard import evidence, measures
from stridec.core.guard.fault_examples import Examples
from stridec.core.guard.guard_record import (
    ASSUMED_RATE_HZ,
    NEVER,
    PEERS,
    Channel,
    Guard,
    Health,
    Limits,
    Scale,
    Steps,
)
from stridec.core.guard.margins import find_limits
from stridec.core.guard.sound_data import FEWEST_GROUPS, SoundData, fingerprint
from stridec.core.guard.verdicts import channel_faults
from stridec.core.guard.weight_fitting import fit_noise, fit_terms
from stridec.core.recordings.stretches import Stretch
from stridec.core.signals.front_end import FrontEnd

MOST_CHANNELS = 128
_FEWEST_SECONDS, _FEWEST_SAMPLES, _MOST_FINGERPRINTS = 5.0, 100, 256
# All but the outermost readings span at most this many counts, and at least half as many.
_SPAN_COUNTS, _OUTERMOST_PERCENT = 4096, 0.05
# Within these exponents, sc_guard.h's quick way to a count meets no zero and no missing value.
_LARGEST_CENTRE, _EXPONENTS = 2**29, (-25, 100)
# A feature is full at this percentile of its size, so that weak and strong walkers look alike.
_FULL_PERCENT, _MOVING_PERCENT = 85, 75
# In a sensor's own smallest steps: the most that an encoder jitters, a gentle step, a fine one.
_JITTER_QUANTA, _GENTLE_QUANTA, _FINE_QUANTA = 2.5, 4, 2
# The readings at each end that could be clipped, and that count as a rail. A force rests near zero.
_OFF_CENTRE_PERCENT, _LOADED_PERCENT, _RAIL_PERCENT = 35, 20, 0.5
# A flip counts as seen if it is flagged in this share of the samples.
_SEEN_SHARE, _FLIP_TRIAL_SAMPLES, _FLIP_TRIAL_PARTS = 0.75, 16_000, 16
_SHORT_SECONDS = 1.0
# A channel that is never negative, and often below this share of its top, is taken for a force.
_UNLOADED_SHARE, _UNLOADED_PERCENT = 0.05, 15


def learn_guard(stretches: Sequence[Stretch], front_end: FrontEnd) -> Guard:
    """Learns what sound raw samples look like. Raises InputError if the data is unfit for that."""
    rate_hz = front_end.rate_hz or ASSUMED_RATE_HZ
    stretches = [stretch for stretch in stretches if len(stretch)]
    _check_fit(stretches, front_end.columns, rate_hz)
    data = SoundData.of(stretches)
    present = [column[measures.is_present(column)] for column in data.samples.T]
    guard = Guard(front_end.columns, rate_hz, tuple(map(_counted, present)))
    readings = data.readings(guard)
    guard = _with_gains(guard, readings.counts)
    blocks = measures.in_blocks(guard, readings)
    guard, contrary = _with_relations(guard, data, blocks)
    guard = _with_limits(guard, find_limits(guard, data, readings, blocks, contrary))
    return replace(
        _with_flips_tried(guard, data),
        fingerprints=tuple(fingerprint(s.samples) for s in stretches[:_MOST_FINGERPRINTS]),
        cautions=tuple(_cautions(stretches, data, front_end)),
    )


def widen_guard(guard: Guard, stretches: Sequence[Stretch]) -> Guard:
    """A guard that accepts these stretches too, and all that it accepted before."""
    stretches = [stretch for stretch in stretches if len(stretch)]
    if not stretches:
        return guard
    data = SoundData.of(stretches)
    readings = data.readings(guard)
    needs = find_limits(guard, data, readings, measures.in_blocks(guard, readings))
    wider = {
        # A check that the stretches are too short to try stays as it was.
        name: np.where(needed == NEVER, old, np.maximum(needed, old))
        for name, needed in needs.items()
        for old in [guard.each("limits", name)]
    }
    widened = _with_limits(guard, wider)
    tried = _with_flips_tried(widened, data)
    added = tuple(fingerprint(stretch.samples) for stretch in stretches[:_MOST_FINGERPRINTS])
    return replace(tried, fingerprints=guard.fingerprints + added)


def _check_fit(stretches: Sequence[Stretch], columns: Sequence[str], rate_hz: float) -> None:
    if len(columns) > MOST_CHANNELS:
        raise InputError(
            f"a guard watches up to {MOST_CHANNELS} sensor channels, and a sample of this model "
            f"has {len(columns)}. If its input is a window, name the channels with --inputs a,b,c."
        )
    count, needed = sum(map(len, stretches)), max(_FEWEST_SECONDS * rate_hz, _FEWEST_SAMPLES)
    if count < needed:
        raise InputError(
            f"a guard needs {needed:.0f} samples to learn from, which is {needed / rate_hz:g} s, "
            f"and the data has {count}. Pass more, and best of several people."
        )
    has_values = np.any([measures.is_present(s.samples).any(0) for s in stretches], 0)
    if not has_values.all():
        raise InputError(
            f'a guard cannot learn "{columns[has_values.argmin()]}", which has no values in the '
            "data. Pass data in which every sensor works."
        )


def _counted(values: Array) -> Channel:
    """A channel with the scale of its counts, and the sizes of its steps."""
    values = values.astype(np.float64)
    low, high = np.percentile(values, [_OUTERMOST_PERCENT, 100 - _OUTERMOST_PERCENT])
    centre = float(np.median(values))
    span = high - low or np.ptp(values) or abs(centre) or 1.0
    most = min(_SPAN_COUNTS / span, _LARGEST_CENTRE / (abs(centre) or 1e-30))
    exponent = int(np.clip(np.floor(np.log2(most)), *_EXPONENTS))
    counts = (values - centre) * 2.0**exponent
    unloaded = np.percentile(values, _UNLOADED_PERCENT)
    is_force = bool(values.min() >= 0 and unloaded < _UNLOADED_SHARE * high)
    scale = Scale(exponent, round(centre * 2.0**exponent))
    return Channel(scale, _steps(counts, is_force), is_force=is_force)


def _steps(counts: Array, is_force: bool) -> Steps:
    changes = np.diff(counts)
    is_change = changes != 0
    if is_change.sum() < 2:
        return Steps()
    quantum = np.percentile(np.abs(changes[is_change]), 0.5)
    jitter = np.median(np.abs(np.diff(changes))[is_change[1:] | is_change[:-1]])
    # An encoder has no noise of its own, so at rest it repeats for as long as its wearer likes.
    is_encoder = jitter <= _JITTER_QUANTA * quantum
    gentle = np.ceil(_GENTLE_QUANTA * quantum) + 1
    fine = np.ceil(min(_FINE_QUANTA * quantum, NEVER) * 2**evidence.STEP_SHIFT) + 1
    shares = _LOADED_PERCENT if is_force else _OFF_CENTRE_PERCENT, _RAIL_PERCENT
    edges = np.percentile(counts, [end for share in shares for end in (100 - share, share)])
    sizes = np.clip(
        [gentle * is_encoder, measures.logarithm(fine.astype(int)), *edges], -NEVER, NEVER
    )
    return Steps(*map(int, sizes))


def _with_gains(guard: Guard, counts: Array) -> Guard:
    def gains(values: Array, percent: float, full: int) -> list[int]:
        sizes = np.abs(values)
        # A channel that mostly rests is scaled by the times when it does not.
        usual = np.maximum(np.percentile(sizes, percent, axis=0), sizes.mean(0))
        return np.clip(full * 2**measures.GAIN_SHIFT / (usual + 1), 1, NEVER).astype(int).tolist()

    ends = measures.block_ends(guard, len(counts))
    level = measures.block_sums(counts, ends) >> guard.block_shift
    change, full = level - measures.before(level), measures.LARGEST_FEATURE
    found = zip(
        gains(level, _FULL_PERCENT, full),
        gains(change, _FULL_PERCENT, full),
        gains(level - measures.smoothed(level), _FULL_PERCENT, full),
        gains(change + measures.before(change), _MOVING_PERCENT, measures.USUAL_MOVE),
        gains(measures.step_sums(counts, ends), _MOVING_PERCENT, measures.USUAL_MOVE),
        strict=True,
    )
    channels = (
        replace(channel, scale=Scale(channel.scale.exponent, channel.scale.centre, *own))
        for channel, own in zip(guard.channels, found, strict=True)
    )
    return replace(guard, channels=tuple(channels))


def _with_relations(guard: Guard, data: SoundData, blocks: measures.Blocks) -> tuple[Guard, Array]:
    """Adds each channel's peers and weights. Also returns the held-out contrary evidence."""
    rankings = _rankings(blocks.pace)
    peers = [np.resize(ranked or [0], PEERS).tolist() for ranked in rankings]
    channels = [replace(c, peers=tuple(p)) for c, p in zip(guard.channels, peers, strict=True)]
    guard = replace(guard, channels=tuple(channels))
    examples, (group, _) = Examples.of(guard, data), data.of_blocks(guard)
    is_moving = measures.peers_move(guard, blocks)
    hush = (evidence.hush(guard, blocks) * is_moving).sum(0) / np.maximum(is_moving.sum(0), 1)
    held_out = []
    for number, noise_weights in enumerate(fit_noise(guard, examples)):
        terms, contrary = fit_terms(
            guard, number, rankings[number], examples, blocks.features, group
        )
        channels[number] = replace(
            channels[number],
            usual_hush=int(hush[number]),
            noise_weights=noise_weights,
            terms=tuple(map(tuple, terms.tolist())),
        )
        held_out.append(contrary)
    return replace(guard, channels=tuple(channels)), np.stack(held_out, 1)


def _rankings(pace: Array) -> list[list[int]]:
    """For each channel, the others. First come those that most move when it does."""
    liveliness = np.log(pace + measures.USUAL_MOVE / 8)
    liveliness -= liveliness.mean(0)
    liveliness /= np.linalg.norm(liveliness, axis=0) + 1e-9
    orders = np.argsort(-liveliness.T @ liveliness, kind="stable").tolist()
    return [[n for n in order if n != number] for number, order in enumerate(orders)]


def _with_limits(guard: Guard, limits: dict[str, Array]) -> Guard:
    channels = (
        replace(channel, limits=Limits(**{n: int(limits[n][i]) for n in asdict(channel.limits)}))
        for i, channel in enumerate(guard.channels)
    )
    return replace(guard, channels=tuple(channels))


def _with_flips_tried(guard: Guard, data: SoundData) -> Guard:
    """Negates each channel in turn, in parts from all over the data, and notes which are seen."""
    length = min(len(data.samples), _FLIP_TRIAL_SAMPLES * 6 // max(len(guard.channels), 6))
    parts = np.array_split(data.samples, _FLIP_TRIAL_PARTS)
    samples = np.concatenate([part[: length // _FLIP_TRIAL_PARTS + 1] for part in parts])
    blocks = measures.in_blocks(guard, measures.read(guard, samples))
    is_moving = np.repeat(measures.peers_move(guard, blocks), guard.block, 0)[: len(samples)]
    channels = []
    for number, channel in enumerate(guard.channels):
        flipped = samples.copy()
        flipped[:, number] *= -1
        faults, _ = channel_faults(guard, flipped)
        # The joins between the parts may look clipped.
        is_flagged = (faults[is_moving[:, number]] & ~Health.SATURATED.value).max(1, initial=0) > 0
        is_seen = is_flagged.sum() > _SEEN_SHARE * len(is_flagged)
        channels.append(replace(channel, sees_flip=bool(is_seen)))
    return replace(guard, channels=tuple(channels))


def _cautions(stretches: Sequence[Stretch], data: SoundData, front_end: FrontEnd) -> list[str]:
    found, rate_hz = [], front_end.rate_hz or ASSUMED_RATE_HZ
    if not front_end.rate_hz:
        found.append(
            f"The guard takes the samples to come at {rate_hz:g} Hz, which is a guess. Pass --rate."
        )
    if not data.is_varied:
        found.append(
            f"The guard's data does not name {FEWEST_GROUPS} or more people or recordings, so its "
            "margins for other wearers are a guess. Validate it on one."
        )
    if (longest := max(map(len, stretches)) / rate_hz) < _SHORT_SECONDS:
        found.append(
            f"The guard was learnt from windows of {longest:.2g} s, which show too little of a "
            "stride, so it will miss more faults. Pass recordings to --calib."
        )
    return found
