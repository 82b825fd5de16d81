"""The training series that one process holds: their per-class sums and their features."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any
from weakref import ref

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.index import index_bytes
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.families.intervals import Intervals
from rstsf_gpu._method.labels import Labels
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Standard

from .blocks import BlockLoop, count_spare_lanes
from .budget import Budget
from .cache import BlockCache, count_kept
from .known import KnownFeatures
from .reading import read_batch
from .resources import Resources
from .sums import BlockSums, ClassSums

SEARCH_BYTES = 512 << 20  # for the search's results; beyond this, new memory costs what it saves
ASKED_PER_KEPT = 2
NO_NUMBERS = np.empty(0, np.int64)
NO_QUERIES = np.empty((0, 5), np.int32)


@dataclass
class Shard:
    series: InputSeries
    labels: Labels
    preparation: Preparation
    searched: Layout
    resources: Resources
    budget: Budget
    needs_ranks: bool = True  # the search has order statistics
    remembers: bool = False  # the features that it has computed; not if a task may run twice

    def __post_init__(self) -> None:
        self.backend: Backend = self.resources.choose_backend(self.series.device)
        n_inputs = self.preparation.n_channels * self.preparation.length
        self._known = self._tried = KnownFeatures(self._count_room(SEARCH_BYTES))
        if self._known.room < ASKED_PER_KEPT * self.budget.n_searched:
            self._known.forget()
        n_kept = count_kept(
            self.backend,
            self._for_series(self.budget.cache - 4 * self._known.room * len(self.labels)),
            self.searched.n_points,
            n_inputs,
        )
        self._indexes = BlockCache(min(n_kept, len(self.labels)))
        # Batches are kept so that the series go up to a device only once.
        self._batches = BlockCache(0 if self.backend.on_host else self._indexes.capacity)
        self._standardized = False  # of the kept indexes

    def __reduce__(self) -> tuple[Any, ...]:
        # Indexes belong to this process's backend; another process builds its own.
        settings = self.preparation, self.searched, self.resources, self.budget, self.needs_ranks
        return type(self), (self.series, self.labels, *settings)

    def __sizeof__(self) -> int:
        # Dask moves what it takes to be small, and a moved shard must build its indexes again.
        return 8 * self.series.n_series * self.series.n_channels * self.series.width

    def point_sums(self, layout: Layout) -> np.ndarray:
        """(2, n_points): weighted sums of each point of the layout, and of its square."""

        as_one_class = replace(self.labels, codes=0 * self.labels.codes, n_classes=1)
        sums = ClassSums(self.backend, as_one_class, layout.n_points)

        def sum_block(block: slice) -> BlockSums | None:
            return sums.add(layout.values(self._batch(block)).T, block)

        self._loop.run(sum_block, sums.merge)
        return self.backend.to_host(sums.total)[0]

    def class_sums(self, queries: np.ndarray, standard: Standard | None) -> Array:
        """(n_classes, 2, n_queries) for queries of the searched layout, on the backend's device."""
        self._standardized = standard is not None
        if standard:
            self._known.forget()
        first = self._known.expect(len(queries))
        sums = ClassSums(self.backend, self.labels, len(queries))

        def sum_block(block: slice) -> BlockSums | None:
            features = self._worker.aggregate(self._index(block, queries, standard), queries)
            self._known.add(block, first, features)
            return sums.add(features, block)

        indexed = len(self._indexes) == len(self._loop.blocks)
        self._loop.run(sum_block, sums.merge, brief_values=len(queries) if indexed else 0)
        return sums.total

    def try_features(self, table: FeatureTable, numbers: np.ndarray) -> np.ndarray:
        """The features' class sums. If there is room, the features themselves are kept."""
        compute = self._computer(table, numbers)
        tried = KnownFeatures(self._count_room(self.budget.cache))
        tried.expect(len(table))
        self._make_room_for(4 * len(self.labels) * (len(self._known) + len(tried)))
        self._tried = tried  # so that it too is let go if a device runs out of memory
        sums = ClassSums(self.backend, self.labels, len(table))

        def sum_block(block: slice) -> BlockSums | None:
            features = compute(block)
            tried.add(block, 0, features)
            return sums.add(features, block)

        self._loop.run(sum_block, sums.merge, "features")
        self._known = tried
        return self.backend.to_host(sums.total)

    def tried_features(
        self, table: FeatureTable, rows: np.ndarray, series: np.ndarray
    ) -> np.ndarray:
        """(len(rows), len(series)), on the host."""
        compute = self._computer(table.take(rows), rows)
        found = np.empty((len(rows), len(series)), np.float32)

        def fill(block: slice) -> None:
            first, end = np.searchsorted(series, [block.start, block.stop])
            if first < end:
                features = self.backend.to_host(compute(block))
                whole = end - first == features.shape[1]
                found[:, first:end] = (
                    features if whole else features[:, series[first:end] - block.start]
                )

        self._loop.run(fill)
        return found

    def features(
        self, table: FeatureTable, columns: np.ndarray, numbers: np.ndarray = NO_NUMBERS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The forest's matrix for `columns`, and the class sums of all the table's features."""
        matrix_bytes = 4 * len(self.labels) * columns.size
        if matrix_bytes + 4 * len(self.labels) * len(self._known) > self.budget.cache:
            self._known.forget()
        self._make_room_for(matrix_bytes + 4 * len(self.labels) * len(self._known))
        n_runs, run = columns.shape
        matrix = self.backend.empty_matrix((n_runs, len(self.labels), run))
        compute = self._computer(table, numbers)
        sums = ClassSums(self.backend, self.labels, len(table))

        def fill(block: slice) -> BlockSums | None:
            features = compute(block)
            self.backend.fill_matrix(features, columns, matrix, block.start)
            return sums.add(features, block)

        self._loop.run(fill, sums.merge, "features")
        self._batches.clear()
        self._known.forget()
        return matrix, self.backend.to_host(sums.total)

    def matrix_for(
        self, series: np.ndarray, table: FeatureTable, columns: np.ndarray
    ) -> np.ndarray:
        """For some of the series, from a shard of their own: other tasks may be using this one."""
        own = replace(self, labels=self.labels.take(series), remembers=False)
        matrix, _ = own.features(table, columns)
        return matrix

    def _computer(self, table: FeatureTable, numbers: np.ndarray) -> Callable[[slice], Array]:
        """A function from a block to its features, which uses what is kept of the block."""
        known = self._known
        copy_known = known.copier(self.backend, numbers)
        n_searched = table.family_rows().get(Intervals.name, slice(0, 0)).stop
        queries = cache(lambda: self.searched.queries(table.take(slice(n_searched))))

        @cache
        def rest(first: int) -> Extractor:
            return Extractor(self.preparation, table.take(slice(first, None)))

        def compute(block: slice) -> Array:
            out = self.backend.empty((len(table), block.stop - block.start), "float32")
            index = self._indexes.pop(block)
            n_done = 0
            if known and len(numbers):
                copy_known(block, out)
                n_done = len(numbers)
            elif index is not None:
                self._worker.aggregate(index, queries(), out[:n_searched, :])
                n_done = n_searched
            del index
            if n_done < len(table):
                rest(n_done).features(self._batch(block), out[n_done:, :])
            return out

        return compute

    def _count_room(self, most_bytes: int) -> int:
        """How many features of all the series can be kept."""
        if not self.remembers:
            return 0
        free = self.budget.cache // 3 if self.backend.on_host else self.backend.free_memory() // 8
        return min(free, most_bytes) // (4 * len(self.labels))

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

    def _for_series(self, index_memory: int) -> int:
        """What is left of the host's memory for indexes, once their spare lanes have theirs."""
        rows = self._loop.rows if self.backend.on_host else 1
        return index_memory * rows // (rows + count_spare_lanes(rows))

    def _make_room_for(self, matrix_bytes: int) -> None:
        """Keep only the indexes that the features can use, and that fit beside them."""
        if self._standardized:
            self._indexes.clear()
        if self.backend.on_host:
            room = self._for_series(self.budget.cache - matrix_bytes)
            self._indexes.limit(room // index_bytes(self.searched.n_points))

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


def _shrink(shard: Callable[[], Any]) -> None:
    shard()._known.forget()
    shard()._tried.forget()
    for kept in shard()._indexes, shard()._batches:
        kept.clear()
        kept.limit(kept.capacity // 2)
