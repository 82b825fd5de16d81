"""What a report is about."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._explain.explanation import Explanation, in_thirds
from rstsf_gpu._explain.plots import COLOURS

from .markup import coloured_classes

MOST_SHOWN = 60  # series of each class, in a picture


@dataclass(frozen=True)
class Subject:
    """Labels are text, and a regression's targets are floats."""

    explanation: Explanation
    series: InputSeries
    recordings: Recordings  # the same, with their ids
    predicted: np.ndarray
    truth: np.ndarray | None
    is_detector: bool  # then the predictions have passed through its rule

    @property
    def labels(self) -> np.ndarray:
        return self.predicted if self.truth is None else self.truth

    @property
    def is_regression(self) -> bool:
        return self.explanation.bin_means is not None

    @cached_property
    def classes(self) -> list[str]:
        """Those that have colours."""
        return coloured_classes(np.r_[self.labels, self.predicted])

    @cached_property
    def members(self) -> dict[str, np.ndarray]:
        """Some rows of each class, or of each third of the targets, in the order of the colours."""
        if self.is_regression:
            members = in_thirds(self.labels)
        else:
            members = {name: np.flatnonzero(self.labels == name) for name in self.classes}
        return {name: rows[:: len(rows) // MOST_SHOWN + 1] for name, rows in members.items()}

    def coloured_members(self) -> list[tuple[str, np.ndarray, str]]:
        """Name, rows and colour of those that have series."""
        pairs = zip(self.members.items(), COLOURS, strict=False)
        return [(name, rows, colour) for (name, rows), colour in pairs if len(rows)]

    def take(self, rows: np.ndarray) -> np.ndarray | list[np.ndarray]:
        X = self.series.data
        return [X[row] for row in rows] if isinstance(X, list) else X[rows]

    def name_of(self, row: int) -> str:
        data = self.recordings
        if data.starts is None:
            return f"Series {data.ids[row]}"
        return f"{data.ids[row]} from {self.explanation._units.duration(data.starts[row])}"
