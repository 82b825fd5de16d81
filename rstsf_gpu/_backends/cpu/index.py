"""Builds the index that `rstsf_gpu._backends.index` describes, with bit planes beside it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import float32, float64

from rstsf_gpu._backends.base import Spread
from rstsf_gpu._backends.index import BASE, HIGHEST, LOWEST, SQUARES, TREND

from .jit import helper, kernel, reduction
from .planes import fill_planes
from .simd import (
    LANES,
    aligned_empty,
    cast,
    cpu_has,
    empty_tile,
    load,
    maximum,
    minimum,
    popcount,
    splat,
    store,
    transpose,
    view,
)
from .wavelet import build_wavelet

# Series that share a query's branches, which cost more than its arithmetic: four registers of them.
WIDE = 64 if cpu_has("avx512f") else 32
UNRANKED, PLANES, WAVELET = range(3)  # how much an index knows of ranks; each includes the last


class Index(NamedTuple):
    """Time-major arrays have spare columns, up to a whole vector."""

    values: np.ndarray  # (n_points, n_series) float32
    sums: np.ndarray  # (n_nodes, n_series) float64
    summaries: np.ndarray  # (4, n_nodes, n_series) float32
    crossings: np.ndarray  # (n_words, n_series) int64, counted words
    planes: np.ndarray  # see `planes.py`; empty without ranks
    ordered: np.ndarray  # (n_series, n_points) float32, sorted; or (n_series, 0)
    words: np.ndarray  # (n_series, n_levels, n_words) int64: the wavelet matrix; or no levels

    @property
    def ranking(self) -> int:
        return WAVELET if self.words.size else PLANES if self.ordered.size else UNRANKED


def count_lanes(n_series: int) -> int:
    """The width of the vectors in which queries are answered."""
    if n_series == 1:
        return 1
    return WIDE if -n_series % WIDE < n_series else LANES


def build_index(values: np.ndarray, bounds: np.ndarray, ranking: int, spread: Spread) -> Index:
    n_series, n_points = values.shape
    width = n_series + -n_series % count_lanes(n_series)  # repeats fill the last vector
    n_nodes = 2 * (n_points // BASE)
    n_words = n_points // 32 + 1
    n_levels = n_points.bit_length()
    index = Index(
        values=aligned_empty((n_points, width), float32),
        sums=aligned_empty((n_nodes, width), float64),
        summaries=aligned_empty((4, n_nodes, width), float32),
        crossings=aligned_empty((n_words, width), np.int64),
        planes=aligned_empty((n_words if ranking else 0, n_levels + 1, width), np.int32),
        ordered=np.empty((n_series, n_points if ranking else 0), float32),
        words=np.empty((n_series, n_levels if ranking == WAVELET else 0, n_words), np.int64),
    )
    build_pyramid(values, empty_tile(), index.values, index.sums, index.summaries)
    mark_crossings(values, bounds, np.zeros(4 * n_words, np.int64), index.crossings)
    if ranking:
        spread(partial(_rank, values, index), n_series, n_points)
    return index


def _rank(values: np.ndarray, index: Index, part: slice) -> None:
    rows = values[part]
    n_series, n_points = rows.shape
    keys = np.empty(rows.shape, np.int64)
    sort_keys(rows, keys)
    keys.sort(axis=1)  # NumPy's vectorised sort is several times faster than its argsort
    ranks = np.zeros((n_series + 1, 32 * len(index.planes) + LANES), np.int32)
    build_ranks(keys, ranks, index.planes, part.start, index.ordered[part])
    if index.words.size:
        build_wavelet(ranks[:-1], n_points, index.words[part], ranks[-1:])


@kernel
def build_pyramid(
    rows: np.ndarray, tile: np.ndarray, values: np.ndarray, sums: np.ndarray, summaries: np.ndarray
) -> None:
    n_series, n_points = rows.shape
    for s in range(0, values.shape[1], LANES):
        for start in range(0, n_points, BASE):
            for i in range(LANES):
                store(tile, i, 0, load(rows, min(s + i, n_series - 1), start))
            transpose(tile)
            for i in range(min(BASE, n_points - start)):
                store(values, start + i, s, load(tile, i, 0))
            if start + BASE <= n_points:
                _summarise_points(tile, s, start, sums, summaries)
        size = 2 * BASE
        while size <= n_points:
            for start in range(0, n_points - size + 1, size):
                _merge_halves(s, (2 * start + size) // BASE - 1, size // 2, sums, summaries)
            size *= 2


@helper
def _summarise_points(
    tile: np.ndarray, s: int, start: int, sums: np.ndarray, summaries: np.ndarray
) -> None:
    total = squares = trend = splat(0.0, s)
    lowest = highest = load(tile, 0, 0)
    for t in range(BASE):
        value = load(tile, t, 0)
        total = total + cast(value, float64)
        lowest = minimum(lowest, value)
        highest = maximum(highest, value)
    for t in range(BASE):
        deviation = cast(load(tile, t, 0), float64) - total * (1 / BASE)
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
def _pack(flags: np.ndarray, words: np.ndarray, s: int) -> None:
    """Pack bytes of 0 or 1, read eight at a time as int64, into counted words."""
    ones = 0
    for w in range(len(words)):
        bits = 0
        for part in range(4):
            # The product gathers each byte's lowest bit in the top byte.
            gathered = flags[np.uint64(4 * w + part)] * 0x0102040810204080
            bits |= ((gathered >> 56) & 255) << (8 * part)
        words[w, s] = (ones << 32) | bits
        ones += popcount(bits)


@reduction
def mark_crossings(
    rows: np.ndarray, bounds: np.ndarray, packed: np.ndarray, words: np.ndarray
) -> None:
    """Bit t says that points t and t + 1 lie on different sides of their representation's mean."""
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
        _pack(packed, words, s)


@helper
def _orderable(bits: int) -> np.int32:
    """Make a float's bits sort as the float does. Its own inverse."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@kernel
def sort_keys(rows: np.ndarray, keys: np.ndarray) -> None:
    """Each value above its position, in one integer."""
    for s in range(rows.shape[0]):
        for t in range(rows.shape[1]):
            keys[s, t] = (np.int64(_orderable(view(rows[s, t], np.int32))) << 32) | t


@kernel
def build_ranks(
    keys: np.ndarray, ranks: np.ndarray, planes: np.ndarray, first: int, ordered: np.ndarray
) -> None:
    n_series, n_points = keys.shape
    for s in range(n_series):
        for rank in range(n_points):
            ranks[s, np.uint32(keys[s, rank])] = rank
            ordered[s, rank] = view(_orderable(keys[s, rank] >> 32), float32)
        fill_planes(ranks[s:], planes, first + s)
