"""Folds for cross-validation, and how they were made, in words."""

import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from rstsf_gpu._data.words import some
from rstsf_gpu._method.folds import Origins, is_dominant, split


class Splits(NamedTuple):
    pairs: list[tuple[np.ndarray, np.ndarray]]  # the rows to train on, and those to test
    manner: str  # in words


def make_splits(
    X: Any,
    y: np.ndarray,
    origins: Origins,
    n_folds: int,
    seed: Any,
    as_one: bool,
    strata: np.ndarray | None = None,
) -> Splits:
    """`as_one` splits them as one class; folds then get like shares of any `strata`."""
    classes, codes, counts = np.unique(
        np.zeros(len(y)) if as_one else y, return_inverse=True, return_counts=True
    )
    if not (isinstance(n_folds, Integral) and 2 <= n_folds <= counts.max()):
        most = "the number of series" if as_one else "the largest class's size"
        raise ValueError(f"n_folds must be from 2 to {most}, {counts.max()}; got {n_folds!r}.")
    if seed is None and origins.owners():
        seed = 0
    generator = np.random.default_rng(check_random_state(seed).randint(2**31))
    folds = split(codes, origins, hash_each(X), n_folds, generator, strata)
    if not folds.training.any(axis=1).all():
        raise ValueError("the recording is too short to keep the folds apart. Cut shorter windows.")
    pairs = zip(
        map(np.flatnonzero, folds.training), map(np.flatnonzero, folds.held_out), strict=True
    )
    if not origins.owners():
        return Splits(list(pairs), "at random" if as_one else "at random within each class")
    return Splits(list(pairs), _in_words(folds.kinds, classes[codes], origins, as_one))


def hash_each(X: Any) -> np.ndarray:
    """Series that are flat get a number each: they are equal, yet no copies."""
    return np.array(
        [
            hash(one.tobytes()) if np.any(one != one[..., :1]) else row
            for row, one in enumerate(map(np.asarray, X))
        ]
    )


def _in_words(kinds: np.ndarray, y: np.ndarray, origins: Origins, as_one: bool) -> str:
    by_time = "with no overlap" if origins.length else "taking the series in order"
    manners = {"group": "by group", "recording": "by recording", "order": f"by time, {by_time}"}
    first, *others = (kind for kind in manners if kind in kinds)
    largest, owners = next(iter(origins.owners().items()))
    if first == largest and (dominant := is_dominant(owners)).any():
        manner = " and ".join(manners[kind] for kind in others)
        reason = f"one {largest} has {dominant.mean():.0%} of the series"
        warnings.warn(
            f"Since {reason}, it is split {manner}. So the folds say little of other {largest}s.",
            UserWarning,
            stacklevel=6,
        )
        return f"{manner}, since {reason}"
    words = manners[first]
    if largest == "group" != first:
        words += ", since there is one group" if as_one else ", since no class has two groups"
    for kind in others:
        own = "" if as_one else f" for {some(np.unique(y[kinds == kind]))}"
        words += f"; but {manners[kind]}{own}, for want of a second {largest}"
    if (others or first != largest) and owners.min() < owners.max():
        message = f"The same {largest} lies on both sides, so scores may be too good for new ones."
        warnings.warn(f"{message} The folds are {words}.", UserWarning, stacklevel=6)
    return words
