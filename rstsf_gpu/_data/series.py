"""The user's series, wherever they live, read a few at a time and never modified."""

from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._method.prepare import is_outsized

from .padding import fill_gaps, pad_with_nan


class InputSeries:
    """An array (n_series, n_channels, width), or a list of arrays (n_channels, length).

    `device` is the backend whose arrays these are. Messages number the series from `first`, and
    follow each number with `context`.
    """

    def __init__(self, data: Any, device: Backend | None = None, first: int = 0) -> None:
        self.data = data
        self.device = device or CpuBackend()
        self.first = first
        self.context = ""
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

    def as_given(self, rows: np.ndarray) -> Array:
        """(len(rows), n_channels, width), of any real dtype, with NaN for gaps and padding."""
        with self.device.activate():
            if isinstance(self.data, list):
                return pad_with_nan([self.data[row] for row in rows], self.device.xp)
            if self.device.on_host:
                return self.data[rows]  # `take` would first copy all of a strided array
            return self.device.xp.take(self.data, self.device.to_device(rows), axis=0)

    def read(self, rows: np.ndarray) -> tuple[Array, np.ndarray]:
        """The same, checked and with each NaN filled; and the lengths without the padding."""
        xp = self.device.xp
        values = self.as_given(rows)
        with self.device.activate():
            if xp.all(xp.isfinite(values)):
                return values, np.full(len(rows), values.shape[2])
            self._refuse(rows, xp.any(xp.isinf(values), axis=2), "contains infinity")
            present = ~xp.isnan(values)
            self._refuse(rows, ~xp.any(present, axis=2), "has no values: it is all NaN")
            steps = xp.arange(1, values.shape[2] + 1)
            lengths = xp.max(xp.where(xp.any(present, axis=1), steps, 0), axis=1)
            filled = fill_gaps(xp, xp.astype(values, xp.float64, copy=False))
            return filled, self.device.to_host(lengths)

    def _refuse(self, rows: np.ndarray, faulty: Array, fault: str) -> None:
        if self.device.xp.any(faulty):
            row, channel = np.argwhere(self.device.to_host(faulty))[0]
            where = f" (channel {channel})" if self.n_channels > 1 else ""
            raise ValueError(f"Series {self.first + rows[row]}{self.context}{where} {fault}.")
