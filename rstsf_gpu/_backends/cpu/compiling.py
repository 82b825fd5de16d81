"""Compiles kernels in several processes at once. Threads would not help: numba has one lock.

A helper is a new interpreter that imports only the kernels, leaves them in the cache and ends.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numba

from . import cache
from .self_test import Subject, has_passed, verify

HELPER_BYTES = 400 * 10**6
PATIENCE = 120  # seconds to wait for a helper, once this process has done as much
HELPER = """
import gc, json, sys
gc.disable()
sys.path[:], subjects = json.loads(sys.argv[1])
from rstsf_gpu._backends.cpu.self_test import verify
for subject in subjects:
    verify(*subject)
"""


def compile_ahead(subjects: list[Subject], n_processes: int) -> None:
    """List the slowest first. What a helper fails to leave is compiled at its first use."""
    missing = [one for one in subjects if not has_passed(*one)]
    n_processes = min(n_processes, len(missing))
    if n_processes < 2 or not _has_interpreter() or not cache.can_write():
        return
    with ExitStack() as stack:
        helpers = []
        for i in range(1, n_processes):
            with suppress(OSError):
                helpers.append(stack.enter_context(_helper(missing[i::n_processes])))
        for subject in missing[::n_processes]:
            verify(*subject)
        with suppress(subprocess.TimeoutExpired):
            for helper in helpers:
                helper.wait(PATIENCE)


def _has_interpreter() -> bool:
    """In a frozen or embedding program, `sys.executable` would start that program."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


@contextmanager
def _helper(subjects: list[Subject]) -> Iterator[subprocess.Popen[bytes]]:
    paths = [one for one in sys.path if isinstance(one, str)]
    settings = {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR, "OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", HELPER, json.dumps([paths, subjects])],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        cache.remove_drafts(process.pid)
