"""The training recipes, one file for each paper."""

from stridec.core.errors import check_choice
from stridec.train.recipes import continuous, jung, liu, susanto, wang, xia
from stridec.train.recipes.recipe import Recipe

__all__ = ["RECIPES", "Recipe", "find_recipe"]

RECIPES = {
    recipe.name: recipe
    for paper in (liu, jung, wang, susanto, xia, continuous)
    for recipe in paper.RECIPES
}


def find_recipe(name: str) -> Recipe:
    check_choice("recipe", name, RECIPES)
    return RECIPES[name]
