"""A table's column of times, as numbers."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from rstsf_gpu._data.labels import number_distinct
from rstsf_gpu._data.recordings.clock import Clock

from .text import parse_numbers

DAY = 86_400  # seconds
LATEST = 1e30  # of any time, in any unit; sums and differences of larger ones may overflow
_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")
_YEAR_FIRST = re.compile(r"(\d{4})[/.](\d\d)[/.](\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](\d{4})(.*)")
_MONTH_IN_WORDS = re.compile(r"(\d\d?)[ -]([A-Za-z]{3})[ -](\d{4})(.*)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TWELVE_HOURS = re.compile(r"(\S+) (\d\d?)(:[\d:.]+) ?([AaPp])[Mm]")


def parse_clock(cells: list[str], decimal: str) -> Clock | None:
    """None unless all cells are numbers, clock times or dates whose order is beyond doubt."""
    try:
        numbers = parse_numbers(cells, 0, decimal)
        return Clock(numbers) if np.all(np.abs(numbers) < LATEST) else None
    except ValueError:
        pass
    readings = []
    distinct = list(dict.fromkeys(cells))
    places = number_distinct(cells)
    for day_first in (True, False) if _YEAR_LAST.fullmatch(cells[0]) else (True,):
        try:
            readings.append(np.array([_seconds(cell, day_first) for cell in distinct]))
        except (ValueError, OverflowError):
            continue
    # 01/02/2024 may be either of two days, which does not matter if the order is the same.
    if len({np.argsort(one, kind="stable").tobytes() for one in readings}) != 1:
        return None
    seconds = min(readings, key=np.ptp)[places]
    if seconds.max() >= LATEST:
        return None
    if _CLOCK.fullmatch(cells[0]):
        return Clock(_past_midnight(seconds), 1.0)
    return Clock(seconds, 1.0, dated=True)


def find_bad_time(cells: list[str], decimal: str) -> int:
    """Where `parse_clock` gave None: the first cell that is no time, or else the first of all."""
    return next((row for row, cell in enumerate(cells) if not _is_time(cell, decimal)), 0)


def _is_time(cell: str, decimal: str) -> bool:
    for day_first in (True, False):
        with suppress(ValueError, OverflowError):
            return abs(_seconds(cell, day_first)) < LATEST
    with suppress(ValueError):
        return bool(abs(parse_numbers([cell], 0, decimal)[0]) < LATEST)
    return False


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    """Times of day go on counting, if they fall only from late at night to early morning."""
    steps = np.diff(seconds, prepend=seconds[0])
    midnights = (steps > -DAY) & (steps < -0.75 * DAY)
    return seconds + DAY * np.cumsum(midnights) if np.all(midnights | (steps >= 0)) else seconds


def _seconds(cell: str, day_first: bool) -> float:
    if clock := _CLOCK.fullmatch(cell):
        days, hours, minutes, seconds = clock.groups("0")
        whole = DAY * int(days) + 3600 * int(hours) + 60 * int(minutes)
        return whole + float(seconds.replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        moment = datetime.fromisoformat(_as_iso(cell, day_first))
    return (moment - (_EPOCH_UTC if moment.tzinfo else _EPOCH)).total_seconds()


def _as_iso(cell: str, day_first: bool) -> str:
    if (date := _MONTH_IN_WORDS.fullmatch(cell)) and date[2].lower() in _MONTHS:
        day, month, year, rest = date.groups()
        cell = f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}{rest}"
    elif date := _YEAR_LAST.fullmatch(cell):
        first, second, year, rest = date.groups()
        day, month = (first, second) if day_first else (second, first)
        cell = f"{year}-{month:0>2}-{day:0>2}{rest}"
    if time := _TWELVE_HOURS.fullmatch(cell):
        day, hour, rest, half = time.groups()
        cell = f"{day} {int(hour) % 12 + (12 if half in 'Pp' else 0)}{rest}"
    cell = _YEAR_FIRST.sub(r"\1-\2-\3", cell, count=1)
    return re.sub(r" (\d:)", r" 0\1", cell)
