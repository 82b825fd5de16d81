"""Labels that are kept apart from their series."""

import io
import os
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from rstsf_gpu._data.names import is_event, is_file, is_id, label_rank
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import from_given

from . import formats
from .columns import choose_group, choose_listed_label
from .delimited import (
    MOST_TITLES,
    Table,
    find_decimal_mark,
    is_filler,
    parse_bare_labels,
    split_line,
)
from .edf import annotation_lines
from .label_checks import check_labels, with_groups
from .numpy_files import load_numpy
from .one_file import naming, read_content, read_lines
from .options import AUTO, Options
from .series_names import SeriesNames, normal
from .stretch_table import with_stretches
from .text import Line, fault, is_missing, looks_numeric


def with_labels(found: Recordings, options: Options) -> Recordings:
    """`options.labels` is a file, a table, a mapping from ids to labels, or labels in order."""
    given = options.labels
    found = found._without_labels()
    if isinstance(given, Mapping) or _is_indexed_by_id(given, found):
        return _from_mapping(given, found, options)._with(_label_source="the mapping")
    if isinstance(given, str | os.PathLike):
        with naming(given):
            return _from_file(given, found, options)._with(_label_source=os.path.basename(given))
    if is_table(given):
        table = _as_table(given)
        with naming("labels"):
            return _from_table(found, table, options)._with(_label_source="the table")
    return _attach(found, np.asarray(given))._with(_label_source="the list")


def _is_indexed_by_id(given: Any, found: Recordings) -> bool:
    """A pandas Series. Numbers with no name are only left over from its frame."""
    if not hasattr(given, "iloc") or given.ndim != 1:
        return False
    series = SeriesNames(found)
    keys = [key for key in given.index if given.index.name or isinstance(key, str)]
    return any(str(key) in series for key in keys)


def is_table(given: Any) -> bool:
    """A file, a frame of several columns, or rows such as (start, end, label)."""
    if isinstance(given, list | tuple):
        return any(_count_cells(row) > 1 for row in given)
    return isinstance(given, str | os.PathLike) or len(getattr(given, "columns", ())) > 1


def _as_table(given: Any) -> Table:
    if isinstance(given, list | tuple):
        rows = list(given)
    else:
        rows = [list(given.columns), *zip(*(given[name] for name in given.columns), strict=True)]
    if len(set(map(_count_cells, rows))) > 1:
        raise ValueError("labels has rows of different lengths.")
    lines = [Line(number, "") for number in range(1, len(rows) + 1)]
    return Table(None, lines, None, ".", False, [list(map(_as_text, row)) for row in rows])


def _count_cells(row: Any) -> int:
    return len(row) if isinstance(row, list | tuple) else 0


def _as_text(cell: Any) -> str:
    return "" if cell is None or str(cell) == "<NA>" else str(cell)


def _attach(found: Recordings, labels: np.ndarray | None) -> Recordings:
    """One recording may instead have a label for each time step, or for each window."""
    if labels is None or labels.shape[1:] not in ((), (1,)) or labels.ndim == 0:
        raise ValueError("expected one label for each series.")
    labels = labels.ravel()
    if len(labels) == len(found):
        return found._with(y=labels)
    if len(found) > 1 or not 0 < len(labels) <= found.shape[-1]:
        steps = f" of {found.shape[-1]:,} time steps" if len(found) == 1 else ""
        raise ValueError(f"there are {len(labels):,} labels for {len(found):,} series{steps}.")
    if len(labels) == found.shape[-1]:
        return found._with(_stretches=[from_given(labels)])
    return found._with(_window_labels=labels)


def _from_mapping(given: Mapping[Any, Any], found: Recordings, options: Options) -> Recordings:
    keys = [str(key) for key, _ in given.items()]
    labels = [Line(number, _as_text(label)) for number, (_, label) in enumerate(given.items(), 1)]
    rows = _look_up(SeriesNames(found), keys, labels)
    return _attach(found, parse_bare_labels([labels[row] for row in rows], False, options))


def _from_file(path: Any, found: Recordings, options: Options) -> Recordings:
    with open(path, "rb") as file:
        content = read_content(file, options._replace(key=None))
    if content.format == formats.NPY:
        return _attach(found, load_numpy(io.BytesIO(content.data))["x"])
    if content.format in (formats.EDF, formats.BDF):
        allowance = content.options.allowance
        lines = annotation_lines(content.data, content.format, allowance, found._time_of_day)
        return _from_table(found, _split(lines, False, options), content.options)
    return _from_table(found, _split(*read_lines(content), options), content.options)


def _from_table(found: Recordings, table: Table, options: Options) -> Recordings:
    series = SeriesNames(found)
    labelled = with_stretches(found, series, table, options)
    return _with_row_labels(found, series, table, options) if labelled is None else labelled


def _with_row_labels(
    found: Recordings, series: SeriesNames, table: Table, options: Options
) -> Recordings:
    """Its rows name their series, or else are in order."""
    # A series may be called as a class is.
    others = [i for i in range(table.width) if label_rank(table.cells(i)[0]) is None]
    key = series.find_column(table, others) if table.width > 1 else None
    if key is None:
        n_above = _count_above_list(table, found, options)
    else:
        n_above = _count_above(table, series, key)
    table = table.with_header(n_above)
    column = choose_listed_label(table.names, table.width, {key}, options)
    labels = table.lines(column, range(len(table.body)))
    if key is None:
        _check_order_will_do(table, series, found)
        rows = list(range(len(labels)))
    else:
        rows = _look_up(series, table.cells(key), labels)
    labels = [labels[row] for row in rows]
    if not options.regression:
        texts = [label.text for label in labels]
        check_labels(texts, table.title(column), options.label_column != AUTO)
    found = _attach(found, table.parse(labels, options))
    group = choose_group(table.names, table.width, options, column)
    if group is None or len(rows) != len(found):
        return found
    return with_groups(found, table.lines(group, rows), table.title(group), options)


