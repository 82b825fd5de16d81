"""Order statistics of the series `s` at once: by a sorting network, or from the wavelet matrix."""

from typing import Any

import numpy as np
from numpy import float32, int32, uint32

from rstsf_gpu._backends.base import MIDDLE

from .jit import helper, kernel
from .simd import (
    Lanes,
    cast,
    first_lane,
    gather,
    lane_numbers,
    load,
    maximum,
    minimum,
    popcount,
    splat,
    store,
    where,
)

SELECTIONS = 64  # at a time, so that their loads overlap


@helper
def sort_rows(values: np.ndarray, s: Lanes, start: int, end: int, window: np.ndarray) -> None:
    """Batcher's merge exchange."""
    width = end - start
    lanes = s - first_lane(s)
    for t in range(width):
        store(window, t, lanes, load(values, start + t, s))
    top = 1
    while 2 * top < width:
        top *= 2
    bit = top
    while bit:
        span = top
        wanted = 0
        distance = bit
        while distance:
            t = wanted
            while t < width - distance:
                a = load(window, t, lanes)
                b = load(window, t + distance, lanes)
                store(window, t, lanes, minimum(a, b))
                store(window, t + distance, lanes, maximum(a, b))
                t = (((t | bit) + 1) & ~bit) | wanted  # the next t whose `bit` is as wanted
            span, wanted, distance = span >> 1, bit, span - bit
        bit >>= 1


@helper
def _take(rows: np.ndarray, s: Lanes, columns: Lanes) -> Lanes:
    """`rows[s, columns]`. Lanes past the last series repeat it."""
    first = first_lane(s)
    return gather(rows, first, 0, (minimum(s, len(rows) - 1) - first) * rows.shape[1] + columns)


@helper
def count_ones(level: np.ndarray, s: Lanes, positions: Lanes) -> Lanes:
    """Set bits before `positions`."""
    word = _take(level, s, positions >> 5)
    earlier_bits = (1 << (positions & 31)) - 1
    return cast(word >> 32, int32) + popcount(cast(word, int32) & earlier_bits)


@helper
def count_zeros(n_points: int, level: int) -> int:
    """How many of the ranks 0 to n_points - 1 have bit `level` clear."""
    n_periods = n_points >> (level + 1)
    rest = n_points & ((2 << level) - 1)
    return (n_periods << level) + min(rest, 1 << level)


@helper
def _halves(
    level: np.ndarray, s: Lanes, n_zeros: int, first: Lanes, last: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Where a range's zeros, and its ones, start and end in the next level."""
    before = count_ones(level, s, first)
    through = count_ones(level, s, last)
    return first - before, last - through, before + n_zeros, through + n_zeros


@helper
def _select(
    ordered: np.ndarray, words: np.ndarray, s: Lanes, first: Lanes, last: Lanes, wanted: Lanes
) -> Lanes:
    """The value of rank `wanted` among the points from `first` to before `last`."""
    found = splat(int32(0), s)
    for bit in range(len(words) - 2, -1, -1):
        n_zeros = count_zeros(ordered.shape[1], bit)
        low_first, low_last, high_first, high_last = _halves(words[bit], s, n_zeros, first, last)
        n_low = low_last - low_first
        high = wanted >= n_low
        first = where(high, high_first, low_first)
        last = where(high, high_last, low_last)
        wanted = where(high, wanted - n_low, wanted)
        found = where(high, found + found + 1, found + found)
    return _take(ordered, s, found)


@kernel
def select_wide(
    ordered: np.ndarray,
    words: np.ndarray,
    queries: np.ndarray,
    sort_width: int,
    features: np.ndarray,
) -> None:
    """Answer the order statistics of intervals wider than `sort_width`.

    Here the lanes hold intervals, not series, so that one series' levels stay in cache.
    """
    asked = np.zeros((3, 2 * len(queries) + SELECTIONS), int32)  # start, end and rank
    asked[1] = 1  # spare lanes must ask for a point that exists
    places, n_asked, n_wide = np.empty((len(queries), 3), uint32), 0, 0  # query, low, high
    for q in range(len(queries)):
        operation, start, end, low, high = queries[q]
        if operation >= MIDDLE and end - start > sort_width:
            places[n_wide, 0], places[n_wide, 1] = q, n_asked
            asked[0, n_asked] = start
            asked[1, n_asked] = end
            asked[2, n_asked] = low
            n_asked += high != low
            asked[0, n_asked] = start
            asked[1, n_asked] = end
            asked[2, n_asked] = high
            places[n_wide, 2] = n_asked
            n_asked += 1
            n_wide += 1
    found = np.empty((1, n_asked + SELECTIONS), float32)
    for s in range(len(ordered)):
        for i in range(0, n_asked, SELECTIONS):
            at = lane_numbers(SELECTIONS) + i
            first = load(asked, 0, at)
            last = load(asked, 1, at)
            rank = load(asked, 2, at)
            store(found, 0, at, _select(ordered, words, splat(int32(s), at), first, last, rank))
        for i in range(n_wide):
            q = places[i, 0]
            lower = found[0, places[i, 1]]
            upper = found[0, places[i, 2]]
            features[q, s] = combine(queries[q, 0], lower, upper)


@helper
def combine(operation: int, lower: Any, upper: Any) -> Any:
    return (lower + upper) * float32(0.5) if operation == MIDDLE else upper - lower


@helper
def count_above(
    ordered: np.ndarray, words: np.ndarray, s: Lanes, start: int, end: int, limit: Lanes
) -> Lanes:
    """Values above each series' limit: a binary search for its rank steers the descent."""
    n_points = ordered.shape[1]
    first = splat(int32(start), s)
    last = splat(int32(end), s)
    found = splat(int32(0), s)
    above = last - first
    for bit in range(len(words) - 2, -1, -1):
        n_zeros = count_zeros(n_points, bit)
        low_first, low_last, high_first, high_last = _halves(words[bit], s, n_zeros, first, last)
        probe = found + ((1 << bit) - 1)
        high = (probe < n_points) & (_take(ordered, s, minimum(probe, n_points - 1)) <= limit)
        first = where(high, high_first, low_first)
        last = where(high, high_last, low_last)
        above = where(high, above - (low_last - low_first), above)
        found = where(high, probe + 1, found)
    return cast(above, float32)
