"""The scikit-learn contract."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import rstsf_gpu
from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier, RSTSFRegressor, RSTSFTransformer
from tests.helpers import CLASSIFIERS, shared_intervals, shifted, small

X, y = shifted(150, 64, 3, size=0.7)


def expected_failures(estimator):
    reasons = {
        "check_class_weight_classifiers": "Trees grow until pure, so class weights shape splits "
        "but not leaves; scikit-learn's forests pass by setting min_weight_fraction_leaf."
    }
    if isinstance(estimator, MultiScaleRSTSFClassifier | RSTSFRegressor):
        reasons["check_sample_weight_equivalence_on_dense_data"] = (
            "Held-out series weigh the families, and a repeated row's twin may stay in."
        )
    return reasons


@parametrize_with_checks(
    [
        *map(small, [*CLASSIFIERS, RSTSFRegressor]),
        small(RSTSFRegressor, multiscale=False),
        RSTSFTransformer(3, backend="cpu"),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_the_public_names():
    assert all(hasattr(rstsf_gpu, name) for name in rstsf_gpu.__all__)
    assert not hasattr(rstsf_gpu, "anything_else")


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_one_seed_gives_one_model(kind, tmp_path):
    def saved(**options):
        small(kind, **options).fit(X, y).set_params(n_jobs=1, random_state=0).save(
            tmp_path / "model"
        )
        return (tmp_path / "model").read_bytes()

    first = saved(n_jobs=1)
    assert (
        first == saved(n_jobs=2) == saved(n_jobs=7) == saved(random_state=np.random.RandomState(0))
    )
    assert first != saved(random_state=1)


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize("length", [64, 900])
def test_a_prediction_does_not_depend_on_its_batch(kind, length):
    X, y = shifted(70, length, 9)
    fitted = small(kind).fit(X, y)
    X_new = shifted(70, length, seed=1)[0]
    X_new[5, 9], X_new[6, 40:] = np.nan, np.nan
    whole = fitted.predict_proba(X_new)
    assert_array_equal(fitted.predict_proba(X_new[::-1])[::-1], whole)
    for row in (0, 5, 6, 69):
        assert_array_equal(fitted.predict_proba(X_new[row][None]), whole[[row]])
        assert_array_equal(fitted.predict_proba(X_new[row][None, None]), whole[[row]])


def test_clone_pickle_and_a_parallel_grid_search():
    search = GridSearchCV(small(n_jobs=-1), {"n_intervals": [1, 3]}, cv=2, n_jobs=-1).fit(X, y)
    best = search.best_estimator_
    assert search.best_score_ > 0.7
    assert_array_equal(pickle.loads(pickle.dumps(best)).predict_proba(X), best.predict_proba(X))
    assert_array_equal(clone(best).fit(X, y).feature_importances_, best.feature_importances_)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[
            ("n_estimators", 0),
            ("n_estimators", 2.5),
            ("n_intervals", True),
            ("min_interval_length", -1),
        ],
        *[
            ("representations", "original"),
            ("representations", []),
            ("aggregations", ["mean", "mode"]),
        ],
        *[("aggregations", ["mean", "mean"]), ("standardize_search", "yes"), ("cuts", "middle")],
        *[
            ("max_features", 1.5),
            ("max_features", "all"),
            ("class_weight", "equal"),
            ("class_weight", {0: -1}),
        ],
        *[
            ("backend", "gpu"),
            ("backend", "cuda:x"),
            ("n_jobs", 0),
            ("max_memory", "lots"),
            ("max_memory", -1),
        ],
        *[("unequal_length", "crop"), ("random_state", "seed"), ("verbose", "loud")],
    ],
)
def test_a_wrong_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be .*; got") as raised:
        small(**{name: value}).fit(X, y)
    assert repr(value) in str(raised.value)


def test_a_failed_fit_leaves_the_model_as_it_was():
    fitted = small().fit(X, y)
    before = fitted.predict(X)
    with pytest.raises(ValueError, match="infinity"):
        fitted.fit(np.full((4, 9), np.inf), list("abab"))
    assert_array_equal(fitted.predict(X), before)


def test_fewer_candidates_give_larger_trees():
    sizes = [
        len(small(max_features=k).fit(X, y)._model.forest.child) for k in (1, "log2", "sqrt", 0.5)
    ]
    assert sizes == sorted(sizes, reverse=True)
    assert small(max_features=None).fit(X, y).score(X, y) == 1


def test_weights_settle_equal_series():
    same, labels = np.ones((3, 10)), ["a", "a", "b"]

    def shares(weights=None, **options):
        return small(**options).fit(same, labels, weights).predict_proba(same)[0]

    assert_allclose(shares(), [0.5, 0.5])
    assert_allclose(shares(class_weight=None), [2 / 3, 1 / 3])
    assert_allclose(shares([1, 2, 5], class_weight=None), [3 / 8, 5 / 8])
    assert_allclose(shares(class_weight={"a": 1, "b": 6}), [1 / 4, 3 / 4])


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_series_of_weight_zero_take_no_part(kind):
    weighted, dropped = small(kind).fit(X, y, y != 1), small(kind).fit(X[y != 1], y[y != 1])
    assert_array_equal(weighted.classes_, [0, 1, 2])
    assert_array_equal(weighted.predict_proba(X), np.insert(dropped.predict_proba(X), 1, 0, axis=1))


def test_verbose_shows_progress(capsys):
    small().fit(X, y)
    assert capsys.readouterr() == ("", "")
    small(verbose=1).fit(X, y)
    shown = capsys.readouterr().err
    assert all(stage in shown for stage in ("search", "features", "trees"))


def test_the_transformer_gives_the_classifiers_features_in_the_users_units():
    frame = pd.DataFrame(X * 1e-9 + 3e-6).add_prefix("t")
    transformer = RSTSFTransformer(4, backend="cpu", random_state=0).set_output(transform="pandas")
    features = transformer.fit_transform(frame, y)
    assert shared_intervals(transformer, small().fit(frame, y)) == 1
    sources = {"original": frame.to_numpy(), "derivative": np.diff(frame)}
    for name in features.filter(regex="(original|derivative)_(mean|std|max)"):
        source, statistic, start, end = name.split("_")
        expected = getattr(np, statistic)(sources[source][:, int(start) : int(end)], axis=1)
        assert_allclose(features[name], expected, rtol=0, atol=1e-14)
    assert (
        make_pipeline(RSTSFTransformer(2, random_state=0), RidgeClassifier()).fit(X, y).score(X, y)
        > 0.9
    )


def test_multiscale_finds_a_pattern_that_moves():
    rng, labels = np.random.default_rng(0), np.arange(260) % 2
    series, tooth = 0.3 * rng.normal(size=(260, 300)), np.linspace(0, 2, 16)
    for row, label in zip(series, labels, strict=True):  # mirror images share their spectrum
        row[(at := rng.integers(284)) : at + 16] += tooth[::-1] if label else tooth
    paper, multiscale = (
        kind(200, 10, random_state=0).fit(series[:60], labels[:60]).predict_proba(series[60:])
        for kind in (RSTSFClassifier, MultiScaleRSTSFClassifier)
    )
    assert np.mean(multiscale.argmax(1) == labels[60:]) > 0.95
    assert log_loss(labels[60:], multiscale) < log_loss(labels[60:], paper)


@pytest.mark.parametrize("ragged", [False, True])
def test_one_series_gets_the_answer_that_it_gets_among_others(ragged):
    """Alone, only the features on its paths are computed."""
    X, y = shifted(50, 500, n_classes=3, size=0.1)
    X[::3, 400:] = np.nan if ragged else 0
    model = small(n_estimators=100).fit(X[:40], y[:40])
    alone = [model.predict_proba(X[i : i + 1])[0] for i in range(35, 50)]
    assert np.array_equal(alone, model.predict_proba(X[35:]))


@pytest.mark.parametrize("kind", [*CLASSIFIERS, RSTSFRegressor])
def test_padding_that_is_set_after_a_fit_does_not_stretch(kind):
    X, y = shifted()
    model = small(kind).fit(X, y)
    with pytest.raises(ValueError, match="fit with unequal_length='stretch' or 'pad'"):
        model.set_params(unequal_length="pad").predict(X[:, :40])
    stretching = small(kind, unequal_length="stretch").fit(X, y)
    model.set_params(unequal_length="stretch")
    assert_array_equal(model.predict(X[:, :40]), stretching.predict(X[:, :40]))
