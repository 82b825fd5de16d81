"""Cuts work on many series into blocks that fit in memory."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from rstsf_gpu._backends.base import Backend
from rstsf_gpu._backends.index import index_bytes
from rstsf_gpu._data.series import Collection
from rstsf_gpu._machine import format_bytes
from rstsf_gpu._method.settings import Means

Result = TypeVar("Result")

HOST_ROWS = 64  # fills the vector lanes, and keeps a block's index in cache
HOST_BYTES = 64 << 20
CHEAP_BYTES = 8 << 20  # in a smaller block the interpreter takes as long as the kernels
DEVICE_SHARE = 0.4  # of free device memory for the block in hand, and again for kept indexes


def working_bytes(n_inputs: int, n_points: int, n_features: int) -> int:
    """Peak memory per series of the block in hand, temporaries included."""
    return 80 * n_inputs + 16 * n_points + index_bytes(n_points) + 8 * n_features


def count_inputs(series: Collection, length: int) -> int:
    return series.n_channels * max(series.width, length)


def block_rows(backend: Backend, memory: int, series_bytes: int) -> int:
    """Series per block. Threads have no say in it, so that they cannot change a sum's order."""
    if not backend.on_host:
        # Sorting on a device takes several times the memory of its input.
        on_device = int(DEVICE_SHARE * backend.free_memory()) // (3 * series_bytes)
        return max(1, min(on_device, memory // series_bytes))
    if series_bytes > memory:
        raise MemoryError(
            f"One series needs {format_bytes(series_bytes)} of working memory, but max_memory "
            f"leaves {format_bytes(memory)}. Raise max_memory, or shorten the series."
        )
    rows = max(1, min(HOST_ROWS, min(HOST_BYTES, memory // 2) // series_bytes))
    return 1 << rows.bit_length() - 1


def independent_rows(backend: Backend, means: Means, series_bytes: int, n_series: int) -> int:
    """Series per block where blocks share no sums. Cheap series come in larger ones."""
    rows = block_rows(backend, means.memory, series_bytes)
    if backend.on_host:
        affordable = min(CHEAP_BYTES, means.memory // 2) // series_bytes
        rows *= max(min(affordable, n_series // (2 * means.n_threads)) // rows, 1)
    return min(rows, max(n_series, 1))


def block_threads(backend: Backend, n_threads: int, memory: int, block_bytes: int) -> int:
    return max(1, min(n_threads, memory // block_bytes)) if backend.on_host else 1


def cut(n_series: int, rows: int) -> list[slice]:
    return [slice(start, min(start + rows, n_series)) for start in range(0, n_series, rows)]


def retry_smaller(backend: Backend, rows: int, work: Callable[[int], Result]) -> Result:
    """Call `work(rows)`, halving `rows` for as long as a device runs out of memory."""
    while True:
        try:
            with backend.activate():
                return work(rows)
        except MemoryError as error:
            if backend.on_host:
                raise
            if rows == 1:
                raise MemoryError(
                    f"Out of memory on {backend.name}, even with one series at a time ({error}). "
                    "Free device memory, shorten the series or use backend='cpu'."
                ) from None
        rows //= 2


def progress(means: Means, label: str, steps: Iterable[Any], total: int | None) -> Iterable[Any]:
    """`steps`, shown as a bar on stderr if asked for."""
    if not means.verbose:
        return steps
    from tqdm import tqdm

    return tqdm(steps, desc=label, total=total, leave=False)
