"""NumPy arrays and numba kernels. Series lie in the vector lanes: arrays are time-major."""

import numpy as np

from rstsf_gpu._backends.base import Backend, Forest, Linear
from rstsf_gpu._backends.index import Index

from . import aggregate, burg, fisher, index, predict
from .index import WIDE
from .order import select_wide
from .simd import LANES, aligned_empty


class CpuBackend(Backend):
    name = "cpu"
    xp = np  # NumPy 2 implements the array API itself

    def burg(self, series: np.ndarray, order: int) -> np.ndarray:
        n_strides = series.shape[1] // burg.STRIDE + 2
        errors = aligned_empty((2, n_strides * burg.STRIDE), np.float64)
        return burg.burg(np.ascontiguousarray(series), order, errors)

    def build_index(
        self, values: np.ndarray, bounds: np.ndarray, queries: np.ndarray | None = None
    ) -> Index:
        narrow = aggregate.sort_width(len(values))
        ranked = queries is None or aggregate.ranks_pay(queries, *values.shape, narrow)
        return index.build_index(np.ascontiguousarray(values), bounds, ranked)

    def aggregate(self, index: Index, queries: np.ndarray) -> np.ndarray:
        n_series, n_ranks = index.ordered.shape
        n_columns = index.values.shape[1]  # the series, and any repeats that fill a vector
        features = aligned_empty((len(queries), n_columns), np.float32)
        widest = aggregate.sort_width(n_series) if n_ranks else aggregate.UNRANKED_WIDTH
        window = aligned_empty((widest, LANES if n_columns % WIDE else WIDE), np.float32)
        aggregate.aggregate(*index, queries, window, features)
        if n_ranks:
            select_wide(index.ordered, index.words, queries, widest, features)
        return np.ascontiguousarray(features[:, :n_series])

    def add_class_sums(
        self, sums: np.ndarray, features: np.ndarray, weights: np.ndarray, class_offsets: np.ndarray
    ) -> None:
        fisher.add_class_sums(sums, np.ascontiguousarray(features), weights, class_offsets)

    def fisher_scores(self, sums: np.ndarray, class_totals: np.ndarray) -> np.ndarray:
        return fisher.fisher_scores(sums, class_totals)

    def walk_forest(self, features: np.ndarray, forest: Forest) -> np.ndarray:
        return predict.walk_forest(
            features, forest.roots, forest.feature, forest.threshold, forest.child, forest.mixed
        )

    def linear_scores(self, features: np.ndarray, linear: Linear) -> np.ndarray:
        return predict.linear_scores(
            features, linear.feature, linear.knot, linear.gain, linear.coefficients
        )
