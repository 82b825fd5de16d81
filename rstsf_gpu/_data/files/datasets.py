"""`read_dataset`: tells a file's format from its content, and hands it to the right reader."""

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Sequence
from tokenize import TokenError

import numpy as np

from .archive import is_archive, read_archive
from .columns import Options, WrongLabelColumn, label_rank
from .table import read_table
from .text import decode, parse_labels

Dataset = tuple[np.ndarray, np.ndarray | None]
_NPY = b"\x93NUMPY"
_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"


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
        if file.peek(8).startswith(_NPY) and file.seekable():
            return _read_arrays(os.fspath(path), options)
        raw = file.read()
    if raw.startswith(_GZIP):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"the gzip data is damaged ({error}).") from None
    if raw.startswith((_NPY, _ZIP)):
        return _read_arrays(io.BytesIO(raw), options)
    lines, guessed = decode(raw, encoding)
    X, labels = (read_archive if is_archive(lines) else read_table)(lines, options)
    return X, parse_labels(labels, guessed)


def _read_arrays(source: str | io.BytesIO, options: Options) -> Dataset:
    try:
        loaded = np.load(source, "c" if isinstance(source, str) else None, allow_pickle=False)
        arrays = {"x": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (
        ValueError, OSError, EOFError, MemoryError, RuntimeError, SyntaxError, TypeError,
        TokenError, zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise ValueError(f"the NumPy file is damaged or holds Python objects ({error}).") from None
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise ValueError("this is a workbook or a zip archive. Save it as CSV, or unpack it.")

    series = [
        name for name, array in arrays.items() if array.ndim in (2, 3) and label_rank(name) is None
    ]
    if len(series) != 1 or arrays[series[0]].dtype.kind not in "biuf":
        found = {name: f"{array.dtype}{list(array.shape)}" for name, array in arrays.items()}
        raise ValueError(f"expected one array of numbers with 2 or 3 dimensions; found {found}.")
    X = arrays.pop(series[0])
    column = options.label_column
    if column is None or (column == "auto" and not arrays):
        return X, None
    if not isinstance(column, str):
        if X.ndim != 2 or not -X.shape[1] <= column < X.shape[1]:
            raise ValueError(
                f"label_column={column} is not a column of an array of shape {X.shape}."
            )
        return np.delete(X, column, axis=1), np.array(X[:, column])
    named = [name for name in arrays if label_rank(name) is not None or list(arrays) == [name]]
    named = named if column == "auto" else [name for name in arrays if name == column]
    if len(named) != 1 or arrays[named[0]].shape not in ((len(X),), (len(X), 1)):
        raise ValueError(
            f"expected one array of {len(X)} labels among {list(arrays)}. Set label_column to its "
            "name, or to None."
        )
    return X, arrays[named[0]].ravel()
