"""Writes a guard's tables, in the order that sc_guard.h reads them."""

from dataclasses import astuple, dataclass

import numpy as np

from stridec.codegen.layer_text import Constants
from stridec.core.guard import Guard
from stridec.core.guard.measures import UNSHIFTED_EXPONENT


@dataclass(frozen=True)
class GuardText:
    """A guard, and the C names of its two tables."""

    learnt: Guard
    scales: str
    settings: str


def guard_text(guard: Guard, constants: Constants) -> GuardText:
    scales, settings = [], []
    for channel in guard.channels:
        exponent, centre, *gains = astuple(channel.scale)
        scales += [UNSHIFTED_EXPONENT - exponent, centre]
        settings += [*gains, *astuple(channel.steps), *astuple(channel.limits)]
        settings += [channel.usual_hush, channel.if_contrary, *channel.peers]
        settings += [*channel.noise_weights, *np.ravel(channel.terms)]
    return GuardText(
        guard,
        constants.name("guard_scales", np.array(scales, np.int32)),
        constants.name("guard_settings", np.array(settings, np.int16)),
    )
