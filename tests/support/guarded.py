"""Simulated wearers of a thigh IMU, for the tests of the sensor guard."""

from functools import cache

import numpy as np

from stridec.core.guard import learn_guard
from stridec.core.recordings.stretches import Stretch
from stridec.core.signals.front_end import FrontEnd
from stridec.train.simulator import simulate

COLUMNS = (
    "r_thigh_acc_x_mps2",
    "r_thigh_acc_y_mps2",
    "r_thigh_gyro_z_dps",
    "r_thigh_pitch_deg",
    "r_shank_pitch_deg",
)
GYRO, PITCH = 2, 3
UNSEEN = 20


def stretch(samples, subject=""):
    return Stretch("", str(subject), np.arange(len(samples)), np.asarray(samples, np.float32))


@cache
def _recording(subject):
    return simulate(subject, seconds=10)


def walk(subject=UNSEEN, columns=COLUMNS):
    return np.column_stack([_recording(subject)[name] for name in columns]).astype(np.float32)


@cache
def learnt(columns=COLUMNS):
    return learn_guard([stretch(walk(n, columns), n) for n in range(8)], FrontEnd(columns, 100))


def with_every_fault(samples, seed=0, length=110):
    """The samples, with one fault after another, and the floats that are easy to get wrong."""
    random, samples = np.random.default_rng(seed), samples.copy()
    odd = [0.0, -0.0, np.nan, -np.inf, 1e15, 9.99e14, -3e38, 1e-45, 1e-30, 3e7, -2e5]
    faults = [
        lambda x: x[0],
        lambda x: -x,
        lambda x: np.clip(x, *np.percentile(x, [25, 75])),
        lambda x: random.choice(odd, len(x)),
        lambda x: x / 57.3,
        lambda x: np.nan,
        lambda x: x + 3 * x.std(),
        lambda x: random.normal(x.mean(), x.std(), len(x)),
        lambda x: 0,
    ]
    for number, start in enumerate(range(0, len(samples) - length + 1, length)):
        part = samples[start : start + length, (number + seed) % samples.shape[1]]
        part[:] = faults[number % len(faults)](part)
    return samples
