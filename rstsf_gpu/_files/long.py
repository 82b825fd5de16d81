"""A long table: a row for each time step, and a column for each channel.

With no column that names a series, it is one continuous recording. With one that names the
channel, each channel is first read as a series of its own.
"""

import warnings
from itertools import compress

import numpy as np

from rstsf_gpu._data.names import is_channel
from rstsf_gpu._data.padding import stack
from rstsf_gpu._data.recordings.clock import Clock, even_steps, find_rate
from rstsf_gpu._data.recordings.joining import join_channels, join_series
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import Stretches
from rstsf_gpu._data.words import Doubt, counted, some

from .allowance import VALUE_BYTES
from .delimited import Table
from .label_checks import FEW_CLASSES, NO_LABELS, check_labels, is_whole, with_groups
from .options import AUTO, Options, WrongLabelColumn
from .roles import Roles
from .text import (
    fault,
    is_absent,
    is_missing,
    looks_numeric,
    parse_labels,
    parse_numbers,
    parse_targets,
)
from .times import find_bad_time

CELL_BYTES = 60  # as text and as a number
OTHER_RATE = 1.25  # times another series' mean step; less may be jitter
FEW_TIES = 0.1  # share of a recording's rows whose clock may not have ticked yet


def read_long(roles: Roles, options: Options) -> Recordings:
    table = roles.table
    order = roles.order
    what = f"filling {len(order):,} rows to the widest, of {table.width:,} cells,"
    options.allowance.check(CELL_BYTES * len(order) * table.width, what)
    starts = _find_starts(roles.members[order])
    clocks = _read_clocks(roles, starts)
    roles, channels = _read_channels(roles, starts, options)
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
    if roles.group is not None:
        found = _with_groups(found, roles, roles.group, starts, options)
    if roles.label is not None:
        with_labels = _with_targets if options.regression else _with_labels
        found = with_labels(found, roles, roles.label, starts, options)
    if roles.channel is None:
        return found
    sensors = table.cells(roles.channel)
    return _join_sensors(found, ids, [sensors[row] for row in order[starts]], options)


def _join_sensors(
    found: Recordings, ids: list[str], sensors: list[str], options: Options
) -> Recordings:
    """From a series for each id and sensor."""
    wanted = _wanted_sensors(sensors, options)
    parts: dict[str, dict[str, Recordings]] = {name: {} for name in ids}
    for row, (name, sensor) in enumerate(zip(ids, sensors, strict=True)):
        if sensor in wanted:
            part = found[row : row + 1]
            parts[name][sensor] = part._with(sampling_rate=part._clocks and find_rate(part._clocks))
    for name, own in parts.items():
        if lacking := wanted - own.keys():
            raise ValueError(
                f"series {name!r} has no rows for the sensor {some(sorted(lacking), 3)}. Set "
                "channels to those that all series have."
            )
        if len(np.unique([part.y[0] for part in own.values() if part.y is not None])) > 1:
            raise ValueError(
                f"the sensors of series {name!r} differ in {found._label_source}. Set label_column "
                "to another column, or add this one to series_column."
            )
    n_steps = sum(max(part.shape[-1] for part in own.values()) for own in parts.values())
    what = f"bringing {len(wanted):,} sensors to the times of the fastest"
    options.allowance.check(2 * VALUE_BYTES * len(wanted) * n_steps, what, "Set channels.")
    joined = join_series(
        list(map(join_channels, parts.values())), [f"series {name!r}" for name in parts]
    )
    return joined._with(ids=None if found.ids is None else np.array(list(parts), object))


def _wanted_sensors(sensors: list[str], options: Options) -> set[str]:
    """A channel is named after its sensor, as "heat" or "acc x" is."""
    names = [f"{name} " for name in options.channels or () if isinstance(name, str)]
    asked = {one for one in set(sensors) if any(name.startswith(f"{one} ") for name in names)}
    return asked or set(sensors)


