"""Mixtures of channels, their means over parts of a series, and their covariances."""

import numpy as np

from rstsf_gpu._backends.base import LIMIT

from .jit import helper, kernel
from .simd import (
    LANES,
    lane_numbers,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    store,
    total,
    where,
)

TILE = 33 * LANES  # time steps; no power of two, which would map all channels to one cache set


@kernel
def mix_channels(
    values: np.ndarray, levels: np.ndarray, weights: np.ndarray, tile: np.ndarray, out: np.ndarray
) -> None:
    """`tile` is scratch, (n_channels, LANES). Terms are added in order, as on a GPU."""
    lanes = lane_numbers(LANES)
    for s in range(len(values)):
        for t in range(0, values.shape[2], LANES):
            for c in range(len(tile)):
                store(tile, c, lanes, load(values[s], c, t) - levels[c])
            for k in range(len(weights)):
                mixed = splat(0.0, lanes)
                if weights[k, k] != 0:
                    for c in range(len(tile)):
                        mixed += load(tile, c, lanes) * weights[k, c]
                store(out[s], k, t, minimum(maximum(mixed, -LIMIT), LIMIT))


@helper
def _bounds(part: int, n_parts: int, length: int) -> tuple[int, int]:
    start = part * length // n_parts
    return start, max((part + 1) * length // n_parts, start + 1)


@kernel
def part_means(given: np.ndarray, lengths: np.ndarray, means: np.ndarray) -> None:
    n_series, n_channels, n_parts = means.shape
    for s in range(n_series):
        for c in range(n_channels):
            for part in range(n_parts):
                start, end = _bounds(part, n_parts, lengths[s])
                first = given[s, c, start]  # so that a constant's mean is exact
                sums = splat(0.0, 0)
                for t in range(start, end, LANES):
                    inside = lane_numbers(LANES) < end - t
                    sums += where(inside, load(given[s], c, t) - first, 0)
                means[s, c, part] = first + total(sums) / (end - start)


@kernel
def covariances(
    given: np.ndarray, lengths: np.ndarray, means: np.ndarray, tile: np.ndarray, out: np.ndarray
) -> None:
    """Adds to `out`. `tile` is scratch, (n_channels, TILE)."""
    n_series, n_channels, _ = means.shape
    for s in range(n_series):
        for first in range(0, lengths[s], tile.shape[1]):
            count = min(tile.shape[1], lengths[s] - first)
            _centre(given[s], means[s], first, lengths[s], tile)
            for a in range(n_channels):
                for b in range(a + 1):
                    sums = splat(0.0, 0)
                    for t in range(0, count, LANES):
                        at = lane_numbers(LANES) + t
                        sums = multiply_add(load(tile, a, at), load(tile, b, at), sums)
                    out[s, a, b] += total(sums)
        for a in range(n_channels):
            for b in range(a + 1):
                out[s, b, a] = out[s, a, b] = out[s, a, b] / lengths[s]


@helper
def _centre(
    values: np.ndarray, means: np.ndarray, first: int, length: int, tile: np.ndarray
) -> None:
    """The points from `first` on, less the means of their parts; and 0 past the end."""
    n_parts = means.shape[1]
    for c in range(len(tile)):
        row, points = tile[c], values[c, first:]
        for part in range(n_parts):
            start = max(part * length // n_parts - first, 0)
            end = min((part + 1) * length // n_parts - first, len(row))
            for t in range(np.uint64(start), np.uint64(max(end, 0))):
                row[t] = points[t] - means[c, part]
        for t in range(length - first, min(length - first + LANES, len(row))):
            row[t] = 0
