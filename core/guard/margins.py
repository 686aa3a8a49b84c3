"""Sets each limit beyond the most extreme person, by a margin for the people who are yet to come.

The margin grows with how much the groups of the data differ from one another.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d

from stridec.core.graph.tensor import Array
from stridec.core.guard import measures, verdicts
from stridec.core.guard.guard_record import NEVER, Guard
from stridec.core.guard.signs import FULL_EVIDENCE
from stridec.core.guard.sound_data import SoundData

# A group's extreme leaves out this share of its blocks, so that one stumble does not set a limit.
_RARE = 0.002
# Of the way from the typical group to the most extreme, this much is added again.
_BEYOND = 0.4
# The least margins: of a level, in standard deviations; and of the others, as factors.
_LEVEL_MARGIN, _LOUD_MARGIN, _QUIET_MARGIN, _NOISY_MARGIN = 0.25, 1.5, 1.35, 1.15
_AGAINST_MARGIN, _LEAST_AGAINST = 0.1 * FULL_EVIDENCE, 0.3 * FULL_EVIDENCE
# For this many blocks, the evidence still speaks of the stretch before.
_AGAINST_SETTLING = 3
# A wild level lies this share of the whole range beyond it.
_WILD_MARGIN = 0.35
# A wearer may rest at any level but the outermost few percent.
_RESTING_PERCENT = 5
# The shortest run of each kind that is a fault, and how many times the longest sound one it is.
_MISSING_SECONDS, _REPEAT_SECONDS, _CLIP_SECONDS, _RUN_MARGIN = 0.15, 0.4, 0.015, 1.5
_LONGEST_MISSING_SECONDS, _FEWEST_REPEATS = 0.5, 1
# Margins are wider if fewer groups than this show how people differ.
_ENOUGH_GROUPS, _MOST_WIDENING = 12, 2.0
# A force sensor rests at zero through a whole swing, though no wearer in the data let it.
_UNLOADED_SECONDS = 0.85
# A channel is never too noisy below this share of what white noise would measure.
_OF_WHITE_NOISE = 0.4
# A channel that is still in this share of the blocks in which its peers move is never too quiet.
_OFTEN_STILL, _NEXT_TO_NOTHING = 0.05, 1e-3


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
    guard: Guard, data: SoundData, against: Array | None = None, is_for_others: bool = True
) -> dict[str, Array]:
    """Each field of `Limits`, for every channel.

    `against` replaces the guard's own evidence of a wrong sign, which flatters its own data.
    Unless the limits are for other people, they need only accept this data, from its first sample.
    """
    readings = data.readings(guard)
    blocks = measures.in_blocks(guard, readings.counts)
    if against is None:
        against = measures.evidence_against(guard, blocks)
    groups = len(np.unique(data.group)) if data.is_varied else 1
    widening = min(max(_ENOUGH_GROUPS / groups, 1) ** 0.5, _MOST_WIDENING) if is_for_others else 1.0
    extremes = _Extremes(*data.of_blocks(guard), widening)
    settling = _AGAINST_SETTLING if is_for_others else 0
    most_against = extremes.limit(against, verdicts.AGAINST_BLOCKS, _AGAINST_MARGIN, settling)
    found = {
        **_run_limits(guard, readings),
        **_level_limits(guard, blocks.level, extremes),
        **_motion_limits(guard, blocks, extremes),
        "against": np.maximum(most_against, _LEAST_AGAINST),
    }
    return {name: np.clip(np.ceil(v), -NEVER, NEVER).astype(int) for name, v in found.items()}


def _run_limits(guard: Guard, readings: measures.Readings) -> dict[str, Array]:
    def limit(runs: Array, seconds: float | Array) -> Array:
        least = np.maximum(np.floor(seconds * guard.rate_hz), _FEWEST_REPEATS)
        return np.maximum(np.floor(_RUN_MARGIN * runs.max(0)), least)

    is_force = guard.each("steps", "unloaded") > -NEVER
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
        "clip_run": limit(verdicts.plateaus(guard, readings), _CLIP_SECONDS),
    }


def _level_limits(guard: Guard, level: Array, extremes: _Extremes) -> dict[str, Array]:
    margin, reach = _LEVEL_MARGIN * level.std(0) + 1, _WILD_MARGIN * np.ptp(level, axis=0) + 1
    found = {}
    for side, values in (("high", level), ("low", -level)):
        lasting = extremes.limit(values, guard.lasting, margin)
        resting = np.percentile(values, 100 - _RESTING_PERCENT, axis=0) + margin
        wild = values.max(0) + extremes.widening * reach
        # A count stops at LARGEST_COUNT, which must still be wild.
        furthest = (measures.LARGEST_COUNT * guard.block >> guard.block_shift) - 1
        found[side] = lasting
        found[f"resting_{side}"] = np.maximum(lasting, resting)
        found[f"wild_{side}"] = np.minimum(wild, furthest)
    return found


def _motion_limits(guard: Guard, blocks: measures.Blocks, extremes: _Extremes) -> dict[str, Array]:
    motion = measures.peer_motion(guard, blocks)
    # How many times more the peers move than the channel, and next to nothing while they rest.
    is_due = (motion > 0) & (blocks.level > guard.unloaded_levels)
    hush = np.where(is_due, motion / (blocks.move + 0.5), _NEXT_TO_NOTHING)
    hush = np.maximum(extremes.factor(hush, guard.lasting, _QUIET_MARGIN, settling=2), 1)
    noise = (blocks.grain + 1) / (blocks.pace + verdicts.NOISE_FLOOR)
    noise = np.where((motion > 0) & blocks.is_steady, noise, _NEXT_TO_NOTHING)
    noise = extremes.factor(noise, verdicts.NOISY_BLOCKS, _NOISY_MARGIN, settling=4)
    still = ((blocks.rough == 0) & is_due).sum(0)
    is_judged = (still <= _OFTEN_STILL * is_due.sum(0)) & (len(guard.channels) > 1)
    return {
        "loud": extremes.factor(blocks.rough + 1, guard.lasting, _LOUD_MARGIN, settling=1),
        "quiet": -(2**verdicts.QUIET_SHIFT) / hush * is_judged,
        "noisy": 2**verdicts.NOISY_SHIFT * np.maximum(noise, _OF_WHITE_NOISE * guard.block**0.5),
    }
