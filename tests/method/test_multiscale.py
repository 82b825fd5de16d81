"""The multi-scale classifier's weighing of families, and its linear part."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline

from rstsf_gpu import MultiScaleRSTSFClassifier, Recordings, RSTSFTransformer, load_model
from rstsf_gpu._method import linear
from tests.helpers import shifted, small


def multiscale(**options):
    return small(MultiScaleRSTSFClassifier, **options)


@pytest.mark.parametrize(
    "groups", [np.zeros(61), np.arange(61) % 2, np.arange(61) // 31, np.arange(61)]
)
def test_few_groups_and_a_class_of_one(groups):
    """One group, a group per class, two groups, and a group per series."""
    (X, y), test = shifted(61, size=1), shifted(400, seed=1, size=1)
    X[60], y[60] = X[60] - 5, 2
    probabilities = multiscale().fit(X, y, groups=groups).predict_proba(test[0])
    assert np.mean(probabilities.argmax(axis=1) == test[1]) > 0.9
    # With a group for each class, nothing is known of other groups.
    is_sure = log_loss(test[1], probabilities, labels=[0, 1, 2]) < 0.4
    assert is_sure != np.array_equal(groups[:60], y[:60])


@pytest.mark.parametrize("shape", [(100, 200), (60, 4, 150), (60, 300, 8), (20, 100)])
def test_noise_gives_no_confidence(shape):
    rng, losses = np.random.default_rng(0), []
    for seed in range(4):
        model = multiscale(random_state=seed, n_estimators=100)
        model.fit(rng.normal(size=shape), np.arange(shape[0]) % 2)
        found = model.predict_proba(rng.normal(size=(100, *shape[1:])))
        losses.append(-np.log(found).mean())  # the labels are anyone's guess
    assert np.mean(losses) < (0.72 if shape[0] > 20 else 0.77)


def test_groups_show_that_a_persons_marks_tell_nothing_of_others():
    def people(seed):
        rng, owners = np.random.default_rng(seed), np.arange(240) // 10
        return rng.normal(size=(24, 100))[owners] + rng.normal(size=(240, 100)) / 2, owners

    (X, owners), (X_new, _) = people(0), people(1)
    y = owners % 2
    blind = multiscale().fit(X, y).predict_proba(X_new).max(axis=1).mean()
    told = multiscale().fit(X, y, groups=owners)
    assert told.predict_proba(X_new).max(axis=1).mean() < 0.65 < 0.75 < blind
    own = multiscale().fit(Recordings(X, y, groups=owners.astype(str)))
    assert_array_equal(own.predict_proba(X_new), told.predict_proba(X_new))
    with config_context(enable_metadata_routing=True):
        routed = make_pipeline(multiscale()).fit(X, y, groups=owners)
        assert_array_equal(routed.predict_proba(X_new), told.predict_proba(X_new))


@pytest.mark.parametrize("n_people", [2, 4, 8])
def test_a_few_people_with_a_class_each_give_no_confidence(n_people):
    owners = np.arange(n_people * 12) // 12
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(len(owners), 3, 40)) + rng.normal(size=(n_people, 3, 1))[owners]
        model = multiscale(random_state=seed).fit(X, owners % 2, groups=owners)
        new = rng.normal(size=(100, 3, 40)) + rng.normal(size=(100, 3, 1))
        assert model.predict_proba(new).max(axis=1).mean() < 0.78


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([0] * 59, r"shape \(60,\); got \(59,\)"),
        ([0] * 59 + [None], "Series 59 has no usable group"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(ValueError, match=message):
        multiscale().fit(*shifted(), groups=groups)


@pytest.mark.parametrize("gain", [10, 100, 10_000])
def test_one_loud_series_costs_little(gain):
    def noises(n, seed):
        y = np.arange(n) % 2
        return np.random.default_rng(seed).normal(size=(n, 1000)) * (1 + 0.08 * y[:, None]), y

    (X, y), test = noises(100, 0), noises(1000, 1)
    usual = multiscale().fit(X, y).score(*test)
    X[0] *= gain
    assert multiscale().fit(X, y).score(*test) > usual - 0.02 > 0.88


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


def test_subsets_do_not_dilute_classes_of_one_member(monkeypatch):
    rng = np.random.default_rng(0)
    patterns, y = rng.normal(size=(40, 40)), np.r_[np.arange(380) % 20, 20:40]
    X = patterns[y] + rng.normal(size=(400, 40)) * 0.4
    rare = np.arange(20, 40).repeat(10)
    X_test = patterns[rare] + rng.normal(size=(200, 40)) * 0.4
    whole = multiscale().fit(X, y).score(X_test, rare)
    monkeypatch.setattr(linear, "SUBSET", 100)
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
