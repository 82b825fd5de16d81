"""The `stream` command: a line of text for each time step comes in, and rows of CSV go out."""

import csv
import re
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._data.words import counted, shown
from rstsf_gpu._files.text import fault, is_missing, looks_numeric, parse_numbers
from rstsf_gpu._files.times import parse_clock
from rstsf_gpu._streaming.chunks import choose_columns, find_unit
from rstsf_gpu._streaming.stream import Stream

from . import rows
from .csv_output import write_csv

_SKIPPED = re.compile(r"# |[ \r\n]*$")  # comments and blank lines; but not #N/A, nor empty cells


class Step(NamedTuple):
    line: int
    values: np.ndarray  # (n_channels, 1)
    times: np.ndarray | None  # (1,)


def read_steps(
    lines: Iterable[bytes], n_channels: int, names: tuple[str, ...] | None
) -> Iterator[Step]:
    """A first line with names says which columns are the channels, and which is the time."""
    decoded = enumerate((line.decode("utf-8-sig", "replace") for line in lines), 1)
    texts: Iterator[tuple[int, str]] = (one for one in decoded if not _SKIPPED.match(one[1]))
    if (first := next(texts, None)) is None:
        return
    delimiter = next((mark for mark in "\t;," if mark in first[1]), None)
    titles = _split(first[1], delimiter)
    if all(looks_numeric(cell) or is_missing(cell) for cell in titles):
        texts, titles = chain([first], texts), [""] * len(titles)
    channels, clock = choose_columns(list(titles), names)
    if len(channels) != n_channels:
        raise ValueError(
            f"the input has {counted(len(channels), 'column')} of values, but the model takes "
            f"{counted(n_channels, 'channel')}. A first line may name the columns."
        )
    for number, text in texts:
        cells = _split(text, delimiter)
        if len(cells) != len(titles):
            raise fault(number, f"it has {counted(len(cells), 'cell')}, and not {len(titles)}.")
        own = [cells[i] for i in channels]
        values = parse_numbers(
            own, number, "," if delimiter != "," and "," in "".join(own) else "."
        )
        times = None if clock is None else _time(cells[clock], titles[clock], number)
        yield Step(number, values[:, None], times)


def _split(text: str, delimiter: str | None) -> list[str]:
    cells = (
        next(csv.reader([text], delimiter=delimiter or " "))
        if '"' in text
        else text.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _time(cell: str, title: str, line: int) -> np.ndarray:
    if (clock := parse_clock([cell], "," if "," in cell else ".")) is None:
        raise fault(line, f"{shown(cell)!r} is no time.")
    return clock.as_written(clock.ticks * (clock.unit or find_unit(title, clock.ticks[0])))


def write_as_they_come(stream: Stream, steps: Iterable[Step], arguments: Namespace) -> None:
    """An episode that is open is closed, even if the input ends in a fault."""
    has_titles = False

    def write(answers: np.recarray) -> None:
        nonlocal has_titles
        titles, *body = _as_rows(stream.episodes if arguments.episodes else answers, arguments)
        write_csv(body if has_titles else [titles, *body], None)
        sys.stdout.flush()
        has_titles = True

    try:
        for line, values, times in steps:
            try:
                answers = stream.push(values, times if stream._timing.rate else None)
            except ValueError as error:
                raise fault(line, str(error)) from None
            if len(answers) or not has_titles:
                write(answers)
    finally:
        write(stream.close())


def _as_rows(records: np.recarray, arguments: Namespace) -> Iterator[list[Any]]:
    columns = {
        name: [None if cell != cell or cell in ("", "NaT") else cell for cell in cells]
        for name, cells in rows.record_columns(records).items()
        if arguments.probabilities or not name.startswith("p(")
    }
    if not arguments.episodes:
        rows.mark_unknown(columns, arguments.unknown_above)
    return rows.as_rows(columns)
