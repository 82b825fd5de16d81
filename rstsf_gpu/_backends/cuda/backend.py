"""The whole backend, with the launches of the kernels that read features."""

import numpy as np
from numpy import int32, int64

from rstsf_gpu._backends.base import Array, Forest, Linear

from .families import FamilyOperations
from .index import IndexOperations
from .launch import WARP
from .memory import pinned_empty
from .series import SeriesOperations

QUANTISED_AT_ONCE = 2**26  # values; a thread takes a whole feature, so few would leave a card idle


class CudaBackend(SeriesOperations, IndexOperations, FamilyOperations):
    def copy_rows(self, source: Array, rows: np.ndarray, target: Array, places: np.ndarray) -> None:
        n = target.shape[1]
        args = source, self.constant(rows), self.constant(places), int64(len(rows)), int64(n)
        self._launch("copy_rows", len(rows) * n, *args, target)

    def add_class_sums(
        self, sums: Array, features: Array, weights: np.ndarray, class_offsets: np.ndarray
    ) -> None:
        n_features, n = features.shape
        n_classes = len(class_offsets) - 1
        labels = self.to_device(weights), self.to_device(class_offsets.astype(int64))
        sizes = int64(n_features), int64(n), int32(n_classes)
        n_threads = -(-n_features // WARP) * n_classes * WARP
        args = self._contiguous(features), *labels, *sizes, sums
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
        n_strips, strip = columns.shape
        if not n_strips:
            return
        n = features.shape[1]
        block = self.empty((n_strips, n, strip), np.float32)
        args = features, self.constant(columns), int64(n_strips), int64(n), int32(strip)
        self._launch("fill_matrix", block.size, *args, block)
        self._to_host_rows(block, matrix[:, first:].ctypes.data, matrix.strides[0])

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

    def matmul(self, a: Array, b: Array) -> Array:
        with self.activate():
            return self.cupy.matmul(a, b)

    def quantise_evenly(
        self,
        matrix: np.ndarray,
        witnesses: np.ndarray,
        quantised: np.ndarray,
        n_blurred: np.ndarray,
    ) -> None:
        """As the CPU's kernel of this name, from and to the host."""
        _, n, strip = matrix.shape
        step = max(QUANTISED_AT_ONCE // matrix[0].size, 1)
        for first in range(0, len(matrix), step):
            part = slice(first, first + step)
            values = self.to_device(matrix[part])
            found = self.empty(values.shape, np.int16)
            counts = self.empty((2, len(values), strip), int32)
            sizes = int64(len(values)), int64(n), int32(strip), int32(len(witnesses))
            args = values, self.to_device(witnesses), *sizes, found, counts
            self._launch("quantise_evenly", counts.size // 2, *args, block=WARP)
            self._to_host_rows(found, quantised[part].ctypes.data, quantised.strides[0])
            n_blurred[:, part] = self.to_host(counts)

    def softmax(self, scores: Array) -> Array:
        n, n_classes = scores.shape
        probabilities = self.empty(scores.shape, np.float64)
        self._launch("softmax", n, scores, int64(n), int32(n_classes), probabilities)
        return probabilities
