"""Refuses or questions a column of labels that does not look like one."""

import re
import warnings

import numpy as np

from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.spelling import whole_number
from rstsf_gpu._data.words import Doubt

from .options import AUTO, Options, WrongLabelColumn
from .text import Line, fault, is_absent, looks_numeric, parse_labels

FEW_CLASSES = 30
NO_LABELS = "or to None if there are no labels"
TO_REGRESSION = "To predict that number, set regression=True."
APART = 3  # times as far from its neighbour as that is from the next, for a column to stand apart


def is_whole(column: np.ndarray) -> bool:
    return bool(np.all(column == np.round(column)))


def like_labels(column: np.ndarray, neighbour: np.ndarray) -> bool:
    """A few whole numbers, beside a column that is clearly something else."""
    count = len(np.unique(column))
    unlike = not is_whole(neighbour) or len(np.unique(neighbour)) > 2 * count
    few = 2 <= count <= len(column) / 2
    return is_whole(column) and few and unlike and not np.isnan(neighbour).any()


def is_measured(texts: list[str]) -> bool:
    """Numbers, and not all of them whole."""
    distinct = set(texts)
    numeric = all(looks_numeric(text) or is_absent(text) for text in distinct)
    return numeric and any(re.search("[.,]", t) and whole_number(t) is None for t in distinct)


def check_first_column(texts: list[str], X: np.ndarray, first_step: int) -> None:
    """For a column that is the label only because it comes first."""
    n_distinct = len(set(texts))
    numeric = all(map(looks_numeric, set(texts)))
    measured = is_measured(texts)
    wide = X.shape[1] > 1
    last = wide and like_labels(X[:, -1], X[:, -2])
    second = wide and like_labels(X[:, 0], X[:, 1])
    many = n_distinct > len(texts) / 2
    unique = n_distinct == len(texts)
    constant = n_distinct == 1 and numeric
    like_a_step = numeric and _is_spread_like(texts, X[:, 0])
    outnumbers_last = like_a_step and n_distinct > 2 * len(np.unique(X[:, -1]))
    if (
        (measured and many)
        or (last and (measured or many or constant or outnumbers_last))
        or (unique and (second or len(texts) > 100))
    ):
        hint = "-1 (the last column looks like labels)" if last else "its name or position"
        if second and not measured and not last:
            hint = f"{first_step} (that column looks like labels) and id_columns to the first"
        raise WrongLabelColumn(
            f"the first column does not look like class labels: it has {_variety(texts)}. Set "
            f"label_column to {hint}, {NO_LABELS}. If each row is a time step, set layout='long'."
            + (f" {TO_REGRESSION}" if numeric and many else "")
        )
    if like_a_step and n_distinct > FEW_CLASSES:
        warnings.warn(
            f"the first column is read as the labels, but is like the time step beside it: it has "
            f"{_variety(texts)}. Set label_column to confirm it or to choose another, {NO_LABELS}.",
            Doubt,
            stacklevel=1,
        )


def check_first_target(targets: np.ndarray, X: np.ndarray) -> None:
    """As `check_first_column`. Any numbers may be targets, so only their neighbours can tell."""
    first = X.shape[1] > 1 and _stands_apart(targets, X[:, 0], X[:, 1])
    last = X.shape[1] > 2 and _stands_apart(X[:, -1], X[:, -2], X[:, -3])
    if len(targets) > 3 and np.all(np.diff(targets) == 1):
        raise WrongLabelColumn(
            "the first column counts the rows, so it may be an id or the target. Set label_column "
            f"to the target's name or position, {NO_LABELS}."
        )
    if last:
        raise WrongLabelColumn(
            "the last column is unlike the time steps beside it, so the target may be there or in "
            f"the first. Set label_column to -1 or to 0, {NO_LABELS}."
        )
    second = X.shape[1] > 2 and _stands_apart(X[:, 0], X[:, 1], X[:, 2])
    if (second or not first) and not np.isnan(targets).all():
        warnings.warn(
            "the first column is read as the target, only because it comes first. Set "
            f"label_column to 0 to confirm it or to another column, {NO_LABELS}.",
            Doubt,
            stacklevel=1,
        )


