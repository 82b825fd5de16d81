"""Which columns of a table are its label and its ids, going by the options and by their names."""

from collections.abc import Callable

from rstsf_gpu._data.names import WEAKEST_LABEL, is_event, is_id, is_subject, is_target, label_rank
from rstsf_gpu._data.words import some

from .options import AUTO, Column, Options


def position(column: Column, names: list[str] | None, width: int, option: str) -> int:
    if isinstance(column, str):
        for fold in (str, str.lower):
            found = [i for i, name in enumerate(names or []) if fold(name) == fold(column)]
            if len(found) == 1:
                return found[0]
        have = f"the header has {some(names)}" if names else "there is no header"
        raise ValueError(f"{option}={column!r} does not name exactly one column: {have}.")
    if not -width <= column < width:
        raise ValueError(f"{option}={column} is out of range: the table has {width} columns.")
    return column % width


def channel_place(channel: Column, names: list[str] | None, n_channels: int) -> int:
    try:
        return position(channel, names, n_channels, "channels")
    except ValueError:
        own = f"they are {some(names)}" if names else f"there are {n_channels}, with no names"
        raise ValueError(
            f"channels has {channel!r}, which is not one of its channels: {own}."
        ) from None


def dropped_columns(names: list[str] | None, width: int, options: Options) -> set[int]:
    """Those that the user named."""
    listed = [] if options.id_columns == AUTO else options.id_columns
    return {position(column, names, width, "id_columns") for column in listed}


def choose_columns(
    names: list[str] | None, width: int, options: Options
) -> tuple[int | None, set[int]]:
    """The label's position, if an option or a name gives it; and the columns to leave out."""
    ids = dropped_columns(names, width, options)
    candidates = _named_labels(names or [], ids)
    if options.id_columns:  # an empty list keeps even those that are named like ids
        # A blank first name is an index; a blank name elsewhere says nothing.
        ids |= {i for i, name in enumerate(names or []) if is_id(name) and (name or i == 0)}
    if options.label_column is None:  # a column that is named as a label is still no time step
        return None, ids | set(candidates)
    if options.label_column != AUTO:
        label = position(options.label_column, names, width, "label_column")
        return label, (ids | set(candidates)) - {label}
    if names and len(candidates) > 1:
        both = " and ".join(repr(names[i]) for i in candidates[:2])
        raise ValueError(f"both {both} may be the label. Set label_column.")
    return (candidates[0] if candidates else None), ids - set(candidates)


def _named_labels(names: list[str], dropped: set[int]) -> list[int]:
    ranks = {i: label_rank(name) for i, name in enumerate(names) if i not in dropped}
    sure = [i for i, rank in ranks.items() if rank is not None and rank < WEAKEST_LABEL]
    if sure or {"x", "z"} & {name.lower() for name in names}:  # there, y is an axis
        return sure
    return [i for i, rank in ranks.items() if rank == WEAKEST_LABEL][:1]


def choose_group(
    names: list[str] | None,
    width: int,
    options: Options,
    label: int | None,
    no_label: Callable[[str], bool] = is_id,
) -> int | None:
    """The column that says whose each series is. `no_label` marks names that no label has."""
    if options.group_column is None:
        return None
    if options.group_column != AUTO:
        return position(options.group_column, names, width, "group_column")
    found = (i for i, name in enumerate(names or []) if is_subject(name) and i != label)
    # With no other label in sight, a column such as "speaker" is what is to be told apart.
    has_label = label is not None or options.label_column is None or options.in_folder
    has_label |= options.regression  # a speaker is no number to predict
    return next((i for i in found if has_label or (names and no_label(names[i]))), None)


def choose_listed_label(
    names: list[str] | None, width: int, taken: set[int | None], options: Options
) -> int:
    """In a table of labels, whose `taken` columns name the series or give times."""
    if options.label_column not in (AUTO, None):
        return position(options.label_column or 0, names, width, "label_column")
    label, ids = choose_columns(names, width, Options())
    # Beside a column of numbers, one that is called "class" need not be the target.
    if label is not None and (not options.regression or (names and is_target(names[label]))):
        return label
    group = choose_group(names, width, options._replace(label_column=None), None)
    others = [i for i in range(width) if i not in taken]
    if options.regression:  # an id would pass for a target, so it is never taken for want of one
        others = [i for i in others if i not in ids and i != group]
    else:  # each of these narrows the choice, unless it would leave nothing
        others = [i for i in others if i not in ids] or others
        others = [i for i in others if i != group] or others
        others = [i for i in others if names and is_event(names[i])] or others
    if not others:
        raise ValueError("it has no column for the labels.")
    if len(others) > 1:
        raise ValueError(
            f"it has {len(others)} columns that may be the label. Set label_column; or if its rows "
            "are stretches of time, give it a header with 'start' and 'end'."
        )
    return others[0]
