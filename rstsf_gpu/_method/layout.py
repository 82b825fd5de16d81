"""Representations of all channels laid end to end, so that one index serves them all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array

from .aggregations import make_queries
from .batch import Batch
from .table import FeatureTable, Representation


class Part(NamedTuple):
    representation: Representation
    channels: tuple[int, ...]  # ascending


@dataclass(frozen=True)
class Layout:
    """A *segment* is one channel of one part. Segments follow each other in that order."""

    parts: tuple[Part, ...]

    @staticmethod
    def covering(table: FeatureTable) -> "Layout":
        """Just the segments that the table's features read."""
        channels: dict[int, list[int]] = {}
        for key in np.unique(_segment_keys(table.sources, table.channels)).tolist():
            source, channel = divmod(key, 2**32)
            channels.setdefault(source, []).append(channel)
        parts = (Part(table.representations[i], tuple(used)) for i, used in channels.items())
        return Layout(tuple(parts))

    @property
    def representations(self) -> tuple[Representation, ...]:
        return tuple(part.representation for part in self.parts)

    @cached_property
    def segment_parts(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.parts)), [len(part.channels) for part in self.parts])

    @cached_property
    def segment_channels(self) -> np.ndarray:
        return np.concatenate([part.channels for part in self.parts])

    @cached_property
    def bounds(self) -> np.ndarray:
        """(n_segments + 1,): where each segment starts, and where the last one ends."""
        sizes = np.array([representation.size for representation in self.representations])
        return np.cumulative_sum(sizes[self.segment_parts], include_initial=True)

    @property
    def n_points(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def _channel_sets(self) -> dict[tuple[int, ...], np.ndarray]:
        return {part.channels: np.array(part.channels, np.int32) for part in self.parts}

    def values(self, batch: Batch) -> Array:
        """(n_series, n_points) float32."""
        backend = batch.backend
        n_series = len(batch.lengths)
        selections = {key: batch.select(channels) for key, channels in self._channel_sets.items()}
        rows = backend.empty((n_series, self.n_points), "float32")
        first = 0
        for part in self.parts:
            points = part.representation.compute(selections[part.channels])
            points = backend.xp.reshape(points, (n_series, -1))
            backend.place_points(points, rows, first)
            first += points.shape[1]
        return rows

    def index(self, batch: Batch, queries: np.ndarray | None = None) -> Any:
        return batch.backend.build_index(self.values(batch), self.bounds, queries)

    def queries(self, table: FeatureTable) -> np.ndarray:
        """The queries that ask this layout's index for the table's features."""
        part_of = {part.representation.name: i for i, part in enumerate(self.parts)}
        parts = np.array([part_of.get(one.name, -1) for one in table.representations])
        own_keys = _segment_keys(self.segment_parts, self.segment_channels)
        segments = np.searchsorted(own_keys, _segment_keys(parts[table.sources], table.channels))
        offsets = self.bounds[segments]
        return make_queries(table.aggregations, offsets + table.starts, offsets + table.ends)

    def table(self, aggregations: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> FeatureTable:
        """The table for intervals that are given in points of the whole layout."""
        segments = np.searchsorted(self.bounds, starts, side="right") - 1
        offsets = self.bounds[segments]
        parts = self.segment_parts[segments]
        channels = self.segment_channels[segments]
        columns = [parts, aggregations, channels, starts - offsets, ends - offsets]
        return FeatureTable(self.representations, np.stack(columns, axis=1, dtype=np.int32))


def _segment_keys(parts: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """One integer per pair, which sorts as the pairs do."""
    return parts.astype(np.int64) * 2**32 + channels
