"""Representations of all channels laid end to end, so that one index serves them all."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array, Backend

from .aggregations import Intervals, make_queries
from .families.intervals import PAPER_REPRESENTATIONS, Batch, limited, representation


@dataclass(frozen=True)
class Layout:
    length: int
    parts: tuple[tuple[str, tuple[int, ...]], ...]  # (representation, its channels, ascending)
    # (2, n_channels, length): a mean and a gain that standardise each step, for the search alone
    standard: np.ndarray | None = field(default=None, compare=False)

    @staticmethod
    def covering(intervals: Intervals, length: int) -> "Layout":
        channels: dict[str, list[int]] = {}
        for key in np.unique(intervals.table[:, 0].astype(np.int64) << 32 | intervals.table[:, 2]):
            channels.setdefault(intervals.names[key >> 32], []).append(int(key & 0xFFFFFFFF))
        return Layout(length, tuple((name, tuple(used)) for name, used in channels.items()))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.parts)

    @cached_property
    def segments(self) -> np.ndarray:
        """(n_segments, 2): the part and the channel of each stretch of points."""
        return np.array([(i, c) for i, (_, channels) in enumerate(self.parts) for c in channels])

    @cached_property
    def bounds(self) -> np.ndarray:
        sizes = np.array([representation(name, self.length).size for name in self.names])
        return np.cumulative_sum(sizes[self.segments[:, 0]], include_initial=True)

    @property
    def n_points(self) -> int:
        return int(self.bounds[-1])

    def values(self, batch: Batch) -> Array:
        """(n_series, n_points) float32."""
        xp, pieces = batch.backend.xp, []
        if self.standard is not None:
            standard = batch.backend.to_device(self.standard)
            values = (batch.values - batch.centre - standard[0, ...]) * standard[1, ...]
            batch = Batch(batch.backend, limited(xp, values), 0 * batch.centre, batch.lengths)
        selections = {channels: batch.select(channels) for channels in {c for _, c in self.parts}}
        for name, channels in self.parts:
            piece = representation(name, self.length).compute(selections[channels])
            pieces.append(xp.reshape(xp.astype(piece, xp.float32), (piece.shape[0], -1)))
        return xp.concat(pieces, axis=1)

    def index(self, batch: Batch, queries: np.ndarray | None = None) -> Any:
        return batch.backend.build_index(self.values(batch), self.bounds, queries)

    def queries(self, intervals: Intervals) -> np.ndarray:
        names, aggregations, channels, starts, ends = intervals.table.T.astype(np.int64)
        place = {name: i for i, name in enumerate(self.names)}
        parts = np.array([place.get(name, -1) for name in intervals.names])[names]
        keys = self.segments[:, 0] << 32 | self.segments[:, 1]
        offsets = self.bounds[np.searchsorted(keys, parts << 32 | channels)]
        return make_queries(aggregations, offsets + starts, offsets + ends)

    def intervals(self, spans: np.ndarray) -> Intervals:
        """The table for rows (aggregation, start, end) that count points of the whole layout."""
        segments = np.searchsorted(self.bounds, spans[:, 1], side="right") - 1
        parts, channels = self.segments[segments].T
        starts, ends = spans[:, 1:].T - self.bounds[segments]
        columns = [parts, spans[:, 0], channels, starts, ends]
        return Intervals(self.names, np.stack(columns, axis=1, dtype=np.int32))


class Plan(NamedTuple):
    layout: Layout
    queries: np.ndarray

    def features(self, batch: Batch) -> Array:
        return batch.backend.aggregate(self.layout.index(batch, self.queries), self.queries)


def split_searched(intervals: Intervals) -> tuple[Intervals, Intervals]:
    """The searched intervals, which come first, and the fixed ones."""
    n_names = sum(name in PAPER_REPRESENTATIONS for name in intervals.names)
    count = int(np.searchsorted(intervals.table[:, 0], n_names))
    return intervals[:count], intervals[count:]


def make_plans(intervals: Intervals, length: int) -> list[Plan]:
    """Searched and fixed intervals are indexed apart: the few fixed ones rarely need ranks."""
    groups = [group for group in split_searched(intervals) if len(group)]
    layouts = [Layout.covering(group, length) for group in groups]
    return [
        Plan(layout, layout.queries(group)) for layout, group in zip(layouts, groups, strict=True)
    ]


def join_rows(backend: Backend, parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else backend.xp.concat(parts)
