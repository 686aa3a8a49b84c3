"""The sweep command: the most accurate model that fits a board and a budget."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from stridec import options
from stridec.codegen.boards import DEFAULT_BOARD, find_board
from stridec.codegen.firmware import TOOLCHAINS
from stridec.compiling import compile
from stridec.core.errors import InputError, check_choice
from stridec.core.loading import Data
from stridec.core.outputs import check_replaceable, output_folder
from stridec.core.stored import write_json
from stridec.export.quantizer import PRECISIONS
from stridec.options import Names, PathLike, Quantity
from stridec.sweeping import plot
from stridec.sweeping.measuring import FORMAT_VERSION, measure_all
from stridec.train import run_folder, search
from stridec.train.corpus import Corpus, make_dataset
from stridec.train.cross_validation import Plan, Trained, tested
from stridec.train.parallel import Workers
from stridec.train.recipes import find_recipe
from stridec.train.run_folder import Run
from stridec.train.search import Candidate
from stridec.training import assignments, read_corpus, require_train_extra, save_run

KIND = "sweep"
# Of the budget. Only a part of the data is timed here, and other samples can take 5% longer.
_MARGIN = 0.9


def sweep(
    data: Data,
    output: PathLike,
    *,
    budget: Quantity,
    board: str = DEFAULT_BOARD,
    recipes: Names = None,
    sizes: str | Sequence[float] | None = None,
    precisions: Names = None,
    folds: int = 3,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    toolchain: str = "zig",
    set: list[str] | None = None,
    epochs: int | None = None,
    **corpus_options: Any,
) -> dict[str, Any]:
    """Train and measure candidates. The folder `output` becomes a RUN of the best that fits.

    Further keywords say what to read from the data, as in `train`. Called again with the same
    `output`, it reuses every candidate that it had finished.
    """
    target, folder, workers = find_board(board), Path(output), Workers(jobs, cluster)
    budget_s = options.duration(budget, "--budget") or 0
    check_choice("toolchain", toolchain, TOOLCHAINS)
    for precision in (wanted := options.names(precisions) or PRECISIONS[:2]):
        check_choice("precision", precision, PRECISIONS)
    if not target.emulator:
        raise InputError(f"{target.name} has no emulator to measure on. Sweep for a board like it.")
    if folds < 2:
        raise InputError(f"--folds is {folds}. Holding data out takes 2 or more.")
    check_replaceable(folder, KIND)
    require_train_extra()
    corpus = read_corpus(data, **corpus_options)
    changes = assignments(set or []) | ({"epochs": epochs} if epochs else {})
    candidates = _candidates(
        corpus,
        options.names(recipes),
        options.numbers(sizes, "--sizes"),
        changes,
        wanted,
        folds,
        seed,
    )
    if not folder.is_dir() or not any(folder.iterdir()):
        with output_folder(folder, KIND):
            pass

    homes = {
        one.name: folder / "candidates" / f"{one.name}-{one.fingerprint}" for one in candidates
    }
    untrained = [one for one in candidates if not run_folder.is_run(homes[one.name])]
    for one, trained, scores in search.train_all(untrained, workers):
        with output_folder(homes[one.name], run_folder.KIND) as staging:
            run = Run(staging, one.plan.recipe.name, asdict(trained.settings), one.known.interface)
            run_folder.write_run(
                run, trained.graph, trained.calibration, None, {"validation": scores}
            )
    rows = measure_all(candidates, homes, target, toolchain, workers)
    for row in rows:
        row["fits"] = row["worst_s"] is not None and row["worst_s"] <= _MARGIN * budget_s
    best = max(
        (row for row in rows if row["fits"]),
        key=lambda row: (row["validation_accuracy"], -row["worst_s"]),
        default=None,
    )

    result = {
        "format_version": FORMAT_VERSION,
        "passed": best is not None,
        "board": target.name,
        "budget_s": budget_s,
        "simulated": corpus.is_simulated,
        "coding": candidates[0].known.interface.decoder.coding,
        "validation_subjects": candidates[0].known.subjects,
        "test_subjects": candidates[0].unseen.subjects,
        "reused": len(candidates) - len(untrained),
        "candidates": rows,
        "best": best,
    }
    if best is None:
        # An earlier choice stays, and so this result is not written beside it.
        return {"folder": str(folder), **result}
    with output_folder(folder, KIND) as staging:
        winner = next(one for one in candidates if one.name == best["name"])
        run = _report_on_unseen(
            winner, Run.open(homes[winner.name]), best["precision"], corpus, staging
        )
        result["test"] = run.metrics["quantized"]
        compile(run, staging / "build", board=board, budget=budget_s, toolchain=toolchain)
        write_json(staging / "sweep.json", result)
        plot.draw(result, staging / "sweep.png")
    return {"folder": str(folder), **result}


def _candidates(
    corpus: Corpus,
    names: Sequence[str],
    sizes: Sequence[float],
    changes: dict[str, Any],
    precisions: tuple[str, ...],
    folds: int,
    seed: int,
) -> list[Candidate]:
    """All learn the first recipe's labels from its inputs, so that their scores compare."""
    first, *_ = recipes = [find_recipe(name) for name in names or search.USUAL_RECIPES]
    if len({recipe.coding == "phase" for recipe in recipes}) > 1:
        raise InputError(
            "a continuous phase and classes do not compare. Sweep phase-tcn on its own."
        )
    like = Plan(first, first.preset(), folds=folds, seed=seed, precisions=precisions)
    found: dict[str, Candidate] = {}
    held: list[str] = []
    for recipe in recipes:
        settings = recipe.preset("small").changed(changes)
        recipe = replace(
            recipe,
            labeller=first.labeller,
            usual_inputs=first.usual_inputs,
            usual_rates=first.usual_rates,
        )
        data = make_dataset(corpus, recipe, settings)
        held = held or search.test_subjects(data, seed)
        for size in sizes or search.USUAL_SIZES:
            one = search.candidate(recipe, search.scaled(settings, size), data, held, like)
            found[one.name] = one
    return list(found.values())


def _report_on_unseen(
    winner: Candidate, stored: Run, precision: str, corpus: Corpus, folder: Path
) -> Run:
    plan = replace(winner.plan, precisions=(precision,))
    final = Trained(stored.graph, plan.settings, stored.calibration[0].take(slice(None)))
    result = tested(plan, final, winner.known, winner.unseen)
    save_run(folder, plan, winner.unseen, final, [result], corpus.is_simulated, stream=True)
    return Run.open(folder)
