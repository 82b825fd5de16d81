"""A number from a series."""

import dask.array as da
import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.metrics import r2_score
from sklearn.multioutput import MultiOutputRegressor

from rstsf_gpu import Recordings, RSTSFRegressor, RSTSFTransformer, load_model
from rstsf_gpu._backends.cpu.trees import LEAST_SPLIT
from rstsf_gpu._saving import container
from tests.helpers import small

matplotlib.use("agg")
both = pytest.mark.parametrize("multiscale", [True, False])


def bumps(n, seed=0):
    """Noise, raised over steps 20 to 29 by the target. The best R² is 0.88."""
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(n, 64)), rng.uniform(0, 3, n)
    X[:, 20:30] += y[:, None]
    return X, y


def regressor(**options):
    return small(RSTSFRegressor, **{"n_estimators": 60, "n_intervals": 20} | options)


(X, y), (X_test, y_test) = bumps(200), bumps(600, 1)


@both
def test_it_predicts_and_its_intervals_cover(multiscale):
    covered = {0.5: [], 0.9: []}
    for series, target in (bumps(200, seed) for seed in (0, 2, 4, 6)):
        model = regressor(multiscale=multiscale).fit(series, target)
        assert model.score(X_test, y_test) > 0.82
        assert model.target_mean_ == pytest.approx(target.mean())
        for coverage, shares in covered.items():
            low, high = model.predict_interval(X_test, coverage).T
            shares.append(np.mean((low <= y_test) & (y_test <= high)))
            assert_allclose((low + high) / 2, model.predict(X_test))
    assert_allclose(np.mean(list(covered.values()), axis=1), list(covered), atol=0.04)


def test_the_forest_is_as_good_as_scikit_learns_on_a_fine_target():
    """With next to no noise, only trees that go on below the search's bins can follow."""
    rng = np.random.default_rng(0)
    series = rng.normal(size=(900, 1)) + rng.normal(size=(900, 16)) / 100
    target = np.exp(series.mean(axis=1) / 2)
    model = regressor(multiscale=False, n_intervals=4).fit(series[:600], target[:600])
    transformer = RSTSFTransformer(1).fit(series[:600], target[:600] > 1)
    transformer._extractor = model._extractor
    features = transformer.transform(series)
    theirs = ExtraTreesRegressor(
        60, max_features="sqrt", random_state=0, min_samples_split=LEAST_SPLIT
    )
    theirs.fit(features[:600], target[:600])
    errors = np.abs([model.predict(series[600:]), theirs.predict(features[600:])] - target[600:])
    ours_error, their_error = np.median(errors, axis=1)
    assert ours_error < 1.25 * their_error < 0.01


@both
def test_intervals_widen_for_new_people(multiscale):
    def people(n, seed):
        rng, owners = np.random.default_rng(seed), np.arange(n * 6) // 6
        series, target = bumps(n, seed)
        return series[owners] + rng.normal(size=(n * 6, 64)) / 10, target[owners], owners

    (series, target, owners), (new, truth, _) = people(60, 0), people(200, 1)
    covered = []
    for data in Recordings(series, target), Recordings(series, target, groups=owners):
        low, high = regressor(multiscale=multiscale).fit(data).predict_interval(new).T
        covered.append(np.mean((low <= truth) & (truth <= high)))
    assert covered[0] < 0.6 < 0.82 < covered[1] < 0.98


@both
@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (1e12, 0), (1, 1e12), (-1e250, 0)])
def test_the_targets_units_do_not_matter(multiscale, gain, offset):
    model = regressor(multiscale=multiscale).fit(X, y * gain + offset)
    expected = r2_score(y_test, (model.predict(X_test) - offset) / gain)
    assert expected > 0.82
    assert model.score(X_test, y_test * gain + offset) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("reshape", "least"),
    [(lambda y: np.exp(2 * y), 0.65), (np.round, 0.7), (lambda y: np.maximum(y - 2.3, 0), 0.5)],
    ids=["skewed", "tied", "mostly zero"],
)
def test_awkward_targets(reshape, least):
    assert regressor().fit(X, reshape(y)).score(X_test, reshape(y_test)) > least


@both
@pytest.mark.parametrize("n", [1, 2, 50])
def test_a_constant_target(multiscale, n):
    model = regressor(multiscale=multiscale).fit(X[:n], np.full(n, 0.1))
    assert_array_equal(model.predict(X_test[:5]), 0.1)
    assert model.explain().describe(1)


def test_one_outlying_target():
    with pytest.warns(UserWarning, match=r"target of series 7, 1e\+09, lies far"):
        model = regressor().fit(X, np.where(np.arange(200) == 7, 1e9, y))
    assert model.score(X_test, y_test) > 0.8


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (np.where(np.arange(200) == 7, np.nan, y), "Series 7 has no usable target"),
        (np.where(np.arange(200) == 7, np.inf, y), "Series 7 has no usable target"),
        (np.ma.masked_array(y, np.arange(200) == 7), "Series 7 has no usable target"),
        ([*y[:-1], None], "Series 199 has no usable target"),
        (y.astype(str), "must hold numbers"),
        (np.c_[y, y], "MultiOutputRegressor"),
        (y[1:], "200 series, but y has 199 targets"),
    ],
)
def test_bad_targets(target, message):
    with pytest.raises(ValueError, match=message):
        regressor().fit(X, target)


