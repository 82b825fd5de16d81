"""NaN marks gaps, and pads series of unequal length into one array."""

from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array


def pad_with_nan(series: list[Array], xp: Any = np) -> Array:
    """Stack arrays that differ only in their last dimension."""
    width = max(one.shape[-1] for one in series)
    padded = xp.full((len(series), *series[0].shape[:-1], width), np.nan)
    for i, one in enumerate(series):
        padded[i, ..., : one.shape[-1]] = one
    return padded


def fill_gaps(xp: Any, values: Array) -> Array:
    """Interpolate NaN along the last axis; before the first value and after the last, repeat it."""
    missing = xp.isnan(values)
    known_steps = xp.argsort(xp.astype(missing, xp.int8), axis=2, stable=True)
    n_seen = xp.cumulative_sum(xp.astype(~missing, xp.int64), axis=2)
    n_known = n_seen[:, :, -1:]
    left = xp.take_along_axis(known_steps, xp.maximum(n_seen - 1, 0), axis=2)
    right = xp.take_along_axis(known_steps, xp.minimum(n_seen, n_known - 1), axis=2)
    before = xp.take_along_axis(values, left, axis=2)
    after = xp.take_along_axis(values, right, axis=2)
    passed = xp.astype(xp.arange(values.shape[2]) - left, xp.float64)
    share = passed / xp.astype(xp.maximum(right - left, 1), xp.float64)
    half_rise = share * (after / 2 - before / 2)  # the whole rise could overflow
    return xp.where(missing, 2 * (before / 2 + half_rise), values)
