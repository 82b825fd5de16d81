"""Channels that record the same sources."""

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier, RSTSFTransformer, load_model
from rstsf_gpu._backends.cpu import CpuBackend
from tests.helpers import CLASSIFIERS, shifted, small

matplotlib.use("agg")
N_CHANNELS, LENGTH = 10, 256
LOUD = 30 * np.random.default_rng(0).normal(size=(N_CHANNELS, 3))
PATTERN = np.isin(np.arange(N_CHANNELS), [2, 7])


def planted(kind, n=120, seed=0):
    """Three loud sources reach all channels. In class 1, a faint one reaches channels 2 and 7."""
    rng, y, steps = np.random.default_rng(seed + 1), np.arange(n) % 2, np.arange(LENGTH)
    source = {
        "courses": 0.4 * np.sin(steps * 2 * np.pi / LENGTH) * np.ones((n, 1)),
        "peaks": 0.6 * np.sin(steps * 2 * np.pi * 40 / LENGTH + rng.uniform(0, 7, (n, 1))),
        "covariances": 0.6 * rng.normal(size=(n, LENGTH)),
    }[kind]
    X = LOUD @ rng.normal(size=(n, 3, LENGTH)) + rng.normal(size=(n, N_CHANNELS, LENGTH))
    return X + PATTERN[:, None] * (y[:, None] * source)[:, None], y


def multiscale(**options):
    return small(MultiScaleRSTSFClassifier, **options)


@pytest.mark.parametrize("kind", ["courses", "peaks", "covariances"])
def test_a_planted_source_is_found_in_its_own_channels(kind):
    (X, y), (X_test, y_test) = planted(kind), planted(kind, 300, 1)
    assert multiscale(combine_channels=False).fit(X, y).score(X_test, y_test) < 0.62
    model = multiscale().fit(X, y)
    assert model.score(X_test, y_test) > 0.88

    explanation = model.explain()
    assert kind in explanation.representation_importance
    assert explanation.representation_importance[kind] > 0
    assert "less what it shares with the others" in explanation.describe(1)[0]
    assert set(np.argsort(list(explanation.channel_importance.values()))[-2:]) == {2, 7}
    assert model.intervals_["channel"].max() < N_CHANNELS

    parts = explanation.contributions(X_test[1:120:2], label=1)
    assert_allclose(
        parts.base + parts.values.sum(axis=1), model.predict_proba(X_test[1:120:2])[:, 1]
    )
    heat = np.array([parts.heat_map(channel=c).sum(axis=1) for c in range(N_CHANNELS)])
    assert_allclose(heat.sum(axis=0), parts.values.sum(axis=1), atol=1e-12)
    assert set(np.argsort(heat.mean(axis=1))[-2:]) == {2, 7}


def test_the_papers_classifier_combines_channels_only_if_asked():
    (X, y), test = planted("peaks"), planted("peaks", 300, 1)
    plain, combined = (small(n_intervals=30, combine_channels=c).fit(X, y) for c in (None, True))
    assert plain.score(*test) < 0.62 < 0.75 < combined.score(*test)
    assert "unmixed_periodogram" in combined.intervals_["representation"]
    assert not any("unmixed" in name for name in plain.intervals_["representation"])
    with pytest.raises(ValueError, match="does not combine channels"):
        plain.explain().channel_weights()


def test_the_weights_are_zca_and_give_the_features_in_the_users_units():
    X, y = planted("peaks")
    X = X * np.geomspace(1e-3, 1e4, N_CHANNELS)[:, None]
    options = {"combine_channels": True, "aggregations": ["std"], "random_state": 0}
    explanation = RSTSFClassifier(5, 2, **options).fit(X, y).explain()
    weights = np.array([explanation.channel_weights(c) for c in range(N_CHANNELS)])
    joined = np.hstack(X)
    zca = linalg.inv(linalg.sqrtm(np.corrcoef(joined) + 1e-3 * np.eye(N_CHANNELS)))
    sizes = joined.std(axis=1)
    assert_allclose(weights * sizes / sizes[:, None], zca / np.diag(zca)[:, None], atol=0.01)
    assert len(explanation.plot_weights(2).patches) == N_CHANNELS
    matplotlib.pyplot.close("all")

    transformer = RSTSFTransformer(2, **options).fit(X, y)
    unmixed, features = weights @ X, transformer.transform(X)
    rows = np.flatnonzero(transformer.intervals_["representation"] == "unmixed_original")
    assert len(rows) > 10
    for row, (_, _, channel, start, end) in zip(rows, transformer.intervals_[rows], strict=True):
        assert_allclose(
            features[:, row],
            unmixed[:, channel, start:end].std(axis=1),
            atol=1e-5 * unmixed[:, channel].std(),
        )


