"""Which of the named arrays of a NumPy or a MAT file are the series, the labels and the groups."""

import re
import warnings
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase

import numpy as np

from rstsf_gpu._data.names import is_group, is_subject, is_time, label_rank
from rstsf_gpu._data.words import listed, shown, some

from .options import AUTO, Options

Arrays = dict[str, np.ndarray]  # a struct's field has a name such as "train.X"
RATE_NAMES = ("fs", "sr", "rate", "srate", "sfreq", "sampling_rate", "sample_rate")


def find_series(arrays: Arrays, options: Options) -> str:
    names = list(arrays) if options.key is None else _matching(arrays, options.key)
    names = [name for name in names if _holds_series(arrays[name])]
    sizes = {name: _count_values(arrays[name]) for name in names}
    if len(names) > 1:
        names = [name for name in names if sizes[name] > 1]
        names = _prefer(names, lambda name: not _is_about_series(name, arrays[name], options))
    largest = max(names, key=sizes.__getitem__, default="")

    # Cells and inner structs mostly hold settings. They count if the data can be nowhere else.
    plain = [name for name in names if _is_plain(name, arrays[name])]
    grids = [name for name in plain if arrays[name].ndim > 1]
    if grids or largest in plain:
        names = grids or plain
    else:
        names = [name for name in names if name not in plain]
        names = _prefer(names, lambda name: arrays[name].ndim > 1 or arrays[name].dtype == object)

    if len(names) != 1:
        found = (f"{shown(name)!r} {one.dtype}{list(one.shape)}" for name, one in arrays.items())
        wanted = "" if options.key is None else f" that key={options.key!r} names"
        raise ValueError(
            f"expected one array of numbers with 1 to 3 dimensions{wanted}; found "
            f"{listed(found, 20) or 'none'}. Set key to the name of the series, in which * stands "
            "for any text."
        )
    if sizes[largest] > sizes[names[0]]:
        message = f"{names[0]!r} is read as the series, though {largest!r} is larger."
        warnings.warn(f"{message} Set key to say which.", UserWarning, stacklevel=1)
    return names[0]


def find_labels(arrays: Arrays, series: str, options: Options) -> str | None:
    """One that is named like labels, or else the only array that is left."""
    column = options.label_column
    if column is None:
        return None
    if column != AUTO:
        return _named_by_option(arrays, series, "label_column", column)
    others = _companions(arrays, series)
    others = [name for name in others if not _is_given(name, options.group_column)]
    partner = re.sub(r"(?i)(?<![a-z])x(?![a-z])", "y", series).lower()  # y_train for X_train
    named = [name for name in others if label_rank(_field(name)) is not None]
    named = named or [name for name in others if name.lower() == partner]
    named = [name for name in named if arrays[name].ndim > 0 or arrays[name].dtype == object]
    names = _nearest(named, series)
    if not names:
        names = [name for name in others if _may_be_labels(name, arrays[name], arrays[series])]
        names = _prefer(names, lambda name: not is_subject(_field(name)))
        if options.regression:  # numbers that say whose a series is would pass for targets
            names = [name for name in names if not _names_series(_field(name))]
    if len(names) > 1:
        raise ValueError(
            f"expected one array of labels among {some(names)}. Set label_column to its name, or "
            "to None."
        )
    return names[0] if names else None


def find_groups(arrays: Arrays, series: str, labels: str | None, options: Options) -> list[str]:
    """Those that may say whose each series is."""
    if options.group_column is None:
        return []
    if options.group_column != AUTO:
        return [_named_by_option(arrays, series, "group_column", options.group_column)]
    others = [name for name in _companions(arrays, series) if name != labels]
    return _nearest([name for name in others if is_subject(_field(name))], series)


