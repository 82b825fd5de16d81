"""NaN marks gaps, and pads series of unequal length into one array."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array

MAX_PADDING = 4  # values held for each value read
SMALL = 2**22  # so many values may be padded whatever the waste
FAR = 1e9  # a fill value is at least this large, and so many times the rest of its channel
SMALL_MARKS = (999, 999.9, 9999, 32767, 32768, 65535, 99999, 999999)  # these need not be so large
MOST_MARKS = 3  # of different sizes, in one channel


def pad_with_nan(series: list[Array], xp: Any = np) -> Array:
    """Stack arrays that differ only in their last dimension."""
    width = max(one.shape[-1] for one in series)
    padded = xp.full((len(series), *series[0].shape[:-1], width), np.nan)
    for i, one in enumerate(series):
        padded[i, ..., : one.shape[-1]] = one
    return padded


def stack(series: list[np.ndarray], pad: Callable[[Any], np.ndarray] = pad_with_nan) -> Any:
    """One padded array; or the list itself, if padding would waste too much."""
    sizes = [one.size for one in series]
    return series if len(sizes) * max(sizes) > max(MAX_PADDING * sum(sizes), SMALL) else pad(series)


def count_steps(X: Any) -> np.ndarray:
    """Each series' length without its padding, for an array or a list on the host."""
    if isinstance(X, list):
        lengths = np.array([one.shape[-1] for one in X], np.int64)
        padded = [row for row, one in enumerate(X) if np.isnan(one[..., -1]).all()]
    else:
        lengths = np.full(len(X), X.shape[-1])
        padded = np.flatnonzero(np.isnan(X[..., -1:]).all(axis=tuple(range(1, X.ndim)))).tolist()
    for row in padded:
        present = ~np.isnan(np.atleast_2d(X[row])).all(axis=0)
        lengths[row] = np.flatnonzero(present).max(initial=0) + 1
    return lengths


def may_hold_fill_value(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """From each channel's least and greatest value: whether it has a mark, and far less."""
    peaks = np.maximum(-lows, highs)
    is_wide = (peaks >= SMALL_MARKS[0]) & (lows <= peaks / FAR) & (highs >= -peaks / FAR)
    return is_wide & _is_mark(np, peaks) if is_wide.any() else is_wide


def _is_mark(xp: Any, sizes: Array) -> Array:
    found = (sizes >= FAR) & xp.isfinite(sizes)
    for mark in SMALL_MARKS:
        found |= xp.abs(sizes - mark) < 1e-3
    return found


def blank_fill_values(xp: Any, values: Array) -> Array:
    """NaN for marks such as netCDF's 9.96921e36, beside which all real values would round to 0."""
    sizes = xp.where(xp.isfinite(values), xp.abs(values), 0)
    rest = xp.max(sizes, axis=2, keepdims=True)
    limits = xp.full_like(rest, np.inf)  # from which a value is a mark
    all_marks = xp.ones_like(rest, dtype=bool)
    for _ in range(MOST_MARKS):
        peaks = 0.999 * rest  # a mark may have passed through float32 or text
        all_marks &= _is_mark(xp, rest)
        rest = xp.max(xp.where(sizes >= peaks, 0, sizes), axis=2, keepdims=True)
        limits = xp.where(all_marks & (rest > 0) & (rest <= peaks / FAR), peaks, limits)
    marked = sizes >= limits
    if not xp.any(marked):
        return values
    least = float(xp.min(xp.where(marked, sizes, np.inf)))
    warnings.warn(
        f"Values of size {least:.6g} or more are a billion times all others "
        "in their series, so they are taken for fill values and read as missing. Use NaN for gaps.",
        UserWarning,
        stacklevel=1,
    )
    return xp.where(marked, np.nan, values)
