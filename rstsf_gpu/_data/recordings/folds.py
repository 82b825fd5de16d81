"""Folds for cross-validation, in which what is alike stays on one side."""

import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from rstsf_gpu._data.words import some


class Folds(NamedTuple):
    pairs: list[tuple[np.ndarray, np.ndarray]]  # the rows to train on, and those to test
    manner: str  # in words


class Windows(NamedTuple):
    ids: np.ndarray  # of each window's recording, which may come as several series
    starts: np.ndarray  # on one time axis, where those series lie apart
    length: int


def make_folds(
    y: np.ndarray,
    groups: np.ndarray | None,
    windows: Windows | None,
    n_folds: int,
    seed: Any,
    regression: bool = False,
) -> Folds:
    """Each class is split by the largest thing of which it has two: group, recording or time.

    Series with numeric targets are split as one class.
    """
    strata = np.zeros(len(y)) if regression else y
    classes, codes, counts = np.unique(strata, return_inverse=True, return_counts=True)
    if not (isinstance(n_folds, Integral) and 2 <= n_folds <= counts.max()):
        most = "the number of series" if regression else "the largest class's size"
        raise ValueError(f"n_folds must be from 2 to {most}, {counts.max()}; got {n_folds!r}.")
    if groups is None and windows is None:
        fold_of = _deal(StratifiedKFold(n_folds, shuffle=True, random_state=seed), codes)
        manner = "at random" if regression else "at random within each class"
        return Folds(_pairs(fold_of, None), manner)

    kinds = {"group": groups, "recording": windows.ids if windows else None}
    fold_of = np.full(len(y), -1)
    manners = []
    for kind, owners in kinds.items():
        if owners is None:
            continue
        _, units = np.unique(
            owners.astype(str) if owners.dtype == object else owners, return_inverse=True
        )
        rows = np.flatnonzero((fold_of < 0) & (_count_units(codes, units) >= 2)[codes])
        if len(rows):
            n_own = min(n_folds, len(np.unique(units[rows])), np.bincount(codes[rows]).max())
            n_folds = n_folds if manners else n_own
            fold_of[rows] = _deal(StratifiedGroupKFold(n_own), codes[rows], units[rows])
            manners.append((f"by {kind}", np.unique(codes[rows])))

    if len(rows := np.flatnonzero(fold_of < 0)):
        if windows:
            rows = rows[np.argsort(windows.starts[rows], kind="stable")]
        for code in np.unique(codes[rows]):
            own = rows[codes[rows] == code]
            fold_of[own] = np.arange(len(own)) * n_folds // len(own)
        by_time = "by time, with no overlap" if windows else "by time, taking the series in order"
        manners.append((by_time, np.unique(codes[rows])))
    return Folds(
        _pairs(fold_of, windows), _in_words(manners, classes, groups is not None, regression)
    )


def _deal(splitter: Any, codes: np.ndarray, units: np.ndarray | None = None) -> np.ndarray:
    fold_of = np.empty(len(codes), np.int64)
    with warnings.catch_warnings(action="ignore"):  # of classes with fewer members than folds
        for fold, (_, test) in enumerate(splitter.split(codes, codes, units)):
            fold_of[test] = fold
    return fold_of


def _count_units(codes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """How many each class has."""
    return np.bincount(np.unique([codes, units], axis=1)[0])


def _pairs(fold_of: np.ndarray, windows: Windows | None) -> list[tuple[np.ndarray, np.ndarray]]:
    pairs = []
    for fold in np.unique(fold_of):
        train, test = np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)
        if windows:
            train = train[~_overlaps(windows, train, test)]
        if not len(train):
            raise ValueError(
                "the recording is too short to keep the folds apart. Cut shorter windows."
            )
        pairs.append((train, test))
    return pairs


def _overlaps(windows: Windows, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    _, starts, length = windows
    tested = np.sort(starts[test])
    first = np.searchsorted(tested, starts[train] - length, side="right")
    return first < np.searchsorted(tested, starts[train] + length)


def _in_words(
    manners: list[tuple[str, np.ndarray]], classes: np.ndarray, grouped: bool, regression: bool
) -> str:
    (first, _), *others = manners
    if grouped and first != "by group":
        first += ", since there is one group" if regression else ", since no class has two groups"
    exceptions = [
        f"{manner} for {some(classes[own])}, for want of a second" for manner, own in others
    ]
    return "; but ".join([first, *exceptions])
