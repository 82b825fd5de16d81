"""Delimited text with a row per series: UCR files of every age, and CSV as people save it."""

import csv
import re
from collections import Counter
from itertools import chain
from typing import Any

import numpy as np

from .allowance import Allowance
from .columns import (
    Options,
    WrongLabelColumn,
    check_default_label,
    check_for_ids,
    check_step_order,
    check_stray_label,
    choose_columns,
    label_rank,
)
from .text import Line, Parsed, fault, is_missing, looks_numeric, parse_numbers

DELIMITERS = ("\t", ";", "|", ",", None)  # None is any run of spaces
SAMPLE = 600  # characters of a line that are enough to tell what kind of line it is


def read_table(lines: list[Line], options: Options) -> Parsed:
    delimiter, typical = _sniff(lines)
    lines = [line for line in lines if not _is_filler(line.text, delimiter)]
    names, body = _find_header(lines, delimiter, typical, options.header)
    if not body:
        raise ValueError("there are no rows of numbers.")
    width = len(names or _split(body[0], delimiter))
    decimal = options.decimal or _decimal_mark(body, delimiter)

    label, ids, default = choose_columns(names, width, options, 0)
    parsed = _read_regular(body, delimiter, width, label, ids) if decimal == "." else None
    if parsed is None:
        names, rows = _split_rows(names, body, delimiter)
        width = max(map(len, [names or [], *rows]))
        label, ids, default = choose_columns(names, width, options, 0)
        from_end = isinstance(options.label_column, int) and options.label_column < 0 and not names
        place = label - width if from_end and label is not None else label
        _check_for_text_column(rows, {label, *ids}, default)
        parsed = _read_rows(rows, body, place, ids, decimal, options.allowance)
    X, labels = parsed
    if not X.shape[1]:
        raise ValueError("no column is left for the time steps. Expected one series in each row.")
    steps = [i for i in range(width) if i != label and i not in ids]
    if labels and default:
        check_default_label(labels, X, steps[0])
    if labels:
        check_stray_label(labels)
    if options.id_columns == "auto":
        check_for_ids(X, steps, names)
    if names:
        check_step_order([names[i] for i in steps])
    return parsed


def _split(line: Line, delimiter: str | None) -> list[str]:
    if '"' not in line.text:
        return line.text.split(delimiter)
    text = line.text if delimiter else " ".join(line.text.split())
    try:
        return next(
            csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True, strict=True)
        )
    except csv.Error as error:
        raise fault(line.number, f"its quotation marks do not pair up ({error}).") from None


def _census(text: str, delimiter: str | None) -> tuple[int, int]:
    """How many numbers and how many words the start of a line holds."""
    start = text[:SAMPLE] if delimiter else " ".join(text[:SAMPLE].split())
    fields = next(csv.reader([start], delimiter=delimiter or " ", skipinitialspace=True))
    fields = fields[:-1] if len(text) > SAMPLE else fields
    numbers = sum(map(looks_numeric, fields))
    return numbers, len(fields) - numbers - sum(map(is_missing, fields))


