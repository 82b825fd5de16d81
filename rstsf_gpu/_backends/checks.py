"""Holds a backend's operations to the reference, on input that takes each path of the kernels."""

from typing import Any

import numpy as np

from . import bands, base
from .base import Array, Backend, Forest, Linear
from .reference import ReferenceBackend
from .signals import Mixes

LENGTH = 1100
SPANS = ((3, 8), (5, 60), (100, 300), (17, 1090))


class WrongAnswer(RuntimeError):
    """Compiled code gave a wrong result."""


def require_close(name: str, found: Any, expected: Any) -> None:
    if not np.allclose(found, expected, rtol=1e-5, atol=1e-6):
        raise WrongAnswer(f"{name} disagrees with the reference")


def check_operations(backend: Backend) -> None:
    for n_series in (3, 35):  # a narrow vector and a wide one; part of a warp and more than one
        expected = _exercise(ReferenceBackend(), n_series)
        with backend.activate():
            found = _exercise(backend, n_series)
        for name in expected:
            require_close(name, found[name], expected[name])


def _exercise(backend: Backend, n_series: int) -> dict[str, np.ndarray]:
    series = np.random.default_rng(0).normal(size=(n_series, LENGTH))
    values = backend.to_device(series.astype(np.float32))
    bounds = np.array([0, LENGTH])
    queries = np.array(
        [(op, start, end, 1, end - start - 2) for start, end in SPANS for op in base.OPERATIONS],
        np.int32,
    )
    features = backend.aggregate(backend.build_index(values, bounds), queries)
    narrow = queries[queries[:, 2] < 100]
    unranked = backend.build_index(values, bounds, narrow)
    sums = backend.to_device(np.zeros((2, 2, len(queries))))
    backend.add_class_sums(sums, features, np.ones(n_series), np.array([0, 2, n_series]))
    results = {
        "aggregate": features,
        "aggregate without ranks": backend.aggregate(unranked, narrow),
        "burg": backend.burg(backend.to_device(series[:3]), 4),
        "fisher_scores": backend.fisher_scores(sums, np.array([2.0, n_series - 2])),
        "walk_forest": backend.walk_forest(features, _stump()),
        "linear_scores": backend.linear_scores(features, _three_ramps()),
    }
    results |= _exercise_families(backend, series[:3])
    return {name: backend.to_host(result) for name, result in results.items()}


def _exercise_families(backend: Backend, series: np.ndarray) -> dict[str, Array]:
    given = backend.to_device(np.stack([series[:, :300], series[:, 300:600]], axis=1))
    lengths = np.array([300, 200, 20])
    mixes = Mixes(np.array([[0, 1]], np.int32), np.array([[1, -0.5]]))
    signals = backend.sum_signals(given, lengths, mixes)
    jobs = np.array([[0, 0, 1, 1], [0, 1, 5, 2]], np.int32)
    edges = np.r_[1:20, 33].astype(np.int32)  # more bands than a vector has lanes
    energies = backend.band_power(given, lengths, np.array([1], np.int32), edges)
    queries = np.array([(kind, 2, 5) for kind in range(bands.PULSE + 1)], np.int32)
    return {
        "count_shapes": backend.count_shapes(signals, jobs),
        "count_runs": backend.count_runs(signals, jobs),
        "band_power": energies.power,
        "summarise_bands": backend.summarise_bands(energies, queries, 5),
    }


def _stump() -> Forest:
    return Forest(
        roots=np.array([0], np.int32),
        feature=np.array([0, -1, -1], np.int32),
        threshold=np.zeros(3, np.float32),
        child=np.array([1, 0, 2], np.int32),
        weight=np.ones(3, np.float32),
        mixed=np.array([[0.25, 0.75]]),
    )


def _three_ramps() -> Linear:
    return Linear(
        feature=np.array([1, 0, 2], np.int32),
        knot=np.full(3, -1, np.float32),
        gain=np.full(3, 0.3, np.float32),
        coefficients=np.eye(3, 2, dtype=np.float32),
        intercept=np.ones(2, np.float32),
        typical=np.ones(3, np.float32),
    )
