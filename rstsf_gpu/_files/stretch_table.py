"""A table of labelled stretches of time: start and end, or onset and duration."""

import re
import warnings
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.names import (
    counts_steps,
    is_duration,
    is_end,
    is_event,
    is_file,
    is_start,
    label_rank,
    time_unit,
)
from rstsf_gpu._data.recordings.clock import SAME_RATE, Clock
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import Stretches

from .columns import choose_group, choose_listed_label
from .delimited import MOST_TITLES, Table, find_decimal_mark
from .label_checks import question_groups, with_groups
from .options import Options
from .series_names import SeriesNames
from .text import Line, fault, is_absent, is_missing, looks_numeric
from .times import find_bad_time, parse_clock

UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # of time stamps, in seconds


class Layout(NamedTuple):
    n_above: int  # rows that precede the stretches
    start: int
    end: int
    is_duration: bool  # the column `end` is
    has_header: bool = True


class Spans(NamedTuple):
    """The times of each row. With neither flag set, the table does not say their unit."""

    starts: np.ndarray
    ends: np.ndarray
    in_steps: bool
    in_seconds: bool


def with_stretches(
    found: Recordings, series: SeriesNames, table: Table, options: Options
) -> Recordings | None:
    """None if it is another kind of table. Any header is still among its rows."""
    layout = _find_header(table) or _find_bare_rows(table, found)
    if layout is None:
        return None
    table = table.with_header(layout.n_above)
    table = table if layout.has_header else replace(table, names=None)
    key = _find_key(table, layout, series)
    if key is None and len(found) > 1:
        return None
    if key is not None and _describes_whole_series(found, series, table, layout, key, options):
        return None

    column = choose_listed_label(table.names, table.width, {key, layout.start, layout.end}, options)
    cells = table.cells(column)
    table = table.take([i for i, cell in enumerate(cells) if not is_absent(cell) and cell != "n/a"])
    labels = table.labels(table.cells(column), options)
    if labels is None:
        raise ValueError("none of its stretches has a label.")
    rows = [list(range(len(labels)))] if key is None else series.find_rows(table.cells(key))
    spans = _read_spans(table, layout, options)
    if spans.in_steps and options.resample:
        raise ValueError(
            "its times count time steps, which resample changes. Give them in seconds, or read "
            "without resample and then call resample()."
        )
    found = found._with(_stretches=_place(found, table, spans, labels, rows))
    group = choose_group(table.names, table.width, options, column)
    return found if group is None else _with_groups(found, series, table, group, rows, options)


def _find_header(table: Table) -> Layout | None:
    for n_above, names in enumerate((table.rows or [])[:MOST_TITLES], 1):
        starts = [i for i, name in enumerate(names) if is_start(name)]
        ends = [i for i, name in enumerate(names) if is_end(name)]
        durations = [i for i, name in enumerate(names) if is_duration(name)]
        if starts and (ends or durations):
            return Layout(n_above, starts[0], (ends or durations)[0], is_duration=not ends)
    return None


def _find_bare_rows(table: Table, found: Recordings) -> Layout | None:
    """Two times and a label, as sound editors write them for one recording."""
    rows = table.rows or []
    if len(found) > 1 or table.width != 3 or len(rows) == found.shape[-1]:
        return None
    n_titles = next((i for i, row in enumerate(rows) if any(row[1:])), 0)
    n_times = [sum(map(_looks_like_a_time, row[:2])) for row in rows[n_titles:]]
    # A first row with no time is a header. Any other that lacks one is damage, and will be named.
    if n_times[0] and 2 * n_times.count(2) > len(n_times):
        return Layout(n_titles, 0, 1, is_duration=False, has_header=False)
    return None


def _looks_like_a_time(cell: str) -> bool:
    return looks_numeric(cell) or re.search(r"\d:\d\d", cell) is not None


