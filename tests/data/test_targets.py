"""Recordings whose labels are numbers to predict."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import Recordings, make_windows

pytestmark = pytest.mark.filterwarnings("error")
rng = np.random.default_rng(0)
X = rng.normal(size=(40, 2, 30))
y = rng.uniform(50, 150, 40)
NAN = np.nan


def recording(targets, **options):
    noise = np.random.default_rng(1).normal(size=len(targets))
    return Recordings([noise], [targets], regression=True, **options)


def test_fractions_are_targets_and_whole_numbers_need_the_argument():
    assert Recordings(X, y).regression
    assert Recordings(X, y.astype(object)).y.dtype == np.float64
    assert not Recordings(X, np.arange(40.0) % 2).regression
    assert not Recordings(X, np.arange(40) % 2 / 2, regression=False).regression
    data = Recordings(X, np.arange(40), regression=True)
    assert data.y.dtype == np.float64
    assert repr(data) == "<Recordings: 40 series, 2 channels, length 30, a target: 0 to 39.>"
    assert repr(data[[7]]).endswith("a target: 7.>")
    assert repr(recording([1, 2.5, 4])).endswith("a target: 1 to 4, changing over time.>")


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (None, "series 'b' has no target"),
        (NAN, "series 'b' has no target"),
        (np.inf, "series 'b' has the target 'inf'"),
        ("high", "series 'b' has the target 'high'"),
    ],
)
def test_a_bad_target_names_its_series(bad, message):
    with pytest.raises(ValueError, match=message):
        Recordings(X[:3], [1.5, bad, 3], ids=list("abc"), regression=True)


def test_a_bad_target_names_its_step():
    with pytest.raises(ValueError, match="time step 2 of series 0 has the target '-inf'"):
        recording([1, 1, -np.inf, 2])


def test_a_window_has_the_mean_of_its_steps():
    assert recording([1, 1, 1, 5, 2, 4, 6, 9]).windows(4, 2).y.tolist() == [2, 3, 5.25]
    _, targets, _ = make_windows(range(6), [1, 1, 4, 0, 0, 9], length=3, regression=True)
    assert targets.tolist() == [2, 3]
    with pytest.raises(ValueError, match=r"continuous target.*regression=True"):
        make_windows(range(6), np.arange(6) / 4, length=3)


def test_mostly_unlabelled_windows_are_left_out_and_the_earlier_half_wins_a_tie():
    windows = [[1, NAN, 2, 6], [NAN, 5, NAN, NAN], [2, NAN, NAN, 8], [NAN, 3, 3, NAN]]
    with pytest.warns(UserWarning, match="2 of 4 windows are left out: 2 unlabelled"):
        found = recording(np.ravel(windows)).windows(4)
    assert (found.starts.tolist(), found.y.tolist()) == ([0, 8], [3, 5])


def test_means_are_exact_beside_a_wild_value_and_for_a_constant():
    steps = np.r_[1e18, np.zeros(9), np.full(10, 0.1), np.arange(10) * 1e-9]
    found = recording(steps).windows(10).y
    assert found[1] == 0.1
    assert_allclose(found, [1e17, 0.1, 4.5e-9], rtol=1e-14)
    assert_allclose(recording([1e308, 1e308, 0, 1e308]).windows(4).y, [7.5e307])


def test_more_values_than_there_may_be_classes():
    steps = rng.normal(size=100_000)
    assert_allclose(recording(steps).windows(100).y, steps.reshape(-1, 100).mean(axis=1))


@pytest.mark.parametrize("rate", [5, 30])
def test_resampling_keeps_the_targets_in_place(rate):
    data = recording(np.repeat([60, 80, 70, 90], 20), sampling_rate=10)
    assert data.resample(rate).windows("4s").y.tolist() == [70, 80]


def test_folds_go_by_group_then_by_recording_then_by_time_or_at_random():
    groups = np.arange(40) % 4
    pairs, manner = Recordings(X, y, groups=groups)._folds(5, 0)
    assert manner == "by group"
    assert sorted(tuple(set(groups[test])) for _, test in pairs) == [(0,), (1,), (2,), (3,)]

    windows = Recordings(X, y).windows(10)
    pairs, manner = windows._folds(5, 0)
    assert manner == "by recording"
    assert not any(set(windows.ids[train]) & set(windows.ids[test]) for train, test in pairs)

    windows = recording(rng.normal(size=400)).windows(20, 10)
    pairs, manner = windows._folds(3, 0)
    assert manner == "by time, with no overlap"
    for train, test in pairs:
        assert np.abs(windows.starts[train, None] - windows.starts[test]).min() >= 20

    pairs, manner = Recordings(X, np.arange(40), regression=True)._folds(5, 0)
    tested = np.array([test for _, test in pairs])
    assert (manner, tested.shape) == ("at random", (5, 8))
    assert_array_equal(np.sort(tested.ravel()), np.arange(40))
    assert np.diff(tested[0]).max() > 1
    with pytest.raises(ValueError, match="from 2 to the number of series, 40"):
        Recordings(X, y).folds(41)


def with_channel(levels):
    return np.concatenate([X, np.broadcast_to(levels[:, None, None], (40, 1, 30))], axis=1)


@pytest.mark.parametrize("copy", [y, y.astype(np.float32), np.round(1.8 * y + 32, 1), -y])
def test_a_channel_that_is_the_target(copy):
    with pytest.warns(UserWarning, match="channel 2 gives the target away"):
        Recordings(with_channel(copy), y)


def test_a_channel_that_is_the_target_of_each_step():
    steps = rng.normal(size=(40, 30))
    with pytest.warns(UserWarning, match="channel 1 gives the target away"):
        Recordings(np.stack([X[:, 0], steps], axis=1), steps)
    with pytest.warns(UserWarning, match="channel 0 gives the target away"):
        Recordings(steps, steps)
    Recordings(X, steps)
    Recordings(X, X[:, 0] + 0.1 * steps)


def test_a_time_step_that_is_the_target():
    with pytest.warns(UserWarning, match="time step 30 of the series gives the target away"):
        Recordings(np.column_stack([X[:, 0], y]), y)


def test_what_only_goes_with_the_target_raises_no_alarm():
    ages = rng.uniform(20, 80, 40)
    for levels in (ages, y + ages / 10, y > 100, np.zeros(40)):
        Recordings(with_channel(levels), y)
    Recordings(with_channel(ages)[:2], y[:2])
    Recordings(with_channel(np.r_[1e9, ages[1:]]), np.r_[1e9, y[1:]])
    Recordings(with_channel(ages * 1e-60), y * 1e-60)
    Recordings(with_channel(ages * 1e60), y * 1e60, regression=True)
    Recordings(X, np.full(40, 0.5))
    ordered = np.sort(rng.uniform(0, 100, 400))
    Recordings(ordered[:, None] + rng.normal(size=(400, 8)), ordered)


def test_rows_that_are_the_steps_of_one_recording():
    time = np.arange(1000)
    rows = np.sin(time[:, None] / [11, 17, 23])
    with pytest.warns(UserWarning, match="the rows follow on from each other"):
        Recordings(rows, np.cos(time / 90))
