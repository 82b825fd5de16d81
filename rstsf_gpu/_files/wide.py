"""A wide table: a row for each series, and a column for each time step."""

import re
import warnings
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.names import Family, find_families
from rstsf_gpu._data.recordings.recordings import Recordings

from .columns import choose_columns, choose_group
from .delimited import Table
from .label_checks import (
    NO_LABELS,
    check_first_column,
    check_first_target,
    check_labels,
    check_stray_label,
    is_measured,
    is_whole,
    like_labels,
    with_groups,
)
from .options import AUTO, Options, WrongLabelColumn
from .text import Line, fault, is_missing, looks_numeric, parse_numbers


class Columns(NamedTuple):
    label: int | None
    ids: set[int]
    group: int | None  # among the ids
    steps: list[int]
    families: list[Family]
    label_is_first: bool  # and nothing else speaks for it


def read_wide(table: Table, options: Options) -> Recordings:
    columns = _choose(table, options)
    as_text = columns.ids if columns.label is None else {columns.label, *columns.ids}
    grid = table.read_grid(as_text)
    if grid and (columns.label is None or any(grid[1][columns.label])):
        X, texts = grid
    else:
        table = table.split()
        columns = _choose(table, options)
        X, texts = _read_rows(table, columns, options)
    if not X.shape[1]:
        raise ValueError(
            "no column is left for the time steps. If each row is a time step, set layout='long'."
        )
    found = Recordings._of(X)
    if columns.label is not None:
        labels = texts[columns.label]
        if columns.label_is_first and _first_is_a_step(table, columns, labels, X, options):
            return read_wide(table, options._replace(label_column=None))
        y = _read_labels(table, columns, labels, X, options)
        found = found._with(y=y, _label_source=table.title(columns.label))
    if options.id_columns and options.layout == AUTO:
        _check_for_ids(X, columns.steps, table.names)
    _check_length(X, table, options)
    if columns.ids:
        found = found._with(
            ids=np.array(_best_ids([texts[i] for i in sorted(columns.ids)]), object)
        )
    if columns.group is not None:
        lines = [
            Line(row.number, text)
            for row, text in zip(table.body, texts[columns.group], strict=True)
        ]
        found = with_groups(found, lines, table.title(columns.group), options)
    return _arrange(found, table, columns, options)


def _choose(table: Table, options: Options) -> Columns:
    label, ids = choose_columns(table.names, table.width, options)
    group = choose_group(table.names, table.width, options, label)
    if group is not None and (options.id_columns or options.group_column != AUTO):
        ids |= {group}
    rest = [i for i in range(table.width) if i != label and i not in ids]
    names = {i: table.names[i] for i in rest if table.names[i]} if table.names else {}
    families = find_families(names)
    members = {column for family in families for column in family.columns}
    strays = [i for i in names if i not in members] if families else []
    label_is_first = False
    if label is None and options.label_column == AUTO and rest:
        if len(strays) > 1 and (strays[0] != rest[0] or options.regression):
            raise WrongLabelColumn(
                f"{_listed(table, strays)} are not named like the time steps. Set label_column to "
                f"the label, {NO_LABELS}, and id_columns to the others."
            )
        is_named_apart = bool(strays) and options.regression  # a target can show no more than that
        label = strays.pop(0) if strays else rest[0]
        label_is_first = label == rest[0] and not is_named_apart
        rest.remove(label)
    if strays and options.id_columns and options.layout == AUTO:
        first, last = table.title(min(members)), table.title(max(members))
        raise ValueError(
            f"the time steps run from {first} to {last}, which leaves {_listed(table, strays)}. "
            "Set id_columns to drop what does not belong, or layout='wide' to keep it."
        )
    return Columns(
        label, ids - {label}, group if group in ids else None, rest, families, label_is_first
    )


def _listed(table: Table, columns: list[int]) -> str:
    return " and ".join(map(table.title, columns[:6])) + " and others" * (len(columns) > 6)


def _first_is_a_step(
    table: Table, columns: Columns, labels: list[str], X: np.ndarray, options: Options
) -> bool:
    """Whether the first column is named and filled like the time steps that follow it."""
    family = next((one for one in columns.families if columns.label in one.columns), None)
    # Programs name all columns 0, 1, 2 or V1, V2, V3, the label among them.
    if not family or not family.title or not family.counts_time:
        return False
    if not all(looks_numeric(text) or is_missing(text) for text in labels):
        return False
    if options.regression:
        return True
    last_is_label = X.shape[1] > 1 and like_labels(X[:, -1], X[:, -2])
    if is_measured(labels) or last_is_label:
        return not last_is_label
    first = parse_numbers(labels, table.body[0].number, table.decimal)
    if not is_whole(np.nan_to_num(X[:, 0])) or like_labels(first, X[:, 0]):
        return False
    raise WrongLabelColumn(
        f"{table.title(family.columns[0])} is named and filled like the other time steps. Set "
        f"label_column to 0 if it holds the labels, {NO_LABELS}."
    )


def _read_labels(
    table: Table, columns: Columns, labels: list[str], X: np.ndarray, options: Options
) -> np.ndarray | None:
    if options.regression:
        targets = table.labels(labels, options)
        if targets is not None and columns.label_is_first:
            check_first_target(targets, X)
        return targets
    if columns.label_is_first:
        check_first_column(labels, X, columns.steps[0])
    check_stray_label(
        [Line(row.number, text) for row, text in zip(table.body, labels, strict=True)]
    )
    check_labels(labels, table.title(columns.label or 0), options.label_column != AUTO)
    return table.labels(labels, options)


