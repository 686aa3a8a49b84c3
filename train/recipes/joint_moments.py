"""Joint moments, or any other continuous signals, by regression."""

from dataclasses import replace

from stridec.train import column_finder
from stridec.train.recipes.long_memory import LONG_TCN
from stridec.train.recipes.recipe import Recipe

_SMALL = replace(
    LONG_TCN,
    loss="mse",
    weight_decay=0.2,
    gain_noise=0.05,
    mount_noise=20.0,
    tempo_noise=0.2,
    reach_noise=0.2,
)
# The size of Molinaro et al. (2024): five blocks of two convolutions.
_PAPER = replace(
    _SMALL,
    filters=(80,),
    kernels=(5,),
    block_layers=2,
    memory_s=0.0,
    window=249,
    learning_rate=0.002,
    batch=16,
    epochs=15,
)

RECIPES = (
    Recipe(
        "moment-tcn",
        "joint moments or other signals, by a causal convolutional network",
        network="Tcn",
        presets={"small": _SMALL, "paper": _PAPER},
        usual_inputs=column_finder.motion_sensors,
        labeller=None,
        coding="none",
    ),
)
