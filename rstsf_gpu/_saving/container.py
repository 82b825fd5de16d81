"""The bytes of a model file: a JSON header, raw arrays and a checksum. See docs/model-format.md."""

import json
import math
import os
import re
import struct
import zlib
from itertools import chain
from typing import Any

import numpy as np

from .output import replacing

MAGIC = b"RSTSFGPU"
VERSION = 4
_PREFIX = struct.Struct("<8sIQQ")  # magic, version, header bytes, file bytes
_CHECKSUM = struct.Struct("<I")
_TYPE_CODE = re.compile(r"[<|]([biuf][1248]|U[1-9]\d{0,7}|[Mm]8(\[\w+\])?)")


def can_hold(array: np.ndarray) -> bool:
    """Whether its type has the same bytes on every machine."""
    return array.dtype.kind != "T" and bool(_TYPE_CODE.fullmatch(array.dtype.newbyteorder("<").str))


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
        _, version, header_size, size = _PREFIX.unpack(prefix)
        if version > VERSION:
            raise ValueError(
                f"it has format {version}, newer than the {VERSION} that this release reads; "
                "upgrade rstsf-gpu"
            )
        found = os.fstat(file.fileno()).st_size
        if found != size or size < _PREFIX.size + header_size + _CHECKSUM.size:
            raise ValueError(f"it is truncated or damaged: {found:,} bytes of a declared {size:,}")
        whole = memoryview(file.read())
    body = whole[: -_CHECKSUM.size]
    (checksum,) = _CHECKSUM.unpack(whole[len(body) :])
    if zlib.crc32(body, zlib.crc32(prefix)) != checksum:
        raise ValueError("it is corrupted: the checksum does not match")

    header = json.loads(bytes(body[:header_size]))
    arrays = _read_arrays(header.pop("arrays"), body[header_size:])
    return header, arrays


def _read_arrays(listing: list[Any], body: memoryview) -> dict[str, np.ndarray]:
    arrays = {}
    at = 0
    for name, code, shape in listing:
        if not _TYPE_CODE.fullmatch(code):
            raise ValueError(f"array {name} has the unknown type {code!r}")
        if not all(type(n) is int and 0 <= n < 2**31 for n in shape):
            raise ValueError(f"array {name} has the impossible shape {shape}")
        dtype = np.dtype(code)
        end = at + math.prod(shape) * dtype.itemsize
        if end > len(body):
            raise ValueError(f"array {name} declares more bytes than the file has")
        stored = np.frombuffer(body[at:end], dtype).reshape(shape)
        arrays[name] = stored.astype(dtype.newbyteorder("="))
        at = end
    return arrays


def is_model_file(path: str) -> bool:
    if not os.path.isfile(path):  # a pipe would lose what is read here
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC
