"""Explanations must find what was planted, and add up."""

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from rstsf_gpu import MultiScaleRSTSFClassifier
from tests.helpers import CLASSIFIERS, shifted, small

matplotlib.use("agg")
y = np.arange(120) % 2
both = pytest.mark.parametrize("kind", CLASSIFIERS)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(120, *shape))


def explained(X, kind=CLASSIFIERS[0], rate=None, **options):
    return (
        small(kind, n_estimators=200, n_intervals=20, **options)
        .fit(X, y)
        .explain(sampling_rate=rate)
    )


def top(shares):
    return max(shares, key=shares.get)


@both
def test_a_level_shift(kind):
    X = noise(200) + 500
    X[y == 1, 140:160] += 1.5
    explanation = explained(X, kind)
    assert top(explanation.representation_importance) == "original"
    assert sum(explanation.representation_importance.values()) == pytest.approx(1)
    assert top(explanation.aggregation_importance("original")) in ("mean", "median")
    for curve in (
        explanation.curve(),
        explanation.curve("original", "mean"),
        explanation.curve("original", kind="count"),
    ):
        assert 140 <= curve.argmax() < 160
    assert 140 <= explanation.contributions(X[:20]).heat_map().mean(axis=0).argmax() < 160
    for row in explanation.top_intervals(30):
        if (row["representation"], row["aggregation"]) == ("original", "mean"):
            assert_allclose(
                row["class_means"],
                [X[y == c, row["start"] : row["end"]].mean() for c in (0, 1)],
                rtol=1e-7,
            )


def test_a_frequency():
    phases = np.random.default_rng(1).uniform(0, 7, (120, 1))
    X = noise(200) + y[:, None] * np.sin(2 * np.pi * 31 * np.arange(200) / 200 + phases)
    explanation = explained(X, rate=100)
    assert top(explanation.representation_importance) == "periodogram"
    assert explanation.curve("periodogram").argmax() == 31
    assert any(
        "at 15.5 Hz, in the data's units:" in sentence for sentence in explanation.describe(40)
    )


def test_an_autoregressive_lag():
    X = noise(300)
    X[y == 1] = lfilter([1], [1, 0, 0, 0, 0, 0, -0.5], X[y == 1])
    explanation = explained(X)
    assert top(explanation.representation_importance) == "autoregressive"
    assert explanation.curve("autoregressive").argmax() + 1 == 6
    assert any("at lag 6:" in sentence for sentence in explanation.describe(40))


@both
def test_a_channel(kind):
    X = noise(6, 50)
    X[y == 1, 4, 10:20] += 1.5
    explanation = explained(X, kind)
    assert explanation.channel_importance[4] > 0.6
    assert 10 <= explanation.curve("original", channel=4).argmax() < 20
    assert "channel 4" in explanation.describe(1)[0]


def test_noise_gives_no_hump_in_the_middle():
    explanations = [explained(noise(120, seed=s), representations=["original"]) for s in range(40)]

    def hump(kind):
        curve = np.mean([e.curve("original", kind=kind) for e in explanations], axis=0)
        return curve[40:80].mean() / np.r_[curve[:2], curve[-2:]].mean()

    assert 0.6 < hump("importance") < 1 < hump("count")


@both
@pytest.mark.parametrize("mode", ["stretch", "pad"])
def test_contributions_add_up_to_the_probabilities(kind, mode):
    X, labels = shifted(40, 40, 4)
    series = [np.stack([row, row**2])[:, : 25 + i % 16] for i, row in enumerate(X)]
    series[1] = series[0]  # a mixed leaf
    fitted = small(kind, unequal_length=mode).fit(series, np.array(list("abcd"))[labels])
    new = [*series[:3], *(one[:, ::-1] * 2 for one in series[3:9]), np.ones((2, 70))]
    probabilities, explanation = fitted.predict_proba(new), fitted.explain()
    for label, expected in [
        (None, probabilities.max(axis=1)),
        *zip("abcd", probabilities.T, strict=True),
    ]:
        parts = explanation.contributions(new, label)
        assert_allclose(parts.base + parts.values.sum(axis=1), expected, atol=1e-12)
        assert_allclose(parts.base, 0.25, atol=0.1)
        heat = parts.heat_map(channel=0) + parts.heat_map(channel=1)
        assert np.isfinite(heat).sum(axis=1).tolist() == [one.shape[1] for one in new]
        assert_allclose(np.nansum(heat, axis=1), parts.values.sum(axis=1), atol=1e-12)


def test_positions_refer_to_stretched_series_as_given():
    series = [row[: 50 + 50 * (i % 4 > 1)] for i, row in enumerate(noise(100))]
    for one in series[1::2]:
        one[len(one) * 7 // 10 : len(one) * 8 // 10] += 3
    explanation = explained(series)
    assert 35 <= explanation.curve("original", length=50).argmax() < 40
    short, long = np.nanargmax(explanation.contributions([series[1], series[3]]).heat_map(), axis=1)
    assert 35 <= short < 40
    assert 70 <= long < 80
    assert "% of the series" in explanation.describe(1)[0]


def test_multiscale_features_have_plain_names_and_a_level_curve(every_family):
    explanation = explained(noise(64), MultiScaleRSTSFClassifier)
    curve = explanation.curve("multiscale")
    assert curve[24:40].mean() < 1.15 * np.r_[curve[:8], curve[-8:]].mean()
    shares = explanation.representation_importance
    assert "multiscale" in shares
    assert shares["multiscale"] == shares.get("multiscale") == dict(shares)["runs"]
    assert np.array_equal(curve, explanation.curve("runs"))
    assert any(
        " the change over 8 time steps is above +1 times its mean size" in s
        for s in explanation.describe(10**5)
    )


def test_pictures_take_and_return_axes():
    from matplotlib import pyplot

    X = noise(200)
    explanation, axes = explained(X, rate=50), pyplot.subplots(5)[1]
    assert explanation.plot_importance(ax=axes[0]) is axes[0]
    assert explanation.contributions(X[:2]).plot(1, ax=axes[1]).get_xlim() == pytest.approx(
        (-0.01, 3.99)
    )
    for ax, name, unit, last in zip(
        axes[2:],
        ["original", "periodogram", "autoregressive"],
        ["time (s)", "frequency (Hz)", "lag (s)"],
        [3.98, 24.75, 0.28],
        strict=True,
    ):
        assert (
            explanation.plot_curve(X, np.array(["$a^$", "_b"])[y], name, ax=ax).get_xlabel() == unit
        )
        assert ax.lines[0].get_xdata()[-1] == pytest.approx(last)
    axes[0].figure.canvas.draw()
    assert [text.get_text() for text in axes[2].get_legend().get_texts()] == ["$a^$", "_b"]
    pyplot.close("all")


def test_wrong_arguments_are_named():
    X = noise(20)
    explanation = small().fit(X, y).explain()
    for call, name in [
        (lambda: explanation.curve("spectrum"), "representation"),
        (lambda: explanation.curve("original", "mode"), "aggregation"),
        (lambda: explanation.curve(channel=1), "channel"),
        (lambda: explanation.curve(kind="sum"), "kind"),
        (lambda: explanation.contributions(X, 5), "label"),
        (lambda: small().fit(X, y).explain(sampling_rate=0), "sampling_rate"),
    ]:
        with pytest.raises(ValueError, match=f"{name} must be"):
            call()
