"""The training recipes, one file for each paper."""

from stridec.core.errors import InputError, suggest
from stridec.train.recipes import jung
from stridec.train.recipes.recipe import Recipe

__all__ = ["RECIPES", "Recipe", "find_recipe"]

RECIPES = {recipe.name: recipe for paper in (jung,) for recipe in paper.RECIPES}


def find_recipe(name: str) -> Recipe:
    if name not in RECIPES:
        raise InputError(f'there is no recipe "{name}". {suggest(name, RECIPES)}')
    return RECIPES[name]
