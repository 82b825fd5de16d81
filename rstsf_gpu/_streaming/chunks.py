"""Checks what is pushed into a stream."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._data.arrays import to_host, to_numpy
from rstsf_gpu._data.frames import frame_numbers
from rstsf_gpu._data.names import find_channels, is_time, time_unit
from rstsf_gpu._data.recordings.clock import Clock
from rstsf_gpu._data.words import counted

TIME_TYPES = "datetime", "timedelta", "duration"  # as pandas and polars name them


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
    given: Any, times: Any, n_channels: int, names: tuple[str, ...] | None, rate: float | None
) -> tuple[np.ndarray, Clock | None]:
    """Copies, since a device may fill the same buffer again. The clock counts seconds."""
    title = None
    if hasattr(given, "columns"):
        given, own_times, title = _from_frame(given, names)
        times = own_times if times is None and rate else times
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
    clock = None if times is None else _check_times(times, title, values.shape[1])
    return values.astype(np.float32 if values.dtype == np.float32 else np.float64), clock


def _from_frame(frame: Any, names: tuple[str, ...] | None) -> tuple[np.ndarray, Any, Any]:
    """Its values, with time in its rows; any times, and their name."""
    titles = list(frame.columns)
    dated = [i for i, kind in enumerate(frame.dtypes) if str(kind).lower().startswith(TIME_TYPES)]
    channels, clock = choose_columns(titles, names, dated)
    values = frame_numbers(frame[[titles[i] for i in channels]]).T
    if clock is not None:
        return values, frame[titles[clock]], titles[clock]
    index: Any = getattr(frame, "index", None)
    is_timed = index is not None and (index.dtype.kind in "mM" or is_time(index.name))
    return (values, index, index.name) if is_timed else (values, None, None)


def choose_columns(
    titles: list[Any], names: tuple[str, ...] | None, dated: Sequence[int] = ()
) -> tuple[list[int], int | None]:
    """Those of the model's channels, and any of times. A lone channel may have any name."""
    timed = [i for i, title in enumerate(titles) if is_time(title) and title not in (names or ())]
    channels = [i for i in range(len(titles)) if i not in (*dated, *timed)]
    is_named = any(title and isinstance(title, str) for title in titles)
    if names and is_named and len(channels) + len(names) > 2:
        channels = find_channels(tuple(map(str, titles)), names, "the model")
    return channels, next(iter([*dated, *timed]), None)


def find_unit(title: Any, time: float) -> float:
    """In seconds, of a column of times: as its name says, or as the size of a time since 1970."""
    since_1970 = (unit for unit in (1e-3, 1e-6, 1e-9) if 1e9 < time * unit < 1e10)
    return time_unit(str(title)) or next(since_1970, 1.0)


def _check_times(times: Any, title: Any, n_steps: int) -> Clock:
    has_zone = getattr(getattr(times, "dtype", None), "tz", None)
    given = times.to_numpy("datetime64[ns]") if has_zone else np.asarray(times)  # in UTC
    if given.shape != (n_steps,) or given.dtype.kind not in "iufmM":
        raise ValueError(
            f"The times must be seconds or dates, one for each of the chunk's {n_steps:,} steps; "
            f"got {given.dtype} of shape {given.shape}."
        )
    dated = given.dtype.kind == "M"
    if given.dtype.kind in "mM":
        seconds = (given - np.datetime64(0, "s") if dated else given) / np.timedelta64(1, "s")
    else:
        seconds = given.astype(np.float64) * find_unit(title, given.max(initial=0))
    if not np.isfinite(seconds).all():
        raise ValueError("Some of the chunk's times are missing.")
    return Clock(seconds, 1.0, dated)
