"""A long table: a row for each time step, and a column for each channel.

With no column that names a series, it is one continuous recording.
"""

import warnings

import numpy as np

from .dataset import AUTO, Dataset, Options, Rate, WrongLabelColumn, stack
from .delimited import Table
from .label_checks import NO_LABELS, check_labels, is_whole
from .roles import Roles
from .text import fault, is_missing, looks_numeric, parse_numbers

FEW_TIES = 0.1  # share of a recording's rows whose clock may not have ticked yet
FEW_CLASSES = 30


def read_long(roles: Roles, options: Options) -> Dataset:
    table = roles.table
    order = roles.order()
    starts = np.flatnonzero(np.diff(roles.members()[order], prepend=-1))
    rate = _check_times(roles, order, starts)
    roles, channels = _read_channels(roles, order, starts, options)
    keys = zip(*map(table.cells, roles.series), strict=True)
    ids = np.array(["/".join(key) for key in keys], object)
    found = Dataset(
        X=stack(np.split(channels, starts[1:], axis=1), options.allowance),
        ids=ids[order[starts]].tolist() if roles.series else None,
        channel_names=[table.names[i] for i in roles.values] if table.names else None,
        rate=rate,
    )
    if roles.label is None:
        return found
    texts = table.cells(roles.label)
    labels = table.labels(texts, options)
    if labels is None:
        return found
    title = table.title(roles.label)
    if _is_constant(labels[order], starts):
        check_labels([texts[row] for row in order[starts]], title, options.label_column != AUTO)
        return found._replace(y=labels[order[starts]], label_source=title)
    check_labels(texts, title, chosen_by_user=True)
    return found._replace(step_labels=np.split(labels[order], starts[1:]), label_source=title)


def _within(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The steps from row to row, without those from one series to the next."""
    return np.delete(np.diff(values), starts[1:] - 1)


def _is_constant(values: np.ndarray, starts: np.ndarray) -> bool:
    return not np.delete(values[1:] != values[:-1], starts[1:] - 1).any()


def _check_times(roles: Roles, order: np.ndarray, starts: np.ndarray) -> Rate | None:
    table = roles.table
    for column in roles.series:
        if "" in (cells := table.cells(column)):
            raise fault(table.body[cells.index("")].number, f"{table.title(column)} is empty.")
    if roles.time is None:
        return None
    title = table.title(roles.time)
    remedy = "to None to keep the order of the rows"
    if roles.times is None:
        raise ValueError(
            f"{title} does not hold numbers, clock times or dates such as 2024-03-01 12:00:00 in "
            f"every row. Set time_column to another column, or {remedy}."
        )
    steps = _within(roles.times.values[order], starts)
    lines = np.delete([table.body[row].number for row in order[1:]], starts[1:] - 1)
    ties = steps == 0
    in_order = not roles.series and np.all(np.diff(order) > 0)
    if ties.any() and not (in_order and ties.mean() <= FEW_TIES):
        raise fault(
            lines[ties.argmax()],
            f"this looks like a long table, but one series has this row's time in {title} twice. "
            f"Set series_column to the columns that name a series, or time_column {remedy}. If a "
            "column names the channel, give each channel a column instead.",
        )
    if not len(steps):
        return None
    usual = np.median(steps)
    uneven = np.abs(steps - usual) > 0.75 * usual
    if uneven.any():
        warnings.warn(
            f"line {lines[uneven.argmax()]}: the times in {title} are not evenly spaced, in "
            f"{uneven.sum():,} places, but are read as if they were.",
            UserWarning,
            stacklevel=1,
        )
    return (
        Rate(float(1 / steps[~uneven].mean()), roles.times.in_seconds) if not uneven.all() else None
    )


def _read_channels(
    roles: Roles, order: np.ndarray, starts: np.ndarray, options: Options
) -> tuple[Roles, np.ndarray]:
    """(n_channels, n_rows), and the roles once the values have shown what is no channel."""
    table = roles.table
    seeks_label = roles.label is None and options.label_column == AUTO
    texts = [i for i in roles.values if _is_text(table.cells(i))]
    columns = {i: _numbers(table, i)[order] for i in roles.values if i not in texts}
    if roles.time is None and options.time_column == AUTO:
        clocks = [i for i, values in columns.items() if _counts_up(values, starts)]
        if len(clocks) == 1 < len(columns):
            del columns[clocks[0]]
    fixed = [i for i, values in columns.items() if _describes_series(values, starts)]
    others = texts + (fixed if len(fixed) < len(columns) and options.id_columns else [])
    if seeks_label and len(others) == 1:
        roles = roles._replace(label=others.pop())
        columns.pop(roles.label or 0, None)
    if others:
        kind = "holds text" if others[0] in texts else "never changes within a series"
        raise ValueError(
            f"{table.title(others[0])} {kind}, so it is no channel of this long table. Set "
            "label_column to it if it is the label, series_column if it names the series, or "
            "id_columns to drop it."
        )
    if not columns:
        raise ValueError("no column of numbers is left for the channels.")
    if seeks_label and roles.label is None and len(columns) > 1:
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


def _counts_up(values: np.ndarray, starts: np.ndarray) -> bool:
    steps = _within(values, starts)
    return (
        len(steps) > 6 and steps[0] > 0 and np.allclose(steps, np.median(steps), rtol=0.3, atol=0)
    )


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