def _stands_apart(column: np.ndarray, neighbour: np.ndarray, next_one: np.ndarray) -> bool:
    gaps = np.abs([column - neighbour, neighbour - next_one])
    gaps = gaps[:, ~np.isnan(gaps).any(axis=0)]
    if gaps.shape[1] < 4:  # too few rows to tell
        return False
    own, usual = np.median(gaps, axis=1)
    return bool(own > APART * usual)


def _is_spread_like(texts: list[str], neighbour: np.ndarray) -> bool:
    """Whether both hold whole numbers, about as many different ones, in the same range."""
    own = [whole_number(text) for text in set(texts)]
    theirs = np.unique(neighbour)
    if None in own or not is_whole(theirs) or not len(own) / 2 <= len(theirs) <= 2 * len(own):
        return False
    return bool(theirs[0] <= np.median(np.array(own)) <= theirs[-1])


def check_labels(texts: list[str], title: str, chosen_by_user: bool) -> None:
    """`texts` has a label for each series, and `title` names their column."""
    n_distinct = len(set(texts))
    if is_measured(texts) and n_distinct > max(len(texts) / 2, 3):
        raise WrongLabelColumn(
            f"{title} holds a continuous target, not classes: it has {_variety(texts)}. Group "
            f"them into classes, or set label_column to another column, {NO_LABELS}. "
            f"{TO_REGRESSION}"
        )
    if chosen_by_user or len(texts) < 4 or all(map(is_absent, set(texts))):
        return
    if n_distinct == 1 or (len(texts) >= 10 and n_distinct > 0.8 * len(texts)):
        kind = "only one class" if n_distinct == 1 else "nearly a class for each series"
        warnings.warn(
            f"{title} is read as the labels, but has {kind}: {_variety(texts)}. Set label_column "
            f"to confirm it or to choose another, {NO_LABELS}.",
            Doubt,
            stacklevel=1,
        )


def _variety(texts: list[str]) -> str:
    n_distinct = len(set(texts))
    if n_distinct == 1:
        return f"the value {texts[0][:40]!r} for all {len(texts)} series"
    return f"{n_distinct} different values in {len(texts)} rows, such as {texts[0][:40]!r}"


def check_stray_label(labels: list[Line]) -> None:
    """A header or a row of totals must not become a class of its own."""
    words = [label for label in labels if whole_number(label.text) is None]
    last = labels[-1]
    total = _is_total(last.text)
    if total and len(labels) > 2 and [label.text for label in words].count(last.text) == 1:
        raise fault(last.number, f"{last.text!r} looks like a row of totals. Remove it.")
    if len(words) == 1 and len(labels) > 4 and not is_absent(words[0].text):
        raise fault(
            words[0].number,
            f"the label {words[0].text!r} is the only one that is not a whole number. If this row "
            "is a header, set header=True; otherwise mend it.",
        )


def check_for_totals(ids: np.ndarray) -> None:
    """A sum of targets is a number too, so only its name gives that row away."""
    if len(ids) > 2 and _is_total(str(ids[-1])):
        raise ValueError(f"the last series, {ids[-1]!r}, looks like a row of totals. Remove it.")


def _is_total(text: str) -> bool:
    return re.fullmatch(r"(grand )?totals?:?|sum|average|mean", text.lower()) is not None


def with_groups(found: Recordings, cells: list[Line], title: str, options: Options) -> Recordings:
    """From a cell for each series."""
    if empty := [cell.number for cell in cells if is_absent(cell.text)]:
        question_groups(empty[0], f"{title} is empty", options)
        return found
    groups = parse_labels(cells, False, options.allowance)
    return found._with(groups=groups, _group_source=title)


def question_groups(line: int, problem: str, options: Options) -> None:
    """An error if the user asked for that column."""
    error = fault(line, f"{problem}, so it cannot give the groups.")
    if options.group_column != AUTO:
        raise error
    warnings.warn(str(error), Doubt, stacklevel=1)
