"""Tells a table with a row for each time step from one with a row for each series.

It takes positive evidence: names of channels, ids that repeat, a time that rises. Where both
readings are plausible, it refuses.
"""

import re
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.names import (
    WEAKEST_LABEL,
    find_families,
    is_channel,
    is_counter,
    is_group,
    is_sensor,
    is_time,
    label_rank,
    time_unit,
)
from rstsf_gpu._data.recordings.clock import Clock

from .columns import choose_columns, choose_group, dropped_columns, position
from .delimited import Table
from .label_checks import FEW_CLASSES, is_measured
from .options import AUTO, Options
from .text import is_missing, looks_numeric, parse_numbers
from .times import parse_clock

NARROW = 16  # columns; a wider table is taken apart only if its names call for it
TURNS = 0.15  # share of the rows, at least, whose sensor is not that of the row before
STEADY = 3  # rows for which a label of time steps lasts at least, on average


class Roles(NamedTuple):
    """What the columns of a long table are."""

    table: Table  # split
    series: list[int]  # together they name a series; none for one recording
    time: int | None
    clock: Clock | None
    label: int | None
    values: list[int]
    group: int | None
    channel: int | None  # names each row's sensor, and is among `series`
    wanted: set[int]  # the values that the user named

    def members(self) -> np.ndarray:
        """Each row's series, numbered in the order in which they first appear."""
        return number_groups(self.table, self.series)

    def order(self) -> np.ndarray:
        """The rows by series, and then by time."""
        keys = [self.clock.ticks] if self.clock else []
        return np.lexsort([*keys, self.members()])


def find_roles(table: Table, options: Options) -> Roles | None:
    """None if each row is a series."""
    if options.layout == "wide":
        return None
    tall = table.width <= NARROW < len(table.body)
    if options.layout == "long" or options.names_long_columns or (options.continuous and tall):
        return _assign(table.split(), options)
    if not _may_be_long(table, options):
        return None
    roles = _assign(table.split(), options)
    if _is_long(roles):
        return roles
    _refuse_stacked_series(roles)
    return None


def _may_be_long(table: Table, options: Options) -> bool:
    """From the names alone, so that the usual wide table is read at full speed."""
    names = table.names or []
    label, ids = choose_columns(table.names, table.width, options)
    families = find_families({i: name for i, name in enumerate(names) if i not in {label, *ids}})
    if any(family.counts_time for family in families):
        return False
    return table.width <= NARROW or any(map(is_time, names))


def _assign(table: Table, options: Options) -> Roles:
    names = table.names or []
    label, skipped = choose_columns(table.names, table.width, options)
    wanted = {i for i, name in enumerate(names) if name in (options.channels or ())}
    if options.label_column in (AUTO, None):
        wanted_too = {i for i in {label, *skipped} if i is not None and _is_channel_y(table, i)}
        label = None if label in wanted | wanted_too else label
        skipped -= wanted_too
    dropped = dropped_columns(table.names, table.width, options)
    skipped |= dropped
    free = {i: name for i, name in enumerate(names) if i not in {label, *dropped, *wanted}}
    clocks = [i for i, name in free.items() if is_time(name)]
    counters = [i for i, name in free.items() if is_counter(name) and i not in clocks]
    group = choose_group(table.names, table.width, options, label)
    groups = [i for i, name in free.items() if (is_group(name) or i == group) and i not in clocks]

    if options.time_column == AUTO:
        candidates = sorted(clocks, key=lambda i: time_unit(names[i]) is None) + counters
        candidates += [
            i
            for i in range(table.width)
            if i not in {label, *dropped} and _has_clock_time(table, i)
        ]
    elif options.time_column is None:
        candidates = []
    else:
        candidates = [position(options.time_column, table.names, table.width, "time_column")]
    if options.series_column == AUTO:
        groups += [group] if group is not None and group not in groups else []
        series = [i for i in groups if 1 < len(set(table.cells(i))) <= len(table.body) / 2]
    else:
        listed = options.series_column or []
        series = [position(one, table.names, table.width, "series_column") for one in listed]
        candidates = [i for i in candidates if i not in series]

    channel = _choose_channel(table, free, series, candidates, options)
    if channel is not None and channel not in series:
        series.append(channel)
    time, clock = _choose_time(table, candidates, series)
    if time is None and candidates and (clocks or options.time_column != AUTO):
        time = candidates[0]  # it does not order the rows, which the reader will say
        clock = _read_clock(table, time)
    taken = {label, time, group, *series, *skipped, *clocks, *groups} - wanted
    values = [i for i in range(table.width) if i not in taken]
    series = [i for i in series if i != time]
    return Roles(table, series, time, clock, label, values, group, channel, wanted)


def _is_channel_y(table: Table, column: int) -> bool:
    """Whether a column that is called y holds measurements, and no labels."""
    if not table.names or label_rank(table.names[column]) != WEAKEST_LABEL:
        return False
    cells = table.cells(column)
    distinct = set(cells)
    many = len(distinct) > FEW_CLASSES and all(looks_numeric(c) or is_missing(c) for c in distinct)
    n_changes = np.count_nonzero(np.diff(number_groups(table, [column])))
    return bool((many or is_measured(cells)) and STEADY * n_changes > len(cells))


