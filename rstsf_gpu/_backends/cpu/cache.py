"""Keeps compiled kernels on disk. It may cost time, and never a result.

numba's own cache misses a change to a helper in another file, fails on a full disk or a damaged
file, and ignores a folder that it cannot write to. Here an entry is one file that starts with a
digest of its content and of all the kernels' source; one that does not match is a miss.
"""

import hashlib
import os
import pickle
import secrets
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

_BACKENDS = Path(__file__).resolve().parents[1]
_DIGEST_BYTES = hashlib.sha256().digest_size


def _read_source() -> bytes:
    """A digest of every file that a kernel can draw on."""
    digest = hashlib.sha256()
    for path in sorted([*_BACKENDS.glob("*.py"), *_BACKENDS.glob("cpu/*.py")]):
        digest.update(path.read_bytes())
    return digest.digest()


# Read at import, so that it describes the code in memory even if an upgrade follows.
_SOURCE = _read_source()


@cache
def _toolchain() -> str:
    """All else that decides the machine code."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    options = numba.config.OPT, numba.config.BOUNDSCHECK
    return repr((versions, options, cpu_target.target_context.codegen().magic_tuple()))


def processor_name() -> str:
    """LLVM's name for the processor that the kernels are compiled for."""
    _, name, _ = cpu_target.target_context.codegen().magic_tuple()
    return name


def folders() -> list[Path]:
    """Entries are read from any of these, and written to the first that will take them."""
    # Installations that share a folder must not keep replacing each other's entries.
    own = "rstsf_gpu-" + hashlib.sha256(os.fsencode(_BACKENDS)).hexdigest()[:12]
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own)]
    return [_BACKENDS / "cpu" / "__pycache__", Path(user_cache_dir("numba", False), own)]


def _file_name(name: str, detail: str) -> str:
    key = hashlib.sha256((_toolchain() + detail).encode()).hexdigest()
    return f"{name}-{key[:16]}.kernel"


def _digest(file_name: str, content: bytes) -> bytes:
    return hashlib.sha256(_SOURCE + file_name.encode() + content).digest()


def read_entry(name: str, detail: str = "") -> bytes | None:
    file_name = _file_name(name, detail)
    for folder in folders():
        with suppress(OSError):
            stored = (folder / file_name).read_bytes()
            content = stored[_DIGEST_BYTES:]
            if stored[:_DIGEST_BYTES] == _digest(file_name, content):
                return content
    return None


def write_entry(name: str, content: bytes, detail: str = "") -> bool:
    """Whether a folder took it."""
    file_name = _file_name(name, detail)
    for folder in folders():
        draft = folder / f"{os.getpid()}-{secrets.token_hex(8)}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_digest(file_name, content) + content)
            draft.replace(folder / file_name)
            return True
        except OSError:
            continue
        finally:
            with suppress(OSError):
                draft.unlink()
    return False


def can_write() -> bool:
    return write_entry("probe", b"")


def remove_drafts(process_id: int) -> None:
    """Of a process that may have been killed as it wrote."""
    for folder in folders():
        with suppress(OSError):
            for draft in folder.glob(f"{process_id}-*.tmp"):
                draft.unlink()


@cache  # so once in a process
def _say_compiling() -> None:
    with suppress(AttributeError, OSError, ValueError):  # stderr may be absent or closed
        if sys.stderr.isatty():
            print("rstsf-gpu: compiling kernels, which are kept for next time.", file=sys.stderr)


class KernelCache:
    """What a numba dispatcher asks of its cache.

    This leans on numba's internals, so whatever they raise counts as a miss.
    """

    cache_path = None

    def __init__(self, name: str) -> None:
        self.name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if content := read_entry(self.name, str(signature)):
                context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(content))
        _say_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # addresses hold in one process only
                write_entry(self.name, dumps(compiled._reduce()), str(signature))
