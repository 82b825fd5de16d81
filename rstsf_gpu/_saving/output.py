"""Output files that appear whole or not at all."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

MAX_LINKS = 40


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole, and vanishes otherwise."""
    with _blaming(path):
        descriptor = open_descriptor(path)
        if descriptor is not None:  # as it was opened, which may be to append
            with open(os.dup(descriptor), "wb") as stream:
                yield stream
        elif _is_stream(path):
            with open(path, "wb") as stream:
                yield stream
        else:
            with _drafting(Path(os.path.realpath(path))) as file:
                yield file


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the `OSError` that `replacing` would, so that it comes before the work."""
    with _blaming(path):
        descriptor = open_descriptor(path)
        if descriptor is not None:
            os.write(descriptor, b"")
        elif not _is_stream(path):
            target = Path(os.path.realpath(path))
            try:
                os.close(os.open(target, os.O_WRONLY))
            except FileNotFoundError:
                if os.name == "nt":  # which says the same of a name that is too long
                    target.touch(exist_ok=False)
                    target.unlink()
            _new_draft(target).unlink()


def open_descriptor(path: str | os.PathLike[str]) -> int | None:
    """The file descriptor that a path such as /dev/stdout or /dev/fd/3 stands for."""
    link = Path(path).absolute()
    for _ in range(MAX_LINKS):
        if link.name.isdecimal() and os.path.realpath(link.parent) == os.path.realpath("/dev/fd"):
            return int(link.name)
        if not os.path.islink(link):
            break
        link = link.parent / link.readlink()
    return None


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """A pipe or a device, which must be written and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def _blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Errors name the user's path, not the draft's."""
    try:
        yield
    except OSError as error:
        error.filename = os.fspath(path)
        raise


def _new_draft(target: Path) -> Path:
    """An empty file beside the target; elsewhere if only the target itself can be written."""
    draft = target.with_name(f".rstsf-gpu-{secrets.token_hex(6)}.tmp")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS) or not target.exists():
            raise
        descriptor, name = tempfile.mkstemp()
        os.close(descriptor)
        return Path(name)
    return draft


@contextmanager
def _drafting(target: Path) -> Iterator[BinaryIO]:
    draft = _new_draft(target)
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        try:
            os.replace(draft, target)
        except OSError:
            if not target.is_file():
                raise
            _overwrite(target, draft)  # a mounted file, say, cannot be replaced
    finally:
        with suppress(OSError):
            draft.chmod(0o600)  # Windows does not remove a read-only file
        draft.unlink(missing_ok=True)


def _overwrite(target: Path, draft: Path) -> None:
    """Writes what lies past the old end first, so that a full disk leaves the old content."""
    with open(draft, "rb") as source, open(target, "r+b", buffering=0) as file:
        old_size = file.seek(0, os.SEEK_END)
        try:
            source.seek(old_size)
            _write_all(file, source.read())
        except OSError:
            file.truncate(old_size)
            raise
        source.seek(0)
        file.seek(0)
        _write_all(file, source.read(old_size))
        file.truncate(draft.stat().st_size)
        os.fsync(file.fileno())


def _write_all(file: BinaryIO, content: bytes) -> None:
    left = memoryview(content)
    while left:
        left = left[file.write(left) :]