def _find_key(table: Table, layout: Layout, series: SeriesNames) -> int | None:
    """The column that names each row's recording. A recording may be called as a class is."""
    others = {
        i: name
        for i, name in enumerate(table.names or [])
        if i not in (layout.start, layout.end) and label_rank(name) is None and not is_event(name)
    }
    key = series.find_column(table, others) if table.width > 3 else None
    files = [i for i, name in others.items() if is_file(name) and len(set(table.cells(i))) > 1]
    if key is None and files and series.ids:
        raise ValueError(f"{table.title(files[0])} does not name the series {series.ids[0]!r}.")
    return key


def _describes_whole_series(
    found: Recordings, series: SeriesNames, table: Table, layout: Layout, key: int, options: Options
) -> bool:
    """With a row for each series, the times may say where each was cut from a longer one."""
    rows = series.find_rows(table.cells(key))
    if any(len(own) > 1 for own in rows):
        return False
    if not any(rows):
        return True
    try:
        spans = _read_spans(table.take(list(chain.from_iterable(rows))), layout, options)
    except ValueError:
        return True
    rate = 1 if spans.in_steps else found.sampling_rate
    if not rate:
        return True
    lengths = found._lengths[[bool(own) for own in rows]] / rate
    inside = np.all(spans.starts < lengths)
    return not (inside and np.median((spans.ends - spans.starts) / lengths) < 0.9)


def _read_spans(table: Table, layout: Layout, options: Options) -> Spans:
    names = [table.names[i] if table.names else "" for i in (layout.start, layout.end)]
    starts, ends = _read_times(table, layout, options)
    start_unit = starts.unit or time_unit(names[0])
    end_unit = ends.unit or time_unit(names[1])
    in_steps = any(map(counts_steps, names))
    in_seconds = bool(start_unit or end_unit)
    # A duration is often in another unit than its start, so the start must state its own.
    unsure = layout.is_duration and in_steps and not counts_steps(names[0])
    if (in_steps and in_seconds) or unsure:
        raise ValueError(
            f"only one of {names[0]!r} and {names[1]!r} counts time steps. Give both in one unit."
        )
    if not layout.is_duration:
        start_unit = start_unit or end_unit
    first = starts.ticks * (start_unit or 1)
    last = ends.ticks * (end_unit or start_unit or 1)
    last = first + last if layout.is_duration else last
    if (backwards := last < first).any():
        hint = "" if table.names else " If it has a duration, name that column in a header."
        line = table.body[backwards.argmax()].number
        raise fault(line, f"this stretch ends before it starts.{hint}")
    return Spans(first, last, in_steps, in_seconds)


def _read_times(table: Table, layout: Layout, options: Options) -> tuple[Clock, Clock]:
    decimal = options.decimal or find_decimal_mark(table.body, table.delimiter)
    starts = table.lines(layout.start, range(len(table.body)))
    ends = table.lines(layout.end, range(len(table.body)))
    if layout.is_duration:  # an event may take no time
        ends = [Line(number, "0" if is_missing(text) else text) for number, text in ends]
        return _parse_times(starts, decimal), _parse_times(ends, decimal)
    # As one column, so that both take a date the same way, and pass midnight together.
    both = _parse_times(list(chain.from_iterable(zip(starts, ends, strict=True))), decimal)
    return both.take(slice(0, None, 2)), both.take(slice(1, None, 2))


def _parse_times(cells: list[Line], decimal: str) -> Clock:
    texts = [cell.text for cell in cells]
    if clock := parse_clock(texts, decimal):
        return clock
    number, text = cells[find_bad_time(texts, decimal)]
    raise fault(
        number, f"the times must all be numbers, clock times or dates; here is {text[:40]!r}."
    )


