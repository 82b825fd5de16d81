"""Checks a model file's parts. Kernels trust what passes."""

from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Forest
from rstsf_gpu._data.limits import MAX_CLASSES
from rstsf_gpu._method.aggregations import AGGREGATIONS
from rstsf_gpu._method.families import FAMILIES
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.table import FeatureTable

# Each array's type and dimensions. A dimension's name has one size throughout the file.
_SCHEMA = {
    "scale": ("f8", "channels"),
    "centre": ("f8", "channels"),
    "ranges": ("f8", "channels"),
    "intervals": ("i4", "features five"),
    "importances": ("f8", "features"),
    "draws": ("i4", "features"),
    "class_means": ("f4", "classes features"),
    "class_shares": ("f8", "classes"),
    "familiar.lengths": ("i8", "two"),
    "familiar.amplitudes": ("f8", "two channels"),
    "familiar.levels": ("f8", "two channels"),
    "familiar.often_dead": ("?", "channels"),
    "familiar.gaps": ("f8", "two"),
    "familiar.fingerprints": ("u8", "series"),
    "unmixing.levels": ("f8", "channels"),
    "unmixing.fast": ("f8", "channels channels"),
    "unmixing.slow": ("f8", "channels channels"),
    "forest.roots": ("i4", "trees"),
    "forest.feature": ("i4", "nodes"),
    "forest.threshold": ("f4", "nodes"),
    "forest.child": ("i4", "nodes"),
    "forest.weight": ("f4", "nodes"),
    "forest.mixed": ("f8", "mixed outputs"),
    "linear.feature": ("i4", "terms"),
    "linear.knot": ("f4", "terms"),
    "linear.gain": ("f4", "terms"),
    "linear.coefficients": ("f4", "terms outputs"),
    "linear.intercept": ("f4", "outputs"),
    "linear.typical": ("f4", "terms"),
    "target.bin_means": ("f8", "classes"),
    "target.errors": ("f8", "errors"),
    "target.weights": ("f8", "errors"),
    "target.n_groups": ("i8", "one"),
    "target.mean": ("f8", "one"),
    "target.scale": ("f8", "one"),
    "novelty.features": ("i4", "measured"),
    "novelty.means": ("f4", "clouds measured"),
    "novelty.gains": ("f4", "clouds measured"),
    "novelty.weights": ("f8", "two"),
    "novelty.held_out": ("f8", "held_out two"),
    "groups": ("u8", "groups"),
    "detector.offsets": ("f8", "classes"),
    "detector.usual": ("f8", "classes"),
}
_OPTIONAL = (
    "detector",
    "groups",
    "linear",
    "novelty",
    "familiar",
    "unmixing",
    "target",
    "class_shares",
    "ranges",
)


def require(holds: Any, part: str) -> None:
    if not holds:
        raise ValueError(f"it is corrupted: invalid {part}")


def within(indices: np.ndarray, size: Any) -> bool:
    return bool(np.all((indices >= 0) & (indices < size)))


def check_classes(classes: np.ndarray) -> None:
    require(classes.ndim == 1 and 0 < len(classes) <= MAX_CLASSES, "classes")
    if classes.dtype.kind == "U":
        require(classes.view(np.uint32).max() < 0x110000, "classes")  # the end of Unicode


def check_arrays(arrays: dict[str, np.ndarray], n_classes: int, n_outputs: int) -> None:
    """Their types and shapes, and that their numbers are finite."""
    sizes = {"one": 1, "two": 2, "five": 5, "classes": n_classes, "outputs": n_outputs}
    parts = {name.partition(".")[0] for name in arrays}
    for name, (code, dimensions) in _SCHEMA.items():
        part = name.partition(".")[0]
        if part in _OPTIONAL and part not in parts:
            continue
        array = arrays[name]
        require(array.dtype == code and array.ndim == len(dimensions.split()), name)
        for dimension, size in zip(dimensions.split(), array.shape, strict=True):
            require(size == sizes.setdefault(dimension, size), name)
        require(name == "class_means" or np.isfinite(array).all(), name)
    # A class that had no weight has a row of NaN.
    absent = np.isnan(arrays["class_means"]).all(axis=1)
    require(not absent.all() and np.isfinite(arrays["class_means"][~absent]).all(), "class_means")
    require(all(size > 0 for name, size in sizes.items() if name != "mixed"), "sizes")
    require((arrays["scale"] > 0).all() and (arrays["draws"] > 0).all(), "scales")
    require(np.all(arrays.get("class_shares", 0) >= 0), "class_shares")
    require(np.all(arrays.get("ranges", 1) >= 2.0**-53), "ranges")


def check_source(attributes: dict[str, Any], n_channels: int) -> None:
    names, rate = attributes["channel_names_"], attributes["sampling_rate_"]
    named = isinstance(names, tuple) and all(isinstance(name, str) for name in names)
    require(names is None or (named and len(names) == n_channels), "channel names")
    require(rate is None or 0 < rate < np.inf, "sampling rate")
    require(all(isinstance(name, str) for name in dict(attributes["_recipe"])), "flags")


def check_table(table: FeatureTable, preparation: Preparation) -> None:
    names = [one.name for one in table.representations]
    families = [list(FAMILIES).index(one.family) for one in table.representations]
    require(len(set(names)) == len(names) and families == sorted(families), "representations")
    require(within(table.sources, len(names)) and (np.diff(table.sources) >= 0).all(), "intervals")
    require(within(table.aggregations, len(AGGREGATIONS)), "intervals")
    require(within(table.channels, preparation.n_prepared), "intervals")
    require(within(table.starts, table.ends), "intervals")
    require((table.ends <= table.per_feature("size")).all(), "intervals")
    for name, rows in table.family_rows().items():
        require(FAMILIES[name].can_compute(table.take(rows), preparation), "intervals")


def check_forest(forest: Forest, n_features: int, is_regression: bool) -> None:
    n_nodes = len(forest.child)
    require(within(forest.feature.astype(np.int64) + 1, n_features + 1), "forest.feature")
    require(within(forest.roots, n_nodes), "forest.roots")
    # Children come after their parent, so every walk ends.
    inner = np.flatnonzero(forest.feature >= 0)
    children = forest.child[inner]
    require(within(children, n_nodes - 1) and (children > inner).all(), "forest.child")
    n_mixed, n_classes = forest.mixed.shape
    require(within(forest.child[forest.feature < 0], n_classes + n_mixed), "forest leaves")
    require((forest.weight > 0).all(), "forest weights")
    are_shares = (forest.mixed >= 0).all() and np.allclose(forest.mixed.sum(axis=1), 1)
    require(np.all(np.abs(forest.mixed) < 1.001) if is_regression else are_shares, "forest.mixed")
