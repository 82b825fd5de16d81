"""Predictions and episodes as the rows of a file."""

import os
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.words import some
from rstsf_gpu._estimators.evaluating import Model, inner
from rstsf_gpu._estimators.regressor import RSTSFRegressor
from rstsf_gpu._saving.output import replacing

from .csv_output import RAW_BYTES

UNKNOWN = "unknown"


def prediction_rows(model: Model, data: Recordings, arguments: Namespace) -> Iterator[list[Any]]:
    answers = model._answer(data)
    if arguments.by_group:
        if data.groups is None and len(set(data.ids)) > 1 and data.starts is not None:
            remedy = "Set group_column, or pattern='{group}/*'."
            warnings.warn(f"no groups are known, so each recording is one. {remedy}", stacklevel=1)
        answers = answers.pooled()
        columns = {"group": answers.data.ids.tolist()}
    else:
        columns = _places(answers.data, arguments)
    for name, values in answers.columns().items():
        if arguments.probabilities or name in ("label", "prediction"):
            columns[name] = values.tolist()
    if isinstance(model, RSTSFRegressor) and arguments.interval is not None:
        margin = model._margin(arguments.interval)
        columns["low"], columns["high"] = np.add.outer([-margin, margin], answers.outputs).tolist()
    if arguments.novelty or arguments.unknown_above:
        columns["novelty"] = inner(model).novelty(answers.data).tolist()
        mark_unknown(columns, arguments.unknown_above)
    return as_rows(columns)


def mark_unknown(columns: dict[str, list[Any]], level: float | None) -> None:
    if level:
        name = "label" if "label" in columns else "prediction"
        pairs = zip(columns[name], columns["novelty"], strict=True)
        columns[name] = [UNKNOWN if novelty > level else answer for answer, novelty in pairs]


def _places(data: Recordings, arguments: Namespace) -> dict[str, list[Any]]:
    columns = {}
    if arguments.ids or (data.starts is not None and len(set(data.ids)) > 1):
        columns["id"] = data.ids.tolist()
    if data.starts is not None:
        columns["start"] = data.starts.tolist()
        columns["end"] = (data.starts + data.shape[-1]).tolist()
    if arguments.times:
        if data.times is None or data.end_times is None:
            raise ValueError("--times needs --window, and a column of times or a sampling rate.")
        columns["start_time"], columns["end_time"] = map(_as_cells, (data.times, data.end_times))
    return columns


def episode_rows(episodes: np.recarray) -> Iterator[list[Any]]:
    return as_rows(record_columns(episodes))


def record_columns(records: np.recarray) -> dict[str, list[Any]]:
    times = ("start", "end", "start_time", "end_time")
    columns = {name: records[name] for name in records.dtype.names or ()}
    return {
        name: _as_cells(own) if name in times else own.tolist() for name, own in columns.items()
    }


def as_rows(columns: dict[str, list[Any]]) -> Iterator[list[Any]]:
    yield list(columns)
    yield from map(list, zip(*columns.values(), strict=True))


def _as_cells(times: np.ndarray) -> list[Any]:
    if times.dtype.kind == "M":
        return np.datetime_as_string(times).tolist()
    # Without the rounding noise of a sum such as 0.98 + 0.02.
    return [int(time) if time % 1 == 0 else float(f"{time:.15g}") for time in times.tolist()]


def place_tracks(path: str, data: Recordings) -> dict[Any, str]:
    """For each recording's id, the file of its label track."""
    if data.sampling_rate is None:
        raise ValueError("--track needs times in seconds. Set sampling_rate.")
    if len(data) == 1 and not os.path.isdir(path):
        return {data.ids.tolist()[0]: path}
    names = {one: re.sub(r"[^\w.-]", "_", str(one)) + ".labels.txt" for one in data.ids.tolist()}
    if len({name.casefold() for name in names.values()}) < len(data):
        raise ValueError(
            f"--track needs ids that give distinct file names; got {some(data.ids, 3)}."
        )
    if os.path.isfile(path):
        raise ValueError(f"there are {len(data):,} recordings, so --track must be a folder.")
    Path(path).mkdir(exist_ok=True)
    return {one: os.path.join(path, name) for one, name in names.items()}


def write_tracks(episodes: np.recarray, paths: dict[Any, str]) -> None:
    """As Audacity imports them: start, end and text, with tabs between."""
    for one, path in paths.items():
        lines = [
            f"{episode.start:.6f}\t{episode.end:.6f}\t{' '.join(str(episode.label).split())}\n"
            for episode in episodes[episodes.id == one]
        ]
        with replacing(path) as file:
            file.write("".join(lines).encode(errors=RAW_BYTES))