def _with_groups(
    found: Recordings, roles: Roles, column: int, starts: np.ndarray, options: Options
) -> Recordings:
    table = roles.table
    title = table.title(column)
    if _is_constant(table.codes(column)[roles.order], starts):
        return with_groups(found, table.lines(column, roles.order[starts]), title, options)
    if options.group_column != AUTO:
        raise ValueError(f"{title} changes within a series. Add it to series_column.")
    message = f"{title} changes within a series, so it gives no groups, and is left out."
    warnings.warn(f"{message} If it is a channel, set group_column to None.", Doubt, stacklevel=1)
    return found


def _with_labels(
    found: Recordings, roles: Roles, column: int, starts: np.ndarray, options: Options
) -> Recordings:
    table = roles.table
    title = table.title(column)
    distinct = table.distinct(column)
    is_label = np.array([not is_absent(cell.text) for cell in distinct])
    present = list(compress(distinct, is_label))
    classes = parse_labels(present, table.encoding_guessed, options.allowance)
    if classes is None:
        return found

    codes = table.codes(column)[roles.order]
    known = is_label[codes]
    if not known.all() and not options.continuous and _lacks_a_label(roles, codes, known):
        raise fault(table.body[roles.order[known.argmin()]].number, "the label is missing.")
    options.allowance.check(classes.itemsize * len(codes), f"the labels in {title}")
    places = np.cumsum(is_label) - 1  # of each code among the classes
    labels = classes[places[codes[known]]]
    texts = np.array(table.cells(column), object)[roles.order]
    found = found._with(_label_source=title)
    if known.all() and _is_constant(labels, starts):
        check_labels(texts[starts].tolist(), title, options.label_column != AUTO)
        return found._with(y=labels[starts])
    check_labels(texts[known].tolist(), title, chosen_by_user=True)
    return found._with(_stretches=_as_stretches(labels, known, starts))


def _with_targets(
    found: Recordings, roles: Roles, column: int, starts: np.ndarray, options: Options
) -> Recordings:
    table = roles.table
    targets = parse_targets(table.distinct(column), table.decimal)[table.codes(column)[roles.order]]
    known = ~np.isnan(targets)
    if not known.any():
        return found
    found = found._with(_label_source=table.title(column))
    # A series with no target at all gets NaN, and is named once it is known to need one.
    if _is_constant(known, starts) and _is_constant(np.nan_to_num(targets), starts):
        return found._with(y=targets[starts])
    if not known.all() and not options.continuous and _lacks_a_label(roles, targets, known):
        row = roles.order[known.argmin()]
        series = "" if found.ids is None else f" of {found._name(roles.members[row])}"
        raise fault(table.body[row].number, f"the target{series} is missing.")
    return found._with(_stretches=_as_stretches(targets[known], known, starts))


def _as_stretches(labels: np.ndarray, known: np.ndarray, starts: np.ndarray) -> list[Stretches]:
    """Those of each series. `labels` has only the rows that `known` marks."""
    own_labels = np.split(labels, np.cumsum(known)[starts[1:] - 1])
    own_known = np.split(known, starts[1:])
    return list(map(Stretches.of_steps, own_labels, own_known))


def _lacks_a_label(roles: Roles, codes: np.ndarray, known: np.ndarray) -> bool:
    """Among series of one label each, a blank is damage unless it is part of a blank stretch."""
    members = roles.members[roles.order]
    if members[-1] == 0 or not _is_constant(codes[known], _find_starts(members[known])):
        return False
    n_known = np.bincount(members, known)
    n_blank = np.bincount(members, ~known)
    return not np.any((n_known > 1) & (n_blank > 1))


def _find_starts(members: np.ndarray) -> np.ndarray:
    """Where each series starts, among rows that are in order."""
    return np.flatnonzero(np.diff(members, prepend=-1))


