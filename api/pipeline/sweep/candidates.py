"""Lists a sweep's candidates, and trains those that no earlier sweep has left."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from stridec.core.errors import InputError
from stridec.core.files.folder_marker import Marker
from stridec.core.files.outputs import check_replaceable, output_folder
from stridec.pipeline import cache_keys, options
from stridec.pipeline.sweep.sweep_options import USUAL_FOLDS, SweepOptions
from stridec.train import run_folder, search
from stridec.train.corpus import Corpus, make_dataset
from stridec.train.cross_validation import Plan
from stridec.train.parallel import Workers
from stridec.train.recipes import Recipe, find_recipe
from stridec.train.run_folder import Run
from stridec.train.search import Candidate
from stridec.train.suiting import suited_to
from stridec.train.unread_settings import check_changes_are_read


@dataclass(frozen=True)
class TrainedCandidates:
    """A sweep's candidates, once each has been trained.

    Attributes:
        by_name: Each candidate, in the order in which they were listed.
        homes: The RUN folder of each, by its name.
        reused: How many of those folders an earlier sweep had left.
    """

    by_name: dict[str, Candidate]
    homes: dict[str, Path]
    reused: int


def make_candidates(
    corpus: Corpus, given: SweepOptions, recipes: Sequence[Recipe] = ()
) -> list[Candidate]:
    """Lists each recipe at each size. By default the `recipes` are those that `given` names.

    All learn the first recipe's labels from its inputs, so that their scores compare.
    """
    recipes = recipes or list(
        map(find_recipe, options.names(given.recipes) or search.USUAL_RECIPES)
    )
    first, sizes = recipes[0], options.numbers(given.sizes, "--sizes")
    if len({recipe.coding == "phase" for recipe in recipes}) > 1:
        raise InputError(
            "a continuous phase and classes do not compare. Sweep phase-tcn on its own."
        )
    check_changes_are_read([(recipe, recipe.preset("small")) for recipe in recipes], given.changes)
    shared_plan = Plan(
        first, first.preset(), folds=given.folds, seed=given.seed, precisions=given.tried_precisions
    )
    found: dict[str, Candidate] = {}
    test_subjects: list[str] = []
    for recipe in recipes:
        settings = recipe.preset("small").changed(given.changes)
        if offline := settings.offline_steps:
            raise InputError(
                f"a sweep chooses a model for a device, and none can run {' and '.join(offline)}. "
                "Leave out the settings denoise and stride_samples, or use `stridec train`."
            )
        recipe = replace(
            recipe,
            labeller=first.labeller,
            usual_inputs=first.usual_inputs,
            usual_rates=first.usual_rates,
            are_modes=first.are_modes,
        )
        data = make_dataset(corpus, recipe, settings)
        settings, notices = suited_to(data, recipe, settings)
        data.notices.extend(notices)
        test_subjects = test_subjects or search.test_subjects(data, given.seed)
        for size in sizes or search.USUAL_SIZES:
            one = search.candidate(
                recipe, search.scaled(settings, size), data, test_subjects, shared_plan
            )
            found[one.name] = one
    candidates = list(found.values())
    if len(sizes) > 1 and len(candidates) == len({recipe.name for recipe in recipes}):
        raise InputError(
            "--sizes would have no effect, since each gives the same widths. Give sizes that are "
            "further apart, or one alone."
        )
    most = len(candidates[0].known.subjects)
    if given.folds != USUAL_FOLDS and given.folds > most:
        raise InputError(
            f"--folds is {given.folds}, and only {most} subjects are left to choose on. "
            f"Pass --folds {most}, or more subjects."
        )
    return candidates


def train_candidates(
    candidates: list[Candidate], folder: Path, workers: Workers
) -> TrainedCandidates:
    """Trains each candidate that `folder` does not already hold, and stores it there."""
    code = cache_keys.of_training()
    homes = {
        one.name: folder / f"{one.name}-{cache_keys.key_of(one.fingerprint, code)}"
        for one in candidates
    }
    for home in homes.values():
        check_replaceable(home, run_folder.KIND)
    untrained = [one for one in candidates if not _is_whole(homes[one.name])]
    for one, trained, scores in search.train_all(untrained, workers):
        with output_folder(homes[one.name], run_folder.KIND) as staging:
            run = Run(staging, one.plan.recipe.name, asdict(trained.settings), one.known.interface)
            run_folder.write_run(
                run,
                trained.graph,
                trained.calibration,
                None,
                {"validation": scores},
                trained.weights,
            )
    by_name = {one.name: one for one in candidates}
    return TrainedCandidates(by_name, homes, reused=len(candidates) - len(untrained))


def _is_whole(home: Path) -> bool:
    """Whether `home` is a RUN that still has every file that was written to it."""
    return run_folder.is_run(home) and all(
        (home / name).is_file() for name in Marker.read(home).digests
    )
