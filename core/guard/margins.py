"""Sets each limit beyond the most extreme person, by a margin for the people who are yet to come.

The margin grows with how much the groups of the data differ from one another.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from stridec.core.graph.tensor import Array
from stridec.core.guard import evidence, measures, verdicts
from stridec.core.guard.evidence import BIT, FULL_EVIDENCE, OCTAVE
from stridec.core.guard.guard_record import NEVER, Guard
from stridec.core.guard.sound_data import SoundData

# A group's extreme leaves out this share of its blocks, so that one stumble does not set a limit.
_RARE = 0.002
# Of the way from the typical group to the most extreme, this much is added again.
_BEYOND = 0.4
# The least margins: of a level, in standard deviations; and of roughness, as a factor.
_LEVEL_MARGIN, _LOUD_MARGIN = 0.4, 2.2
# A force stays high for as long as its wearer pauses on that foot.
_FORCE_WIDENING = 1.5
# For each kind of evidence: its margin, and its least limit.
_EVIDENCE_MARGINS = {
    "clipped": (4 * BIT, 10 * BIT),
    "quiet": (0.5 * OCTAVE, 1.2 * OCTAVE),
    "harsh": (0.85 * OCTAVE, 1.5 * OCTAVE),
    "noisy": (0.26 * FULL_EVIDENCE, 0.3 * FULL_EVIDENCE),
    "contrary": (0.12 * FULL_EVIDENCE, 0.15 * FULL_EVIDENCE),
}
# For this many blocks, the evidence speaks mostly of the stretch before.
_EVIDENCE_SETTLING = 3
# A wild level lies this share of the whole range beyond it. A force has little room below zero.
_WILD_MARGIN, _BELOW_UNLOADED = 0.35, 0.05
# A wearer may rest at any level but the outermost few percent.
_RESTING_PERCENT = 5
# The shortest run of each kind that is a fault, and how many times the longest sound one it is.
_MISSING_SECONDS, _REPEAT_SECONDS, _RUN_MARGIN = 0.15, 0.4, 1.5
_LONGEST_MISSING_SECONDS, _FEWEST_REPEATS = 0.5, 1
# Each channel is a chance of a false alarm, so margins grow with this power of their number.
_FEW_CHANNELS, _CHANNEL_POWER = 6, 0.25
# A force sensor rests at zero through a whole swing, though no wearer in the data let it.
_UNLOADED_SECONDS = 0.85


@dataclass(frozen=True)
class _Extremes:
    """Finds the limit of a measure, from the blocks of each group."""

    group: Array
    whole_blocks: Array
    widening: float

    def limit(self, values: Array, lasting: int, margin: float | Array, settling: int = 0) -> Array:
        """What no channel's values stay above for `lasting` blocks, once `settling` have passed.

        Short windows show a shorter stay, which gives a wider limit.
        """
        available = int(np.percentile(self.whole_blocks, 90))
        if available <= settling:
            return np.full(values.shape[1], np.inf)
        lasting = min(lasting, available - settling)
        stays = minimum_filter1d(values, lasting, axis=0, origin=(lasting - 1) // 2)
        is_whole = self.whole_blocks >= lasting + settling
        groups = [stays[is_whole & (self.group == n)] for n in np.unique(self.group[is_whole])]
        extremes = np.array([np.quantile(g, 1 - _RARE, axis=0, method="higher") for g in groups])
        most = extremes.max(0)
        return most + self.widening * (_BEYOND * (most - np.median(extremes, 0)) + margin)

    def factor(self, values: Array, lasting: int, margin: float, settling: int) -> Array:
        """The same for a positive measure, whose margin is a factor."""
        return np.exp(self.limit(np.log(values), lasting, np.log(margin), settling))


def find_limits(
    guard: Guard,
    data: SoundData,
    readings: measures.Readings,
    blocks: measures.Blocks,
    held_out: Array | None = None,
) -> dict[str, Array]:
    """Each field of `Limits`, for every channel.

    `held_out` replaces the guard's own contrary evidence, which flatters the data that it was
    fitted to. Without it, the limits are for this data's own wearer, from the first sample on.
    """
    each, widening, crowding, settling = (
        evidence.of_each_block(guard, readings, blocks),
        1.0,
        1.0,
        0,
    )
    if held_out is not None:
        each, settling = each._replace(contrary=held_out), _EVIDENCE_SETTLING
        widening = data.widening
        crowding = max(len(guard.channels) / _FEW_CHANNELS, 1) ** _CHANNEL_POWER
    extremes = _Extremes(*data.of_blocks(guard), widening * crowding)
    found = {
        **_run_limits(guard, readings),
        **_level_limits(guard, blocks, extremes),
        "loud": extremes.factor(blocks.rough + 1, guard.lasting, _LOUD_MARGIN, settling=1),
    }
    averages = evidence.averaged(each, measures.peers_move(guard, blocks))._asdict()
    averages["harsh"] = -averages["quiet"]
    # Evidence compares channels with one another, so it differs less between people.
    extremes = replace(extremes, widening=widening**0.5 * crowding)
    for name, (margin, least) in _EVIDENCE_MARGINS.items():
        found[name] = np.maximum(extremes.limit(averages[name], 1, margin, settling), least)
    return {name: np.clip(np.ceil(v), -NEVER, NEVER).astype(int) for name, v in found.items()}


def _run_limits(guard: Guard, readings: measures.Readings) -> dict[str, Array]:
    def limit(runs: Array, seconds: float | Array) -> Array:
        least = np.maximum(np.floor(seconds * guard.rate_hz), _FEWEST_REPEATS)
        return np.maximum(np.floor(_RUN_MARGIN * runs.max(0)), least)

    is_force = [channel.is_force for channel in guard.channels]
    run = verdicts.counted_runs(guard, readings)
    missing = limit(run * readings.is_missing, _MISSING_SECONDS)
    repeats = limit(run * ~(readings.is_missing | readings.is_zero), _REPEAT_SECONDS)
    return {
        # A long gap in the data is no reason to trust one later.
        "missing_run": np.minimum(missing, _LONGEST_MISSING_SECONDS * guard.rate_hz),
        "zero_run": limit(
            run * readings.is_zero, np.where(is_force, _UNLOADED_SECONDS, _REPEAT_SECONDS)
        ),
        "repeat_run": repeats,
    }


def _level_limits(guard: Guard, blocks: measures.Blocks, extremes: _Extremes) -> dict[str, Array]:
    level, is_force = blocks.level, np.array([channel.is_force for channel in guard.channels])
    margin, found = _LEVEL_MARGIN * level.std(0) + 1, {}
    sides = (
        ("high", 1, np.where(is_force, _FORCE_WIDENING, 1) * margin, _WILD_MARGIN),
        ("low", -1, margin, np.where(is_force, _BELOW_UNLOADED, _WILD_MARGIN)),
    )
    for side, sign, lasting_margin, wild_margin in sides:
        values, reach = sign * level, wild_margin * np.ptp(level, axis=0) + 1
        lasting = extremes.limit(sign * blocks.slow, guard.lasting, lasting_margin)
        resting = np.percentile(values, 100 - _RESTING_PERCENT, axis=0) + margin
        wild = values.max(0) + extremes.widening * reach
        # A count stops at LARGEST_COUNT, which must still be wild.
        furthest = (measures.LARGEST_COUNT * guard.block >> guard.block_shift) - 1
        found[side] = lasting
        found[f"resting_{side}"] = np.maximum(lasting, resting)
        found[f"wild_{side}"] = np.minimum(wild, furthest)
    return found
