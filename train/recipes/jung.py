"""Stance and swing from thigh and shank pitch and their rates: Jung et al., Sensors, 2015."""

from stridec.train.recipes.recipe import Recipe
from stridec.train.settings import Settings

RECIPES = (
    Recipe(
        "stance-mlp",
        "stance or swing, from one sample",
        network="Perceptron",
        presets={"paper": Settings(hidden=(30,), epochs=20)},
        default_preset="paper",
    ),
)
