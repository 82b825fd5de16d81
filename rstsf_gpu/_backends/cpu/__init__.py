"""NumPy arrays and numba kernels. Series lie in the vector lanes: arrays are time-major."""

import math
from typing import Any

import numpy as np
import scipy.fft
from scipy.linalg.lapack import dpotrs

from rstsf_gpu._backends.bands import Energies, frame_offsets, taper, window_of
from rstsf_gpu._backends.base import SPECTRUM_STEP, Backend, Forest, Linear, Spread, all_at_once
from rstsf_gpu._backends.signals import N_RUN_FEATURES, N_WORDS, STEP, Mixes, Signals, finest_steps

from . import aggregate, bands, burg, fisher, index, predict, spectrogram
from . import channels as channel_kernels
from . import matrix as matrix_kernels
from . import series as series_kernels
from . import signals as signal_kernels
from .fourier import make_tables
from .index import PLANES, Index
from .simd import FEW, LANES, aligned_empty, empty_tile


class CpuBackend(Backend):
    name = "cpu"
    xp = np  # NumPy 2 implements the array API itself

    def __init__(self, spread: Spread = all_at_once) -> None:
        self._spread = spread

    def with_threads(self, spread: Spread) -> "CpuBackend":
        return type(self)(spread)

    def empty(self, shape: tuple[int, ...], dtype: str) -> np.ndarray:
        return aligned_empty(shape, dtype)

    def copy_rows(
        self, source: np.ndarray, rows: np.ndarray, target: np.ndarray, places: np.ndarray
    ) -> None:
        series_kernels.copy_rows(np.ascontiguousarray(source), rows, target, places)

    def inspect(self, values: np.ndarray) -> np.ndarray:
        facts = np.empty((5, *values.shape[:2]))
        series_kernels.inspect(_as_rows(values), facts.reshape(5, -1))
        return facts

    def fill_gaps(self, values: np.ndarray) -> np.ndarray:
        filled = np.array(values, np.float64, order="C")
        series_kernels.fill_gaps(filled.reshape(-1, values.shape[2]))
        return filled

    def rescale(self, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        scaled = np.empty(values.shape)
        series_kernels.rescale(_as_rows(values), scale, scaled.reshape(-1, values.shape[2]))
        return scaled

    def resize(
        self, values: np.ndarray, lengths: np.ndarray, length: int, filler: np.ndarray | None
    ) -> np.ndarray:
        resized = np.empty((*values.shape[:2], length))
        levels = np.empty((0, 0)) if filler is None else filler
        series_kernels.resize(values, lengths, levels, resized)
        return resized

    def mix_channels(
        self, values: np.ndarray, levels: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        mixed = np.empty(values.shape)
        tile = aligned_empty((len(levels), LANES), np.float64)
        channel_kernels.mix_channels(np.ascontiguousarray(values), levels, weights, tile, mixed)
        return mixed

    def part_means(self, given: np.ndarray, lengths: np.ndarray, n_parts: int) -> np.ndarray:
        means = np.empty((*given.shape[:2], n_parts))
        channel_kernels.part_means(np.ascontiguousarray(given), lengths.astype(np.int64), means)
        return means

    def covariances(self, given: np.ndarray, lengths: np.ndarray, means: np.ndarray) -> np.ndarray:
        n_series, n_channels, _ = given.shape
        found = np.zeros((n_series, n_channels, n_channels))
        tile = aligned_empty((n_channels, channel_kernels.TILE), np.float64)
        arguments = (
            np.ascontiguousarray(given),
            lengths.astype(np.int64),
            np.ascontiguousarray(means),
        )
        channel_kernels.covariances(*arguments, tile, found)
        return found

    def periodogram(self, series: np.ndarray) -> np.ndarray:
        n_series, length = series.shape
        magnitudes = np.empty((n_series, length // 2))

        def transform(part: slice) -> None:
            own = np.ascontiguousarray(series[part])
            moved = np.empty(own.shape)
            amplitudes = np.empty(len(own))
            series_kernels.move_to_start(own, moved, amplitudes)
            spectra = scipy.fft.rfft(moved).view(np.float64)
            spectra[:, 0] += length * own[:, 0]
            grids = amplitudes * (SPECTRUM_STEP * length**0.5)
            series_kernels.round_magnitudes(spectra, grids, magnitudes[part])

        self._spread(transform, n_series, length)
        return magnitudes

    def burg(self, series: np.ndarray, order: int) -> np.ndarray:
        n_series, length = series.shape
        n_strides = (length + order) // burg.STRIDE + 3
        coefficients = np.empty((n_series, order))

        def fit(part: slice) -> None:
            errors = aligned_empty((2, n_strides * burg.STRIDE), np.float64)
            small = np.empty((2, order + 2))
            burg.burg(np.ascontiguousarray(series[part]), errors, small, coefficients[part])

        self._spread(fit, n_series, length)
        return coefficients

    def place_points(self, points: np.ndarray, rows: np.ndarray, first: int) -> None:
        series_kernels.place_points(np.ascontiguousarray(points), rows, first)

    def build_index(
        self, values: np.ndarray, bounds: np.ndarray, queries: np.ndarray | None = None
    ) -> Index:
        if queries is not None:
            ranking = aggregate.cheapest_ranking(queries, *values.shape)
        else:
            ranking = aggregate.ranking_for_search(np.diff(bounds).max())
        return index.build_index(np.ascontiguousarray(values), bounds, ranking, self._spread)

    def aggregate(self, index: Index, queries: np.ndarray, out: Any = None) -> np.ndarray:
        n_series = len(index.ordered)
        features = aligned_empty((len(queries), n_series), np.float32) if out is None else out

        def answer(part: slice) -> None:
            aggregate.answer(index, queries[part], features[part])

        self._spread(answer, len(queries), n_series)
        return features

    def aggregate_on_paths(
        self, values: np.ndarray, bounds: np.ndarray, queries: np.ndarray, forest: Forest, out: Any
    ) -> None:
        """Several series would read most features between them, and a long one is mostly index."""
        if len(values) > 1 or values.size > 4 * aggregate.LONG:
            super().aggregate_on_paths(values, bounds, queries, forest, out)
            return
        own = index.build_index(values, bounds, PLANES, all_at_once)
        n_trees = len(forest.roots)
        walking, rows = np.empty((2, n_trees), np.int32)
        scratch = (
            walking,
            rows,
            np.empty((n_trees, 5), np.int32),
            np.empty((n_trees, 1), np.float32),
        )
        trees = forest.roots, forest.feature, forest.threshold, forest.child
        out[: len(queries)] = np.nan
        predict.aggregate_on_paths(
            own[:-1], queries, *trees, *aggregate.make_scratch(own), *scratch, out
        )

    def sum_signals(self, given: np.ndarray, lengths: np.ndarray, mixes: Mixes) -> Signals:
        n_series, _, width = given.shape
        n_packs = -(-n_series // FEW)
        shape = len(mixes.channels), n_packs, width + 1, min(n_series, FEW)
        memory = aligned_empty((math.prod(shape) + FEW,), np.float64)
        sums = memory[:-FEW].reshape(shape)
        units = np.zeros((len(sums), n_packs * FEW))
        packed = np.zeros((n_packs, FEW), np.int32)
        packed.flat[:n_series] = lengths
        arguments = np.ascontiguousarray(given), packed, finest_steps(lengths), *mixes
        signal_kernels.sum_signals(*arguments, sums, units, np.empty((1, width)))
        return Signals(sums, units, packed)

    def count_shapes(self, signals: Signals, jobs: np.ndarray) -> np.ndarray:
        n_series = int(np.count_nonzero(signals.lengths))
        features = aligned_empty((len(jobs) * N_WORDS, n_series), np.float32)

        def count(part: slice) -> None:
            totals = aligned_empty((N_WORDS, FEW), np.float64)
            shape = signal_kernels.WORDS_AT_ONCE, FEW
            scratch = totals, aligned_empty(shape, np.int32), aligned_empty(shape, np.float64)
            own = features[part.start * N_WORDS : part.stop * N_WORDS]
            signal_kernels.count_shapes(signals.sums, signals.lengths, jobs[part], *scratch, own)

        self._spread(count, len(jobs), n_series * signals.sums.shape[2] // int(jobs[0, STEP]))
        return features

    def count_runs(self, signals: Signals, jobs: np.ndarray) -> np.ndarray:
        n_series = int(np.count_nonzero(signals.lengths))
        features = aligned_empty((len(jobs) * N_RUN_FEATURES, n_series), np.float32)
        n_positions = signals.sums.shape[2] // int(jobs[:, STEP].min()) + 1

        def count(part: slice) -> None:
            scratch = (aligned_empty((n_positions, FEW), kind) for kind in (np.float64, np.int32))
            own = features[part.start * N_RUN_FEATURES : part.stop * N_RUN_FEATURES]
            signal_kernels.count_runs(*signals, jobs[part], *scratch, own)

        # Each thread has scratch of its own, which only a far longer series than usual makes large.
        spread = self._spread if n_positions < signal_kernels.STRETCH else all_at_once
        spread(count, len(jobs), n_series * n_positions)
        return features

    def band_power(
        self, given: np.ndarray, lengths: np.ndarray, channels: np.ndarray, edges: np.ndarray
    ) -> Energies:
        window = window_of(edges)
        offsets = frame_offsets(lengths, len(channels), window)
        starts, counts = spectrogram.find_frames(given.shape, lengths, channels, offsets, window)
        power = np.empty((len(starts), len(edges) - 1))
        values = given.reshape(-1)

        def transform(part: slice) -> None:
            points = aligned_empty((window, FEW), np.float64)
            points[:] = 0  # spare lanes must hold numbers, or they would be slow
            frames = values, starts[part], counts[part], taper(window)
            spectrogram.band_power(*frames, edges, *make_tables(window), points, power[part])

        self._spread(transform, len(starts), window)
        return Energies(power, offsets)

    def summarise_bands(
        self, energies: Energies, queries: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        power, offsets = energies
        n_bands = power.shape[1]
        n_frames = int(np.diff(offsets).max())
        features = np.empty((len(offsets) - 1, len(queries), n_bands), np.float32)

        def summarise(part: slice) -> None:
            scratch = bands.make_scratch(n_frames, n_bands, weights.shape[1])
            tables = make_tables(scratch.points.shape[1])
            asked = power.reshape(1, -1), offsets[part.start :], queries, weights
            bands.summarise_bands(*asked, *tables, *scratch, features[part])

        self._spread(summarise, len(features), 4 * n_frames * n_bands)
        return features.transpose(1, 2, 0)

    def add_class_sums(
        self, sums: np.ndarray, features: np.ndarray, weights: np.ndarray, class_offsets: np.ndarray
    ) -> None:
        fisher.add_class_sums(
            sums, np.ascontiguousarray(features), weights, class_offsets, empty_tile()
        )

    def fisher_scores(self, sums: np.ndarray, class_totals: np.ndarray) -> np.ndarray:
        scores = np.empty(sums.shape[2])
        fisher.fisher_scores(sums, class_totals, scores[None])
        return scores

    def empty_matrix(self, shape: tuple[int, int, int]) -> np.ndarray:
        return aligned_empty(shape, np.float32)

    def fill_matrix(
        self, features: np.ndarray, columns: np.ndarray, matrix: np.ndarray, first: int
    ) -> None:
        if columns.shape[1] == 1:  # nothing needs turning
            matrix[:, first : first + features.shape[1], 0] = features[columns[:, 0]]
        else:
            matrix_kernels.fill_matrix(features, columns, matrix, first, empty_tile())

    def walk_forest(self, features: np.ndarray, forest: Forest) -> np.ndarray:
        votes = np.zeros((features.shape[1], forest.mixed.shape[1]))
        trees = forest.roots, forest.feature, forest.threshold, forest.child, forest.mixed
        waiting = np.empty((2, predict.QUEUE), np.int64)
        predict.walk_forest(np.ascontiguousarray(features), *trees, waiting, votes)
        return votes / len(forest.roots)

    def linear_scores(self, features: np.ndarray, linear: Linear) -> np.ndarray:
        scores = np.zeros((linear.coefficients.shape[1], features.shape[1]))
        terms = linear.feature, linear.knot, linear.gain, linear.coefficients
        predict.linear_scores(features, *terms, scores)
        return scores.T

    def solve(self, system: np.ndarray, penalty: float, wanted: np.ndarray) -> np.ndarray:
        penalised = system.copy()
        penalised.flat[:: len(system) + 1] += penalty
        lower = np.linalg.cholesky(penalised.T)  # SciPy's would hold the interpreter's lock
        return dpotrs(lower.T, wanted)[0]


def _as_rows(values: np.ndarray) -> np.ndarray:
    """Always marked read-only, since numba would compile a kernel again for each marking."""
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[2])
    rows.flags.writeable = False
    return rows
