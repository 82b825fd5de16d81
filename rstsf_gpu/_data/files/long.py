"""A long table: a row for each time step, and a column for each channel.

With no column that names a series, it is one continuous recording. With one that names the
channel, each channel is first read as a series of its own.
"""

import warnings
from collections import defaultdict

import numpy as np

from rstsf_gpu._data.padding import stack
from rstsf_gpu._data.recordings.clock import Clock, even_steps, find_rate
from rstsf_gpu._data.recordings.joining import join_channels, join_series
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import Stretches

from .delimited import Table
from .label_checks import FEW_CLASSES, NO_LABELS, check_labels, is_whole, with_groups
from .options import AUTO, Options, WrongLabelColumn
from .roles import Roles
from .text import Line, fault, is_absent, is_missing, looks_numeric, parse_labels, parse_numbers

FEW_TIES = 0.1  # share of a recording's rows whose clock may not have ticked yet


def read_long(roles: Roles, options: Options, recording: bool) -> Recordings:
    """With `recording`, it is one file of a folder, whose label need not be in it."""
    table = roles.table
    order = roles.order()
    starts = np.flatnonzero(np.diff(roles.members()[order], prepend=-1))
    clocks = _read_clocks(roles, order, starts)
    roles, channels = _read_channels(roles, order, starts, options, recording)
    series = np.split(channels[0] if len(channels) == 1 else channels, starts[1:], axis=-1)
    naming = [table.cells(column) for column in roles.series if column != roles.channel]
    ids = ["/".join(cells[row] for cells in naming) for row in order[starts]]
    found = Recordings._of(
        series if roles.channel is not None else stack(series, options.allowance.pad),
        ids=np.array(ids, object) if naming else None,
        channel_names=tuple(table.names[i] for i in roles.values) if table.names else None,
        sampling_rate=clocks and find_rate(clocks),
        _clocks=clocks,
        _rate_is_measured=True,
        _from_table=True,
    )
    found = _with_groups(found, roles, order, starts, options)
    if roles.label is not None:
        found = _with_labels(found, roles, order, starts, options)
    if roles.channel is None:
        return found
    sensors = table.cells(roles.channel)
    return _join_sensors(found, ids, [sensors[row] for row in order[starts]])


def _join_sensors(found: Recordings, ids: list[str], sensors: list[str]) -> Recordings:
    parts: dict[str, dict[str, Recordings]] = defaultdict(dict)
    for row, (name, sensor) in enumerate(zip(ids, sensors, strict=True)):
        part = found[row : row + 1]
        parts[name][sensor] = part._with(sampling_rate=part._clocks and find_rate(part._clocks))
    joined = join_series(
        list(map(join_channels, parts.values())), [f"series {name!r}" for name in parts]
    )
    return joined._with(ids=None if found.ids is None else np.array(list(parts), object))


def _with_groups(
    found: Recordings, roles: Roles, order: np.ndarray, starts: np.ndarray, options: Options
) -> Recordings:
    if roles.group is None:
        return found
    title = roles.table.title(roles.group)
    cells = np.array(roles.table.cells(roles.group), object)[order]
    if _is_constant(cells, starts):
        lines = [Line(roles.table.body[order[first]].number, cells[first]) for first in starts]
        return with_groups(found, lines, title, options)
    if options.group_column != AUTO:
        raise ValueError(f"{title} changes within a series. Add it to series_column.")
    return found


def _with_labels(
    found: Recordings, roles: Roles, order: np.ndarray, starts: np.ndarray, options: Options
) -> Recordings:
    table = roles.table
    title = table.title(roles.label or 0)
    cells = table.cells(roles.label or 0)
    texts = np.array(cells, object)[order]
    known = np.array([not is_absent(text) for text in texts])
    if not known.any():
        return found

    def parse(places: np.ndarray) -> np.ndarray:
        lines = [Line(table.body[row].number, cells[row]) for row in order[places]]
        return np.asarray(parse_labels(lines, table.encoding_guessed, options.allowance))

    # Among several series of one label each, a missing one is damage.
    members = roles.members()[order][known]
    one_each = _is_constant(texts[known], np.flatnonzero(np.diff(members, prepend=-1)))
    labels = parse(known | (one_each and len(starts) > 1 and not options.continuous))
    found = found._with(_label_source=title)
    if known.all() and _is_constant(labels, starts):
        check_labels(texts[starts].tolist(), title, options.label_column != AUTO)
        return found._with(y=labels[starts])
    check_labels(texts[known].tolist(), title, chosen_by_user=True)
    own_labels = np.split(labels, np.cumsum(known)[starts[1:] - 1])
    return found._with(
        _stretches=list(map(Stretches.of_steps, own_labels, np.split(known, starts[1:])))
    )


