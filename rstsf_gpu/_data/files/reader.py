"""`read_dataset`: tells a file's format from its content, and hands it to the right reader."""

import io
import os
import stat
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from rstsf_gpu._machine import usable_memory

from .allowance import Allowance
from .archive import is_archive, read_archive
from .columns import Options, WrongLabelColumn
from .numpy_files import NPY, ZIP, read_numpy
from .table import read_table
from .text import decode, parse_labels

Dataset = tuple[np.ndarray, np.ndarray | None]
GZIP = b"\x1f\x8b"


def read_dataset(
    path: str | os.PathLike[str],
    *,
    label_column: str | int | None = "auto",
    id_columns: str | Sequence[str | int] = "auto",
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Read UCR text, `.ts`, `.arff`, `.csv`, `.npy` or `.npz`, gzipped or not.

    Parameters
    ----------
    path : path
    label_column : "auto", str, int or None, default="auto"
        A table's label column, by name or by position from 0; None if it has none. By default
        a column named like a label, else the first.
    id_columns : "auto" or list of str or int, default="auto"
        Columns to drop. By default those named like ids; one that only looks like an id is
        an error.
    header : bool, optional
        Whether a table's first row names its columns.
    decimal : {".", ","}, optional
    encoding : str, optional
        These three are detected unless the file is ambiguous.

    Returns
    -------
    X : ndarray of shape (n_series, length) or (n_series, n_channels, length)
        NaN marks gaps and pads shorter series. A plain `.npy` file is memory-mapped.
    y : ndarray of shape (n_series,) or None
        Integers if all labels are whole numbers, else text.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous, with the line and the option that settles it.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None; got {decimal!r}.")
    if header not in (None, True, False):
        raise ValueError(f"header must be True, False or None; got {header!r}.")
    if not isinstance(label_column, str | int | np.integer | None):
        raise ValueError(f"label_column must be a name, a position or None; got {label_column!r}.")
    if isinstance(id_columns, str | int) and id_columns != "auto":
        id_columns = [id_columns]
    try:
        return _read(path, Options(label_column, id_columns, header, decimal), encoding)
    except ValueError as error:
        kind = WrongLabelColumn if isinstance(error, WrongLabelColumn) else ValueError
        raise kind(f"{os.fspath(path)}: {error}") from None


def _read(path: str | os.PathLike[str], options: Options, encoding: str | None) -> Dataset:
    with open(path, "rb") as file:
        if file.peek(8).startswith(NPY) and file.seekable():
            return read_numpy(os.fspath(path), options)
        content = _read_bytes(file)
    allowance = Allowance(len(content))
    options = options._replace(allowance=allowance)
    if content.startswith(GZIP):
        content = allowance.unzip(content)
    if content.startswith((NPY, ZIP)):
        return read_numpy(io.BytesIO(content), options)
    allowance.check_text(content)
    lines, guessed = decode(content, encoding)
    X, labels = (read_archive if is_archive(lines) else read_table)(lines, options)
    return X, parse_labels(labels, guessed, allowance)


def _read_bytes(file: BinaryIO) -> bytes:
    whole_memory = Allowance(usable_memory())
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        return whole_memory.read_all(file, "reading it")
    whole_memory.check(2 * os.fstat(file.fileno()).st_size, "reading it")
    return file.read()
