"""Where in one series the evidence for a prediction lies. Each family adds its own part."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.bands import count_frames, window_of
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.prepare import Preparation

LEAST_ENERGY = 1e-3  # of a series' mean energy, so that silence can hold evidence too


class Patch(NamedTuple):
    """Evidence that has a frequency too."""

    channel: int
    edges: np.ndarray  # of the bands, in bins of the window
    amounts: np.ndarray  # (n_frames, n_bands)


class Evidence:
    """`heat` is (n_channels, length as given). All that is added to it keeps its sum.

    The methods take prepared channels. An unmixed one adds to the channel that it came from.
    """

    def __init__(self, preparation: Preparation, batch: Batch) -> None:
        """`batch` holds one series, on the host."""
        self.preparation = preparation
        self.batch = batch
        self.length = int(batch.lengths[0])
        self.heat = np.zeros((preparation.n_channels, self.length))
        self.patches: list[Patch] = []

    def add_spans(
        self,
        channels: np.ndarray,
        starts: np.ndarray,
        ends: np.ndarray,
        amounts: np.ndarray,
        as_given: bool = False,
    ) -> None:
        """Spread amounts evenly over spans of the prepared series, or of the series as given."""
        size = self.length if as_given else self.preparation.length
        for channel in np.unique(channels):
            own = channels == channel
            heat = _cover(starts[own], ends[own], amounts[own], size)
            self._add(channel, heat if as_given else self.preparation.to_given(heat, self.length))

    def _add(self, channel: int, heat: np.ndarray | float) -> None:
        self.heat[self.preparation.home(channel)] += heat

    def add_windows(self, channel: int, step: int, reach: int, amounts: np.ndarray) -> None:
        """Spread amount i over the `reach` time steps from `i * step`, by their energy."""
        points = self.batch.given[0, channel, : self.length]
        energy = (points - points.mean()) ** 2
        energy += max(LEAST_ENERGY * energy.mean(), 1e-60)
        totals = np.cumulative_sum(energy, include_initial=True)
        starts = np.minimum(np.arange(len(amounts)) * step, self.length - 1)
        ends = np.minimum(starts + max(reach, step), self.length)
        mean_energies = (totals[ends] - totals[starts]) / (ends - starts)
        self._add(channel, energy * _cover(starts, ends, amounts / mean_energies, self.length))

    def add_evenly(self, channel: int, amount: float) -> None:
        self._add(channel, amount / self.length)

    def add_patch(self, patch: Patch) -> None:
        window = window_of(patch.edges)
        self.add_windows(patch.channel, window // 2, window, patch.amounts.sum(axis=1))
        self.patches.append(patch)

    def power(self, channel: int, edges: np.ndarray) -> np.ndarray:
        """(n_frames, n_bands), and positive."""
        channels = np.array([channel], np.int32)
        batch = self.batch
        power = batch.backend.band_power(batch.given, batch.lengths, channels, edges).power
        return power + max(1e-10 * power.max(), 1e-60)

    def add_tones(
        self, channels: np.ndarray, lows: np.ndarray, highs: np.ndarray, amounts: np.ndarray
    ) -> None:
        """Put amounts where their frequencies, in cycles per time step, are loud."""
        edges = self.every_bin()
        window = window_of(edges)
        n_bins = len(edges) - 1
        starts = np.clip(np.round(lows * window).astype(np.int64) - 1, 0, n_bins - 1)
        ends = np.clip(np.round(highs * window).astype(np.int64), starts + 1, n_bins)
        for channel in np.unique(channels).tolist():
            own = channels == channel
            by_bin = _cover(starts[own], ends[own], amounts[own], n_bins)
            power = self.power(channel, edges)
            power[count_frames(self.preparation.kept(self.length), window) :] = 0  # it was cropped
            self.add_patch(Patch(channel, edges, by_bin * power / power.sum(axis=0)))

    def every_bin(self) -> np.ndarray:
        """Band edges for a spectrogram that is about as fine in time as in frequency."""
        window = max(2 ** round(np.log2(self.length) / 2 + 0.5), 8)
        return np.arange(1, window // 2 + 2, dtype=np.int32)

    def on_grid(self, channel: int, edges: np.ndarray) -> np.ndarray:
        """A channel's patches, moved to the frames and bands of another window."""
        grid = np.zeros((count_frames(self.length, window_of(edges)), len(edges) - 1))
        for patch in self.patches:
            if self.preparation.home(patch.channel) == channel:
                own, wanted = (_bounds(one, self.length) for one in (patch.edges, edges))
                by_time = _move(patch.amounts, own[0], wanted[0])
                grid += _move(by_time.T, own[1], wanted[1]).T
        return grid


def _bounds(edges: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Where a window's frames meet in time, and its bands in frequency."""
    window = window_of(edges)
    return (np.arange(count_frames(length, window) + 1) + 0.5) * window / 2, (edges - 0.5) / window


def _move(amounts: np.ndarray, bounds: np.ndarray, new_bounds: np.ndarray) -> np.ndarray:
    """Rows between `bounds` as rows between others. What lies outside goes to the nearest."""
    totals = np.cumulative_sum(amounts, axis=0, include_initial=True)
    inner = np.r_[bounds[0], np.clip(new_bounds[1:-1], bounds[0], bounds[-1]), bounds[-1]]
    return np.diff([np.interp(inner, bounds, column) for column in totals.T]).T


def _cover(starts: np.ndarray, ends: np.ndarray, amounts: np.ndarray, size: int) -> np.ndarray:
    heights = amounts / (ends - starts)
    steps = np.bincount(starts, heights, size + 1) - np.bincount(ends, heights, size + 1)
    return np.cumsum(steps)[:size]