def find_rate(arrays: Arrays, series: str, options: Options) -> float | None:
    rates = {}
    for name in _companions(arrays, series):
        array = arrays[name]
        is_single = array.size == 1 or "(:)" in name  # each struct of an array repeats it
        if _field(name).lower() in RATE_NAMES and array.dtype.kind in "iuf" and is_single:
            rates[name] = array.ravel().tolist()
    # A plain "rate" may be that of a shaft or of a heart.
    names = _prefer(rates, lambda name: _field(name).lower() != "rate")
    names = _nearest(names, series)
    values = {float(rate) for name in names for rate in rates[name] if 0 < rate < np.inf}
    if len(values) > 1 and options.sampling_rate is None:
        message = f"it has several sampling rates, {some(sorted(values))} in {some(names)}."
        warnings.warn(f"{message} Set sampling_rate to say which holds.", UserWarning, stacklevel=1)
    return values.pop() if len(values) == 1 else None


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _struct(name: str) -> str:
    return name.rpartition(".")[0]


def _prefer(names: Iterable[str], test: Callable[[str], bool]) -> list[str]:
    """Those that pass the test; or all, if none does."""
    return [name for name in names if test(name)] or list(names)


def _nearest(names: list[str], series: str) -> list[str]:
    return _prefer(names, lambda name: _struct(name) == _struct(series))


def _matching(names: Iterable[str], given: object) -> list[str]:
    """By the full name; else by a field's name, a struct's name or a pattern with *."""
    if not isinstance(given, str):
        return []
    patterns = [given, f"*.{given}", f"{given}.*"]
    exact = [name for name in names if name == given]
    return exact or [
        name for name in names if any(fnmatchcase(name.replace("(:)", ""), one) for one in patterns)
    ]


def _is_given(name: str, column: object) -> bool:
    return column != AUTO and bool(_matching([name], column))


def _named_by_option(arrays: Arrays, series: str, option: str, given: object) -> str:
    others = [name for name in arrays if name != series]
    names = _nearest(_matching(_companions(arrays, series), given), series)
    names = names or _matching(others, given)
    if len(names) != 1:
        raise ValueError(
            f"{option}={given!r} does not name exactly one array among {some(others, 20)}. Set it "
            "to a name, or to None."
        )
    return names[0]


def _companions(arrays: Arrays, series: str) -> list[str]:
    """The arrays that may be about `series`. A struct with series of its own keeps its labels."""
    rivals = {_struct(name) for name in arrays if _field(name) == _field(series)} - {""}
    names = []
    for name in arrays:
        is_around = series.startswith(f"{_struct(name)}.")  # in a struct that holds the series
        is_shared = _is_near_top(name) and _struct(name) not in rivals
        if name != series and (is_around or is_shared):
            names.append(name)
    return names


def _is_near_top(name: str) -> bool:
    return name.count(".") <= 1 and "(:)" not in name


def _is_plain(name: str, array: np.ndarray) -> bool:
    return _is_near_top(name) and array.dtype != object


def _holds_series(array: np.ndarray) -> bool:
    """An array of numbers, or a cell array with one for each series."""
    if array.dtype == object:
        return array.ndim > 0 and array.size > 0 and all(map(_is_numeric, array.flat))
    return _is_numeric(array)


def _is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and 1 <= value.ndim <= 3


def _count_values(array: np.ndarray) -> int:
    return sum(one.size for one in array.flat) if array.dtype == object else array.size


def _is_about_series(name: str, array: np.ndarray, options: Options) -> bool:
    field = _field(name)
    if _is_given(name, options.label_column) or _is_given(name, options.group_column):
        return True
    is_vector = array.squeeze().ndim <= 1 and array.dtype != object
    return label_rank(field) is not None or is_time(field) or (is_vector and is_subject(field))


def _names_series(field: str) -> bool:
    return is_subject(field) or is_group(field) or is_group(field.removesuffix("s"))


def _may_be_labels(name: str, array: np.ndarray, series: np.ndarray) -> bool:
    field = _field(name)
    if field.lower() in RATE_NAMES or is_time(field) or array.ndim == 0 or not array.size:
        return False
    # Beside one signal, an array that changes at most of its steps is another signal.
    is_signal = _is_numeric(series) and series.squeeze().ndim == 1
    if is_signal and _is_numeric(array) and array.size > 1:
        steps = array.ravel()
        return bool(np.mean(steps[1:] != steps[:-1]) <= 0.5)
    return True
