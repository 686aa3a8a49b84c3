"""The training recipes, one file for each paper or task."""

from stridec.core.errors import check_choice
from stridec.train.recipes import continuous, joint_moments, jung, liu, modes, susanto, wang, xia
from stridec.train.recipes.recipe import Recipe

__all__ = ["RECIPES", "Recipe", "find_recipe"]

RECIPES = {
    recipe.name: recipe
    for paper in (liu, jung, wang, susanto, xia, continuous, joint_moments, modes)
    for recipe in paper.RECIPES
}


def find_recipe(name: str) -> Recipe:
    check_choice("recipe", name, RECIPES)
    return RECIPES[name]
