"""Eight phases from the four hip and knee angles: Liu et al., 2016."""

from stridec.train.labellers.fisher import joint_angles
from stridec.train.recipes.recipe import Recipe
from stridec.train.settings import Settings

RECIPES = (
    Recipe(
        "posture-mlp",
        "eight phases, from one sample of both hips and knees",
        network="Perceptron",
        presets={
            "paper": Settings(
                hidden=(1000,),
                optimizer="sgd",
                learning_rate=0.2,
                scaling="standard",
                epochs=60,
                offset_noise=0.1,
            ),
            "small": Settings(hidden=(32,), scaling="standard", epochs=60, offset_noise=0.1),
        },
        usual_inputs=joint_angles,
        labeller="fisher",
        search=(100, 500, 1000, 1500, 2000),
    ),
)