def _within(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The steps from row to row, without those from one series to the next."""
    return np.delete(np.diff(values), starts[1:] - 1)


def _is_constant(values: np.ndarray, starts: np.ndarray) -> bool:
    return not np.delete(values[1:] != values[:-1], starts[1:] - 1).any()


def _read_clocks(roles: Roles, starts: np.ndarray) -> list[Clock] | None:
    table = roles.table
    order = roles.order
    for column in roles.series:
        if "" in (cells := table.cells(column)):
            raise fault(table.body[cells.index("")].number, f"{table.title(column)} is empty.")
    if roles.time is None:
        return None
    title = table.title(roles.time)
    remedy = "to None to keep the order of the rows"
    if roles.clock is None:
        cells = table.cells(roles.time)
        row = find_bad_time(cells, table.decimal)
        raise fault(
            table.body[row].number,
            f"{title} does not hold numbers, clock times or dates such as 2024-03-01 12:00:00 in "
            f"every row; here it has {cells[row][:40]!r}. Set time_column to another column, or "
            f"{remedy}.",
        )
    steps = _within(roles.clock.ticks[order], starts)
    rows = np.delete(order[1:], starts[1:] - 1)  # at the end of each step
    ties = steps == 0
    in_order = not roles.series and np.all(np.diff(order) > 0)
    if ties.any() and not (in_order and ties.mean() <= FEW_TIES):
        raise fault(
            table.body[rows[ties.argmax()]].number,
            f"this looks like a long table, but one series has this row's time in {title} twice. "
            f"Set series_column to the columns that name a series, channel_column to one that "
            f"names the channel, or time_column {remedy}.",
        )
    if len(steps) and roles.channel is None:  # sensors may each have a rate of their own
        _question_steps(roles, steps, rows, title)
    return [roles.clock.take(own) for own in np.split(order, starts[1:])]


def _question_steps(roles: Roles, steps: np.ndarray, rows: np.ndarray, title: str) -> None:
    """`steps` are those of the clock, and `rows` those that they lead to."""
    if (uneven := ~even_steps(steps)).any():
        line = roles.table.body[rows[uneven.argmax()]].number
        warnings.warn(
            f"line {line}: the times in {title} are not evenly spaced, in "
            f"{counted(uneven.sum(), 'place')}, but the values are read as if they were.",
            UserWarning,
            stacklevel=1,
        )
        return
    _, members = np.unique(roles.members[rows], return_inverse=True)
    means = np.bincount(members, steps) / np.bincount(members)
    if means.max() > OTHER_RATE * means.min():
        warnings.warn(
            f"the series differ in their rate, with steps of {means.min():.3g} to "
            f"{means.max():.3g} in {title}, but are read as if they did not. To convert them, give "
            "each a file of its own, and set resample.",
            UserWarning,
            stacklevel=1,
        )


def _read_channels(roles: Roles, starts: np.ndarray, options: Options) -> tuple[Roles, np.ndarray]:
    """(n_channels, n_rows), and the roles once the values have shown what is no channel."""
    table = roles.table
    seeks_label = roles.label is None and options.label_column == AUTO and not options.in_folder
    filled = [i for i in roles.values if i in roles.wanted or any(table.cells(i))]
    texts = [i for i in filled if i not in roles.wanted and _is_text(table.cells(i))]
    columns = {i: _numbers(table, i)[roles.order] for i in filled if i not in texts}
    fixed = [
        i
        for i, values in columns.items()
        if i not in roles.wanted and _describes_series(values, starts)
    ]
    others = texts + (fixed if len(fixed) < len(columns) and options.id_columns else [])
    if seeks_label and len(others) == 1 and not (options.regression and texts):
        label = others.pop()
        roles = roles._replace(label=label)
        columns.pop(label, None)
        if options.regression:
            _question_constant_target(table, label, columns.keys() - roles.wanted)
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


def _question_constant_target(table: Table, target: int, others: set[int]) -> None:
    """It may be an age, beside a target that changes over time and passes for a channel."""
    if not all(table.names and is_channel(table.names[i]) for i in others):
        warnings.warn(
            f"{table.title(target)} is read as the target, since it never changes within a series. "
            f"Set label_column to confirm it or to choose another, {NO_LABELS}.",
            Doubt,
            stacklevel=1,
        )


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
