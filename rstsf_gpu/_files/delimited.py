"""Delimited text as a table: UCR files of every age, and CSV as people save it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from rstsf_gpu._data.labels import number_distinct
from rstsf_gpu._data.names import is_channel, is_time, label_rank, time_unit
from rstsf_gpu._data.recordings.clock import Clock

from .options import Options
from .text import (
    Line,
    fault,
    is_missing,
    looks_numeric,
    parse_labels,
    parse_targets,
)
from .times import parse_clock

DELIMITERS = ("\t", ";", "|", ",", None)  # None is any run of spaces
MOST_TITLES = 10  # rows of a table of labels, down to its header
SAMPLE = 600  # characters of a line that are enough to tell what kind of line it is
_COMMENT = re.compile(r"\s*#(?!N/A|NAME\?|[A-Z/0]+!)")  # and no spreadsheet's error, as #REF! is


@dataclass
class Table:
    names: list[str] | None
    body: list[Line]
    delimiter: str | None
    decimal: str
    encoding_guessed: bool
    rows: list[list[str]] | None = None  # the fields, once `split` has made them

    def __post_init__(self) -> None:
        # Finding a long table's roles asks for the same columns again and again.
        self._cells: dict[int, list[str]] = {}
        self._codes: dict[int, np.ndarray] = {}
        self._clocks: dict[int, Clock | None] = {}

    @staticmethod
    def of(lines: list[Line], options: Options, encoding_guessed: bool = False) -> "Table":
        lines = _without_terminators(lines)
        delimiter, typical = sniff(lines)
        lines = [line for line in lines if not is_filler(line.text, delimiter)]
        names, body = _find_header(lines, delimiter, typical, options)
        if not body:
            raise ValueError("there are no rows of numbers.")
        decimal = options.decimal or find_decimal_mark(body, delimiter)
        return Table(names, body, delimiter, decimal, encoding_guessed)

    @cached_property
    def width(self) -> int:
        if self.rows:
            return max(map(len, [self.names or [], *self.rows]))
        return len(self.names or split_line(self.body[0], self.delimiter))

    def split(self) -> "Table":
        """The same table with its `rows`, and without empty columns at its sides. This is slow."""
        if self.rows:
            return self
        names, rows = _split_rows(self.names, self.body, self.delimiter)
        return Table(names, self.body, self.delimiter, self.decimal, self.encoding_guessed, rows)

    def take(self, rows: Sequence[int]) -> "Table":
        """Some rows of a table that is split."""
        fields = self.rows or []
        return replace(self, body=[self.body[i] for i in rows], rows=[fields[i] for i in rows])

    def with_header(self, n_above: int) -> "Table":
        """Without its first rows, the last of which names the columns."""
        if not self.rows or not n_above:
            return self
        if n_above == len(self.rows):
            raise ValueError("there are no rows below its header.")
        return replace(self.take(range(n_above, len(self.rows))), names=self.rows[n_above - 1])

    def cells(self, column: int) -> list[str]:
        """One column of a table that is split."""
        if column not in self._cells:
            rows = self.rows or []
            self._cells[column] = [row[column].strip() if column < len(row) else "" for row in rows]
        return self._cells[column]

    def lines(self, column: int, rows: Iterable[int]) -> list[Line]:
        """Some cells of a column, each with the number of its line."""
        cells = self.cells(column)
        return [Line(self.body[row].number, cells[row]) for row in rows]

    def codes(self, column: int) -> np.ndarray:
        """(n_rows,): the distinct cells of a column, numbered as they first appear."""
        if column not in self._codes:
            self._codes[column] = number_distinct(self.cells(column))
        return self._codes[column]

    def distinct(self, column: int) -> list[Line]:
        """The first cell with each code."""
        _, first_rows = np.unique(self.codes(column), return_index=True)
        return self.lines(column, first_rows)

    def clock(self, column: int) -> Clock | None:
        """A column as times, in the unit that its cells or its name give."""
        if column not in self._clocks:
            clock = parse_clock(self.cells(column), self.decimal)
            if clock and not clock.unit and self.names:
                clock = clock._replace(unit=time_unit(self.names[column]))
            self._clocks[column] = clock
        return self._clocks[column]

    def title(self, column: int) -> str:
        named = self.names and self.names[column]
        return f"column {named[:40]!r}" if named else f"column {column}"

    def labels(self, texts: list[str], options: Options) -> np.ndarray | None:
        lines = [Line(line.number, text) for line, text in zip(self.body, texts, strict=True)]
        return self.parse(lines, options)

    def parse(self, labels: list[Line], options: Options) -> np.ndarray | None:
        """Some of its cells, as classes or as targets."""
        if options.regression:
            return parse_targets(labels, self.decimal)
        return parse_labels(labels, self.encoding_guessed, options.allowance)

    def read_grid(self, as_text: set[int]) -> tuple[np.ndarray, dict[int, list[str]]] | None:
        """NumPy's fast parser, if this is a full grid of plain, finite numbers beside `as_text`."""
        texts: dict[int, list[str]] = {column: [] for column in as_text}

        def keeper(column: int) -> Any:
            def keep(text: str) -> float:
                texts[column].append(text.strip())
                return 0.0

            return keep

        if self.decimal != ".":
            return None
        try:
            grid = np.loadtxt(
                [line.text for line in self.body],
                comments=None,
                delimiter=self.delimiter,
                converters={column: keeper(column) for column in as_text},
                ndmin=2,
                quotechar='"',
            )
        except ValueError:
            return None
        if grid.shape != (len(self.body), self.width) or np.isinf(grid).any():
            return None
        return np.ascontiguousarray(np.delete(grid, list(as_text), axis=1)), texts


