"""Every backend's bands, beats, shapes and runs against SciPy, statsmodels and plain loops."""

from itertools import groupby, pairwise

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, integrate, signal
from statsmodels.tsa.stattools import acovf

from rstsf_gpu._backends import bands
from rstsf_gpu._backends.reference import ReferenceBackend
from rstsf_gpu._backends.signals import N_RUN_FEATURES, Mixes
from rstsf_gpu._method.families.bands import band_edges

MIXES = Mixes(np.array([[1, 1], [0, 1]], np.int32), np.array([[1, 0], [1, -0.5]]))
SIZES = [(1, 9), (17, 70), (35, 130), (2, 700)]


def ragged(n, width):
    """Two channels of noise or of a walk. What follows a series' end must be ignored."""
    rng = np.random.default_rng(width)
    given = rng.normal(size=(n, 2, width))
    given[1::2] = given[1::2].cumsum(axis=2) + 1e3
    lengths = np.r_[width, rng.integers(1, width + 1, n - 1)]
    return np.where(np.arange(width) < lengths[:, None, None], given, 1e6), lengths


def computed(backend, operation, given, lengths, jobs):
    signals = backend.sum_signals(backend.to_device(given), lengths, MIXES)
    return backend.to_host(getattr(backend, operation)(signals, np.array(jobs, np.int32)))


def moving_means(values, lag):
    return sliding_window_view(values, lag).mean(axis=1) if len(values) >= lag else values[:0]


def mixed(given, lengths, s, number):
    return MIXES.weights[number] @ given[s, MIXES.channels[number], : lengths[s]]


@pytest.mark.parametrize(("n", "width"), SIZES)
def test_shapes(backend, n, width):
    given, lengths = ragged(n, width)
    jobs = [(0, 0, 1, 1), (1, 1, 1, 1), (1, 0, 3, 2), (0, 1, 8, 3)]
    found = computed(backend, "count_shapes", given, lengths, jobs).reshape(len(jobs), 64, n)
    cosines = np.round(8 * fft.dct(np.eye(8), axis=0))[1:7]
    for (number, order, lag, step), shares in zip(jobs, found, strict=True):
        for s in range(n):
            means = moving_means(np.diff(mixed(given, lengths, s, number), order), lag)
            totals = np.zeros(64)
            for t in range(0, len(means) - 7 * lag, step):
                coefficients = cosines @ means[t::lag][:8]
                totals[(coefficients > 0) @ 2 ** np.arange(6)] += np.abs(coefficients).sum()
            assert_allclose(shares[:, s] ** 2, totals / (totals.sum() or 1), atol=1e-6)


@pytest.mark.parametrize(("n", "width"), SIZES)
def test_runs(backend, n, width):
    given, lengths = ragged(n, width)
    jobs = [(0, 0, 1, 1), (1, 1, 1, 1), (1, 2, 3, 2), (0, 3, 2, 1), (0, 4, 8, 3)]
    found = computed(backend, "count_runs", given, lengths, jobs).reshape(-1, N_RUN_FEATURES, n)
    for (number, order, lag, step), features in zip(jobs, found, strict=True):
        for s in range(n):
            values = mixed(given, lengths, s, number)
            change = moving_means(values - values.mean(), lag)
            for _ in range(order):
                change = change[lag:] - change[:-lag]
            change = change[::step]
            if len(change) < 3:  # so few lie exactly on a level
                assert len(change) or features[:, s].tolist() == [0, 0.5, 0, 0, 0] * 5 + [0]
                continue
            size, expected = np.abs(change).mean(), []
            for level in (-2, -1, 0, 1, 2):
                beyond = (np.trunc(64 * change / size) / 64 - level) * (1 if level >= 0 else -1)
                runs = [len(list(run)) for inside, run in groupby(beyond > 0) if inside]
                centre = np.flatnonzero(beyond > 0).mean() if runs else len(change) / 2
                expected += [sum(runs), centre, max(runs, default=0), len(runs)]
                expected += [beyond[beyond > 0].sum()]
            assert_allclose(features[:, s], [*np.divide(expected, len(change)), size], rtol=1e-5)


