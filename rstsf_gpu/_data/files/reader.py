"""`read_dataset`: checks its arguments, and hands a path to the right reader."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .dataset import AUTO, Dataset, Options
from .folder import read_folder
from .label_table import with_labels
from .one_file import naming, read_file


def read_dataset(
    path: str | os.PathLike[str],
    *,
    label_column: str | int | None = "auto",
    id_columns: str | Sequence[str | int] = "auto",
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    series_column: str | int | Sequence[str | int] | None = "auto",
    time_column: str | int | None = "auto",
    layout: str = "auto",
    labels: Any = None,
    key: str | None = None,
) -> tuple[Any, np.ndarray | None]:
    """Read a table, an array or a recording, or a folder of recordings.

    The formats are CSV and other delimited text, `.ts`, `.arff`, Parquet, Excel, `.npy`, `.npz`,
    MAT and WAV, gzipped or not. A column is given by its name or its position from 0.

    Parameters
    ----------
    path : path
        A file; or a folder with a file for each recording, and perhaps a sub-folder per class.
    label_column : "auto", column or None, default="auto"
        None if there are no labels. By default a column named like a label, else the one that
        is not named like the time steps, else the first.
    id_columns : "auto" or list of columns, default="auto"
        Columns to drop, beside those named like ids. An empty list drops none at all.
    header : bool, optional
        Whether a table's first row names its columns.
    decimal : {".", ","}, optional
    encoding : str, optional
        These three are detected unless the file is ambiguous.
    series_column : "auto", column, list of columns or None, default="auto"
        In a long table, what names each row's series. None makes it one recording.
    time_column : "auto", column or None, default="auto"
        In a long table, what orders the rows. None keeps their order.
    layout : {"auto", "wide", "long"}, default="auto"
        "wide" has a row for each series, and "long" a row for each time step.
    labels : path, dict or array, optional
        Labels that are kept apart: a table of file name or id and label, or labels in order.
    key : str, optional
        The sheet of a workbook, or the array of a MAT or `.npz` file, that holds the series.

    Returns
    -------
    X : ndarray of shape (n_series, length) or (n_series, n_channels, length)
        NaN marks gaps and pads shorter series. A plain `.npy` file is memory-mapped. Recordings
        so unequal that padding would be most of a large array come as a list instead.
    y : ndarray of shape (n_series,) or None
        Integers if all labels are whole numbers, else text. For one recording whose label
        changes, there is one for each time step; see `make_windows`.

    Raises
    ------
    ValueError
        If a file is damaged or ambiguous, with its name and the option that settles it.
    """
    options = Options(
        label_column=label_column,
        id_columns=id_columns,
        header=header,
        decimal=decimal,
        encoding=encoding,
        series_column=series_column,
        time_column=time_column,
        layout=layout,
        labels=labels,
        key=key,
    )
    found = read(path, options)
    if not found.step_labels:
        return found.X, found.y
    if len(found.step_labels) == 1:
        return found.X, found.step_labels[0]
    name = next(
        i
        for i, steps in zip(found.ids or [], found.step_labels, strict=True)
        if len(set(steps)) > 1
    )
    raise ValueError(
        f"{os.fspath(path)}: the label in {found.label_source} changes within series {name!r}. Add "
        "that column to series_column; or set series_column=None and time_column=None to read one "
        "recording, for make_windows."
    )


def read(path: str | os.PathLike[str], options: Options) -> Dataset:
    options = _checked(options)
    if os.path.isdir(path):
        found = read_folder(Path(path), options)
    else:
        with naming(path):
            own = options if options.labels is None else options._replace(label_column=None)
            found = read_file(path, own)
        if len(found.X) == 1 and not found.ids:
            found = found._replace(ids=[os.path.basename(path)])
    return found if options.labels is None else with_labels(found, options)


def _checked(options: Options) -> Options:
    for name, allowed in (
        ("decimal", (".", ",", None)),
        ("header", (True, False, None)),
        ("layout", (AUTO, "wide", "long")),
    ):
        if (value := getattr(options, name)) not in allowed:
            raise ValueError(f"{name} must be one of {list(allowed)}; got {value!r}.")
    if options.layout == "wide" and {str(options.series_column), str(options.time_column)} != {
        AUTO
    }:
        raise ValueError("series_column and time_column are for long tables, not layout='wide'.")
    ids = _columns(options.id_columns, "id_columns")
    return options._replace(
        label_column=_column(options.label_column, "label_column"),
        time_column=_column(options.time_column, "time_column"),
        series_column=_columns(options.series_column, "series_column"),
        id_columns=[] if ids is None else ids,
    )


def _column(given: Any, option: str) -> str | int | None:
    if not isinstance(given, str | int | np.integer | None):
        raise ValueError(f"{option} must be a name, a position or None; got {given!r}.")
    return int(given) if isinstance(given, np.integer) else given


def _columns(given: Any, option: str) -> Any:
    if given is None or (isinstance(given, str) and given == AUTO):
        return given
    listed = given if np.iterable(given) and not isinstance(given, str) else [given]
    if any(one is None for one in listed):
        raise ValueError(f"{option} must list names or positions; got {given!r}.")
    return [_column(one, option) for one in listed]
