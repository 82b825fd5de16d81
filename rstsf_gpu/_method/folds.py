"""The one splitter, for a fit and for `Recordings.folds`: what is alike stays on one side.

A *unit* is what goes to a fold whole: a group, a recording, or a series with its *twins*, which are
the series that equal it. What no unit can hold is split by order.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

DOMINANT = 0.8  # share of the series, beyond which the others could not stand in for a unit


class Origins(NamedTuple):
    """Where series come from. The arrays are whole numbers from 0, (n_series,)."""

    starts: np.ndarray  # on one time axis, where recordings lie apart; or else the rows' numbers
    length: int = 0  # of a window; 0 for series that are no windows
    groups: np.ndarray | None = None
    recordings: np.ndarray | None = None

    def take(self, chosen: np.ndarray | slice) -> "Origins":
        groups, recordings = (None if one is None else one[chosen] for one in self[2:])
        return Origins(self.starts[chosen], self.length, groups, recordings)

    def owners(self) -> dict[str, np.ndarray]:
        """Those that are known, the larger kind first."""
        kinds = {"group": self.groups, "recording": self.recordings}
        return {kind: owners for kind, owners in kinds.items() if owners is not None}

    def count_owners(self) -> int:
        """Of the largest kind of which there are several, or 0. Uneven ones count as fewer."""
        for owners in self.owners().values():
            if owners.min() < owners.max():
                return round(len(owners) ** 2 / np.sum(np.bincount(owners) ** 2.0))
        return 0


class Folds(NamedTuple):
    held_out: np.ndarray  # bool (n_folds, n_series): each series is in one fold
    training: np.ndarray  # the same shape: the others, less those that overlap or equal these
    clusters: np.ndarray  # (n_series,) from 0: series of one number are not independent
    kinds: np.ndarray  # (n_series,): "group", "recording", "series" or "order"

    def take(self, chosen: np.ndarray | slice) -> "Folds":
        return Folds(*(array[..., chosen] for array in self))


def split(
    classes: np.ndarray,
    origins: Origins,
    contents: np.ndarray,
    n_folds: int,
    generator: np.random.Generator,
    strata: np.ndarray | None = None,
) -> Folds:
    """Each class is split by the largest kind of unit of which it has two, unless one dominates.

    `contents` are equal for twins. Folds get like shares of the `strata`, by default the classes.
    With few units there are fewer folds.
    """
    twins = _first_twins(classes, contents)
    leaders = _find_leaders(twins, origins)
    firsts = origins.take(leaders)
    units, kinds = _find_units(classes, firsts, twins)
    is_whole = units >= 0
    names, counts = np.unique(kinds, return_counts=True)
    if (commonest := names[counts.argmax()]) != "order":
        n_folds = min(n_folds, len(np.unique(units[kinds == commonest])))

    folds = np.full(len(units), -1)
    for code in np.unique(classes[~is_whole]):
        own = np.flatnonzero(~is_whole & (classes == code))
        own = own[np.argsort(firsts.starts[own], kind="stable")]
        folds[own] = np.arange(len(own)) * n_folds // len(own)
    if is_whole.any():
        strata = classes if strata is None else strata
        folds[is_whole] = _deal(units[is_whole], strata[is_whole], n_folds, generator)

    held_out = folds[leaders] == np.unique(folds[leaders])[:, None]
    training = ~np.array([np.isin(twins, twins[own]) | _overlaps(origins, own) for own in held_out])
    return Folds(held_out, training, _find_clusters(firsts), kinds)


def _find_clusters(origins: Origins) -> np.ndarray:
    """The largest kind of owner of which none dominates; or else stretches of time, or twins."""
    owners = [one for one in origins.owners().values() if not is_dominant(one).any()]
    stretches = origins.starts // max(origins.length, 1)
    return np.unique(owners[0] if owners else stretches, return_inverse=True)[1]


def is_dominant(owners: np.ndarray) -> np.ndarray:
    """Which series belong to an owner that has nearly all of them."""
    return (np.bincount(owners) > DOMINANT * len(owners))[owners]


def _first_twins(classes: np.ndarray, contents: np.ndarray) -> np.ndarray:
    """For each series, the first that equals it. What nearly a whole class equals is no copy."""
    _, firsts, sets = np.unique(contents, return_index=True, return_inverse=True)
    _, pairs, sizes = np.unique(
        classes * len(firsts) + sets, return_inverse=True, return_counts=True
    )
    is_usual = sizes[pairs] > DOMINANT * np.bincount(classes)[classes]
    return np.where(is_usual, np.arange(len(sets)), firsts[sets])


def _find_leaders(twins: np.ndarray, origins: Origins) -> np.ndarray:
    """Whose fold each series joins: its first twin's, unless that would take it from its owner.

    An owner that has nothing but copies follows them all the same.
    """
    rows = np.arange(len(twins))
    stays = np.zeros(len(twins), bool)
    for owners in origins.owners().values():
        has_originals = np.bincount(owners, twins == rows) > 0
        stays |= has_originals[owners] & (owners[twins] != owners)
    return np.where(stays, rows, twins)


def _find_units(
    classes: np.ndarray, origins: Origins, twins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' unit, or -1, and its kind."""
    if not origins.owners():
        return twins, np.full(len(twins), "series")
    units, kinds = np.full(len(twins), -1), np.full(len(twins), "order", "U9")
    for kind, owners in origins.owners().items():
        left = units < 0
        pairs = np.unique([classes[left], owners[left]], axis=1)
        has_two = np.bincount(pairs[0], minlength=classes.max() + 1) > 1
        whole = left & has_two[classes] & ~is_dominant(owners)
        units[whole], kinds[whole] = units.max() + 1 + owners[whole], kind
    return units, kinds


def _deal(
    units: np.ndarray, strata: np.ndarray, n_folds: int, generator: np.random.Generator
) -> np.ndarray:
    """Each series' fold. The larger units go first, each to the fold that has least of its like."""
    _, units = np.unique(units, return_inverse=True)
    n_units = units.max() + 1
    chances = generator.random(n_units)
    if n_units == len(units):  # single series need only take turns
        return np.argsort(np.lexsort([chances, strata])) % n_folds

    # Each unit's share of every stratum, and last of all the series.
    totals = np.bincount(strata)
    entries = np.r_[1 / totals[strata], np.full(len(units), 1 / len(units))]
    places = np.tile(units, 2), np.r_[strata, np.full(len(units), len(totals))]
    shares = sparse.csr_array((entries, places))
    stakes = np.r_[np.ones(len(totals)), len(totals)]  # size counts as much as all strata
    sizes = shares.power(2) @ stakes

    loads = np.zeros((n_folds, len(stakes)))
    folds = np.empty(n_units, np.int64)
    for unit in np.argsort(-sizes * (1 + chances)).tolist():
        span = slice(shares.indptr[unit], shares.indptr[unit + 1])
        columns, own = shares.indices[span], shares.data[span]
        load = loads[:, columns]
        n_completed = np.sum(load + own > 1 - 1e-9, axis=1)  # no fold may hold a whole class
        folds[unit] = fold = np.lexsort([load @ (own * stakes[columns]), n_completed])[0]
        loads[fold, columns] += own
    return folds[units]


def _overlaps(origins: Origins, chosen: np.ndarray) -> np.ndarray:
    """Which windows share a time step with a chosen one."""
    starts, length = origins.starts, origins.length
    ordered = np.sort(starts[chosen])
    first = np.searchsorted(ordered, starts - length, side="right")
    return first < np.searchsorted(ordered, starts + length)
