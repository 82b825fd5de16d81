"""Whole estimators on random shapes. A longer run than the tests make, with seeds 0 to 3,999:

NUMBA_BOUNDSCHECK=1 python -m tests.random_shapes 0 4000
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from rstsf_gpu import (
    MultiScaleRSTSFClassifier,
    RSTSFClassifier,
    RSTSFRegressor,
    RSTSFTransformer,
    load_model,
)
from rstsf_gpu._data.padding import pad_with_nan

# Where the method or a kernel changes its ways.
LENGTHS = (1, 4, 9, 12, 16, 32, 64, 128, 256, 512, 1024, 2048, 2400, 3072, 4096, 8192)
COUNTS = (1, 2, 3, 5, 8, 15, 16, 17, 33, 64, 65, 130, 400, 2100)
CHANNELS = (1, 1, 1, 2, 3, 8, 9, 33, 70)


def draw_lengths(rng, n_series, longest):
    form = rng.choice(["equal", "nearly equal", "ragged", "one short", "one long"])
    lengths = np.full(n_series, longest)
    if form == "nearly equal":
        lengths -= rng.integers(0, 3, n_series)
    elif form == "ragged":
        lengths = rng.integers(1, longest + 1, n_series)
    elif form == "one short":
        lengths[rng.integers(n_series)] = rng.integers(1, 9)
    elif form == "one long":
        lengths[1:] //= 9
    return np.maximum(lengths, 1)


def draw_series(rng, n_channels, length, label):
    steps = np.arange(length)
    series = rng.normal(size=(n_channels, length))
    # Several families must be of use, or the weighing would leave their kernels out.
    series *= 1 + 2 * (steps % (length // 40 + 5 + label % 5) < 2) * (rng.random() < 0.8)
    if rng.random() < 0.1:
        series = np.round(series / 3)  # ties
    if rng.random() < 0.05:
        series[rng.integers(n_channels)] = 7
    if rng.random() < 0.1 and length > 2:
        series[:, rng.integers(1, length - 1)] = np.nan
    return series


def draw_case(seed, most_values):
    """An estimator, its training series and labels, and new series."""
    rng = np.random.default_rng(seed)
    size = np.inf
    while size > most_values:
        near_threshold = rng.choice(LENGTHS) + rng.integers(-2, 3)
        longest = max(rng.choice([near_threshold, int(2 ** rng.uniform(0, 15))]), 1)
        n_series, n_channels = rng.choice(COUNTS), rng.choice(CHANNELS)
        size = n_series * n_channels * max(longest, 16)
    y = rng.integers(0, rng.choice([2, 3, 17, n_series]), n_series)
    lengths = draw_lengths(rng, n_series, longest)
    X = [draw_series(rng, n_channels, *one) for one in zip(lengths, y, strict=True)]
    new_lengths = draw_lengths(rng, rng.choice([2, 5, 18]), longest + rng.integers(longest))
    new = [draw_series(rng, n_channels, length, 0) for length in new_lengths]

    options = {
        "n_intervals": int(rng.integers(1, 7)),
        "unequal_length": str(rng.choice(["stretch", "pad"])),
        "standardize_search": bool(rng.random() < 0.15),
        "n_jobs": int(rng.integers(1, 4)),
        "random_state": seed,
        "combine_channels": True if seed % 5 == 0 else None,
    }
    kinds = [
        RSTSFClassifier(7, **options),
        *[MultiScaleRSTSFClassifier(7, **options)] * 3,
        RSTSFRegressor(7, multiscale=bool(rng.integers(2)), **options),
        RSTSFTransformer(multiscale=bool(rng.integers(2)), **options),
    ]
    return kinds[rng.integers(len(kinds))], X, y, new


def answer(estimator, X):
    if isinstance(estimator, RSTSFRegressor):
        return estimator.predict(X)[:, None]
    return estimator.predict_proba(X) if is_model(estimator) else estimator.transform(X)


def is_model(estimator):
    return hasattr(estimator, "predict")


def check_case(seed, backend="cpu", most_values=150_000):
    estimator, X, y, new = draw_case(seed, most_values)
    estimator.set_params(backend=backend)
    weights = np.random.default_rng(seed).exponential(size=len(y)) ** 3 if seed % 3 == 0 else None
    groups = (
        np.random.default_rng(seed).integers(0, 1 + seed % 7, len(y)) if seed % 4 == 0 else None
    )
    X = pad_with_nan(X) if seed % 2 else X
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "X has .* channels of|The input is unlike|The target of")
        fitted = estimator.fit(X, y, weights, groups)
        found = answer(fitted, new)
        assert np.isfinite(found).all()
        assert_array_equal(answer(clone(estimator).fit(X, y, weights, groups), new), found)
        assert_array_equal(answer(fitted, new[-1:]), found[-1:])
        if is_model(fitted):
            check_saving(fitted, new, found)
            check_explanation(fitted, new[:2], found[:2])


def check_saving(fitted, new, found):
    with tempfile.TemporaryDirectory() as folder:
        fitted.save(Path(folder, "model"))
        assert_array_equal(answer(load_model(Path(folder, "model")), new), found)


def check_explanation(fitted, new, found):
    explanation = fitted.explain(sampling_rate=100)
    assert explanation.describe(3)
    assert np.isfinite(explanation.curve()).all()
    parts = explanation.contributions(new)
    totals = parts.values.sum(axis=1)
    assert_allclose(parts.base + totals, found.max(axis=1), atol=1e-9)
    if len(new[0]) <= 3:
        heat = sum(parts.heat_map(channel=channel) for channel in range(len(new[0])))
        assert_allclose(np.nansum(heat, axis=1), totals, atol=1e-9)


if __name__ == "__main__":
    failures = 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            check_case(seed)
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {error!r:.300}", file=sys.stderr)
    sys.exit(failures > 0)
