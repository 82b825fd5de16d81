"""A folder with a file for each recording, or for each of a recording's sensors."""

import os
import re
import unicodedata
import warnings
from collections import defaultdict
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from rstsf_gpu._data.recordings.joining import join_channels, join_series
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.words import Doubt, some

from .allowance import Allowance
from .listing import choose_recordings, is_label_table, list_files, suffix_of, without_companions
from .one_file import choose_channels, naming, read_file, settle_rate
from .options import ANNOTATIONS, AUTO, Options, WrongLabelColumn
from .patterns import Pattern
from .text import Line, parse_labels, parse_targets

_SPLIT = re.compile(r"(train(ing)?|test(ing)?|val(id(ation)?)?|dev)([ _-]?(data|set|split))?")
FROM_FOLDERS = "the sub-folders' names"


def read_folder(folder: Path, options: Options) -> Recordings:
    with naming(folder):
        files = without_companions(list_files(folder))
    if isinstance(options.labels, str | os.PathLike):
        files = [path for path in files if not (folder / path).samefile(options.labels)]
    if options.pattern is not None:
        return _read_by_pattern(folder, files, options)

    by_folder = options.label_column == AUTO
    with naming(folder):
        paths = _check_layout(folder, choose_recordings(files, folder), by_folder)
    parts = [_read_recording(folder / path, options) for path in paths]
    _require_labels(parts, paths, folder, options)
    found = join_series(parts, [folder / path for path in paths])
    found = found._with(ids=np.array([str(path) for path in paths], object))
    if len(paths[0].parts) == 1 and by_folder:
        return found
    # Numbered folders are as often people as values, so only a pattern makes them targets.
    return _with_folders(found, paths, folder, options, by_folder and not options.regression)


def _check_layout(folder: Path, paths: list[PurePosixPath], by_folder: bool) -> list[PurePosixPath]:
    """The recordings. With `by_folder`, any sub-folders may be the classes."""
    nested = [path for path in paths if len(path.parts) > 1]
    tables = [path for path in paths if is_label_table(path)]
    if tables and by_folder and not nested:
        raise ValueError(
            f"{tables[0]} looks like a table of labels. Set labels to it, or label_column to None "
            "to leave it out."
        )
    paths = [path for path in paths if path not in tables]
    if not paths:
        raise ValueError(
            "the folder has no recordings: no sound, CSV, EDF, WFDB, NumPy or MAT file."
        )
    if not (by_folder and nested):
        return paths
    kinds = set(map(suffix_of, nested))
    if loose := [path for path in paths if len(path.parts) == 1 and suffix_of(path) in kinds]:
        raise ValueError(
            f"{loose[0]} lies beside the classes' folders. Move it into one, or set pattern."
        )
    classes = {path.parts[0] for path in nested}
    if all(_SPLIT.fullmatch(name.lower()) for name in classes):
        raise ValueError(
            f"{sorted(classes)} look like splits, not classes. Read one of them, or set pattern, "
            "as in '*/{label}/*'."
        )
    for child in folder.iterdir():
        hidden = child.name.startswith((".", "~", "__")) or child.is_symlink()
        if child.is_dir() and child.name not in classes and not hidden:
            warnings.warn(f"{child} has no recordings, so it is no class.", stacklevel=1)
    if len(nested) < len(paths):
        beside = [path for path in paths if len(path.parts) == 1]
        warnings.warn(
            f"{folder}: {some(beside)} passed over, beside the classes' folders.", stacklevel=1
        )
    return nested


def _with_folders(
    found: Recordings, paths: list[PurePosixPath], folder: Path, options: Options, by_folder: bool
) -> Recordings:
    """The top folders are the classes, unless the files know better. The next are the groups."""
    tops = [path.parts[0] for path in paths]
    pairs = _own_labels(found, tops)
    n_labels, n_tops = (len({pair[side] for pair in pairs}) for side in (0, 1))
    # A column that marks only the events has a single label, too.
    marks_events = bool(found._stretches) and found._label_source != ANNOTATIONS and n_tops > 1
    say_no_more = (n_labels < 2 and not marks_events) or len(pairs) == n_labels == n_tops
    tops_are_classes = say_no_more and not options.regression
    if by_folder and tops_are_classes:
        found = found._without_labels()._with(y=_as_labels(tops), _label_source=FROM_FOLDERS)
    elif not pairs:
        return found  # which folders are what cannot be told
    elif by_folder and found._label_source == ANNOTATIONS and n_tops > 1:
        message = (
            f"{folder}: the labels are the files' annotations. If the sub-folders are the classes"
        )
        warnings.warn(f"{message}, set pattern='{{label}}/**/*'.", Doubt, stacklevel=1)
    depth = 1 if tops_are_classes and (by_folder or n_labels > 1) else 0
    if found.groups is not None or options.group_column is None:
        return found
    if all(len(path.parts) <= depth + 1 for path in paths):
        return found
    groups = [path.parts[depth] if len(path.parts) > depth + 1 else str(path) for path in paths]
    if found._label_source == FROM_FOLDERS:
        _question_sub_folders(folder, tops, groups)
    return found._with(groups=np.array(groups), _group_source="the folders' names")


