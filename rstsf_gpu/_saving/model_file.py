"""A fitted classifier as a header and arrays, and back. Kernels trust what passes these checks."""

import os
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu import __version__
from rstsf_gpu._backends.base import SLOPE, Forest, Linear
from rstsf_gpu._data.limits import MAX_CLASSES, MAX_POINTS, check_size
from rstsf_gpu._method.aggregations import OPERATIONS, Intervals
from rstsf_gpu._method.families.intervals import PAPER_REPRESENTATIONS, representation
from rstsf_gpu._method.model import Extractor, Model
from rstsf_gpu._method.prepare import Preparation

from . import container

# Each array's type and dimensions. A dimension's name has one size throughout the file.
_SCHEMA = {
    "scale": ("f8", "channels"),
    "centre": ("f8", "channels"),
    "intervals": ("i4", "features five"),
    "importances": ("f8", "features"),
    "draws": ("i4", "features"),
    "class_means": ("f4", "classes features"),
    "forest.roots": ("i4", "trees"),
    "forest.feature": ("i4", "nodes"),
    "forest.threshold": ("f4", "nodes"),
    "forest.child": ("i4", "nodes"),
    "forest.weight": ("f4", "nodes"),
    "forest.mixed": ("f8", "mixed classes"),
    "linear.feature": ("i4", "terms"),
    "linear.knot": ("f4", "terms"),
    "linear.gain": ("f4", "terms"),
    "linear.coefficients": ("f4", "terms classes"),
    "linear.intercept": ("f4", "classes"),
    "linear.typical": ("f4", "terms"),
}


class Saved(NamedTuple):
    estimator: str
    parameters: dict[str, Any]
    attributes: dict[str, Any]  # the estimator's public fitted attributes
    model: Model


def save(path: str | os.PathLike[str], saved: Saved) -> None:
    model, classes = saved.model, saved.attributes["classes_"]
    preparation, intervals = model.extractor.preparation, model.extractor.intervals
    arrays = {
        "scale": preparation.scale,
        "centre": preparation.centre,
        "intervals": intervals.table,
        "importances": model.importances,
        "draws": model.draws,
        "class_means": model.class_means,
        **{f"forest.{name}": array for name, array in model.forest._asdict().items()},
        **{f"linear.{k}": v for k, v in (model.linear._asdict() if model.linear else {}).items()},
    }
    header = {
        "written_by": __version__,
        "estimator": saved.estimator,
        "parameters": {name: _to_json(value) for name, value in saved.parameters.items()},
        "backend": saved.attributes["backend_"],
        "width": saved.attributes["n_features_in_"],
        "column_names": _to_json(saved.attributes.get("feature_names_in_")),
        "length": preparation.length,
        "stretch": preparation.stretch,
        "ragged": preparation.ragged,
        "representations": intervals.names,
        "linear_share": model.linear_share,
    }
    if classes.dtype.kind == "O":
        header["classes"] = _to_json(classes)
    else:
        arrays["classes"] = classes
    container.write(path, header, arrays)


