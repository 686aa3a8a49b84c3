"""The sweep command: finds the most accurate model that fits a board and a budget."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stridec.codegen.boards import DEFAULT_BOARD, find_board
from stridec.core.files.outputs import holds_files, output_folder
from stridec.core.samples.loading import Data
from stridec.pipeline.extras import require_train_extra
from stridec.pipeline.options import Names, PathLike, Quantity, names
from stridec.pipeline.sweep.candidates import make_candidates, train_candidates
from stridec.pipeline.sweep.choice import KIND, choose
from stridec.pipeline.sweep.measurements import measure_all
from stridec.pipeline.sweep.sweep_options import USUAL_FOLDS, SweepOptions
from stridec.pipeline.train_options import setting_changes
from stridec.pipeline.training_data import CorpusOptions
from stridec.pipeline.training_run import check_output
from stridec.train.parallel import Workers
from stridec.train.search import USUAL_RECIPES, USUAL_REGRESSORS


def sweep(
    data: Data,
    output: PathLike,
    *,
    budget: Quantity,
    board: str = DEFAULT_BOARD,
    recipes: Names = None,
    sizes: str | Sequence[float] | None = None,
    precisions: Names = None,
    folds: int = USUAL_FOLDS,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    toolchain: str = "zig",
    set: list[str] | None = None,
    epochs: int | None = None,
    inputs: Names = None,
    label: str | None = None,
    target: Names = None,
    rates: bool = False,
    horizon: Quantity = None,
    subject: str | None = None,
    front_end: Any = None,
    rate: float | None = None,
) -> dict[str, Any]:
    """Find the most accurate model that fits a board and a time budget.

    Each recipe is trained at each size, compiled as a stream at each precision, and timed on the
    board's emulator. The best that fits is then scored on subjects that took no part in the choice.
    Called again with the same `output`, the sweep reuses all that is still valid.

    Args:
        data: Recordings, folders of them, or wildcards.
        output: The folder to write. It becomes a RUN of the choice, with its build and a plot.
        budget: The time that one step may take, as text such as "2ms", or in seconds.
        board: A board that has an emulator, by its name or the path of its TOML file.
        recipes: The recipes to try, as "a,b" or a list. By default they are stance-mlp,
            stance-narx, dm-cnn and gru; or with a target, moment-tcn.
        sizes: What to multiply the widths of each small preset by. By default, 0.5, 1 and 3.
        precisions: The precisions to try. By default they are int8 and int16.
        folds: How many parts of the validation subjects to hold out in turn.
        seed: The same seed gives the same model, on any number of cores.
        jobs: How many processes to train in. By default there is one for each core.
        cluster: The address of a Dask scheduler, to train on its workers.
        toolchain: The C compiler, "zig" or "gcc".
        set: Training settings as the command line gives them, such as ["window=6"].
        epochs: The setting of that name.
        inputs: The columns that the model reads, in order, as "a,b" or a list. By default they are
            those that the first recipe usually reads.
        label: The column of true answers. By default the first recipe's rule derives them.
        target: The columns to estimate by regression, as "a,b" or a list, in place of `label`.
            Candidates are then ranked by their lowest R2.
        rates: Add each input's time derivative.
        horizon: Predict the label this far ahead, as text such as "30ms", or in seconds.
        subject: The column that tells subjects apart, or a regular expression for the part of a
            path that does. By default it is looked for in both.
        front_end: Steps to run on each raw sample: a TOML file, or a dict of that form.
        rate: The sample rate in Hz, for recordings that have no time column.

    Returns:
        The content of sweep.json, with its "folder". "candidates" has a row for each candidate at
        each precision, "best" is the chosen row, and "test" has its scores on the other subjects.
        If no candidate fits, "passed" is False and "best" is None.

    Raises:
        InputError: The data or an option cannot be used or has no effect, or the train extra is not
            installed.
        ToolchainError: A compiler or the emulator is missing, or it failed.
        BoardError: The emulator stopped answering.
    """
    given = SweepOptions(
        budget=budget,
        board=board,
        toolchain=toolchain,
        recipes=recipes,
        sizes=sizes,
        precisions=precisions,
        folds=folds,
        seed=seed,
        changes=setting_changes(set or [], {"epochs": epochs}),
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
    usual = USUAL_REGRESSORS if target else USUAL_RECIPES
    tried = [to_read.recipe_for(name) for name in names(recipes) or usual]
    workers, folder = Workers(jobs, cluster), Path(output)
    check_output(folder, KIND, data, front_end)
    require_train_extra()

    corpus = to_read.read()
    candidates = make_candidates(corpus, given, tried)
    if not holds_files(folder):
        # Marks the folder as a sweep's at once, so that an interrupted sweep can resume in it.
        with output_folder(folder, KIND):
            pass
    trained = train_candidates(candidates, folder / "candidates", workers)
    rows = measure_all(candidates, trained.homes, find_board(board), toolchain, workers)
    return choose(trained, rows, given, folder, corpus.is_simulated)
