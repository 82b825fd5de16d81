"""`class_prior` is Bayes' rule, applied after the fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import load_model
from tests.helpers import CLASSIFIERS, shifted, small

X, y = shifted(600, 48, 3, size=0.8)
kept = (y < 2) | (np.arange(600) < 15)  # five of the last class
X, y = X[kept], y[kept]
X_test, y_test = shifted(300, 48, 3, seed=1, size=0.8)


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_a_prior_moves_probabilities_labels_and_contributions(kind, tmp_path):
    model = small(kind, n_estimators=200).fit(X, y)
    observed, recall = model.predict_proba(X_test), model.score(X_test[2::3], y_test[2::3])
    for prior, shares in ({0: 1, 1: 2, 2: 5}, [1, 2, 5]), ("uniform", [1, 1, 1]):
        odds = observed * shares / np.bincount(y)
        expected = odds / odds.sum(axis=1, keepdims=True)
        model.set_params(class_prior=prior).save(tmp_path / "model")
        assert_allclose(load_model(tmp_path / "model").predict_proba(X_test), expected)
        assert_array_equal(model.predict(X_test), expected.argmax(axis=1))
        parts = model.explain().contributions(X_test[:9], label=2)
        assert_allclose(parts.base + parts.values.sum(axis=1), expected[:9, 2], atol=1e-10)
    assert model.score(X_test[2::3], y_test[2::3]) > recall + 0.2


@pytest.mark.parametrize("prior", ["balanced", {0: 1, 1: 1}, {0: 1, 1: 1, 2: -1}, [0.5, 0.5]])
def test_a_wrong_prior_is_named(prior):
    with pytest.raises(ValueError, match="class_prior must"):
        small(class_prior=prior).fit(X, y)
    with pytest.raises(ValueError, match="class_prior must"):
        small().fit(X, y).set_params(class_prior=prior).predict(X)
