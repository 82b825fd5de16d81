"""Builds the index that `rstsf_gpu._backends.index` describes."""

import numpy as np
from numpy import float32, float64

from rstsf_gpu._backends.index import BASE, HIGHEST, LOWEST, SQUARES, TREND, Index, empty_index

from .jit import helper, kernel, reduction
from .simd import (
    LANES,
    aligned_empty,
    cast,
    gather,
    lane_numbers,
    load,
    mask_bits,
    maximum,
    minimum,
    popcount,
    splat,
    store,
    store_chosen,
    view,
    where,
)

WIDE = 64  # series that share a query's branches, which cost more than its arithmetic


def count_lanes(n_series: int) -> int:
    """The width of the vectors in which queries are answered."""
    if n_series == 1:
        return 1
    return WIDE if -n_series % WIDE < n_series else LANES


def build_index(values: np.ndarray, bounds: np.ndarray, ranked: bool) -> Index:
    n_series, n_points = values.shape
    spare = -n_series % count_lanes(n_series)  # repeats of the last series fill the last vector
    index = empty_index(aligned_empty, n_series, n_points, ranked, spare)
    build_pyramid(values, index.values, index.sums, index.summaries)
    mark_crossings(values, bounds, index.words[-1])
    if ranked:
        keys = sort_keys(values)
        keys.sort(axis=1)  # NumPy's vectorised sort is several times faster than its argsort
        build_wavelet(keys, index.ordered, index.words)
    return index


@kernel
def build_pyramid(
    rows: np.ndarray, values: np.ndarray, sums: np.ndarray, summaries: np.ndarray
) -> None:
    n_series, n_points = rows.shape
    for s in range(0, values.shape[1], LANES):
        offsets = minimum(lane_numbers(LANES), n_series - 1 - s) * n_points
        for t in range(n_points):
            store(values, t, s, gather(rows, s, t, offsets))
            if t % BASE == BASE - 1:
                _summarise_points(values, s, t + 1 - BASE, sums, summaries)
        size = 2 * BASE
        while size <= n_points:
            for start in range(0, n_points - size + 1, size):
                _merge_halves(s, (2 * start + size) // BASE - 1, size // 2, sums, summaries)
            size *= 2


@helper
def _summarise_points(
    values: np.ndarray, s: int, start: int, sums: np.ndarray, summaries: np.ndarray
) -> None:
    total = squares = trend = splat(0.0, s)
    lowest = highest = load(values, start, s)
    for t in range(start, start + BASE):
        value = load(values, t, s)
        total = total + cast(value, float64)
        lowest = minimum(lowest, value)
        highest = maximum(highest, value)
    for t in range(BASE):
        deviation = cast(load(values, start + t, s), float64) - total * (1 / BASE)
        squares = squares + deviation * deviation
        trend = trend + deviation * (t - (BASE - 1) / 2)
    node = 2 * start // BASE
    store(sums, node, s, total)
    store(summaries[SQUARES], node, s, cast(squares, float32))
    store(summaries[TREND], node, s, cast(trend, float32))
    store(summaries[LOWEST], node, s, lowest)
    store(summaries[HIGHEST], node, s, highest)


@helper
def _merge_halves(s: int, node: int, half: int, sums: np.ndarray, summaries: np.ndarray) -> None:
    left, right = node - half // BASE, node + half // BASE
    store(sums, node, s, load(sums, left, s) + load(sums, right, s))
    gap = cast(load(sums, right, s) - load(sums, left, s), float32)
    for kind in range(len(summaries)):
        a = load(summaries[kind], left, s)
        b = load(summaries[kind], right, s)
        if kind == SQUARES:
            merged = a + b + gap * (gap * (0.5 / half))
        elif kind == TREND:
            merged = a + b + gap * (0.5 * half)
        else:
            merged = minimum(a, b) if kind == LOWEST else maximum(a, b)
        store(summaries[kind], node, s, merged)


@helper
def _pack(flags: np.ndarray, words: np.ndarray) -> None:
    """Pack bytes of 0 or 1, read eight at a time as int64, into counted words."""
    ones = 0
    for w in range(len(words)):
        bits = 0
        for part in range(4):
            # The product gathers each byte's lowest bit in the top byte.
            gathered = flags[np.uint64(4 * w + part)] * 0x0102040810204080
            bits |= ((gathered >> 56) & 255) << (8 * part)
        words[w] = (ones << 32) | bits
        ones += popcount(bits)


@reduction
def mark_crossings(rows: np.ndarray, bounds: np.ndarray, words: np.ndarray) -> None:
    """Bit t says that points t and t + 1 lie on different sides of their representation's mean."""
    packed = np.zeros(4 * words.shape[1], np.int64)
    flags = packed.view(np.uint8)
    for s in range(len(rows)):
        for part in range(len(bounds) - 1):
            points, crossed = rows[s, bounds[part] : bounds[part + 1]], flags[bounds[part] :]
            total = 0.0
            for t in range(len(points)):
                total += points[t]
            mean = total / len(points)
            for t in range(len(points) - 1):
                crossed[t] = (points[t] > mean) != (points[t + 1] > mean)
        _pack(packed, words[s])


@helper
def _orderable(bits: int) -> np.int32:
    """Make a float's bits sort as the float does. Its own inverse."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@kernel
def sort_keys(rows: np.ndarray) -> np.ndarray:
    """Each value above its position, in one integer."""
    keys = np.empty(rows.shape, np.int64)
    for s in range(rows.shape[0]):
        for t in range(rows.shape[1]):
            keys[s, t] = (np.int64(_orderable(view(rows[s, t], np.int32))) << 32) | t
    return keys


@kernel
def build_wavelet(keys: np.ndarray, ordered: np.ndarray, words: np.ndarray) -> None:
    n_series, n_points = keys.shape
    ranks = np.zeros((2, 32 * words.shape[2] + LANES), np.int32)
    for s in range(n_series):
        for rank in range(n_points):
            ranks[0, np.uint32(keys[s, rank])] = rank
            ordered[s, rank] = view(_orderable(keys[s, rank] >> 32), float32)
        for level in range(len(words) - 2, -1, -1):
            n_ones = _split(ranks, n_points, level, words[level, s])
            behind, ones = ranks[0, n_points - n_ones :], ranks[1]
            for t in range(n_ones):
                behind[t] = ones[t]


@helper
def _split(ranks: np.ndarray, n_points: int, level: int, words: np.ndarray) -> int:
    """Record bit `level` of `ranks[0]`, move the ranks that have it to `ranks[1]`, and count them.

    The others close up. What pads the row is no rank, so it is never counted and stays behind.
    """
    n_ones, mask = 0, 1 << level
    for w in range(len(words)):
        word = n_ones << 32
        for offset in (0, LANES):
            first = 32 * w + offset
            chunk = where(lane_numbers(LANES) < n_points - first, load(ranks, 0, first), 0)
            zeros = (chunk & mask) == 0
            ones = (chunk & mask) != 0
            store_chosen(ranks, 0, first - n_ones, chunk, zeros)
            store_chosen(ranks, 1, n_ones, chunk, ones)
            word |= mask_bits(ones) << offset
            n_ones += popcount(mask_bits(ones))
        words[w] = word
    return n_ones
