"""Reads new files as others were read: a test set as its training set, or data for a model."""

import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.relabelling import check_mapping, question_keys, relabelled
from rstsf_gpu._data.spelling import as_known
from rstsf_gpu._data.words import Doubt

from .folder import FROM_FOLDERS
from .options import Options, WrongLabelColumn
from .reader import read, with_all_targets

Recipe = dict[str, Any]  # the readers' options, and perhaps some of the next
# What is done after the reading. "whole" leaves recordings uncut, for a detector.
AFTERWARDS = ("relabel", "window", "step", "whole")


def public_options(given: Recipe) -> Recipe:
    if unknown := given.keys() & {"whole", "usual_rate"}:
        raise TypeError(f"read() got an unexpected keyword argument {min(unknown)!r}")
    return given


def read_by_recipe(path: Any, recipe: Recipe) -> Recordings:
    found = with_all_targets(path, _read(path, recipe))
    return _in_windows(
        path, found.relabel(recipe["relabel"]) if "relabel" in recipe else found, recipe
    )


def read_like(
    path: Any, like: Recordings, widths: set[int] | None, given: Recipe, keep_labels: bool = True
) -> Recordings:
    """The first reading that suits `like`, whose `y` has the known labels.

    `widths` are those that series may have; None allows any. `given` overrides the recipe.
    """
    errors = []
    for recipe in _attempts(like, given, path):
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = _read_unsure(path, recipe, like, widths, "label_column" not in given)
                found = _with_channels(path, found, like)
                if "window" not in recipe:
                    _check_width(path, found, widths)
        except ValueError as error:
            if not _can_read_again(path):
                raise
            errors.append((recipe, error))
            continue
        for warning in caught:
            if warning.category is not Doubt:
                warnings.warn(warning.message, stacklevel=1)
        found._check_rate(like.sampling_rate, os.fspath(path))
        found = found._with(sampling_rate=found.sampling_rate or like.sampling_rate)
        found = with_all_targets(path, found if keep_labels else found._without_labels())
        _question_other_target(found, like, recipe)
        if "relabel" in recipe:
            mapping = check_mapping(recipe["relabel"])
            if "relabel" in given and found._all_labels is not None:
                question_keys(mapping, found._all_labels)
            found = relabelled(found, mapping)
        found = _in_windows(path, found, recipe)
        _check_width(path, found, None if "whole" in recipe else widths)
        return _with_known_labels(found, like)
    # The user did not ask for channels by name, so that complaint would only puzzle.
    raise next(error for recipe, error in errors if "channels" in given or "channels" not in recipe)


def _question_other_target(found: Recordings, like: Recordings, recipe: Recipe) -> None:
    """Wrong classes show by being unknown, but any column of numbers would pass for the target."""
    column = like._recipe.get("label_column")
    is_forgotten = column is not None and not {"label_column", "labels"} & recipe.keys()
    if found.regression and found._all_labels is not None and is_forgotten:
        warnings.warn(
            f"the target is taken from {found._label_source}, though in training it was "
            f"label_column={column!r}. Set label_column to confirm it, or to None.",
            stacklevel=1,
        )


def _can_read_again(path: Any) -> bool:
    """Unlike a pipe."""
    return os.path.isfile(path) or os.path.isdir(path)