def test_a_masked_target_is_missing_in_recordings_too():
    with pytest.raises(ValueError, match="target"):
        Recordings(X, np.ma.masked_array(y, np.arange(200) == 7))


@pytest.mark.parametrize(("n", "n_far"), [(80, 3), (8, 1)])
def test_far_targets_that_are_kept_are_questioned(n, n_far):
    with pytest.warns(UserWarning, match=f"{n_far} of the targets, such as 9999 of series 0"):
        regressor().fit(X[:n], np.where(np.arange(n) < n_far, 9999, y[:n]))


def test_bad_and_unreachable_coverages():
    model = regressor().fit(X[:12], y[:12])
    for coverage in 0, 1, 90, "0.9", np.nan:
        with pytest.raises(ValueError, match="coverage must lie between"):
            model.predict_interval(X, coverage)
    assert np.isfinite(model.predict_interval(X[:1], 12 / 13)).all()
    with pytest.warns(UserWarning, match="12 held-out errors are too few"):
        assert_array_equal(model.predict_interval(X[:1], 0.95), [[-np.inf, np.inf]])


def test_several_targets():
    model = MultiOutputRegressor(regressor()).fit(X, np.c_[y, -y])
    assert model.score(X_test, np.c_[y_test, -y_test]) > 0.82


@both
def test_sample_weights_decide_between_series_that_disagree(multiscale):
    trusted = np.arange(200) % 2 == 0
    model = regressor(multiscale=multiscale)
    model.fit(X, np.where(trusted, y, 3 - y), np.where(trusted, 1, 0.002))
    assert model.score(X_test, y_test) > 0.7


def test_noise_is_predicted_by_its_mean():
    rng = np.random.default_rng(0)
    model = regressor().fit(rng.normal(size=(100, 64)), y[:100])
    assert model.score(rng.normal(size=(600, 64)), y_test) > -0.08


@both
def test_explanations(multiscale):
    model = regressor(multiscale=multiscale).fit(X, 100 - 7 * y)
    explanation = model.explain()
    assert "falls with the target" in explanation.describe(1)[0]
    assert 20 <= explanation.curve().argmax() < 30
    assert_allclose(explanation.bin_means, np.sort(100 - 7 * y).reshape(8, -1).mean(axis=1))
    parts = explanation.contributions(X_test[:40])
    assert_allclose(parts.base + parts.values.sum(axis=1), model.predict(X_test[:40]), rtol=1e-12)
    assert_allclose(parts.heat_map().sum(axis=1), parts.values.sum(axis=1), atol=1e-9)
    assert np.corrcoef(parts.heat_map()[:, 20:30].sum(axis=1), y_test[:40])[0, 1] < -0.85
    shown = parts.plot(0).get_title("left").split()[2].rstrip(",")
    assert float(shown) == pytest.approx(model.predict(X_test[:1])[0], abs=0.1)
    assert len(explanation.plot_curve(X).get_legend().get_texts()) == 3
    matplotlib.pyplot.close("all")
    with pytest.raises(ValueError, match="no labels"):
        explanation.contributions(X, label=1)


@both
def test_a_loaded_model_is_the_same_whatever_the_threads(multiscale, tmp_path):
    model = regressor(multiscale=multiscale, n_jobs=1).fit(X, y)
    regressor(multiscale=multiscale, n_jobs=3).fit(X, y).save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert set(vars(loaded)) == set(vars(model))
    assert_array_equal(loaded.predict_interval(X_test), model.predict_interval(X_test))
    assert loaded.explain().describe() == model.explain().describe()

    header, arrays = container.read(tmp_path / "model")
    broken = [
        (header, arrays | {name: one[:-1]}) for name, one in arrays.items() if "target" in name
    ]
    for name, gain in ("target.errors", -1), ("target.weights", 100), ("forest.mixed", 1e300):
        broken.append((header, arrays | {name: gain * arrays[name]}))
    for parts in *broken, (header | {"estimator": "RSTSFClassifier"}, arrays):
        container.write(tmp_path / "model", *parts)
        with pytest.raises(ValueError, match="corrupted"):
            load_model(tmp_path / "model")


@both
def test_dask_and_little_memory(multiscale):
    model = regressor(multiscale=multiscale).fit(da.from_array(X, (70, 64)), y)
    lazy = da.from_array(X_test, (250, 64))
    assert model.score(lazy, y_test) > 0.8
    assert_array_equal(model.predict_interval(lazy).compute(), model.predict_interval(X_test))
    tight = regressor(multiscale=multiscale, max_memory="120MB" if multiscale else "30MB")
    assert tight.fit(*bumps(1500)).score(X_test, y_test) > 0.82


def test_arrays_on_a_gpu(cupy):
    model = regressor(n_intervals=1, n_estimators=10, backend="cuda")
    model.fit(cupy.asarray(X[:40, 16:32]), cupy.asarray(y[:40]))
    new = X_test[:5, 16:32]
    found, ends = model.predict(cupy.asarray(new)), model.predict_interval(cupy.asarray(new))
    model.set_params(backend="cpu")
    assert_allclose(found.get(), model.predict(new), atol=1e-6)
    assert_allclose(ends.get(), model.predict_interval(new), atol=1e-6)
