"""Labels that are kept apart from their series."""

import io
import os
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from rstsf_gpu._data.names import is_id, label_rank

from . import formats
from .columns import choose_columns, position
from .dataset import AUTO, Dataset, Options
from .delimited import is_filler, split_line
from .label_checks import check_labels
from .numpy_files import load_numpy
from .one_file import naming, read_content, read_lines
from .text import Line, fault, parse_labels, whole_number

Row = tuple[int, list[str]]  # a line's number and its fields


def with_labels(found: Dataset, options: Options) -> Dataset:
    """`options.labels` is a file, a mapping from ids to labels, or labels in order."""
    given = options.labels
    if isinstance(given, Mapping):
        rows = [(i, [str(key), str(label)]) for i, (key, label) in enumerate(given.items(), 1)]
        labels = _look_up(found.ids or [], rows, 0, 1)
        return _attach(found, parse_labels(labels, False, options.allowance), "the mapping")
    if not isinstance(given, str | os.PathLike):
        return _attach(found, np.asarray(given), "the list")
    with naming(given):
        return _attach(found, _read_labels(given, found, options), os.path.basename(given))


def _attach(found: Dataset, labels: np.ndarray | None, source: str) -> Dataset:
    n_series = len(found.X)
    if labels is None or labels.shape[1:] not in ((), (1,)) or labels.ndim == 0:
        raise ValueError("expected one label for each series.")
    labels = labels.ravel()
    if len(labels) == n_series:
        return found._replace(y=labels, step_labels=None, label_source=source)
    if n_series == 1 and len(labels) == found.X[0].shape[-1]:
        return found._replace(y=None, step_labels=[labels], label_source=source)
    raise ValueError(f"there are {len(labels):,} labels for {n_series:,} series.")


def _read_labels(path: Any, found: Dataset, options: Options) -> np.ndarray | None:
    with open(path, "rb") as file:
        content = read_content(file, options._replace(key=None))
    if content.format == formats.NPY:
        return load_numpy(io.BytesIO(content.data))["x"]
    lines, guessed = read_lines(content)
    rows = _split(lines)
    key = _find_key(found.ids or [], rows)
    if key is None:
        n_expected = len(found.X) if len(found.X) > 1 or len(rows) < 3 else found.X[0].shape[-1]
        n_above = int(len(rows) == n_expected + 1 or label_rank(rows[0][1][-1]) is not None)
    else:
        n_above = _count_heading(found.ids or [], rows, key)
    names = rows[n_above - 1][1] if n_above else None
    rows = rows[n_above:]
    if not rows:
        raise ValueError("there are no labels below its header.")
    column = _label_column(names, rows, key, options)
    if key is not None:
        labels = _look_up(found.ids or [], rows, key, column)
    elif found.ids and len(rows[0][1]) > 1:
        raise ValueError(
            f"none of its columns holds the names of the series, such as {found.ids[0]!r}."
        )
    elif found.ids and all(fields[0] in found.ids for _, fields in rows):
        raise ValueError("it has the names of the series, and no labels.")
    else:
        labels = [Line(number, fields[column]) for number, fields in rows]
    title = f"column {names[column]!r}" if names else f"column {column}"
    check_labels([label.text for label in labels], title, options.label_column != AUTO)
    return parse_labels(labels, guessed, content.options.allowance)


def _split(lines: list[Line]) -> list[Row]:
    """The rows of the usual width; titles above them are narrower."""
    sample = [line.text for line in lines[-20:]]
    marks = (mark for mark in "\t;,|" if 2 * sum(mark in text for text in sample) > len(sample))
    spaced = all(len(text.split()) == 2 and "." in text.split()[0] for text in sample)
    delimiter = next(marks, None if spaced else "\t")
    kept = [line for line in lines if not is_filler(line.text, delimiter)]
    rows = [(line.number, [f.strip() for f in split_line(line, delimiter)]) for line in kept]
    if not rows:
        raise ValueError("the file is empty.")
    (width, _), *_ = Counter(len(fields) for _, fields in rows).most_common()
    rows = rows[next(i for i, (_, fields) in enumerate(rows) if len(fields) == width) :]
    for number, fields in rows:
        if len(fields) != width:
            raise fault(number, f"found {len(fields)} fields where the other rows have {width}.")
    used = [i for i in range(width) if any(fields[i] for _, fields in rows)]
    return [(number, [fields[i] for i in used]) for number, fields in rows]


def _spellings(name: str) -> list[str]:
    """The ways to write a series' name, the most exact first."""
    path = PurePosixPath(_normal(name))
    bare = PurePosixPath(str(path).removesuffix(".gz"))
    return [str(path), str(bare).removesuffix(bare.suffix), path.name, bare.stem]


def _normal(name: str) -> str:
    number = whole_number(name)
    return name.replace("\\", "/").removeprefix("./") if number is None else str(number)


def _known(ids: list[str]) -> set[str]:
    return {spelling for name in ids for spelling in _spellings(name)}


def _is_known(cell: str, known: set[str]) -> bool:
    return _normal(cell) in known or PurePosixPath(_normal(cell)).name in known


def _find_key(ids: list[str], rows: list[Row]) -> int | None:
    """The column that names most of the series."""
    known = _known(ids)
    width = len(rows[0][1])
    hits = [len({f[i] for _, f in rows if _is_known(f[i], known)}) for i in range(width)]
    return int(np.argmax(hits)) if width > 1 and max(hits) else None


def _count_heading(ids: list[str], rows: list[Row], key: int) -> int:
    """How many rows precede those about series. The last of them is the header."""
    known = _known(ids)
    first = next(i for i, (_, fields) in enumerate(rows) if _is_known(fields[key], known))
    for i, (_, fields) in enumerate(rows[:first]):
        if is_id(fields[key] or "-") or any(label_rank(field) is not None for field in fields):
            return i + 1
    return min(first, 1)


def _label_column(
    names: list[str] | None, rows: list[Row], key: int | None, options: Options
) -> int:
    width = len(rows[0][1])
    if options.label_column not in (AUTO, None):
        return position(options.label_column or 0, names, width, "label_column")
    label, ids = choose_columns(names, width, Options())
    others = [i for i in range(width) if i != key]
    others = [i for i in others if i not in ids] or others
    if label is None and len(others) != 1:
        raise ValueError(f"it has {len(others)} columns that may be the label. Set label_column.")
    return others[0] if label is None else label


def _look_up(ids: list[str], rows: list[Row], key: int, column: int) -> list[Line]:
    if not ids:
        raise ValueError("the series have no ids, so their labels must be given in order.")
    listed: dict[str, list[Line]] = {}
    for number, fields in rows:
        name = _normal(fields[key])
        for spelling in {name, PurePosixPath(name).name}:
            listed.setdefault(spelling, []).append(Line(number, fields[column]))
    n_named = Counter(spelling for name in ids for spelling in set(_spellings(name)))
    labels = []
    for name in ids:
        # A short spelling will not do if it could mean another series too.
        own = [one for i, one in enumerate(_spellings(name)) if i == 0 or n_named[one] == 1]
        found = next((listed[spelling] for spelling in own if spelling in listed), None)
        if not found:
            raise ValueError(f"there is no label for {name!r}.")
        if len({label.text for label in found}) > 1:
            raise fault(found[-1].number, f"{name!r} has more than one label.")
        labels.append(found[0])
    if n_unused := len({_normal(fields[key]) for _, fields in rows}) - len(set(labels)):
        warnings.warn(
            f"{n_unused:,} of the labels belong to no series that was found.", stacklevel=1
        )
    return labels
