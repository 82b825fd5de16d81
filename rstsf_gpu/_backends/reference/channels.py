"""Mixtures of channels, their means over parts of a series, and their covariances."""

from itertools import pairwise
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array

from .series import limited


def mix_channels(xp: Any, values: Array, levels: np.ndarray, weights: np.ndarray) -> Array:
    mixed = xp.zeros_like(values)
    for channel, level in enumerate(levels.tolist()):
        moved = values[:, channel : channel + 1, :] - level
        mixed = mixed + moved * xp.asarray(weights[:, channel : channel + 1])
    return limited(xp, mixed)


def part_means(xp: Any, series: Array, n_parts: int) -> Array:
    """(n_channels, length) -> (n_channels, n_parts)."""
    edges = (np.arange(n_parts + 1) * series.shape[1] // n_parts).tolist()
    means = []
    for start, end in pairwise(edges):
        part = series[:, start : max(end, start + 1)]
        means.append(part[:, 0] + xp.mean(part - part[:, :1], axis=1))
    return xp.stack(means, axis=1)


def covariance(xp: Any, series: Array, means: Array) -> Array:
    """(n_channels, length) and its `part_means` -> (n_channels, n_channels)."""
    length, n_parts = series.shape[1], means.shape[1]
    parts = np.repeat(np.arange(n_parts), np.diff(np.arange(n_parts + 1) * length // n_parts))
    centred = series - xp.take(means, xp.asarray(parts), axis=1)
    return centred @ centred.T / length
