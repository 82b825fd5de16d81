"""The splitter, as the fit and `Recordings.folds` use it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import Recordings, make_windows
from rstsf_gpu._data.arrays import as_series
from rstsf_gpu._method.folds import Origins, split
from rstsf_gpu._running.reading import survey
from rstsf_gpu._running.resources import Resources


def folds_of(classes, groups=None, contents=None, n_folds=4, seed=0):
    rows = np.arange(len(classes))
    contents = rows if contents is None else contents
    return split(
        classes, Origins(rows, groups=groups), contents, n_folds, np.random.default_rng(seed)
    )


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("seed", range(40))
def test_any_series_are_split_without_a_leak(seed):
    """Uneven groups of recordings, whose windows overlap, repeat and come in any order."""
    rng = np.random.default_rng(seed)
    n_recordings, length = rng.integers(1, 12), rng.integers(1, 9)
    recordings = np.arange(n_recordings).repeat(rng.integers(5, 80, n_recordings))
    groups = rng.integers(4, size=n_recordings)[recordings]
    starts = np.arange(len(groups)) + 100 * recordings
    classes = rng.choice(3, len(groups), p=[0.8, 0.15, 0.05])
    rows = rng.integers(len(groups), size=len(groups))
    origins = Origins(starts, length, groups, recordings).take(rows)
    _, classes = np.unique(classes[rows], return_inverse=True)

    folds = split(classes, origins, rows, 4, rng)
    assert_array_equal(folds.held_out.sum(axis=0), 1)
    assert len(folds.held_out) > 1
    for tested, training in zip(folds.held_out, folds.training, strict=True):
        gaps = np.abs(origins.starts[:, None] - origins.starts[tested]).min(axis=1)
        assert_array_equal(training, gaps >= length)
        whole = folds.kinds == "group"
        assert not set(origins.groups[tested & whole]) & set(origins.groups[~tested & whole])


def test_folds_keep_groups_whole_and_classes_spread():
    classes, groups = np.arange(120) % 3, np.arange(120) // 10
    folds = folds_of(classes, groups).held_out.argmax(axis=0)
    assert len(set(zip(groups, folds, strict=True))) == 12
    assert_array_equal(np.bincount(classes * 4 + folds) >= 9, [True] * 12)


@pytest.mark.parametrize("seed", range(10))
def test_uneven_groups_give_folds_of_like_size_with_every_class(seed):
    groups = np.arange(14).repeat([90, 80, 70, 60, 30, 20, 10, 10, 10, 5, 5, 4, 3, 3])
    classes = np.arange(400) % 3
    folds = folds_of(classes, groups, seed=seed)
    assert len(set(zip(groups, folds.held_out.argmax(axis=0), strict=True))) == 14
    assert np.ptp(folds.held_out.sum(axis=1)) <= 15
    assert all(np.bincount(classes[own]).min() >= 28 for own in folds.held_out)


@pytest.mark.parametrize("members", [(3, 3), (15, 1)])
def test_a_rare_class_in_two_groups_splits_none_and_is_always_learnt(members):
    groups, classes = np.arange(160) // 20, np.arange(160) % 2
    classes[: members[0]] = classes[20 : 20 + members[1]] = 2
    for seed in range(30):
        folds = folds_of(classes, groups, seed=seed)
        assert len(set(zip(groups, folds.held_out.argmax(axis=0), strict=True))) == 8
        assert all(2 in classes[own] for own in folds.training)


def test_equal_rows_stay_together_even_in_groups_of_their_own():
    rows = np.random.default_rng(0).permutation(np.arange(40).repeat(5))
    for groups in None, np.arange(200), np.zeros(200):
        for train, test in Recordings(noise(40, 8)[rows], rows % 2, groups=groups).folds(4, 0):
            assert not set(rows[train]) & set(rows[test])
            assert len(test) == 50


def test_flat_rows_and_a_class_that_is_all_alike_are_no_copies():
    X, y = noise(120, 8), np.arange(120) % 2
    X[:40] = 0
    X[y == 1] = np.arange(8)
    for train, test in Recordings(X, y).folds(4, 0):
        assert np.bincount(y[test]).tolist() == [15, 15]
        assert (~X[train].any(axis=1)).sum() >= 10


def test_a_dominant_group_is_split_by_order_and_the_user_is_told():
    data = Recordings(noise(300, 8), np.arange(300) % 2, groups=np.arange(300) >= 290)
    with pytest.warns(UserWarning, match="one group has 97% of the series, it is split by time"):
        pairs = data.folds(5)
    assert len(pairs) == 5
    for fold, (_, test) in enumerate(pairs):
        assert test[:58].tolist() == list(range(58 * fold, 58 * fold + 58))
        assert len(test) in (58, 68)


def test_a_seed_gives_other_folds_of_groups_and_none_gives_the_same():
    data = Recordings(noise(120, 8), np.arange(120) % 2, groups=np.arange(120) // 10)
    tested = [{tuple(test) for _, test in data.folds(4, seed)} for seed in (None, None, 1, 2)]
    assert tested[0] == tested[1] != tested[2] != tested[3]


def test_bare_windows_that_overlap_are_split_by_order():
    X, y, _ = make_windows(noise(2000), np.arange(2000) // 100 % 2, length=50, step=10)
    with pytest.warns(UserWarning, match="The series overlap"):
        pairs = Recordings(X, y).folds(4, 0)
    assert all(np.diff(test).max() < 12 and np.ptp(test) < 65 for _, test in pairs)


@pytest.mark.parametrize("n_recordings", [[9, 1], [18, 1, 1]])
def test_a_dominant_group_is_split_by_its_recordings(n_recordings):
    groups = np.arange(len(n_recordings)).repeat(n_recordings)
    data = Recordings(noise(len(groups), 200), np.arange(len(groups)) % 2, groups=groups).windows(
        20
    )
    with pytest.warns(UserWarning, match="it is split by recording"):
        pairs = data.folds(5)
    assert [len(test) for _, test in pairs] == [len(data) // 5] * 5
    assert not any(set(data.ids[train]) & set(data.ids[test]) for train, test in pairs)


def test_rows_that_are_equal_by_chance_break_no_group():
    spikes, groups = np.random.default_rng(0).integers(300, size=400), np.arange(400) // 50
    for train, test in Recordings(np.eye(300)[spikes], spikes % 2, groups=groups).folds(4):
        assert len(test) == 100
        assert not set(groups[train]) & set(groups[test])
        assert not set(spikes[train]) & set(spikes[test])


def test_copies_of_a_rare_class_stay_together():
    rows = np.r_[[0] * 6, [1] * 4, 2:92]
    for train, test in Recordings(noise(92, 8)[rows], rows < 2).folds(4, 0):
        assert not set(rows[train]) & set(rows[test])


def test_a_fit_tells_sparse_series_apart():
    rows = np.r_[0:300, 0:20]
    resources = Resources(None, n_threads=1, memory=2**28)
    contents = survey(as_series(np.eye(1000)[rows]), np.arange(320), resources).contents()
    assert_array_equal(contents[:, None] == contents, rows[:, None] == rows)
