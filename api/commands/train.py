"""The train command: from recordings to a RUN folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from stridec.core.files.outputs import output_folder
from stridec.core.samples.loading import Data
from stridec.pipeline.extras import require_train_extra
from stridec.pipeline.options import Names, PathLike, Quantity
from stridec.pipeline.train_options import (
    TrainOptions,
)
from stridec.pipeline.training_data import CorpusOptions
from stridec.pipeline.training_run import check_output, guard_for, save_run
from stridec.train import run_folder
from stridec.train.corpus import make_dataset
from stridec.train.cross_validation import cross_validate
from stridec.train.parallel import Workers
from stridec.train.run_folder import Run
from stridec.train.suiting import suited_to


def train(
    recipe: str,
    data: Data,
    output: PathLike,
    *,
    inputs: Names = None,
    label: str | None = None,
    target: Names = None,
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
    """Train a gait recipe on recordings, and score it on unseen subjects.

    The recipe is scored on held-out folds, and then trained on all of the data.

        >>> run = stridec.train("stance-mlp", "walks/", "run", label="r_stance", hidden=(32, 32))

    Args:
        recipe: The recipe's name, such as "stance-mlp". docs/recipes.md describes each.
        data: Recordings, folders of them, or wildcards.
        output: The RUN folder to write. It must be new, empty, or from an earlier training.
        inputs: The columns that the model reads, in order, as "a,b" or a list. By default they are
            those that the recipe usually reads.
        label: The column of true answers. By default the recipe's rule derives them.
        target: The columns to estimate by regression, as "a,b" or a list, in place of `label`.
        rates: Add each input's time derivative.
        horizon: Predict the label this far ahead, as text such as "30ms", or in seconds.
        subject: The column that tells subjects apart, or a regular expression for the part of a
            path that does. By default it is looked for in both.
        front_end: Steps to run on each raw sample: a TOML file, or a dict of that form.
        rate: The sample rate in Hz, for recordings that have no time column.
        preset: The recipe's size and settings, such as "small" or "paper".
        config: A TOML file of settings that replace the preset's.
        search: True to run the paper's growing search, or the sizes that the search is to try.
        split: What to hold out: "subject"; gait "cycles" or "random" samples of the same people,
            as most papers do; or the later "strides" of one wearer.
        folds: How many parts to hold out in turn.
        strides: With split="strides", how many strides to train on.
        baselines: Also score boosted trees, nearest neighbours and a hidden Markov model.
        seed: The same seed gives the same model, on any number of cores.
        jobs: How many processes to train in. By default there is one for each core.
        cluster: The address of a Dask scheduler, to train on its workers.
        set: Settings as the command line gives them, such as ["hidden=32,32"].
        **settings: Settings as keywords, such as `epochs=20`. docs/recipes.md lists them.

    Returns:
        The `Run`, which `compile` and `deploy` take as a model. If quantizing ruins the model, or
        it was fitted far worse than those of the folds, its `passed` is False.

    Raises:
        InputError: The data, an option or a setting cannot be used or has no effect, or the train
            extra is not installed.
    """
    given = TrainOptions(
        recipe=recipe,
        preset=preset,
        config=config,
        search=search,
        split=split,
        folds=folds,
        strides=strides,
        baselines=baselines,
        seed=seed,
        assignments=set or [],
        keywords=settings,
    )
    to_read = CorpusOptions(
        data=data,
        inputs=inputs,
        label=label,
        rates=rates,
        horizon=horizon,
        subject=subject,
        front_end=front_end,
        rate=rate,
        target=target,
    )
    plan = given.plan(to_read.recipe_for(recipe))
    workers, folder = Workers(jobs, cluster), Path(output)
    check_output(folder, run_folder.KIND, data, front_end, config)
    require_train_extra()

    corpus = to_read.read(holds_out_subjects=split == "subject")
    dataset = make_dataset(corpus, plan.recipe, plan.settings)
    suited, about_settings = suited_to(dataset, plan.recipe, plan.settings)
    plan = replace(plan, settings=suited)
    dataset.notices.extend(about_settings)
    # Before the workers start, so that its memory does not add to theirs.
    guard = guard_for(dataset)
    final, results = cross_validate(plan, dataset, workers)
    about_folder: list[str] = []
    with output_folder(folder, run_folder.KIND, about_folder) as staging:
        save_run(
            staging,
            plan,
            dataset,
            final,
            results,
            corpus.is_simulated,
            plan.settings.stream,
            guard=guard,
        )
    run = Run.open(folder)
    # These notices are about this call, and so are not stored.
    run.metrics["notices"].extend(about_folder)
    return run