def _has_clock_time(table: Table, column: int) -> bool:
    first = table.rows[0] if table.rows else []
    return column < len(first) and re.search(r"\d:\d\d", first[column]) is not None


def _read_clock(table: Table, column: int) -> Clock | None:
    clock = parse_clock(table.cells(column), table.decimal)
    if clock is None or clock.unit or not table.names:
        return clock
    return clock._replace(unit=time_unit(table.names[column]))


def _choose_channel(
    table: Table, free: dict[int, str], series: list[int], times: list[int], options: Options
) -> int | None:
    """A column that is named like a sensor's name, and whose values take turns over time."""
    if options.channel_column is None:
        return None
    if options.channel_column != AUTO:
        return position(options.channel_column, table.names, table.width, "channel_column")
    for column in (i for i, name in free.items() if is_sensor(name) and times):
        sensors = set(table.cells(column))
        clock = _read_clock(table, times[0])
        if (
            clock is None
            or not 1 < len(sensors) <= len(table.body) / 4
            or is_measured(list(sensors))
        ):
            continue
        members = number_groups(table, [i for i in series if i != column])
        in_time = number_groups(table, [column])[np.lexsort([clock.ticks, members])]
        turns = np.mean(in_time[1:] != in_time[:-1])
        # Numbers may be a sensor's readings, but those would not come round in order.
        in_order = np.mean(in_time[len(sensors) :] == in_time[: -len(sensors)]) > 0.9
        if turns > TURNS and (in_order or not all(map(looks_numeric, sensors))):
            return column
    return None


def _choose_time(
    table: Table, candidates: list[int], series: list[int]
) -> tuple[int | None, Clock | None]:
    """The first candidate that tells the rows of each series apart."""
    for column in candidates:
        clock = _read_clock(table, column)
        members = number_groups(table, [i for i in series if i != column]).tolist()
        if clock and len(set(zip(members, clock.ticks.tolist(), strict=True))) == len(members):
            return column, clock
    return None, None


def number_groups(table: Table, columns: list[int]) -> np.ndarray:
    if not columns:
        return np.zeros(len(table.body), np.int64)
    numbers: dict[tuple[str, ...], int] = {}
    keys = zip(*map(table.cells, columns), strict=True)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _is_long(roles: Roles) -> bool:
    table = roles.table
    if not table.names or not roles.values or len(table.body) < 2:
        return False
    names = {i: table.names[i] for i in roles.values}
    families = find_families(names)
    timed = roles.time is not None and is_time(table.names[roles.time])
    channels = sum(map(is_channel, names.values())) >= len(names) / 2
    if not families and channels:
        return True
    if not (timed or roles.series) or not _label_is_steady(roles):
        return False
    if families and all(family.counts_channels for family in families):
        return roles.time is not None
    if families:  # such as v1, v2, v3, which may be either
        if not timed or not roles.clock or len(table.body) < 4 * len(names):
            return False
        daily = np.median(np.abs(np.diff(roles.clock.ticks))) * (roles.clock.unit or 0) >= 60
        if daily and len(names) >= 7:
            return False
    elif roles.time is not None or len(names) == 1:
        return True
    evidence = table.title(roles.series[0]) + " repeats" if roles.series else "the time rises"
    raise ValueError(
        f"this may be a long table, with a row for each time step, since {evidence}. Set "
        "layout='long' if so, or layout='wide' if each row is a series."
    )


def _label_is_steady(roles: Roles) -> bool:
    if roles.label is None:
        return True
    order = roles.order()
    labels = number_groups(roles.table, [roles.label])[order]
    changes = (np.diff(labels) != 0) & (np.diff(roles.members()[order]) == 0)
    return STEADY * changes.sum() < len(labels)


def _refuse_stacked_series(roles: Roles) -> None:
    """Whatever their names: one column that counts up, and starts anew when another changes."""
    table = roles.table
    if table.width > NARROW or len(table.body) < 8:
        return
    steps = {}
    for column in range(table.width):
        with suppress(ValueError):
            steps[column] = np.diff(parse_numbers(table.cells(column), 0, table.decimal))
    changes = [np.diff(number_groups(table, [column])) != 0 for column in range(table.width)]
    for series, time in permutations(range(table.width), 2):
        ends = changes[series]
        if time not in steps or not 0 < 4 * ends.sum() <= len(ends):
            continue
        inside = steps[time][~ends]
        if inside[0] > 0 and np.allclose(inside, inside[0]) and np.all(steps[time][ends] < 0):
            raise ValueError(
                f"this looks like a long table, with a row for each time step: {table.title(time)} "
                f"counts up for each value of {table.title(series)}. Set series_column and "
                "time_column to them, or layout='wide' if each row is a series."
            )
