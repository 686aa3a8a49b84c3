"""Trains and scores a recipe on data that it has not seen, then trains it on all."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from stridec.core.errors import InputError
from stridec.core.graph import Graph
from stridec.core.graph.tensor import Array
from stridec.core.metrics.phase_metrics import Pair
from stridec.core.samples import Batch, calibration_sample
from stridec.train import column_finder, splicing
from stridec.train.baselines import baselines
from stridec.train.dataset import Dataset
from stridec.train.parallel import Workers
from stridec.train.predicting import predictions, quantized
from stridec.train.recipes import Recipe
from stridec.train.settings import Settings
from stridec.train.splits import Fold, make_folds

_CALIBRATION_VALUES, _CALIBRATION_STEPS = 1_000_000, 4000


@dataclass(frozen=True)
class Plan:
    """What to train, and how to split the data and score it."""

    recipe: Recipe
    settings: Settings
    split: str = "subject"
    folds: int = 5
    strides: int = 2
    seed: int = 0
    with_baselines: bool = False
    # The first is the one that is reported as "quantized".
    precisions: tuple[str, ...] = ("int8",)


@dataclass(frozen=True)
class Trained:
    """A fitted float model, with its calibration inputs and any answers on held-out data.

    Attributes:
        graph: The model.
        settings: Its settings, with the size that a search chose.
        calibration: The inputs to calibrate it on.
        tested: The held-out stretches.
        answers: Each method's (true, predicted) for each of those, by the method's name.
        batches: How many batches it was trained on.
        validation_loss: Its loss on the part of the training data that guided a search.
        sizes: After a search, the model of each size, which includes this one.
        weights: Its PyTorch parameters, by which it can be trained further.
        at_splices: As `answers`, at changes of mode that were made by joining recordings.
    """

    graph: Graph
    settings: Settings
    calibration: list[Array]
    tested: list[Batch] = field(default_factory=list)
    answers: dict[str, list[Pair]] = field(default_factory=dict)
    batches: int = 0
    validation_loss: float = 0.0
    sizes: Sequence["Trained"] = ()
    weights: dict[str, Array] = field(default_factory=dict)
    at_splices: dict[str, list[Pair]] = field(default_factory=dict)


def train_once(plan: Plan, data: Dataset) -> Trained:
    """Fits one model to all of `data`, and picks the inputs to calibrate it on."""
    from stridec.train.fitting import fit_each_size
    from stridec.train.model import look_like_degrees

    settings = plan.settings
    if plan.recipe.network == "DeepMemoryCnn" and not settings.arrays:
        settings = replace(settings, arrays=column_finder.array_sizes(data.channels))
    if settings.scaling == "130-degrees" and not look_like_degrees(data.newest_samples):
        settings = replace(settings, scaling="standard")
    sizes = [
        Trained(
            fitted.graph,
            fitted.settings,
            calibration_of(fitted.graph, data.with_window(fitted.settings.window)),
            batches=fitted.batches,
            validation_loss=fitted.held_out_loss,
            weights=fitted.weights,
        )
        for fitted in fit_each_size(plan.recipe, settings, data, plan.seed)
    ]
    best = min(sizes, key=lambda one: one.validation_loss)
    return replace(best, sizes=sizes) if settings.search else best


def calibration_of(graph: Graph, data: Dataset) -> list[Array]:
    most = _CALIBRATION_VALUES
    if graph.is_stateful:
        # A loop runs one sample at a time, which is slow.
        most = min(most, _CALIBRATION_STEPS * graph.inputs[0].size)
    return calibration_sample(data.batches, most, graph.is_stateful)


def tested(plan: Plan, trained: Trained, train: Dataset, test: Dataset) -> Trained:
    """Adds the answers on `test`: the float model's, each precision's, and any baseline's."""
    train, test = (data.with_window(trained.settings.window) for data in (train, test))
    recorded = list(test.batches)
    if plan.recipe.are_modes and splicing.lacks_changes(train, test):
        test = replace(test, batches=[*recorded, *splicing.spliced(test)])
    answers = {"float": predictions(trained.graph, test)}
    for precision in plan.precisions:
        graph = quantized(trained.graph, trained.calibration, precision, test)
        answers[precision] = predictions(graph, test)
    answers["quantized"] = answers[plan.precisions[0]]
    answers |= baselines(Fold(train, test), plan.with_baselines)
    return replace(
        trained,
        tested=recorded,
        answers={method: pairs[: len(recorded)] for method, pairs in answers.items()},
        at_splices={method: pairs[len(recorded) :] for method, pairs in answers.items()},
    )


def train_and_test(plan: Plan, fold: Fold) -> Trained:
    """Trains a model on one side of the fold and tests it on the other, as it does each size tried.

    The sizes are tested only to be reported. The choice between them has been made by then.
    """
    trained, alone = train_once(plan, fold.train), replace(plan, with_baselines=False)
    sizes = []
    for size in trained.sizes:
        on_training = predictions(size.graph, fold.train.with_window(size.settings.window))
        answers = tested(alone, size, *fold).answers
        sizes.append(replace(size, answers=answers | {"training": on_training}))
    return replace(tested(plan, trained, *fold), sizes=sizes)


def cross_validate(plan: Plan, data: Dataset, workers: Workers) -> tuple[Trained, list[Trained]]:
    """Trains the model to deploy, and trains and tests one for each fold."""
    if plan.split == "random" and plan.recipe.network == "Narx":
        raise InputError(
            f"{plan.recipe.name} runs on its own outputs, so it cannot split at random. "
            "Use --split cycles or --split subject."
        )
    shortest = min(settings.window for settings in plan.settings.grown())
    folds = make_folds(data.with_window(shortest), plan.split, plan.folds, plan.strides, plan.seed)
    tasks = [partial(train_and_test, plan, fold) for fold in folds]
    if plan.split == "strides":
        (only,) = workers.run("Training", tasks)
        return only, [only]
    final, *results = workers.run("Training", [partial(train_once, plan, data), *tasks])
    return final, results
