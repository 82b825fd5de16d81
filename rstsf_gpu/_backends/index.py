"""The index that the CPU and CUDA kernels share. With it, an interval costs O(log width).

A *pyramid* summarises aligned blocks of 16, 32, 64, ... points. An interval is a few such
blocks plus its ragged ends, so nothing outside it enters a sum and nothing cancels, as it would
in prefix sums. The block of `size` points at `start` is node `(2 * start + size) // BASE - 1`.

A *wavelet matrix* over each series' ranks answers order statistics. Its level `b` holds bit `b`
of every rank, after a stable partition by each higher bit. A word packs 32 such bits under the
count of the ones before them. One more level marks the crossings of the mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .base import Array

BASE = 16
SQUARES, TREND, LOWEST, HIGHEST = range(4)  # squares and trend are about the block's own centre


class Index(NamedTuple):
    values: Array  # (n_points, n_series) float32
    sums: Array  # (n_nodes, n_series) float64: exact enough to settle ties with the mean
    summaries: Array  # (4, n_nodes, n_series) float32
    ordered: Array  # (n_series, n_points) float32, sorted
    words: Array  # (n_levels + 1, n_series, n_words) int64


def empty_index(
    empty: Callable[..., Array], n_series: int, n_points: int, ranked: bool, spare: int = 0
) -> Index:
    """Without ranks, the index has no sorted values and no wavelet levels.

    The pyramid gets `spare` more columns than there are series.
    """
    n_nodes = 2 * (n_points // BASE)
    n_levels = n_points.bit_length() if ranked else 0
    return Index(
        empty((n_points, n_series + spare), np.float32),
        empty((n_nodes, n_series + spare), np.float64),
        empty((4, n_nodes, n_series + spare), np.float32),
        empty((n_series, n_points if ranked else 0), np.float32),
        empty((n_levels + 1, n_series, n_points // 32 + 1), np.int64),
    )


def index_bytes(n_points: int) -> int:
    """Size of one series' index."""
    return 11 * n_points + 8 * (n_points.bit_length() + 1) * (n_points // 32 + 1)
