"""The one loop over blocks of series: it sizes them, shares them among threads, and retries."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from rstsf_gpu._backends.base import Backend
from rstsf_gpu._backends.cpu.simd import LANES
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._machine import format_bytes

from .resources import Resources
from .threads import GRAIN, Team, map_in_order

Result = TypeVar("Result")

INPUT_BYTES = 80  # per value of the input, temporaries included
HOST_ROWS = 64  # fills the vector lanes, and keeps a block's index in cache
HOST_BYTES = 64 << 20
MOST_HOST_BYTES = 256 << 20  # for long series, so that they still fill one vector
SPARE_LANE = 0.2  # of the memory that a series takes
CHEAP_BYTES = 8 << 20  # in a smaller block the interpreter takes as long as the kernels
DEVICE_INPUTS = 2**22  # values, enough to fill a device
LEAST_DEVICE_ROWS = 128
DEVICE_SHARE = 0.4  # of free device memory for the block in hand, and again for kept indexes


def cut(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def count_spare_lanes(rows: int) -> int:
    """An index of a few series is as wide as a whole vector, though not that of a single one."""
    return max(LANES - rows, 0) if rows > 1 else 0


def rows_to_fill_device(n_inputs: int) -> int:
    """The most series of `n_inputs` values that a device predicts in one block."""
    return max(DEVICE_INPUTS // n_inputs, LEAST_DEVICE_ROWS)


class BlockLoop:
    """Runs work on `n_series` series, each of which needs `series_bytes` while it is in hand.

    Threads have no say in a block's size, so that they cannot change a sum's order. When a device
    runs out of memory the loop calls `make_room`, and goes on with blocks of half the size.
    """

    def __init__(
        self,
        backend: Backend,
        resources: Resources,
        n_series: int,
        series_bytes: int,
        make_room: Callable[[], None] = lambda: None,
    ) -> None:
        self.alone = np.empty(0, np.int64)
        self.alone_bytes = 0
        self.backend = backend
        self.resources = resources
        self.n_series = n_series
        self.series_bytes = series_bytes
        self.make_room = make_room
        fitting = self._host_rows() if backend.on_host else self._device_rows()
        self.rows = max(1, min(fitting, n_series))

    def isolate(self, series: InputSeries, rows: np.ndarray | None) -> None:
        """Give each outsized series among `rows` a block of its own."""
        if len(series.outsized):
            outsized = series.outsized
            self.alone = outsized if rows is None else np.flatnonzero(np.isin(rows, outsized))
            self.alone_bytes = self.series_bytes + INPUT_BYTES * series.n_channels * series.width
            self._check_room(self.alone_bytes if self.backend.on_host else 0)

    def _check_room(self, needed: int) -> None:
        if needed > self.resources.memory:
            raise MemoryError(
                f"One series needs {format_bytes(needed)} of working memory, but max_memory "
                f"leaves {format_bytes(self.resources.memory)}. Raise it, or shorten the series."
            )

    def _host_rows(self) -> int:
        memory = self.resources.memory
        self._check_room(self.series_bytes)
        wanted = max(
            HOST_BYTES // self.series_bytes, min(LANES, MOST_HOST_BYTES // self.series_bytes)
        )
        affordable = min(wanted, memory // 2 // self.series_bytes)
        rows = 2 ** (max(1, min(HOST_ROWS, affordable)).bit_length() - 1)
        while rows > 1 and self._host_bytes(rows) > memory // 2:
            rows //= 2
        return rows

    def _host_bytes(self, rows: int) -> int:
        return int((rows + SPARE_LANE * count_spare_lanes(rows)) * self.series_bytes)

    def _device_rows(self) -> int:
        # Sorting on a device takes several times the memory of its input.
        device_memory = int(DEVICE_SHARE * self.backend.free_memory()) // 3
        return min(device_memory, self.resources.memory) // self.series_bytes

    def size_for_independent_blocks(self, n_inputs: int) -> None:
        """For work in which blocks share no sums, on series of `n_inputs` values."""
        if not self.backend.on_host:  # several blocks, so that transfers overlap with kernels
            self.rows = min(self.rows, rows_to_fill_device(n_inputs))
        else:  # cheap series come in larger blocks
            affordable = min(CHEAP_BYTES, self.resources.memory // 2) // self.series_bytes
            fair = self.n_series // (2 * self.resources.n_threads)
            self.rows *= max(min(affordable, fair) // self.rows, 1)

    @property
    def blocks(self) -> list[slice]:
        edges = {*range(0, self.n_series, self.rows), self.n_series}
        edges |= {*self.alone.tolist(), *(self.alone + 1).tolist()}
        return [slice(start, end) for start, end in pairwise(sorted(edges))]

    @property
    def n_threads(self) -> int:
        if not self.backend.on_host:
            return 1
        return self.resources.threads_for(max(self._host_bytes(self.rows), self.alone_bytes))

    @cached_property
    def _team(self) -> Team:
        return Team(self.resources.n_threads)

    def spreading_backend(self) -> Backend:
        """With the threads that the blocks leave idle."""
        n_each = -(-self.resources.n_threads * self.rows // self.n_series)
        if n_each == 1 or self.n_series == 1:
            return self.backend
        return self.backend.with_threads(partial(self._team.spread, n_each))

    def run(
        self,
        work: Callable[[slice], Result],
        collect: Callable[[Result], None] = lambda _: None,
        label: str | None = None,
        brief_values: int = 0,
    ) -> None:
        """Call `work` on each block, on any thread; and `collect` on its result, in order.

        Brief work says how many values it makes for each series.
        """
        n_threads = self.n_threads
        team = None
        if brief_values:
            n_threads = min(n_threads, brief_values * self.n_series // GRAIN + 1)
            team = self._team
        n_done = 0
        while n_done < self.n_series:
            left = [slice(max(b.start, n_done), b.stop) for b in self.blocks if b.stop > n_done]
            results = map_in_order(work, left, n_threads, team)
            shown = self.resources.progress(label, results, len(left)) if label else results
            try:
                with self.backend.activate():
                    for block, result in zip(left, shown, strict=True):
                        collect(result)
                        n_done = block.stop
            except MemoryError as error:
                if self.backend.on_host:
                    raise
                self._shrink(error)

    def _shrink(self, error: MemoryError) -> None:
        if self.rows == 1:
            raise MemoryError(
                f"Out of memory on {self.backend.name}, even with one series at a time ({error}). "
                "Free device memory, shorten the series or use backend='cpu'."
            ) from None
        self.rows //= 2
        self.make_room()
