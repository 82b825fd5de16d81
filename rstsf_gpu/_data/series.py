"""The user's series, wherever they live, read a few at a time and never modified."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import END, HIGH, LOW, MEAN_VALUE, N_PRESENT, Array, Backend
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._method.familiar import Survey
from rstsf_gpu._method.prepare import is_outsized

from .padding import blank_fill_values, may_hold_fill_value, pad_with_nan
from .window_array import WindowArray


class InputSeries:
    """An array or a `WindowArray` (n_series, n_channels, width), or a list of (n_channels, length).

    `device` is the backend whose arrays these are. Messages number the series from `first`, and
    follow each number with `context`.
    """

    def __init__(self, data: Any, device: Backend | None = None, first: int = 0) -> None:
        self.data = data
        self.device = device or CpuBackend()
        self.first = first
        self.context = ""
        self.name_window: Callable[[int], str] | None = None  # from its row
        self.channel_names: tuple[str, ...] | None = None
        if isinstance(data, list):
            self.n_series = len(data)
            self.n_channels = len(data[0])
            self.widths = {one.shape[1] for one in data}
        else:
            self.n_series, self.n_channels, width = data.shape
            self.widths = {width}
        self.width: int = max(self.widths)
        # A series that is far longer than the rest must not set the size of all blocks.
        self.outsized = np.empty(0, np.int64)
        self.usual_width = self.width
        if len(self.widths) > 1:
            widths = np.array([one.shape[1] for one in data])
            self.outsized = np.flatnonzero(is_outsized(widths))
            self.usual_width = int(np.delete(widths, self.outsized).max())

    @property
    def n_values(self) -> int:
        return self.n_series * self.n_channels * self.usual_width

    def as_given(self, rows: np.ndarray) -> Array:
        """(len(rows), n_channels, width), of any real dtype, with NaN for gaps and padding."""
        with self.device.activate():
            if isinstance(self.data, list):
                return pad_with_nan([self.data[row] for row in rows], self.device.xp)
            if len(rows) == 1 or (len(rows) and (np.diff(rows) == 1).all()):
                return self.data[int(rows[0]) : int(rows[0]) + len(rows)]
            if self.device.on_host:
                return self.data[rows]  # `take` would first copy all of a strided array
            return self.device.xp.take(self.data, self.device.to_device(rows), axis=0)

    def send(self, rows: np.ndarray, to: Backend, upload: Callable[[np.ndarray], Array]) -> Array:
        """`as_given`, on another device."""
        if isinstance(self.data, WindowArray):
            return self.data.take(rows).cut_on(to, upload)
        return upload(self.device.to_host(self.as_given(rows)))

    def heads(self, channel: int, length: int) -> np.ndarray:
        """(n_series, length), on the host: how one channel starts in each."""
        with self.device.activate():
            if isinstance(self.data, list):
                return np.array([self.device.to_host(one[channel, :length]) for one in self.data])
            return self.device.to_host(self.data[:, channel, :length])

    def read(self, rows: np.ndarray) -> tuple[Array, Survey]:
        """The same as floats, checked, with the gaps filled, and no wider than the longest."""
        return self.mend(self.as_given(rows), rows, self.device)

    def mend(self, values: Array, rows: np.ndarray, device: Backend) -> tuple[Array, Survey]:
        """The rest of `read`, for values that `as_given` gave and that are now on `device`."""
        xp = device.xp
        with device.activate():
            is_narrow = values.dtype in (np.int16, np.uint16)  # too narrow to hide a fill value
            if values.dtype not in (np.float32, np.float64):
                values = xp.astype(values, xp.float32 if is_narrow else xp.float64)
            facts = device.inspect(values)
            if not is_narrow and may_hold_fill_value(facts[LOW], facts[HIGH]).any():
                values = blank_fill_values(xp, values)
                facts = device.inspect(values)
            lengths = facts[END].max(axis=1).astype(np.int64)
            self._refuse(rows, facts[N_PRESENT] == 0, "has no values: it is all NaN")
            self._refuse(rows, np.isinf(facts[LOW]) | np.isinf(facts[HIGH]), "contains infinity")
            gaps, scattered = 1 - facts[N_PRESENT] / lengths[:, None], np.zeros(len(lengths))
            if gaps.any():
                missing = xp.isnan(values)
                in_some = xp.any(missing, axis=1) & ~xp.all(missing, axis=1)
                scattered = device.to_host(xp.sum(xp.astype(in_some, xp.int64), axis=1)) / lengths
                values = device.fill_gaps(values)
        survey = Survey(lengths, facts[MEAN_VALUE], facts[LOW], facts[HIGH], gaps, scattered)
        return values[:, :, : int(lengths.max())], survey

    def name(self, row: int) -> str:
        return (
            self.name_window(row)
            if self.name_window
            else f"series {self.first + row}{self.context}"
        )

    def _refuse(self, rows: np.ndarray, faulty: np.ndarray, fault: str) -> None:
        if faulty.any():
            row, channel = np.argwhere(faulty)[0]
            name = self.channel_names[channel] if self.channel_names else channel
            where = f" (channel {name})" if self.n_channels > 1 else ""
            subject = self.name(rows[row])
            raise ValueError(f"{subject[0].upper()}{subject[1:]}{where} {fault}.")
