"""The sensor guard on the host: what it flags, what it leaves alone, and how it is learnt."""

import json
from dataclasses import replace

import numpy as np
import pytest

from stridec.core.errors import InputError
from stridec.core.guard import Guard, Health, learn_guard, watch, widen_guard
from stridec.core.guard.faults import KINDS, injections
from stridec.core.guard.measures import logarithm, scaled
from stridec.core.guard.raw_streams import is_in_time_order, joined_windows
from stridec.core.guard.scoring import by_kind, try_faults
from stridec.core.recordings import read_recording
from stridec.core.recordings.stretches import cut_stretches
from stridec.core.signals.front_end import FrontEnd
from support import needs
from support.guarded import COLUMNS, GYRO, PITCH, learnt, stretch, walk

ONSET, SECOND = 300, 100
NOISE = np.random.default_rng(0).normal(size=1000)
FAULTS = {
    "frozen": (GYRO, lambda x: np.median(x), Health.STUCK),
    "zero": (GYRO, lambda x: 0, Health.DEAD),
    "missing": (PITCH, lambda x: np.nan, Health.DEAD),
    "noise": (PITCH, lambda x: x.mean() + x.std() * NOISE[: len(x)], Health.DEAD),
    "full scale": (GYRO, lambda x: 2000, Health.SATURATED),
    "clipped": (GYRO, lambda x: np.clip(x, -40, 40), Health.SATURATED),
    "negated": (GYRO, lambda x: -x, Health.FLIPPED),
    "in radians": (GYRO, lambda x: x / 57.3, Health.UNITS),
    "in g": (0, lambda x: x / 9.81, Health.UNITS),
    "in thousandths": (PITCH, lambda x: x * 1000, Health.UNITS),
    "above": (PITCH, lambda x: x + 45, Health.UNFAMILIAR),
    "below": (PITCH, lambda x: x - 45, Health.UNFAMILIAR),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_sets_its_bit_within_a_second_and_clears_after_it(fault):
    channel, change, bit = FAULTS[fault]
    samples, faulty = walk(), slice(ONSET, ONSET + 3 * SECOND)
    samples[faulty, channel] = change(samples[faulty, channel])
    health, blamed = watch(learnt(), samples)
    assert not health[:ONSET].any() and not health[ONSET + 5 * SECOND :].any()
    assert (health[ONSET : ONSET + SECOND] & bit).any()
    assert np.bincount(blamed[health & bit != 0]).argmax() == channel
    assert (blamed[health == 0] == -1).all()


def test_peaks_of_one_sample_are_clipped_only_if_they_are_the_same_reading():
    clipped, sound, peaks = walk(), walk(), slice(ONSET, ONSET + SECOND, 9)
    top = clipped[:, 0].max() + 1
    clipped[peaks, 0], sound[peaks, 0] = top, top + NOISE[:12] / 100
    assert (watch(learnt(), clipped).health & Health.SATURATED).any()
    assert not (watch(learnt(), sound).health & Health.SATURATED).any()


def test_the_logarithm_is_within_a_quarter_of_an_octave():
    values = np.arange(1, 8192, dtype=np.int32)
    error = np.log2(values) - logarithm(values) / 8
    assert error.min() >= 0 and error.max() < 0.25


def test_a_verdict_depends_on_no_later_sample():
    samples = walk()
    samples[ONSET:, GYRO] *= -1
    whole = np.stack(watch(learnt(), samples))
    for length in (1, 2, 7, 345, 346, 347, 348, 349, 350, 400):
        np.testing.assert_array_equal(watch(learnt(), samples[:length]), whole[:, :length])


def test_a_few_lost_packets_are_no_fault_whether_missing_or_held():
    missing, held = walk(), walk()
    for start in range(50, 950, 37):
        missing[start : start + 4], held[start : start + 4] = np.nan, held[start - 1]
    assert not watch(learnt(), missing).health.any()
    assert not watch(learnt(), held).health.any()


def encoders(subject):
    """Both thighs' angles, without noise and in the steps of a 12-bit encoder."""
    angles = walk(subject, ("r_thigh_pitch_deg", "l_thigh_pitch_deg"))
    smooth = [np.convolve(a, np.hanning(15) / 7, "valid") for a in angles.T]
    return np.round(np.column_stack(smooth) / 0.088) * 0.088


def test_encoders_may_come_to_rest_but_one_may_not_stop_alone():
    guard = learn_guard([stretch(encoders(n), n) for n in range(8)], FrontEnd(("r", "l"), 100))
    samples = encoders(20)
    fading = np.clip(np.linspace(4, -4, len(samples)), 0, 1)[:, np.newaxis]
    resting = np.round(((samples - samples.mean(0)) * fading + samples.mean(0)) / 0.088) * 0.088
    assert not watch(guard, resting).health.any()
    peak = ONSET + samples[ONSET : ONSET + 150, 0].argmax()
    samples[peak:, 0] = samples[peak, 0]
    assert watch(guard, samples).health[peak + SECOND] & (Health.STUCK | Health.SATURATED)


def test_switches_a_constant_and_a_force_that_rests_at_zero_are_sound():
    def sensors(subject):
        heel, stance, pitch = walk(subject, ("r_heel_N", "r_stance", "r_thigh_pitch_deg")).T
        return np.column_stack([heel * (heel > 20), stance, pitch, np.full(len(heel), 3.3)])

    guard = learn_guard([stretch(sensors(n), n) for n in range(8)], FrontEnd(tuple("abcd"), 100))
    samples = sensors(20)
    assert not watch(guard, samples).health.any()
    samples[ONSET:, 0] = 0
    assert guard.channels[0].is_force and not guard.channels[2].is_force
    assert watch(guard, samples).health[-1] & Health.DEAD


def test_a_flip_that_cannot_be_seen_is_named():
    time = np.arange(3000) / 100
    waves = np.column_stack([np.sin(5 * time), 9 + np.sin(7.3 * time)])
    assert learn_guard([stretch(waves)], FrontEnd(("even", "offset"), 100)).unseen_flips == ["even"]


def test_a_widened_guard_accepts_its_wearer_and_still_sees_faults():
    wearer = walk() * [1, 1, 0.1, 1, 1] + [0, 0, 0, 30, 0]
    assert watch(learnt(), wearer).health.any()
    wider = widen_guard(learnt(), [stretch(wearer)])
    assert not watch(wider, wearer).health.any() and not watch(wider, walk()).health.any()
    wearer[ONSET:, GYRO] = 1.0
    assert watch(wider, wearer).health[ONSET + SECOND] & Health.STUCK


def test_a_guard_is_stored_whole_and_a_damaged_one_is_refused():
    content = json.loads(json.dumps(learnt().to_json()))
    assert Guard.from_json(content) == learnt()
    with pytest.raises(InputError, match="later stridec"):
        Guard.from_json(content | {"format_version": 99})
    with pytest.raises(InputError, match="damaged"):
        Guard.from_json(content | {"channels": [{}]})


@pytest.mark.parametrize(
    ("samples", "said"),
    [
        (np.ones((499, 2)), "needs 500 samples"),
        (np.ones((600, 2)) * [1, np.nan], 'cannot learn "c1"'),
        (np.ones((600, 129)), "up to 128"),
    ],
)
def test_unfit_data_is_refused(samples, said):
    columns = tuple(f"c{n}" for n in range(samples.shape[1]))
    with pytest.raises(InputError, match=said):
        learn_guard([stretch(samples)], FrontEnd(columns, 100))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [1, 5, 20, 64])
