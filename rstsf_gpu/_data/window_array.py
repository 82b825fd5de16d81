"""Windows as starts in their recordings. Their values are copied only a few at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.reference.series import fill_gaps
from rstsf_gpu._machine import check_result_size


@dataclass(frozen=True, eq=False)
class WindowArray:
    """Stands for an array (n_windows, n_channels, length), or with `ndim` 2 (n_windows, length)."""

    recordings: list[np.ndarray]  # each (n_channels, n_steps), and all of one dtype
    sources: np.ndarray  # (n_windows,): each window's place in that list
    starts: np.ndarray  # (n_windows,)
    length: int
    ndim: int = 3
    channels: list[int] | None = None  # None is all
    view: np.ndarray | None = None  # the same windows, if strides can describe them

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def n_channels(self) -> int:
        return len(self.channels or self.recordings[0])

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *[self.n_channels] * (self.ndim - 2), self.length

    @property
    def dtype(self) -> np.dtype:
        return self.recordings[0].dtype

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"view": None}  # which would be written window by window

    def __sizeof__(self) -> int:  # for Dask
        return sum(one.nbytes for one in self.recordings)

    def take(self, rows: slice | np.ndarray) -> Self:
        view = self.view[rows] if self.view is not None and isinstance(rows, slice) else None
        return replace(self, sources=self.sources[rows], starts=self.starts[rows], view=view)

    def take_channels(self, places: list[int]) -> Self:
        """One channel loses its axis."""
        channels = [self.channels[place] for place in places] if self.channels else places
        return replace(self, channels=channels, ndim=2 + (len(places) > 1), view=None)

    def with_channel_axis(self) -> Self:
        return replace(self, ndim=3)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        """For the estimators, which must still see the gaps: only a last step is filled."""
        return self.take(rows)._values(filled=slice(-1, None))

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[row : row + 1][0] for row in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values(filled=slice(None)), dtype, copy=copy)

    def _values(self, filled: slice) -> np.ndarray:
        """`filled` are the steps to interpolate, in the windows that end in a gap."""
        if self.view is not None and not _end_in_gaps(self.view).any():
            return self.view.reshape(self.shape)
        check_result_size(len(self), self.n_channels * self.length)
        values = np.empty((len(self), self.n_channels, self.length), self.dtype)
        places = zip(self.sources.tolist(), self.starts.tolist(), strict=True)
        for row, (source, start) in enumerate(places):
            values[row] = self._steps(source, start, start + self.length)
        for row in np.flatnonzero(_end_in_gaps(values)).tolist():
            values[row, :, filled] = fill_gaps(np, values[row : row + 1])[0, :, filled]
        return values.reshape(self.shape)

    def _steps(self, source: int, start: int, end: int) -> np.ndarray:
        return self.recordings[source][:, start:end][self.channels or slice(None)]

    def packed(self) -> Self:
        """The same windows in a single recording, which has each of their steps once."""
        order = np.lexsort([self.starts, self.sources])
        sources, starts = self.sources[order], self.starts[order]
        # What each window adds to those before it.
        n_new = np.where(np.diff(sources) == 0, np.diff(starts), self.length)
        n_new = np.minimum(np.r_[self.length, n_new], self.length)
        firsts = np.flatnonzero(n_new == self.length)
        lasts = np.r_[firsts[1:], len(self)] - 1
        spans = zip(sources[firsts], starts[firsts], starts[lasts] + self.length, strict=True)
        steps = np.hstack([self._steps(*span) for span in spans])
        new_starts = np.empty_like(starts)
        new_starts[order] = np.cumsum(n_new) - self.length
        return type(self)([steps], np.zeros_like(sources), new_starts, self.length, self.ndim)

    def cut_on(self, device: Backend, upload: Callable[[np.ndarray], Array]) -> Array:
        """(n_windows, n_channels, length) on a device. Steps that windows share go up once."""
        packed = self.packed()
        (steps,) = packed.recordings
        ends_in_gap = np.isnan(steps[:, packed.starts + self.length - 1]).all(axis=0)
        if ends_in_gap.any() or steps.shape[1] == len(self) * self.length:
            return upload(self[:])
        # Where each channel of each window starts, among the values of all channels.
        firsts = packed.starts[:, None] + steps.shape[1] * np.arange(len(steps))
        values, firsts = upload(steps.ravel()), upload(firsts)
        with device.activate():
            return device.xp.take(values, firsts[:, :, None] + device.xp.arange(self.length))


def _end_in_gaps(windows: np.ndarray) -> np.ndarray:
    """Unless it is filled, such a gap would pass for padding, and the rest be stretched."""
    return np.isnan(windows[:, :, -1]).all(axis=1)
