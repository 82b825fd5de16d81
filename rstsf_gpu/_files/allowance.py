"""How much memory reading a file may take, so that a small file cannot ask for all of it."""

import gzip
import io
import zlib
from typing import BinaryIO

import numpy as np

from rstsf_gpu._data.padding import pad_with_nan
from rstsf_gpu._machine import format_bytes, usable_memory

GROWTH = 500  # bytes of memory per byte of the file; honest files need under 100
LEAST = 500 * 10**6
COPIES = 3  # of a file's content: as bytes, as text and as lines
LINE_BYTES = 200  # Python's objects for one line
VALUE_BYTES = 8
CHUNK = 16 << 20


class Refusal(ValueError):
    """Says what is wrong in words of its own, so it is not to be reported as damage."""


class Allowance:
    def __init__(self, file_bytes: int) -> None:
        self.file_bytes = file_bytes
        self.limit = min(max(GROWTH * file_bytes, LEAST), usable_memory())

    def check(self, needed: int, what: str, remedy: str = "") -> None:
        if needed <= self.limit:
            return
        if self.limit == usable_memory():
            whose = "this process"
        else:
            whose = f"a file of {format_bytes(self.file_bytes)}"
        raise Refusal(
            f"{what} would take {format_bytes(needed)} or more, and the limit for {whose} is "
            f"{format_bytes(self.limit)}. {remedy}".strip()
        )

    def pad(self, series: list[np.ndarray]) -> np.ndarray:
        width = max(one.shape[-1] for one in series)
        what = f"padding {len(series):,} rows to the longest, of {width:,} values,"
        self.check(VALUE_BYTES * len(series) * width, what, "Cut that row, or pass a list to fit.")
        return pad_with_nan(series)

    def check_text(self, content: bytes) -> None:
        n_lines = max(content.count(b"\n"), content.count(b"\r"))
        self.check(COPIES * len(content) + LINE_BYTES * n_lines, f"its {n_lines:,} lines")

    def unzip(self, content: bytes) -> bytes:
        remedy = "If it is sound, unpack it first."
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
                return self.read_all(file, "unpacking it", remedy)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"the gzip data is damaged ({error}).") from None

    def read_all(self, file: BinaryIO | gzip.GzipFile, what: str, remedy: str = "") -> bytes:
        """A stream's size is not known until it ends, so it is checked as it comes."""
        content = io.BytesIO()
        while chunk := file.read(CHUNK):
            content.write(chunk)
            self.check((COPIES + VALUE_BYTES // 2) * content.tell(), what, remedy)
        return content.getvalue()


class Budget:
    """An allowance for a file whose size shows only part by part."""

    def __init__(self, allowance: Allowance, what: str, remedy: str = "") -> None:
        self.allowance = allowance
        self.what = what
        self.remedy = remedy
        self.spent = 0

    def spend(self, n_bytes: int) -> None:
        self.spent += max(n_bytes, 0)  # a damaged size earns nothing back
        self.allowance.check(self.spent, self.what, self.remedy)
