"""Reads a command's data: by its flags and by those that a model remembers, and in windows."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._data.files.dataset import AUTO, Dataset, Doubt, Options, WrongLabelColumn
from rstsf_gpu._data.files.folder import RATE_TOLERANCE
from rstsf_gpu._data.files.reader import read
from rstsf_gpu._data.frames import Plain, in_channel_order
from rstsf_gpu._data.windows import make_windows
from rstsf_gpu._estimators.classifiers import RSTSFClassifier
from rstsf_gpu._explain.scores import as_known

Flags = dict[str, Any]
WINDOWING = ("window", "step")


class Data(NamedTuple):
    X: Any
    y: np.ndarray | None
    ids: list[Any]  # of each series, or of the recording that it was cut from
    starts: np.ndarray | None = None  # if the series are windows
    channel_names: tuple[str, ...] | None = None
    sampling_rate: float | None = None
    label_source: str = ""

    @property
    def n_channels(self) -> int:
        return len(np.atleast_2d(self.X[0]))

    @property
    def width(self) -> int:
        listed = isinstance(self.X, list)
        return max(one.shape[-1] for one in self.X) if listed else self.X.shape[-1]

    def rows(self, chosen: np.ndarray) -> Any:
        return [self.X[i] for i in chosen] if isinstance(self.X, list) else self.X[chosen]

    def take(self, chosen: np.ndarray) -> "Data":
        return Data(self.rows(chosen), None if self.y is None else self.y[chosen], [])

    def names(self) -> list[str]:
        if self.starts is None:
            return [f"Series {name}" for name in self.ids]
        return [f"{name} from step {at}" for name, at in zip(self.ids, self.starts, strict=True)]


class Expected(NamedTuple):
    """What new series must be like."""

    n_channels: int
    width: int
    other_widths: set[int] | None  # those that are allowed too; None allows any
    channel_names: tuple[str, ...] | None
    sampling_rate: float | None


def given_flags(arguments: Namespace) -> Flags:
    names = (*Options._fields, *WINDOWING)
    return {name: value for name, value in vars(arguments).items() if name in names}


def remember(classifier: RSTSFClassifier, data: Data, flags: Flags) -> None:
    """A table of labels belongs to one data set, and so does the choice of its column."""
    passing = ("labels", "label_column") if "labels" in flags else ()
    classifier._source = classifier._source._replace(
        channel_names=data.channel_names,
        sampling_rate=data.sampling_rate,
        flags=tuple((name, value) for name, value in flags.items() if name not in passing),
    )


def read_for_fit(path: str, flags: Flags) -> Data:
    data = _read(path, flags)
    _require_labels(path, data)
    _announce(path, data)
    return data


def read_beside(train: Data, path: str, flags: Flags, classifier: RSTSFClassifier) -> Data:
    """A test set, checked against its training set before any fit."""
    with warnings.catch_warnings(action="ignore", category=Doubt):
        data = _read(path, flags)
    _require_labels(path, data)
    lengths = _lengths(train)
    one_length = classifier.unequal_length == AUTO and lengths.min() == lengths.max()
    others = {int(lengths[0])} if one_length else None
    expected = Expected(
        train.n_channels, train.width, others, train.channel_names, train.sampling_rate
    )
    data = _conform(path, data, expected)
    _announce(path, data)
    return data


def read_for_model(
    path: str, flags: Flags, classifier: RSTSFClassifier, labelled: bool = False
) -> Data:
    """The first reading of the file that suits the model."""
    source = classifier._source
    preparation = classifier._extractor.preparation
    others = {preparation.length} if classifier._one_length() else None
    width = classifier.n_features_in_
    expected = Expected(
        preparation.n_channels, width, others, source.channel_names, source.sampling_rate
    )
    errors = []
    for attempt in _attempts(dict(source.flags), flags):
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                data = _read_unsure(path, attempt, classifier, "label_column" not in flags)
                data = _conform(path, data, expected)
        except ValueError as error:
            if not os.path.isfile(path):  # a pipe cannot be read again, and a folder need not be
                raise
            errors.append(error)
            continue
        for warning in caught:
            if warning.category is not Doubt:
                warnings.warn(warning.message, stacklevel=1)
        if labelled:
            _require_labels(path, data)
        _announce(path, data)
        return data
    raise errors[0]


def _attempts(remembered: Flags, given: Flags) -> Iterator[Flags]:
    """A new file may lack the columns that were named, or be of another kind altogether."""
    tried = []
    for forgotten in ((), ("label_column",), ("label_column", "id_columns"), Options._fields):
        attempt = {name: one for name, one in remembered.items() if name not in forgotten} | given
        if attempt not in tried:
            tried.append(attempt)
            yield attempt
    if not {"layout", "series_column", "time_column", "window"} & attempt.keys():
        yield attempt | {"layout": "wide"}  # the model may know x0, y0, x1, y1 as one channel


def _read_unsure(path: str, flags: Flags, classifier: RSTSFClassifier, guessing: bool) -> Data:
    """A column that is a time step, and not a label, shows by the width that series must have."""
    width = classifier.n_features_in_
    unlabelled = flags | {"label_column": None}
    if not guessing or "labels" in flags:
        return _read(path, flags)
    try:
        data = _read(path, flags)
    except WrongLabelColumn:
        data = _read(path, unlabelled)
        if data.width != width:
            raise
    known = as_known(classifier.classes_, classifier.classes_)
    if data.y is None or np.isin(as_known(data.y, classifier.classes_), known).all():
        return data
    try:
        whole = _read(path, unlabelled)
    except ValueError:  # the labels are text
        return data
    if whole.width == width != data.width:
        return whole
    if whole.width != data.width and not classifier._one_length():
        warnings.warn(
            f"{data.label_source} is taken as labels, though the model does not know them all. If "
            "it is a time step, set label_column to None.",
            stacklevel=1,
        )
    return data


def _read(path: str, flags: Flags) -> Data:
    options = Options(**{name: flags[name] for name in flags if name not in WINDOWING})
    if "step" in flags and "window" not in flags:
        raise ValueError("--step needs --window.")
    found = read(path, options._replace(continuous="window" in flags))
    data = Data(
        X=found.X,
        y=found.y,
        ids=found.ids or list(range(len(found.X))),
        channel_names=tuple(found.channel_names) if found.channel_names else None,
        sampling_rate=found.rate.value if found.rate and found.rate.in_hertz else None,
        label_source=found.label_source,
    )
    if "window" in flags:
        return _in_windows(path, found, data, flags["window"], flags.get("step"))
    if found.step_labels:
        raise ValueError(
            f"{path} is a continuous recording, with a label for each time step in "
            f"{found.label_source}. Set --window to cut it into series."
        )
    return data


def _in_windows(path: str, found: Dataset, data: Data, length: int, step: int | None) -> Data:
    labels: Any = found.step_labels or found.y
    windows = []
    ids = []
    short = []
    for i, name in enumerate(data.ids):
        recording = found.series(i)
        if recording.shape[1] < length:
            short.append(name)
            continue
        own = None if labels is None else labels[i]
        X, y, starts = make_windows(recording, own, length=length, step=step)
        windows.append((X[:, 0] if len(recording) == 1 else X, y, starts))
        ids += [name] * len(starts)
    if not windows:
        raise ValueError(f"{path} has no recording as long as --window {length}.")
    if short:
        message = f"{len(short):,} recordings, such as {short[0]!r}, are shorter than a window"
        warnings.warn(f"{message}, and are left out.", stacklevel=1)
    X, y, starts = (_join(parts) for parts in zip(*windows, strict=True))
    return data._replace(X=X, y=y, ids=ids, starts=starts)


def _join(parts: tuple[Any, ...]) -> Any:
    return parts[0] if len(parts) == 1 or parts[0] is None else np.concatenate(parts)


def _require_labels(path: str, data: Data) -> None:
    if data.y is None:
        raise ValueError(
            f"{path} has no labels. Set label_column if a column holds them, or --labels if "
            "another file does."
        )
    if data.y.dtype.kind == "f" and not np.array_equal(data.y, np.round(data.y)):
        raise ValueError(f"{path}: {data.label_source} holds a continuous target, not classes.")


def _conform(path: str, data: Data, expected: Expected) -> Data:
    if data.n_channels != expected.n_channels:
        raise ValueError(
            f"{path} has {data.n_channels} channels, but the model takes {expected.n_channels}."
        )
    if expected.other_widths and data.width not in (expected.width, *expected.other_widths):
        raise ValueError(
            f"{path} has series of {data.width:,} time steps, but the model takes "
            f"{expected.width:,}. To take other lengths, fit with --unequal-length stretch or pad."
        )
    rate, wanted = data.sampling_rate, expected.sampling_rate
    if rate and wanted and abs(rate - wanted) > RATE_TOLERANCE * wanted:
        raise ValueError(f"{path} is sampled at {rate:g} Hz, but the model takes {wanted:g} Hz.")
    X = in_channel_order(Plain(data.X, data.channel_names), expected.channel_names, "the model")
    return data._replace(X=X, sampling_rate=rate or wanted)


def _lengths(data: Data) -> np.ndarray:
    if isinstance(data.X, list):
        return np.array([one.shape[-1] for one in data.X])
    lengths = np.full(len(data.X), data.width)
    ends = data.X[..., -1].reshape(len(data.X), -1)
    for row in np.flatnonzero(np.isnan(ends).all(axis=1)).tolist():
        lengths[row] = len(Dataset(data.X).series(row)[0])
    return lengths


def _announce(path: str, data: Data) -> None:
    """On stderr, since stdout may be the predictions."""
    lengths = _lengths(data)
    span = " to ".join(f"{length:,}" for length in sorted({lengths.min(), lengths.max()}))
    rate = f" at {data.sampling_rate:g} Hz" if data.sampling_rate else ""
    channels = "1 channel" if data.n_channels == 1 else f"{data.n_channels} channels"
    if data.channel_names and data.n_channels <= 8:
        channels += f" ({', '.join(data.channel_names)})"
    labels = "no labels"
    if data.y is not None:
        n_classes = len(np.unique(data.y))
        labels = f"{n_classes:,} class{'es' * (n_classes > 1)} from {data.label_source}"
    kind = "series" if data.starts is None else "series (windows)"
    line = f"Read {path}: {len(data.X):,} {kind}, {channels}, length {span}{rate}, {labels}."
    print("".join(c if c.isprintable() else " " for c in line), file=sys.stderr)
