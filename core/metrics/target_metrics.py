"""Scores a regression: the RMS error and R2 of each target."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stridec.core.graph.tensor import Array
from stridec.core.metrics import BOUNDLESS_ERROR


def score_targets(pairs: Sequence[tuple[Array, Array]], names: Sequence[str]) -> dict[str, Any]:
    """The scores of each target, from (true, predicted) rows. A missing true value is NaN.

    A target that never varies has no R2. `accuracy` is the lowest R2.
    """
    true, predicted = (np.concatenate(side).astype(np.float64) for side in zip(*pairs, strict=True))
    rmse: dict[str, float | None] = dict.fromkeys(names)
    r2 = rmse.copy()
    for name, wanted, got in zip(names, true.T, predicted.T, strict=True):
        is_known = np.isfinite(wanted)
        if not is_known.any():
            continue
        with np.errstate(all="ignore"):
            error = np.sqrt(np.mean((got - wanted)[is_known] ** 2))
        rmse[name] = _finite(error)
        if np.ptp(wanted[is_known]):
            r2[name] = 1 - min(_finite((error / wanted[is_known].std()) ** 2), BOUNDLESS_ERROR)
    return {
        "samples": int(np.isfinite(true).any(1).sum()),
        "accuracy": min((value for value in r2.values() if value is not None), default=None),
        "r2": r2,
        "rmse": rmse,
    }


def _finite(error: float) -> float:
    return float(error) if np.isfinite(error) else BOUNDLESS_ERROR
