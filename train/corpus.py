"""From recordings and what the user said about them, to a labelled data set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from stridec.core import progress
from stridec.core.errors import InputError
from stridec.core.graph.tensor import Array, Tensor
from stridec.core.recordings import Recording, read_recordings
from stridec.core.recordings.stretches import Stretch, cut_stretches
from stridec.core.recordings.subject_paths import below_common_folder
from stridec.core.recordings.subjects import Subjects, find_subjects
from stridec.core.samples import Batch, windows_of
from stridec.core.samples.labels import TargetRows
from stridec.core.signals.decoder import is_labelled
from stridec.core.signals.front_end import FrontEnd
from stridec.core.signals.interface import Interface
from stridec.train import offline_inputs, thigh_imu
from stridec.train.copies import without_copies
from stridec.train.dataset import Dataset, labels_in, subject_in, windows_in
from stridec.train.front_ends import check_channels, with_steps
from stridec.train.recipes import Recipe
from stridec.train.settings import Settings
from stridec.train.targets import find_labels, find_targets

_FEW_LABELLED = 0.5


@dataclass(frozen=True)
class Corpus:
    """The recordings to train on, and what the user said about them.

    `subject` is a column, or a regular expression for the part of a file's path.
    """

    recordings: Sequence[Recording]
    inputs: tuple[str, ...] = ()
    label: str | None = None
    rates: bool = False
    horizon_s: float = 0.0
    subject: str | None = None
    front_end: FrontEnd | None = None
    targets: tuple[str, ...] = ()

    @cached_property
    def subjects(self) -> Subjects:
        return find_subjects(self.recordings, self.subject)

    @property
    def is_simulated(self) -> bool:
        return any(recording.is_simulated for recording in self.recordings)

    @property
    def rate_hz(self) -> float | None:
        """The median sample rate of the recordings that have one."""
        rates = sorted(recording.rate_hz for recording in self.recordings if recording.rate_hz)
        return rates[len(rates) // 2] if rates else None


def read_all(files: Sequence[Path], rate_hz: float | None) -> list[Recording]:
    with progress.task("Reading recordings", len(files)) as advance:
        return read_recordings(files, rate_hz, advance)


def make_dataset(corpus: Corpus, recipe: Recipe, settings: Settings) -> Dataset:
    """Labels the recordings, and runs them through the recipe's front end.

    Its windows hold one sample. `with_window` makes them longer.
    """
    if settings.outputs == "bits" and recipe.coding == "largest":
        recipe = replace(recipe, coding="bits")
    sensors = _sensors(corpus, recipe)
    horizon = _horizon(corpus, sensors)
    recordings, targets = corpus.recordings, TargetRows()
    if recipe.is_regression:
        rows, interface, origin, notices = find_targets(
            recordings, corpus.targets, sensors, horizon > 0
        )
        labels = list(map(targets.numbered, rows))
    else:
        labels, interface, origin, notices = find_labels(
            recordings, corpus.label, recipe, sensors, horizon > 0, settings.standing
        )
    stretches, about_copies = stretches_of(corpus, sensors, labels)
    if settings.denoise == "wavelet":
        stretches = [offline_inputs.denoised(stretch) for stretch in stretches]
    has_usual_inputs = not corpus.inputs and not corpus.front_end
    rates = corpus.rates or (has_usual_inputs and recipe.usual_rates)
    front_end, about_steps = with_steps(sensors, stretches, recipe, settings, rates)
    channels = len(front_end.output.channels)
    if settings.window == 1 and channels <= 2 and len(interface.decoder.classes) > 2:
        notices.append(
            "One sample of two signals does not show which way the legs are moving. "
            "Add --rates, or a window: --set window=6."
        )
    decoder = interface.decoder
    if decoder.coding == "largest":
        decoder = replace(decoder, hysteresis=settings.hysteresis)
    interface = replace(interface, front_end=front_end, horizon=horizon, decoder=decoder)
    batches = single_samples(stretches, interface, targets)
    notices += about_steps
    if has_usual_inputs and not recipe.labeller:
        notices.append(f"The inputs were guessed: {', '.join(sensors.columns)}. See --inputs.")
    notices += check_channels(front_end, stretches, [windows_in(b).signal for b in batches])
    notices += [notice for recording in corpus.recordings for notice in recording.notices]
    about_subjects = [*corpus.subjects.notices, *about_copies, *_unlabelled(batches)]
    notices = list(dict.fromkeys(about_subjects + notices))
    data = Dataset(batches, interface, origin, notices, corpus.subjects.to_json(), about_subjects)
    if settings.stride_samples:
        return offline_inputs.with_equal_strides(data, settings.stride_samples)
    return data


def single_samples(
    stretches: Sequence[Stretch], interface: Interface, targets: TargetRows
) -> list[Batch]:
    """Each stretch after the front end, as windows of one sample."""
    assert interface.front_end
    inputs = [Tensor("input", (1, len(interface.front_end.output.channels)))]
    return [targets.given_to(windows_of(stretch, inputs, interface)) for stretch in stretches]


def _horizon(corpus: Corpus, sensors: FrontEnd) -> int:
    """How many samples ahead the model is to predict."""
    if not corpus.horizon_s:
        return 0
    if not sensors.rate_hz:
        raise InputError("--horizon needs the sample rate. Give the data a time column, or --rate.")
    horizon = round(corpus.horizon_s * sensors.rate_hz)
    if not horizon:
        raise InputError(
            f"--horizon is {1000 * corpus.horizon_s:g} ms, which would have no effect: samples are "
            f"{1000 / sensors.rate_hz:g} ms apart. Give it at least that, or leave it out."
        )
    return horizon


def stretches_of(
    corpus: Corpus, sensors: FrontEnd, labels: list[Array]
) -> tuple[list[Stretch], list[str]]:
    """The unbroken stretches of each distinct recording, and notices of the copies."""
    paths = below_common_folder([recording.path for recording in corpus.recordings])
    each = zip(paths, corpus.recordings, labels, corpus.subjects.owners, strict=True)
    return without_copies(
        [
            (
                path.as_posix(),
                cut_stretches(
                    one, sensors.columns, classes, rate_hz=sensors.rate_hz, owners=owners
                ),
            )
            for path, one, classes, owners in each
        ]
    )


def _unlabelled(batches: Sequence[Batch]) -> list[str]:
    """Notices of what no score will cover."""
    counts = Counter[str]()
    for batch in batches:
        counts[subject_in(batch)] += int(is_labelled(labels_in(batch)).sum())
    notices = []
    if nobody := [name for name, count in counts.items() if not count]:
        notices.append(f"Left out, since they have no labelled sample: {', '.join(nobody)}.")
    share = counts.total() / max(sum(map(len, batches)), 1)
    if share < _FEW_LABELLED:
        notices.append(
            f"Only {share:.0%} of the samples have a label. The scores say nothing of what the "
            "model answers in the rest."
        )
    return notices


def _sensors(corpus: Corpus, recipe: Recipe) -> FrontEnd:
    """The front end that gives the inputs, before a recipe's settings add their steps."""
    if corpus.front_end:
        return corpus.front_end
    first = corpus.recordings[0]
    # A label such as heel_contact is named like a sensor.
    answers = [first.find(name) for name in (corpus.label, *corpus.targets) if name]
    inputs = corpus.inputs or tuple(n for n in recipe.usual_inputs(first) if n not in answers)
    if inputs:
        return FrontEnd(inputs, corpus.rate_hz)
    found = Counter(tuple(thigh_imu.find_mountings(recording)) for recording in corpus.recordings)
    mountings, _ = found.most_common(1)[0]
    if recipe.labeller == "thigh" and mountings:
        return thigh_imu.pitch_front_end(list(mountings), corpus.rate_hz)
    raise InputError(
        f"{corpus.recordings[0].path} lacks the columns that {recipe.name} usually reads. Name "
        f"some with --inputs, from: {', '.join(corpus.recordings[0].signal_names())}."
    )
