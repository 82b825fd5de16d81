"""Checks what is pushed into a stream."""

from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._data.arrays import to_host, to_numpy
from rstsf_gpu._data.frames import plain_recording
from rstsf_gpu._data.names import find_channels, is_time, time_unit
from rstsf_gpu._data.recordings.clock import Clock
from rstsf_gpu._data.words import counted


class Chunk(NamedTuple):
    values: np.ndarray  # float (n_channels, n_steps)
    seconds: np.ndarray | None = None  # (n_steps,), if the stream has a clock

    @property
    def n_steps(self) -> int:
        return self.values.shape[1]

    def from_step(self, step: int) -> "Chunk":
        """A copy, so that what came before can be freed."""
        seconds = None if self.seconds is None else self.seconds[step:].copy()
        return Chunk(self.values[:, step:].copy(), seconds)


def join(chunks: list[Chunk]) -> Chunk:
    chunks = [one for one in chunks if one.n_steps] or chunks[:1]
    clocks = [one.seconds for one in chunks if one.seconds is not None]
    values = np.concatenate([one.values for one in chunks], axis=1)
    return Chunk(values, np.concatenate(clocks) if clocks else None)


def check_chunk(
    given: Any, times: Any, n_channels: int, names: tuple[str, ...] | None
) -> tuple[np.ndarray, Clock | None]:
    """Copies, since a device may fill the same buffer again. The clock counts seconds."""
    unit = 1.0
    if hasattr(given, "columns"):
        given, own_times, unit = _from_frame(given, names)
        times, unit = (own_times, unit) if times is None else (times, 1.0)
    values = given if type(given) is np.ndarray else to_numpy(to_host(given))
    if values.dtype.kind not in "biuf":
        raise ValueError(f"A chunk must hold real numbers; got dtype {values.dtype}.")
    if not values.size or (values.ndim == n_channels == 1):
        values = values.reshape(n_channels, values.size)
    if values.ndim != 2 or len(values) != n_channels:
        hint = " Transpose it." if values.shape[1:] == (n_channels,) else ""
        raise ValueError(
            f"A chunk must have the shape ({n_channels}, n_steps), as the model has "
            f"{counted(n_channels, 'channel')}; got {values.shape}.{hint}"
        )
    if np.count_nonzero(np.isinf(values)):
        raise ValueError("The chunk contains infinity. Use NaN for what is missing.")
    clock = None if times is None else _check_times(times, unit, values.shape[1])
    return values.astype(np.float32 if values.dtype == np.float32 else np.float64), clock


def _from_frame(frame: Any, names: tuple[str, ...] | None) -> tuple[np.ndarray, Any, float]:
    """Its values; any times, and their unit in seconds."""
    columns = list(frame.columns)
    clock = next((one for one in columns if is_time(one) and one not in (names or ())), None)
    index: Any = getattr(frame, "index", np.empty(0, int))
    if clock is not None:
        times, unit = frame[clock], time_unit(clock)
    elif index.dtype.kind in "mM" or is_time(getattr(index, "name", None)):
        times, unit = index, time_unit(str(index.name))
    else:
        times, unit = None, None
    if names and set(names) <= set(columns):  # whatever else it holds
        frame = frame[list(names)]
    values, own = plain_recording(frame)
    if names and own and own != names and len(own) + len(names) > 2:
        values = values[find_channels(own, names, "the model")]
    return values, times, unit or 1.0


def _check_times(times: Any, unit: float, n_steps: int) -> Clock:
    given = np.asarray(getattr(times, "values", times))  # pandas then gives dates in UTC
    if given.shape != (n_steps,) or given.dtype.kind not in "iufmM":
        raise ValueError(
            f"The times must be seconds or dates, one for each of the chunk's {n_steps:,} steps; "
            f"got {given.dtype} of shape {given.shape}."
        )
    dated = given.dtype.kind == "M"
    if given.dtype.kind in "mM":
        seconds = (given - np.datetime64(0, "s") if dated else given) / np.timedelta64(1, "s")
    else:
        seconds = given.astype(np.float64) * unit
    if not np.isfinite(seconds).all():
        raise ValueError("Some of the chunk's times are missing.")
    return Clock(seconds, 1.0, dated)
