"""Scores candidates for a preset on the tuning subjects, and on nobody else.

    python benchmarks/presets.py insoles dm-cnn small "" "window=25 hysteresis=0.2"

Each argument after the preset is one candidate: the settings in which it differs from the preset.
"""

import argparse
from dataclasses import replace

from doc_tables import Rows, require_shared
from gait_data import CACHE, PHASE, SEGMENTS, SHANK, STANCE, XIA, files_of, tuning_subjects
from gait_runs import Result, stored

from stridec.core.metrics.phase_metrics import score
from stridec.host_bridge.report.training_findings import headline
from stridec.pipeline import cache_keys
from stridec.pipeline.train_options import assignments
from stridec.pipeline.training_data import read_corpus
from stridec.train.corpus import make_dataset
from stridec.train.cross_validation import Plan, train_and_test
from stridec.train.dataset import subject_in
from stridec.train.recipes import Recipe, find_recipe
from stridec.train.settings import Settings
from stridec.train.splits import Fold

TASKS = {
    "eight-phases": ("joint angles", {}),
    "stance": ("joint angles", STANCE),
    "both-feet": ("joint angles", SEGMENTS),
    "phase": ("joint angles", PHASE),
    "insoles": ("insoles", {}),
    "shank": ("stroke", SHANK),
    "flat": ("thigh IMUs, flat", {}),
    "stairs": ("thigh IMUs, stairs", {}),
}
# The task on which each paper preset is shown to have converged.
PAPER_TASKS = {
    "posture-mlp": "eight-phases",
    "stance-mlp": "stance",
    "stance-narx": "stance",
    "dm-cnn": "insoles",
    "thigh-mlp": "flat",
    "cnn-bilstm": "both-feet",
    "lstm": "both-feet",
    "gru": "both-feet",
}


def scores_of(task: str, recipe: Recipe, settings: Settings, seed: int = 0) -> Result:
    """Trains on all but the tuning subjects, and scores the model on those."""
    files, options = files_of(TASKS[task][0]), TASKS[task][1]

    def train_and_score() -> Result:
        data = make_dataset(read_corpus(files, **options), recipe, settings)
        tuning = tuning_subjects(data.subjects)
        fold = Fold(
            data.part([batch for batch in data.batches if subject_in(batch) not in tuning]),
            data.part([batch for batch in data.batches if subject_in(batch) in tuning]),
        )
        trained = train_and_test(Plan(recipe, settings, seed=seed), fold)
        scores = score(data.interface.decoder, trained.answers["int8"], data.rate_hz)
        return scores | {"batches": trained.batches}

    sources = cache_keys.of_files(files), cache_keys.of_training()
    key = cache_keys.key_of(recipe.name, settings, seed, options, sources)
    return stored(CACHE / f"tuning-{key}.json", train_and_score)


def convergence() -> Rows:
    """Each paper preset as the benchmarks train it, and trained for twice as long."""
    rows = []
    for name, task in PAPER_TASKS.items():
        recipe = find_recipe(name)
        settings = recipe.preset("paper")
        epochs = XIA["epochs"] if task == "both-feet" else settings.epochs
        once, twice = (
            scores_of(task, recipe, replace(settings, epochs=times * epochs)) for times in (1, 2)
        )
        rows.append([f"`{name}`", f"{once['batches']:,}", headline(once), headline(twice)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("recipe")
    parser.add_argument("preset")
    parser.add_argument("candidates", nargs="+")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    require_shared()
    recipe = find_recipe(given.recipe)
    for candidate in given.candidates:
        settings = recipe.preset(given.preset).changed(assignments(candidate.split()))
        scores = scores_of(given.task, recipe, settings, given.seed)
        unstable = f", {scores['unstable_regions']} unstable" if "recall" in scores else ""
        print(f"{candidate or 'as it is'}: {headline(scores)} in int8{unstable}", flush=True)


if __name__ == "__main__":
    main()
