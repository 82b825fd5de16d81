"""Work spread over threads."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from threading import Lock
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_in_order(
    function: Callable[[Item], Result], items: Sequence[Item], n_threads: int, brief: bool = False
) -> Iterator[Result]:
    """Like `map`, on threads. Few results wait at a time, and no thread outlives the work.

    For `brief` calls the caller is one of the threads, since waking it would cost as much as
    the work. Otherwise it only waits, and so hears Ctrl-C at once.
    """
    if n_threads == 1 or len(items) <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(n_threads - 1 if brief else n_threads)
    waiting: deque[tuple[Item, Future[Result]]] = deque()

    def help_out() -> None:
        """Until the oldest result is ready, do the items that no other thread has begun."""
        _, oldest = waiting[0]
        for i, (item, future) in enumerate(list(waiting)):
            if not oldest.done() and future.cancel():
                finished: Future[Result] = Future()
                finished.set_result(function(item))
                waiting[i] = item, finished

    def next_result() -> Result:
        if brief:
            help_out()
        _, future = waiting.popleft()
        return future.result()

    try:
        for item in items:
            waiting.append((item, pool.submit(function, item)))
            if len(waiting) > 2 * n_threads:
                yield next_result()
        while waiting:
            yield next_result()
    finally:
        # Ctrl-C must not wait for a kernel, or for its compilation.
        interrupted = isinstance(sys.exception(), KeyboardInterrupt)
        pool.shutdown(wait=not interrupted, cancel_futures=True)


class _SingleBlasThread:
    """BLAS rounds differently with each thread count, and one seed must give one model.

    The limit is the whole process's, so the first to enter sets it and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._find_libraries = cache(ThreadpoolController)
        self._lock = Lock()
        self._n_inside = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_inside:
                self._limit = self._find_libraries().limit(limits=1, user_api="blas")
            self._n_inside += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                self._limit.restore_original_limits()


single_blas_thread = _SingleBlasThread()