def _attempts(like: Recordings, given: Recipe, path: Any) -> Iterator[Recipe]:
    """A new file may lack the columns that were named, or be of another kind altogether."""
    is_folder = os.path.isdir(path)
    remembered = dict(like._recipe)
    given = given | {"usual_rate": like.sampling_rate}
    if "window" in given:  # a new length has a new step
        remembered.pop("step", None)
    if "resample" not in remembered:  # a file that states no rate is then taken at the model's
        remembered.pop("sampling_rate", None)
    pattern = remembered.pop("pattern", None)
    patterns: list[Recipe] = [{}]
    if pattern and is_folder:
        name = re.sub(r"\{(label|target|group)\}", "*", pattern.rpartition("/")[2])
        patterns = [{"pattern": pattern}, {"pattern": f"**/{name}"}, {}]
    chosen = remembered.pop("channels", None)
    # Asked for by name, they are read whatever else the file has. But it may have no names.
    if like.channel_names and _can_read_again(path):
        chosen = like.channel_names
    channels: list[Recipe] = [{"channels": list(chosen)}, {}] if chosen else [{}]

    tried = []
    labelling = ("label_column", "group_column")
    of_files = set(Options._fields) - {"sampling_rate", "resample", "mono", "regression"}
    for forgotten in ((), labelling, (*labelling, "id_columns"), of_files):
        kept = {name: value for name, value in remembered.items() if name not in forgotten}
        for recipe in (kept | files | own | given for files in patterns for own in channels):
            if recipe not in tried:
                tried.append(recipe)
                yield recipe
    last = tried[-1]
    if not (is_folder or {"layout", "series_column", "time_column", "window"} & last.keys()):
        yield last | {"layout": "wide"}  # the model may know x0, y0, x1, y1 as one channel


def _read_unsure(
    path: Any, recipe: Recipe, like: Recordings, widths: set[int] | None, guessing: bool
) -> Recordings:
    """A column that is a time step, and not a label, shows by the width that series must have."""
    width = like.shape[-1]
    unlabelled = recipe | {"label_column": None}
    if not guessing or "labels" in recipe:
        return _read(path, recipe)
    try:
        found = _read(path, recipe)
    except WrongLabelColumn:
        found = _read(path, unlabelled)
        if found.shape[-1] != width and "window" not in recipe:
            raise
    if found.y is None:
        return found
    if found.regression:
        is_sure = widths is not None and found.shape[-1] in widths
        doubt = "is taken as the target"
    elif like.y is None:
        return found
    else:
        classes = np.unique(like.y)
        known = np.array([*as_known(classes, classes), *check_mapping(recipe.get("relabel", {}))])
        is_known = np.isin(as_known(found.y, known), known)
        if found._label_source == FROM_FOLDERS and not is_known.any():  # they are people, say
            return found._without_labels()
        is_sure = bool(is_known.all())
        doubt = "is taken as labels, though the model does not know them all"
    if is_sure or os.path.isdir(path) or (found.regression and not _can_read_again(path)):
        return found
    try:
        whole = _read(path, unlabelled)
    except ValueError:  # the labels are text
        return found
    if whole.shape[-1] == width != found.shape[-1]:
        return whole
    if whole.shape[-1] != found.shape[-1] and widths is None:
        warnings.warn(
            f"{found._label_source} {doubt}. If it is a time step, set label_column to None.",
            stacklevel=1,
        )
    return found


def _read(path: Any, recipe: Recipe) -> Recordings:
    if "step" in recipe and "window" not in recipe:
        raise ValueError("--step needs --window.")
    options = Options(**{name: value for name, value in recipe.items() if name not in AFTERWARDS})
    return read(path, options._replace(continuous="window" in recipe))


def _in_windows(path: Any, found: Recordings, recipe: Recipe) -> Recordings:
    if "window" not in recipe or "whole" in recipe:
        return found
    try:
        return found.windows(recipe["window"], recipe.get("step"))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _with_channels(path: Any, found: Recordings, like: Recordings) -> Recordings:
    try:
        found = found._in_order(like.channel_names, "the model")
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    if found._n_channels != like._n_channels:
        raise ValueError(
            f"{os.fspath(path)} has {found._n_channels} channels, but the model takes "
            f"{like._n_channels}."
        )
    return found


def _with_known_labels(found: Recordings, like: Recordings) -> Recordings:
    """A label such as 1 is text if some of the known labels are, whatever these files have."""
    if found.y is None or like.y is None or found.regression or not isinstance(like.y[0], str):
        return found
    return found._with(y=as_known(found.y, np.unique(like.y)))


def _check_width(path: Any, found: Recordings, widths: set[int] | None) -> None:
    if widths and found.shape[-1] not in widths:
        raise ValueError(
            f"{os.fspath(path)} has series of {found.shape[-1]:,} time steps, but the model takes "
            f"{max(widths):,}. To take other lengths, fit with unequal_length 'stretch' or 'pad'."
        )
