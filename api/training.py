"""The train command."""

import importlib.util
from pathlib import Path
from typing import Any

from stridec import options
from stridec.core.errors import InputError
from stridec.core.outputs import check_replaceable
from stridec.core.recordings import find_files
from stridec.core.samples import Data, as_list
from stridec.options import Names, PathLike
from stridec.train import run_folder
from stridec.train.dataset import Corpus, read_all
from stridec.train.recipes import find_recipe
from stridec.train.run_folder import Run


def require_train_extra() -> None:
    missing = [name for name in ("torch", "sklearn") if not importlib.util.find_spec(name)]
    if missing:
        raise InputError(
            f"training needs {' and '.join(missing)}. Install the train extra: "
            "pip install '.[train]' in the stridec folder."
        )


def train(
    recipe: str,
    data: Data,
    output: PathLike,
    *,
    inputs: Names,
    label: str,
    rates: bool = False,
    folds: int = 5,
    seed: int = 0,
    rate: float | None = None,
    **settings: Any,
) -> Run:
    """Train a recipe on recordings, score it on unseen subjects, and write the folder `output`."""
    chosen = find_recipe(recipe)
    check_replaceable(Path(output), run_folder.KIND)
    require_train_extra()
    from stridec.train.cross_validation import train_run

    recordings = read_all(find_files(map(Path, as_list(data))), options.positive(rate, "--rate"))
    corpus = Corpus(recordings, options.names(inputs), label, rates)
    preset = chosen.presets[chosen.default_preset].changed(settings)
    return train_run(chosen, preset, corpus, folds, seed, Path(output))
