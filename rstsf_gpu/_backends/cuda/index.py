"""Launches the kernels that build an index and answer queries from it."""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64

from rstsf_gpu._backends.base import CAM, MIDDLE, Array
from rstsf_gpu._backends.index import BASE

from .launch import BLOCK, WARP, Launcher, in_steps
from .source import NARROW

SHARED_BYTES = 48 << 10  # that every architecture gives a block
SELECTIONS = 2048  # queries for which a block copies a series' wavelet matrix
# Up to these widths `cam` counts the points themselves, with ranks and without.
SCAN_WIDTH, UNRANKED_SCAN_WIDTH = 32, 1024


class Index(NamedTuple):
    values: Array  # (n_points, n_series) float32
    sums: Array  # (n_nodes, n_series) float64: exact enough to settle ties with the mean
    summaries: Array  # (4, n_nodes, n_series) float32
    ordered: Array  # (n_series, n_points) float32, sorted; (n_series, 0) without ranks
    words: Array  # (n_levels + 1, n_series, n_words) int64: the wavelet, and then the crossings


class IndexOperations(Launcher):
    def build_index(
        self, values: Array, bounds: np.ndarray, queries: np.ndarray | None = None
    ) -> Index:
        rows = self._contiguous(values)
        ranked = queries is None or bool(_needs_ranks(queries, UNRANKED_SCAN_WIDTH).any())
        n, n_points = rows.shape
        n_nodes = 2 * (n_points // BASE)
        n_levels = n_points.bit_length() if ranked else 0
        index = Index(
            values=self.empty((n_points, n), np.float32),
            sums=self.empty((n_nodes, n), np.float64),
            summaries=self.empty((4, n_nodes, n), np.float32),
            ordered=self.empty((n, n_points if ranked else 0), np.float32),
            words=self.empty((n_levels + 1, n, n_points // 32 + 1), int64),
        )
        self._build_pyramid(rows, index)
        self._mark_crossings(rows, bounds, index)
        if ranked:
            self._build_ranks(rows, index)
        return index

    def _build_pyramid(self, rows: Array, index: Index) -> None:
        n, n_points = rows.shape
        n_nodes = int64(index.sums.shape[0])
        n_tiles = -(-n // WARP) * -(-n_points // WARP)
        args: tuple[Any, ...] = rows, int64(n), int32(n_points), index.values
        self._launch("transpose", n_tiles * BLOCK, *args)
        size, nodes = BASE, (index.sums, index.summaries)
        while n_blocks := n_points // size:
            args = int64(n), int32(n_blocks), n_nodes
            if size == BASE:
                self._launch("summarise_points", n_blocks * n, index.values, *args, *nodes)
            else:
                self._launch("merge_halves", n_blocks * n, *args, int32(size // 2), *nodes)
            size *= 2

    def _mark_crossings(self, rows: Array, bounds: np.ndarray, index: Index) -> None:
        n, n_points = rows.shape
        n_segments = len(bounds) - 1
        words = index.words[-1]
        edges = self._residents.get(bounds, "int32", lambda: bounds.astype(int32))
        limits = self.empty((n_segments, n), np.float32)
        args = index.values, index.sums, edges, int64(n), int32(n_segments), limits
        self._launch("segment_means", n_segments * n, *args)
        sizes = int64(n), int32(n_points), int32(n_segments), int32(words.shape[1])
        self._launch("mark_crossings", words.size * WARP, rows, limits, edges, *sizes, words)
        self._launch_per_row("count_words", words, int32(words.shape[1]), words)

    def _build_ranks(self, rows: Array, index: Index) -> None:
        n, n_points = rows.shape
        scratch = self.empty((n, 2, n_points), int64)
        ranks = self.empty(rows.shape, int32)
        for steps in in_steps(4, n_points):  # a byte at a time
            args: tuple[Any, ...] = rows, int32(n_points), *steps, scratch, index.ordered, ranks
            self._launch_per_row("sort_points", rows, *args, most=16 * WARP)
        n_rows, _, n_words = index.words.shape
        sizes = int64(n), int32(n_points), int32(n_words), int32(n_rows - 1)
        for steps in in_steps(n_rows - 1, n_points):
            args = *sizes, *steps, ranks, scratch.view(int32), index.words
            self._launch_per_row("build_wavelet", rows, *args, most=16 * WARP)

    def aggregate(self, index: Index, queries: np.ndarray, out: Array = None) -> Array:
        n_points, n = index.values.shape
        n_rows, _, n_words = index.words.shape
        features = self.empty((len(queries), n), np.float32) if out is None else out
        arrays = index.values, index.sums, index.summaries, index.words[-1], self.constant(queries)
        scan_width = SCAN_WIDTH if n_rows > 1 else n_points
        sizes = int64(n), int64(len(index.sums)), int32(n_words), int32(scan_width)
        self._launch("aggregate", features.size, *arrays, *sizes, int64(len(queries)), features)
        if n_rows > 1:
            self._select_ranks(index, queries, features)
        return features

    def _select_ranks(self, index: Index, queries: np.ndarray, features: Array) -> None:
        def by_column() -> np.ndarray:
            rows = np.flatnonzero(_needs_ranks(queries, SCAN_WIDTH))
            rows = rows[np.argsort(queries[rows, 0] == CAM, kind="stable")]  # warps branch together
            return np.vstack([queries[rows].T, rows], dtype=int32)

        asked = self._residents.get(queries, "ranked", by_column)
        n_rows, n, n_words = index.words.shape
        n_asked = asked.shape[1]
        level_bytes = 8 * (n_rows - 1) * n_words
        copies = level_bytes <= SHARED_BYTES
        stretch = SELECTIONS if copies else 2 * BLOCK
        sizes = index.ordered.shape[1], n_rows - 1, n_words, n_asked, stretch, copies
        args = index.ordered, index.words, asked, int64(n), *map(int32, sizes), features
        n_threads = n * -(-n_asked // stretch) * 2 * BLOCK
        self._launch("select_ranks", n_threads, *args, block=2 * BLOCK, shared=copies * level_bytes)


def _needs_ranks(queries: np.ndarray, scan_width: int) -> np.ndarray:
    operations = queries[:, 0]
    widths = queries[:, 2] - queries[:, 1]
    return np.where(
        operations == CAM, widths > scan_width, (operations >= MIDDLE) & (widths > NARROW)
    )
