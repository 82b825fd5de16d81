"""Holds a backend's operations to the reference, on input that takes each path of the kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import bands, base
from .base import Array, Backend, Forest, Linear
from .reference import ReferenceBackend
from .signals import Mixes

# Points of an index: too few for order statistics, enough, and so many that it has a wavelet.
BRIEF, SHORT, LONG = 100, 1100, 3200
SPANS = ((3, 6), (3, 8), (1, 14), (2, 22), (9, 40), (5, 60), (100, 300), (17, 1090))


class WrongAnswer(RuntimeError):
    """Compiled code gave a wrong result."""


def require_close(name: str, found: Any, expected: Any) -> None:
    if not np.allclose(found, expected, rtol=1e-5, atol=1e-6):
        raise WrongAnswer(f"{name} disagrees with the reference")


def check(backend: Backend, name: str, *sizes: int) -> None:
    """Hold the operations of one of the `EXERCISES` to the reference."""
    exercise = EXERCISES[name]
    reference = ReferenceBackend()
    expected = exercise(reference, *sizes)
    with backend.activate():
        for operation, found in exercise(backend, *sizes).items():
            require_close(operation, backend.to_host(found), reference.to_host(expected[operation]))


def _exercise_series(backend: Backend) -> dict[str, Array]:
    series = np.random.default_rng(0).normal(size=(2, 1, 70))
    short = backend.to_device(series[:, 0, :50].copy())
    rows = backend.to_device(np.zeros((2, 60), np.float32))
    backend.place_points(short, rows, 7)
    copied = backend.to_device(np.zeros((3, 60), np.float32))
    backend.copy_rows(rows, np.array([1, 0]), copied, np.array([0, 2]))
    gappy = backend.to_device(np.where(series > 1, np.nan, series)[:, :, :50])
    features = backend.to_device(series[:, 0].astype(np.float32))
    alone = backend.to_device(series[:, 0, :1].astype(np.float32))
    sums = backend.to_device(np.zeros((2, 2, 2)))
    backend.add_class_sums(sums, features, np.ones(70), np.array([0, 2, 70]))
    return {
        "fisher_scores": backend.fisher_scores(sums, np.array([2.0, 68.0])),
        "inspect": backend.inspect(gappy),
        "fill_gaps": backend.fill_gaps(gappy),
        "rescale": backend.rescale(gappy, np.array([4.0])),
        "resize": backend.resize(backend.to_device(series), np.array([9, 30]), 20, None),
        "periodogram": backend.periodogram(short),
        "place_points": rows,
        "copy_rows": copied,
        "walk_forest": backend.walk_forest(features, _stump()),
        "walk_forest of one series": backend.walk_forest(alone, _stump()),
    }


def _exercise_burg(backend: Backend) -> dict[str, Array]:
    series = np.random.default_rng(0).normal(size=(2, base.LONG_FOR_BURG + 3))
    return {
        "burg": backend.burg(backend.to_device(series[:, :50].copy()), 4),
        "burg of long series": backend.burg(backend.to_device(series), 4),
    }


def _queries() -> np.ndarray:
    rows = [(op, start, end, 1, end - start - 2) for start, end in SPANS for op in base.OPERATIONS]
    return np.array(rows, np.int32)


def _exercise_index(backend: Backend, n_series: int, length: int) -> dict[str, Array]:
    series = np.random.default_rng(0).normal(size=(n_series, length))
    values = backend.to_device(series.astype(np.float32))
    bounds = np.array([0, length])
    queries = _queries()
    narrow = queries[queries[:, 2] < BRIEF]
    if length == BRIEF:
        narrow = narrow[narrow[:, 0] < base.MIDDLE]
    unranked = backend.build_index(values, bounds, narrow)
    found = {"aggregate without ranks": backend.aggregate(unranked, narrow)}
    if length > BRIEF:
        found["aggregate"] = backend.aggregate(backend.build_index(values, bounds), queries)
    return found


def _exercise_one_series(backend: Backend) -> dict[str, Array]:
    values = backend.to_device(np.random.default_rng(0).normal(size=(1, SHORT)).astype(np.float32))
    features = backend.empty((1, 1), "float32")
    backend.aggregate_on_paths(values, np.array([0, SHORT]), _queries()[-1:], _stump(), features)
    return {"aggregate_on_paths": features}


def _exercise_signals(backend: Backend) -> dict[str, Array]:
    series = np.random.default_rng(0).normal(size=(3, 2, 900))
    given = backend.to_device(series)
    terms = backend.to_device(series[:, 0, :35].astype(np.float32))
    whole = backend.to_device(np.round(9 * series[:, 0, :35]).astype(np.float32))  # exact in TF32
    scores = backend.linear_scores(terms, _three_scaling())
    lengths = np.array([900, 200, 20])
    mixes = Mixes(np.array([[0, 1]], np.int32), np.array([[1, -0.5]]))
    signals = backend.sum_signals(given, lengths, mixes)
    jobs = np.array([[0, 0, 1, 1], [0, 1, 5, 2]], np.int32)
    return {
        "count_shapes": backend.count_shapes(signals, jobs),
        "count_runs": backend.count_runs(signals, jobs),
        "linear_scores": scores,
        "matmul": backend.matmul(whole.T, whole),
        "softmax": backend.softmax(scores),
    }


def _exercise_bands(backend: Backend) -> dict[str, Array]:
    given = backend.to_device(np.random.default_rng(0).normal(size=(3, 2, 900)))
    edges = np.r_[1:20, 33].astype(np.int32)  # more bands than a vector has lanes
    energies = backend.band_power(given, np.array([900, 200, 20]), np.array([1], np.int32), edges)
    queries = np.array(
        [(kind, 2, 5 * (kind < bands.RATE)) for kind in range(bands.JITTER + 1)], np.int32
    )
    weights = bands.pulse_weights(queries, 5)
    return {
        "band_power": energies.power,
        "summarise_bands": backend.summarise_bands(energies, queries, weights),
    }


def _exercise_channels(backend: Backend) -> dict[str, Array]:
    series = np.random.default_rng(0).normal(size=(2, 3, 700))
    given = backend.to_device(series)
    lengths = np.array([700, 21])
    means = backend.part_means(given, lengths, 4)
    return {
        "mix_channels": backend.mix_channels(given, series[0, 0, :3], series[1, :, :3].copy()),
        "part_means": means,
        "covariances": backend.covariances(given, lengths, means),
    }


EXERCISES: dict[str, Callable[..., dict[str, Array]]] = {
    "series": _exercise_series,
    "burg": _exercise_burg,
    "index": _exercise_index,
    "one series": _exercise_one_series,
    "signals": _exercise_signals,
    "bands": _exercise_bands,
    "channels": _exercise_channels,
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


def _three_scaling() -> Linear:
    return Linear(
        feature=np.array([1, 0, 2], np.int32),
        knot=np.full(3, -1, np.float32),
        gain=np.full(3, 0.3, np.float32),
        coefficients=np.eye(3, 2, dtype=np.float32),
        intercept=np.ones(2, np.float32),
        typical=np.ones(3, np.float32),
    )
