"""A folder with a file for each recording."""

import os
import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from rstsf_gpu._machine import usable_memory

from .allowance import Allowance
from .dataset import AUTO, Dataset, Options, stack
from .one_file import naming, read_file
from .text import Line, parse_labels

TEXT = {".csv", ".tsv", ".txt", ".dat"}
# Those that cannot be read are listed too, so that they are refused by name and never skipped.
BINARY = {".wav", ".wave", ".npy", ".npz", ".mat", ".parquet", ".xlsx", ".xls", ".h5", ".hdf5"}
BINARY |= {".mp3", ".flac", ".ogg", ".m4a", ".aif", ".aiff", ".edf", ".bdf"}
_STRAY = re.compile(r"[.~].*|__.*__|__macosx|(read_?me|licen[sc]e|notes?|copying|sources)\b.*")
_LABEL_TABLE = re.compile(r"(.*[_ -])?(labels?|meta(data)?|annotations?|reference)\..*")
SPLITS = {"train", "training", "test", "testing", "val", "valid", "validation", "dev"}
RATE_TOLERANCE = 0.02  # for a rate that is worked out from time stamps


def read_folder(folder: Path, options: Options) -> Dataset:
    with naming(folder):
        paths = _find_recordings(folder, options)
    # With a table of labels, `label_column` is one of its columns.
    label_column = options.label_column if options.labels is None else AUTO
    each = options._replace(
        layout="long",
        series_column=None,
        label_column=None if label_column == AUTO else label_column,
    )
    recordings: list[Dataset] = []
    for path in paths:
        with naming(path):
            found = _read_recording(path, each)
            recordings.append(_like(recordings[0], found, paths[0]) if recordings else found)
    series = [np.atleast_2d(np.asarray(one.X[0], np.float64)) for one in recordings]
    with naming(folder):
        _check_rates(recordings, paths)
        found = Dataset(
            X=stack(series, Allowance(usable_memory())),
            ids=[path.relative_to(folder).as_posix() for path in paths],
            channel_names=recordings[0].channel_names,
            rate=next((one.rate for one in recordings if one.rate), None),
        )
    if each.label_column is not None:
        return _with_own_labels(found, recordings, series)
    if options.labels is not None or label_column is None or paths[0].parent == folder:
        return found
    classes = [Line(0, path.relative_to(folder).parts[0]) for path in paths]
    y = parse_labels(classes, False, Allowance(0))
    return found._replace(y=y, label_source="the sub-folders' names")


def _find_recordings(folder: Path, options: Options) -> list[Path]:
    paths = _list_files(folder, set())
    if isinstance(options.labels, str | os.PathLike):
        paths = [path for path in paths if not path.samefile(options.labels)]
    if any(_suffix(path) in BINARY for path in paths):  # beside these, plain text is notes
        paths = [path for path in paths if _suffix(path) != ".txt"]
    nested = [path for path in paths if path.parent != folder]
    by_folder = bool(nested) and options.labels is None and options.label_column == AUTO
    tables = [path for path in paths if path.parent == folder and _is_label_table(path)]
    if tables and not nested and options.labels is None and options.label_column == AUTO:
        raise ValueError(
            f"{tables[0].name} looks like a table of labels. Set labels to it, or label_column to "
            "None to leave it out."
        )
    paths = [path for path in paths if path not in tables]
    if not paths:
        raise ValueError("the folder has no recordings: no WAV, CSV, NumPy or MAT file.")
    if not by_folder:
        return paths
    kinds = set(map(_suffix, nested))
    loose = [path for path in paths if path.parent == folder and _suffix(path) in kinds]
    if loose:
        raise ValueError(f"{loose[0].name} lies beside the classes' folders. Move it into one.")
    classes = {path.relative_to(folder).parts[0] for path in nested}
    if {name.lower() for name in classes} <= SPLITS:
        raise ValueError(f"{sorted(classes)} look like splits, not classes. Read one of them.")
    for child in folder.iterdir():
        if child.is_dir() and child.name not in classes and not _is_stray(child):
            warnings.warn(f"{child} has no recordings, so it is no class.", stacklevel=1)
    return nested


def _list_files(folder: Path, above: set[Path]) -> list[Path]:
    """In the order of their names, with 2 before 10."""
    if folder.resolve() in above:  # a link that leads in a circle
        return []
    paths = []
    for child in sorted(folder.iterdir(), key=_natural_order):
        if _is_stray(child):
            continue
        if child.is_dir():
            paths += _list_files(child, above | {folder.resolve()})
        elif _suffix(child) in TEXT | BINARY and (child.is_file() or not child.exists()):
            paths.append(child)
    return paths


def _natural_order(path: Path) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name), path.name


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _is_stray(path: Path) -> bool:
    name = path.name.lower()
    if path.is_dir() or _suffix(path) in BINARY:  # a class or a recording may be called "notes"
        return name.startswith((".", "~", "__"))
    return _STRAY.fullmatch(name) is not None


def _is_label_table(path: Path) -> bool:
    tabular = _suffix(path) in TEXT | {".xlsx", ".parquet"}
    return tabular and _LABEL_TABLE.fullmatch(path.name.lower()) is not None


def _read_recording(path: Path, options: Options) -> Dataset:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read_file(path, options, recording=True)
    for warning in caught:
        warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=1)
    if len(found.X) != 1 or not found.X[0].size:
        raise ValueError(f"expected one recording; found an array of shape {found.X.shape}.")
    if np.isinf(found.X).any() or np.isnan(found.X).all(axis=-1).any():
        raise ValueError("it holds infinity, or a channel with no values.")
    return found


def _like(first: Dataset, found: Dataset, first_path: Path) -> Dataset:
    """`found`, with its channels in the order of the first recording's."""
    expected, count = (len(np.atleast_2d(one.X[0])) for one in (first, found))
    if count != expected:
        raise ValueError(f"it has {count} channels, but {first_path} has {expected}.")
    names = found.channel_names
    if count == 1 or not names or not first.channel_names or names == first.channel_names:
        return found
    if sorted(names) != sorted(set(first.channel_names)):
        raise ValueError(f"its channels are {names}, but {first_path} has {first.channel_names}.")
    return found._replace(X=found.X[:, [names.index(name) for name in first.channel_names]])


def _check_rates(recordings: list[Dataset], paths: list[Path]) -> None:
    rates = {path: one.rate.value for path, one in zip(paths, recordings, strict=True) if one.rate}
    for usual, _ in Counter(rates.values()).most_common(1):
        for path, rate in rates.items():
            tolerance = RATE_TOLERANCE if _suffix(path) not in (".wav", ".wave") else 0
            if abs(rate - usual) > tolerance * usual:
                raise ValueError(
                    f"{path} has a sampling rate of {rate:g}, but others have {usual:g}. Resample "
                    "them to one rate."
                )


def _with_own_labels(
    found: Dataset, recordings: list[Dataset], series: list[np.ndarray]
) -> Dataset:
    """From a column of each file."""
    steps = []
    for name, one, values in zip(found.ids or [], recordings, series, strict=True):
        if one.step_labels:
            steps.append(one.step_labels[0])
        elif one.y is not None:
            steps.append(np.repeat(one.y, values.shape[1]))
        else:
            raise ValueError(f"{name} has no labels.")
    found = found._replace(label_source=recordings[0].label_source)
    if any(one.step_labels for one in recordings):
        return found._replace(step_labels=steps)
    return found._replace(y=np.concatenate([labels[:1] for labels in steps]))
