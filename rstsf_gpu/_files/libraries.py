"""The libraries that read binary formats: their absence, and their complaints."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from .allowance import Refusal

LONGEST_COMPLAINT = 200  # letters; a library may quote the file


def require(module: str, kind: str, extra: str) -> Any:
    try:
        return import_module(module)
    except (ImportError, OSError) as error:  # soundfile may be there without libsndfile
        raise ImportError(
            f"{kind} files need {module.partition('.')[0]}. Install rstsf-gpu with the [{extra}] "
            "extra."
        ) from error


@contextmanager
def damage(kind: str) -> Iterator[None]:
    """On a damaged file, a library raises nearly anything. A `Refusal` passes as it is."""
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:
        complaint = str(error)[:LONGEST_COMPLAINT].rstrip(".")
        raise Refusal(f"the {kind} file is damaged ({complaint}).") from None
