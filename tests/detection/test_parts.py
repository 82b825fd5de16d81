"""The time axis, the matching and the choice of a rule, each against a plain oracle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.metrics import cohen_kappa_score
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from rstsf_gpu import Recordings
from rstsf_gpu._data.recordings.clock import Clock
from rstsf_gpu._detection.matching import Matching, tally
from rstsf_gpu._detection.timeline import Timeline
from rstsf_gpu._detection.tuning import Budget, Judge, choose_rule


def random_mask(rng, n_steps, usual):
    return np.cumsum(rng.random(n_steps) < 1 / usual) % 3 == 1


def match(truth, alarms, *rules, window=1):
    timeline = Timeline(Recordings([np.arange(len(truth))], [1 * truth]), 1, 1)
    timeline.length = window
    return tally(timeline, 1 * alarms, timeline.truth, 0, Matching(*rules))


@pytest.mark.parametrize("seed", range(60))
def test_the_matching_is_that_of_timescoring(seed):
    rng = np.random.default_rng(seed)
    truth, alarms = (random_mask(rng, 2000, rng.choice([10, 40, 400])) for _ in "ab")
    longest, merge, before, after = (
        rng.choice([[15, 60, 9999], [0, 1, 9], [0, 0, 3], [0, 0, 6]], axis=1)
        if seed % 2
        else rng.integers(1, 50, 4)
    )
    rules = EventScoring.Parameters(before, after, 0, longest, merge)
    expected = EventScoring(Annotation(truth, 1), Annotation(alarms, 1), rules)
    found = match(truth, alarms, longest, merge, before, after)
    assert (len(found.onsets), found.n_found) == (expected.refTrue, expected.tp)
    assert len(found.false_alarms) == expected.fp


def test_unlabelled_time_splits_neither_an_episode_nor_an_alarm():
    truth = np.ma.masked_equal(np.repeat([0, 1, 2, 1, 2, 0, 2, 0, 2], 5), 2)
    alarms = np.repeat([0, 1, 1, 1, 1, 1, 0, 0, 1], 5)
    found = match(truth, alarms, window=10)
    assert (found.onsets.tolist(), found.n_found, len(found.false_alarms)) == ([5], 1, 0)
    assert len(match(truth, np.repeat([0, 0, 0, 0, 0, 1, 1, 1, 0], 5)).false_alarms) == 1


def test_one_long_episode_does_not_excuse_an_endless_alarm():
    truth = np.r_[np.tile(np.arange(100) < 5, 10), np.ones(500, bool)]
    found = match(truth, np.ones_like(truth))
    assert (len(found.onsets), found.n_found) == (11, 11)
    assert len(found.false_alarms) > 50


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(30))
def test_each_step_belongs_to_the_nearest_middle_of_its_piece(seed):
    rng = np.random.default_rng(seed)
    length, step = rng.integers(1, 25, 2).tolist()
    lengths = rng.integers(80, 200, 3)
    pieces = [np.cumsum(rng.random(n) < 0.01) for n in lengths]
    labels = [np.ma.masked_equal(np.cumsum(rng.random(n) < 0.05) % 3, 2) for n in lengths]
    data = Recordings([rng.normal(size=n) for n in lengths], labels)
    data._clocks = [Clock(np.arange(len(own)) + 1000.0 * own) for own in pieces]
    timeline = Timeline(data, length, step)
    sources, starts = timeline.sources, timeline.windows.starts

    speakers = [np.full(n, -1) for n in lengths]
    places = zip(*timeline.locate(timeline.spans.starts), timeline.spans.sizes, strict=True)
    for window, (row, first, size) in enumerate(places):
        assert (speakers[row][first : first + size] == -1).all()
        speakers[row][first : first + size] = window
    for row, own in enumerate(pieces):
        for at, piece in enumerate(own):
            near = [i for i in np.flatnonzero(sources == row) if own[starts[i]] == piece]
            expected = min(near[::-1], key=lambda i: abs(starts[i] + length // 2 - at), default=-1)
            assert speakers[row][at] == expected
    middles = [
        labels[row].filled(2)[at] for row, at in zip(sources, starts + length // 2, strict=True)
    ]
    assert_array_equal(timeline.at_middles(timeline.truth).filled(2), middles)


def made_up(levels, n_steps=4000, noise=1.0, seed=0):
    """A timeline of single steps, and probabilities whose level differs between people."""
    rng = np.random.default_rng(seed)
    y = (rng.random((len(levels), n_steps // 20)) < 0.1).repeat(20, axis=1).astype(int)
    timeline = Timeline(Recordings(rng.normal(size=y.shape), list(y)), 1, 1)
    chances = expit(2 * y - 4 + np.c_[levels] + noise * rng.normal(size=y.shape)).ravel()
    return np.c_[1 - chances, chances], timeline, Judge(timeline, timeline.truth, 2), y.ravel()


def test_kappa_is_that_of_scikit_learn():
    probabilities, _, judge, y = made_up([0, 2])
    codes = probabilities.argmax(axis=1)
    assert_allclose(judge.kappa(codes), cohen_kappa_score(y, codes))


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(
    ("levels", "noise", "leans", "smooths"),
    [([0, 0, 0], 0.1, False, False), ([-2, 0, 2], 0.1, True, False), ([0, 0, 0], 1.5, False, True)],
)
def test_a_rule_leans_and_smooths_only_where_that_helps(levels, noise, leans, smooths, live):
    probabilities, timeline, judge, y = made_up(levels, noise=noise)
    rule, kappa = choose_rule(probabilities, timeline, judge, live, None)
    assert (rule.lean > 0, rule.smoothing > 0) == (leans, smooths)
    assert_allclose(
        kappa, cohen_kappa_score(y, rule.probabilities(probabilities, timeline).argmax(axis=1))
    )
    assert kappa > 0.6 > cohen_kappa_score(y, probabilities.argmax(axis=1))


def test_each_rare_class_gets_a_threshold_of_its_own():
    rng = np.random.default_rng(0)
    y = rng.choice(3, 3000, p=[0.8, 0.15, 0.05])
    timeline = Timeline(Recordings([rng.normal(size=3000)], [y]), 1, 1)
    scores = 2 * np.eye(3)[y] + [0, -5, 4] + rng.normal(size=(3000, 3)) / 4
    offsets = Judge(timeline, timeline.truth, 3).best_offsets(scores)
    assert cohen_kappa_score(y, (scores + offsets).argmax(axis=1)) > 0.98


def test_a_larger_budget_finds_more_but_never_buys_an_endless_alarm():
    probabilities, timeline, judge, y = made_up([0, 0, 0], noise=5)
    found = []
    for limit in 0, 3, 30, 10**6:
        budget = Budget(0, limit / len(y))
        rule, share = choose_rule(probabilities, timeline, judge, False, budget)
        is_alarm = rule.probabilities(probabilities, timeline).argmax(axis=1) == 1
        counts = tally(timeline, 1 * is_alarm, timeline.truth, 0, Matching())
        assert len(counts.false_alarms) <= limit
        assert counts.n_found == round(len(counts.onsets) * share)
        assert is_alarm[y == 0].mean() < 0.3
        found.append(share)
    assert found[0] < found[2] <= found[3]