def load(path: str | os.PathLike[str]) -> Saved:
    header, arrays = container.read(path)
    classes = np.array(header["classes"], object) if "classes" in header else arrays["classes"]
    _require(classes.ndim == 1 and 0 < len(classes) <= MAX_CLASSES, "classes")
    _require(classes.dtype.kind != "U" or classes.view(np.uint32).max() < 0x110000, "classes")
    has_linear = "linear.feature" in arrays
    sizes = {"five": 5, "classes": len(classes)}
    for name, (code, dimensions) in _SCHEMA.items():
        if has_linear or not name.startswith("linear."):
            array, names = arrays[name], dimensions.split()
            _require(array.dtype == code and array.ndim == len(names), name)
            _require(array.shape == tuple(map(sizes.setdefault, names, array.shape)), name)
            _require(name == "class_means" or np.isfinite(array).all(), name)
    _require(all(size > 0 for name, size in sizes.items() if name != "mixed"), "sizes")

    length, width, share = header["length"], header["width"], float(header["linear_share"])
    _require(type(length) is type(width) is int and 0 < length <= width, "length")
    check_size(sizes["channels"], width)
    _require(
        (arrays["scale"] > 0).all() and (arrays["draws"] > 0).all() and 0 <= share <= 1, "scales"
    )
    stretch, ragged = bool(header["stretch"]), bool(header["ragged"])
    preparation = Preparation(length, stretch, ragged, arrays["scale"], arrays["centre"])
    intervals = Intervals(tuple(header["representations"]), arrays["intervals"])
    _check_intervals(intervals, length, sizes["channels"])
    forest = Forest(*(arrays[f"forest.{name}"] for name in Forest._fields))
    _check_forest(forest, len(intervals))
    linear = Linear(*(arrays[f"linear.{name}"] for name in Linear._fields)) if has_linear else None
    _require(linear is None or _within(linear.feature, len(intervals)), "linear.feature")

    summaries = arrays["importances"], arrays["draws"], arrays["class_means"]
    model = Model(Extractor(preparation, intervals), forest, linear, share, *summaries)
    attributes = {"classes_": classes, "backend_": str(header["backend"]), "n_features_in_": width}
    if header["column_names"] is not None:
        attributes["feature_names_in_"] = np.array(header["column_names"], object)
    parameters = {name: _from_json(value) for name, value in header["parameters"].items()}
    return Saved(header["estimator"], parameters, attributes, model)


def _require(holds: Any, part: str) -> None:
    if not holds:
        raise ValueError(f"it is corrupted: invalid {part}")


def _within(indices: np.ndarray, size: Any) -> bool:
    return bool(np.all((indices >= 0) & (indices < size)))


def _check_intervals(intervals: Intervals, length: int, n_channels: int) -> None:
    names, aggregations, channels, starts, ends = intervals.table.T.astype(np.int64)
    searched = [name in PAPER_REPRESENTATIONS for name in intervals.names]
    _require(len(set(intervals.names)) == len(searched), "representations")
    _require(searched == sorted(searched, reverse=True), "representations")
    sizes = np.array([representation(name, length).size for name in intervals.names])
    _require(_within(names, len(sizes)) and (np.diff(names) >= 0).all(), "intervals")
    _require(_within(aggregations, len(OPERATIONS)) and _within(channels, n_channels), "intervals")
    least = 1 + (OPERATIONS[aggregations] == SLOPE)
    _require(_within(starts, ends - least + 1) and (ends <= sizes[names]).all(), "intervals")
    _require(sizes[np.unique(names << 32 | channels) >> 32].sum() < 4 * MAX_POINTS, "intervals")


def _check_forest(forest: Forest, n_features: int) -> None:
    n_nodes, inner = len(forest.child), np.flatnonzero(forest.feature >= 0)
    _require(_within(forest.feature.astype(np.int64) + 1, n_features + 1), "forest.feature")
    _require(_within(forest.roots, n_nodes), "forest.roots")
    # Children come after their parent, so every walk ends.
    children = forest.child[inner]
    _require(_within(children, n_nodes - 1) and (children > inner).all(), "forest.child")
    _require(_within(forest.child[forest.feature < 0], sum(forest.mixed.shape)), "forest leaves")
    _require((forest.weight > 0).all() and (forest.mixed >= 0).all(), "forest weights")
    _require(np.allclose(forest.mixed.sum(axis=1), 1), "forest.mixed")


def _to_json(value: Any) -> Any:
    if isinstance(value, np.random.RandomState):
        return {"random_state": _to_json(value.get_state())}
    if isinstance(value, dict):
        return {"pairs": _to_json(list(value.items()))}
    if isinstance(value, tuple):
        return {"tuple": _to_json(list(value))}
    if isinstance(value, list | np.ndarray):
        return [_to_json(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _from_json(value: Any) -> Any:
    match value:
        case {"random_state": {"tuple": [_, _, int(position), _, _] as state}} if (
            0 <= position <= 624
        ):
            generator = np.random.RandomState()
            generator.set_state(tuple(state))
            return generator
        case {"pairs": pairs}:
            return dict(map(_from_json, pairs))
        case {"tuple": items}:
            return tuple(items)
    return value
