"""Continuous gait phase, as the sine and cosine of the stride's angle."""

from dataclasses import replace

from stridec.core.recordings import Recording
from stridec.train import column_finder
from stridec.train.recipes.long_memory import LONG_TCN
from stridec.train.recipes.recipe import Recipe
from stridec.train.settings import Settings


def _inputs(recording: Recording) -> list[str]:
    found = [
        column_finder.for_both_sides(recording, part, "pitch|angle") for part in ("thigh", "shank")
    ]
    return found[0] + found[1] if all(found) else column_finder.motion_sensors(recording)


RECIPES = (
    Recipe(
        "phase-tcn",
        "the percent of the stride, by a causal convolutional network",
        network="Tcn",
        presets={
            "long": replace(
                LONG_TCN,
                loss="mse",
                mount_noise=35.0,
                pace_noise=0.3,
                tempo_noise=0.25,
                reach_noise=0.35,
                standing=True,
            ),
            "small": Settings(
                filters=(24,),
                kernels=(3,),
                window=15,
                activation="relu",
                scaling="standard",
                loss="mse",
                epochs=80,
                weight_decay=0.05,
                noise=0.03,
                offset_noise=0.1,
                pace_noise=0.9,
                gain_noise=0.1,
            ),
        },
        usual_inputs=_inputs,
        usual_rates=True,
        labeller=None,
        coding="phase",
    ),
)
