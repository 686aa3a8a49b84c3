"""Writes a guard's tables, in the order that sc_guard.h reads them."""

from dataclasses import astuple, dataclass, replace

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
    for channel, unloaded in zip(guard.channels, guard.unloaded_levels, strict=True):
        exponent, centre, *gains = astuple(channel.scale)
        scales += [UNSHIFTED_EXPONENT - exponent, centre]
        settings += [*gains, *astuple(replace(channel.steps, unloaded=int(unloaded)))]
        settings += [*astuple(channel.limits), *channel.peers, *np.ravel(channel.terms)]
    return GuardText(
        guard,
        constants.name("guard_scales", np.array(scales, np.int32)),
        constants.name("guard_settings", np.array(settings, np.int16)),
    )
