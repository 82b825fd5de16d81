"""How many threads and bytes this process may use."""

import multiprocessing
import os
import re
import sys
from contextlib import suppress
from functools import cache
from numbers import Real
from pathlib import Path

import joblib
import psutil

DEFAULT_MEMORY_SHARE = 0.6  # the rest is for the caller's data and for the interpreter
_core_count = cache(joblib.cpu_count)  # honours affinity and container quotas


def count_threads(n_jobs: int | None) -> int:
    if n_jobs is None or n_jobs > 0:
        return n_jobs or 1
    return max(1, _own_cores() + 1 + n_jobs)


def _own_cores() -> int:
    # joblib and Dask tell their worker processes their share of the cores in these variables.
    shares = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    return max(1, min([_core_count(), *(int(share) for share in shares if share.isdecimal())]))


def _own_share() -> float:
    """Of the machine. A worker process with some of the cores gets as much of the memory."""
    return _own_cores() / _core_count() if multiprocessing.parent_process() else 1.0


def container_limits(membership: Path, root: Path) -> list[int]:
    """Memory limits of this process's control groups and of their ancestors, v1 or v2."""
    limits = []
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            top = root / "memory" if controllers else root
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            path = Path(group.lstrip("/"))
            for folder in (path, *path.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int((top / folder / name).read_text()))
    return limits


@cache
def usable_memory() -> int:
    limits = container_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    if sys.platform == "linux":
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min([psutil.virtual_memory().total, *(limit for limit in limits if limit > 0)])


def free_memory() -> int:
    """Most of what this process, which holds its input, may still take."""
    info = psutil.Process().memory_info()
    limit = usable_memory()
    free = limit - info.rss + getattr(info, "shared", 0)  # the system can drop a file's pages
    return int(max(0.9 * free, limit / 100))


def check_result_size(n_series: int, width: int) -> None:
    """The system would grant such an array, and then kill the process as it fills."""
    size = 8 * n_series * width
    if size > usable_memory():
        raise MemoryError(
            f"The result, {n_series:,} x {width:,} numbers, needs {format_bytes(size)}, but this "
            f"process may use {format_bytes(usable_memory())}. Pass fewer series at a time."
        )


def parse_memory(size: float | str | None) -> int:
    """Bytes from a number, from text such as "4GB" or "512 MiB", or by default."""
    if size is None:
        return int(DEFAULT_MEMORY_SHARE * _own_share() * usable_memory())
    amount = 0.0
    if isinstance(size, str):
        if found := re.fullmatch(r"(\d+\.?\d*)\s*(?:([KMGT])(I?))?B?", size.strip().upper()):
            number, prefix, binary = found.groups()
            power = " KMGT".index(prefix or " ")
            amount = float(number) * (1024 if binary else 1000) ** power
    elif isinstance(size, Real):
        amount = float(size)
    if not 1000 <= amount < float("inf"):
        raise ValueError(
            f"max_memory must be None, a number of bytes or a size such as '4GB'; got {size!r}."
        )
    return int(amount)


def format_bytes(size: float) -> str:
    return f"{size / 1e9:,.2f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
