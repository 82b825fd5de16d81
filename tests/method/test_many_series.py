"""Fits that work on samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu._data.labels import encode_labels
from rstsf_gpu._method import choice
from rstsf_gpu._method.samples import take_sample
from rstsf_gpu._running.training import BaseTrainingSet
from tests.helpers import CLASSIFIERS, shifted, small


@pytest.mark.parametrize("heavy", [1, 4, 1000])
def test_a_weight_counts_once_in_a_sample(heavy):
    marked = np.arange(6000) % 5 == 0
    weights = np.where(marked, heavy, 1)
    labels = encode_labels(np.arange(6000) % 3, 6000, weights, None).labels
    samples = [take_sample(labels, 600, seed) for seed in range(20)]
    shares = [np.average(marked[one.rows], weights=one.weights) for one in samples]
    assert np.mean(shares) == pytest.approx(np.average(marked, weights=weights), abs=0.015)
    assert_allclose(samples[0].class_totals(), labels.class_totals())


def test_a_sample_of_all_series_keeps_their_weights():
    labels = encode_labels(np.arange(50) % 3, 50, 1 + np.arange(50), None).labels
    assert_allclose(take_sample(labels, 50, 0).weights, labels.weights)


def test_a_sample_has_all_of_a_rare_class_and_stands_for_all():
    labels = encode_labels(np.arange(4).repeat([5000, 900, 60, 3]), 5963, None, None).labels
    sample = take_sample(labels, 500, 0)
    assert np.bincount(sample.codes).tolist() == [218, 218, 60, 3]
    assert_allclose(sample.class_totals(), [5000, 900, 60, 3])


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_subsample_starts_above_10_000_series_and_costs_little(kind, monkeypatch):
    sizes, open_some = [], BaseTrainingSet.open
    monkeypatch.setattr(
        BaseTrainingSet,
        "open",
        lambda data, labels, *rest: sizes.append(len(labels)) or open_some(data, labels, *rest),
    )
    (X, y), test = shifted(10_050, 16, 3, size=0.8), shifted(3000, 16, 3, seed=1, size=0.8)
    whole = small(kind, subsample=False).fit(X, y).score(*test)
    validated = [pytest.approx(choice.LARGEST_SAMPLE, abs=3)] if kind._multiscale else []
    assert sizes == [len(X), *validated]
    sizes.clear()
    sampled, again = (small(kind, n_jobs=n).fit(X, y) for n in (1, 2))
    assert sizes == [pytest.approx(choice.LARGEST_SAMPLE, abs=3), len(X)] * 2
    assert sampled.score(*test) > whole - 0.015 > 0.6
    assert_array_equal(sampled.predict_proba(test[0]), again.predict_proba(test[0]))
