"""What the readers are told, and what they find."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .allowance import Allowance

AUTO = "auto"
Column = str | int


class Options(NamedTuple):
    """The arguments of `read_dataset`."""

    label_column: Column | None = AUTO
    id_columns: str | Sequence[Column] = AUTO
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    series_column: Any = AUTO  # or None, or a list of columns
    time_column: Column | None = AUTO
    layout: str = AUTO
    labels: Any = None
    key: str | None = None
    continuous: bool = False  # it is to be cut into windows, so a bare grid is one recording
    allowance: Allowance = Allowance(0)  # of the file in hand


class Rate(NamedTuple):
    value: float  # points per unit of time
    in_hertz: bool


class Dataset(NamedTuple):
    X: Any  # an array; or a list of series, if padding them would waste too much
    y: np.ndarray | None = None
    label_source: str = ""  # in words, such as "column 'kind'"
    step_labels: list[np.ndarray] | None = None  # in place of `y`, if labels change within a series
    ids: list[str] | None = None  # of the series
    channel_names: list[str] | None = None
    rate: Rate | None = None

    def series(self, i: int) -> np.ndarray:
        """(n_channels, length), without its padding."""
        values = np.atleast_2d(self.X[i])
        present = np.flatnonzero(~np.isnan(values).all(axis=0))
        length = len(self.step_labels[i]) if self.step_labels else present.max(initial=0) + 1
        return values[:, :length]


class WrongLabelColumn(ValueError):
    """The default label column does not hold labels."""


class Doubt(UserWarning):
    """The labels were read, and are unusual."""


MAX_PADDING = 4  # values held for each value read
SMALL = 2**22  # so many values may be padded whatever the waste


def stack(recordings: list[np.ndarray], allowance: Allowance) -> Any:
    """Arrays (n_channels, length) as one that is padded with NaN, unless that wastes too much."""
    if len(recordings[0]) == 1:
        recordings = [one[0] for one in recordings]
    sizes = [one.size for one in recordings]
    if len(sizes) * max(sizes) > max(MAX_PADDING * sum(sizes), SMALL):
        return recordings
    return allowance.pad(recordings)
