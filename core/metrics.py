"""How far one signal is from another."""

import math

import numpy as np

from stridec.core.tensor import Array

# Reported when there is no noise at all, since JSON has no infinity.
NOISELESS_DB = 200.0
# Below this, noise is more than a tenth of the signal.
POOR_DB = 20.0


def signal_to_noise_db(reference: Array, measured: Array) -> float:
    signal = float(np.sum(np.square(reference, dtype=np.float64)))
    noise = float(np.sum(np.square(measured - reference, dtype=np.float64)))
    return ratio_db(signal, noise)


def ratio_db(signal_power: float, noise_power: float) -> float:
    if not noise_power or not signal_power:
        return -NOISELESS_DB if noise_power else NOISELESS_DB
    return 10 * math.log10(signal_power / noise_power)
