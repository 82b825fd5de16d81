"""The multi-scale classifier's weighing of families, and its linear part."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFTransformer, load_model
from rstsf_gpu._data.labels import encode_labels
from rstsf_gpu._method import linear
from tests.helpers import shifted, small


def multiscale(**options):
    return small(MultiScaleRSTSFClassifier, **options)


def test_the_ridge_is_scikit_learns(monkeypatch):
    monkeypatch.setattr(linear, "PENALTIES", (0.1,))
    rng, y = np.random.default_rng(0), np.arange(30) // 10
    features = (rng.random((12, 30)) / 2 + y / 4 * rng.random((12, 1))).astype(np.float32)
    terms = linear.Terms(np.zeros(12, "f4"), np.ones(12, "f4"), np.arange(12) // 6)
    weights, targets = np.array([0.2, 0.8]), np.eye(3)[y]
    ridge = linear.fit_ridge(
        features.copy(), terms, weights, encode_labels(y, 30, None, None).labels
    )

    between = features.reshape(12, 3, 10).mean(axis=2).var(axis=1) / features.var(axis=1) + 1e-3
    shares = (between.reshape(2, 6) * (weights / between.reshape(2, 6).sum(1))[:, None]).ravel()
    scaled = features.T * np.sqrt(shares / features.var(axis=1))
    expected = Ridge(0.1).fit(scaled, targets).predict(scaled)
    assert_allclose(features.T @ ridge.coefficients + ridge.intercept, expected, atol=1e-3)
    left_out = cross_val_predict(Ridge(0.1), scaled, targets, cv=LeaveOneOut())
    assert_allclose(ridge.held_out, left_out, atol=1e-3)


def test_a_family_that_does_not_help_is_left_out():
    names = multiscale().fit(*shifted(100, 200, size=1.5)).intervals_["representation"]
    assert "original" in names
    assert not any(name.startswith("bins") for name in names)


def test_the_transformer_has_the_classifiers_features():
    X, y = shifted(40, 100, size=0.3)
    transformer = RSTSFTransformer(4, multiscale=True, random_state=0, backend="cpu").fit(X, y)
    assert_array_equal(transformer.intervals_, multiscale().fit(X, y).intervals_)
    assert len(set(transformer.get_feature_names_out())) == transformer.transform(X).shape[1]


def test_band_levels_are_in_the_users_decibels():
    rng, y = np.random.default_rng(0), np.arange(20) % 2
    phases = rng.uniform(0, 7, (20, 1)) + 2 * np.pi * np.arange(400) / 8
    X = 1000 * 2**0.5 * np.sin(phases) * (1 + y[:, None])  # a root mean square of 60 dB, or 66
    transformer = RSTSFTransformer(1, multiscale=True, backend="cpu").fit(X, y)
    levels = transformer.transform(X)[:, transformer.intervals_["aggregation"] == "level_p50"]
    # A Hann window leaves two thirds of a tone's power in its own bin.
    assert_allclose(levels.max(axis=1), 60 + 6.02 * y + 10 * np.log10(2 / 3), atol=0.02)


def test_groups_do_not_dilute_classes_of_one_member(monkeypatch):
    rng = np.random.default_rng(0)
    patterns, y = rng.normal(size=(40, 40)), np.r_[np.arange(380) % 20, 20:40]
    X = patterns[y] + rng.normal(size=(400, 40)) * 0.4
    rare = np.arange(20, 40).repeat(10)
    X_test = patterns[rare] + rng.normal(size=(200, 40)) * 0.4
    whole = multiscale().fit(X, y).score(X_test, rare)
    monkeypatch.setattr(linear, "GROUP", 100)
    assert multiscale().fit(X, y).score(X_test, rare) > whole - 0.05 > 0.4


@pytest.mark.parametrize("weight", [1e3, 1e12, 1e-12])
def test_one_extreme_weight_does_no_harm(weight):
    (X, y), test = shifted(90, 48, 3, size=0.8), shifted(600, 48, 3, seed=1, size=0.8)
    weights = np.r_[weight, np.ones(89)]
    assert multiscale().fit(X, y, weights).score(*test) > multiscale().fit(X, y).score(*test) - 0.05


def test_nearly_equal_lengths_keep_their_rhythms_within_the_common_length(tmp_path):
    rng, y = np.random.default_rng(0), np.arange(30) % 2
    lengths = 2997 + np.arange(30) % 3  # the FFT's next lower length is 2,970
    X = [
        rng.normal(size=n) * (1 + (np.arange(n) % (90 + c * 9) < 20))
        for n, c in zip(lengths, y, strict=True)
    ]
    model = multiscale().fit(X, y)
    assert "rhythm_peak" in model.intervals_["aggregation"]
    model.save(tmp_path / "model")
    assert_array_equal(load_model(tmp_path / "model").predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize("trusted", [0, 1])
def test_sample_weights_decide_between_series_that_disagree(trusted):
    """Half of the series have their labels swapped."""
    (X, y), (X_test, y_test) = shifted(200, size=1), shifted(400, seed=1, size=1)
    half = np.arange(200) // 100
    model = multiscale().fit(X, y ^ half, np.where(half == trusted, 1, 0.02))
    assert model.score(X_test, y_test ^ trusted) > 0.85
