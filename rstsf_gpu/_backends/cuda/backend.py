"""The launch code. CuPy checks no kernel argument, so every scalar has its exact NumPy type."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64

from rstsf_gpu._backends.bands import N_RADII, RATE, Energies, frame_offsets, taper, window_of
from rstsf_gpu._backends.base import (
    CAM,
    LONG_FOR_BURG,
    MIDDLE,
    SPECTRUM_STEP,
    Array,
    Backend,
    Forest,
    Linear,
)
from rstsf_gpu._backends.index import BASE
from rstsf_gpu._backends.signals import N_RUN_FEATURES, N_WORDS, Mixes, Signals, finest_steps

from .memory import Residents, free_bytes, pinned_empty
from .source import BURG_TILE, NARROW, OPTIONS, source

WARP = 32
BLOCK = 128
SLICES = 16  # warps that share one sum over trees or terms
SHARED_BYTES = 48 << 10  # that every architecture gives a block
SELECTIONS = 2048  # queries for which a block copies a series' wavelet matrix
# Up to these widths `cam` counts the points themselves, with ranks and without.
SCAN_WIDTH, UNRANKED_SCAN_WIDTH = 32, 1024
# cuFFT, the runtime and the driver report exhaustion as RuntimeError.
_EXHAUSTED = ("CUFFT_ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


class Index(NamedTuple):
    values: Array  # (n_points, n_series) float32
    sums: Array  # (n_nodes, n_series) float64: exact enough to settle ties with the mean
    summaries: Array  # (4, n_nodes, n_series) float32
    ordered: Array  # (n_series, n_points) float32, sorted; (n_series, 0) without ranks
    words: Array  # (n_levels + 1, n_series, n_words) int64: the wavelet, and then the crossings


class CudaBackend(Backend):
    on_host = False

    def __init__(self, device: int) -> None:
        self.cupy = import_module("cupy")
        self.xp = import_module("array_api_compat.cupy")
        self.device, self.name = device, f"cuda:{device}"
        self._residents = Residents(self.to_device)
        self._functions: dict[str, Any] = {}

    @contextmanager
    def activate(self) -> Iterator[None]:
        with self.cupy.cuda.Device(self.device):
            try:
                yield
            except (MemoryError, RuntimeError) as error:
                if not (isinstance(error, MemoryError) or any(w in str(error) for w in _EXHAUSTED)):
                    raise
                self._residents.clear()
                self.cupy.fft.config.get_plan_cache().clear()  # plans hold work areas
                self.cupy.get_default_memory_pool().free_all_blocks()
                raise MemoryError(str(error)) from None

    def free_memory(self) -> int:
        with self.activate():
            return free_bytes(self.cupy)

    def to_device(self, array: Array) -> Array:
        if isinstance(array, np.ndarray):  # CuPy has no long doubles and no foreign byte order
            kind = np.float64 if array.dtype.itemsize > 8 else array.dtype.newbyteorder("=")
            array = np.ascontiguousarray(array, kind)
        return self.cupy.asarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return self.cupy.asnumpy(array)

    def constant(self, array: np.ndarray) -> Array:
        return self._residents.get(array, "itself", lambda: array)

    def _recent(self, owner: np.ndarray, role: str, small: np.ndarray) -> Array:
        """For what depends on the series' lengths, which seldom change from call to call."""
        return self._residents.get(owner, role, lambda: small, small.tobytes())

    def upload_aside(self, array: np.ndarray) -> Array:
        with self._side_stream:
            uploaded = self.to_device(array)
        self.cupy.cuda.get_current_stream().wait_event(self._side_stream.record())
        return uploaded

    @cached_property
    def _side_stream(self) -> Any:
        return self.cupy.cuda.Stream(non_blocking=True)

    @cached_property
    def _module(self) -> Any:
        return self.cupy.RawModule(code=source(), options=OPTIONS)

    def _launch(
        self, name: str, n_threads: int, *args: Any, block: int = BLOCK, shared: int = 0
    ) -> None:
        """Run a kernel on at least `n_threads` threads."""
        if name not in self._functions:
            self._functions[name] = self._module.get_function(name)
        if n_threads:  # CuPy would run an empty grid as one block
            self._functions[name]((-(-n_threads // block),), (block,), args, shared_mem=shared)

    def _launch_per_row(self, name: str, rows: Array, *args: Any, most: int = 2 * BLOCK) -> None:
        """With a block for each row, of about a thread for every 16 of its values."""
        n_rows, width = rows.shape
        block = min(-(-width // (16 * WARP)) * WARP, most)
        self._launch(name, n_rows * block, *args, block=block)

    def _launch_sliced(self, name: str, n_sums: int, *args: Any) -> None:
        """With a lane for each sum, in each of a block's warps."""
        self._launch(name, -(-n_sums // WARP) * SLICES * WARP, *args, block=SLICES * WARP)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return self.cupy.empty(shape, dtype=dtype)

    def _doubles(self, values: Array) -> Array:
        return self.cupy.ascontiguousarray(values, np.float64)

    def copy_rows(self, source: Array, rows: np.ndarray, target: Array, places: np.ndarray) -> None:
        n = target.shape[1]
        args = source, self.constant(rows), self.constant(places), int64(len(rows)), int64(n)
        self._launch("copy_rows", len(rows) * n, *args, target)

    def inspect(self, values: Array) -> np.ndarray:
        rows = self._doubles(values).reshape(-1, values.shape[2])
        facts = self.empty((5, *values.shape[:2]), np.float64)
        self._launch_per_row("inspect", rows, rows, int64(len(rows)), int32(rows.shape[1]), facts)
        return self.to_host(facts)

    def rescale(self, values: Array, scale: np.ndarray) -> Array:
        out = self.empty(values.shape, np.float64)
        sizes = int64(out.size), *map(int32, out.shape[1:])
        self._launch("rescale", out.size, self._doubles(values), self.constant(scale), *sizes, out)
        return out

    def resize(
        self, values: Array, lengths: np.ndarray, length: int, filler: np.ndarray | None
    ) -> Array:
        out = self.empty((*values.shape[:2], length), np.float64)
        padding = self.empty((0,), np.float64) if filler is None else self.constant(filler)
        sizes = int64(out.size), *map(int32, (*values.shape[1:], length, filler is not None))
        args = values, self.to_device(lengths.astype(int32)), padding, *sizes
        self._launch("resize", out.size, *args, out)
        return out

    def take_channels(self, values: Array, channels: np.ndarray) -> Array:
        n, n_channels, width = values.shape
        out = self.empty((n, len(channels), width), np.float64)
        sizes = int64(out.size), int32(n_channels), int32(len(channels)), int32(width)
        self._launch("take_channels", out.size, values, self.constant(channels), *sizes, out)
        return out

    def periodogram(self, series: Array) -> Array:
        n, length = series.shape
        moved = self.empty((n, length), np.float64)
        amplitudes = self.empty((n,), np.float64)
        self._launch_per_row("move_to_start", series, series, int32(length), moved, amplitudes)
        spectra = self.cupy.fft.rfft(moved).view(np.float64)
        out = self.empty((n, length // 2), np.float64)
        sizes = int64(out.size), int32(length), np.float64(SPECTRUM_STEP * length**0.5)
        self._launch("round_magnitudes", out.size, spectra, series, amplitudes, *sizes, out)
        return out

    def burg(self, series: Array, order: int) -> Array:
        n, length = series.shape
        demeaned = self.empty((n, length), np.float64)
        self._launch_per_row("demean", series, series, int32(length), demeaned)
        n_tiles = -(-length // BURG_TILE) if length >= LONG_FOR_BURG else 0
        sizes = int32(length), int32(order), int32(n_tiles)
        products = self.empty((n, n_tiles, order + 1), np.float64)
        block = (order // WARP + 1) * WARP
        self._launch(
            "lagged_products", n * n_tiles * block, demeaned, *sizes, products, block=block
        )
        errors = self.empty((n, 4, length), np.float64)
        coefficients = self.empty((n, order), np.float64)
        self._launch_per_row("burg", series, demeaned, products, *sizes, errors, coefficients)
        return coefficients

    def place_points(self, points: Array, rows: Array, first: int) -> None:
        sizes = int64(points.size), int32(points.shape[1]), int32(first), int32(rows.shape[1])
        self._launch("place_points", points.size, self._doubles(points), *sizes, rows)

    def build_index(
        self, values: Array, bounds: np.ndarray, queries: np.ndarray | None = None
    ) -> Index:
        rows = self.cupy.ascontiguousarray(values)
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
        args: tuple[Any, ...] = rows, int32(n_points), scratch, index.ordered, ranks
        self._launch_per_row("sort_points", rows, *args, most=16 * WARP)
        n_rows, _, n_words = index.words.shape
        sizes = int64(n), int32(n_points), int32(n_words), int32(n_rows - 1)
        args = *sizes, ranks, scratch.view(int32), index.words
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

    def sum_signals(self, given: Array, lengths: np.ndarray, mixes: Mixes) -> Signals:
        n, n_channels, width = given.shape
        n_signals = len(mixes.channels)
        signals = Signals(
            sums=self.empty((n_signals, width + 1, n), np.float64),
            units=self.empty((n_signals, n), np.float64),
            lengths=self._recent(mixes.channels, "lengths", lengths.astype(int32)),
        )
        finest = self._recent(mixes.channels, "finest", finest_steps(lengths))
        small = finest, *map(self.constant, mixes)
        sizes = int64(n), int32(n_channels), int32(width)
        args = self.cupy.ascontiguousarray(given), signals.lengths, *small, *sizes
        self._launch("sum_signals", n_signals * n * BLOCK, *args, signals.sums, signals.units)
        return signals

    def count_shapes(self, signals: Signals, jobs: np.ndarray) -> Array:
        _, n_sums, n = signals.sums.shape
        features = self.empty((len(jobs) * N_WORDS, n), np.float32)
        sizes = int64(n), int32(n_sums - 1), int32(len(jobs))
        args = signals.sums, signals.lengths, self.constant(jobs), *sizes
        self._launch("count_shapes", len(jobs) * n, *args, features, block=2 * WARP)
        return features

    def count_runs(self, signals: Signals, jobs: np.ndarray) -> Array:
        _, n_sums, n = signals.sums.shape
        features = self.empty((len(jobs) * N_RUN_FEATURES, n), np.float32)
        sizes = int64(n), int32(n_sums - 1), int32(len(jobs))
        self._launch("count_runs", len(jobs) * n, *signals, self.constant(jobs), *sizes, features)
        return features

    def band_power(
        self, given: Array, lengths: np.ndarray, channels: np.ndarray, edges: np.ndarray
    ) -> Energies:
        n, n_channels, width = given.shape
        window = window_of(edges)
        offsets = frame_offsets(lengths, len(channels), window)
        frames = self.empty((int(offsets[-1]), window), np.float64)
        small = (
            self._recent(edges, "lengths", lengths.astype(int32)),
            self.constant(channels),
            self._recent(edges, "offsets", offsets),
            self._residents.get(edges, "taper", lambda: taper(window)),
        )
        sizes = int64(n), int32(n_channels), int32(width), int64(len(offsets) - 1), int32(window)
        given = self.cupy.ascontiguousarray(given)
        self._launch("cut_frames", frames.size, given, *small, *sizes, frames)
        spectra = self.cupy.fft.rfft(frames).view(np.float64)
        power = self.empty((len(frames), len(edges) - 1), np.float64)
        args = spectra, self.constant(edges), int64(len(frames)), int32(len(edges) - 1)
        self._launch("sum_bands", power.size, *args, power)
        return Energies(power, offsets)

    def summarise_bands(
        self, energies: Energies, queries: np.ndarray, weights: np.ndarray
    ) -> Array:
        power = energies.power
        n_signals, n_bands = len(energies.offsets) - 1, power.shape[1]
        n_lags = weights.shape[1]
        offsets = self._recent(queries, "offsets", energies.offsets)
        envelopes = self.empty(power.shape, np.float32)
        levels = self.empty(power.shape, int32)
        contrasts = self.empty(power.shape, int32)
        means = self.empty((n_signals, n_bands), np.float64)
        args: tuple[Any, ...] = power, offsets, int32(n_bands), envelopes, levels, contrasts, means
        self._launch("find_levels", n_signals * BLOCK, *args)

        covariances = self.empty((n_signals, n_lags, n_bands), np.float64)
        args = envelopes, means, offsets, int64(n_signals), int32(n_lags), int32(n_bands)
        self._launch("find_covariances", covariances.size, *args, covariances)

        n_radii = N_RADII if queries[:, 0].max() >= RATE else 0
        n_beats = self.empty((n_radii, n_signals, n_bands), int32)
        gaps, jitters = self.empty((2, n_radii, *power.shape), int32)
        args = levels, offsets, int64(n_signals), int32(n_bands), n_beats, gaps, jitters
        self._launch("find_beats", n_beats.size, *args)

        features = self.empty((len(queries), n_bands, n_signals), np.float32)
        asked = map(self.constant, (queries, weights))
        sizes = int64(n_signals), int32(len(queries)), int32(n_lags), int32(n_bands)
        args = levels, contrasts, covariances, offsets, n_beats, gaps, jitters, *asked, *sizes
        self._launch("summarise_bands", features.size, *args, features)
        return features

    def add_class_sums(
        self, sums: Array, features: Array, weights: np.ndarray, class_offsets: np.ndarray
    ) -> None:
        n_features, n = features.shape
        n_classes = len(class_offsets) - 1
        labels = self.to_device(weights), self.to_device(class_offsets.astype(int64))
        sizes = int64(n_features), int64(n), int32(n_classes)
        n_threads = -(-n_features // WARP) * n_classes * WARP
        args = self.cupy.ascontiguousarray(features), *labels, *sizes, sums
        self._launch("add_class_sums", n_threads, *args, block=WARP)

    def fisher_scores(self, sums: Array, class_totals: np.ndarray) -> Array:
        n_classes, _, n_features = sums.shape
        scores = self.empty((n_features,), np.float64)
        args = sums, self.to_device(class_totals), int64(n_features), int32(n_classes)
        self._launch("fisher_scores", n_features, *args, scores)
        return scores

    def empty_matrix(self, shape: tuple[int, int, int]) -> np.ndarray:
        with self.activate():
            return pinned_empty(self.cupy, shape)

    def fill_matrix(
        self, features: Array, columns: np.ndarray, matrix: np.ndarray, first: int
    ) -> None:
        n_runs, run = columns.shape
        if not n_runs:
            return
        n = features.shape[1]
        block = self.empty((n_runs, n, run), np.float32)
        args = features, self.constant(columns), int64(n_runs), int64(n), int32(run)
        self._launch("fill_matrix", block.size, *args, block)
        runtime = self.cupy.cuda.runtime
        stream = self.cupy.cuda.get_current_stream()
        target = matrix[:, first:].ctypes.data, matrix.strides[0]
        piece = 4 * n * run
        shape = piece, n_runs, runtime.memcpyDeviceToHost
        runtime.memcpy2DAsync(*target, block.data.ptr, piece, *shape, stream.ptr)
        stream.synchronize()

    def walk_forest(self, features: Array, forest: Forest) -> Array:
        n = features.shape[1]
        n_trees = len(forest.roots)
        n_classes = forest.mixed.shape[1]
        leaves = self.empty((n_trees, n), int32)
        votes = self.empty((n, n_classes), np.float64)
        sizes = int64(n), int32(n_trees)
        trees = map(self.constant, (forest.roots, forest.feature, forest.threshold, forest.child))
        self._launch("find_leaves", leaves.size, features, *trees, *sizes, leaves)
        args = leaves, self.constant(forest.mixed), *sizes, int32(n_classes)
        self._launch_sliced("count_votes", votes.size, *args, votes)
        return votes

    def linear_scores(self, features: Array, linear: Linear) -> Array:
        n, (n_terms, n_classes) = features.shape[1], linear.coefficients.shape
        scores = self.empty((n, n_classes), np.float64)
        terms = linear.feature, linear.knot, linear.gain, linear.coefficients
        args = features, *map(self.constant, terms), int64(n), int32(n_terms), int32(n_classes)
        self._launch_sliced("linear_scores", scores.size, *args, scores)
        return scores

    def softmax(self, scores: Array) -> Array:
        n, n_classes = scores.shape
        probabilities = self.empty(scores.shape, np.float64)
        self._launch("softmax", n, scores, int64(n), int32(n_classes), probabilities)
        return probabilities


def _needs_ranks(queries: np.ndarray, scan_width: int) -> np.ndarray:
    operations = queries[:, 0]
    widths = queries[:, 2] - queries[:, 1]
    return np.where(
        operations == CAM, widths > scan_width, (operations >= MIDDLE) & (widths > NARROW)
    )
