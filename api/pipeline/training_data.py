"""Reads the recordings that `train` and `sweep` learn from."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stridec.core.errors import InputError
from stridec.core.recordings import describe_passed_over, find_files
from stridec.core.samples.loading import Data, as_list
from stridec.pipeline import options
from stridec.pipeline.interface_options import read_front_end
from stridec.pipeline.options import Names, Quantity
from stridec.train.corpus import Corpus, read_all
from stridec.train.recipes import Recipe, find_recipe


@dataclass(frozen=True)
class CorpusOptions:
    """The keywords of `stridec.train` and `stridec.sweep` that say what to read from the data."""

    data: Data
    inputs: Names = None
    label: str | None = None
    rates: bool = False
    horizon: Quantity = None
    subject: str | None = None
    front_end: Any = None
    rate: float | None = None
    target: Names = None

    def recipe_for(self, name: str) -> Recipe:
        """The recipe of that name, as a regression if there is a target."""
        recipe, targets = find_recipe(name), options.names(self.target)
        if targets and self.label:
            raise InputError(
                "--target trains a regression in place of --label's classes. Give one of them."
            )
        if recipe.is_regression and not targets:
            instead = f": --target {self.label} in place of --label" if self.label else ""
            raise InputError(f"{name} needs --target, the columns that it is to estimate{instead}.")
        return recipe.as_regression() if targets else recipe

    @property
    def horizon_s(self) -> float:
        """The horizon in seconds. Text with no unit, from the command line, is in milliseconds."""
        if isinstance(self.horizon, str) and self.horizon.replace(".", "", 1).isdecimal():
            return float(self.horizon) / 1000
        return options.duration(self.horizon or None, "--horizon") or 0.0

    def read(self, holds_out_subjects: bool = True) -> Corpus:
        """Reads the recordings. To hold subjects out, the data must tell who is who."""
        horizon_s, inputs = self.horizon_s, options.names(self.inputs)
        files = find_files(map(Path, as_list(self.data)))
        recordings = read_all(files, options.positive(self.rate, "--rate"))
        recordings[0].notices += describe_passed_over(map(Path, as_list(self.data)))
        # A column's own name may hold a comma.
        is_one = isinstance(self.target, str) and recordings[0].find(self.target)
        targets = (str(self.target),) if is_one else options.names(self.target)
        corpus = Corpus(
            recordings, inputs, self.label, self.rates, horizon_s, self.subject, targets=targets
        )
        if self.front_end:
            front_end = read_front_end(self.front_end, inputs, rates=False, rate_hz=corpus.rate_hz)
            if inputs and inputs != front_end.columns:
                raise InputError(
                    "--inputs would have no effect, since --front-end names its own columns: "
                    f"{', '.join(front_end.columns)}. Name them in one place."
                )
            corpus = replace(corpus, front_end=front_end)
        if holds_out_subjects:
            corpus.subjects.require_found()
        return corpus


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
    """Reads recordings as `stridec.train` does, which explains the arguments."""
    return CorpusOptions(data, inputs, label, rates, horizon, subject, front_end, rate).read()
