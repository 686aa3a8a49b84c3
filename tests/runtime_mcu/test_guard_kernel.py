"""sc_guard.h gives the host's verdicts, on any core and with any flags."""

from dataclasses import replace

import numpy as np
import pytest

from stridec.codegen.lowering import Target
from stridec.codegen.program import make_program
from stridec.codegen.rendering import write_files
from stridec.codegen.sources import Stepping, model_sources
from stridec.core.guard import Health, learn_guard, watch
from stridec.core.signals.decoder import Decoder
from stridec.core.signals.front_end import FrontEnd
from support import native
from support.compilers import MACHINES, build_and_step
from support.graphs import Sketch
from support.guarded import COLUMNS, learnt, stretch, walk, with_every_fault

SANITIZED = " ".join(native.SANITIZERS)
BUILDS = {
    "sanitized": ("host", "gcc", SANITIZED),
    "fast-math": ("host", "gcc", "-Ofast -march=native"),
    "c++": ("host", "gcc", "-O2 -xc++ -std=c++11"),
    "m4": ("m4", "clang", "-O2 -ffast-math"),
    "m0": ("m0", "gcc", "-O0"),
    "avr": ("avr", "gcc", "-Os"),
}


def assert_same_verdicts(guard, samples, build, folder):
    s = Sketch()
    graph = s.quantized(s.dense(s.input(1, len(guard.columns)), 2))
    stepping = Stepping(FrontEnd(guard.columns), Decoder(), guard=guard)
    write_files(folder, model_sources(make_program(graph, Target("plain")), "model", stepping))
    machine, compiler, flags = BUILDS[build]
    found = build_and_step(folder, MACHINES[machine], compiler, flags, samples, folder / "out")
    due = watch(guard, samples)
    np.testing.assert_array_equal(found.reshape(-1, 2), np.stack(due, 1))
    return np.bitwise_or.reduce(due.health)


@pytest.mark.slow_except("sanitized")
@pytest.mark.parametrize("build", BUILDS)
def test_every_bit_is_the_hosts(build, tmp_path):
    # An AVR holds the samples in its 8 KiB of RAM, so it takes them in parts.
    whole, seen = with_every_fault(walk()), 0
    for part in np.split(whole[:990], 3) if build == "avr" else [whole]:
        seen |= assert_same_verdicts(learnt(), part, build, tmp_path)
    assert seen == sum(Health)


@pytest.mark.slow_except("25-8")
@pytest.mark.parametrize(("rate_hz", "channels"), [(25, 8), (200, 1), (50, 2), (1000, 13)])
def test_any_rate_count_of_channels_and_size_of_reading(rate_hz, channels, tmp_path):
    random = np.random.default_rng(channels)
    gains = 10.0 ** random.uniform(-8, 8, channels)
    offsets = gains * random.choice([0, 0, 1e5], channels)

    def sensors(subject):
        rows = walk(subject, (*COLUMNS, "r_heel_N", "r_stance"))
        chosen = np.round(rows[:, (np.arange(channels) + 2) % rows.shape[1]], 1)
        return (chosen * gains + offsets).astype(np.float32)

    front_end = replace(FrontEnd(tuple(map(str, range(channels)))), rate_hz=rate_hz)
    guard = learn_guard([stretch(sensors(n), n) for n in range(6)], front_end)
    samples = [with_every_fault(sensors(n), n, length) for n in range(5) for length in (110, 900)]
    assert assert_same_verdicts(guard, np.concatenate(samples), "sanitized", tmp_path)
