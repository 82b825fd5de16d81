"""Checks what users pass as labels and weights."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from rstsf_gpu._method.folds import Origins
from rstsf_gpu._method.labels import Labels, tempered

from .arrays import to_host
from .limits import MAX_CLASSES

LEAST_WEIGHT = 2.0**-200


class Encoded(NamedTuple):
    classes: np.ndarray  # all that `y` has
    present: np.ndarray  # the positions among them of those that have weight
    labels: Labels  # with codes that count only the present classes


def encode_labels(
    y: Any,
    n_series: int,
    sample_weight: Any,
    class_weight: Any,
    temper: bool = False,
    origins: Origins | None = None,
) -> Encoded:
    y = check_labels(to_host(y), n_series)
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) > MAX_CLASSES:
        raise ValueError(f"y has {len(classes):,} classes; the limit is {MAX_CLASSES:,}.")
    weights = _moderate(_check_weights(to_host(sample_weight), n_series))
    weights = _moderate(tempered(weights)) if temper else weights
    factors = _class_factors(class_weight, classes.tolist(), np.bincount(codes, weights))
    tree_weights = weights * _moderate(factors)[codes]
    rows = np.flatnonzero(tree_weights > 0)
    if not len(rows):
        raise ValueError("Every series has weight zero; check sample_weight and class_weight.")
    rows = rows[np.argsort(codes[rows], kind="stable")]
    present, kept_codes = np.unique(codes[rows], return_inverse=True)
    labels = Labels(
        rows=rows,
        codes=kept_codes,
        weights=weights[rows],
        tree_weights=tree_weights[rows],
        sum_weights=weights[rows],
        n_classes=len(present),
        origins=(origins or Origins(np.arange(n_series))).take(rows),
    )
    return Encoded(classes, present, labels)


def _class_factors(class_weight: Any, classes: list[Any], totals: np.ndarray) -> np.ndarray:
    if class_weight == "balanced":
        return 1 / np.where(totals > 0, totals, 1)
    given = class_weight or {}
    unknown = given.keys() - set(classes)
    unweighted = set(classes) - given.keys()
    if unknown and unweighted:  # either alone is fine: a fold of the data may lack a class
        raise ValueError(
            f"class_weight must have the classes {classes} as keys; got {list(given)}."
        )
    return np.array([given.get(label, 1.0) for label in classes], np.float64)


def check_column(y: Any, n_series: int, unit: str = "Series", noun: str = "label") -> np.ndarray:
    """One entry for each series, and none missing."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if isinstance(y, list | tuple):  # NumPy would turn a NaN among strings into "nan"
        _refuse_missing(np.array(y, dtype=object).ravel(), unit, noun)
    given = np.asarray(unmasked(y))
    _refuse_missing(given.ravel(), unit, noun)
    y = column_or_1d(given, warn=True)
    if len(y) != n_series:
        hint = " To cut one recording into parts, use make_windows." if n_series == 1 else ""
        raise ValueError(f"X has {n_series} series, but y has {len(y)} {noun}s.{hint}")
    return y


def unmasked(y: Any) -> Any:
    """With None for what a masked array hides."""
    is_masked = isinstance(y, np.ma.MaskedArray) and np.ma.is_masked(y)
    return np.where(y.mask, np.array(None), y.data) if is_masked else y


def check_labels(y: Any, n_series: int, unit: str = "Series") -> np.ndarray:
    y = check_column(y, n_series, unit)
    if y.dtype.kind == "O" and len({isinstance(label, str) for label in y}) > 1:
        raise ValueError("y mixes text with other labels; expected labels of one type.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")  # one member is fine
        check_classification_targets(np.array(y.tolist()) if y.dtype.kind == "O" else y)
    return y


def _refuse_missing(y: np.ndarray, unit: str, noun: str = "label", name: str = "y") -> None:
    if y.dtype.kind == "O":
        missing = [v is None or str(v) == "<NA>" or v != v for v in y]
    else:
        missing = ~np.isfinite(y) if y.dtype.kind == "f" else []
    if np.any(missing):
        first = np.argmax(missing)
        raise ValueError(f"{unit} {first} has no usable {noun}: {name}[{first}] is {y[first]}.")


def number_distinct(values: Sequence[Hashable]) -> np.ndarray:
    """A code for each value, from 0 on in the order in which they first appear."""
    codes = {value: code for code, value in enumerate(dict.fromkeys(values))}
    return np.fromiter(map(codes.__getitem__, values), np.int64, len(values))


def number_groups(groups: Any, n_series: int) -> np.ndarray:
    """From 0, in the order of their first series."""
    given = np.array(groups, object) if isinstance(groups, list | tuple) else np.asarray(groups)
    if given.shape not in ((n_series,), (n_series, 1)):
        raise ValueError(f"groups must have shape ({n_series},); got {given.shape}.")
    _refuse_missing(given.ravel(), "Series", "group", "groups")
    return number_distinct(given.ravel().tolist())


def _check_weights(weights: Any, n_series: int) -> np.ndarray:
    if weights is None:
        return np.ones(n_series)
    weights = np.asarray(weights, np.float64)
    weights = np.full(n_series, weights) if weights.ndim == 0 else weights
    if weights.shape != (n_series,):
        raise ValueError(f"sample_weight must have shape ({n_series},); got {weights.shape}.")
    bad = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if len(bad):
        raise ValueError(
            f"sample_weight must be finite and not negative; series {bad[0]} has {weights[bad[0]]}."
        )
    return weights


def _moderate(weights: np.ndarray) -> np.ndarray:
    """Scaled exactly, so that the largest is in [1, 2). None but 0 is too small to square."""
    _, exponent = np.frexp(weights.max())
    with np.errstate(under="ignore"):
        scaled = np.ldexp(weights, 1 - exponent)
    return np.where(weights > 0, np.maximum(scaled, LEAST_WEIGHT), 0)
