"""Tells a table with a row for each time step from one with a row for each series.

It takes positive evidence: names of channels, ids that repeat, a time that rises. Where both
readings are plausible, it refuses.
"""

import re
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.labels import number_distinct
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

NARROW = 16  # columns; a wider table is taken apart only if its names call for it
TURNS = 0.15  # share of the rows, at least, whose sensor is not that of the row before
STEADY = 3  # rows for which a label of time steps lasts at least, on average
TIME_OF_DAY = r"\d:\d\d:\d\d"  # with one colon, it might be a label such as 1:10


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
    members: np.ndarray  # (n_rows,) each row's series, numbered as they first appear
    order: np.ndarray  # (n_rows,) the rows by series, and then by time


def find_roles(table: Table, options: Options) -> Roles | None:
    """None if each row is a series."""
    if options.layout == "wide":
        return None
    tall = table.width <= NARROW < len(table.body)
    if options.layout == "long" or options.names_long_columns or (options.continuous and tall):
        return assign_roles(table.split(), options)
    if not _may_be_long(table, options):
        return None
    roles = assign_roles(table.split(), options)
    if _is_long(roles, options):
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


def assign_roles(table: Table, options: Options) -> Roles:
    """For a table that is split, and taken to be long."""
    names = dict(enumerate(table.names or []))
    wanted = {i for i, name in names.items() if name in (options.channels or ())}
    label, ids = _choose_label(table, wanted, options)
    group = choose_group(table.names, table.width, options, label, no_label=is_group)
    settled = {label, *wanted, *dropped_columns(table.names, table.width, options)}
    free = {i: names.get(i, "") for i in range(table.width) if i not in settled}

    clocks = [
        i for i, name in free.items() if is_time(name) or _first_cell_has(TIME_OF_DAY, table, i)
    ]
    owners = [i for i in names if i in free and i not in clocks and is_group(names[i])]
    if group is not None:
        owners = sorted({*owners, group})
    series = _choose_series(table, owners, options)
    times = _possible_times(table, free, clocks, options)
    if options.series_column != AUTO:
        times = [i for i in times if i not in series]
    channel = _choose_channel(table, free, series, times, options)
    if channel is not None and channel not in series:
        series.append(channel)
    time = _choose_time(table, times, series)
    if time is None and times and (clocks or options.time_column != AUTO):
        time = times[0]  # it does not order the rows, which the reader will say
    series = [i for i in series if i != time]

    taken = {label, time, group, *series, *ids, *clocks, *owners}
    values = [i for i in range(table.width) if i in wanted or i not in taken]
    clock = None if time is None else table.clock(time)
    members = _number_rows(table, series)
    order = np.lexsort([clock.ticks, members] if clock else [members])
    return Roles(table, series, time, clock, label, values, group, channel, wanted, members, order)


def _choose_label(table: Table, wanted: set[int], options: Options) -> tuple[int | None, set[int]]:
    """As `choose_columns`, but a column that is only named like a label may be a channel."""
    label, ids = choose_columns(table.names, table.width, options)
    if options.label_column not in (AUTO, None):
        return label, ids
    called_y = [i for i, name in enumerate(table.names or []) if label_rank(name) == WEAKEST_LABEL]
    values = [i for i, name in enumerate(table.names or []) if i not in ids and not is_time(name)]
    if options.regression and len(values) > 1:  # a target may be as restless as a channel
        called_y = [i for i in called_y if i != label]
    channels = wanted | {i for i in called_y if _holds_readings(table, i, options)}
    channels -= dropped_columns(table.names, table.width, options)
    return (None if label in channels else label), ids - channels


def _holds_readings(table: Table, column: int, options: Options) -> bool:
    """Whether a column is too varied and too restless to be labels."""
    distinct = list(set(table.cells(column)))
    if not all(looks_numeric(cell) or is_missing(cell) for cell in distinct):
        return False
    many = len(distinct) > FEW_CLASSES
    restless = STEADY * np.count_nonzero(np.diff(table.codes(column))) > len(table.body)
    if options.series_column is None:  # in one recording, either is enough
        return bool(many or restless)
    return bool(restless and (many or is_measured(distinct)))