def test_short_windows_give_a_guard_that_says_so_and_raises_no_false_alarm(length):
    windows = np.concatenate([walk(n)[:960].reshape(-1, length, len(COLUMNS)) for n in range(4)])
    shuffled = np.random.default_rng(0).permutation(windows)
    guard = learn_guard(list(map(stretch, shuffled)), FrontEnd(COLUMNS))
    assert "windows of" in guard.cautions[-1] and "--rate" in guard.cautions[0]
    assert not watch(guard, walk()).health.any()
    assert watch(guard, walk() * 57.3).health[SECOND]


def test_overlapping_windows_are_joined_and_shuffled_rows_are_told_apart():
    samples = walk()
    starts = [*range(0, 100, 7), *range(500, 600)]
    first, second = joined_windows([samples[n : n + 20] for n in starts])
    np.testing.assert_array_equal(first, samples[:118])
    np.testing.assert_array_equal(second, samples[500:619])
    assert is_in_time_order(samples)
    assert not is_in_time_order(np.random.default_rng(0).permutation(samples))


def test_counts_are_what_float_arithmetic_gives():
    random = np.random.default_rng(0)
    values = (random.normal(size=(500, 4)) * 10.0 ** random.uniform(-9, 9, (500, 4))).astype("f4")
    exponents = np.array([-25, 0, 9, 30])
    due = np.clip(np.trunc(values * 2.0**exponents), -(2**30), 2**30)
    np.testing.assert_array_equal(scaled(values, exponents), due)


def test_a_trial_whose_sound_samples_are_flagged_proves_nothing():
    guard = learnt()
    first = replace(guard.channels[0], limits=replace(guard.channels[0].limits, loud=-1))
    jumpy = replace(guard, channels=(first, *guard.channels[1:]))
    trials = injections(jumpy, [walk()], 1)
    assert try_faults(jumpy, trials, lambda trial: watch(jumpy, trial.samples)) == []


@pytest.mark.slow
def test_the_shanks_of_unseen_stroke_patients():
    files = sorted(needs.shared("data/stroke_shank_foot_imu").glob("*.gz"))
    columns = tuple(
        f"r_shank_{s}_{a}_{u}" for s, u in (("acc", "mps2"), ("gyro", "radps")) for a in "xyz"
    )
    people = [cut_stretches(read_recording(path), columns)[0] for path in files]
    flags, outcomes = [], []
    for fold in range(3):
        known = [person for n, person in enumerate(people) if n % 3 != fold]
        guard = learn_guard(known, FrontEnd(columns, 100))
        unseen = [person.samples for person in people[fold::3]]
        flags += [watch(guard, samples).health != 0 for samples in unseen]
        trials = injections(guard, unseen, 12)
        outcomes += try_faults(guard, trials, lambda trial, g=guard: watch(g, trial.samples))
    kinds = by_kind(outcomes)
    assert np.mean(flags) < 0.01 and tuple(kind.kind for kind in kinds) == KINDS
    assert sum(kind.in_time for kind in kinds) > 0.9 * len(outcomes)