def _read_rows(
    table: Table, columns: Columns, options: Options
) -> tuple[np.ndarray, dict[int, list[str]]]:
    """Slowly, since rows may be ragged and numbers spelt in any way."""
    _check_for_text(table, columns)
    texts = {i: table.cells(i) for i in columns.ids}
    label = columns.label
    if isinstance(options.label_column, int) and options.label_column < 0 and not table.names:
        label = options.label_column  # from the end of each row
    series = []
    labels = []
    for row, (number, _) in zip(table.rows or [], table.body, strict=True):
        place = None
        if label is not None:
            if not -len(row) <= label < len(row):
                raise fault(number, f"found {len(row)} fields, so the label is missing.")
            labels.append(row[label].strip())
            place = label % len(row)
        fields = [field for i, field in enumerate(row) if i != place and i not in columns.ids]
        series.append(parse_numbers(fields, number, table.decimal))
    if columns.label is not None:
        texts[columns.label] = labels
    return options.allowance.pad(series), texts


def _check_for_text(table: Table, columns: Columns) -> None:
    last = len(table.rows[0]) - 1 if table.rows else 0
    for i in sorted({0, 1, 2, last} & set(columns.steps)):
        cells = [row[i].strip() for row in table.rows or [] if i < len(row)]
        if len(cells) > 1 and not any(looks_numeric(cell) or is_missing(cell) for cell in cells):
            raise (WrongLabelColumn if columns.label_is_first else ValueError)(
                f"{table.title(i)} holds text such as {cells[0][:40]!r}, not numbers. Set "
                "label_column to it if it is the label, or id_columns to drop it. If each row is "
                "a time step, set layout='long'."
            )


def _check_for_ids(X: np.ndarray, steps: list[int], names: list[str] | None) -> None:
    """Refuse a first or last column that counts or names the rows, unlike its neighbour."""
    if len(X) < 4 or X.shape[1] < 3:
        return
    for edge, inner in ((0, 1), (-1, -2)):
        column, neighbour = X[:, edge], X[:, inner]
        if names and len({re.sub(r"[\d.]+", "", names[steps[i]]) for i in (edge, inner)}) == 1:
            continue  # named like its neighbour, as t0 and t1 are
        if not is_whole(column) or len(np.unique(column)) < len(column):
            continue
        rising = np.all(np.diff(column) > 0) and not np.all(np.diff(neighbour) > 0)
        counts = np.ptp(column) == len(column) - 1 and np.ptp(neighbour) != np.ptp(column)
        if counts or (rising and len(X) > 7) or not is_whole(np.nan_to_num(neighbour)):
            raise ValueError(
                f"column {steps[edge]} looks like an id, not a time step: it has a different whole "
                f"number in each row. Add {steps[edge]} to id_columns to drop it, or set "
                "layout='wide' to keep it."
            )


def _check_length(X: np.ndarray, table: Table, options: Options) -> None:
    if X.shape[1] == 1 and len(X) > 3 and options.layout == AUTO:
        raise ValueError(
            f"its {len(table.body):,} rows would be series of one time step. Set layout='long' if "
            "each row is a time step, or layout='wide' if each is a series."
        )


def _best_ids(candidates: list[list[str]]) -> list[str]:
    """The id column that tells most rows apart; the later on a tie, as the first may only count."""
    return max(reversed(candidates), key=lambda ids: len(set(ids)))


def _arrange(found: Recordings, table: Table, columns: Columns, options: Options) -> Recordings:
    """Families that count the same steps, such as x0, y0, x1, y1, are channels."""
    families = columns.families
    for family in families:
        _warn_of_order(family, table.names or [])
    if len(families) < 2 or options.layout != AUTO:
        return found
    members = [family.columns for family in families]
    alike = all(family.numbers == families[0].numbers for family in families)
    if alike and sorted(np.concatenate(members)) == columns.steps[: found.X.shape[1]]:
        X = found.X[:, np.searchsorted(columns.steps, members)]
        return found._with(X=X, channel_names=tuple(family.title for family in families))
    warnings.warn(
        f"{_listed(table, [own[0] for own in members])} start different sets of columns, which are "
        "read from left to right as one series. Set layout='wide' to confirm, or id_columns.",
        UserWarning,
        stacklevel=1,
    )
    return found


def _warn_of_order(family: Family, names: list[str]) -> None:
    """Columns are read from left to right, which t1, t10, t2 would not mean."""
    steps = list(zip(family.numbers, family.columns, strict=True))
    falls = [(before, after) for (a, before), (b, after) in pairwise(steps) if a > b]
    # Wavenumbers and lags count down, and the parts of a date come in many orders.
    counts_down = len(falls) == len(steps) - 1 and not re.fullmatch(r"[^\W\d]+#", family.stem)
    if falls and not counts_down and len(family.numbers[0]) == 1:
        before, after = (names[column] for column in falls[0])
        message = f"column {before} stands before {after}, and is read as earlier."
        warnings.warn(message, UserWarning, stacklevel=1)
