"""Series of unequal length as one array."""

import numpy as np


def pad_with_nan(series: list[np.ndarray]) -> np.ndarray:
    """Stack arrays that differ only in their last dimension."""
    width = max(one.shape[-1] for one in series)
    padded = np.full((len(series), *series[0].shape[:-1], width), np.nan)
    for target, one in zip(padded, series, strict=True):
        target[..., : one.shape[-1]] = one
    return padded
