"""Plans where and when each foot leaves and meets the ground. All motion follows from this."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from stridec.core.errors import InputError, suggest
from stridec.train.simulator.body import Body

ACTIVITIES = ("stand", "walk", "stairs_up", "stairs_down")
SIDES = ("r", "l")
_TREAD, _RISER = 0.28, 0.17
_STEPS_IN_A_BOUT = (9, 15)


@dataclass(frozen=True)
class Swing:
    """One foot's way from one footprint to the next. Footprints are where the heel lies."""

    side: str
    activity: str
    heel_off: float
    toe_off: float
    strike: float
    foot_flat: float
    start: complex
    end: complex
    toe_off_pitch: float
    strike_pitch: float


def plan_walk(
    body: Body, seconds: float, activities: Sequence[str], random: np.random.Generator
) -> list[Swing]:
    """In order of time. A single activity is already under way at time 0, and never stops."""
    for activity in activities:
        if activity not in ACTIVITIES:
            raise InputError(f'"{activity}" cannot be simulated. {suggest(activity, ACTIVITIES)}')
    if set(activities) <= {"stand"}:
        raise InputError("simulate at least one activity besides standing.")
    is_endless = len(activities) == 1
    swings: list[Swing] = []
    feet, sides = dict.fromkeys(SIDES, 0j), cycle(SIDES)
    now = -3.0 if is_endless else 0.5
    for activity in cycle(activities):
        if now > seconds + 3:
            break
        if activity == "stand":
            now += random.uniform(1.0, 2.5)
            continue
        count = round((seconds + 8) / 0.35) if is_endless else random.integers(*_STEPS_IN_A_BOUT)
        pace = random.uniform(0.85, 1.15)
        for number in range(count):
            pace = float(np.clip(pace + random.normal(0, 0.04), 0.7, 1.25))
            # The first step is short, and the last brings the feet together.
            share = 0.0 if number == count - 1 else 0.7 if number == 0 else 1.0
            side = next(sides)
            swings.append(_step(body, activity, pace, share, side, feet, now, random))
            feet[side], now = swings[-1].end, swings[-1].strike
        now += 0.8
    return swings


def _step(
    body: Body,
    activity: str,
    pace: float,
    share: float,
    side: str,
    feet: dict[str, complex],
    now: float,
    random: np.random.Generator,
) -> Swing:
    """`now` is when the other foot struck."""
    duration = body.step_seconds / pace**0.6 * random.normal(1, 0.015)
    advance = share * body.step_length * pace**0.5 * random.normal(1, 0.015) + 0j
    vigour = pace**0.5 * (0.5 + 0.5 * share)
    toe_off_pitch, strike_pitch = vigour * body.toe_off_pitch, vigour * body.strike_pitch
    if activity != "walk":
        duration *= 1.2
        advance = bool(share) * (_TREAD + 1j * _RISER * (1 if activity == "stairs_up" else -1))
        toe_off_pitch, strike_pitch = 0.7 * toe_off_pitch, 0.2 * strike_pitch
    (other,) = (place for foot, place in feet.items() if foot != side)
    toe_off = now + body.double_support_share / pace**0.5 * duration
    return Swing(
        side=side,
        activity=activity,
        heel_off=now - 0.36 * duration,
        toe_off=toe_off,
        strike=now + duration,
        foot_flat=now + 1.2 * duration,
        start=feet[side],
        end=other + advance,
        toe_off_pitch=toe_off_pitch,
        strike_pitch=strike_pitch,
    )
