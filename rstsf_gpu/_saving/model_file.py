"""A fitted estimator as a header and arrays, and back. See docs/model-format.md."""

import json
import os
from dataclasses import fields, replace
from typing import Any, NamedTuple, get_args

import numpy as np

from rstsf_gpu import __version__
from rstsf_gpu._backends.base import Forest, Linear
from rstsf_gpu._data.limits import check_size
from rstsf_gpu._detection.rule import Rule
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.familiar import Familiar
from rstsf_gpu._method.families import find_representation
from rstsf_gpu._method.model import Model
from rstsf_gpu._method.novelty import Novelty
from rstsf_gpu._method.prepare import Preparation, Resizing
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.target import Target
from rstsf_gpu._method.unmixing import Unmixing

from . import container
from .checks import (
    check_arrays,
    check_classes,
    check_forest,
    check_source,
    check_table,
    require,
    within,
)
from .values import from_json, to_json

_FAMILIAR, _NOVELTY = ([field.name for field in fields(kind)] for kind in (Familiar, Novelty))
# The form in which the series came: the attribute for each key, and its value in format 1.
_SOURCE = {
    "channel_names": ("channel_names_", None),
    "sampling_rate": ("sampling_rate_", None),
    "listed": ("_listed", False),
    "flags": ("_recipe", ()),
}


class SavedDetector(NamedTuple):
    """What a detector has beside its classifier."""

    parameters: dict[str, Any]  # its `estimator` is None, or a class's name with its parameters
    rule: Rule
    background: int | None


class Saved(NamedTuple):
    estimator: str
    parameters: dict[str, Any]
    attributes: dict[str, Any]  # the estimator's fitted attributes
    model: Model
    detector: SavedDetector | None = None


def save(path: str | os.PathLike[str], saved: Saved) -> None:
    model = saved.model
    preparation = model.extractor.preparation
    table = model.extractor.table
    arrays = {
        "scale": preparation.scale,
        "centre": preparation.centre,
        "ranges": preparation.ranges,
        "intervals": table.rows,
        "importances": model.importances,
        "draws": model.multiplicities,
        "class_means": model.class_means,
    }
    if model.class_shares is not None:
        arrays["class_shares"] = model.class_shares
    arrays |= {f"forest.{name}": array for name, array in model.forest._asdict().items()}
    if preparation.familiar:
        arrays |= {f"familiar.{name}": getattr(preparation.familiar, name) for name in _FAMILIAR}
    if model.novelty:
        arrays |= {f"novelty.{name}": getattr(model.novelty, name) for name in _NOVELTY}
    for part, own in ("unmixing", preparation.unmixing), ("linear", model.linear):
        arrays |= {f"{part}.{name}": array for name, array in own._asdict().items()} if own else {}
    if len(groups := saved.attributes["_groups"]):
        arrays["groups"] = groups
    header = {
        "written_by": __version__,
        "estimator": saved.estimator,
        "parameters": {name: to_json(value) for name, value in saved.parameters.items()},
        "backend": saved.attributes["backend_"],
        "width": saved.attributes["n_features_in_"],
        "column_names": to_json(saved.attributes.get("feature_names_in_")),
        "source": {key: to_json(saved.attributes[name]) for key, (name, _) in _SOURCE.items()},
        "length": preparation.length,
        "resizing": preparation.resizing,
        "ragged": preparation.ragged,
        "representations": [one.name for one in table.representations],
        "linear_share": model.linear_share,
    }
    if saved.detector:
        parameters, rule, background = saved.detector
        arrays |= {"detector.offsets": rule.offsets, "detector.usual": rule.usual}
        header["detector"] = {
            "parameters": {name: to_json(value) for name, value in parameters.items()},
            "rule": [rule.lean, rule.smoothing, rule.live],
            "background": background,
        }
    classes: Any = saved.attributes.get("classes_")
    if model.target:
        arrays |= {
            f"target.{name}": np.atleast_1d(one) for name, one in model.target._asdict().items()
        }
    elif container.can_hold(classes):
        arrays["classes"] = classes
    else:
        header["classes"] = to_json(classes)
        header["class_type"] = classes.dtype.char
    _decode(json.loads(json.dumps(header)), arrays)  # what would not load is not written
    container.write(path, header, arrays)


def load(path: str | os.PathLike[str]) -> Saved:
    return _decode(*container.read(path))


