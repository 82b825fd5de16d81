"""Our forest alone, on a plain feature matrix."""

import numpy as np

from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cpu.simd import aligned_empty
from rstsf_gpu._data.labels import encode_labels
from rstsf_gpu._machine import parse_memory
from rstsf_gpu._method.forest import feature_gains, plan_forest
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._running.features import grow_trees
from rstsf_gpu._running.resources import Resources


def grow_on_features(X, y, n_trees, n_threads=1, seed=0):
    """The forest and its gains for `X` (n_series, n_features), rearranging included."""
    n_series, n_features = X.shape
    labels = encode_labels(y, n_series, None, "balanced").labels
    settings = Settings(seed, 0, 0, (), (), False, False, False, n_estimators=n_trees)
    plan = plan_forest(np.ones(n_features, int), settings)
    n_strips, strip = plan.columns.shape
    matrix = aligned_empty((n_strips, n_series, strip), np.float32)
    for first in range(0, n_series, 64):
        block = np.ascontiguousarray(X[labels.rows[first : first + 64]].T, np.float32)
        CpuBackend().fill_matrix(block, plan.columns, matrix, first)
    trees = grow_trees(labels, plan, Resources(None, n_threads, parse_memory(None)), matrix)
    return trees.forest, feature_gains(trees, n_features)