def _own_labels(found: Recordings, tops: list[str]) -> set[tuple[Any, str]]:
    """Each label that the files hold, with each top folder that it occurs in."""
    if found._stretches:
        pairs = zip(found._stretches, tops, strict=True)
        return {(label, top) for own, top in pairs for label in own.labels.tolist()}
    return set() if found.y is None else set(zip(found.y.tolist(), tops, strict=True))


def _question_sub_folders(folder: Path, classes: list[str], groups: list[str]) -> None:
    within = defaultdict(set)
    for label, group in zip(classes, groups, strict=True):
        within[label].add(group)
    first, *others = within.values()
    if others and len(first) > 1 and all(own == first for own in others):
        warnings.warn(
            f"{folder}: the folders {some(within, 4)} are read as the classes, but all hold the "
            f"same sub-folders, {some(sorted(first), 4)}, which are read as the groups. Set "
            "pattern to say which is which, as in '{label}/{group}/*' or '{group}/{label}/*'; with "
            "'{channel}' it joins a file for each sensor.",
            Doubt,
            stacklevel=1,
        )


def _read_by_pattern(folder: Path, files: list[PurePosixPath], options: Options) -> Recordings:
    pattern = Pattern(options.pattern or "")
    if "label" in pattern.fields and options.label_column == AUTO:
        each = options._replace(label_column=None)
    else:
        each = options
    sensors: dict[str, dict[str, PurePosixPath]] = defaultdict(dict)  # of each recording
    fields: dict[str, dict[str, str]] = {}
    for path in files:
        text = unicodedata.normalize("NFC", str(path))
        if (spans := pattern.match(text)) is not None:
            own = {name: text[start:end] for name, (start, end) in spans.items()}
            name = pattern.without_channel(text) if "channel" in own else str(path)
            sensors[name][own.get("channel", "")] = path
            fields[name] = own
    if not sensors:
        examples = f"It has {some(files, 3)}" if files else "It has no files"
        raise ValueError(f"{folder}: no file matches the pattern {options.pattern!r}. {examples}.")

    parts = [_read_sensors(folder, name, paths, each) for name, paths in sensors.items()]
    _require_labels(parts, list(sensors), folder, each)
    found = join_series(parts, [folder / name for name in sensors])
    n_passed_over = len(files) - sum(map(len, sensors.values()))
    found = found._with(ids=np.array(list(sensors), object), _n_passed_over=n_passed_over)
    if "group" in pattern.fields:
        groups = np.array([own["group"] for own in fields.values()])
        found = found._with(groups=groups, _group_source="the paths")
    if "label" in pattern.fields and options.label_column == AUTO:
        for name in fields if options.regression else ():
            with naming(folder / name):
                pattern.check_whole_number(name)
        texts = {folder / name: own["label"] for name, own in fields.items()}
        y = (
            _as_targets(texts, options.decimal)
            if options.regression
            else _as_labels(list(texts.values()))
        )
        found = found._without_labels()._with(y=y, _label_source="the paths")
    return found


def _read_sensors(
    folder: Path, name: str, paths: dict[str, PurePosixPath], options: Options
) -> Recordings:
    if "" in paths:
        return _read_recording(folder / paths[""], options)
    each = options._replace(channels=None, mono=False)
    parts = {sensor: _read_recording(folder / path, each) for sensor, path in paths.items()}
    with naming(folder / name):
        return choose_channels(join_channels(parts), options)


def _read_recording(path: Path, options: Options) -> Recordings:
    options = options._replace(layout="long", series_column=None, in_folder=True)
    with naming(path):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                found = read_file(path, options)
            except WrongLabelColumn:  # nobody asked for that column, and it holds no classes
                if options.label_column != AUTO or options.regression:
                    raise
                found = read_file(path, options._replace(label_column=None))
            if len(found) != 1 or not found.X[0].size:
                raise ValueError(f"expected one recording; found an array of shape {found.shape}.")
            if np.isinf(found.X).any() or np.isnan(found.X).all(axis=-1).any():
                raise ValueError("it holds infinity, or a channel with no values.")
            found = settle_rate(found, options)
        for warning in caught:
            warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=1)
    return found


def _require_labels(
    parts: list[Recordings], names: list[Any], folder: Path, options: Options
) -> None:
    """Of every file, if the user named their column, or if others have a target each."""
    one_target_each = (
        options.regression
        and any(part.y is not None for part in parts)
        and not any(part._stretches for part in parts)
    )
    if options.label_column in (AUTO, None) and not one_target_each:
        return
    for part, name in zip(parts, names, strict=True):
        if part.y is None and not part._stretches:
            raise ValueError(
                f"{folder / name} has no {'target' if options.regression else 'labels'}."
            )


def _as_targets(texts: dict[Path, str], decimal: str | None) -> np.ndarray:
    """From a part of each path."""
    targets = []
    for path, text in texts.items():
        with naming(path):
            if decimal is None and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
                raise ValueError(f"the comma in {text!r} may mark thousands. Set decimal.")
            mark = decimal or ("," if "," in text else ".")
            targets.append(parse_targets([Line(0, text)], mark))
    return np.concatenate(targets)


def _as_labels(texts: list[str]) -> np.ndarray | None:
    return parse_labels([Line(0, text) for text in texts], False, Allowance(0))
