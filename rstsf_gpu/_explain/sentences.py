"""A feature's typical values in words."""

from typing import Any

import numpy as np

STEADY = 0.7  # a correlation from which a feature is said to rise or fall with the target


def distinct_texts(values: Any) -> list[str]:
    """With enough digits to tell the least from the greatest."""
    values = np.asarray(values, np.float64)
    size = np.abs(values).max()
    gap = np.ptp(values / size) if 0 < size < np.inf else 0
    digits = 3 + int(np.log10(1 / gap + 1)) if gap else 3
    if size < 1e9:  # 12345 reads better than 1.23e+04
        digits = max(digits, len(f"{size:.0f}"))
    return [f"{value:.{digits}g}" for value in values]


def by_class(means: np.ndarray, classes: np.ndarray) -> str:
    """To follow "The feature: "."""
    order = [c for c in np.argsort(-means) if not np.isnan(means[c])]
    pairs = zip(distinct_texts(means[order]), classes[order], strict=True)
    values = [f"{text} for class {label}" for text, label in pairs]
    if len(values) > 6:
        values[2:-2] = [f"{len(values) - 4} classes in between"]
    return f"typically {', '.join(values)}"


def by_target(means: np.ndarray, targets: np.ndarray) -> str:
    """The same from the means in bins of the target, which ascend."""
    ranks = np.searchsorted(np.sort(means), means)
    shown = [0, len(means) - 1]
    if not ranks.any():
        trend, shown = "does not change with the target", [0]
    elif abs(steadiness := np.corrcoef(ranks, np.arange(len(means)))[0, 1]) >= STEADY:
        trend = f"{'rises' if steadiness > 0 else 'falls'} with the target"
    else:
        trend = "rises and falls with the target"
        shown = sorted([int(means.argmin()), int(means.argmax())])
    values, places = distinct_texts(means[shown]), distinct_texts(targets[shown])
    parts = [f"{value} at a target of {place}" for value, place in zip(values, places, strict=True)]
    return f"{trend}; typically {' and '.join(parts)}"
