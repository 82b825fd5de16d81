"""Labels that are numbers to predict, and no classes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rstsf_gpu._data.words import shown

from .stretches import Stretches, find_known


def has_fractions(labels: np.ndarray | None) -> bool:
    """Whether they are numbers that cannot be classes."""
    if labels is None:
        return False
    if labels.dtype == object:
        labels = np.array([one for one in labels.tolist() if isinstance(one, float)])
    return labels.dtype.kind == "f" and bool(np.any(labels[np.isfinite(labels)] % 1))


def as_targets(labels: np.ndarray, place: Callable[[int], str]) -> np.ndarray:
    """As float64, with NaN where one is missing. `place` says in words where an entry is."""
    targets = np.full(len(labels), np.nan)
    known = find_known(labels)
    if labels.dtype.kind in "biuf":
        targets[:] = labels
    else:
        targets[known] = list(map(_as_number, labels[known].tolist()))
    if (bad := np.isinf(targets)).any():
        first = int(bad.argmax())
        raise ValueError(
            f"{place(first)} has the target {shown(labels[first])!r}; expected a finite number."
        )
    return targets


def _as_number(label: Any) -> float:
    """Infinite, and so refused, if it is none."""
    try:
        # Python would read 1_0 as ten.
        return np.inf if "_" in str(label) else float(label)
    except (TypeError, ValueError, OverflowError):
        return np.inf


def as_target_stretches(stretches: Stretches, series: str) -> Stretches:
    """Steps with a missing target are unlabelled."""
    starts, ends, labels = stretches
    targets = as_targets(labels, lambda row: f"time step {starts[row]} of {series}")
    known = ~np.isnan(targets)
    return Stretches(starts[known], ends[known], targets[known])
