"""The launch code. CuPy checks no kernel argument, so every scalar has its exact NumPy type."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
from numpy import int32, int64

from rstsf_gpu._backends.bands import Energies, frame_offsets, pulse_weights, taper, window_of
from rstsf_gpu._backends.base import Array, Backend, Forest, Linear
from rstsf_gpu._backends.index import BASE, Index, empty_index
from rstsf_gpu._backends.signals import N_RUN_FEATURES, N_WORDS, Mixes, Signals, finest_steps

from .source import OPTIONS, source

WARP = 32
BLOCK = 128
BURG_CHUNK = 512  # points per warp, so that a few long series still fill the device
# cuFFT, the runtime and the driver report exhaustion as RuntimeError.
_EXHAUSTED = ("CUFFT_ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


class CudaBackend(Backend):
    on_host = False

    def __init__(self, device: int) -> None:
        self.cupy = import_module("cupy")
        self.xp = import_module("array_api_compat.cupy")
        self.device, self.name = device, f"cuda:{device}"
        self._modules: dict[str, Any] = {}

    @contextmanager
    def activate(self) -> Iterator[None]:
        with self.cupy.cuda.Device(self.device):
            try:
                yield
            except (MemoryError, RuntimeError) as error:
                if not (isinstance(error, MemoryError) or any(w in str(error) for w in _EXHAUSTED)):
                    raise
                self.cupy.fft.config.get_plan_cache().clear()  # plans hold work areas
                self.cupy.get_default_memory_pool().free_all_blocks()
                raise MemoryError(str(error)) from None

    def free_memory(self) -> int:
        with self.activate():
            free, total = self.cupy.cuda.runtime.memGetInfo()
            pool = self.cupy.get_default_memory_pool()
            if self.cupy.cuda.get_allocator() != pool.malloc:
                return self._probe_foreign_pool(free, total)
            free += pool.free_bytes()
            return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def _probe_foreign_pool(self, free: int, total: int) -> int:
        """A pool such as RMM's looks full to the driver, and CuPy cannot ask it. So try it.

        Only sizes that the driver could not give are tried, so that the pool does not grow.
        """
        size = total // 2
        while size > free:
            try:
                self.cupy.cuda.alloc(size)
                return size
            except MemoryError:
                size //= 2
        return free

    def to_device(self, array: Array) -> Array:
        if isinstance(array, np.ndarray):  # CuPy has no long doubles and no foreign byte order
            kind = np.float64 if array.dtype.itemsize > 8 else array.dtype.newbyteorder("=")
            array = np.ascontiguousarray(array, kind)
        return self.cupy.asarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return self.cupy.asnumpy(array)

    def _launch(self, name: str, n_threads: int, *args: Any, block: int = BLOCK) -> None:
        """Run `file.kernel`, or the kernel named as its file, on at least `n_threads` threads."""
        file = name.split(".")[0]
        kernel = name.split(".")[-1]
        if file not in self._modules:
            self._modules[file] = self.cupy.RawModule(code=source(file), options=OPTIONS)
        if n_threads:  # CuPy would run an empty grid as one block
            self._modules[file].get_function(kernel)((-(-n_threads // block),), (block,), args)

    def _empty(self, shape: tuple[int, ...], dtype: type) -> Array:
        return self.cupy.empty(shape, dtype=dtype)

    def burg(self, series: Array, order: int) -> Array:
        n, length = series.shape
        n_chunks = -(-length // BURG_CHUNK)
        errors = (self.cupy.ascontiguousarray(series),) * 2
        buffers = self._empty((2, 2, n, length), np.float64)
        partial = self._empty((n, n_chunks, 2), np.float64)
        floors = self._empty((n,), np.float64)
        reflections = self.cupy.zeros((n,), dtype=np.float64)
        coefficients = self._empty((n, order), np.float64)
        for lag in range(order):
            following = buffers[lag % 2, 0], buffers[lag % 2, 1]
            sizes = int64(n), int32(length), int32(lag), int32(BURG_CHUNK), int32(n_chunks)
            args: tuple[Any, ...] = (*errors, reflections, *sizes, *following, partial)
            self._launch("burg.burg_step", n * n_chunks * WARP, *args)
            args = partial, int64(n), int32(n_chunks), int32(lag), int32(order)
            self._launch("burg.burg_reflect", n * WARP, *args, floors, reflections, coefficients)
            errors = following
        return coefficients

    def build_index(
        self, values: Array, bounds: np.ndarray, queries: np.ndarray | None = None
    ) -> Index:
        rows = self.cupy.ascontiguousarray(values)
        index = empty_index(self._empty, rows.shape[0], rows.shape[1], ranked=True)
        self._build_pyramid(rows, index)
        self._mark_crossings(rows, bounds, index)
        self._build_wavelet(rows, index)
        return index

    def _build_pyramid(self, rows: Array, index: Index) -> None:
        n, n_points = rows.shape
        n_nodes = int64(index.sums.shape[0])
        n_tiles = -(-n // WARP) * -(-n_points // WARP)
        args: tuple[Any, ...] = rows, int64(n), int32(n_points), index.values
        self._launch("build_pyramid.transpose", n_tiles * BLOCK, *args)
        size, nodes = BASE, (index.sums, index.summaries)
        while n_blocks := n_points // size:
            args = int64(n), int32(n_blocks), n_nodes
            if size == BASE:
                self._launch(
                    "build_pyramid.summarise_points", n_blocks * n, index.values, *args, *nodes
                )
            else:
                self._launch(
                    "build_pyramid.merge_halves", n_blocks * n, *args, int32(size // 2), *nodes
                )
            size *= 2

    def _mark_crossings(self, rows: Array, bounds: np.ndarray, index: Index) -> None:
        n, n_points = rows.shape
        n_segments = len(bounds) - 1
        words = index.words[-1]
        edges = self.to_device(bounds.astype(int32))
        limits = self._empty((n_segments, n), np.float32)
        args = index.values, index.sums, edges, int64(n), int32(n_segments), limits
        self._launch("mark_crossings.segment_means", n_segments * n, *args)
        sizes = int64(n), int32(n_points), int32(n_segments), int32(words.shape[1])
        self._launch("mark_crossings", words.size * WARP, rows, limits, edges, *sizes, words)
        self._count_words(words)

    def _build_wavelet(self, rows: Array, index: Index) -> None:
        order = self.cupy.ascontiguousarray(self.xp.argsort(rows, axis=1))
        ranks = self._empty(rows.shape, int32)
        spare = self._empty(rows.shape, int32)
        sizes = int64(rows.shape[0]), int32(rows.shape[1])
        self._launch(
            "build_wavelet.rank_values", rows.size, rows, order, *sizes, ranks, index.ordered
        )
        for bit in reversed(range(index.words.shape[0] - 1)):
            words = index.words[bit]
            level = *sizes, int32(words.shape[1]), int32(bit)
            self._launch("build_wavelet.mark_bits", words.size * WARP, ranks, *level, words)
            self._count_words(words)
            if bit:
                self._launch("build_wavelet.partition", rows.size, ranks, words, *level, spare)
                ranks, spare = spare, ranks

    def _count_words(self, words: Array) -> None:
        n, n_words = words.shape
        block = min(-(-n_words // WARP) * WARP, 512)
        self._launch("build_wavelet.count_words", n * block, int32(n_words), words, block=block)

    def aggregate(self, index: Index, queries: np.ndarray) -> Array:
        (n_points, n), (n_rows, _, n_words) = index.values.shape, index.words.shape
        features = self._empty((len(queries), n), np.float32)
        sizes = int64(n), int32(n_points), int64(index.sums.shape[0]), int32(n_rows - 1)
        args = *index, self.to_device(queries), *sizes, int32(n_words), int64(len(queries))
        self._launch("aggregate", features.size, *args, features)
        return features

    def sum_signals(self, given: Array, lengths: np.ndarray, mixes: Mixes) -> Signals:
        n, n_channels, width = given.shape
        n_signals = len(mixes.channels)
        signals = Signals(
            sums=self._empty((n_signals, width + 1, n), np.float64),
            units=self._empty((n_signals, n), np.float64),
            lengths=self.to_device(lengths.astype(int32)),
        )
        small = map(self.to_device, (finest_steps(lengths), *mixes))
        sizes = int64(n), int32(n_channels), int32(width)
        args = self.cupy.ascontiguousarray(given), signals.lengths, *small, *sizes
        self._launch("sum_signals", n_signals * n * BLOCK, *args, signals.sums, signals.units)
        return signals

    def count_shapes(self, signals: Signals, jobs: np.ndarray) -> Array:
        _, n_sums, n = signals.sums.shape
        features = self._empty((len(jobs) * N_WORDS, n), np.float32)
        sizes = int64(n), int32(n_sums - 1), int32(len(jobs))
        args = signals.sums, signals.lengths, self.to_device(jobs), *sizes
        self._launch("count_shapes", len(jobs) * n, *args, features, block=2 * WARP)
        return features

    def count_runs(self, signals: Signals, jobs: np.ndarray) -> Array:
        _, n_sums, n = signals.sums.shape
        features = self._empty((len(jobs) * N_RUN_FEATURES, n), np.float32)
        sizes = int64(n), int32(n_sums - 1), int32(len(jobs))
        self._launch("count_runs", len(jobs) * n, *signals, self.to_device(jobs), *sizes, features)
        return features

    def band_power(
        self, given: Array, lengths: np.ndarray, channels: np.ndarray, edges: np.ndarray
    ) -> Energies:
        n, n_channels, width = given.shape
        window = window_of(edges)
        offsets = frame_offsets(lengths, len(channels), window)
        frames = self._empty((int(offsets[-1]), window), np.float64)
        small = map(self.to_device, (lengths.astype(int32), channels, offsets, taper(window)))
        sizes = int64(n), int32(n_channels), int32(width), int64(len(offsets) - 1), int32(window)
        given = self.cupy.ascontiguousarray(given)
        self._launch("band_power.cut_frames", frames.size, given, *small, *sizes, frames)
        spectra = self.cupy.fft.rfft(frames).view(np.float64)
        power = self._empty((len(frames), len(edges) - 1), np.float64)
        args = spectra, self.to_device(edges), int64(len(frames)), int32(len(edges) - 1)
        self._launch("band_power.sum_bands", power.size, *args, power)
        return Energies(power, offsets)

    def summarise_bands(self, energies: Energies, queries: np.ndarray, n_lags: int) -> Array:
        power = energies.power
        n_signals, n_bands = len(energies.offsets) - 1, power.shape[1]
        offsets = self.to_device(energies.offsets)
        envelopes = self._empty(power.shape, np.float32)
        levels = self._empty(power.shape, int32)
        contrasts = self._empty(power.shape, int32)
        means = self._empty((n_signals, n_bands), np.float64)
        args: tuple[Any, ...] = power, offsets, int32(n_bands), envelopes, levels, contrasts, means
        self._launch("summarise_bands.find_levels", n_signals * BLOCK, *args)

        covariances = self._empty((n_signals, n_lags, n_bands), np.float64)
        args = envelopes, means, offsets, int64(n_signals), int32(n_lags), int32(n_bands)
        self._launch("summarise_bands.find_covariances", covariances.size, *args, covariances)

        features = self._empty((len(queries), n_bands, n_signals), np.float32)
        asked = map(self.to_device, (queries, pulse_weights(queries, n_lags)))
        sizes = int64(n_signals), int32(len(queries)), int32(n_lags), int32(n_bands)
        args = levels, contrasts, covariances, offsets, *asked, *sizes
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
        self._launch("class_sums.add_class_sums", n_threads, *args, block=WARP)

    def fisher_scores(self, sums: Array, class_totals: np.ndarray) -> Array:
        n_classes, _, n_features = sums.shape
        scores = self._empty((n_features,), np.float64)
        args = sums, self.to_device(class_totals), int64(n_features), int32(n_classes)
        self._launch("fisher_scores", n_features, *args, scores)
        return scores

    def walk_forest(self, features: Array, forest: Forest) -> Array:
        n = features.shape[1]
        n_trees = len(forest.roots)
        n_classes = forest.mixed.shape[1]
        leaves = self._empty((n_trees, n), int32)
        votes = self._empty((n, n_classes), np.float64)
        sizes = int64(n), int32(n_trees)
        trees = map(self.to_device, (forest.roots, forest.feature, forest.threshold, forest.child))
        self._launch("walk_forest.find_leaves", leaves.size, features, *trees, *sizes, leaves)
        args = leaves, self.to_device(forest.mixed), *sizes, int32(n_classes)
        self._launch("walk_forest.count_votes", votes.size, *args, votes)
        return votes

    def linear_scores(self, features: Array, linear: Linear) -> Array:
        n, (n_terms, n_classes) = features.shape[1], linear.coefficients.shape
        scores = self._empty((n, n_classes), np.float64)
        terms = linear.feature, linear.knot, linear.gain, linear.coefficients
        args = features, *map(self.to_device, terms), int64(n), int32(n_terms), int32(n_classes)
        self._launch("linear_scores", scores.size, *args, scores)
        return scores