def _without_terminators(lines: list[Line]) -> list[Line]:
    """Some loggers end each row of commas with a semicolon."""
    last = lines[-1].text.rstrip()
    if not (last.endswith(";") and last.count(";") == 1 and "," in last):
        return lines
    return [Line(number, text.rstrip().removesuffix(";")) for number, text in lines]


def split_line(line: Line, delimiter: str | None) -> list[str]:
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


def sniff(lines: list[Line]) -> tuple[str | None, tuple[int, int]]:
    """The delimiter that yields the most numbers, and a typical row's census with it."""
    sample = [line.text for line in lines[:: -max(1, len(lines) // 9)]]
    # The tab stands for all that do not occur, as each of them leaves the lines whole.
    possible = [
        d for d in DELIMITERS if d in ("\t", None) or any(str(d) in text for text in sample)
    ]
    counts = {d: sorted(_census(text, d) for text in sample) for d in possible}
    best = max(possible, key=lambda d: sum(numbers - words / 2 for numbers, words in counts[d]))
    tabs = [text.strip().count("\t") for text in sample]
    if tabs[0] > 1 and tabs.count(tabs[0]) > len(tabs) / 2 and counts["\t"][-1][0] > 1:
        best = "\t"  # a grid of tabs, whatever spaces its cells hold
    rows = [count for count in counts[best] if count[0]] or [(1, 0)]
    return best, rows[len(rows) // 2]


def is_filler(text: str, delimiter: str | None) -> bool:
    """A spreadsheet's empty row, or a comment that is not a row whose label starts with #."""
    if _COMMENT.match(text) and not text.startswith(f"#{delimiter}"):
        numbers, words = _census(text, delimiter)
        return numbers <= words or text.lstrip().startswith("# ")
    return not text.strip(f' "{delimiter or ""}')


def _find_header(
    lines: list[Line], delimiter: str | None, typical: tuple[int, int], options: Options
) -> tuple[list[str] | None, list[Line]]:
    """The column names, if any, and the rows of data. Titles above them are passed over."""
    header = options.header

    def is_data(line: Line) -> bool:
        numbers, words = _census(line.text, delimiter)
        return numbers > words or words == 0 or (numbers >= typical[0] and words <= typical[1])

    start = next((i for i, line in enumerate(lines) if is_data(line)), len(lines))
    if header is False or start == len(lines):
        return None, lines if header is False else []
    while start and _is_damaged_row(lines[start - 1], lines[start : start + 200], delimiter):
        start -= 1
    first = split_line(lines[start], delimiter)
    body = lines[start:]
    filled = sum(bool(field.strip()) for field in first)
    above = [[field.strip() for field in split_line(line, delimiter)] for line in lines[:start]]
    above = [row for row in above if sum(map(bool, row)) >= max(filled - 1, min(filled, 2))]
    if above:
        return _choose_header(above, len(first)), body
    if header or _is_numeric_header(first, body, delimiter, options.regression):
        return [field.strip() for field in first], [
            line for line in body if line.text != body[0].text
        ]
    return None, body


def _choose_header(rows: list[list[str]], width: int) -> list[str]:
    """Above the names there may be an instrument's settings, and below them the units."""

    def familiarity(row: list[str]) -> tuple[bool, int]:
        roles = [name for name in row if is_time(name) or label_rank(name) is not None]
        return bool(roles), len({*roles, *filter(is_channel, row)})

    settings = [i for i, row in enumerate(rows) if any(map(looks_numeric, row[:width]))]
    below = rows[settings[-1] + 1 :] if settings else rows
    return max(below or rows, key=familiarity)


def _is_damaged_row(line: Line, below: list[Line], delimiter: str | None) -> bool:
    """Whether a line with too few numbers is still data, and no title: it is like those below."""
    fields = [field.strip() for field in split_line(line, delimiter)]
    if not any(map(looks_numeric, fields)):
        return False
    rows = [[field.strip() for field in split_line(row, delimiter)] for row in below]
    if len(fields) != len(rows[0]):
        return False
    words = [i for i, field in enumerate(fields) if not (looks_numeric(field) or is_missing(field))]
    repeats = any(row[i : i + 1] == [fields[i]] for row in rows for i in words)
    pairs = list(zip(fields, rows[0], strict=True))
    n_unlike = sum(looks_numeric(mine) != looks_numeric(next_one) for mine, next_one in pairs)
    is_header = any(label_rank(field) is not None or is_time(field) for field in fields)
    return not is_header and (repeats or (n_unlike == 1 and len(fields) > 2))


def _is_numeric_header(
    first: list[str], body: list[Line], delimiter: str | None, regression: bool
) -> bool:
    """Whether a row of numbers names the columns, as 0, 1, 2, ... or a row of wavelengths does."""
    others = [split_line(line, delimiter) for line in body[1 :: max(1, len(body) // 20)]]
    for i in {0, 1, len(first) - 1} & set(range(len(first))):
        named = label_rank(first[i]) is not None and first[i].strip().lower() != "y"
        if named and all(row[i : i + 1] != [first[i]] for row in others):
            return True

    values = _inner_numbers(first)
    if values is None or not others:
        return False
    rows = [_inner_numbers(row) for row in others]
    whole = all(re.fullmatch(r"\s*[+-]?\d+\s*", field) for field in others[0][1:-1])
    if not whole and _number_the_columns(first):
        return True
    if not _is_sorted(values):
        return False
    unlike_the_rest = not any(map(_is_sorted, rows))
    if _has_own_word(first, body, delimiter, regression):
        if unlike_the_rest:
            return True
        problem = "these sorted numbers beside a word of their own"
    elif _is_even(values) and not any(map(_is_even, rows)):
        counts = values[1] - values[0] == 1 and values[0] in (0, 1, 2) and "." not in first[1]
        if counts and not whole:
            return True
        problem = "these evenly spaced numbers"
    else:
        return False
    if len(values) < 8:
        return False
    raise fault(body[0].number, f"{problem} may be a header or a series. Set header.")


def _inner_numbers(fields: list[str]) -> np.ndarray | None:
    inner = [field.replace(",", ".") for field in fields[1:-1] if looks_numeric(field)]
    try:
        return np.array(inner, np.float64) if len(inner) > 2 else None
    except ValueError:
        return None


def _is_sorted(values: np.ndarray | None) -> bool:
    return values is not None and abs(np.sign(np.diff(values)).sum()) == len(values) - 1


def _is_even(values: np.ndarray | None) -> bool:
    steps = np.diff(values) if values is not None else np.zeros(1)
    return bool(steps[0]) and np.allclose(steps, steps[0])


def _number_the_columns(fields: list[str]) -> bool:
    """Whether they are 1, 10, 11, 2, ...: consecutive numbers that were sorted as text."""
    texts = [field.strip() for field in fields if field.strip().isdecimal()]
    numbers = sorted(int(text[:18]) for text in texts)
    return len(texts) > 9 and texts == sorted(texts) and set(np.diff(numbers)) == {1}


def _has_own_word(
    first: list[str], body: list[Line], delimiter: str | None, regression: bool
) -> bool:
    """Whether an end of the first row holds a word of its own, above what may be labels."""
    for end in (0, -1):
        word = first[end].strip()
        if is_missing(word) or looks_numeric(word):
            continue
        below = [split_line(line, delimiter)[end].strip() for line in body[1:]]
        repeat = len(set(below)) <= len(below) / 2
        are_targets = regression and any(map(looks_numeric, below))
        if word not in below and (repeat or are_targets):
            return True
    return False


def parse_bare_labels(
    labels: list[Line] | None, encoding_guessed: bool, options: Options
) -> np.ndarray | None:
    """As `Table.parse`, for labels in no table, which must show their decimal mark themselves."""
    if labels is None or not options.regression:
        return parse_labels(labels, encoding_guessed, options.allowance)
    has_comma = any("," in label.text for label in labels)
    decimal = (options.decimal or find_decimal_mark(labels, "\t")) if has_comma else "."
    return parse_targets(labels, decimal)


def find_decimal_mark(body: list[Line], delimiter: str | None) -> str:
    marked = [line for line in body if ('"' if delimiter == "," else ",") in line.text]
    fields = chain.from_iterable(
        ((line, f.strip()) for f in split_line(line, delimiter)) for line in marked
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


def _split_rows(
    names: list[str] | None, body: list[Line], delimiter: str | None
) -> tuple[list[str] | None, list[list[str]]]:
    """Fields without the empty columns at either side. A lone odd row is damage, not raggedness."""
    rows = [split_line(line, delimiter) for line in body]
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
    full = names or rows[0]
    if full[0].strip() and full[-1].strip() and len(full) == max(map(len, rows)):
        return names, rows
    filled = [[i for i, field in enumerate(row) if field.strip()] for row in [names or [], *rows]]
    used = slice(min(f[0] for f in filled if f), max(f[-1] for f in filled if f) + 1)
    rows = [row[used] for row in rows]
    return names and names[used], rows
