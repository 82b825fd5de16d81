"""What Dask's workers can give a task, and how a value reaches them."""

import sys
from dataclasses import dataclass, replace
from typing import Any

from dask import delayed

from rstsf_gpu._machine import format_bytes

from .resources import Resources

WORKER_SHARE = 0.3  # of a worker's limit; Dask starts to spill at 0.6, the interpreter included
# Dask pauses a worker at 0.8, and for ever if it has nothing to spill.
PAUSE_SHARE = 0.8
INTERPRETER_BYTES = 450 * 10**6  # with the libraries, after compiling the kernels


@dataclass(frozen=True, eq=False)
class Opaque:
    """Keeps Dask from searching a value for tasks."""

    value: Any


def send_once(value: Any) -> Any:
    """A graph node that holds `Opaque(value)`, and so goes to each worker once."""
    return delayed(Opaque(value), traverse=False, pure=False)


def list_workers() -> list[dict[str, Any]]:
    if "distributed" not in sys.modules:
        return []
    try:
        client = sys.modules["distributed"].get_client()
    except ValueError:
        return []
    return list(client.scheduler_info(n_workers=-1)["workers"].values())


def task_resources(resources: Resources, n_jobs: int | None, max_memory: Any) -> Resources:
    """What one task may use. Dask supplies the parallelism, unless `n_jobs` asks for more."""
    memory = resources.memory
    if max_memory is None:
        limits = [_thread_memory(worker) for worker in list_workers() if worker["memory_limit"]]
        memory = min(limits, default=memory // resources.n_threads)
    return replace(resources, n_threads=max(n_jobs or 1, 1), memory=memory)


def _thread_memory(worker: dict[str, Any]) -> int:
    limit = worker["memory_limit"]
    room = min(WORKER_SHARE * limit, PAUSE_SHARE * limit - INTERPRETER_BYTES)
    if room <= 0:
        raise MemoryError(
            f"A Dask worker has a memory limit of {format_bytes(limit)}, but needs more than "
            f"{format_bytes(INTERPRETER_BYTES / PAUSE_SHARE)}. Start fewer, larger workers."
        )
    return int(room / worker["nthreads"])