def _sniff(lines: list[Line]) -> tuple[str | None, tuple[int, int]]:
    """The delimiter that yields the most numbers, and a typical row's census with it."""
    sample = [line.text for line in lines[:: -max(1, len(lines) // 9)]]
    counts = {d: sorted(_census(text, d) for text in sample) for d in DELIMITERS}
    best = max(DELIMITERS, key=lambda d: sum(numbers - words / 2 for numbers, words in counts[d]))
    tabs = [text.strip().count("\t") for text in sample]
    if tabs[0] > 1 and tabs.count(tabs[0]) > len(tabs) / 2 and counts["\t"][-1][0] > 1:
        best = "\t"  # a grid of tabs, whatever spaces its cells hold
    rows = [count for count in counts[best] if count[0]] or [(1, 0)]
    return best, rows[len(rows) // 2]


def _is_filler(text: str, delimiter: str | None) -> bool:
    """A spreadsheet's empty row, or a comment that is not a row whose label starts with #."""
    if text.lstrip().startswith("#") and not text.startswith(f"#{delimiter}"):
        numbers, words = _census(text, delimiter)
        return numbers <= words or text.lstrip().startswith("# ")
    return not text.strip(f' "{delimiter or ""}')


def _find_header(
    lines: list[Line], delimiter: str | None, typical: tuple[int, int], header: bool | None
) -> tuple[list[str] | None, list[Line]]:
    """The column names, if any, and the rows of data. Titles above them are passed over."""

    def is_data(line: Line) -> bool:
        numbers, words = _census(line.text, delimiter)
        return numbers > words or words == 0 or (numbers >= typical[0] and words <= typical[1])

    start = next((i for i, line in enumerate(lines) if is_data(line)), len(lines))
    if header is False or start == len(lines):
        return None, lines if header is False else []
    first = _split(lines[start], delimiter)
    body = lines[start:]
    filled = sum(bool(field.strip()) for field in first)
    above = [[field.strip() for field in _split(line, delimiter)] for line in lines[:start]]
    above = [row for row in above if sum(map(bool, row)) >= max(filled - 1, min(filled, 2))]
    if above:
        return max(above, key=lambda row: any(label_rank(name) is not None for name in row)), body
    if header or _is_numeric_header(first, body, delimiter):
        return [field.strip() for field in first], [
            line for line in body if line.text != body[0].text
        ]
    return None, body


def _is_numeric_header(first: list[str], body: list[Line], delimiter: str | None) -> bool:
    """Whether a row of numbers names the columns, as 0, 1, 2, ... or a row of wavelengths does."""
    others = [_split(line, delimiter) for line in body[1 :: max(1, len(body) // 20)]]
    for i in {0, 1, len(first) - 1} & set(range(len(first))):
        named = label_rank(first[i]) is not None and first[i].strip().lower() != "y"
        if named and all(row[i : i + 1] != [first[i]] for row in others):
            return True

    def ramp(fields: list[str]) -> np.ndarray | None:
        inner = [field for field in fields[1:-1] if looks_numeric(field)]
        try:
            values = np.array([field.replace(",", ".") for field in inner], np.float64)
        except ValueError:
            return None
        steps = np.diff(values)
        return values if len(steps) > 1 and steps[0] and np.allclose(steps, steps[0]) else None

    values = ramp(first)
    if values is None or not others or any(ramp(row) is not None for row in others):
        return False
    whole = all(re.fullmatch(r"\s*[+-]?\d+\s*", field) for field in others[0][1:-1])
    if values[1] - values[0] == 1 and values[0] in (0, 1, 2) and not whole and "." not in first[1]:
        return True
    if len(values) < 8:
        return False
    raise fault(
        body[0].number, "these evenly spaced numbers may be a header or a series. Set header."
    )


def _decimal_mark(body: list[Line], delimiter: str | None) -> str:
    marked = [line for line in body if ('"' if delimiter == "," else ",") in line.text]
    fields = chain.from_iterable(
        ((line, f.strip()) for f in _split(line, delimiter)) for line in marked
    )
    doubtful = None
    for line, field in fields:
        if "," in field and looks_numeric(field):
            if "." in field or field.count(",") > 1:
                return "," if field.rfind(",") > field.rfind(".") >= 0 else "."
            if delimiter == ";" or not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", field):
                return ","
            doubtful = doubtful or (line.number, field)
    if doubtful:
        raise fault(
            doubtful[0],
            f"the comma in {doubtful[1]!r} may mark decimals or thousands. Set decimal.",
        )
    return "."


def _read_regular(
    body: list[Line], delimiter: str | None, width: int, label: int | None, ids: set[int]
) -> Parsed | None:
    """NumPy's fast parser, for the usual file: a full grid of plain, finite numbers."""
    texts: list[str] = []

    def keep(text: str) -> float:
        texts.append(text.strip())
        return 0.0

    converters: dict[Any, Any] = {i: lambda _: 0.0 for i in ids} | (
        {} if label is None else {label: keep}
    )
    try:
        rows = [line.text for line in body]
        grid = np.loadtxt(
            rows, comments=None, delimiter=delimiter, converters=converters, ndmin=2, quotechar='"'
        )
    except ValueError:
        return None
    if grid.shape != (len(body), width) or np.isinf(grid).any() or (texts and not any(texts)):
        return None
    labels = [Line(line.number, text) for line, text in zip(body, texts, strict=False)]
    return Parsed(np.ascontiguousarray(np.delete(grid, list(converters), axis=1)), labels or None)


def _split_rows(
    names: list[str] | None, body: list[Line], delimiter: str | None
) -> tuple[list[str] | None, list[list[str]]]:
    """Fields without the empty columns at either side. A lone odd row is damage, not raggedness."""
    rows = [_split(line, delimiter) for line in body]
    usual, count = Counter(map(len, rows)).most_common(1)[0]
    if (
        names
        and usual == len(names) + 1
        and count == len(rows)
        and any(row[-1].strip() for row in rows)
    ):
        names = ["", *names]  # R leaves its row names without a heading
    rare = count > 1 and len(rows) - count <= max(1, len(rows) // 50)
    for row, line in zip(rows, body, strict=True):
        if names and any(field.strip() for field in row[len(names) :]):
            raise fault(line.number, f"found {len(row)} fields; the header has {len(names)}.")
        if rare and len(row) != usual:
            raise fault(
                line.number,
                f"found {len(row)} fields where the other rows have {usual}. If this series "
                "really has another length, pad the shorter rows with NaN.",
            )
    filled = [[i for i, field in enumerate(row) if field.strip()] for row in [names or [], *rows]]
    used = slice(min(f[0] for f in filled if f), max(f[-1] for f in filled if f) + 1)
    rows = [row[used] for row in rows]
    return names and names[used], rows


def _check_for_text_column(rows: list[list[str]], skipped: set[int | None], default: bool) -> None:
    for i in sorted({0, 1, 2, len(rows[0]) - 1} - skipped):
        cells = [row[i].strip() for row in rows if i < len(row)]
        if len(cells) > 1 and not any(looks_numeric(cell) or is_missing(cell) for cell in cells):
            raise (WrongLabelColumn if default else ValueError)(
                f"column {i} holds text such as {cells[0][:40]!r}, not numbers. Set label_column "
                "to it if it is the label, or id_columns to drop it."
            )


def _read_rows(
    rows: list[list[str]],
    body: list[Line],
    label: int | None,
    ids: set[int],
    decimal: str,
    allowance: Allowance,
) -> Parsed:
    series = []
    labels = []
    for row, (number, _) in zip(rows, body, strict=True):
        place = None
        if label is not None:
            if not -len(row) <= label < len(row):
                raise fault(number, f"found {len(row)} fields, so the label is missing.")
            labels.append(Line(number, row[label].strip()))
            place = label % len(row)
        fields = [field for i, field in enumerate(row) if i != place and i not in ids]
        series.append(parse_numbers(fields, number, decimal))
    return Parsed(allowance.pad(series), labels or None)
