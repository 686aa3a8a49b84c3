"""The options of `train`, and the settings that they give a recipe."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stridec.core.errors import InputError, check_choice
from stridec.core.files.stored import read_toml
from stridec.pipeline.options import PathLike
from stridec.train.cross_validation import Plan
from stridec.train.recipes import Recipe, find_recipe
from stridec.train.settings import Settings
from stridec.train.splits import SPLITS
from stridec.train.unread_settings import check_changes_are_read

_PATIENCE_IN_A_SEARCH = 6


@dataclass(frozen=True)
class TrainOptions:
    """The keywords of `stridec.train` that say what to train, and how to score it.

    `assignments` is its `set`, and `keywords` are the settings that it was given by name.
    """

    recipe: str
    preset: str | None
    config: PathLike | None
    search: Any
    split: str
    folds: int
    strides: int
    baselines: bool
    seed: int
    assignments: Sequence[str]
    keywords: dict[str, Any]

    def plan(self, recipe: Recipe | None = None) -> Plan:
        """The plan of training. Raises InputError if an option is wrong, or has no effect.

        `recipe` stands in for the named one, as its regression does.
        """
        recipe = recipe or find_recipe(self.recipe)
        self._check_split()
        return Plan(
            recipe,
            self._settings(recipe),
            split=self.split,
            folds=self.folds,
            strides=self.strides,
            seed=self.seed,
            with_baselines=self.baselines,
        )

    def _check_split(self) -> None:
        check_choice("split", self.split, SPLITS)
        # The command line always passes the defaults, so only other values count as given.
        if self.split != "strides" and self.strides != Plan.strides:
            raise InputError(
                "--strides would have no effect. Add --split strides, or leave it out."
            )
        if self.split == "strides" and self.folds != Plan.folds:
            raise InputError(
                "--folds would have no effect, since --split strides holds out one part. "
                "Leave it out."
            )

    def _settings(self, recipe: Recipe) -> Settings:
        """The preset's settings, changed by the config file and then by the other options."""
        changes = setting_changes(self.assignments, self.keywords)
        in_file = read_toml(Path(self.config), [*Settings.names(), "preset"]) if self.config else {}
        preset_in_file = in_file.pop("preset", None)
        settings = recipe.preset(self.preset or preset_in_file)
        if self.search is True:
            if not recipe.search:
                raise InputError(
                    f"{recipe.name} has no growing search. See `stridec sweep` for others."
                )
            settings = replace(settings, search=recipe.search, patience=_PATIENCE_IN_A_SEARCH)
        elif self.search:
            changes = {"search": self.search, **changes}
        changes = in_file | changes
        check_changes_are_read([(recipe, settings)], changes)
        return settings.changed(changes)


def setting_changes(texts: Sequence[str], keywords: dict[str, Any]) -> dict[str, Any]:
    """Joins the settings of --set with those that have options of their own, such as --epochs."""
    changes = assignments(texts)
    given = {name: value for name, value in keywords.items() if value is not None}
    for name in changes.keys() & given.keys():
        if Settings().changed({name: changes[name]}) != Settings().changed({name: given[name]}):
            raise InputError(
                f"{name} is given as {given[name]}, so --set {name}={changes[name]} would have no "
                "effect. Give it once."
            )
    return changes | given


def assignments(texts: Sequence[str]) -> dict[str, Any]:
    """Reads settings as the command line gives them, such as `hidden=32,32` and `loss=mse`."""
    changes = {}
    for text in texts:
        name, _, value = text.partition("=")
        changes[name.strip()] = _setting_value(value)
    return changes


def _setting_value(text: str) -> Any:
    """Reads a TOML value. A list needs no brackets, and a word needs no quotes."""
    is_bare_list = "," in text and "[" not in text
    toml = f"[{text}]" if is_bare_list else text
    try:
        return tomllib.loads(f"value = {toml}")["value"]
    except ValueError:
        return text.strip()
