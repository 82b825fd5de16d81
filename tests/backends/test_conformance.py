"""Every backend's operations against NumPy, SciPy, statsmodels and scikit-learn."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.feature_selection import f_classif
from statsmodels.regression.linear_model import burg

from rstsf_gpu._backends.base import Forest, Linear
from rstsf_gpu._method.aggregations import INTERVAL_AGGREGATIONS, make_queries
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.families import find_representation

# On either side of each width at which a backend changes its way.
EDGE_WIDTHS = (1, 2, 8, 9, 16, 24, 25, 32, 33, 224, 225, 384, 385, 1024, 1025)
WIDTHS = (*EDGE_WIDTHS, 48, 49, 96, 97, 128, 129, 513)


def awkward_series(n, length, seed=0):
    """In turn: noise, ties, a flat stretch after a spike, a large offset, a constant, a walk."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, length))
    X[1::6] = rng.integers(-2, 3, X[1::6].shape)
    X[2::6], X[2::6, : length // 8 + 1] = 0.1, 1e8
    X[3::6] += 1e5
    X[4::6] = -7.3
    X[5::6] = X[5::6].cumsum(axis=1)
    return X.astype(np.float32)


def oracle(name, whole, start, end):
    window, width = whole[:, start:end], end - start
    ordered = np.sort(window, axis=1)
    if name == "slope":
        return np.polyfit(np.arange(width), (window - window[:, :1]).T, 1)[0]
    if name == "iqr":
        return ordered[:, width - 1 - (width - 1) // 4] - ordered[:, (width - 1) // 4]
    if name == "cmc":
        return np.count_nonzero(np.diff(window > whole.mean(axis=1, keepdims=True)), axis=1)
    if name == "cam":
        return np.count_nonzero(window > window.mean(axis=1, keepdims=True), axis=1)
    if name[0] == "p":
        return np.percentile(window, int(name[1:]) + 1e-9, axis=1, method="nearest")
    return getattr(np, name)(window, axis=1)


@pytest.mark.parametrize("known_in_advance", [False, True])
@pytest.mark.parametrize(
    ("n", "sizes"),
    [
        (1, [1]),
        (6, [2, 3]),
        (15, [15, 17]),
        (17, [31]),
        (31, [33, 31]),
        (32, [128]),
        (33, [129, 1, 70]),
        (64, [130]),
        (40, [600]),
        (129, [20]),
        (7, [700, 1400]),
        (2, [16500]),
        (1, [2100]),
        (1, [3100]),
        (35, [40, 3100]),
    ],
)
def test_aggregations(backend, n, sizes, known_in_advance):
    rng, bounds = np.random.default_rng(n), np.cumsum([0, *sizes])
    X, cases = awkward_series(n, bounds[-1]), []
    for low, high in pairwise(bounds):
        widths = {*WIDTHS, high - low, rng.integers(1, high - low + 1)}
        for width in sorted(w for w in widths if w <= high - low):
            start = rng.integers(low, high - width + 1)
            cases += [
                (a, low, high, start, start + width)
                for a in INTERVAL_AGGREGATIONS
                if width > 1 or a != "slope"
            ]
    queries = make_queries(
        *np.array([(INTERVAL_AGGREGATIONS.index(c[0]), *c[3:]) for c in cases]).T
    )
    index = backend.build_index(backend.to_device(X), bounds, queries if known_in_advance else None)
    features = backend.to_host(backend.aggregate(index, queries))

    assert features.dtype == np.float32
    for found, (name, low, high, start, end) in zip(features, cases, strict=True):
        expected = oracle(name, X[:, low:high].astype(np.float64), start - low, end - low)
        spread = np.ptp(X[:, start:end], axis=1)
        # Slack in proportion to the interval's own spread: a constant one must be exact.
        slack = 1e-6 * spread / (end - start) if name == "slope" else 0
        allowed = 1e-6 * np.abs(expected) + slack
        assert np.all(np.abs(found - expected) <= allowed), (name, start, end, found, expected)


def represent(backend, name, X):
    values, centre = backend.to_device(X[:, None, :]), None
    kind = find_representation(name, X.shape[1])
    found = backend.to_host(
        kind.compute(Batch(backend, values, centre, np.full(len(X), X.shape[1])))
    )
    assert found.shape == (len(X), 1, kind.size)
    return found[:, 0]


def test_tiny_variances_and_slopes_are_zero_on_every_backend(backend):
    """A GPU would flush their float32 arithmetic, and a CPU would not."""
    X = np.full((1, 4000), 2.0**-50, np.float32)
    X[0, 2000] = np.nextafter(X[0, 2000], np.float32(1))
    queries = make_queries(np.array([1, 2]), np.array([0, 0]), np.array([4000, 4000]))
    index = backend.build_index(backend.to_device(X), np.array([0, 4000]))
    assert not backend.to_host(backend.aggregate(index, queries)).any()


@pytest.mark.parametrize("length", [2, 3, 31, 64, 101])
def test_periodogram(backend, length):
    X = awkward_series(6, length).astype(np.float64)
    expected = np.abs(X @ linalg.dft(length))[:, : length // 2]
    found = represent(backend, "periodogram", X)
    # By definition the magnitudes are rounded to a grid, which is at most this wide.
    grid = 2.0**-31 * np.ptp(X, axis=1, keepdims=True) * length**0.5
    assert np.all(np.abs(found - expected) <= grid / 2 + 1e-14 * np.abs(X).sum(1, keepdims=True))
    assert not found[4, 1:].any()


@pytest.mark.parametrize(
    ("n", "length"), [(1, 3), (5, 12), (3, 33), (33, 100), (2, 513), (2, 1100)]
)
def test_burg(backend, n, length):
    rng = np.random.default_rng(length)
    X = rng.normal(size=(n, length)).cumsum(axis=1) + 1e6 * rng.integers(0, 2, (n, 1))
    X[1::3] = rng.integers(0, 3, X[1::3].shape)
    order = min(int(12 * (length / 100) ** 0.25), length - 2)
    expected = [burg(series, order, demean=True)[0] for series in X]
    assert_allclose(represent(backend, "autoregressive", X), expected, atol=1e-7)


@pytest.mark.parametrize("noise", [1, 1e-3, 1e-5])
def test_burg_on_long_series_by_either_way(backend, noise):
    """Lagged products serve for noisy series, and would lose too many digits on smooth ones."""
    rng, steps = np.random.default_rng(0), np.arange(17_000)
    X = np.sin(steps / [[9], [31]]) + 7 + noise * rng.normal(size=(2, len(steps)))
    X[:, -500:] += 4 * noise * rng.normal(size=(2, 500))  # so that the last tile counts
    found = backend.to_host(backend.burg(backend.to_device(X), 70))
    assert_allclose(found, [lattice(series, 70) for series in X], atol=1e-7)
    if noise == 1:  # statsmodels' own shortcut loses digits on the others
        assert_allclose(found, [burg(series, 70)[0] for series in X], atol=1e-7)


def lattice(series, order):
    ahead = behind = series.astype(np.longdouble) - series.mean()
    taps = np.ones(1)
    for _ in range(order):
        ahead, behind = ahead[1:], behind[:-1]
        k = 2 * ahead @ behind / (ahead @ ahead + behind @ behind)
        ahead, behind = ahead - k * behind, behind - k * ahead
        taps = np.r_[taps, 0] - k * np.r_[0, taps[::-1]]
    return -taps[1:].astype(float)


@pytest.mark.parametrize("width", [1, 17, 5000])
def test_inspect_and_rescale(backend, width):
    X = np.random.default_rng(0).normal(size=(3, 2, width)) * [[1e300], [1]]
    X[1, :, 1:3] = X[2, 0, width // 2 + 1 :] = np.nan
    ends = [[np.flatnonzero(~np.isnan(one))[-1] + 1 for one in series] for series in X]
    summaries = (f(X, axis=2) for f in (np.nanmean, np.nanmin, np.nanmax))
    expected = [ends, np.isfinite(X).sum(axis=2), *summaries]
    assert_allclose(backend.inspect(backend.to_device(X)), expected, rtol=1e-10)
    scaled = backend.to_host(backend.rescale(backend.to_device(X), np.array([2.0, 4.0])))
    assert_array_equal(scaled, np.nan_to_num(np.clip(X / [[2], [4]], -(2**30), 2**30)))


@pytest.mark.parametrize("filler", [None, np.arange(8.0).reshape(4, 2)])
def test_resize(backend, filler):
    X, lengths = np.random.default_rng(0).normal(size=(4, 2, 50)), np.array([1, 13, 30, 50])
    found = backend.to_host(backend.resize(backend.to_device(X), lengths, 30, filler))
    for s, c in np.ndindex(4, 2):
        own = X[s, c, : lengths[s]]
        expected = np.interp(np.linspace(0, len(own) - 1, 30), range(len(own)), own)
        if filler is not None and len(own) < 30:
            expected = np.r_[own, [filler[s, c]] * (30 - len(own))]
        assert_allclose(found[s, c], expected)


@pytest.mark.parametrize(("n", "run"), [(1, 1), (35, 5), (70, 16), (19, 32)])
def test_fill_matrix(backend, n, run):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(40, n)).astype(np.float32)
    columns, matrix = rng.integers(0, 40, (7, run), np.int32), backend.empty_matrix((7, n + 5, run))
    matrix[...] = 0
    backend.fill_matrix(backend.to_device(features), columns, matrix, 2)
    assert_array_equal(matrix, np.pad(features[columns].swapaxes(1, 2), [(0, 0), (2, 3), (0, 0)]))


def test_burg_stops_when_the_residual_vanishes(backend):
    steps = np.arange(100.0)
    found = represent(
        backend, "autoregressive", np.array([steps * 0 + 0.1, (-1) ** steps, np.sin(steps), steps])
    )
    assert not found[0].any()
    assert_array_equal(found[1], [-1] + [0] * 11)
    assert np.abs(found).max() < 100


@pytest.mark.parametrize(
    ("order", "lag", "length"),
    [(1, 1, 9), (2, 3, 40), (1, 11, 100), (3, 16, 200), (4, 2, 9000), (2, 20, 9000)],
)
def test_changes(backend, order, lag, length):
    X, name = awkward_series(6, length).astype(np.float64), f"change{order}_lag{lag}"
    expected = np.lib.stride_tricks.sliding_window_view(X, lag, axis=1).mean(axis=2)
    for _ in range(order):
        expected = expected[:, lag:] - expected[:, :-lag]
    expected, found = (
        expected[:, :: find_representation(name, length).step],
        represent(backend, name, X),
    )
    assert np.all(np.abs(found - expected) <= 1e-8 * np.ptp(X, axis=1, keepdims=True))
    assert found[2, -1] == 0  # flat, after a spike


def fisher(backend, features, y, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    offsets = np.searchsorted(y, np.arange(y.max() + 2))
    sums = backend.to_device(np.zeros((y.max() + 1, 2, len(features))))
    backend.add_class_sums(sums, backend.to_device(features.astype(np.float32)), weights, offsets)
    return backend.to_host(backend.fisher_scores(sums, np.bincount(y, weights)))


@pytest.mark.parametrize(
    ("counts", "n_features"), [([2, 3], 1), ([31, 32, 33], 129), ([1, 65], 5), ([3] * 70, 4)]
)
def test_fisher_score_is_a_multiple_of_anova_f(backend, counts, n_features):
    rng, y = np.random.default_rng(0), np.repeat(np.arange(len(counts)), counts)
    features = (rng.normal(size=(n_features, len(y))) + y % 2).astype(np.float32).astype(np.float64)
    features[::3] = np.round(features[::3] * 2) + 1000
    expected = (
        f_classif(features.T - features[:, 0], y)[0] * (len(counts) - 1) / (len(y) - len(counts))
    )
    assert_allclose(fisher(backend, features, y), expected, rtol=1e-7)


def test_fisher_weights_count_as_repeats(backend):
    rng, y = np.random.default_rng(0), np.repeat([0, 1], 6)
    feature, weights = rng.normal(size=12).astype(np.float32), rng.integers(1, 4, 12)
    groups = [np.repeat(feature[y == c], weights[y == c]).astype(np.float64) for c in (0, 1)]
    expected = stats.f_oneway(*groups).statistic / (weights.sum() - 2)
    assert_allclose(fisher(backend, feature[None], y, weights * 1.0), [expected])


@pytest.mark.parametrize("y", [[0, 1, 2], [0, 0, 0, 1, 1, 2]])
def test_fisher_ranks_classes_without_variance(backend, y):
    y = np.array(y)
    scores = fisher(backend, np.array([0 * y + 0.1, 0.3 * y, 0.7 * y]), y, np.full(len(y), 0.3))
    assert scores[0] == 0 < scores[1] < scores[2] < np.inf


@pytest.mark.parametrize("n", [1, 31, 129])
def test_walk_forest(backend, n):
    # Three trees: a bare leaf, a stump, and a stump whose right child splits again.
    links = [0, 1, 4], [-1, 0, -1, -1, 1, -1, 0, -1, -1], [2, 2, 0, 1, 5, 3, 7, 2, 0]
    roots, feature, child = (np.array(a, np.int32) for a in links)
    threshold, mixed = (
        np.array([0, 1, 0, 0, 0, 0, 2, 0, 0], np.float32),
        np.array([[0.25, 0.75, 0]]),
    )
    a, b = features = np.random.default_rng(n).integers(-1, 4, (2, n)).astype(np.float32)
    forest, one = Forest(roots, feature, threshold, child, np.ones(9, np.float32), mixed), np.eye(3)
    third = np.where(b[:, None] > 0, one[np.where(a > 2, 0, 2)], mixed)
    expected = (one[2] + one[(a > 1).astype(int)] + third) / 3
    assert_allclose(
        backend.to_host(backend.walk_forest(backend.to_device(features), forest)), expected
    )


@pytest.mark.parametrize("n", [1, 2, 33, 100])
def test_walk_deep_trees(backend, n):
    rng = np.random.default_rng(n)
    X, y = rng.integers(0, 4, (600, 4)).astype(np.float32), rng.integers(0, 3, 600)
    theirs = ExtraTreesClassifier(3, random_state=0).fit(X, y)
    found = backend.walk_forest(backend.to_device(X[:n].T.copy()), as_forest(theirs))
    assert_allclose(backend.to_host(found), theirs.predict_proba(X[:n]))


def as_forest(model):
    """scikit-learn's trees in our layout, with every leaf as a mixed one."""
    nodes = [(tree.tree_, 0) for tree in model]
    links, mixed = [], []
    for tree, i in nodes:  # it grows as it is read
        if tree.feature[i] >= 0:
            links.append((tree.feature[i], tree.threshold[i], len(nodes)))
            nodes += [(tree, tree.children_left[i]), (tree, tree.children_right[i])]
        else:
            links.append((-1, 0, model.n_classes_ + len(mixed)))
            mixed.append(tree.value[i, 0])
    feature, threshold, child = np.array(links, np.float32).T.copy()
    roots = np.arange(len(model), dtype=np.int32)
    return Forest(roots, np.int32(feature), threshold, np.int32(child), threshold, np.array(mixed))


@pytest.mark.parametrize("n", [1, 33, 130])
def test_linear_scores(backend, n):
    rng = np.random.default_rng(n)
    features, mean, gain, coefficients = (
        rng.normal(size=s).astype(np.float32) for s in [(9, n), 5, 5, (5, 3)]
    )
    linear = Linear(
        np.array([8, 0, 3, 3, 1], np.int32), mean, gain, coefficients, np.ones(3, np.float32), mean
    )
    expected = np.clip((features[linear.feature].T - mean) * gain, 0, 1) @ coefficients.astype(
        np.float64
    )
    assert_allclose(
        backend.to_host(backend.linear_scores(backend.to_device(features), linear)), expected
    )


@pytest.mark.parametrize("width", [1, 5, 700, 5000])
@pytest.mark.parametrize("missing", [0.1, 0.995])
def test_fill_gaps(backend, width, missing):
    rng = np.random.default_rng(width)
    values = rng.normal(size=(3, 2, width))
    values[rng.random(values.shape) < missing] = np.nan
    values[:, :, rng.integers(width)] = 1
    found = backend.to_host(backend.fill_gaps(backend.to_device(values)))
    for row, filled in zip(values.reshape(6, -1), found.reshape(6, -1), strict=True):
        known = np.flatnonzero(~np.isnan(row))
        assert_allclose(filled, np.interp(np.arange(width), known, row[known]), atol=1e-14)
