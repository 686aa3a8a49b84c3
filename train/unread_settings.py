"""Refuses a setting that nothing would read."""

from collections.abc import Sequence
from typing import Any

from stridec.core.errors import InputError
from stridec.train.recipes import Recipe
from stridec.train.settings import Settings

# The settings that only some networks read.
_READ_BY = {
    "filters": ("DeepMemoryCnn", "Tcn", "CnnBiLstm"),
    "kernels": ("DeepMemoryCnn", "Tcn", "CnnBiLstm"),
    "arrays": ("DeepMemoryCnn",),
    "batch_norm": ("DeepMemoryCnn",),
    "sequence": ("Narx",),
    "block_layers": ("Tcn",),
    "passage": ("Tcn",),
    "activation": ("Perceptron", "Narx", "DeepMemoryCnn", "Tcn", "CnnBiLstm"),
}
_OF_CLASSES = ("outputs", "hysteresis", "splices")
_OF_PASSAGES = ("tempo_noise", "reach_noise", "splices", "standing")
_ALL_DENSE = ("Perceptron", "Narx")


def check_changes_are_read(
    starts: Sequence[tuple[Recipe, Settings]], changes: dict[str, Any]
) -> None:
    """Raises InputError for a change that has no effect on any of these recipes.

    Each recipe comes with its settings before the changes. Repeating one of those is no change.
    """
    for name in changes:
        reasons = []
        for recipe, before in starts:
            after = before.changed(changes)
            is_change = getattr(after, name) != getattr(before, name)
            reasons.append(_why_unread(name, recipe, after) if is_change else None)
        if all(reasons):
            raise InputError(
                f"setting {name} would have no effect: {'; '.join(map(str, reasons))}. "
                "Leave it out."
            )


def _why_unread(name: str, recipe: Recipe, settings: Settings) -> str | None:
    if name in _READ_BY and recipe.network not in _READ_BY[name]:
        return f"the network of {recipe.name} does not read it"
    if name == "loss" and recipe.coding != "largest":
        return f"{recipe.name} always trains on the mean squared error"
    if name in _OF_CLASSES and recipe.coding == "phase":
        return f"{recipe.name} gives a continuous phase, and not classes"
    if name in _OF_CLASSES and recipe.is_regression:
        return f"{recipe.name} gives the values of --target, and not classes"
    if name == "standing" and recipe.coding != "phase":
        return f"{recipe.name} gives no continuous phase"
    if name in _OF_PASSAGES and getattr(settings, name) and not settings.passage:
        return "it changes a TCN's passages, and the setting passage is 0"
    if name == "window" and settings.memory_s:
        return "memory_s sets the window"
    if name == "hysteresis" and settings.outputs == "bits":
        return "it compares the outputs of two classes, and these outputs are bits"
    if name == "search_over" and not settings.search:
        return f"{recipe.name} has been given no sizes to search"
    if settings.search and name == settings.search_over:
        return f"the search of {recipe.name} chooses it"
    has_hidden = any(one.hidden for one in settings.grown())
    needs_hidden = name == "dropout" or (name == "activation" and recipe.network in _ALL_DENSE)
    if needs_hidden and not has_hidden:
        return f"{recipe.name} has no hidden layer to apply it to"
    return None
