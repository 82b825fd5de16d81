"""A multi-scale model must find what was planted at a random time, and say where it lies."""

import re

import matplotlib
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from rstsf_gpu import MultiScaleRSTSFClassifier
from tests.helpers import small

matplotlib.use("agg")
y = np.arange(80) % 2
RATE = 200
NUMBER = r"([\d.]+)"


def fitted(X, labels=y):
    return small(MultiScaleRSTSFClassifier, n_estimators=100, n_intervals=10).fit(X, labels)


def planted(pattern, length, seed=0):
    """Noise, with the pattern at a random time in each series of class 1."""
    rng = np.random.default_rng(seed)
    X, starts = rng.normal(size=(80, length)), rng.integers(0, length - len(pattern), 80)
    for row in np.flatnonzero(y):
        X[row, starts[row] : starts[row] + len(pattern)] += pattern
    return X, starts


def ranges(sentences, pattern):
    found = (re.search(pattern.replace("#", NUMBER), sentence) for sentence in sentences)
    return [tuple(map(float, match.groups())) for match in found if match]


def test_a_burst_of_known_frequency():
    burst = 2.5 * np.hanning(200) * np.sin(2 * np.pi * 25 * np.arange(200) / RATE)
    explanation = fitted(planted(burst, 3000)[0]).explain(sampling_rate=RATE)
    # The periodogram and the bands tell the same, so chance decides which of them comes first.
    ((low, high),) = ranges(explanation.describe(1), "(?:energy at|over) # to # Hz")
    assert low - 1 < 25 < high + 1
    assert explanation.curve("bands").argmax() * RATE / 3000 == pytest.approx(25, abs=4)

    X, starts = planted(burst, 3000, seed=1)
    parts = explanation.contributions(X[1:20:2], label=1)
    for i, (heat, start) in enumerate(zip(parts.heat_map(), starts[1::2], strict=False)):
        assert start <= heat.argmax() < start + 200
        times, frequencies, picture = parts.time_frequency(i)
        row, column = np.unravel_index(picture.argmax(), picture.shape)
        assert start <= times[column] * RATE < start + 200
        assert frequencies[row] == pytest.approx(25, abs=4)
    assert parts.plot_time_frequency(0).get_ylabel() == "frequency (Hz)"
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("lengths", [[4000], [2500, 4000, 6000]])
def test_a_known_rhythm_on_each_series_own_time_scale(lengths):
    """Both classes have as many clicks, but only one keeps time."""
    rng, series = np.random.default_rng(0), []
    for label in y:
        length = rng.choice(lengths)
        beats = np.arange(rng.integers(160), length, 160)
        if not label:
            beats = beats + rng.integers(-55, 55, len(beats))
        clicks = np.isin(np.arange(length), beats)
        series.append(
            rng.normal(size=length) * (1 + 4 * np.convolve(clicks, np.hanning(30), "same"))
        )
    model = fitted(series[:60], y[:60])
    assert model.score(series[60:], y[60:]) == 1
    sentences = model.explain(sampling_rate=RATE).describe(30)
    assert all(re.search("beats of|repeats every", sentence) for sentence in sentences[:10])
    # Its multiples are periods too, and as telling. So chance orders them, but none is shorter.
    low, high = min(ranges(sentences, "repeats every # to # s"))
    assert low <= 0.8 <= high


def test_one_early_beat():
    """Each series keeps its own pace, so no rhythm tells the classes apart."""
    rng, X = np.random.default_rng(0), np.zeros((80, 8000))
    periods = rng.integers(140, 200, 80)
    for row, period in enumerate(periods):
        beats = np.arange(rng.integers(period), 8000, period)
        beats[rng.integers(2, len(beats) - 2)] -= y[row] * period // 3
        X[row] = np.convolve(np.isin(np.arange(8000), beats), np.hanning(9), "same")
    X += rng.normal(size=X.shape) / 50
    model = fitted(X[:50], y[:50])
    assert model.score(X[50:], y[50:]) == 1
    explanation = model.explain(sampling_rate=RATE)
    assert "gap between beats" in explanation.describe(1)[0]
    top = explanation.top_intervals(10**5)
    paces = top["class_means"][top["aggregation"] == "beat_pace"]
    assert np.abs(paces[:, 0] / np.mean(RATE / periods[:50:2]) - 1).min() < 0.01


def test_a_known_shape():
    """The other class has it backwards, so their spectra are alike."""
    tooth = np.linspace(0, 12, 64)
    X, starts = planted(tooth, 1000)
    X[y == 0] = planted(tooth, 1000, seed=1)[0][y == 1, ::-1]
    explanation = fitted(X).explain()
    top = explanation.top_intervals(5000)
    shape = next(row for row in top if row["representation"].startswith("shapes"))
    assert 16 <= 8 * int(shape["representation"].partition("lag")[2]) <= 256
    assert any("prevalence of the shape" in sentence for sentence in explanation.describe(200))
    assert len(explanation.plot_shapes(4).lines) == 4
    parts, starts = explanation.contributions(X[1::2], label=1), starts[1::2]
    # The shape is a rise and its fall, and one tooth ends with the series, before it can fall.
    falls = starts + len(tooth) < 999
    assert falls.sum() == 39
    for view, wanted in ("time", ...), ("shapes", falls):
        warmest = sliding_window_view(parts.heat_map(view), 64, axis=1).sum(axis=2).argmax(axis=1)
        assert np.all(np.abs(warmest - starts)[wanted] < 32)
    matplotlib.pyplot.close("all")


def test_channels_that_move_together():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 3, 100))
    X[:, 2] = (X[:, 2] + X[:, 0] * (2 * y - 1)[:, None]) * 1000
    model = fitted(X[:50], y[:50])
    assert model.score(X[50:], y[50:]) == 1
    explanation = model.explain()
    assert "correlation between channel 0 and channel 2" in explanation.describe(1)[0]
    assert explanation.channel_importance[0] == pytest.approx(0.5, abs=0.1)
    parts = explanation.contributions(X[:3])
    heat = sum(parts.heat_map(channel=channel) for channel in range(3))
    assert_allclose(heat.sum(axis=1), parts.values.sum(axis=1), atol=1e-12)


def test_every_feature_has_a_sentence_of_its_own():
    model = fitted(np.random.default_rng(0).normal(size=(80, 2, 300)))
    own = [name for name in model.intervals_["representation"] if name[-1].isdigit()]
    sentences = model.explain().describe(10**5)
    assert sum(
        bool(re.search("shape|energy|mean size|positive", s)) for s in sentences
    ) > 0.95 * len(own)
