"""The object that `Explanation.contributions` returns."""

from typing import TYPE_CHECKING

import numpy as np

from rstsf_gpu._data.padding import pad_with_nan
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.units import Units

from . import plots
from .positions import TIME, Positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Contributions:
    """For each series, `base + values.sum(axis=1)` is `predict_proba` of its entry in `labels`.

    Attributes
    ----------
    labels : ndarray of shape (n_series,)
    base : ndarray of shape (n_series,)
        The probability before anything is known about the series.
    values : ndarray of shape (n_series, n_features)
        In the order of `intervals_`.
    """

    def __init__(
        self,
        positions: Positions,
        units: Units,
        series: InputSeries,
        labels: np.ndarray,
        base: np.ndarray,
        values: np.ndarray,
    ) -> None:
        self._positions = positions
        self._units = units
        self._series = series
        self.labels = labels
        self.base = base
        self.values = values

    def heat_map(self, representation: str = TIME, channel: int = 0) -> np.ndarray:
        """Contributions by position in each series as given, (n_series, size), padded with NaN.

        For "time", the maps of all channels add up to the sum of `values`.
        """
        return pad_with_nan(self._heat(representation, channel, np.arange(len(self.base))))

    def _heat(self, view: str, channel: int, rows: np.ndarray) -> list[np.ndarray]:
        members = self._positions.members(view, channel)
        heats = self._positions.spread(view, self.values[rows], members)
        _, lengths = self._series.read(rows)
        pairs = zip(heats, lengths, strict=True)
        return [self._positions.as_given(view, heat, length) for heat, length in pairs]

    def plot(self, index: int = 0, channel: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """One series over its heat map in time: red speaks for its label, and blue against."""
        if index not in range(len(self.base)):
            raise ValueError(f"index must be from 0 to {len(self.base) - 1}; got {index!r}.")
        rows = np.array([index])
        (heat,) = self._heat(TIME, channel, rows)
        points = self._series.as_given(rows)[0, channel, : len(heat)]
        at, unit = self._units.own("time", len(heat))
        return plots.prediction(at, unit, heat, points, self._title(index, channel), ax)

    def _title(self, index: int, channel: int) -> str:
        probability = abs(self.base[index] + self.values[index].sum())  # never "-0.00"
        where = f", channel {channel}" if self._series.n_channels > 1 else ""
        label = plots.shorten(self.labels[index])
        return f"Series {index}{where}: P({label}) = {probability:.2f}, from {self.base[index]:.2f}"
