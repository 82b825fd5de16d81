"""Every operation in plain array-API code: slow, obviously right, and the others' oracle."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._backends import base
from rstsf_gpu._backends.bands import Energies, frame_offsets, window_of
from rstsf_gpu._backends.base import Array, Backend, Forest, Linear
from rstsf_gpu._backends.signals import Mixes, Signals

from .bands import band_power, summarise_bands
from .channels import covariance, mix_channels, part_means
from .series import burg, fill_gaps, inspect, limited, periodogram, resize
from .signals import count_runs, count_shapes, sum_signals


class Index(NamedTuple):
    values: Array  # (n_points, n_series) float64
    above: Array  # the same shape: above the mean of its representation


class ReferenceBackend(Backend):
    name = "reference"

    def __init__(self, xp: Any = None) -> None:
        import array_api_compat.numpy

        self.xp = xp or array_api_compat.numpy

    def to_host(self, array: Array) -> np.ndarray:
        return np.from_dlpack(array)

    def copy_rows(self, source: Array, rows: np.ndarray, target: Array, places: np.ndarray) -> None:
        for row, place in zip(rows.tolist(), places.tolist(), strict=True):
            target[place, :] = source[row, :]

    def clip_to_unit(self, values: Array) -> None:
        values[...] = self.xp.clip(values, 0.0, 1.0)

    def inspect(self, values: Array) -> np.ndarray:
        return self.to_host(inspect(self.xp, values))

    def fill_gaps(self, values: Array) -> Array:
        return fill_gaps(self.xp, self.xp.astype(values, self.xp.float64))

    def rescale(self, values: Array, scale: np.ndarray) -> Array:
        xp = self.xp
        with np.errstate(over="ignore"):
            scaled = xp.astype(values, xp.float64) / xp.asarray(scale[:, None])
        return xp.where(xp.isnan(scaled), 0.0, limited(xp, scaled))

    def resize(
        self, values: Array, lengths: np.ndarray, length: int, filler: np.ndarray | None
    ) -> Array:
        xp = self.xp
        padding = None if filler is None else xp.asarray(filler)
        return resize(xp, values, xp.asarray(lengths), length, padding)

    def mix_channels(self, values: Array, levels: np.ndarray, weights: np.ndarray) -> Array:
        return mix_channels(self.xp, values, levels, weights)

    def part_means(self, given: Array, lengths: np.ndarray, n_parts: int) -> Array:
        series = (given[s, :, :length] for s, length in enumerate(lengths.tolist()))
        return self.xp.stack([part_means(self.xp, one, n_parts) for one in series])

    def covariances(self, given: Array, lengths: np.ndarray, means: Array) -> Array:
        pairs = ((given[s, :, :length], means[s, ...]) for s, length in enumerate(lengths.tolist()))
        return self.xp.stack([covariance(self.xp, *pair) for pair in pairs])

    def periodogram(self, series: Array) -> Array:
        return periodogram(self.xp, series)

    def burg(self, series: Array, order: int) -> Array:
        return burg(self.xp, series, order)

    def place_points(self, points: Array, rows: Array, first: int) -> None:
        xp = self.xp
        narrow = xp.astype(points, xp.float32)
        rows[:, first : first + points.shape[1]] = xp.where(xp.abs(narrow) < base.TINY, 0.0, narrow)

    def build_index(
        self, values: Array, bounds: np.ndarray, queries: np.ndarray | None = None
    ) -> Index:
        xp = self.xp
        values = xp.astype(values, xp.float64)
        parts = [values[:, start:end] for start, end in pairwise(bounds.tolist())]
        above = xp.concat([part > xp.mean(part, axis=1, keepdims=True) for part in parts], axis=1)
        return Index(values.T, above.T)

    def aggregate(self, index: Index, queries: np.ndarray, out: Array = None) -> Array:
        xp = self.xp
        out = self.empty((len(queries), index.values.shape[1]), "float32") if out is None else out
        for row, query in enumerate(queries.tolist()):
            out[row, :] = xp.astype(self._answer(index, *query), xp.float32)
        return out

    def _answer(
        self, index: Index, operation: int, start: int, end: int, low: int, high: int
    ) -> Array:
        xp = self.xp
        window = index.values[start:end, :]
        match operation:
            case base.MEAN:
                return xp.mean(window, axis=0)
            case base.STD:
                return xp.sqrt(self._flush(xp.var(window, axis=0)))
            case base.SLOPE:
                time = xp.arange(end - start, dtype=xp.float64)[:, None] - (end - start - 1) / 2
                rise = xp.sum(time * (window - window[:1, :]), axis=0)
                return self._flush(rise / xp.sum(time**2))
            case base.MIN:
                return xp.min(window, axis=0)
            case base.MAX:
                return xp.max(window, axis=0)
            case base.CMC:
                crossed = index.above[start : end - 1, :] != index.above[start + 1 : end, :]
                return xp.sum(xp.astype(crossed, xp.float64), axis=0)
            case base.CAM:
                return xp.sum(xp.astype(window > xp.mean(window, axis=0), xp.float64), axis=0)
        ordered = xp.sort(window, axis=0)
        if operation == base.MIDDLE:
            return (ordered[low, :] + ordered[high, :]) / 2
        return ordered[high, :] - ordered[low, :]

    def _flush(self, values: Array) -> Array:
        return self.xp.where(self.xp.abs(values) < base.TINY**2, 0.0, values)

    def sum_signals(self, given: Array, lengths: np.ndarray, mixes: Mixes) -> Signals:
        return sum_signals(self.xp, given, lengths, mixes)

    def count_shapes(self, signals: Signals, jobs: np.ndarray) -> Array:
        xp = self.xp
        return xp.astype(xp.concat([count_shapes(xp, signals, job) for job in jobs]), xp.float32)

    def count_runs(self, signals: Signals, jobs: np.ndarray) -> Array:
        xp = self.xp
        return xp.astype(xp.concat([count_runs(xp, signals, job) for job in jobs]), xp.float32)

    def band_power(
        self, given: Array, lengths: np.ndarray, channels: np.ndarray, edges: np.ndarray
    ) -> Energies:
        window = window_of(edges)
        parts = [
            band_power(self.xp, given[s, channel, :length], window, edges)
            for channel in channels.tolist()
            for s, length in enumerate(lengths.tolist())
        ]
        return Energies(self.xp.concat(parts), frame_offsets(lengths, len(channels), window))

    def summarise_bands(
        self, energies: Energies, queries: np.ndarray, weights: np.ndarray
    ) -> Array:
        xp = self.xp
        parts = [
            summarise_bands(xp, energies.power[start:end, :], queries, weights)
            for start, end in pairwise(energies.offsets.tolist())
        ]
        return xp.astype(xp.stack(parts, axis=2), xp.float32)

    def add_class_sums(
        self, sums: Array, features: Array, weights: np.ndarray, class_offsets: np.ndarray
    ) -> None:
        xp = self.xp
        values = xp.astype(features, xp.float64)
        weighted = values * xp.asarray(weights)
        terms = xp.stack([weighted, weighted * values])
        spans = pairwise(class_offsets.tolist())
        sums += xp.stack([xp.sum(terms[:, :, start:end], axis=2) for start, end in spans])

    def fisher_scores(self, sums: Array, class_totals: np.ndarray) -> Array:
        xp = self.xp
        totals = xp.asarray(class_totals)[:, None]
        means = sums[:, 0, :] / totals
        grand_mean = xp.sum(sums[:, 0, :], axis=0) / xp.sum(totals)
        squares = xp.sum(sums[:, 1, :], axis=0)
        between = xp.sum(totals * (means - grand_mean) ** 2, axis=0)
        within = xp.sum(sums[:, 1, :] - sums[:, 0, :] * means, axis=0)
        between = xp.where(between > base.BETWEEN_NOISE * squares, between, 0.0)
        return between / xp.where(within > base.WITHIN_NOISE * squares, within, base.NO_VARIANCE)

    def empty_matrix(self, shape: tuple[int, int, int]) -> np.ndarray:
        return np.empty(shape, np.float32)

    def fill_matrix(
        self, features: Array, columns: np.ndarray, matrix: np.ndarray, first: int
    ) -> None:
        block = self.to_host(features)[columns].transpose(0, 2, 1)
        matrix[:, first : first + block.shape[1]] = block

    def walk_forest(self, features: Array, forest: Forest) -> Array:
        xp = self.xp
        feature = xp.asarray(forest.feature)
        threshold = xp.asarray(forest.threshold)
        child = xp.asarray(forest.child)
        leaves = xp.asarray(np.vstack([np.eye(forest.mixed.shape[1]), forest.mixed]))
        total = xp.zeros((features.shape[1], leaves.shape[1]), dtype=xp.float64)
        for root in forest.roots.tolist():
            node = xp.full(features.shape[1], root, dtype=xp.int32)
            while xp.any((tested := xp.take(feature, node)) >= 0):
                values = xp.take_along_axis(features, xp.clip(tested, 0)[None, :], axis=0)[0, :]
                right = xp.astype(values > xp.take(threshold, node), xp.int32)
                node = xp.where(tested >= 0, xp.take(child, node) + right, node)
            total += xp.take(leaves, xp.take(child, node), axis=0)
        return total / len(forest.roots)

    def linear_scores(self, features: Array, linear: Linear) -> Array:
        xp = self.xp
        values = xp.take(features, xp.asarray(linear.feature), axis=0).T
        terms = xp.clip((values - xp.asarray(linear.knot)) * xp.asarray(linear.gain), 0.0, 1.0)
        coefficients = xp.asarray(linear.coefficients)
        # One product per series, so that a series' scores do not depend on its batch.
        rows = xp.astype(terms, xp.float64)[:, None, :]
        return (rows @ xp.astype(coefficients, xp.float64))[:, 0, :]
