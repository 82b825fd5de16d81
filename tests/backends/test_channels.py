"""Every backend's mixtures, part means and covariances against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu._backends.base import LIMIT

SHAPES = [(1, 1, 1), (3, 2, 17), (2, 19, 70), (2, 3, 1100)]


def ragged(shape):
    """Far from 0, with a constant channel. What follows a series' end must be ignored."""
    rng = np.random.default_rng(shape)
    given = rng.normal(size=shape) + 1e3
    given[-1, 0] = 0.1
    lengths = np.r_[shape[2], rng.integers(1, shape[2] + 1, shape[0] - 1)]
    return np.where(np.arange(shape[2]) < lengths[:, None, None], given, 1e6), lengths


@pytest.mark.parametrize("shape", SHAPES)
def test_mix_channels(backend, shape):
    given, _ = ragged(shape)
    rng = np.random.default_rng(0)
    levels, weights = rng.normal(size=shape[1]), rng.normal(size=(shape[1], shape[1]))
    weights[1::3] = 0
    weights[2::3] *= 1e4
    found = backend.to_host(backend.mix_channels(backend.to_device(given), levels, weights))
    expected = np.clip(weights @ (given - levels[:, None]), -LIMIT, LIMIT)
    assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("n_parts", [1, 5, 16])
@pytest.mark.parametrize("shape", SHAPES)
def test_part_means_and_covariances(backend, shape, n_parts):
    given, lengths = ragged(shape)
    means = backend.part_means(backend.to_device(given), lengths, n_parts)
    found = backend.to_host(backend.covariances(backend.to_device(given), lengths, means))
    means = backend.to_host(means)
    for s, length in enumerate(lengths):
        series = given[s, :, :length].copy()
        for part in range(n_parts):
            start, end = part * length // n_parts, (part + 1) * length // n_parts
            expected = given[s, :, start : max(end, start + 1)].mean(axis=1)
            assert_allclose(means[s, :, part], expected, rtol=1e-13)
            series[:, start:end] -= expected[:, None]
        assert_allclose(found[s], series @ series.T / length, atol=1e-11)
    assert_array_equal(found[-1, 0], 0)
