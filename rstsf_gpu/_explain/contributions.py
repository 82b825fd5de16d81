"""The object that `Explanation.contributions` returns."""

from typing import TYPE_CHECKING

import numpy as np

from rstsf_gpu._backends.bands import window_of
from rstsf_gpu._data.padding import pad_with_nan
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._data.words import shown

from . import plots
from .evidence import Evidence
from .positions import TIME, Positions
from .sentences import distinct_texts
from .units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Contributions:
    """For each series, `base + values.sum(axis=1)` is `predict_proba` of its entry in `labels`.

    For a regressor it is `predict`, in the target's units.

    Attributes
    ----------
    labels : ndarray of shape (n_series,), or None for a regressor
    base : ndarray of shape (n_series,)
        The probability, or the number, before anything is known about the series.
    values : ndarray of shape (n_series, n_features)
        In the order of `intervals_`.
    """

    def __init__(
        self,
        positions: Positions,
        units: Units,
        series: InputSeries,
        labels: np.ndarray | None,
        base: np.ndarray,
        values: np.ndarray,
        located: bool,
    ) -> None:
        self._positions = positions
        self._units = units
        self._located = (
            located  # at the evidence; otherwise evenly over each interval, as in the paper
        )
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
        shares = self._positions.shares(view, channel)
        if self._located and not self._positions.has_own_axis(view):
            return [self._evidence(row, shares).heat[channel] for row in rows]
        heats = self._positions.spread(view, self.values[rows], shares)
        lengths = [self._series.read(np.array([row]))[1].lengths[0] for row in rows]
        pairs = zip(heats, lengths, strict=True)
        return [self._positions.as_given(view, heat, length) for heat, length in pairs]

    def _evidence(self, row: int, shares: np.ndarray) -> Evidence:
        return self._positions.locate(self._series, row, self.values[row] * (shares > 0))

    def time_frequency(
        self, index: int = 0, channel: int = 0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The contributions of bands and of the periodogram, over one series' spectrogram.

        Returns the times, the frequencies, and the contributions (n_frequencies, n_times).
        """
        times, frequencies, heat, _ = self._spectrogram(index, channel)
        return times, frequencies, heat

    def _spectrogram(self, index: int, channel: int) -> tuple[np.ndarray, ...]:
        self._check_index(index)
        evidence = self._evidence(index, self._positions.shares(TIME, channel))
        edges = evidence.every_bin()
        power = evidence.power(channel, edges)
        window = window_of(edges)
        rate = self._units.rate or 1
        times = (np.arange(len(power)) + 1) * (window / 2) / rate
        return times, edges[:-1] / window * rate, evidence.on_grid(channel, edges).T, power.T

    def plot_time_frequency(
        self, index: int = 0, channel: int = 0, *, ax: "Axes | None" = None
    ) -> "Axes":
        """One series' spectrogram in grey, under `time_frequency` in red and blue."""
        units = ("time", "frequency") if self._units.rate else ("time step", "cycles per time step")
        picture = self._spectrogram(index, channel)
        return plots.spectrogram(picture, units, self._title(index, channel), ax)

    def _check_index(self, index: int) -> None:
        if index not in range(len(self.base)):
            raise ValueError(f"index must be from 0 to {len(self.base) - 1}; got {index!r}.")

    def plot(self, index: int = 0, channel: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """One series over its heat map in time: red raises the prediction, and blue lowers it."""
        self._check_index(index)
        rows = np.array([index])
        (heat,) = self._heat(TIME, channel, rows)
        points = self._series.read(rows)[0][0, channel]
        at, unit = self._units.own("time", len(heat))
        return plots.prediction(at, unit, heat, points, self._title(index, channel), ax)

    def _title(self, index: int, channel: int) -> str:
        base = self.base[index]
        found = base + self.values[index].sum()
        where = f", {self._units.channel(channel)}" if self._series.n_channels > 1 else ""
        if self.labels is None:
            return "Series {}{}: {}, from {}".format(index, where, *distinct_texts([found, base]))
        label = shown(self.labels[index])
        return f"Series {index}{where}: P({label}) = {abs(found):.2f}, from {base:.2f}"  # never -0
