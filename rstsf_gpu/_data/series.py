"""The user's series, wherever they live, handed out a block at a time and never modified."""

from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.cpu import CpuBackend

from .padding import pad_with_nan


class Block(NamedTuple):
    """Some series as they were given, checked."""

    values: Array  # (n_series, n_channels, width), of any real dtype
    lengths: np.ndarray  # (n_series,), without the trailing NaN
    complete: bool  # holds no NaN at all


class Collection:
    """An array (n_series, n_channels, width), or a list of host arrays (n_channels, length).

    `home` is the backend whose arrays these are. `first` numbers the first series in messages.
    """

    def __init__(self, data: Any, home: Backend | None = None, first: int = 0) -> None:
        self.data, self.home, self.first = data, home or CpuBackend(), first
        listed = isinstance(data, list)
        self.n_series: int = len(data) if listed else data.shape[0]
        self.n_channels: int = data[0].shape[0] if listed else data.shape[1]
        self.widths: set[int] = {one.shape[1] for one in data} if listed else {data.shape[2]}
        self.width = max(self.widths)

    def take(self, rows: np.ndarray) -> Block:
        xp = self.home.xp
        with self.home.activate():
            if isinstance(self.data, list):
                values = pad_with_nan([self.data[row] for row in rows])
            elif self.home.on_host:
                values = self.data[rows]  # `take` would first copy all of a strided array
            else:
                values = xp.take(self.data, self.home.to_device(rows), axis=0)
            if xp.all(xp.isfinite(values)):
                return Block(values, np.full(len(rows), values.shape[2]), True)
            self._refuse(rows, xp.any(xp.isinf(values), axis=2), "contains infinity")
            present = ~xp.isnan(values)
            self._refuse(rows, ~xp.any(present, axis=2), "has no values: it is all NaN")
            steps = xp.arange(1, values.shape[2] + 1)
            lengths = xp.max(xp.where(xp.any(present, axis=1), steps, 0), axis=1)
            return Block(values, self.home.to_host(lengths), False)

    def _refuse(self, rows: np.ndarray, faulty: Array, fault: str) -> None:
        if self.home.xp.any(faulty):
            row, channel = np.argwhere(self.home.to_host(faulty))[0]
            where = f" (channel {channel})" if self.n_channels > 1 else ""
            raise ValueError(f"Series {self.first + rows[row]}{where} {fault}.")