def _within(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The steps from row to row, without those from one series to the next."""
    return np.delete(np.diff(values), starts[1:] - 1)


def _is_constant(values: np.ndarray, starts: np.ndarray) -> bool:
    return not np.delete(values[1:] != values[:-1], starts[1:] - 1).any()


def _read_clocks(roles: Roles, order: np.ndarray, starts: np.ndarray) -> list[Clock] | None:
    table = roles.table
    for column in roles.series:
        if "" in (cells := table.cells(column)):
            raise fault(table.body[cells.index("")].number, f"{table.title(column)} is empty.")
    if roles.time is None:
        return None
    title = table.title(roles.time)
    remedy = "to None to keep the order of the rows"
    if roles.clock is None:
        raise ValueError(
            f"{title} does not hold numbers, clock times or dates such as 2024-03-01 12:00:00 in "
            f"every row. Set time_column to another column, or {remedy}."
        )
    steps = _within(roles.clock.ticks[order], starts)
    lines = np.delete([table.body[row].number for row in order[1:]], starts[1:] - 1)
    ties = steps == 0
    in_order = not roles.series and np.all(np.diff(order) > 0)
    if ties.any() and not (in_order and ties.mean() <= FEW_TIES):
        raise fault(
            lines[ties.argmax()],
            f"this looks like a long table, but one series has this row's time in {title} twice. "
            f"Set series_column to the columns that name a series, channel_column to one that "
            f"names the channel, or time_column {remedy}.",
        )
    # Sensors may each have a rate of their own.
    if len(steps) and roles.channel is None and (uneven := ~even_steps(steps)).any():
        warnings.warn(
            f"line {lines[uneven.argmax()]}: the times in {title} are not evenly spaced, in "
            f"{uneven.sum():,} places, but are read as if they were.",
            UserWarning,
            stacklevel=1,
        )
    return [roles.clock.take(rows) for rows in np.split(order, starts[1:])]


def _read_channels(
    roles: Roles, order: np.ndarray, starts: np.ndarray, options: Options, recording: bool
) -> tuple[Roles, np.ndarray]:
    """(n_channels, n_rows), and the roles once the values have shown what is no channel."""
    table = roles.table
    seeks_label = roles.label is None and options.label_column == AUTO and not recording
    texts = [i for i in roles.values if i not in roles.wanted and _is_text(table.cells(i))]
    columns = {i: _numbers(table, i)[order] for i in roles.values if i not in texts}
    fixed = [
        i
        for i, values in columns.items()
        if i not in roles.wanted and _describes_series(values, starts)
    ]
    others = texts + (fixed if len(fixed) < len(columns) and options.id_columns else [])
    if seeks_label and len(others) == 1:
        roles = roles._replace(label=others.pop())
        columns.pop(roles.label or 0, None)
    if others and not roles.wanted:
        kind = "holds text" if others[0] in texts else "never changes within a series"
        raise ValueError(
            f"{table.title(others[0])} {kind}, so it is no channel of this long table. Set "
            "label_column to it if it is the label, series_column if it names the series, or "
            "id_columns to drop it."
        )
    if not columns:
        raise ValueError("no column of numbers is left for the channels.")
    if seeks_label and roles.label is None and len(columns) > 1 and not roles.wanted:
        _refuse_unnamed_labels(table, columns)
    return roles._replace(values=list(columns)), np.stack(list(columns.values()))


def _is_text(cells: list[str]) -> bool:
    filled = (cell for cell in cells if not is_missing(cell))
    first = next(filled, None)
    return first is not None and not looks_numeric(first) and not any(map(looks_numeric, filled))


def _numbers(table: Table, column: int) -> np.ndarray:
    cells = table.cells(column)
    try:
        return parse_numbers(cells, 0, table.decimal)
    except ValueError:
        for line, cell in zip(table.body, cells, strict=True):  # to find the line
            parse_numbers([cell], line.number, table.decimal)
        raise


def _describes_series(values: np.ndarray, starts: np.ndarray) -> bool:
    """Such as an age. A channel that is the same everywhere is merely dead."""
    return _is_constant(values, starts) and len(np.unique(values)) > 1


def _refuse_unnamed_labels(table: Table, columns: dict[int, np.ndarray]) -> None:
    for column, values in columns.items():
        n_changes = np.count_nonzero(np.diff(values))
        few = len(np.unique(values)) <= FEW_CLASSES
        if is_whole(values) and few and 0 < 10 * n_changes <= len(values):
            raise WrongLabelColumn(
                f"{table.title(column)} holds a few whole numbers that seldom change, so it may be "
                f"labels or a channel. Set label_column to it, {NO_LABELS}."
            )
