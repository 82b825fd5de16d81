"""`Recordings`: building, indexing, windows, resampling and folds."""

import pickle
import warnings
from collections import Counter
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly
from sklearn.model_selection import GroupKFold, cross_val_score, train_test_split

from rstsf_gpu import Recordings, make_windows, read_recordings
from tests.helpers import small

pytestmark = pytest.mark.filterwarnings("error")


def people(ragged=False):
    """People differ and classes do not, but each person has one class."""
    rng, groups = np.random.default_rng(0), np.arange(20).repeat(5)
    X = rng.normal(size=(20, 2, 24))[groups] + rng.normal(size=(100, 2, 24)) / 5
    X = [one[:, : 20 + i // 5 % 5] for i, one in enumerate(X)] if ragged else X
    return Recordings(X, groups % 2, groups=groups, sampling_rate=50, channel_names=["a", "b"])


@pytest.mark.parametrize("ragged", [False, True])
def test_scikit_learns_splitters_take_it(ragged):
    data = people(ragged)
    at_random = Recordings(data.X, data.y).folds(4, 0)
    assert cross_val_score(small(), data, data.y, cv=at_random).mean() > 0.95
    by_group = cross_val_score(small(), data, data.y, groups=data.groups, cv=GroupKFold(4))
    assert by_group.mean() < 0.75
    assert cross_val_score(small(), data, cv=data.folds(4)).mean() < 0.75
    train, test = train_test_split(data, stratify=data.y, random_state=0)
    assert (len(train), len(test), test.sampling_rate, test.channel_names) == (
        75,
        25,
        50,
        ("a", "b"),
    )
    assert_array_equal(test.groups, data.groups[test.ids])
    assert_array_equal(test.X[3], data.X[test.ids[3]])


@pytest.mark.parametrize("chosen", [3, -1, slice(2, 9, 3), [5, 1], np.arange(100) % 7 == 0, []])
def test_indexing(chosen):
    data = people()
    part = pickle.loads(pickle.dumps(data))[chosen]
    rows = np.atleast_1d(np.arange(100)[chosen])
    for found, whole in (part.X, data.X), (part.y, data.y), (part.ids, data.ids):
        assert_array_equal(found, whole[rows])


def test_it_says_what_it_holds():
    assert repr(people(ragged=True)) == (
        "<Recordings: 100 series, 2 channels (a, b), length 20 to 24 at 50 Hz, 2 classes: 0 (50), "
        "1 (50). 20 groups: 0, 1, 2, 3 and 16 more.>"
    )


def test_frames_bring_their_names():
    frames = [pd.DataFrame({"time": range(9), "x": i, "z": np.arange(9) % 2}) for i in range(2)]
    data = Recordings(frames)
    assert (data.shape, data.channel_names) == ((2, 2, 9), ("x", "z"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": range(50)}, r"each of the 3 series.*pass \[X\]"),
        ({"y": [range(49)] * 3}, "each time step of each"),
        ({"groups": [1, 2]}, "groups must have an entry"),
        ({"groups": ["a", None, "b"]}, "no entry for series 1"),
        ({"groups": [1, 2, np.nan]}, "no entry for series 2"),
        ({"sampling_rate": -1}, "positive number of hertz"),
        ({"channel_names": ["a", "b"]}, "1 distinct name"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Recordings(np.zeros((3, 50)), **options)


@pytest.mark.parametrize("seed", range(20))
def test_windows_against_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    series = [rng.normal(size=(2, n)) for n in (60, rng.integers(1, 40), 44)]
    series[2][1, 10:25] = np.nan
    labels = [rng.choice(["a", "b", "c", None], 30).repeat(2)[: one.shape[1]] for one in series]
    length, step = rng.integers(1, 12, 2)
    data = Recordings(series, labels, groups=list("pqp"), ids=list("uvw"), sampling_rate=4)
    expected = []
    for name, group, values, own in zip("uvw", "pqp", series, labels, strict=True):
        for start in range(0, len(own) - length + 1, step):
            ((label, _),) = Counter(own[start : start + length]).most_common(1)
            window = values[:, start : start + length]
            if label and not np.isnan(window).all(axis=1).any():
                expected.append(
                    (window, label, group, name, start, start / 4, (start + length) / 4)
                )
    with warnings.catch_warnings(action="ignore"):  # of those that are left out
        found = data.windows(f"{length / 4}s", timedelta(seconds=step / 4))
    attributes = ("X", "y", "groups", "ids", "starts", "times", "end_times")
    for name, column in zip(attributes, zip(*expected, strict=True), strict=True):
        assert_array_equal(getattr(found, name), column)


def test_useless_windows_are_counted_and_times_are_the_files(tmp_path):
    steps = np.arange(600)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 2)), columns=["x", "z"])
    table["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(
        20 * steps + 60_000 * (steps >= 325), "ms"
    )
    table["label"] = np.where(steps < 550, "walk", "")
    table.loc[100:199, "z"] = np.nan
    table.to_csv(tmp_path / "day.csv", index=False)
    with pytest.warns(UserWarning, match="not evenly spaced"):
        data = read_recordings(tmp_path / "day.csv")
    counts = "4 of 12 windows are left out: 1 unlabelled, 2 empty in a channel, 1 across a pause"
    for one in data, data.resample(20):
        with pytest.warns(UserWarning, match=counts):
            windows = one.windows("1s")
        assert_array_equal(windows.times, table.time[[0, 50, 200, 250, 350, 400, 450, 500]])


@pytest.mark.parametrize(
    ("length", "message"),
    [
        (2.0, "whole number.*'2.5s'"),
        (0, "at least 1"),
        pytest.param("9" * 400 + "s", "whole number", id="endless"),
        (np.timedelta64(1000, "ns"), "not even one"),
        (np.timedelta64(1, "s"), "window of 50 time steps"),
        ("1ms", "not even one"),
        (25, "longest has 24"),
    ],
)
def test_a_wrong_window_is_refused(length, message):
    with pytest.raises(ValueError, match=message):
        people().windows(length)
    with pytest.raises(ValueError, match="Set sampling_rate"):
        Recordings(np.zeros((1, 9))).windows("1s")


def test_make_windows_leaves_out_masked_labels():
    labels = np.ma.masked_equal([1, 1, 0, 0, 2, 2], 0)
    with pytest.warns(UserWarning, match="1 of 3 windows"):
        X, y, starts = make_windows(np.arange(6), labels, length=2)
    assert (X.tolist(), y.tolist(), starts.tolist()) == ([[0, 1], [4, 5]], [1, 2], [0, 4])


@pytest.mark.parametrize(
    ("rate", "up", "down"), [(16_000, 160, 441), (88_200, 2, 1), (100, 1, 441)]
)
def test_resampling_is_scipys(rate, up, down):
    X = np.random.default_rng(0).normal(size=(2, 2, 30_000))
    X[1, :, 20_000:] = np.nan
    found = Recordings(X + 2047, sampling_rate=44_100).resample(rate)
    assert found.sampling_rate == rate
    for values, own in zip(found.X, [X[0], X[1, :, :20_000]], strict=True):
        # With each phase of the filter at the same gain.
        expected = resample_poly(own, up, down, axis=1) / resample_poly(own**0, up, down, axis=1)
        n_steps = expected.shape[1]
        assert_allclose(values[:, 20 : n_steps - 20] - 2047, expected[:, 20:-20], atol=1e-9)
        assert np.isnan(values).sum(axis=1).tolist() == [values.shape[1] - n_steps] * 2
        assert np.nanmax(np.abs(values - 2047)) < 6  # no ringing at the ends


def test_resampling_moves_the_labels():
    data = Recordings([np.zeros(100)], [np.repeat(["a", "b"], [30, 70])], sampling_rate=10)
    assert data.resample(3).windows(1).y.tolist() == ["a"] * 9 + ["b"] * 21
    data = Recordings([np.zeros(100)], [np.repeat(["a", "b"], 50)], sampling_rate=10)
    assert data.resample(11).windows(1).y.tolist() == ["a"] * 55 + ["b"] * 55


@pytest.mark.parametrize(
    ("ids", "groups", "manner"),
    [
        ([0, 1], None, "by time, with no overlap"),
        ([0, 1, 2, 3], None, "by recording"),
        ([0, 1, 2, 3, 4, 5], [0, 0, 0, 1, 1, 1], "by group"),
        ([0, 1, 2, 3], [0, 0, 0, 0], "by recording, since no class has two groups"),
        ([0, 1, 2], [0, 1, 2], "by group; but by time, with no overlap for '1'"),
    ],
)
def test_folds_keep_apart_what_is_alike_and_hold_out_no_whole_class(ids, groups, manner):
    data = Recordings(np.zeros((len(ids), 500)), np.array(ids) % 2, groups=groups).windows(20, 5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        pairs, words = data._folds(5, 0)
    assert len(caught) == ("by time" in manner)  # that some lie on both sides
    assert words.startswith(manner)
    assert sorted(np.concatenate([test for _, test in pairs])) == list(range(len(data)))
    for train, test in pairs:
        near = np.abs(data.starts[train, None] - data.starts[test]) < 20
        assert not (near & (data.ids[train, None] == data.ids[test])).any()
        assert set(data.y[train]) == {0, 1}
        if manner == "by group":
            assert not set(data.groups[train]) & set(data.groups[test])


@pytest.mark.parametrize("shape", [(1, 200), (1, 2, 200)])
def test_a_window_that_ends_in_a_gap_keeps_its_length(shape):
    X = np.random.default_rng(0).normal(size=shape)
    X[..., 60:110] = np.nan
    windows = Recordings(X, [np.arange(200) // 100], sampling_rate=50).windows(50)
    assert "length 50 at" in repr(windows)
    assert_array_equal(windows.X[1], X[0][..., np.minimum(np.arange(50, 100), 59)])
    assert np.isnan(X[..., 60:110]).all()


def test_windows_that_must_be_copied_are_held_to_the_memory():
    X = np.zeros((1, 2**22), np.float32)
    assert Recordings(X).windows(2**21, 1).shape == (2**21 + 1, 2**21)
    X[0, : 2**21] = np.nan
    with pytest.warns(UserWarning, match="1 empty in a channel"):
        windows = Recordings(X).windows(2**21, 1)
    with pytest.raises(MemoryError, match="this process may use"):
        _ = windows.X


def test_series_that_share_an_id_are_split_one_after_another():
    data = Recordings(np.zeros((20, 30)), np.arange(20) % 2, ids=["ann"] * 20).windows(20, 5)
    for fold, (train, test) in enumerate(data.folds(5)):
        assert test.tolist() == list(range(12 * fold, 12 * fold + 12))
        assert len(train) == 48


def test_folds_take_groups_of_mixed_types_and_name_a_missing_label():
    groups = np.array([1, 1, "b", "b"], object)
    assert len(Recordings(np.eye(4), [0, 1] * 2, groups=groups).folds(2)) == 2
    with pytest.raises(ValueError, match="Series 1 has no usable label"):
        Recordings(np.eye(4), ["a", None] * 2).folds(2)


def test_a_list_of_narrow_recordings_is_not_widened():
    X = [np.random.default_rng(n).normal(size=(2, n)).astype(np.float32) for n in (50, 60)]
    assert np.shares_memory(Recordings(X).X[1], X[1])
    assert Recordings([X[0], X[1].astype(np.float64)]).X[0].dtype == np.float64
