"""Work spread over threads."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

GRAIN = 30_000  # values; fewer take less time than it takes to hand them to a thread


class Team:
    """Threads for many brief calls. They start as they are needed, and end with the team."""

    def __init__(self, size: int) -> None:
        """The caller is one of them, since waking it would cost as much as the work."""
        self.pool = ThreadPoolExecutor(max(size - 1, 1))

    def spread(self, n_threads: int, work: Callable[[slice], None], count: int, size: int) -> None:
        """With `n_threads` given, a `Spread`."""
        n_parts = max(min(n_threads, count, count * size // GRAIN), 1)
        parts = [slice(i * count // n_parts, (i + 1) * count // n_parts) for i in range(n_parts)]
        list(map_in_order(work, parts, n_parts, self))


def map_in_order(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_threads: int,
    team: Team | None = None,
) -> Iterator[Result]:
    """Like `map`, on threads. Few results wait at a time, and no call outlives the work.

    Without a team it has threads of its own. The caller then only waits, and hears Ctrl-C at once.
    """
    if n_threads == 1 or len(items) <= 1:
        yield from map(function, items)
        return
    pool = team.pool if team else ThreadPoolExecutor(n_threads)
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
        if team:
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
        running = [future for _, future in waiting if not future.cancel()]
        if not team:
            pool.shutdown(wait=not interrupted)
        elif not interrupted:
            wait(running)


_find_libraries = cache(ThreadpoolController)
_blas_lock = Lock()


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """BLAS rounds differently with each thread count, and one seed must give one model.

    The limit is the whole process's, and only the thread that set it can lift it. So fits take
    turns, and each enters this once, around all of its threads.
    """
    with _blas_lock, _find_libraries().limit(limits=1, user_api="blas"):
        yield
