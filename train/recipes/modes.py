"""Locomotion modes, such as standing, level walking and stairs."""

from dataclasses import replace

from stridec.train import column_finder
from stridec.train.recipes.long_memory import LONG_TCN
from stridec.train.recipes.recipe import Recipe

_SMALL = replace(
    LONG_TCN,
    memory_s=2.0,
    rate_hz=50,
    hysteresis=0.3,
    mount_noise=25.0,
    any_mount=0.3,
    tempo_noise=0.2,
    reach_noise=0.1,
    splices=0.3,
)

RECIPES = (
    Recipe(
        "mode-tcn",
        "standing, level walking and stairs, by a causal convolutional network",
        network="Tcn",
        presets={"small": _SMALL},
        usual_inputs=column_finder.motion_sensors,
        labeller=None,
        are_modes=True,
    ),
)
