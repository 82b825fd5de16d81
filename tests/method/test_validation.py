"""What held-out series settle, on rare classes, uneven groups and rows that are not independent."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.special import softmax
from sklearn.feature_selection import f_classif
from sklearn.linear_model import Ridge

from rstsf_gpu import (
    MultiScaleRSTSFClassifier,
    Recordings,
    RSTSFRegressor,
    RSTSFTransformer,
    load_model,
    make_windows,
)
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._data.labels import encode_labels
from rstsf_gpu._method import calibration, linear
from rstsf_gpu._method.out_of_fold import Fold
from rstsf_gpu._method.samples import with_folds
from rstsf_gpu._method.scaling import Scaling, to_terms
from rstsf_gpu._method.screening import FeatureSet, Screening, screen
from rstsf_gpu._method.training import Values
from tests.helpers import shifted, small

seeds = pytest.mark.parametrize("seed", [0, 1])
both = pytest.mark.parametrize("multiscale", [True, False])


def classifier(**options):
    return small(MultiScaleRSTSFClassifier, **{"n_estimators": 100, "n_intervals": 50} | options)


def regressor(**options):
    return small(RSTSFRegressor, **{"n_estimators": 100, "n_intervals": 20} | options)


def labelled(y, weights=None):
    return with_folds(encode_labels(y, len(y), weights, None).labels, np.arange(len(y)), 0)


def on(backend, features):
    return Values(backend.to_device(features), backend, lambda work, items: [*map(work, items)])


def problem():
    """Features within (0, 1), so that `AS_THEY_ARE` clips none."""
    rng, y = np.random.default_rng(0), np.arange(3).repeat([20, 12, 8])
    features = (rng.random((12, 40)) / 2 + y / 4 * rng.random((12, 1))).astype(np.float32)
    return features, y, rng.uniform(0.5, 1.5, 40)


AS_THEY_ARE = Scaling(np.zeros(12, "f4"), np.ones(12, "f4"))
SCALES = np.linspace(0.5, 2, 12, dtype="f4")


def test_screening_ranks_by_the_analysis_of_variance(backend):
    features, y, _ = problem()
    rows = np.arange(12)
    with backend.activate():
        found = screen(on(backend, features), [FeatureSet(rows, rows, rows, False)], labelled(y))
    terms = to_terms(CpuBackend(), features.copy(), *found.scaling)
    ratios = f_classif(terms.T.astype(float), y)[0] * 2 / 37
    assert_allclose(found.eta_squared[-1], ratios / (1 + ratios), rtol=1e-4)
    assert_allclose(found.spreads, terms.std(axis=1), rtol=1e-4)


def test_out_of_fold_ridges_are_scikit_learns(backend):
    features, y, weights = problem()
    labels, rows = labelled(y, weights), np.arange(12)
    sets = [FeatureSet(own, np.full(6, -1), own, is_whole=True) for own in np.split(rows, 2)]
    screening = Screening(AS_THEY_ARE, 1 / SCALES, None)
    X = features.T * SCALES * np.sqrt(np.repeat([0.8, 0.2], 6) / 6)
    for number, (new, seen) in enumerate(zip(*labels.folds[:2], strict=True)):
        with backend.activate():
            fold = Fold(on(backend, features), labels, number)
            fold.try_sets(screening, sets)
            _, found = fold.try_together(np.array([0.8, 0.2]), [5, 0.1])
        own = weights[seen] / weights[seen].mean()
        expected = Ridge(0.1).fit(X[seen], labels.targets[seen], own).predict(X[new])
        mean = np.average(labels.targets[seen], axis=0, weights=own)
        assert_allclose(found[new], expected - mean, atol=1e-5)
        assert not found[seen].any()


def test_the_ridge_is_scikit_learns():
    features, y, weights = problem()
    labels, X = labelled(y, weights), features.T * SCALES
    balanced = labels.balanced()
    offsets = balanced.class_shares() - np.log(labels.class_shares())
    plan = linear.RidgePlan(AS_THEY_ARE, SCALES, 0.1, calibration.Calibration(1.0, offsets))
    ridge = linear.fit_ridge(plan, labels.class_shares(), CpuBackend(), features.copy(), labels)
    found = linear.average_ridges(plan, labels.class_shares(), [ridge])
    expected = Ridge(0.1).fit(X, labels.targets, 40 * balanced.shares).predict(X)
    assert_allclose(features.T @ found.coefficients + found.intercept, expected, atol=1e-4)


def test_calibration_finds_the_true_probabilities(monkeypatch):
    monkeypatch.setattr(calibration, "GROWTH", 1)
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(3000, 3)) / 5
    true = softmax(8 * scores + [2, 0, -1], axis=1)
    y = (rng.random((3000, 1)) > true.cumsum(axis=1)).sum(axis=1)
    labels = labelled(y)
    slope, offsets = calibration.calibrate(scores[labels.rows], labels.balanced(), 3000)
    found = softmax(slope * scores + offsets + np.log(labels.class_shares()), axis=1)
    assert np.abs(found - true).mean() < 0.015


@seeds
@pytest.mark.parametrize(("n", "n_rare", "n_classes"), [(1000, 10, 2), (400, 6, 2), (5000, 15, 4)])
def test_a_rare_class_that_stands_far_apart_is_found(n, n_rare, n_classes, seed):
    X, y = shifted(n + 200, 48, n_classes - 1, seed)
    y[n - n_rare : n + 100] = n_classes
    X[y == n_classes, 30:46] += 3
    predicted = classifier().fit(X[:n], y[:n]).predict(X[n:])
    assert np.mean(predicted[:100] == n_classes) > 0.97
    assert n_classes not in predicted[100:]


@seeds
def test_a_faint_rare_class_gets_its_true_share(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(8000, 48)), rng.random(8000) < 0.03
    X[y, 10:26] += 0.6
    found = classifier().fit(X[:4000], y[:4000]).predict_proba(X[4000:])[:, 1]
    assert found.mean() == pytest.approx(0.03, abs=0.01)
    assert found[y[4000:]].mean() > 0.2


def raised(n, seed, noise=1.0):
    rng = np.random.default_rng(seed)
    X, y = noise * rng.normal(size=(n, 96)), rng.random(n)
    X[:, 10:25] += 2 * y[:, None]
    return X, y


def covered(model, X, y, coverage=0.9):
    low, high = model.predict_interval(X, coverage).T
    return np.mean((low <= y) & (y <= high))


@pytest.mark.parametrize("sizes", [[298, 2], [240, 60], [230, 65, 5], [280, 10, 5, 3, 2]])
def test_uneven_groups_cost_little(sizes):
    (X, y), test = raised(300, 0), raised(1000, 1)
    uneven = regressor().fit(X, y, groups=np.arange(len(sizes)).repeat(sizes)).score(*test)
    assert uneven > regressor().fit(X, y).score(*test) - 0.03 > 0.75


@both
@pytest.mark.parametrize("groups", [None, np.zeros(400)])
def test_repeated_rows_do_not_narrow_the_intervals(multiscale, groups):
    X, y = raised(100, 0, 0.5)
    rows = np.random.default_rng(0).permutation(np.arange(100).repeat(4))
    model = regressor(multiscale=multiscale).fit(X[rows], y[rows], groups=groups)
    assert 0.84 < covered(model, *raised(1000, 1, 0.5)) < 0.97


def test_repeated_rows_give_no_confidence_in_noise():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 100)).repeat(5, axis=0), np.arange(300) // 150
    assert classifier().fit(X, y).predict_proba(rng.normal(size=(300, 100))).max(1).mean() < 0.6


def drifting(n_steps, seed):
    rng = np.random.default_rng(seed)
    y = np.convolve(rng.normal(size=n_steps), np.hanning(400), "same") / 12
    return Recordings([lfilter([1], [1, -0.9], rng.normal(size=n_steps)) * np.exp(y / 7)], [y])


def test_shuffled_windows_keep_their_intervals():
    test, found = drifting(100_000, 9).windows(256), []
    for seed in range(4):
        train = drifting(6400, seed).windows(256, 16)
        model = regressor().fit(train[np.random.default_rng(0).permutation(len(train))])
        found.append(covered(model, test, test.y))
    assert 0.82 < np.mean(found) < 0.96


@pytest.mark.parametrize("form", ["view", "shuffled", "list", "integers", "dead channel"])
def test_bare_windows_that_overlap_are_noticed(form):
    rng = np.random.default_rng(0)
    X, y, _ = make_windows(rng.normal(size=3200), np.arange(3200) // 200 % 2, length=64, step=32)
    X = {
        "view": X,
        "shuffled": rng.permutation(X),
        "list": list(X),
        "integers": (10 * X).astype(np.int16),
        "dead channel": np.stack([0 * X, X], axis=1),
    }[form]
    for model in classifier(n_intervals=1), regressor(n_intervals=1, multiscale=False):
        with pytest.warns(UserWarning, match="The series overlap.*Recordings.windows"):
            model.fit(X, y, groups=np.zeros(len(y)) if form == "shuffled" else None)


def test_bare_windows_in_order_give_no_confidence_in_noise():
    rng = np.random.default_rng(0)
    X, y, _ = make_windows(rng.normal(size=6400), np.arange(6400) // 200 % 2, length=128, step=16)
    with pytest.warns(UserWarning, match="overlap"):
        model = classifier().fit(X, y)
    assert model.predict_proba(rng.normal(size=(300, 128))).max(axis=1).mean() < 0.6


def test_no_overlap_is_seen_where_there_is_none_or_it_is_known():
    rng, y = np.random.default_rng(0), np.arange(99) % 2
    overlapping = make_windows(rng.normal(size=3200), length=64, step=32)[0]
    sparse = rng.poisson(0.05, size=(99, 64))
    with warnings.catch_warnings(action="error"):
        for X in sparse, np.sign(overlapping[::-1, ::2]), rng.normal(size=(33, 64)).repeat(3, 0):
            classifier(n_intervals=1).fit(X, y)
        classifier(n_intervals=1).fit(overlapping, y, groups=np.arange(99) // 25)
        small().fit(overlapping, y)  # it holds nothing out


@pytest.mark.parametrize(("tone", "least"), [(0, 0.93), (0.25, 0.78)])
def test_what_only_trees_can_learn_is_learnt(tone, least):
    """An exclusive or of two channels; perhaps beside a tone, with which a ridge reaches 0.65."""
    scores = []
    for seed in range(3):
        rng, y = np.random.default_rng(seed), np.arange(1400) % 2
        X, signs = rng.normal(size=(1400, 2, 100)), rng.choice([-2, 2], 1400)
        X[:, 0, 20:50] += signs[:, None]
        X[:, 1, 20:50] += np.where(y, signs, -signs)[:, None]
        X[:, 0] += tone * y[:, None] * np.sin(2 * np.arange(100) + rng.uniform(0, 7, (1400, 1)))
        model = classifier(combine_channels=False).fit(X[:400], y[:400])
        scores.append(model.score(X[400:], y[400:]))
    assert np.mean(scores) > least


def test_a_family_that_alone_parts_two_classes_is_kept():
    lost = []
    for seed in range(3):
        rng, y = np.random.default_rng(seed), np.arange(960) % 6
        X = 30 * rng.normal(size=(10, 3)) @ rng.normal(size=(960, 3, 256))
        X += rng.normal(size=X.shape)
        X[y == 5, 2:4] += 0.6 * rng.normal(size=(160, 1, 256))
        X[:, 0] += 4 * (np.arange(256) // 32 == np.minimum(y, 4)[:, None])
        train, pair = np.arange(960) < 360, y >= 4
        scores = [
            classifier().fit(X[own], y[own]).score(X[pair & ~train], y[pair & ~train])
            for own in (train & pair, train)
        ]
        lost.append(scores[0] - scores[1])
    assert np.mean(lost) < 0.08


@seeds
def test_rare_targets_do_not_widen_the_intervals(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(8000, 48)), rng.uniform(5, 15, 8000) * (rng.random(8000) < 0.01)
    X[:, 10:20] += y[:, None] / 10
    model = regressor(n_estimators=300).fit(X[:4000], y[:4000])
    needed = np.quantile(np.abs(model.predict(X[4000:]) - y[4000:]), 0.95)
    assert 0.9 < np.ptp(model.predict_interval(X[:1], 0.95)) / 2 / needed < 2


def test_a_folds_forest_reads_no_interval_that_its_own_series_chose():
    """Searched in noise, they would fit those series, and the errors would look small."""
    found = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(1040, 1000)), rng.choice([-1.0, 1.0], 1040)
        model = regressor(multiscale=False).fit(X[:40], y[:40])
        found.append(covered(model, X[40:], y[40:], 0.5))
    assert np.mean(found) > 0.4


def test_too_few_groups_for_an_interval_are_told(tmp_path):
    X, y = raised(90, 0)
    regressor().fit(X, y, groups=np.arange(90) % 3).save(tmp_path / "model")
    with pytest.warns(UserWarning, match="only 3 of the groups or recordings: too few"):
        load_model(tmp_path / "model").predict_interval(X)
    with pytest.warns(UserWarning, match="in effect, from only 1 of"):
        regressor().fit(X, y, groups=np.minimum(np.arange(90), 10)).predict_interval(X)
    with warnings.catch_warnings(action="error"):
        load_model(tmp_path / "model").predict_interval(X, 0.7)
        for groups in None, np.zeros(90), np.arange(90) % 9:
            regressor().fit(X, y, groups=groups).predict_interval(X)


def test_the_transformer_chooses_as_a_classifier_does_whatever_its_forest():
    X, y = shifted(90, 100, 3, size=0.3)
    y[:20] = 0
    transformer = RSTSFTransformer(4, multiscale=True, random_state=0, backend="cpu").fit(X, y)
    model = classifier(n_intervals=4, max_features=3, class_weight={0: 5}, n_estimators=2)
    assert_array_equal(transformer.intervals_, model.fit(X, y).intervals_)


@pytest.mark.parametrize(("n_classes", "n_members", "least"), [(200, 3, 0.88), (150, 5, 0.95)])
def test_many_classes_of_few_members(n_classes, n_members, least):
    rng, y = np.random.default_rng(0), np.arange(n_classes * (n_members + 3)) % n_classes
    X, n = rng.normal(size=(n_classes, 64))[y] + rng.normal(size=(len(y), 64)), -3 * n_classes
    assert classifier().fit(X[:n], y[:n]).score(X[n:], y[n:]) > least


@both
@pytest.mark.parametrize("n_rare", [1, 3])
def test_intervals_cover_targets_that_are_nearly_all_the_same(multiscale, n_rare):
    X, y = np.random.default_rng(0).normal(size=(450, 64)), 10.0 * (np.arange(450) < n_rare)
    X[:, 20:40] += 0.7 * y[:, None]
    assert covered(regressor(multiscale=multiscale).fit(X[:150], y[:150]), X[150:], y[150:]) > 0.8


def test_recordings_too_short_for_any_fold_give_no_confidence():
    rng = np.random.default_rng(0)
    model = classifier().fit(Recordings(rng.normal(size=(2, 100)), [0, 1]).windows(64, 2))
    assert model.predict_proba(rng.normal(size=(300, 64))).max(axis=1).mean() < 0.6
