"""Whole fits on every backend, against `cpu`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
        ours.set_params(backend=other_backend).predict_proba(X_test), expected, atol=1e-5
    )
