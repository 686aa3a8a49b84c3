"""The adapt command: fine-tunes a RUN for one wearer."""

from pathlib import Path

from stridec.core.errors import InputError
from stridec.core.files.outputs import output_folder
from stridec.core.samples.loading import Data
from stridec.pipeline.extras import require_train_extra
from stridec.pipeline.options import PathLike
from stridec.pipeline.training_data import CorpusOptions
from stridec.pipeline.training_run import check_output, save_adapted
from stridec.train import run_folder
from stridec.train.adaptation import adapt_to, plan_of
from stridec.train.run_folder import Run
from stridec.train.wearer import read_wearer


def adapt(
    run: Run | PathLike, data: Data, output: PathLike, *, rate: float | None = None, seed: int = 0
) -> Run:
    """Fine-tune a trained model on a short recording of one wearer.

    A quarter of the strides are kept back, and both models are scored on them as they would be
    quantized. Unless the fine-tuned model is clearly the better, the new RUN holds the old one.

        >>> own = stridec.adapt("run", "anna_walk.csv", "run-anna")
        >>> own.metrics["adaptation"]["error_after"]

    Args:
        run: The RUN to start from, or its folder. It is left as it is.
        data: The wearer's recordings, with the RUN's own inputs and label. 20 s does well.
        output: The RUN folder to write. It must be new, empty, or from an earlier training.
        rate: The sample rate in Hz, for recordings that have no time column.
        seed: The same seed gives the same model.

    Returns:
        The new `Run`. `metrics["adaptation"]` says whether it was "adapted", and has the errors.

    Raises:
        InputError: The RUN cannot be read, the data lacks a column or is too short, or the train
            extra is not installed.
    """
    source, folder = _opened(run), Path(output)
    if folder.resolve().is_relative_to(source.folder.resolve()):
        raise InputError(f"{source.folder} is to stay as it is. Give -o a folder outside it.")
    check_output(folder, run_folder.KIND, data, source.folder)
    source.require_real_time()
    require_train_extra()

    plan = plan_of(source, seed)
    corpus = CorpusOptions(data, rate=rate).read(holds_out_subjects=False)
    wearer = read_wearer(source, corpus.recordings, plan.settings.window, plan.recipe.are_modes)
    adapted = adapt_to(wearer, source, plan)
    about_folder: list[str] = []
    with output_folder(folder, run_folder.KIND, about_folder) as staging:
        save_adapted(staging, source, plan, wearer, adapted, corpus.is_simulated)
    result = Run.open(folder)
    # These notices are about this call, and so are not stored.
    result.metrics["notices"].extend(about_folder)
    return result


def _opened(run: Run | PathLike) -> Run:
    if isinstance(run, Run):
        return run
    if not run_folder.is_run(Path(run)):
        raise InputError(
            f"{run} is not a RUN folder. Only a model from `stridec train` or `stridec sweep` can "
            "be adapted."
        )
    return Run.open(Path(run))
