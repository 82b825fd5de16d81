"""NumPy arrays and numba kernels. Series lie in the vector lanes: arrays are time-major."""

import numpy as np

from ..._simd import LANES, aligned_empty
from ..base import Backend, Forest, Linear
from . import aggregate, burg, fisher, index, predict


class CpuBackend(Backend):
    name = "cpu"
    xp = np  # NumPy 2 implements the array API itself

    def burg(self, series: np.ndarray, order: int) -> np.ndarray:
        return burg.burg(np.ascontiguousarray(series), order)

    def build_index(
        self, values: np.ndarray, bounds: np.ndarray, queries: np.ndarray | None = None
    ) -> index.Index:
        ranked = queries is None or aggregate.ranks_pay(queries, *values.shape)
        return index.build_index(np.ascontiguousarray(values), bounds, ranked)

    def aggregate(self, index: index.Index, queries: np.ndarray) -> np.ndarray:
        features = aligned_empty((len(queries), index.values.shape[1]), np.float32)
        widest = aggregate.SORT_WIDTH if len(index.ordered) > 1 else aggregate.LONE_SORT_WIDTH
        widest = widest if index.ordered.size else aggregate.UNRANKED_WIDTH
        aggregate.aggregate(*index, queries, aligned_empty((widest, LANES), np.float32), features)
        return features

    def class_sums(
        self, features: np.ndarray, weights: np.ndarray, class_offsets: np.ndarray
    ) -> np.ndarray:
        return fisher.class_sums(np.ascontiguousarray(features), weights, class_offsets)

    def fisher_scores(self, sums: np.ndarray, class_totals: np.ndarray) -> np.ndarray:
        return fisher.fisher_scores(sums, class_totals)

    def walk_forest(self, features: np.ndarray, forest: Forest) -> np.ndarray:
        return predict.walk_forest(features, *forest[:4], forest.mixed)

    def linear_scores(self, features: np.ndarray, linear: Linear) -> np.ndarray:
        return predict.linear_scores(features, *linear[:4])
