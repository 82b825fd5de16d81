"""Whole fits on every backend, against `cpu`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import CLASSIFIERS, shared_intervals, shifted, small


def messy(seed):
    X, y = shifted(70, 60, 3, seed)
    X = np.stack([X[::-1] * 1e-3, X + 1e4], axis=1)
    X[::3, :, 50:] = X[1::4, 0, 7:9] = np.nan
    return X, y


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda seed: shifted(70, 150, 3, seed, 0.6), {}),
        (messy, {}),
        (
            messy,
            {"unequal_length": "pad", "standardize_search": True, "aggregations": ["iqr", "mean"]},
        ),
    ],
)
def test_same_intervals_and_predictions(other_backend, kind, make, options):
    (X, y), (X_test, y_test) = make(0), make(1)
    options = options | {"n_intervals": 2, "n_estimators": 40}
    ours, theirs = (
        small(kind, **options).fit(X, y),
        small(kind, backend=other_backend, **options).fit(X, y),
    )
    assert theirs.backend_.startswith(other_backend)
    assert shared_intervals(ours, theirs) >= 0.99
    assert abs(ours.score(X_test, y_test) - theirs.score(X_test, y_test)) <= 0.05

    # One model, moved to the other backend.
    expected = ours.predict_proba(X_test)
    assert_allclose(
        ours.set_params(backend=other_backend).predict_proba(X_test), expected, atol=1e-6
    )


def pulses(seed):
    """Noiseless: their tails and their spectra fall through every order of magnitude."""
    rng, y = np.random.default_rng(seed), np.arange(100) % 2
    centres, widths = rng.uniform(40, 88, (100, 1)), rng.normal(4, 0.3, (100, 1)) + y[:, None] / 3
    return np.exp(-0.5 * ((np.arange(128) - centres) / widths) ** 2), y


def normalised(seed):
    """Their mean, and so bin 0, is rounding noise, and their spread is 1 to rounding."""
    X, y = shifted(100, 128, seed=seed, size=0.3)
    return (X - X.mean(axis=1, keepdims=True)) / X.std(axis=1, keepdims=True), y


def tones(seed):
    """All but one bin of their spectra is rounding noise."""
    rng, y = np.random.default_rng(seed), np.arange(100) % 2
    cycles = rng.integers(3, 8, (100, 1)) + y[:, None]
    return np.sin(2 * np.pi * cycles * np.arange(128) / 128 + rng.uniform(0, 7, (100, 1))), y


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize("make", [pulses, normalised, tones])
def test_rounding_noise_is_no_feature(cupy, kind, make):
    model, (X, _) = small(kind, n_estimators=200, n_intervals=10).fit(*make(0)), make(1)
    on_cpu = model.predict_proba(X)
    on_gpu = model.set_params(backend="cuda").predict_proba(X)
    assert_allclose(on_gpu, on_cpu, rtol=0, atol=1e-6)
    assert_array_equal(on_gpu.argmax(axis=1), on_cpu.argmax(axis=1))
