"""Order statistics of 16 series at once: by a sorting network, or from the wavelet matrix."""

import numpy as np
from numpy import float32, int32

from ..._jit import helper
from ..._simd import (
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
from .index import count_zeros


@helper
def sort_rows(values: np.ndarray, s: int, start: int, end: int, window: np.ndarray) -> None:
    """Batcher's merge exchange."""
    width = end - start
    for t in range(width):
        store(window, t, 0, load(values, start + t, s))
    top = 1
    while 2 * top < width:
        top *= 2
    bit = top
    while bit:
        span, wanted, distance = top, 0, bit
        while distance:
            t = wanted
            while t < width - distance:
                a, b = load(window, t, 0), load(window, t + distance, 0)
                store(window, t, 0, minimum(a, b))
                store(window, t + distance, 0, maximum(a, b))
                t = ((t | bit) + 1) & ~bit | wanted  # the next t whose `bit` is as wanted
            span, wanted, distance = span >> 1, bit, span - bit
        bit >>= 1


@helper
def _take(rows: np.ndarray, s: int, columns: Lanes) -> Lanes:
    """One column from each series' row. Lanes past the last series repeat it."""
    if s + 1 == len(rows):  # a lone series need not pay for a gather
        return splat(rows[s, np.uint32(first_lane(columns))])
    return gather(rows, s, 0, minimum(lane_numbers(), len(rows) - 1 - s) * rows.shape[1] + columns)


@helper
def count_ones(level: np.ndarray, s: int, positions: Lanes) -> Lanes:
    """Set bits before `positions`."""
    word = _take(level, s, positions >> 5)
    return cast(word >> 32, int32) + popcount(cast(word, int32) & (1 << (positions & 31)) - 1)


@helper
def _halves(
    level: np.ndarray, s: int, n_zeros: int, first: Lanes, last: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Where a range's zeros, and its ones, start and end in the next level."""
    before, through = count_ones(level, s, first), count_ones(level, s, last)
    return first - before, last - through, before + n_zeros, through + n_zeros


@helper
def _descend(
    level: np.ndarray, s: int, n_zeros: int, cursor: tuple[Lanes, ...]
) -> tuple[Lanes, ...]:
    first, last, wanted, found = cursor
    low_first, low_last, high_first, high_last = _halves(level, s, n_zeros, first, last)
    high = wanted >= low_last - low_first
    return (
        where(high, high_first, low_first),
        where(high, high_last, low_last),
        where(high, wanted - (low_last - low_first), wanted),
        where(high, found + found + 1, found + found),
    )


@helper
def select_two(
    ordered: np.ndarray, words: np.ndarray, s: int, start: int, end: int, low: int, high: int
) -> tuple[Lanes, Lanes]:
    """The interval's values of rank `low` and `high`. Two descents overlap their loads."""
    first, last, zero = splat(int32(start)), splat(int32(end)), splat(int32(0))
    lower, upper = (first, last, zero + low, zero), (first, last, zero + high, zero)
    for bit in range(len(words) - 2, -1, -1):
        n_zeros = count_zeros(ordered.shape[1], bit)
        lower = _descend(words[bit], s, n_zeros, lower)
        upper = _descend(words[bit], s, n_zeros, upper) if high != low else lower
    return _take(ordered, s, lower[3]), _take(ordered, s, upper[3])


@helper
def count_above(
    ordered: np.ndarray, words: np.ndarray, s: int, start: int, end: int, limit: Lanes
) -> Lanes:
    """Values above each series' limit: a binary search for its rank steers the descent."""
    n_points = ordered.shape[1]
    first, last, found = splat(int32(start)), splat(int32(end)), splat(int32(0))
    above = last - first
    for bit in range(len(words) - 2, -1, -1):
        halves = _halves(words[bit], s, count_zeros(n_points, bit), first, last)
        probe = found + ((1 << bit) - 1)
        high = (probe < n_points) & (_take(ordered, s, minimum(probe, n_points - 1)) <= limit)
        first, last = where(high, halves[2], halves[0]), where(high, halves[3], halves[1])
        above = where(high, above - (halves[1] - halves[0]), above)
        found = where(high, probe + 1, found)
    return cast(above, float32)
