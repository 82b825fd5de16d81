"""`read_recordings` and `read_dataset`: hand a path to the right reader, and guard the result."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rstsf_gpu._data.recordings.guards import guard, question_spelling
from rstsf_gpu._data.recordings.recordings import Recordings

from .folder import read_folder
from .label_checks import check_for_totals
from .label_table import is_table, with_labels
from .one_file import naming, read_file, settle_rate
from .options import AUTO, Options


def read_recordings(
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
    pattern: str | None = None,
    group_column: str | int | None = "auto",
    channel_column: str | int | None = "auto",
    channels: Sequence[str | int] | None = None,
    sampling_rate: float | None = None,
    resample: float | None = None,
    mono: bool = False,
    regression: bool = False,
) -> Recordings:
    """Read a table, an array or a recording, or a folder of recordings.

    The formats are CSV and other delimited text, `.ts`, `.arff`, Parquet, Excel, `.npy`, `.npz`,
    MAT, WAV, FLAC, Ogg, MP3, EDF, BDF and WFDB. A column is given by its name or its position
    from 0.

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
    decimal : str, optional
        The decimal mark, "." or ",".
    encoding : str, optional
        Such as "cp1252". This, `header` and `decimal` are detected unless the file is ambiguous.
    series_column : "auto", column, list of columns or None, default="auto"
        In a long table, what names each row's series. None makes it one recording.
    time_column : "auto", column or None, default="auto"
        In a long table, what orders the rows. None keeps their order.
    layout : {"auto", "wide", "long"}, default="auto"
        "wide" has a row for each series, and "long" a row for each time step.
    labels : path, dict or array, optional
        Labels that are kept apart: a table of file name or id and label, a table of stretches of
        time, or labels in order.
    key : str, optional
        The sheet of a workbook, or the array of a MAT or `.npz` file, that holds the series.
    pattern : str, optional
        Picks a folder's files, as in "{group}/{label}_*.wav". With "{channel}", the files that
        differ only there are the channels of one recording.
    group_column : "auto", column or None, default="auto"
        Whose each series is. By default a column named like a subject, else the folders below the
        classes. None gives no groups.
    channel_column : "auto", column or None, default="auto"
        In a long table with a row for each time step and sensor, what names the sensor.
    channels : list of names or positions, optional
        The channels to keep, in this order.
    sampling_rate : float, optional
        In hertz, for files that do not state it.
    resample : float, optional
        Convert each recording to this rate, in hertz.
    mono : bool, default=False
        Mix each recording's channels down to their mean.
    regression : bool, default=False
        The labels are numbers to predict, and no classes. A pattern may call them "{target}".

    Returns
    -------
    Recordings
        In its `X`, NaN marks gaps and pads shorter series. A plain `.npy` file is memory-mapped.
        Recordings so unequal that padding would be most of a large array come as a list instead.
        Labels are integers if all are whole numbers, else text. Targets are float64.

    Raises
    ------
    ValueError
        If a file is damaged or ambiguous, with its name and the option that settles it.
    """
    arguments = locals()
    options = Options(**{name: arguments[name] for name in arguments.keys() - {"path"}})
    return with_all_targets(path, read(path, options))


def read_dataset(path: str | os.PathLike[str], **options: Any) -> tuple[Any, np.ndarray | None]:
    """`read_recordings`, with the same options, for just `X` and `y`.

    For one recording whose label changes, `y` has a label for each time step, and is masked where
    there is none; see `make_windows`.
    """
    found = read_recordings(path, **options)
    if found._window_labels is not None:
        raise ValueError(
            f"{os.fspath(path)}: there are {len(found._window_labels):,} labels for 1 series of "
            f"{found.shape[-1]:,} time steps. For a label per window, use read_recordings."
        )
    if not found._stretches:
        return found.X, found.y
    if len(found) == 1:
        return found.X, found._stretches[0].per_step(found.shape[-1])
    asked = options.get("labels") is not None or options.get("label_column", AUTO) != AUTO
    if os.path.isdir(path) and not asked:
        message = f"{os.fspath(path)}: the labels change within the files, so y is None."
        warnings.warn(f"{message} To keep them, use read_recordings.", stacklevel=2)
        return found.X, None
    name = found.ids[np.argmax([len(own.labels) != 1 for own in found._stretches])]
    raise ValueError(
        f"{os.fspath(path)}: the label in {found._label_source} changes within series {name!r}. "
        "Use read_recordings, and cut them into windows; or add that column to series_column."
    )


# The checks take differences of a file's numbers, which may be as large as numbers get.
@np.errstate(over="ignore", invalid="ignore")
def read(path: str | os.PathLike[str], options: Options) -> Recordings:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"Expected a path; got {type(path).__name__}. Pass data to Recordings.")
    options = options.checked()
    own = _for_series(options)
    found = read_folder(Path(path), own) if os.path.isdir(path) else _read_one(path, own)
    if options.labels is not None:
        rate = found.sampling_rate or options.usual_rate
        found = with_labels(found._with(sampling_rate=rate), options)
    if found.ids is None:
        found = found._with(ids=np.arange(len(found)))
    found = found._with(_recipe=options.recipe())
    if options.regression:
        found = _with_targets(path, found)
    if options.channels or options.layout == "wide":  # the user has said what is what
        question_spelling(found)
        return found
    may_drop = found._from_table and options.time_column is not None and bool(options.id_columns)
    return guard(found, "Set channels to leave it out, or to confirm it.", may_drop)


def _with_targets(path: str | os.PathLike[str], found: Recordings) -> Recordings:
    """Text has been parsed by now, where its lines were known. Arrays come as they were stored."""
    with naming(path):
        check_for_totals(found.ids)
        found = found._with_targets()
    targets = found._all_labels
    return found._without_labels() if targets is None or np.isnan(targets).all() else found


def with_all_targets(path: str | os.PathLike[str], found: Recordings) -> Recordings:
    """Apart from `read`, since a prediction can do without them."""
    with naming(path):
        found._require_targets()
    return found


def _for_series(options: Options) -> Options:
    """Without the columns that belong to a table of labels."""
    if options.labels is None:
        return options
    if options.group_column is not None and is_table(options.labels):
        options = options._replace(group_column=AUTO)
    return options._replace(label_column=None)


def _read_one(path: str | os.PathLike[str], options: Options) -> Recordings:
    with naming(path):
        if options.pattern is not None and os.path.exists(path):
            raise ValueError("pattern picks the files of a folder, and this is a file.")
        found = settle_rate(read_file(path, options), options)
    if len(found) == 1 and found.ids is None:
        return found._with(ids=np.array([os.path.basename(path)], object))
    return found
