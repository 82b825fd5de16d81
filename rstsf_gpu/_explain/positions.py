"""Where features lie: along their own representation, or in time.

A *view* is what users pass as `representation`: one of the paper's four or "bands", which have axes
of their own; or another family, or "time" for the whole model, which are mapped back to time steps.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.families import FAMILIES
from rstsf_gpu._method.families.bands import Bands
from rstsf_gpu._method.families.intervals import Intervals, paper_representations
from rstsf_gpu._method.families.peaks import Peaks, peaks
from rstsf_gpu._method.table import Axis, FeatureTable, Representation
from rstsf_gpu._running.reading import read_batch

from .evidence import Evidence
from .families import EXPLAINERS
from .families.bands import spectrum, spectrum_spans

TIME = "time"
FORMER_NAMES = {"multiscale": "runs"}  # of views; they still work


def view_of(representation: Representation) -> str:
    family = representation.family
    return representation.name if family == Intervals.name else EXPLAINERS[family].view


class Positions:
    def __init__(self, extractor: Extractor) -> None:
        self.preparation = extractor.preparation
        self.table = extractor.table
        self.length = self.preparation.length
        self.views = list(dict.fromkeys(map(view_of, self.table.representations)))
        self._own_axes = paper_representations(self.length) | {
            Bands.name: spectrum(self.length),
            Peaks.name: peaks(self.length),
        }
        parts = [FAMILIES[name].partners(own) for name, own in self.family_tables()]
        # (2, n_features): each one's two channels, as the user knows them.
        self.channels = self.preparation.home(
            np.stack([self.table.channels, np.concatenate(parts)])
        )

    def family_tables(self) -> list[tuple[str, FeatureTable]]:
        return [(name, self.table.take(rows)) for name, rows in self.table.family_rows().items()]

    def has_own_axis(self, view: str) -> bool:
        return view in self._own_axes

    def shares(self, view: str, channel: int) -> np.ndarray:
        """How much of each feature belongs to a view and a channel. A pair's two get half each."""
        self.check_channel(channel)
        return self.members(view) * np.mean(self.channels == channel, axis=0)

    def check_channel(self, channel: int) -> None:
        n_channels = self.preparation.n_channels
        if channel not in range(n_channels):
            raise ValueError(f"channel must be from 0 to {n_channels - 1}; got {channel!r}.")

    def members(self, view: str) -> np.ndarray:
        """Which features belong to a view."""
        view = FORMER_NAMES.get(view, view)
        inside = [view in (one.name, view_of(one), TIME) for one in self.table.representations]
        if not any(inside):
            raise ValueError(f"representation must be one of {[*self.views, TIME]}; got {view!r}.")
        return np.array(inside)[self.table.sources]

    def shown(self, view: str) -> Representation:
        """The representation whose axis a view has."""
        return self._own_axes.get(view, self._own_axes["original"])

    def axis(self, view: str) -> Axis:
        return self.shown(view).axis

    def spans(self, view: str) -> tuple[np.ndarray, np.ndarray]:
        """Every feature's start and end on the view's axis."""
        if view == Bands.name:
            return spectrum_spans(self.table, self.length)
        if view in self._own_axes:
            return self.table.starts, self.table.ends
        spans = [
            EXPLAINERS[name].time_spans(own, self.length) for name, own in self.family_tables()
        ]
        starts, ends = np.concatenate(spans, axis=1)
        return starts, ends

    def spread(
        self, view: str, amounts: np.ndarray, shares: np.ndarray, power: float = 1
    ) -> np.ndarray:
        """(n, n_features) -> (n, size): shares of amounts over their spans, / width ** power."""
        rows = np.flatnonzero(shares)
        size = self.shown(view).size
        starts, ends = (edges[rows] for edges in self.spans(view))
        heights = shares[rows] * (ends - starts) ** -float(power)
        # Each feature steps up at its start and down at its end.
        steps = np.concatenate([heights, -heights])
        places = np.tile(rows, 2), np.concatenate([starts, ends])
        changes = amounts @ sparse.csr_array((steps, places), (len(shares), size + 1))
        return np.cumsum(changes, axis=1)[:, :size]

    def as_given(self, view: str, heat: np.ndarray, length: int) -> np.ndarray:
        """Move a row of `spread` to a series of `length` points, keeping its sum."""
        return self.preparation.to_given(heat, length) if self.axis(view) == "time" else heat

    def locate(self, series: InputSeries, row: int, amounts: np.ndarray) -> Evidence:
        """Each feature's amount, put where its evidence lies in one series."""
        batch = read_batch(series, np.array([row]), self.preparation, CpuBackend())
        evidence = Evidence(self.preparation, batch)
        for name, rows in self.table.family_rows().items():
            used = rows.start + np.flatnonzero(amounts[rows])
            if len(used):
                EXPLAINERS[name].locate(self.table.take(used), amounts[used], evidence)
        return evidence

    def curves(self, view: str, series: InputSeries, rows: np.ndarray, channel: int) -> np.ndarray:
        """Some series as the model sees them on the view's axis, in the user's units."""
        representation = self.shown(view)
        read = channel + self.preparation.n_channels * (view == Peaks.name)  # those are unmixed
        curves = []
        for row in rows:
            batch = read_batch(series, np.array([row]), self.preparation, CpuBackend())
            values, given = batch.values[:, [read]], batch.given[:, [read]]
            batch = replace(batch, values=values, centre=None, given=given)
            curves.append(representation.compute(batch)[0, 0])
        return np.array(curves) * (self.preparation.scale[channel] if representation.scaled else 1)
