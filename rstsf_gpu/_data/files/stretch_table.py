"""A table of labelled stretches of time: start and end, or onset and duration."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.names import time_unit
from rstsf_gpu._data.recordings.clock import Clock
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import Stretches

from .text import fault, is_missing, looks_numeric
from .times import parse_clock

Row = tuple[int, list[str]]  # a line's number and its fields

_REST = r"([ _.-]*(time|stamp|sample|step|index|frame)s?)?([ _.-]*[(\[]?[a-zµ]{1,12}[)\]]?)?"
_START = rf"(t[ _.-]?)?(start|begin|onset|from){_REST}"
_END = rf"(t[ _.-]?)?(end|stop|offset|finish|to|until){_REST}"
_DURATION = rf"(duration|dur|length){_REST}"


class Layout(NamedTuple):
    n_above: int  # rows that precede the stretches
    start: int
    end: int
    is_duration: bool
    names: list[str] | None


def find_layout(rows: list[Row]) -> Layout | None:
    """None unless a header names such columns, or the rows are two times and a word."""
    for n_above, (_, names) in enumerate(rows[:10], 1):
        start, end, duration = (_find(pattern, names) for pattern in (_START, _END, _DURATION))
        if start is not None and (end is not None or duration is not None):
            return Layout(n_above, start, duration or 0 if end is None else end, end is None, names)
    timed = all(len(cells) == 3 and all(map(looks_numeric, cells[:2])) for _, cells in rows)
    return Layout(0, 0, 1, False, None) if timed else None


def _find(pattern: str, names: list[str]) -> int | None:
    return next(
        (i for i, name in enumerate(names) if re.fullmatch(pattern, name[:99].lower())), None
    )


def to_stretches(
    rows: list[Row], layout: Layout, labels: np.ndarray, data: Recordings
) -> Stretches:
    """`data` is one recording, and `rows` are about it."""
    (n_steps,) = data._lengths
    if not rows:
        return Stretches.of_steps(labels)
    starts, ends = (_read_times(rows, layout, column) for column in (layout.start, layout.end))
    in_steps = bool(
        layout.names and re.search("sample|step|index|frame", layout.names[layout.start].lower())
    )
    first = starts.ticks * (starts.unit or 1)
    last = ends.ticks * (ends.unit or starts.unit or 1) + (first if layout.is_duration else 0)
    if (backwards := last < first).any():
        raise fault(rows[backwards.argmax()][0], "this stretch ends before it starts.")

    if in_steps:
        times = np.arange(n_steps, dtype=np.float64)
    else:
        times = _times_of_steps(data, first, in_seconds=starts.unit is not None)
    step = Clock(times).usual_step
    # A thousandth of a step allows for rounding.
    spans = np.searchsorted(times, np.stack([first, last]) - step / 1000)
    if (outside := (first > times[-1] + step) | (last < times[0])).any():
        line = rows[outside.argmax()][0]
        message = (
            f"line {line}: {outside.sum():,} of {len(rows):,} stretches lie outside the recording, "
            f"which runs from {times[0]:.12g} to {times[-1] + step:.12g}. If their unit is "
            "another, name it in the header, as in 'start (ms)' or 'start_sample'."
        )
        if outside.mean() > 0.5:
            raise ValueError(message)
        warnings.warn(message, UserWarning, stacklevel=1)
    return Stretches.of_spans(spans[0], spans[1], labels)


def _read_times(rows: list[Row], layout: Layout, column: int) -> Clock:
    cells = [fields[column] for _, fields in rows]
    if layout.is_duration and column == layout.end:  # an event that takes no time
        cells = ["0" if is_missing(cell) else cell for cell in cells]
    clock = parse_clock(cells, ".") or parse_clock(cells, ",")
    if clock is None:
        line = next(
            (row[0] for row, cell in zip(rows, cells, strict=True) if not parse_clock([cell], ".")),
            rows[0][0],
        )
        raise fault(line, "the times of a stretch must be numbers, clock times or dates.")
    return clock._replace(
        unit=clock.unit or time_unit(layout.names[column] if layout.names else "")
    )


def _times_of_steps(data: Recordings, starts: np.ndarray, in_seconds: bool) -> np.ndarray:
    """On the file's own clock; or from its first step, if that is where the stretches lie."""
    if data._clocks and (data._clocks[0].unit or not (in_seconds or data.sampling_rate)):
        times = data._clocks[0].ticks * (data._clocks[0].unit or 1)
        from_first = times - times[0]
        n_inside = [
            np.count_nonzero((one[0] <= starts) & (starts <= one[-1]))
            for one in (times, from_first)
        ]
        return times if n_inside[0] >= n_inside[1] else from_first
    if data.sampling_rate is None:
        raise ValueError(
            "its times cannot be placed, since the recording's rate is not known. Set "
            "sampling_rate; or if they count time steps, name the column 'start_sample'."
        )
    return np.arange(data._lengths[0]) / data.sampling_rate
