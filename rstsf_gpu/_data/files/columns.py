"""Which columns of a table are its label and its ids, and when that choice is plainly wrong."""

import re
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .allowance import Allowance
from .text import Line, fault, is_absent, looks_numeric, whole_number

# Best first: a table with both "label" and "y" is labelled by "label".
_LABEL_NAMES = (
    r"(class|target|true)?[ _.-]?labels?|class([ _.-]?(id|name|val|value|attribute))?|classes",
    r"targets?|category",
    r"y",
)
_ID_NAME = re.compile(
    r"|#|unnamed: \d+|id|uid|uuid|index|idx|key|no\.?|nr\.?|name|file(name)?|date|time(stamp)?"
    r"|(.*[ _.-]|series|sample|row|case|subject|patient|record|instance)(id|no|number|name|index)"
    r"|id[ _.-].*|series|sample|row|case|subject|patient|record|instance"
)


class Options(NamedTuple):
    label_column: str | int | None
    id_columns: str | Sequence[str | int]
    header: bool | None
    decimal: str | None
    allowance: Allowance = Allowance(0)


class WrongLabelColumn(ValueError):
    """The default label column does not hold labels."""


def label_rank(name: str) -> int | None:
    name = name.strip().lower()
    return next((i for i, pattern in enumerate(_LABEL_NAMES) if re.fullmatch(pattern, name)), None)


def _position(column: str | int, names: list[str] | None, width: int, option: str) -> int:
    if isinstance(column, str):
        for fold in (str, str.lower):
            found = [i for i, name in enumerate(names or []) if fold(name) == fold(column)]
            if len(found) == 1:
                return found[0]
        have = f"the header has {names[:4]} ... {names[-1]!r}" if names else "there is no header"
        raise ValueError(f"{option}={column!r} does not name exactly one column: {have}.")
    if not -width <= column < width:
        raise ValueError(f"{option}={column} is out of range: the table has {width} columns.")
    return column % width


def choose_columns(
    names: list[str] | None, width: int, options: Options, fallback: int | None
) -> tuple[int | None, set[int], bool]:
    """The label's position, the ids' positions, and whether the label is only a default.

    The default is the first column from `fallback` on that is not an id.
    """
    if options.id_columns == "auto":
        ids = {i for i, name in enumerate(names or []) if _ID_NAME.fullmatch(name.lower())}
        ids -= {i for i in ids if i and names and not names[i]}  # a blank first name is an index
    else:
        ids = {_position(column, names, width, "id_columns") for column in options.id_columns}
    ranked = sorted(
        (r, i) for i, name in enumerate(names or []) if (r := label_rank(name)) is not None
    )
    if options.label_column is None:  # a column that is named as a label is still no time step
        return None, ids | {i for _, i in ranked[:1]}, False
    if options.label_column != "auto":
        label = _position(options.label_column, names, width, "label_column")
        return label, ids - {label}, False
    if len(ranked) > 1 and names and ranked[1][0] < len(_LABEL_NAMES) - 1:
        both = " and ".join(repr(names[i]) for _, i in ranked[:2])
        raise ValueError(
            f"both {both} may be the label. Set label_column, and id_columns to the other."
        )
    if ranked:
        return ranked[0][1], ids - {ranked[0][1]}, False
    if fallback is None:
        return None, ids, False
    return next((i for i in range(fallback, width) if i not in ids), fallback), ids, True


def _whole(column: np.ndarray) -> bool:
    return bool(np.all(column == np.round(column)))


def _like_labels(column: np.ndarray, neighbour: np.ndarray) -> bool:
    """A few whole numbers, beside a column that is clearly something else."""
    count = len(np.unique(column))
    unlike = not _whole(neighbour) or len(np.unique(neighbour)) > 2 * count
    return (
        _whole(column)
        and 2 <= count <= len(column) / 2
        and unlike
        and not np.isnan(neighbour).any()
    )


def check_default_label(labels: list[Line], X: np.ndarray, first_step: int) -> None:
    texts = [label.text for label in labels]
    distinct = set(texts)
    numeric = all(looks_numeric(text) or is_absent(text) for text in distinct)
    measured = numeric and any(re.search("[.,]", t) and whole_number(t) is None for t in distinct)
    wide = X.shape[1] > 1
    last = wide and _like_labels(X[:, -1], X[:, -2])
    second = wide and _like_labels(X[:, 0], X[:, 1])
    many = len(distinct) > len(texts) / 2
    unique = len(distinct) == len(texts)
    if (
        (measured and (many or last))
        or (many and last)
        or (unique and (second or len(texts) > 100))
    ):
        hint = "-1 (the last column looks like labels)" if last else "its name or position"
        if second and not measured and not last:
            hint = f"{first_step} (that column looks like labels) and id_columns to the first"
        raise WrongLabelColumn(
            f"the first column does not look like class labels: it has {len(distinct)} different "
            f"values in {len(texts)} rows, such as {texts[0]!r}. Set label_column to {hint}, or "
            "to None if there are no labels."
        )


def check_stray_label(labels: list[Line]) -> None:
    """A header or a row of totals must not become a class of its own."""
    words = [label for label in labels if whole_number(label.text) is None]
    total = re.fullmatch(r"(grand )?totals?:?|sum|average|mean", labels[-1].text.lower())
    if total and len(labels) > 2 and [label.text for label in words].count(labels[-1].text) == 1:
        raise fault(
            labels[-1].number, f"{labels[-1].text!r} looks like a row of totals. Remove it."
        )
    if len(words) == 1 and len(labels) > 4 and not is_absent(words[0].text):
        raise fault(
            words[0].number,
            f"the label {words[0].text!r} is the only one that is not a whole number. If this row "
            "is a header, set header=True; otherwise mend it.",
        )


def check_step_order(names: list[str]) -> None:
    """Columns are read from left to right, which t1, t10, t2 would not mean."""
    found = [match for name in names if (match := re.fullmatch(r"([^\W\d]+)(\d+)", name))]
    if len(found) == len(names) and len({match[1] for match in found}) == 1:
        for before, after in pairwise(found):
            if int(before[2]) > int(after[2]):
                message = f"column {before[0]} stands before {after[0]}, and is read as earlier."
                warnings.warn(message, UserWarning, stacklevel=5)
                return


def check_for_ids(X: np.ndarray, steps: list[int], names: list[str] | None) -> None:
    """Refuse a first or last column that counts or names the rows, unlike its neighbour."""
    if len(X) < 4 or X.shape[1] < 3:
        return
    for edge, inner in ((0, 1), (-1, -2)):
        column, neighbour = X[:, edge], X[:, inner]
        if names and len({re.sub(r"[\d.]+", "", names[steps[i]]) for i in (edge, inner)}) == 1:
            continue  # named like its neighbour, as t0 and t1 are
        if not _whole(column) or len(np.unique(column)) < len(column):
            continue
        rising = np.all(np.diff(column) > 0) and not np.all(np.diff(neighbour) > 0)
        counts = np.ptp(column) == len(column) - 1 and np.ptp(neighbour) != np.ptp(column)
        if counts or (rising and len(X) > 7) or not _whole(np.nan_to_num(neighbour)):
            raise ValueError(
                f"column {steps[edge]} looks like an id, not a time step: it has a different whole "
                f"number in each row. Set id_columns to [{steps[edge]}] to drop it, "
                "or to [] to keep it."
            )
