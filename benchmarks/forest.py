"""Our forest alone, on a plain feature matrix."""

from math import isqrt

import numpy as np

from rstsf_gpu._backends.cpu.simd import aligned_empty
from rstsf_gpu._backends.cpu.trees import fill_matrix
from rstsf_gpu._data.arrays import encode_labels
from rstsf_gpu._machine import parse_memory
from rstsf_gpu._method.forest import grow_forest, shuffle_columns, tree_seeds
from rstsf_gpu._method.settings import Means


def grow_on_features(X, y, n_trees, n_threads=1, seed=0):
    """The forest and its gains for `X` (n_series, n_features), rearranging included."""
    labels, (n_series, n_features) = encode_labels(y, len(y), None, "balanced")[2], X.shape
    columns = shuffle_columns(np.arange(n_features), isqrt(n_features), seed)
    matrix = aligned_empty((len(columns), n_series, columns.shape[1]), np.float32)
    for first in range(0, n_series, 64):
        block = np.ascontiguousarray(X[labels.rows[first : first + 64]].T, np.float32)
        fill_matrix(block, columns, matrix, first)
    means, seeds = Means("cpu", n_threads, parse_memory(None)), tree_seeds(seed, n_trees)
    return grow_forest(matrix, columns, n_features, labels, isqrt(n_features), seeds, means)
