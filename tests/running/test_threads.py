"""Work spread over threads."""

import threading
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from rstsf_gpu import MultiScaleRSTSFClassifier
from rstsf_gpu._backends import cpu
from rstsf_gpu._running.threads import GRAIN, Team, map_in_order
from tests.helpers import CLASSIFIERS, shifted, small


@pytest.mark.parametrize("brief", [False, True])
def test_each_item_runs_once_in_order_on_no_more_threads_than_allowed(brief):
    calls, before = [], set(threading.enumerate())

    def square(item):
        calls.append((item, threading.get_ident()))
        time.sleep(item % 3 / 1000)
        return item * item

    team = Team(3) if brief else None
    assert list(map_in_order(square, range(60), 3, team)) == [i * i for i in range(60)]
    items, threads = zip(*calls, strict=True)
    assert sorted(items) == list(range(60))
    assert len(set(threads)) <= 3
    assert brief or threading.get_ident() not in threads
    del team
    for thread in set(threading.enumerate()) - before:
        thread.join(10 * brief)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("brief", [False, True])
def test_an_error_ends_the_work(brief):
    calls = []

    def invert(item):
        calls.append(item)
        return 1 / (item - 5)

    with pytest.raises(ZeroDivisionError):
        list(map_in_order(invert, range(1000), 2, Team(2) if brief else None))
    assert len(calls) < 20


def test_a_team_finishes_work_within_work():
    team, seen = Team(2), np.zeros((9, 50), int)

    def fill(row):
        team.spread(4, lambda part: np.add.at(row, part, 1), len(row), GRAIN)

    list(map_in_order(fill, seen, 2, team))
    assert (seen == 1).all()


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_threads_within_a_block_change_nothing(kind):
    X, y = shifted(21, 6000, size=0.1)
    one, many = (small(kind, n_jobs=n, n_intervals=30).fit(X, y) for n in (1, 7))
    assert np.array_equal(one.intervals_, many.intervals_)
    assert np.array_equal(one.predict_proba(-X), many.predict_proba(-X))


def test_every_ridge_has_one_blas_thread(monkeypatch):
    def blas_threads():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    if not blas_threads():
        pytest.skip("this BLAS does not report its threads")

    def recording(*args, **kwargs):
        seen.update(blas_threads())
        return dpotrs(*args, **kwargs)

    seen, before, dpotrs = set(), blas_threads(), cpu.dpotrs
    monkeypatch.setattr(cpu, "dpotrs", recording)
    for n_series in (20, 800):  # one ridge on the calling thread, then two on other threads
        small(MultiScaleRSTSFClassifier, n_jobs=2, n_intervals=1).fit(*shifted(n_series, 8))
    assert seen == {1}
    assert blas_threads() == before
