"""Work spread over threads."""

import threading
import time

import pytest

from rstsf_gpu._running.threads import map_in_order


@pytest.mark.parametrize("brief", [False, True])
def test_each_item_runs_once_in_order_on_no_more_threads_than_allowed(brief):
    calls, before = [], threading.active_count()

    def square(item):
        calls.append((item, threading.get_ident()))
        time.sleep(item % 3 / 1000)
        return item * item

    assert list(map_in_order(square, range(60), 3, brief)) == [i * i for i in range(60)]
    items, threads = zip(*calls, strict=True)
    assert sorted(items) == list(range(60))
    assert len(set(threads)) <= 3
    assert brief or threading.get_ident() not in threads
    assert threading.active_count() <= before


@pytest.mark.parametrize("brief", [False, True])
def test_an_error_ends_the_work(brief):
    calls = []

    def invert(item):
        calls.append(item)
        return 1 / (item - 5)

    with pytest.raises(ZeroDivisionError):
        list(map_in_order(invert, range(1000), 2, brief))
    assert len(calls) < 20
