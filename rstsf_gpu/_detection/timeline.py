"""Recordings on one time axis, with the stretch for which each of their windows speaks."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import Stretches

from .spans import Spans

APART = 2**40  # steps between two pieces, so that nothing reaches from one to the next


class Labelled(NamedTuple):
    """What is known to have happened."""

    spans: Spans
    labels: np.ndarray  # one for each span

    def within(self, spans: Spans) -> "Labelled":
        shared, own, _ = self.spans.intersect(spans)
        return Labelled(shared, self.labels[own])


class Timeline:
    """The axis counts time steps. On it lie *pieces*: the parts of recordings between pauses.

    A window speaks for the steps that are nearer to its middle than to another's, as far as a
    step's length beyond itself. So the windows of a piece tile it, except where some are left out.
    """

    def __init__(self, data: Recordings, length: int, step: int) -> None:
        self.data, self.length, self.step = data, length, step
        self.windows = data._without_labels().windows(length, step)
        lengths = data._lengths
        self._offsets = np.cumulative_sum(lengths, include_initial=True)
        pauses = [clock.pauses(length) for clock in data._clocks or ()]
        edges = np.concatenate([self._offsets, *map(np.add, pauses, self._offsets)])
        self._edges = np.unique(edges)
        self._pieces = Spans(self._spread(self._edges[:-1]), self._spread(self._edges[1:] - 1) + 1)
        self._starts = self._spread(self._offsets[self.sources] + self.windows.starts)
        self.spans = self._find_spans()
        self.truth = self._find_truth()
        self.left_out = np.delete(data.ids, self.sources)  # recordings that have no window

    def __len__(self) -> int:
        return len(self.windows)

    @property
    def sources(self) -> np.ndarray:
        """Each window's recording, as its row in the data."""
        return self.windows._source_rows

    @property
    def lag(self) -> int:
        """Steps from where a window begins to speak, until it is complete."""
        return self.length - self.length // 2 + self.step // 2

    def _spread(self, steps: np.ndarray) -> np.ndarray:
        """Onto the axis, from steps that are counted through all the recordings."""
        return steps + APART * (np.searchsorted(self._edges, steps, side="right") - 1)

    def locate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the axis, back to a recording's row and a time step in it."""
        steps = places % APART
        rows = np.searchsorted(self._offsets, steps, side="right") - 1
        return rows, steps - self._offsets[rows]

    def _find_spans(self) -> Spans:
        pieces = self._pieces.take(self._starts // APART)
        starts = np.maximum(self._starts - (self.step - 1), pieces.starts)
        ends = np.minimum(self._starts + self.length + (self.step - 1), pieces.ends)
        midway = self.middles.starts[:-1] + (np.diff(self._starts) + 1) // 2
        starts[1:] = np.maximum(starts[1:], midway)
        ends[:-1] = np.minimum(ends[:-1], midway)
        return Spans(starts, ends)

    def _find_truth(self) -> Labelled | None:
        """Of the recordings that have windows."""
        data, lengths = self.data, np.diff(self._offsets)
        if data.y is None and not data._stretches:
            return None
        parts = []
        for row in np.unique(self.sources).tolist():
            whole = np.zeros(1, np.int64), lengths[[row]]
            own = (
                data._stretches[row]
                if data._stretches
                else Stretches(*whole, data._labels()[[row]])
            )
            inside = Labelled(Spans(own.starts, own.ends), own.labels).within(Spans(*whole))
            parts.append((*(self._offsets[row] + edge for edge in inside.spans), inside.labels))
        starts, ends, labels = zip(*parts, strict=True)
        spans = Spans(self._spread(np.hstack(starts)), self._spread(np.hstack(ends) - 1) + 1)
        # A recording without labels has no say in their type.
        labels = np.concatenate([own for own in labels if len(own)] or labels)
        return Labelled(spans, labels).within(self._pieces)

    def take(self, rows: np.ndarray) -> Self:
        """Some windows, in order, and the truth of the time for which they speak."""
        part = copy(self)
        part.windows, part.spans = self.windows[rows], self.spans.take(rows)
        part._starts = self._starts[rows]
        part.truth = self.truth and self.truth.within(part.spans.merged())
        return part

    @property
    def middles(self) -> Spans:
        """Each window's middle step."""
        starts = self._starts + self.length // 2
        return Spans(starts, starts + 1)

    def at_middles(self, truth: Labelled) -> np.ma.MaskedArray:
        """The label at each window's middle step; masked where that has none."""
        places, counts = self.middles.touching(truth.spans)
        found = np.ma.masked_all(len(self), truth.labels.dtype)
        found[counts > 0] = truth.labels[places[counts > 0]]
        return found

    def find_windows(self, places: np.ndarray) -> np.ndarray:
        """For places on the axis: the window that speaks there, or a near one in the recording."""
        rows, _ = self.locate(places)
        firsts, ends = np.searchsorted(self.sources, [rows, rows + 1])
        found = np.searchsorted(self.spans.starts, places, side="right") - 1
        return np.clip(found, firsts, ends - 1)

    def begins_run(self) -> np.ndarray:
        """Which windows do not follow on from the one before."""
        return np.r_[True, self.spans.starts[1:] != self.spans.ends[:-1]]

    def in_users_times(self, spans: Spans) -> dict[str, Any]:
        """`id`, `start` and `end`; and with clocks, `start_time` and `end_time`."""
        data, rate = self.data, self.data.sampling_rate
        rows, starts = self.locate(spans.starts)
        steps = np.stack([starts, starts + spans.sizes])
        times = steps / rate if rate else steps
        columns = {"id": data.ids[rows], "start": times[0], "end": times[1]}
        if not data._clocks:
            return columns
        ticks = np.empty(steps.shape)
        for row in np.unique(rows).tolist():
            clock, own = data._clocks[row], rows == row
            ticks[:, own] = clock.ticks[steps[0, own]], clock.ends(steps[1, own], self.length)
            if rate:  # pauses take time too
                unit = clock.unit or 1 / (rate * (clock.usual_step or 1))
                times[:, own] = np.round((ticks[:, own] - clock.ticks[0]) * unit, 6)
        start_times, end_times = data._clocks[0].as_written(ticks)
        return columns | {"start_time": start_times, "end_time": end_times}
