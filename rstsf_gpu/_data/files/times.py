"""A table's column of times, as numbers."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from .text import parse_numbers

_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")
_YEAR_FIRST = re.compile(r"(\d{4})[/.](\d\d)[/.](\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](\d{4})(.*)")


class Times(NamedTuple):
    values: np.ndarray
    in_seconds: bool


def parse_times(cells: list[str], decimal: str) -> Times | None:
    """None unless all cells are numbers, clock times or dates whose order is beyond doubt."""
    try:
        numbers = parse_numbers(cells, 0, decimal)
        return None if np.isnan(numbers).any() else Times(numbers, in_seconds=False)
    except ValueError:
        pass
    readings = []
    distinct, places = np.unique(np.array(cells, object), return_inverse=True)
    for day_first in (True, False) if _YEAR_LAST.fullmatch(cells[0]) else (True,):
        try:
            readings.append(np.array([_seconds(cell, day_first) for cell in distinct]))
        except (ValueError, OverflowError):
            continue
    # 01/02/2024 may be either of two days, which does not matter if the order is the same.
    if len({np.argsort(one).tobytes() for one in readings}) != 1:
        return None
    return Times(min(readings, key=np.ptp)[places], in_seconds=True)


def _seconds(cell: str, day_first: bool) -> float:
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds = clock.groups("0")
        return 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))
    if date := _YEAR_LAST.fullmatch(cell):
        first, second, year, rest = date.groups()
        day, month = (first, second) if day_first else (second, first)
        cell = f"{year}-{month:0>2}-{day:0>2}{rest}"
    cell = _YEAR_FIRST.sub(r"\1-\2-\3", cell, count=1)
    moment = datetime.fromisoformat(re.sub(r" (\d:)", r" 0\1", cell))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