def _first_cell_has(pattern: str, table: Table, column: int) -> bool:
    first = table.rows[0] if table.rows else []
    return column < len(first) and re.search(pattern, first[column]) is not None


def _choose_series(table: Table, owners: list[int], options: Options) -> list[int]:
    """The columns that the user named, or else those of `owners` whose values repeat."""
    if options.series_column == AUTO:
        return [i for i in owners if 1 < table.codes(i).max() + 1 <= len(table.body) / 2]
    listed = options.series_column or []
    return [position(one, table.names, table.width, "series_column") for one in listed]


def _possible_times(
    table: Table, free: dict[int, str], clocks: list[int], options: Options
) -> list[int]:
    """The likeliest first."""
    if options.time_column is None:
        return []
    if options.time_column != AUTO:
        return [position(options.time_column, table.names, table.width, "time_column")]
    with_unit = [i for i in clocks if time_unit(free[i])]
    named = [i for i in clocks if is_time(free[i])]
    counters = [i for i, name in free.items() if is_counter(name)]
    with_colon = [i for i in free if _first_cell_has(r"\d:\d\d", table, i)]
    return list(dict.fromkeys(with_unit + named + counters + with_colon))


def _choose_channel(
    table: Table, free: dict[int, str], series: list[int], times: list[int], options: Options
) -> int | None:
    """A column that is named like a sensor's name, and whose values take turns over time."""
    if options.channel_column is None:
        return None
    if options.channel_column != AUTO:
        return position(options.channel_column, table.names, table.width, "channel_column")
    named = [i for i, name in free.items() if is_sensor(name)]
    clock = table.clock(times[0]) if named and times else None
    return next((i for i in named if clock and _takes_turns(table, i, series, clock)), None)


def _takes_turns(table: Table, column: int, series: list[int], clock: Clock) -> bool:
    sensors = list(set(table.cells(column)))
    if not 1 < len(sensors) <= len(table.body) / 4 or is_measured(sensors):
        return False
    members = _number_rows(table, [i for i in series if i != column])
    in_time = table.codes(column)[np.lexsort([clock.ticks, members])]
    if np.mean(in_time[1:] != in_time[:-1]) <= TURNS:
        return False
    # Numbers may be a sensor's readings, but those would not come round in order.
    in_order = np.mean(in_time[len(sensors) :] == in_time[: -len(sensors)]) > 0.9
    return bool(in_order or not all(map(looks_numeric, sensors)))


def _choose_time(table: Table, times: list[int], series: list[int]) -> int | None:
    """The first that tells the rows of each series apart."""
    for column in times:
        if clock := table.clock(column):
            members = _number_rows(table, [i for i in series if i != column])
            order = np.lexsort([clock.ticks, members])
            ties = (np.diff(clock.ticks[order]) == 0) & (np.diff(members[order]) == 0)
            if not ties.any():
                return column
    return None


def _number_rows(table: Table, columns: list[int]) -> np.ndarray:
    """Rows that agree in all these columns get the same number."""
    if not columns:
        return np.zeros(len(table.body), np.int64)
    if len(columns) == 1:
        return table.codes(columns[0])
    return number_distinct(list(zip(*map(table.cells, columns), strict=True)))


def _is_long(roles: Roles, options: Options) -> bool:
    table = roles.table
    if not table.names or not roles.values or len(table.body) < 2:
        return False
    names = {i: table.names[i] for i in roles.values}
    families = find_families(names)
    timed = roles.time is not None and is_time(table.names[roles.time])
    channels = sum(map(is_channel, names.values())) >= len(names) / 2
    if not families and channels:
        return True
    # A target may change at every step.
    if not (timed or roles.series) or not (options.regression or _label_is_steady(roles)):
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
    labels = roles.table.codes(roles.label)[roles.order]
    changes = (np.diff(labels) != 0) & (np.diff(roles.members[roles.order]) == 0)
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
    changes = [np.diff(table.codes(column)) != 0 for column in range(table.width)]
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
