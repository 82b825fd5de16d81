"""Our extra-trees against scikit-learn's, on the same features."""

import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.ensemble import ExtraTreesClassifier

from benchmarks.forest import grow_on_features
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cpu.matrix import empty_quantised, quantise


def count_nodes(tree):
    """Less the splits of pure nodes, which scikit-learn makes when weights leave rounding noise."""
    impure = np.count_nonzero(tree.tree_.value[:, 0] > 0, axis=1) > 1
    return 1 + 2 * impure.sum()


@pytest.mark.parametrize(("n_features", "n_classes"), [(12, 2), (300, 4), (4500, 3)])
def test_accuracy_size_and_importances_match(n_features, n_classes):
    informative = max(4, n_features // 30)
    weights = [0.6, *[0.4 / (n_classes - 1)] * (n_classes - 1)]
    X, y = make_classification(
        700, n_features, n_informative=informative, n_redundant=0, n_classes=n_classes,
        n_clusters_per_class=1, weights=weights, class_sep=2, shuffle=False, random_state=0,
    )  # fmt: skip
    X = X.astype(np.float32)
    X[:, -1] = 3  # a constant feature
    train, test = slice(0, None, 4), np.arange(700) % 4 > 0

    def theirs(seed):
        model = ExtraTreesClassifier(
            300, criterion="entropy", class_weight="balanced", random_state=seed
        )
        model.fit(X[train], y[train])
        return (
            model.predict_proba(X[test]),
            sum(map(count_nodes, model)),
            model.feature_importances_,
        )

    forest, gains = grow_on_features(X[train], y[train], 300)
    ours = CpuBackend().walk_forest(np.ascontiguousarray(X[test].T), forest)
    (votes, size, importances), (other_votes, _, other_importances) = theirs(0), theirs(1)

    assert abs(np.mean(ours.argmax(1) == y[test]) - np.mean(votes.argmax(1) == y[test])) < 0.03
    assert len(forest.child) == pytest.approx(size, rel=0.03)
    # No further from scikit-learn than scikit-learn is from itself under another seed.
    assert np.abs(ours - votes).mean() < 1.25 * np.abs(other_votes - votes).mean()
    noise = np.abs(other_importances - importances).sum()
    assert np.abs(gains / gains.sum() - importances).sum() < 1.25 * noise + 0.02
    assert gains[-1] == 0


def test_ties_favour_no_feature():
    X = np.tile(np.array([[0], [1]], np.float32), (1, 4096))
    forest, _ = grow_on_features(X, np.array([0, 1]), 2000)
    # 2,000 fair draws from 4,096 leave about 1,580 distinct.
    assert len(np.unique(forest.feature[forest.roots])) > 1500
    thresholds = forest.threshold[forest.roots]
    assert np.histogram(thresholds, 4, (0, 1))[0].min() > 420


def test_the_one_varying_feature_is_found():
    X, y = np.zeros((8, 5000), np.float32), np.arange(8) % 2
    X[:, 1234] = np.where(y, np.nextafter(np.float32(1), np.float32(2)), 1)
    forest, _ = grow_on_features(X, y, 20)
    assert np.array_equal(CpuBackend().walk_forest(np.ascontiguousarray(X.T), forest), np.eye(2)[y])


@pytest.mark.parametrize("far", [1e4, 1e9, -1e30])
@pytest.mark.parametrize("n_far", [1, 30])
def test_far_values_do_not_blur_the_others(far, n_far):
    """Sixteen bits spread evenly up to `far` could not part the classes."""
    y = np.arange(200) % 2
    X = np.float32(y[:, None] * 1e-3 + np.random.default_rng(0).uniform(0, 9e-4, (200, 3)))
    X[: 2 * n_far : 2] = far
    forest, _ = grow_on_features(X, y, 20)
    assert np.array_equal(CpuBackend().walk_forest(X.T.copy(), forest), np.eye(2)[y])


@pytest.mark.parametrize("n_series", [40, 600])
@pytest.mark.parametrize("period", [2, 4])
def test_quiet_series_stay_distinct_in_any_order(n_series, period):
    rng = np.random.default_rng(0)
    quiet = np.arange(n_series) % period == 0
    values = np.float32(rng.normal(size=(1, n_series, 32)) * np.where(quiet, 1, 1e6)[:, None])
    for order in (np.arange(n_series), np.argsort(quiet), rng.permutation(n_series)):
        matrix = values[:, order].copy()
        quantised = empty_quantised(matrix)
        quantise(matrix, quantised)
        assert all(len(set(own)) == quiet.sum() for own in quantised[0, quiet[order]].T)


@pytest.mark.parametrize("first", [0, 333, 950])
def test_a_small_quiet_class_stays_distinct(first):
    matrix = np.float32(np.random.default_rng(0).normal(size=(1, 1000, 32)) * 1e6)
    matrix[0, first : first + 50] /= 1e6
    quantised = empty_quantised(matrix)
    quantise(matrix, quantised)
    # Now and then they straddle two quantised values, which halves what shows.
    assert sum(len(set(own)) == 50 for own in quantised[0, first : first + 50].T) >= 29
