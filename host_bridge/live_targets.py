"""Scores a regression while the monitor follows it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.metrics.target_metrics import score_targets

_Pairs = list[tuple[Array, Array]]


@dataclass
class TargetTally:
    """The device's estimates so far, beside the float model's and beside each subject's truth."""

    names: Sequence[str]
    _beside_float: _Pairs = field(default_factory=list)
    _beside_truth: dict[str, _Pairs] = field(default_factory=lambda: defaultdict(list))

    def add(self, device: Array, source: Array | None, true: Array, subject: str) -> None:
        """Takes rows of targets, which are NaN where there is none."""
        is_valid = np.isfinite(device).all(1)
        if source is not None:
            _extend(self._beside_float, source[is_valid], device[is_valid])
        _extend(self._beside_truth[subject], true[is_valid], device[is_valid])

    def to_json(self) -> dict[str, Any]:
        """Each entry is None, or empty, until there is something to compare with."""
        people = {name: pairs for name, pairs in sorted(self._beside_truth.items()) if pairs}
        return {
            "device": self._scores([pair for pairs in people.values() for pair in pairs]),
            "against_float": self._scores(self._beside_float),
            "subjects": {name: self._scores(pairs) for name, pairs in people.items() if name},
        }

    def _scores(self, pairs: _Pairs) -> dict[str, Any] | None:
        return score_targets(pairs, self.names) if pairs else None


def _extend(pairs: _Pairs, wanted: Array, got: Array) -> None:
    if np.isfinite(wanted).any():
        pairs.append((wanted, got))
