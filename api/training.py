"""The train command."""

import importlib.util
import tomllib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from stridec import describing, options
from stridec.core.errors import InputError
from stridec.core.loading import Data, as_list
from stridec.core.outputs import check_replaceable, output_folder
from stridec.core.recordings import find_files
from stridec.core.stored import read_toml
from stridec.export.quantizer import quantize
from stridec.export.writer import to_tflite
from stridec.host_bridge import report
from stridec.options import Names, PathLike, Quantity
from stridec.train import run_folder
from stridec.train.corpus import Corpus, make_dataset, read_all
from stridec.train.cross_validation import Plan, Trained, cross_validate, summarise
from stridec.train.dataset import Dataset
from stridec.train.parallel import Workers
from stridec.train.recipes import Recipe, find_recipe
from stridec.train.run_folder import Run
from stridec.train.settings import Settings

_PATIENCE_IN_A_SEARCH = 6


def require_train_extra(*modules: str) -> None:
    missing = [
        name for name in modules or ("torch", "sklearn") if not importlib.util.find_spec(name)
    ]
    if missing:
        raise InputError(
            f"this needs {' and '.join(missing)}. Install the train extra: "
            "pip install '.[train]' in the stridec folder."
        )


def read_corpus(
    data: Data,
    inputs: Names = None,
    label: str | None = None,
    rates: bool = False,
    horizon: Quantity = None,
    subject: str | None = None,
    front_end: Any = None,
    rate: float | None = None,
) -> Corpus:
    # A bare number is in milliseconds on the command line, and in seconds from Python.
    is_bare = isinstance(horizon, str) and horizon.replace(".", "", 1).isdecimal()
    horizon_s = (
        float(str(horizon)) / 1000 if is_bare else options.duration(horizon or None, "--horizon")
    )
    recordings = read_all(find_files(map(Path, as_list(data))), options.positive(rate, "--rate"))
    corpus = Corpus(recordings, options.names(inputs), label, rates, horizon_s or 0.0, subject)
    if front_end:
        return replace(
            corpus,
            front_end=describing.read_front_end(front_end, corpus.inputs, False, corpus.rate_hz),
        )
    return corpus


def _settings(
    recipe: Recipe,
    preset: str | None,
    config: PathLike | None,
    search: Any,
    changes: dict[str, Any],
) -> Settings:
    stored = read_toml(Path(config), [*Settings.names(), "preset"]) if config else {}
    settings = recipe.preset(preset or stored.get("preset"))
    if search is True:
        if not recipe.search:
            raise InputError(
                f"{recipe.name} has no growing search. See `stridec sweep` for others."
            )
        settings = replace(settings, search=recipe.search, patience=_PATIENCE_IN_A_SEARCH)
    elif search:
        changes = {"search": search, **changes}
    return settings.changed({k: v for k, v in stored.items() if k != "preset"} | changes)


def assignments(texts: list[str]) -> dict[str, Any]:
    """`hidden=32,32` and `loss=mse`, as the command line gives them."""
    changes = {}
    for name, _, value in (text.partition("=") for text in texts):
        try:
            changes[name.strip()] = tomllib.loads(
                f"x = [{value}]" if "," in value and "[" not in value else f"x = {value}"
            )["x"]
        except ValueError:
            changes[name.strip()] = value.strip()
    return changes


def train(
    recipe: str,
    data: Data,
    output: PathLike,
    *,
    inputs: Names = None,
    label: str | None = None,
    rates: bool = False,
    horizon: Quantity = None,
    subject: str | None = None,
    front_end: Any = None,
    rate: float | None = None,
    preset: str | None = None,
    config: PathLike | None = None,
    search: Any = False,
    split: str = "subject",
    folds: int = 5,
    strides: int = 2,
    baselines: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    set: list[str] | None = None,
    **settings: Any,
) -> Run:
    """Train a recipe on recordings, score it on unseen subjects, and write the folder `output`.

    Further keywords are settings, like `hidden=(32, 32)`. docs/recipes.md lists them.
    """
    chosen = find_recipe(recipe)
    changes = assignments(set or []) | {k: v for k, v in settings.items() if v is not None}
    plan = Plan(
        chosen,
        _settings(chosen, preset, config, search, changes),
        split,
        folds,
        strides,
        seed,
        baselines,
    )
    check_replaceable(Path(output), run_folder.KIND)
    require_train_extra()
    corpus = read_corpus(data, inputs, label, rates, horizon, subject, front_end, rate)
    dataset = make_dataset(corpus, chosen, plan.settings)
    final, results = cross_validate(plan, dataset, Workers(jobs, cluster))
    with output_folder(Path(output), run_folder.KIND) as folder:
        save_run(folder, plan, dataset, final, results, corpus.is_simulated)
    return Run.open(Path(output))


def save_run(
    folder: Path,
    plan: Plan,
    data: Dataset,
    final: Trained,
    results: list[Trained],
    is_simulated: bool,
    stream: bool = False,
) -> None:
    """`final` is the model to keep, and `results` are the tests that speak for it."""
    precision = plan.precisions[0]
    quantized = quantize(final.graph, final.calibration, precision)
    metrics = {"simulated": is_simulated, **summarise(plan, data, results)}
    metrics["notices"] = data.notices + quantized.notices
    run = Run(folder, plan.recipe.name, asdict(final.settings), data.interface, precision, stream)
    run_folder.write_run(run, final.graph, final.calibration, to_tflite(quantized), metrics)
    tested = [
        item
        for r in results
        for item in zip(r.tested, r.answers["float"], r.answers["quantized"], strict=True)
    ]
    report.of_training(run.metrics, data.interface, tested).write(folder / report.FILE)
