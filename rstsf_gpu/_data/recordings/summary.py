"""The parts of the sentence that says what some recordings hold."""

from collections import Counter
from typing import Any

import numpy as np

from rstsf_gpu._data.words import counted, listed, shown

MOST_NAMES = 8  # of channels


def describe_shape(
    n_channels: int, names: tuple[str, ...] | None, lengths: np.ndarray, rate: float | None
) -> str:
    channels = counted(n_channels, "channel")
    if names and n_channels <= MOST_NAMES:
        channels += f" ({', '.join(map(shown, names))})"
    span = " to ".join(f"{length:,}" for length in sorted({lengths.min(), lengths.max()}))
    return f"{channels}, length {span}" + (f" at {rate:g} Hz" if rate else "")


def describe_labels(labels: np.ndarray | None, source: str, of_series: bool) -> str:
    if labels is None:
        return "no labels"
    counts = Counter(label for label in labels.tolist() if label is not None)
    names = sorted(counts, key=_numbers_first)
    if of_series:
        classes = listed(f"{shown(name)} ({counts[name]:,})" for name in names)
    else:
        classes = listed(map(shown, names)) + ", changing over time"
    return f"{counted(len(counts), 'class')}{_from(source)}: {classes}"


def describe_targets(targets: np.ndarray | None, source: str, of_series: bool) -> str:
    if targets is None or np.isnan(targets).all():
        return "no targets"
    extremes = dict.fromkeys(f"{one:.6g}" for one in (np.nanmin(targets), np.nanmax(targets)))
    span = " to ".join(extremes) + ("" if of_series else ", changing over time")
    return f"a target{_from(source)}: {span}"


def describe_groups(groups: np.ndarray, source: str) -> str:
    names = list(map(shown, dict.fromkeys(groups.tolist())))
    return f"{counted(len(names), 'group')}{_from(source)}: {listed(names, 4)}"


def _numbers_first(label: Any) -> tuple[int, Any]:
    return (0, label) if isinstance(label, int | float) else (1, str(label))


def _from(source: str) -> str:
    return f" from {source}" if source else ""
