"""Checks what users pass as a regression's target, and cuts it into bins."""

import warnings
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._method.folds import Origins
from rstsf_gpu._method.labels import Labels

from .arrays import to_host
from .labels import check_column, encode_labels

N_BINS = 8
LEAST_PER_BIN = 8  # series
LEAST_TO_TAME = 10  # series
FAR = 50  # times the width of the middle 80%: such targets are kept, but questioned
OUTLIER = 3  # times the width of the middle 98% of the targets, beyond its ends


class Numbers(NamedTuple):
    labels: Labels
    mean: float
    scale: float  # the labels' numbers are the targets less the mean, over this


def encode_numbers(y: Any, n_series: int, sample_weight: Any, origins: Origins) -> Numbers:
    y = check_numbers(to_host(y), n_series)
    labels = encode_labels(np.zeros(n_series), n_series, sample_weight, None, True, origins).labels
    labels = labels.take(np.argsort(y[labels.rows], kind="stable"))
    ordered = _tamed(y[labels.rows], labels.rows)
    _question_far_targets(ordered, labels.rows)
    middle = ordered[len(ordered) // 2]
    mean = middle + labels.shares @ (ordered - middle)  # exact for a constant
    scale = np.abs(ordered - mean).max() or 1.0
    codes = _bins(ordered)
    numbers = (ordered - mean) / scale
    labels = replace(labels, codes=codes, n_classes=int(codes[-1]) + 1, numbers=numbers)
    return Numbers(labels, float(mean), float(scale))


def check_numbers(y: Any, n_series: int) -> np.ndarray:
    shape = np.asarray(y).shape
    if len(shape) == 2 and shape[1] > 1:
        raise ValueError(
            f"y should be a 1d array, but has shape {shape}. For several targets, use "
            "scikit-learn's MultiOutputRegressor."
        )
    column = check_column(y, n_series, noun="target")
    if column.dtype.kind not in "biuf":
        for i, one in enumerate(column):
            if not isinstance(one, Real | Decimal | np.bool_) or isinstance(one, np.timedelta64):
                raise ValueError(
                    f"y must hold numbers, but y[{i}] is {one!r}. For classes, use a classifier."
                )
    numbers = column.astype(np.float64)
    if (too_large := np.flatnonzero(np.abs(numbers) > 1e300)).size:
        first = too_large[0]
        raise ValueError(f"Series {first} has no usable target: y[{first}] is {numbers[first]}.")
    return numbers


def _tamed(ordered: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """An outlying target would outweigh all the rest, so it counts as the nearest other one."""
    if len(ordered) < LEAST_TO_TAME:
        return ordered
    n_outside = -(-len(ordered) // 100)
    low, high = ordered[n_outside], ordered[-1 - n_outside]
    reach = OUTLIER * (high - low) or np.inf  # a rare event is no outlier
    is_outlier = (ordered < low - reach) | (ordered > high + reach)
    if not is_outlier.any():
        return ordered
    low, high = ordered[~is_outlier][[0, -1]]
    first = np.argmax(is_outlier)
    others = f", and so do {is_outlier.sum() - 1} more" if is_outlier.sum() > 1 else ""
    warnings.warn(
        f"The target of series {rows[first]}, {ordered[first]:g}, lies far from the rest{others}. "
        f"Targets are held within {low:g} and {high:g}. If they span orders of magnitude, fit "
        "their logarithm.",
        UserWarning,
        stacklevel=2,
    )
    return np.clip(ordered, low, high)


def _question_far_targets(ordered: np.ndarray, rows: np.ndarray) -> None:
    """Several may be real events, or a mark such as 9999."""
    n_outside = max(len(ordered) // 10, 1)
    if len(ordered) < 3 + 2 * n_outside:
        return
    low, high = ordered[n_outside], ordered[-1 - n_outside]
    reach = FAR * (high - low) or np.inf
    if (far := np.flatnonzero((ordered < low - reach) | (ordered > high + reach))).size:
        warnings.warn(
            f"{len(far)} of the targets, such as {ordered[far[0]]:g} of series {rows[far[0]]}, lie "
            f"far from most, which are from {low:g} to {high:g}. They will outweigh the rest. If "
            "they mark missing values, leave those series out.",
            UserWarning,
            stacklevel=2,
        )


def _bins(ordered: np.ndarray) -> np.ndarray:
    """Of about equal size. Equal targets share one."""
    n_bins = np.clip(len(ordered) // LEAST_PER_BIN, 2, N_BINS)
    middle_ranks = np.searchsorted(ordered, ordered) + np.searchsorted(ordered, ordered, "right")
    _, codes = np.unique(middle_ranks * n_bins // (2 * len(ordered)), return_inverse=True)
    return codes
