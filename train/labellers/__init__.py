"""Rules that derive gait phases from a recording. They see all of it, so none can run live."""

from stridec.core.errors import check_choice
from stridec.train.labellers import fisher, foot_phases, stance, thigh
from stridec.train.labellers.labeller import Labeller, Labels, Request

__all__ = [
    "LABELLERS",
    "NAME_COLUMN",
    "NUMBER_COLUMN",
    "Labeller",
    "Labels",
    "Request",
    "find_labeller",
]

# The columns that `stridec label` adds.
NUMBER_COLUMN, NAME_COLUMN = "phase", "phase_name"

_ALL = (
    fisher.FISHER,
    stance.FORCE,
    stance.SENSORS,
    foot_phases.ONE_FOOT,
    foot_phases.TWO_FEET,
    thigh.THIGH,
)
LABELLERS = {labeller.name: labeller for labeller in _ALL}


def find_labeller(name: str) -> Labeller:
    check_choice("labeller", name, LABELLERS)
    return LABELLERS[name]
