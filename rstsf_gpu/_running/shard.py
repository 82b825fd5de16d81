"""The training series that one process holds: their per-class sums and their features."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.cpu.simd import aligned_empty
from rstsf_gpu._backends.cpu.trees import fill_matrix
from rstsf_gpu._backends.index import index_bytes
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.extractor import Extractor, join_features
from rstsf_gpu._method.families.intervals import Intervals
from rstsf_gpu._method.labels import Labels
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Standard

from .blocks import BlockLoop, cut
from .budget import Budget
from .cache import BlockCache, count_kept
from .reading import read_batch
from .resources import Resources
from .sums import BlockSums, ClassSums

THREADED_FEATURES = 100_000  # fewer take less time than a thread takes to start


@dataclass
class Shard:
    series: InputSeries
    labels: Labels
    preparation: Preparation
    searched: Layout
    resources: Resources
    budget: Budget

    def __post_init__(self) -> None:
        self.backend: Backend = self.resources.choose_backend(self.series.device)
        n_inputs = self.preparation.n_channels * self.preparation.length
        n_kept = count_kept(self.backend, self.budget.cache, self.searched.n_points, n_inputs)
        self._indexes = BlockCache(min(n_kept, len(self.labels)))
        # Batches are kept so that the series go up to a device only once.
        self._batches = BlockCache(0 if self.backend.on_host else self._indexes.capacity)
        self._tried = BlockCache(0)  # features
        self._standardized = False  # of the kept indexes

    def __reduce__(self) -> tuple[Any, ...]:
        # Indexes belong to this process's backend; another process builds its own.
        settings = self.preparation, self.searched, self.resources, self.budget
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
        sums = ClassSums(self.backend, self.labels, len(queries))

        def sum_part(block: slice, part: slice) -> BlockSums | None:
            features = self.backend.aggregate(self._index(block, queries, standard), queries[part])
            return sums.add(features, block, part)

        n_blocks = len(self._loop.blocks)
        n_threads = self._loop.n_threads
        n_parts = 1
        indexed = len(self._indexes) == n_blocks
        if indexed:  # the tasks are brief, and few blocks can still occupy many threads
            n_features = len(queries) * len(self.labels)
            n_threads = min(n_threads, n_features // THREADED_FEATURES + 1)
            n_parts = -(-n_threads // n_blocks)
        parts = cut(len(queries), -(-len(queries) // n_parts))
        self._loop.run_in_parts(sum_part, parts, sums.merge, n_threads, brief=indexed)
        return sums.total

    def try_features(self, table: FeatureTable) -> np.ndarray:
        """The features' class sums. The features themselves are kept as far as there is room."""
        room = self.budget.cache if self.backend.on_host else self.backend.free_memory()
        self._tried.capacity = min(room // 3 // (4 * len(table)), len(self.labels))
        self._make_room_for(4 * len(table) * self._tried.capacity)
        compute = self._computer(table)
        sums = ClassSums(self.backend, self.labels, len(table))

        def sum_block(block: slice) -> BlockSums | None:
            return sums.add(self._tried.get(block, partial(compute, block)), block)

        self._loop.run(sum_block, sums.merge, "features")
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
                found[:, first:end] = features[:, series[first:end] - block.start]

        self._loop.run(fill)
        return found

    def features(
        self, table: FeatureTable, columns: np.ndarray, tried_rows: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The forest's matrix for `columns`, and the class sums of all the table's features."""
        matrix_bytes = 4 * len(self.labels) * columns.size
        self._make_room_for(matrix_bytes)
        if self.backend.on_host and 3 * matrix_bytes > 2 * self.budget.cache:
            self._tried.clear()
        n_runs, run = columns.shape
        matrix = aligned_empty((n_runs, len(self.labels), run), np.float32)
        compute = self._computer(table, tried_rows)
        sums = ClassSums(self.backend, self.labels, len(table))

        def fill(block: slice) -> BlockSums | None:
            features = compute(block)
            fill_matrix(self.backend.to_host(features), columns, matrix, block.start)
            return sums.add(features, block)

        self._loop.run(fill, sums.merge, "features")
        self._batches.clear()
        self._tried.clear()
        return matrix, self.backend.to_host(sums.total)

    def _computer(
        self, table: FeatureTable, tried_rows: np.ndarray | None = None
    ) -> Callable[[slice], Array]:
        """A function from a block to its features, which uses what is kept of the block."""
        searched_rows = table.family_rows().get(Intervals.name, slice(0, 0))
        queries = self.searched.queries(table.take(searched_rows))
        whole = Extractor(self.preparation, table)
        others = Extractor(self.preparation, table.take(slice(searched_rows.stop, None)))

        def compute(block: slice) -> Array:
            tried = self._tried.peek(block)
            if tried is not None and tried_rows is not None:
                return self.backend.take_rows(tried, tried_rows)
            index = self._indexes.pop(block)
            if index is None:
                return whole.features(self._batch(block))
            parts = [self.backend.aggregate(index, queries)]
            if len(others.table):
                batch = self._batch(block)
                parts += [plan.features(batch) for plan in others.plans]
            return join_features(self.backend, parts)

        return compute

    @cached_property
    def _loop(self) -> BlockLoop:
        working = replace(self.resources, memory=self.budget.working)
        shrink = partial(_shrink, self._indexes, self._batches, self._tried)
        loop = BlockLoop(self.backend, working, len(self.labels), self.budget.series_bytes, shrink)
        loop.isolate(self.series, self.labels.rows)
        return loop

    def _make_room_for(self, matrix_bytes: int) -> None:
        """Keep only the indexes that the features can use, and that fit beside them."""
        if self._standardized:
            self._indexes.clear()
        if self.backend.on_host:
            room = self.budget.cache - matrix_bytes
            self._indexes.limit(room // index_bytes(self.searched.n_points))

    def _batch(self, block: slice) -> Batch:
        rows = self.labels.rows[block]
        read = partial(read_batch, self.series, rows, self.preparation, self.backend)
        return self._batches.get(block, read)

    def _index(self, block: slice, queries: np.ndarray, standard: Standard | None) -> Any:
        def build() -> Any:
            batch = self._batch(block)
            if standard:
                batch = batch.standardized(standard.mean, standard.gain)
            # An index that is not kept need answer no other queries.
            return self.searched.index(batch, None if self._indexes.keeps(block) else queries)

        return self._indexes.get(block, build)


def _shrink(*caches: BlockCache) -> None:
    for cache in caches:
        cache.clear()
        cache.limit(cache.capacity // 2)
