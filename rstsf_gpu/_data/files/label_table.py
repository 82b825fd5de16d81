"""Labels that are kept apart from their series."""

import io
import os
import unicodedata
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from rstsf_gpu._data.names import is_id, label_rank
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import from_given

from . import formats
from .columns import choose_columns, choose_group, position
from .delimited import is_filler, split_line
from .label_checks import check_labels, with_groups
from .numpy_files import load_numpy
from .one_file import naming, read_content, read_lines
from .options import AUTO, Options
from .stretch_table import Layout, Row, find_layout, to_stretches
from .text import Line, fault, is_absent, parse_labels, whole_number

_EVENT_NAMES = ("trial_type", "description", "annotation", "event", "stage", "activity")


def with_labels(found: Recordings, options: Options) -> Recordings:
    """`options.labels` is a file, a mapping from ids to labels, or labels in order."""
    given = options.labels
    found = found._without_labels()
    if isinstance(given, Mapping):
        rows = [(i, [str(key), str(label)]) for i, (key, label) in enumerate(given.items(), 1)]
        labels = _cells(_look_up(_ids(found), rows, 0, 1), 1)
        return _attach(found, parse_labels(labels, False, options.allowance), "the mapping")
    if not isinstance(given, str | os.PathLike):
        return _attach(found, np.asarray(given), "the list")
    with naming(given):
        return _read_labels(given, found, options)


def _ids(found: Recordings) -> list[str]:
    return [] if found.ids is None else found.ids.tolist()


def _cells(rows: list[Row], column: int) -> list[Line]:
    return [Line(number, fields[column]) for number, fields in rows]


def _attach(found: Recordings, labels: np.ndarray | None, source: str) -> Recordings:
    if labels is None or labels.shape[1:] not in ((), (1,)) or labels.ndim == 0:
        raise ValueError("expected one label for each series.")
    labels = labels.ravel()
    found = found._with(_label_source=source)
    if len(labels) == len(found):
        return found._with(y=labels)
    if len(found) > 1 or not 0 < len(labels) <= found.shape[-1]:
        raise ValueError(f"there are {len(labels):,} labels for {len(found):,} series.")
    if len(labels) == found.shape[-1]:
        return found._with(_stretches=[from_given(labels)])
    return found._with(_window_labels=labels)


def _read_labels(path: Any, found: Recordings, options: Options) -> Recordings:
    source = os.path.basename(path)
    with open(path, "rb") as file:
        content = read_content(file, options._replace(key=None))
    if content.format == formats.NPY:
        return _attach(found, load_numpy(io.BytesIO(content.data))["x"], source)
    lines, guessed = read_lines(content)
    options = content.options
    rows = _split(lines)
    ids = _ids(found)
    key = _find_key(ids, rows)
    layout = find_layout(rows)
    if layout and _has_stretches(found, rows, layout, key):
        stretches = _read_stretches(found, rows, layout, options, guessed)
        return stretches._with(_label_source=source)

    if key is None:
        n_expected = len(found) if len(found) > 1 or len(rows) < 3 else found.shape[-1]
        n_above = int(len(rows) == n_expected + 1 or label_rank(rows[0][1][-1]) is not None)
    else:
        n_above = _count_heading(ids, rows, key)
    names = rows[n_above - 1][1] if n_above else None
    rows = rows[n_above:]
    if not rows:
        raise ValueError("there are no labels below its header.")
    column = _label_column(names, len(rows[0][1]), {key}, options)
    if key is not None:
        rows = _look_up(ids, rows, key, column)
    elif ids and len(rows[0][1]) > 1:
        raise ValueError(f"none of its columns holds the names of the series, such as {ids[0]!r}.")
    elif ids and {fields[0] for _, fields in rows} <= set(ids):
        raise ValueError("it has the names of the series, and no labels.")
    labels = _cells(rows, column)
    check_labels(
        [label.text for label in labels], _title(names, column), options.label_column != AUTO
    )
    found = _attach(found, parse_labels(labels, guessed, options.allowance), source)
    group = choose_group(names, len(rows[0][1]), options, column)
    if group is None or len(rows) != len(found):
        return found
    return with_groups(found, _cells(rows, group), _title(names, group), options)