def test_peaks_are_the_periodogram_over_its_moving_mean():
    X, y = planted("peaks")
    transformer = RSTSFTransformer(4, multiscale=True, random_state=0).fit(X, y)
    weights = multiscale().fit(X, y).explain().channel_weights(7)
    magnitudes = np.abs(np.fft.rfft(weights @ X))[:, 1 : LENGTH // 2]
    padded = np.pad(magnitudes, [(0, 0), (12, 12)], "symmetric")
    ratios = magnitudes / signal.convolve(padded, np.full((1, 25), 1 / 25), "valid")
    column = list(transformer.get_feature_names_out()).index("ch7_unmixed_peaks_max_40_42")
    assert_allclose(transformer.transform(X)[:, column], ratios[:, 39:41].max(axis=1), rtol=1e-5)
    lines = multiscale().fit(X, y).explain().plot_curve(X, y, "peaks", channel=7).lines
    assert_allclose(lines[-1].get_ydata()[1:], ratios[y == 1].mean(axis=0), rtol=1e-5)
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda X: np.concatenate([X, X[:, :3]], axis=1),
        lambda X: np.concatenate([X, 0 * X[:, :1], 0 * X[:, :1] + 1e6], axis=1),
        lambda X: X - X.mean(axis=1, keepdims=True),
        lambda X: 0.72 * X,
        lambda X: X * np.geomspace(1e-9, 1e9, N_CHANNELS)[:, None],
        lambda X: X + 1e6,
        lambda X: [one[:, : LENGTH - i % 7 * 9] for i, one in enumerate(X)],
    ],
    ids=["duplicate", "dead", "average reference", "gain", "units", "offset", "ragged"],
)
def test_singular_covariances_and_other_units(spoil, tmp_path):
    (X, y), (X_test, y_test) = planted("covariances"), planted("covariances", 300, 1)
    model = multiscale().fit(spoil(X), y)
    assert model.score(spoil(X_test), y_test) > 0.88
    model.save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert_array_equal(loaded.predict_proba(spoil(X)), model.predict_proba(spoil(X)))


def test_a_loud_series_does_not_bend_the_weights():
    X, y = planted("covariances")
    usual = multiscale().fit(X, y).explain().channel_weights(2)
    X[0, 4] *= 1e4
    assert_allclose(multiscale().fit(X, y).explain().channel_weights(2), usual, atol=0.02)


def test_unmixed_channels_that_do_not_help_cost_nothing(monkeypatch):
    """The classes differ in what all channels share, so unmixing takes it away."""
    rng, y = np.random.default_rng(0), np.arange(200) % 2
    shared = rng.normal(size=(200, 1, 64))
    shared[:, 0, 30:33] += np.outer(y, [1, -2, 1])
    X = shared + rng.normal(size=(200, 16, 64)) / 100 + rng.normal(size=(200, 1, 1))
    X[:, 1:] += rng.normal(size=(200, 15, 64)) / 20
    model, mixed = multiscale().fit(X, y), multiscale().fit(*planted("peaks"))
    calls = []
    monkeypatch.setattr(
        CpuBackend, "mix_channels", lambda _, values, *__: calls.append(1) or values
    )
    model.predict(X)
    assert not calls
    mixed.predict(planted("peaks")[0])
    assert calls


@pytest.mark.parametrize(("kind", "combine"), zip(CLASSIFIERS, [True, None], strict=True))
def test_too_many_channels_are_not_combined(kind, combine):
    X, y = shifted(4, 513 * 8)
    with pytest.warns(UserWarning) as caught:
        model = small(kind, combine_channels=combine).fit(X.reshape(4, 513, 8), y)
    assert any("more than 512 are not combined" in str(one.message) for one in caught)
    assert not any("unmixed" in name for name in model.intervals_["representation"])


def test_every_backend_finds_the_same(other_backend, every_family):
    X, y = planted("courses", 24)
    X = [one[:3, : 140 - i % 3] for i, one in enumerate(X)]
    transformer = RSTSFTransformer(1, multiscale=True, random_state=0, backend="cpu")
    transformer.fit(X, y)
    assert {"unmixed_peaks", "course", "covariance"} <= set(
        transformer.intervals_["representation"]
    )
    expected = transformer.transform(X[:3])
    assert_allclose(
        transformer.set_params(backend=other_backend).transform(X[:3]),
        expected,
        rtol=1e-5,
        atol=1e-9,
    )


def test_courses_and_covariances_by_their_definitions(every_family):
    X, y = planted("courses")
    transformer = RSTSFTransformer(4, multiscale=True, random_state=0).fit(X + 50, y)
    found = dict(
        zip(transformer.get_feature_names_out(), transformer.transform(X + 50).T, strict=True)
    )
    explanation = multiscale().fit(X + 50, y).explain()
    levels = np.median(X.mean(axis=2), axis=0)[:, None]
    course = explanation.channel_weights(7, course=True) @ (X - levels)
    assert_allclose(found["ch7_course_mean_3_4"], course[:, 48:64].mean(axis=1), atol=1e-5)

    parts = np.stack([explanation.channel_weights(c) @ X for c in (2, 7)], axis=1).reshape(
        -1, 2, 8, 32
    )
    fast = (parts - parts.mean(axis=3, keepdims=True)).reshape(-1, 2, LENGTH)
    assert_allclose(
        found["ch2_covariance_correlation_7_8"], [np.corrcoef(one)[0, 1] for one in fast], atol=1e-4
    )
    assert_allclose(
        found["ch2_covariance_power_2_3"], 20 * np.log10(fast[:, 0].std(axis=1)), atol=0.01
    )
