"""The wavelet matrix that `rstsf_gpu._backends.index` describes, for wide intervals.

Here the lanes hold intervals, not series, so that one series' levels stay in cache.
"""

import numpy as np
from numpy import float32, int32

from rstsf_gpu._backends.base import CAM, MIDDLE

from .jit import helper, kernel
from .order import combine, ones_before
from .simd import (
    LANES,
    Lanes,
    cast,
    gather,
    lane_numbers,
    load,
    mask_bits,
    minimum,
    popcount,
    splat,
    store,
    store_chosen,
    where,
)

AT_ONCE = 64  # intervals, so that their loads overlap
START, END, RANK, QUERY = range(4)


@kernel
def build_wavelet(ranks: np.ndarray, n_points: int, words: np.ndarray, spare: np.ndarray) -> None:
    """Uses up `ranks`, whose rows are padded. `spare` is one such row."""
    for s in range(len(ranks)):
        own = ranks[s : s + 1]
        for level in range(words.shape[1] - 1, -1, -1):
            n_ones = _split(own, spare, n_points, level, words[s, level])
            behind = own[0, n_points - n_ones :]
            for t in range(n_ones):
                behind[t] = spare[0, t]


@helper
def _split(
    ranks: np.ndarray, spare: np.ndarray, n_points: int, level: int, words: np.ndarray
) -> int:
    """Record bit `level` of the ranks, move those that have it to `spare`, and count them.

    The others close up. What pads the row is no rank, so it is never counted and stays behind.
    """
    n_ones, mask = 0, 1 << level
    for w in range(len(words)):
        word = n_ones << 32
        for offset in (0, LANES):
            first = 32 * w + offset
            places = lane_numbers(LANES) + first
            chunk = where(places < n_points, load(ranks, 0, places), 0)
            zeros = (chunk & mask) == 0
            ones = (chunk & mask) != 0
            store_chosen(ranks, 0, first - n_ones, chunk, zeros)
            store_chosen(spare, 0, n_ones, chunk, ones)
            word |= mask_bits(ones) << offset
            n_ones += popcount(mask_bits(ones))
        words[w] = word
    return n_ones


@kernel
def answer_wide(
    ordered: np.ndarray,
    words: np.ndarray,
    queries: np.ndarray,
    plane_width: int,
    scan_width: int,
    asked: np.ndarray,
    found: np.ndarray,
    features: np.ndarray,
) -> None:
    """What `aggregate` has left. Scratch: `asked` (4, n) and `found` (1, n), for `count_room`."""
    n_selections = 0
    for q in range(len(queries)):
        if queries[q, 0] >= MIDDLE and queries[q, 2] - queries[q, 1] > plane_width:
            n_selections = _ask(asked, n_selections, queries, q, 3)
            if queries[q, 3] != queries[q, 4]:
                n_selections = _ask(asked, n_selections, queries, q, 4)
    first_count = n_asked = _pad(asked, found, n_selections)
    for q in range(len(queries)):
        if queries[q, 0] == CAM and queries[q, 2] - queries[q, 1] > scan_width:
            n_asked = _ask(asked, n_asked, queries, q, 3)
    _pad(asked, found, n_asked)

    for s in range(len(ordered)):
        for i in range(first_count, n_asked):
            found[0, i] = features[asked[QUERY, i], s]  # the limit
        for i in range(0, n_asked, AT_ONCE):
            at = lane_numbers(AT_ONCE) + i
            first, last = load(asked, START, at), load(asked, END, at)
            if i < first_count:
                answers = _select(ordered[s:], words[s], first, last, load(asked, RANK, at))
            else:
                answers = _count_above(ordered[s:], words[s], first, last, load(found, 0, at))
            store(found, 0, at, answers)
        i = 0
        while i < n_selections:
            q = asked[QUERY, i]
            upper = i + (queries[q, 3] != queries[q, 4])
            features[q, s] = combine(queries[q, 0], found[0, i], found[0, upper])
            i = upper + 1
        for i in range(first_count, n_asked):
            features[asked[QUERY, i], s] = found[0, i]


def count_room(n_queries: int) -> int:
    return 2 * (n_queries + AT_ONCE)


@helper
def _ask(asked: np.ndarray, count: int, queries: np.ndarray, q: int, rank_column: int) -> int:
    asked[START, count] = queries[q, 1]
    asked[END, count] = queries[q, 2]
    asked[RANK, count] = queries[q, rank_column]
    asked[QUERY, count] = q
    return count + 1


@helper
def _pad(asked: np.ndarray, found: np.ndarray, count: int) -> int:
    """To whole vectors. The spare lanes ask for the first point."""
    while count % AT_ONCE:
        asked[START, count] = asked[RANK, count] = found[0, count] = 0
        asked[END, count] = 1
        count += 1
    return count


@helper
def _halves(
    words: np.ndarray, level: int, n_points: int, first: Lanes, last: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Where a range's zeros, and its ones, start and end in the next level."""
    # So many of the ranks 0 to n_points - 1 have this bit clear.
    n_periods = n_points >> (level + 1)
    rest = n_points & ((2 << level) - 1)
    n_zeros = (n_periods << level) + min(rest, 1 << level)
    before = ones_before(gather(words, level, 0, first >> 5), first)
    through = ones_before(gather(words, level, 0, last >> 5), last)
    return first - before, last - through, before + n_zeros, through + n_zeros


@helper
def _select(
    in_order: np.ndarray, words: np.ndarray, first: Lanes, last: Lanes, wanted: Lanes
) -> Lanes:
    """The value of rank `wanted` among the points from `first` to before `last`."""
    n_points = in_order.shape[1]
    found = splat(int32(0), first)
    for bit in range(len(words) - 1, -1, -1):
        low_first, low_last, high_first, high_last = _halves(words, bit, n_points, first, last)
        n_low = low_last - low_first
        high = wanted >= n_low
        first = where(high, high_first, low_first)
        last = where(high, high_last, low_last)
        wanted = where(high, wanted - n_low, wanted)
        found = where(high, found + found + 1, found + found)
    return gather(in_order, 0, 0, found)


@helper
def _count_above(
    in_order: np.ndarray, words: np.ndarray, first: Lanes, last: Lanes, limit: Lanes
) -> Lanes:
    """Values above the limit: a binary search for its rank steers the descent."""
    n_points = in_order.shape[1]
    found = splat(int32(0), first)
    above = last - first
    for bit in range(len(words) - 1, -1, -1):
        low_first, low_last, high_first, high_last = _halves(words, bit, n_points, first, last)
        probe = found + ((1 << bit) - 1)
        high = (probe < n_points) & (gather(in_order, 0, 0, minimum(probe, n_points - 1)) <= limit)
        first = where(high, high_first, low_first)
        last = where(high, high_last, low_last)
        above = where(high, above - (low_last - low_first), above)
        found = where(high, probe + 1, found)
    return cast(above, float32)