def _title(names: list[str] | None, column: int) -> str:
    return f"column {names[column]!r}" if names else f"column {column}"


def _has_stretches(found: Recordings, rows: list[Row], layout: Layout, key: int | None) -> bool:
    """A table with a row for each series may also say where each was cut from a longer one."""
    if key is None or key in (layout.start, layout.end):
        return len(found) == 1
    known = _known(_ids(found))
    named = [_normal(fields[key]) for _, fields in rows if _is_known(fields[key], known)]
    return len(set(named)) < len(named)


def _read_stretches(
    found: Recordings, rows: list[Row], layout: Layout, options: Options, encoding_guessed: bool
) -> Recordings:
    times = {layout.start, layout.end}
    width = len(rows[0][1])
    rows = rows[layout.n_above :]
    ids = _ids(found)
    key = (
        _find_key(
            ids,
            [(n, ["" if i in times else f for i, f in enumerate(fields)]) for n, fields in rows],
        )
        if rows
        else None
    )
    column = _label_column(layout.names, width, {key, *times}, options)
    rows = [row for row in rows if not is_absent(row[1][column]) and row[1][column] != "n/a"]
    labels = parse_labels(_cells(rows, column), encoding_guessed, options.allowance)
    if labels is None:
        raise ValueError("none of its stretches has a label.")
    places = [list(range(len(rows)))] if key is None else _find_rows(ids, rows, key)
    stretches = [
        to_stretches([rows[i] for i in own], layout, labels[own], found[number])
        for number, own in enumerate(places)
    ]
    found = found._with(_stretches=stretches)
    group = choose_group(layout.names, width, options, column)
    if group is None or not all(places):
        return found
    cells = _cells([rows[own[0]] for own in places], group)
    return with_groups(found, cells, _title(layout.names, group), options)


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
    if number is not None:
        return str(number)
    return unicodedata.normalize("NFC", name).replace("\\", "/").removeprefix("./")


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
    names: list[str] | None, width: int, taken: set[int | None], options: Options
) -> int:
    if options.label_column not in (AUTO, None):
        return position(options.label_column or 0, names, width, "label_column")
    label, ids = choose_columns(names, width, Options())
    group = choose_group(names, width, options._replace(label_column=None), label)
    others = [i for i in range(width) if i not in taken]
    others = [i for i in others if i not in ids] or others
    others = [i for i in others if i != group] or others
    others = [i for i in others if names and names[i].lower() in _EVENT_NAMES] or others
    if label is None and len(others) != 1:
        raise ValueError(f"it has {len(others)} columns that may be the label. Set label_column.")
    return others[0] if label is None else label


def _find_rows(ids: list[str], rows: list[Row], key: int) -> list[list[int]]:
    """For each series, the places of the rows that name it."""
    listed: dict[str, list[int]] = {}
    for place, (_, fields) in enumerate(rows):
        name = _normal(fields[key])
        for spelling in {name, PurePosixPath(name).name}:
            listed.setdefault(spelling, []).append(place)
    n_named = Counter(spelling for name in ids for spelling in set(_spellings(name)))
    places = []
    for name in ids:
        # A short spelling will not do if it could mean another series too.
        own = [one for i, one in enumerate(_spellings(name)) if i == 0 or n_named[one] == 1]
        places.append(next((listed[spelling] for spelling in own if spelling in listed), []))
    return places


def _look_up(ids: list[str], rows: list[Row], key: int, column: int) -> list[Row]:
    """The row of each series."""
    if not ids:
        raise ValueError("the series have no ids, so their labels must be given in order.")
    places = _find_rows(ids, rows, key)
    for name, own in zip(ids, places, strict=True):
        if not own:
            raise ValueError(f"there is no label for {name!r}.")
        if len({rows[place][1][column] for place in own}) > 1:
            raise fault(rows[own[-1]][0], f"{name!r} has more than one label.")
    if n_unused := len({_normal(fields[key]) for _, fields in rows}) - len(
        {own[0] for own in places}
    ):
        warnings.warn(
            f"{n_unused:,} of the labels belong to no series that was found.", stacklevel=1
        )
    return [rows[own[0]] for own in places]
