"""The training series that one process holds: their per-class sums and their features."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple
from weakref import ref

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.index import index_bytes
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.families.intervals import Intervals
from rstsf_gpu._method.labels import Labels
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Measure, Standard

from .blocks import DEVICE_SHARE, BlockLoop, count_spare_lanes
from .budget import Budget
from .cache import BlockCache
from .reading import read_batch
from .resources import Resources
from .sums import BlockSums, ClassSums

NO_QUERIES = np.empty((0, 5), np.int32)


class Question(NamedTuple):
    """One level of the search."""

    queries: np.ndarray
    counts: np.ndarray  # so many of them, in turn, belong to each fold
    standard: Standard | None


class _Values(NamedTuple):
    table: FeatureTable
    values: Array


@dataclass
class Shard:
    series: InputSeries
    labels: Labels
    preparation: Preparation
    searched: Layout
    resources: Resources
    budget: Budget
    needs_ranks: bool = True  # the search has order statistics

    def __post_init__(self) -> None:
        self.backend: Backend = self.resources.choose_backend(self.series.device)
        self._indexes = BlockCache(min(self._count_kept(0), len(self.labels)))
        # Batches are kept so that the series go up to a device only once.
        self._batches = BlockCache(0 if self.backend.on_host else self._indexes.capacity)
        self._standardized = False  # of the kept indexes
        self._kept: _Values | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Indexes belong to this process's backend; another process builds its own.
        settings = self.preparation, self.searched, self.resources, self.budget, self.needs_ranks
        return type(self), (self.series, self.labels, *settings)

    def __sizeof__(self) -> int:
        # Dask moves what it takes to be small, and a moved shard must build its indexes again.
        return 8 * self.series.n_series * self.series.n_channels * self.series.width

    def sums(self, measure: Measure, size: int) -> np.ndarray:
        """(2, size): weighted sums of a measure, and of its square."""
        sums = ClassSums(self.backend, 0 * self.labels.codes, self.labels.sum_weights, 1, size)
        self._loop.run(lambda block: sums.add(measure(self._batch(block)), block), sums.merge)
        return self.backend.to_host(sums.total)[0]

    def class_sums(self, question: Question) -> list[Array]:
        """For each fold's queries, (n_classes, 2, n_queries) on the backend's device."""
        queries, counts, standard = question
        self._standardized = standard is not None
        starts = np.cumulative_sum(counts, include_initial=True).tolist()
        pairs = zip(self.labels.fold_weights(), counts.tolist(), strict=True)
        folds = [self._new_sums(weights, count) for weights, count in pairs]

        def sum_block(block: slice) -> list[BlockSums | None]:
            features = self._worker.aggregate(self._index(block, queries, standard), queries)
            return [
                own.add(features[starts[i] : starts[i + 1], :], block)
                for i, own in enumerate(folds)
            ]

        def merge(parts: list[BlockSums | None]) -> None:
            for own, part in zip(folds, parts, strict=True):
                own.merge(part)

        indexed = len(self._indexes) == len(self._loop.blocks)
        self._loop.run(sum_block, merge, brief_values=int(counts.max()) if indexed else 0)
        return [own.total for own in folds]

    def values(self, table: FeatureTable) -> tuple[Backend, Array]:
        """(n_features, n_series), on the device if it has room. They are kept for `features`."""
        shape = len(table), len(self.labels)
        self._make_room_for(4 * shape[0] * shape[1])
        home: Backend = self.backend
        if not home.on_host and 4 * shape[0] * shape[1] > DEVICE_SHARE * home.free_memory():
            home = CpuBackend()
        values = home.empty(shape, "float32")
        compute = self._computer(table)

        def fill(block: slice) -> None:
            features = compute(block)
            values[:, block] = features if home is self.backend else self.backend.to_host(features)

        self._loop.run(fill, label="features")
        self._batches.clear()
        self._kept = _Values(table, values)
        return home, values

    def features(
        self, table: FeatureTable, rows: np.ndarray, columns: np.ndarray, summed: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of a table's `rows`: the matrix for `columns`, and if `summed` their class sums."""
        n_series = len(self.labels)
        self._make_room_for(4 * n_series * columns.size)
        n_strips, strip = columns.shape
        matrix = self.backend.empty_matrix((n_strips, n_series, strip))
        kept, self._kept = self._kept, None
        compute: Callable[[slice], Array]
        if kept and kept.table is table:
            compute = partial(_take, self.backend, kept.values, rows)
        else:
            compute = self._computer(table.take(rows))
        sums = self._new_sums(self.labels.sum_weights, len(rows) if summed else 0)

        def fill(block: slice) -> BlockSums | None:
            features = compute(block)
            self.backend.fill_matrix(features, columns, matrix, block.start)
            return sums.add(features, block) if summed else None

        self._loop.run(fill, sums.merge, "features")
        self._batches.clear()
        return matrix, self.backend.to_host(sums.total)

    def matrix_for(
        self, series: np.ndarray, table: FeatureTable, columns: np.ndarray
    ) -> np.ndarray:
        """For some of the series, from a shard of their own: other tasks may be using this one."""
        own = replace(self, labels=self.labels.take(series))
        matrix, _ = own.features(table, np.arange(len(table)), columns, summed=False)
        return matrix

    def _new_sums(self, weights: np.ndarray, n_features: int) -> ClassSums:
        labels = self.labels
        return ClassSums(self.backend, labels.codes, weights, labels.n_classes, n_features)

    def _computer(self, table: FeatureTable) -> Callable[[slice], Array]:
        """The one way from a block to its features. The search's index serves, if it is kept."""
        n_searched = table.family_rows().get(Intervals.name, slice(0, 0)).stop
        queries = cache(lambda: self.searched.queries(table.take(slice(n_searched))))

        @cache
        def rest(first: int) -> Extractor:
            return Extractor(self.preparation, table.take(slice(first, None)))

        def compute(block: slice) -> Array:
            out = self.backend.empty((len(table), block.stop - block.start), "float32")
            n_done = 0
            if (index := self._indexes.pop(block)) is not None:
                self._worker.aggregate(index, queries(), out[:n_searched, :])
                n_done = n_searched
            del index
            if n_done < len(table):
                rest(n_done).features(self._batch(block), out[n_done:, :])
            return out

        return compute

    @cached_property
    def _loop(self) -> BlockLoop:
        working = replace(self.resources, memory=self.budget.working)
        shrink = partial(_shrink, ref(self))  # no cycle, so that memory is freed at once
        loop = BlockLoop(self.backend, working, len(self.labels), self.budget.series_bytes, shrink)
        loop.isolate(self.series, self.labels.rows)
        return loop

    @cached_property
    def _worker(self) -> Backend:
        return self._loop.spreading_backend()

    def _count_kept(self, other_bytes: int) -> int:
        """How many series can have their index kept, while the host holds so much else."""
        n_points = self.searched.n_points
        if not self.backend.on_host:  # it keeps their prepared values too
            n_inputs = self.preparation.n_prepared * self.preparation.length
            memory = int(DEVICE_SHARE * self.backend.free_memory())
            return memory // (index_bytes(n_points, self.needs_ranks) + 24 * n_inputs)
        lanes = 1 + count_spare_lanes(self._loop.rows) / self._loop.rows
        return (self.budget.cache - other_bytes) // index_bytes(n_points, self.needs_ranks, lanes)

    @property
    def keeps_indexes(self) -> bool:
        return self._indexes.capacity == len(self.labels)

    def _make_room_for(self, matrix_bytes: int) -> None:
        """Keep only what the features can use, and what fits beside them."""
        if self._standardized:
            self._indexes.clear()
        if self.backend.on_host:
            self._indexes.limit(self._count_kept(matrix_bytes))

    def _batch(self, block: slice) -> Batch:
        rows = self.labels.rows[block]
        read = partial(read_batch, self.series, rows, self.preparation, self._worker)
        return self._batches.get(block, read)

    def _index(self, block: slice, queries: np.ndarray, standard: Standard | None) -> Any:
        def build() -> Any:
            batch = self._batch(block)
            if standard:
                batch = batch.standardized(standard.mean, standard.gain)
            # An index that is not kept need answer no other queries.
            if not self._indexes.keeps(block):
                return self.searched.index(batch, queries)
            return self.searched.index(batch, None if self.needs_ranks else NO_QUERIES)

        return self._indexes.get(block, build)


def narrowed(table: FeatureTable, columns: np.ndarray) -> tuple[FeatureTable, np.ndarray]:
    """Only the features that `columns` has, and those columns as its rows."""
    used, renumbered = np.unique(columns, return_inverse=True)
    return table.take(used), renumbered.astype(np.int32)


def _take(backend: Backend, values: Array, rows: np.ndarray, block: slice) -> Array:
    """Some rows of a block of `values`, which are on the host or on the backend's device."""
    if isinstance(values, np.ndarray):
        return backend.to_device(values[rows, block])
    return backend.xp.take(values[:, block], backend.constant(rows), axis=0)


def _shrink(shard: Callable[[], Any]) -> None:
    for kept in shard()._indexes, shard()._batches:
        kept.clear()
        kept.limit(kept.capacity // 2)