def _split(lines: list[Line], encoding_guessed: bool, options: Options) -> Table:
    """The rows of the usual width, any header among them. Titles above them are narrower."""
    delimiter = _find_delimiter([line.text for line in lines[-20:]])
    if options.regression and delimiter == "," and _has_decimal_commas(lines, options):
        delimiter = "\t"
    lines = [line for line in lines if not is_filler(line.text, delimiter)]
    rows = [[field.strip() for field in split_line(line, delimiter)] for line in lines]
    if not any(map(any, rows)):
        raise ValueError("the file is empty.")
    widths = list(map(len, rows))
    ((width, _),) = Counter(widths).most_common(1)
    start = widths.index(width)
    lines, rows = lines[start:], rows[start:]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != width:
            raise fault(line.number, f"found {len(row)} fields where the other rows have {width}.")
    used = [i for i in range(width) if any(row[i] for row in rows)]
    rows = [[row[i] for i in used] for row in rows]
    decimal = "."
    if options.regression and any("," in cell for row in rows for cell in row):
        decimal = options.decimal or find_decimal_mark(lines, delimiter)
    return Table(None, lines, delimiter, decimal, encoding_guessed, rows)


def _has_decimal_commas(lines: list[Line], options: Options) -> bool:
    """Whether lines such as 72,5 are one column: the user says so, or a lone heading does."""
    heading, *below = (line.text for line in lines)
    if not all(looks_numeric(text) or is_missing(text) for text in below):
        return False
    if options.decimal is not None or "," in heading:
        return options.decimal == ","
    if [text.partition(",")[0] for text in below] == [str(i + 1) for i in range(len(below))]:
        raise ValueError(
            "the numbers before the commas count the rows, but the header names one column. Name "
            "both, or set decimal=',' if they are decimals."
        )
    return True


def _find_delimiter(sample: list[str]) -> str | None:
    for mark in "\t;,|":
        if 2 * sum(mark in text for text in sample) > len(sample):
            return mark
    # A label may hold spaces, so they part only what is plainly a file's name or two times.
    rows = [text.split() for text in sample]
    named = all(len(row) == 2 and "." in row[0] for row in rows)
    n_timed = sum(len(row) > 2 and all(map(looks_numeric, row[:2])) for row in rows)
    return None if named or 2 * n_timed > len(rows) else "\t"


def _count_above(table: Table, series: SeriesNames, key: int) -> int:
    """How many rows precede those about series. The last of them is the header."""
    first = next(row for row, cell in enumerate(table.cells(key)) if cell in series)
    for n_above, names in enumerate((table.rows or [])[:first], 1):
        if is_id(names[key] or "-") or any(label_rank(name) is not None for name in names):
            return n_above
    return min(first, 1)


def _count_above_list(table: Table, found: Recordings, options: Options) -> int:
    """As `_count_above`, for labels in order. A heading does not come again, as a class does."""
    n_rows = len(table.body)
    n_expected = len(found) if len(found) > 1 or n_rows < 3 else found.shape[-1]
    if n_rows == n_expected + 1:
        return 1
    for n_above, names in enumerate((table.rows or [])[:MOST_TITLES], 1):
        for column, name in enumerate(names):
            # Further down, only a plain "label" is a heading: "target" may be a rare class.
            is_heading = label_rank(name) is not None or is_event(name)
            if is_heading and (n_above == 1 or label_rank(name) == 0):
                return n_above if table.cells(column).count(name) == 1 else 0
    # Above a recording's targets, of which there may be any number, a heading may be any word.
    first = table.cells(table.width - 1)[0]
    is_word = not (looks_numeric(first) or is_missing(first))
    return int(options.regression and len(found) == 1 and n_rows not in (1, n_expected) and is_word)


def _check_order_will_do(table: Table, series: SeriesNames, found: Recordings) -> None:
    """Beside labels in order there may be only one recording's times or windows."""
    of_files = not table.names or any(map(is_file, table.names))
    of_one = len(found) == 1 and (len(table.body) == found.shape[-1] or not of_files)
    if series.ids and table.width > 1 and not of_one:
        raise ValueError(
            f"none of its columns holds the names of the series, such as {series.ids[0]!r}."
        )
    if series.ids and set(table.cells(0)) <= set(series.ids):
        raise ValueError("it has the names of the series, and no labels.")


def _look_up(series: SeriesNames, keys: list[str], labels: list[Line]) -> list[int]:
    """The row of each series."""
    if not series.ids:
        raise ValueError("the series have no ids, so their labels must be given in order.")
    rows = []
    for name, own in zip(series.ids, series.find_rows(keys), strict=True):
        if not own:
            raise ValueError(f"there is no label for {name!r}.")
        if len({labels[row].text for row in own}) > 1:
            raise fault(labels[own[-1]].number, f"{name!r} has more than one label.")
        rows.append(own[0])
    if n_unused := len(set(map(normal, keys))) - len(set(rows)):
        message = f"{n_unused:,} of the labels belong to no series that was found."
        warnings.warn(message, UserWarning, stacklevel=1)
    return rows