def _decode(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Saved:
    is_regression = header["estimator"] == "RSTSFRegressor"
    require(is_regression == ("target.mean" in arrays), "estimator")
    if "familiar.lengths" in arrays:
        arrays = {"familiar.gaps": np.array([0.0, 1])} | arrays  # format 3 lacks it
    if is_regression:
        classes = arrays["target.bin_means"]
        arrays = {"target.n_groups": np.zeros(1, np.int64)} | arrays  # format 3 lacks it
    elif "classes" in header:
        class_type = header.get("class_type", "O")
        require(class_type in ("O", "g", "T"), "class_type")  # objects, long doubles or strings
        classes = np.array(header["classes"], class_type)
    else:
        classes = arrays["classes"]
    check_classes(classes)
    check_arrays(arrays, len(classes), n_outputs=1 if is_regression else len(classes))
    model = _load_model(header, arrays)
    attributes = {
        "backend_": str(header["backend"]),
        "n_features_in_": header["width"],
        "_groups": arrays.get("groups", np.empty(0, np.uint64)),
    }
    if not is_regression:
        attributes["classes_"] = classes
    for key, (name, default) in _SOURCE.items():
        attributes[name] = from_json(header.get("source", {}).get(key, default))
    check_source(attributes, model.extractor.preparation.n_channels)
    if header["column_names"] is not None:
        attributes["feature_names_in_"] = np.array(header["column_names"], object)
    parameters = {name: from_json(value) for name, value in header["parameters"].items()}
    detector = (
        _load_detector(header["detector"], arrays, attributes) if "detector" in header else None
    )
    return Saved(header["estimator"], parameters, attributes, model, detector)


def _load_detector(
    header: dict[str, Any], arrays: dict[str, np.ndarray], attributes: dict[str, Any]
) -> SavedDetector:
    lean, smoothing, live = header["rule"]
    rule = Rule(arrays["detector.offsets"], arrays["detector.usual"], lean, smoothing, live)
    require(0 <= rule.lean <= 1 and 0 <= rule.smoothing <= 1000 and type(rule.live) is bool, "rule")
    background, recipe = header["background"], attributes["_recipe"]
    codes = range(len(attributes["classes_"]))
    require(background is None or (type(background) is int and background in codes), "background")
    steps = recipe["window"], recipe["step"]
    require(all(type(one) is int and 0 < one < 2**62 for one in steps), "windows")
    parameters = {name: from_json(value) for name, value in header["parameters"].items()}
    return SavedDetector(parameters, rule, background)


def _load_model(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Model:
    extractor = _load_extractor(header, arrays)
    n_features = len(extractor.table)
    forest = Forest(*(arrays[f"forest.{name}"] for name in Forest._fields))
    check_forest(forest, n_features, is_regression="target.mean" in arrays)
    linear = None
    if "linear.feature" in arrays:
        linear = Linear(*(arrays[f"linear.{name}"] for name in Linear._fields))
        require(within(linear.feature, n_features), "linear.feature")
    linear_share = float(header["linear_share"])
    require(0 <= linear_share <= 1, "linear_share")
    model = Model(
        extractor=extractor,
        forest=forest,
        linear=linear,
        linear_share=linear_share,
        importances=arrays["importances"],
        multiplicities=arrays["draws"],
        class_means=arrays["class_means"],
        class_shares=arrays.get("class_shares"),
        target=_load_target(arrays) if "target.mean" in arrays else None,
    )
    if "novelty.features" not in arrays:
        return model
    novelty = Novelty(*(arrays[f"novelty.{name}"] for name in _NOVELTY))
    require(np.isin(novelty.features, model.used_features).all(), "novelty.features")
    return replace(model, novelty=novelty)


def _load_target(arrays: dict[str, np.ndarray]) -> Target:
    bin_means, errors, weights, n_groups, mean, scale = (
        arrays[f"target.{name}"] for name in Target._fields
    )
    require(scale > 0 and n_groups >= 0 and (np.diff(errors, prepend=0) >= 0).all(), "target")
    require((weights >= 0).all() and np.isclose(weights.sum(), 1), "target.weights")
    return Target(bin_means, errors, weights, n_groups.item(), mean.item(), scale.item())


def _load_extractor(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Extractor:
    length = header["length"]
    width = header["width"]
    require(type(length) is type(width) is int and 0 < length <= width, "length")
    familiar = None
    if "familiar.lengths" in arrays:
        familiar = Familiar(*(arrays[f"familiar.{name}"] for name in _FAMILIAR))
    unmixing = None
    if "unmixing.levels" in arrays:
        unmixing = Unmixing(*(arrays[f"unmixing.{name}"] for name in Unmixing._fields))
        require(all(np.abs(array).max() < 1e100 for array in unmixing), "unmixing")
    preparation = Preparation(
        length=length,
        resizing=_load_resizing(header),
        ragged=bool(header["ragged"]),
        scale=arrays["scale"],
        centre=arrays["centre"],
        ranges=arrays.get("ranges", np.ones_like(arrays["scale"])),
        familiar=familiar,
        unmixing=unmixing,
    )
    check_size(preparation.n_channels, width)
    representations = tuple(find_representation(name, length) for name in header["representations"])
    table = FeatureTable(representations, arrays["intervals"])
    check_table(table, preparation)
    return Extractor(preparation, table)


def _load_resizing(header: dict[str, Any]) -> Resizing:
    if "stretch" in header:  # formats 1 and 2
        return "stretch" if header["stretch"] else "pad and squeeze"
    require(header["resizing"] in get_args(Resizing), "resizing")
    return header["resizing"]