def _place(
    found: Recordings, table: Table, spans: Spans, labels: np.ndarray, rows: list[list[int]]
) -> list[Stretches]:
    """`rows` has those of each recording."""
    stretches = []
    outside: dict[int, str] = {}  # the rows, each with its recording's times
    overlapping: list[int] = []
    for number, listed in enumerate(rows):
        own = np.array(listed, np.int64)
        if not listed:
            stretches.append(Stretches.of_steps(labels[own]))
            continue
        starts, ends = spans.starts[own], spans.ends[own]
        times = _times_of_steps(found[number : number + 1], spans, starts, ends)
        step = Clock(times).usual_step
        extent = f"{times[0]:.12g} to {times[-1] + step:.12g}"
        outside |= dict.fromkeys(own[(starts > times[-1] + step) | (ends < times[0])], extent)
        # A thousandth of a step allows for rounding.
        firsts, lasts = np.searchsorted(times, np.stack([starts, ends]) - step / 1000)
        overlapping += own[_find_overlaps(firsts, lasts, labels[own])].tolist()
        stretches.append(Stretches.of_spans(firsts, lasts, labels[own]))
    if outside:
        _report_outside(table, outside, sum(map(len, rows)))
    if overlapping:
        warnings.warn(
            f"line {table.body[min(overlapping)].number}: {len(overlapping):,} of the stretches "
            "start within one that has another label. There, the later start counts.",
            UserWarning,
            stacklevel=1,
        )
    return stretches


def _find_overlaps(firsts: np.ndarray, lasts: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Those that share more steps with the one before than rounding explains."""
    order = np.argsort(firsts, kind="stable")
    earlier, later = order[:-1], order[1:]
    n_shared = np.minimum(lasts[earlier], lasts[later]) - firsts[later]
    return later[(n_shared > 1) & (labels[earlier] != labels[later])]


def _report_outside(table: Table, outside: dict[int, str], n_stretches: int) -> None:
    row = min(outside)
    message = (
        f"line {table.body[row].number}: {len(outside):,} of {n_stretches:,} stretches lie outside "
        f"the recording, which runs from {outside[row]}. If their unit is another, name it in the "
        "header, as in 'start (ms)' or 'start_sample'."
    )
    if 2 * len(outside) > n_stretches:
        raise ValueError(message)
    warnings.warn(message, UserWarning, stacklevel=1)


def _times_of_steps(
    data: Recordings, spans: Spans, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Of one recording, by the first way of telling its time on which a stretch lies."""
    steps = np.arange(data._lengths[0], dtype=np.float64)
    if spans.in_steps:
        return steps
    ways = []
    clock = data._clocks[0] if data._clocks else None
    if clock and (unit := clock.unit or _find_unit(clock, data.sampling_rate)):
        ways += [clock.ticks * unit, (clock.ticks - clock.ticks[0]) * unit]
    elif data.sampling_rate:
        ways += [np.divide(steps, data.sampling_rate, out=steps)]  # a day has many
    if clock and not clock.unit and not spans.in_seconds:  # neither says its unit
        ways += [clock.ticks] if ways else [clock.ticks, clock.ticks - clock.ticks[0]]
    if not ways:
        raise ValueError(
            "its times cannot be placed, since the recording's rate is not known. Set "
            "sampling_rate; or if they count time steps, name the column 'start_sample'."
        )
    for times in ways:
        if np.any((starts <= times[-1]) & (ends >= times[0])):
            return times
    return ways[0] - ways[0][0]


def _find_unit(clock: Clock, rate: float | None) -> float | None:
    """The seconds in a tick, if the rate shows them to be a usual unit."""
    ticks = clock.usual_step * (rate or 0)  # in a second
    return next((unit for unit in UNITS if abs(ticks * unit - 1) <= SAME_RATE), None)


def _with_groups(
    found: Recordings,
    series: SeriesNames,
    table: Table,
    column: int,
    rows: list[list[int]],
    options: Options,
) -> Recordings:
    cells = []
    for name, own in zip(series.ids or ["the recording"], rows, strict=True):
        # A recording with no stretches has no windows, so any group will do for it.
        lines = table.lines(column, own) or [Line(0, name)]
        if other := next((line for line in lines if line.text != lines[0].text), None):
            question_groups(other.number, f"{table.title(column)} changes within {name!r}", options)
            return found
        cells.append(lines[0])
    return with_groups(found, cells, table.title(column), options)
