"""The level-synchronous search against Algorithm 2's own description."""

from dataclasses import replace

import numpy as np
import pytest

from rstsf_gpu import RSTSFTransformer
from rstsf_gpu._backends.cpu.numbering import Numbering
from rstsf_gpu._method.search import follow_chains
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._running.shard import Shard
from tests.helpers import CLASSIFIERS, shared_intervals, shifted, small

SETTINGS = Settings(0, 1, 1, ("original",), ("mean",), False, False, True)


def follow(score, settings=SETTINGS, n_chains=1):
    return follow_chains(
        np.array([[0, 0, 16, 0]] * n_chains), settings, lambda s: score(s[..., 1], s[..., 2])
    )


def test_a_chain_keeps_the_better_part_and_the_left_on_a_tie():
    halves = replace(SETTINGS, midpoint_cuts=True)
    holds_11 = follow(lambda start, end: 1.0 + ((start <= 11) & (end > 11)), halves)
    assert np.concatenate(holds_11)[:, 1:3].tolist() == [[8, 16], [8, 12], [10, 12], [11, 12]]
    tied = follow(lambda start, end: np.ones(start.shape), halves)
    assert np.concatenate(tied)[:, 1:3].tolist() == [[0, 8], [0, 4], [0, 2], [0, 1]]


def test_a_chain_stops_when_both_scores_are_zero():
    assert not len(np.concatenate(follow(lambda start, end: np.zeros(start.shape))))


def test_cuts_are_uniform():
    ends = follow(lambda start, end: np.ones(start.shape), n_chains=15_000)[0][:, 2]
    assert np.abs(np.bincount(ends, minlength=17)[1:16] - 1000).max() < 120


@pytest.mark.parametrize("least", [1, 3, 7])
def test_intervals_respect_their_limits(least):
    table = small(min_interval_length=least).fit(*shifted()).intervals_
    widths = table["end"] - table["start"]
    assert widths.min() == least
    assert widths[table["aggregation"] == "slope"].min() >= 2
    assert len(set(table.tolist())) == len(table)


def test_standardising_changes_the_search_but_not_the_features():
    X, y = shifted()
    scaled = X * np.geomspace(1, 1e3, X.shape[1])
    options = {
        "n_intervals": 5,
        "representations": ["original", "derivative"],
        "aggregations": ["mean"],
        "random_state": 0,
    }
    on_plain, on_scaled = (
        RSTSFTransformer(standardize_search=True, **options).fit(Z, y) for Z in (X, scaled)
    )
    assert shared_intervals(on_plain, on_scaled) == 1
    assert shared_intervals(on_scaled, RSTSFTransformer(**options).fit(scaled, y)) < 1
    plain = on_scaled.intervals_["representation"] == "original"
    expected = [
        scaled[:, row["start"] : row["end"]].mean(axis=1) for row in on_scaled.intervals_[plain]
    ]
    assert np.allclose(on_scaled.transform(scaled).T[plain], expected, atol=1e-3)


def test_numbering_agrees_with_a_dict():
    rng, numbering, expected = np.random.default_rng(0), Numbering(), {}
    for size in (0, 1, 5, 300, 2, 9000):
        keys = rng.integers(0, 3 * size + 1, size) << 34
        numbers = [expected.setdefault(key, len(expected)) for key in keys.tolist()]
        assert numbering.number(keys).tolist() == numbers
    assert numbering.keys.tolist() == list(expected)


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_a_search_without_room_for_indexes_asks_less_often_and_finds_the_same(kind, monkeypatch):
    X, y = shifted(20, 3000, size=0.2)
    questions, class_sums = [], Shard.class_sums
    monkeypatch.setattr(Shard, "class_sums", lambda *args: questions.append(0) or class_sums(*args))
    roomy = small(kind).fit(X, y)
    n_roomy = len(questions)
    monkeypatch.setattr(Shard, "_count_kept", lambda *_: 0)
    tight = small(kind).fit(X, y)
    assert len(questions) - n_roomy < n_roomy / 3
    assert np.array_equal(tight.intervals_, roomy.intervals_)
    assert np.array_equal(tight.predict_proba(-X), roomy.predict_proba(-X))
