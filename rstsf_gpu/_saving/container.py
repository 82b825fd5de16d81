"""The bytes of a model file: a JSON header, raw arrays and a checksum. See docs/model-format.md."""

import json
import math
import os
import re
import secrets
import shutil
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

MAGIC = b"RSTSFGPU"
VERSION = 1
_PREFIX = struct.Struct("<8sIQQ")  # magic, version, header bytes, file bytes
_CHECKSUM = struct.Struct("<I")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole, and vanishes otherwise."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device is not replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def write(
    path: str | os.PathLike[str], header: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    arrays = {k: np.ascontiguousarray(a, a.dtype.newbyteorder("<")) for k, a in arrays.items()}
    listing = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    text = json.dumps(header | {"arrays": listing}).encode()
    size = _PREFIX.size + len(text) + sum(a.nbytes for a in arrays.values()) + _CHECKSUM.size
    checksum = 0
    with replacing(path) as file:
        head = _PREFIX.pack(MAGIC, VERSION, len(text), size) + text
        for data in chain([head], (array.tobytes() for array in arrays.values())):
            checksum = zlib.crc32(data, checksum)
            file.write(data)
        file.write(_CHECKSUM.pack(checksum))


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with open(path, "rb") as file:
        prefix = file.read(_PREFIX.size)
        if not prefix.startswith(MAGIC):
            raise ValueError("it is not an rstsf-gpu model")
        if len(prefix) < _PREFIX.size:
            raise ValueError("it is truncated")
        _, version, at, size = _PREFIX.unpack(prefix)
        if version > VERSION:
            raise ValueError(
                f"it has format {version}, newer than the {VERSION} that this release reads; "
                "upgrade rstsf-gpu"
            )
        if (found := os.fstat(file.fileno()).st_size) != size or size < _PREFIX.size + at + 4:
            raise ValueError(f"it is truncated or damaged: {found:,} bytes of a declared {size:,}")
        whole = memoryview(file.read())
    body = whole[: -_CHECKSUM.size]
    if (zlib.crc32(body, zlib.crc32(prefix)),) != _CHECKSUM.unpack(whole[len(body) :]):
        raise ValueError("it is corrupted: the checksum does not match")

    header, arrays = json.loads(bytes(body[:at])), {}
    for name, code, shape in header.pop("arrays"):
        if not re.fullmatch(r"[<|]([biuf][1248]|U[1-9]\d{0,5}|[Mm]8\[\w+\])", code):
            raise ValueError(f"array {name} has the unknown type {code!r}")
        if not all(type(n) is int and 0 <= n < 2**31 for n in shape):
            raise ValueError(f"array {name} has the impossible shape {shape}")
        dtype = np.dtype(code)
        end = at + math.prod(shape) * dtype.itemsize
        if end > len(body):
            raise ValueError(f"array {name} declares more bytes than the file has")
        arrays[name] = (
            np.frombuffer(body[at:end], dtype).reshape(shape).astype(dtype.newbyteorder("="))
        )
        at = end
    return header, arrays