@pytest.mark.parametrize("operation", ["count_shapes", "count_runs"])
def test_ties_fall_alike_on_every_backend(backend, operation):
    steps = np.arange(300.0)
    given = np.array(
        [[steps, steps % 2], [0 * steps, 0 * steps + 0.1], [steps > 99, steps % 7 / 3]]
    )
    arguments = operation, given, np.array([300, 300, 250]), [(0, 0, 2, 1), (1, 1, 3, 1)]
    assert_array_equal(computed(backend, *arguments), computed(ReferenceBackend(), *arguments))


@pytest.mark.parametrize(
    ("n", "width", "window"), [(1, 8, 8), (5, 90, 16), (9, 99, 32), (3, 1500, 256)]
)
def test_band_power(backend, n, width, window):
    given, lengths = ragged(n, width)
    edges, channels = band_edges(window), np.array([1, 0], np.int32)
    power, offsets = backend.band_power(backend.to_device(given), lengths, channels, edges)
    hann = signal.get_window("hann", window)

    def detrend(frames):
        return frames - np.average(frames, axis=-1, weights=hann, keepdims=True)

    for number, (start, end) in enumerate(pairwise(offsets)):
        values = given[number % n, channels[number // n], : lengths[number % n]]
        values = np.pad(values, (0, max(window - len(values), 0)), "edge")
        _, _, density = signal.spectrogram(values, 1, hann, window, window // 2, detrend=detrend)
        density[-1] *= 2  # SciPy counts the last bin once
        expected = np.add.reduceat(density, edges[:-1]).T / window
        assert_allclose(backend.to_host(power)[start:end], expected, rtol=1e-8, atol=1e-20)


@pytest.mark.parametrize(("counts", "n_bands"), [([1, 2], 4), ([37, 5, 24], 17), ([300], 3)])
def test_band_summaries(backend, counts, n_bands):
    offsets, n_lags = np.cumsum([0, *counts]), 30
    power = np.random.default_rng(0).lognormal(size=(offsets[-1], n_bands))
    queries = [(kind, percent, 0) for kind in range(3) for percent in (0, 25, 97, 100)]
    queries += [(bands.PART, 0, 24), (bands.PART, 8, 16)]
    queries += [(kind, *lags) for kind in range(4, 7) for lags in [(2, 3), (7, 30)]]
    energies = bands.Energies(backend.to_device(power), offsets)
    asked = np.array(queries, np.int32)
    found = backend.summarise_bands(energies, asked, bands.pulse_weights(asked, n_lags))
    for features, own in zip(backend.to_host(found).T, np.split(power, offsets[1:-1]), strict=True):
        envelopes = np.sqrt(own) + 1e-5 * np.sqrt(own.max())
        for answers, envelope in zip(features, envelopes.T, strict=True):
            others = 20 * np.log10(envelopes).mean(axis=1)
            expected = [summary(envelope, others, n_lags, *query) for query in queries]
            # Levels are rounded to 1/256 dB.
            allowed = [1e-4 if kind in (bands.PEAK, bands.RANGE) else 0.005 for kind, *_ in queries]
            assert np.all(np.abs(answers - expected) <= allowed), (answers, expected)


def percentile(values, percent):
    return np.percentile(values, min(percent + 1e-9, 100), method="nearest")


def summary(envelope, others, n_lags, kind, first, second):
    level = 20 * np.log10(envelope)
    covariance = np.r_[acovf(envelope / envelope.mean()) if len(level) > 1 else 0, np.zeros(n_lags)]
    correlation = covariance[first:second] / (covariance[0] + 1e-6)

    def density(frequency):
        lags = np.arange(1 - n_lags, n_lags)
        return (
            covariance[abs(lags)] * (1 - abs(lags) / n_lags) @ np.cos(2 * np.pi * frequency * lags)
        )

    match kind:
        case bands.LEVEL:
            return percentile(level, first)
        case bands.SWING:
            return percentile(level, first) - percentile(level, 50)
        case bands.CONTRAST:
            return percentile(level - others, first)
        case bands.PART:
            end = int(np.ceil(second * len(level) / 24))
            return (level - others)[first * len(level) // 24 : end].mean()
        case bands.PULSE:
            return 10 * np.log10(2 * integrate.quad(density, 1 / second, 1 / first)[0] + 1e-6)
    return correlation.max() if kind == bands.PEAK else np.ptp(correlation)


@pytest.mark.parametrize(("counts", "n_bands"), [([1, 2, 3, 9], 4), ([150, 40], 17)])
def test_beats(backend, counts, n_bands):
    offsets = np.cumsum([0, *counts])
    # Whole decibels, so that levels tie.
    decibels = np.random.default_rng(0).integers(0, 30, (offsets[-1], n_bands))
    statistics = [(bands.RATE, 0), (bands.PACE, 0)]
    statistics += [(kind, p) for kind in (bands.GAP, bands.JITTER) for p in (0, 25, 95, 100)]
    queries = np.array([(*one, i) for i in (1, 0, 2) for one in statistics], np.int32)
    # Less the share of the loudest band that is added to each envelope.
    loudest = np.repeat([part.max() for part in np.split(decibels, offsets[1:-1])], counts)
    power = (10 ** (decibels / 20) - 1e-5 * 10 ** (loudest[:, None] / 20)) ** 2
    energies = bands.Energies(backend.to_device(power), offsets)
    found = backend.summarise_bands(energies, queries, bands.pulse_weights(queries, 1))
    signals = np.split(decibels, offsets[1:-1])
    for features, own in zip(backend.to_host(found).T, signals, strict=True):
        for answers, level in zip(features, own.T, strict=True):
            assert_allclose(answers, [of_beats(level, *query) for query in queries], rtol=1e-6)


def of_beats(level, kind, percent, number):
    radius = bands.RADII[number]
    least = (percentile(level, 50) + percentile(level, 97)) / 2
    times = []
    for f in range(1, len(level) - 1):
        start = max(f - radius, 0)
        if level[f] > least and start + level[start : f + radius + 1].argmax() == f:
            a, b, _ = np.polyfit([-1, 0, 1], level[f - 1 : f + 2], 2)
            times.append(f + np.trunc(np.round(-16 * b / (2 * a), 6)) / 16)
    if kind == bands.RATE or len(times) < 3:
        return len(times) / len(level) * (kind == bands.RATE)
    gaps = np.diff(times)
    median = percentile(gaps, 50)
    if kind == bands.GAP:
        ratio = percentile(gaps, percent) / median
        return min(ratio, 1 / ratio)
    return (1 if kind == bands.PACE else percentile(np.abs(np.diff(gaps)), percent)) / median


def test_runs_of_a_series_whose_positions_add_up_beyond_32_bits(backend):
    given = np.tile(np.arange(100_000.0), (1, 2, 1))
    found = computed(backend, "count_runs", given, np.array([100_000]), [(0, 0, 1, 1)])
    share, centre, longest = found[10:13, 0]  # of the stretch above 0
    assert_allclose([share, centre, longest], [0.496, 0.752, 0.496], atol=1e-3)


def test_a_frame_that_is_flat_after_its_first_point_is_silent(backend):
    """Not rounding noise, which differs with the Fourier transform. Any two points are so."""
    given = backend.to_device(np.array([[[0.3, 1.7]]]))
    power, _ = backend.band_power(given, np.array([2]), np.zeros(1, np.int32), band_edges(32))
    assert not backend.to_host(power).any()
