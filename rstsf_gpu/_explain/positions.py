"""Where features lie: along their own representation, or in time.

A *view* is what users pass as `representation`: one of the paper's four, which has an axis of
its own; or a family, or "time" for the whole model, which are mapped back to time steps.
"""

import numpy as np
from scipy import sparse

from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.families import FAMILIES
from rstsf_gpu._method.families.intervals import Intervals, paper_representations
from rstsf_gpu._method.table import Axis, Representation
from rstsf_gpu._running.reading import read_batch

TIME = "time"


def view_of(representation: Representation) -> str:
    return representation.name if representation.family == Intervals.name else representation.family


class Positions:
    def __init__(self, extractor: Extractor) -> None:
        self.preparation = extractor.preparation
        self.table = extractor.table
        self.length = self.preparation.length
        self.views = list(dict.fromkeys(map(view_of, self.table.representations)))
        self._own_axes = paper_representations(self.length)

    def members(self, view: str, channel: int | None = None) -> np.ndarray:
        """Which features belong to a view, and to a channel if one is given."""
        inside = [view in (one.name, view_of(one), TIME) for one in self.table.representations]
        if not any(inside):
            raise ValueError(f"representation must be one of {[*self.views, TIME]}; got {view!r}.")
        members = np.array(inside)[self.table.sources]
        if channel is None:
            return members
        n_channels = self.preparation.n_channels
        if channel not in range(n_channels):
            raise ValueError(f"channel must be from 0 to {n_channels - 1}; got {channel!r}.")
        return members & (self.table.channels == channel)

    def shown(self, view: str) -> Representation:
        """The representation whose axis a view has."""
        return self._own_axes.get(view, self._own_axes["original"])

    def axis(self, view: str) -> Axis:
        return self.shown(view).axis

    def spans(self, view: str) -> tuple[np.ndarray, np.ndarray]:
        """Every feature's start and end on the view's axis."""
        if view in self._own_axes:
            return self.table.starts, self.table.ends
        spans = [
            FAMILIES[name].time_spans(self.table.take(rows), self.length)
            for name, rows in self.table.family_rows().items()
        ]
        starts, ends = np.concatenate(spans, axis=1)
        return starts, ends

    def spread(
        self, view: str, amounts: np.ndarray, chosen: np.ndarray, power: float = 1
    ) -> np.ndarray:
        """(n, n_features) -> (n, size): each chosen amount over its interval, / width ** power."""
        rows = np.flatnonzero(chosen)
        size = self.shown(view).size
        starts, ends = (edges[rows] for edges in self.spans(view))
        heights = (ends - starts) ** -float(power)
        # Each feature steps up at its start and down at its end.
        steps = np.concatenate([heights, -heights])
        places = np.tile(rows, 2), np.concatenate([starts, ends])
        changes = amounts @ sparse.csr_array((steps, places), (len(chosen), size + 1))
        return np.cumsum(changes, axis=1)[:, :size]

    def as_given(self, view: str, heat: np.ndarray, length: int) -> np.ndarray:
        """Move a row of `spread` to a series of `length` points, keeping its sum."""
        if self.axis(view) != "time" or length == self.length:
            return heat
        fewer = self.length - len(heat)  # points that the view has less than the series
        covered = max(self.preparation.span(length) - fewer, 1)
        size = max(length - fewer, 1)
        totals = np.cumulative_sum(heat[:covered], include_initial=True)
        moved = np.interp(np.linspace(0, covered, size + 1), np.arange(covered + 1), totals)
        return np.diff(moved) + heat[covered:].sum() / size  # padding tells only the length

    def curves(self, view: str, series: InputSeries, rows: np.ndarray, channel: int) -> np.ndarray:
        """Some series as the model sees them on the view's axis, in the user's units."""
        representation = self.shown(view)
        batch = read_batch(series, rows, self.preparation, CpuBackend()).select((channel,))
        points = batch.values if representation.centred else representation.compute(batch)
        return points[:, 0] * (self.preparation.scale[channel] if representation.scaled else 1)
