"""Training series held by one process: their per-class sums and their features."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rstsf_gpu._backends import get_backend
from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.cpu.simd import aligned_empty
from rstsf_gpu._backends.cpu.trees import fill_matrix
from rstsf_gpu._backends.index import index_bytes
from rstsf_gpu._data.series import Collection
from rstsf_gpu._machine import map_in_order
from rstsf_gpu._method.aggregations import Intervals
from rstsf_gpu._method.families.intervals import Batch
from rstsf_gpu._method.layout import Layout, join_rows, make_plans, split_searched
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Means

from . import blocks

Result = TypeVar("Result")

THREADED_FEATURES = 100_000  # fewer take less time than a thread takes to start


class Labels(NamedTuple):
    """The series that take part in a fit, sorted by class."""

    rows: np.ndarray  # their places in the collection
    codes: np.ndarray
    weights: np.ndarray  # for the search
    tree_weights: np.ndarray  # the same, times the class weights
    n_classes: int

    def take(self, chosen: np.ndarray | slice) -> "Labels":
        rows, codes, weights, tree_weights = (column[chosen] for column in self[:4])
        return Labels(rows, codes, weights, tree_weights, self.n_classes)

    def deal(self, n_groups: int, seed: int) -> list[np.ndarray]:
        """Positions in random groups, each sorted and with its share of every class."""
        lots = np.random.default_rng([seed, 4]).random(len(self.codes))
        order = np.lexsort([lots, self.codes])
        return [np.sort(order[i::n_groups]) for i in range(n_groups)]

    def class_totals(self) -> np.ndarray:
        return np.bincount(self.codes, self.weights, self.n_classes)


class Budget(NamedTuple):
    series_bytes: int  # working memory per series of a block
    working: int  # for the blocks in hand
    cache: int  # for the indexes that the search keeps, and then for the features


@dataclass
class Shard:
    series: Collection
    labels: Labels
    preparation: Preparation
    means: Means
    budget: Budget
    _rows: int = field(default=0, init=False)
    _n_kept: int = field(default=0, init=False)
    _indexed: tuple[Layout, bool] | None = field(default=None, init=False)
    _indexes: dict[int, Any] = field(default_factory=dict, init=False)
    _batches: dict[int, Batch] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # Indexes belong to this process's backend; another process builds its own.
        return type(self), (self.series, self.labels, self.preparation, self.means, self.budget)

    @cached_property
    def backend(self) -> Backend:
        return get_backend(self.means.backend, self.series.home)

    def point_sums(self, layout: Layout) -> np.ndarray:
        """(2, n_points): weighted sums of each point of the layout, and of its square."""
        backend = self.backend

        def sum_block(block: slice) -> np.ndarray:
            values, weights = layout.values(self._batch(block)).T, self.labels.weights[block]
            return backend.to_host(backend.class_sums(values, weights, np.array([0, len(weights)])))

        def work(parts: list[slice], threads: int) -> Any:
            return sum(map_in_order(sum_block, parts, threads))

        return self._run(layout, work)[0]

    def class_sums(self, layout: Layout, queries: np.ndarray) -> Array:
        """(n_classes, 2, n_queries), on the backend's device."""

        def sum_chunk(task: tuple[slice, slice]) -> tuple[slice, Array]:
            block, chunk = task
            features = self.backend.aggregate(self._index(layout, block, queries), queries[chunk])
            return self._sum_classes(features, self.labels.take(block))

        def work(parts: list[slice], threads: int) -> Array:
            indexed = len(self._indexes) == len(parts)
            if indexed:
                n_features = len(queries) * len(self.labels.rows)
                threads = min(threads, n_features // THREADED_FEATURES + 1)
            # Once their indexes stand, few blocks can still occupy many threads.
            n_chunks = -(-threads // len(parts)) if indexed else 1
            tasks = list(product(parts, blocks.cut(len(queries), -(-len(queries) // n_chunks))))
            total = self._zero_sums(len(queries))
            results = map_in_order(sum_chunk, tasks, threads, brief=indexed)
            for (_, chunk), (classes, sums) in zip(tasks, results, strict=True):
                total[classes, :, chunk] += sums
            return total

        return self._run(layout, work)

    def features(
        self, intervals: Intervals, columns: np.ndarray, searched: Layout
    ) -> tuple[np.ndarray, np.ndarray]:
        """Features `columns` (n_runs, run) as (n_runs, n_series, run), and all class sums."""
        backend, length = self.backend, self.preparation.length
        searched = Layout(length, searched.parts)  # without the search's standardisation
        n_series = len(self.labels.rows)
        if backend.on_host:  # the last indexes make room for the features
            room = (self.budget.cache - 4 * n_series * columns.size) // index_bytes(
                searched.n_points
            )
            self._indexes = {k: v for k, v in self._indexes.items() if k + self._rows <= room}
        matrix = aligned_empty((len(columns), n_series, columns.shape[1]), np.float32)
        first, fixed = split_searched(intervals)
        queries, plans = searched.queries(first), make_plans(fixed, length)

        def fill(block: slice) -> tuple[slice, Array]:
            index = self._indexes.pop(block.start, None)
            batch = cache(partial(self._batch, block))  # prepared only if it is needed
            parts = [backend.aggregate(index or searched.index(batch(), queries), queries)]
            features = join_rows(backend, parts + [plan.features(batch()) for plan in plans])
            fill_matrix(backend.to_host(features), columns, matrix, block.start)
            return self._sum_classes(features, self.labels.take(block))

        def work(parts: list[slice], threads: int) -> np.ndarray:
            total = self._zero_sums(len(intervals))
            results: Iterator[tuple[slice, Array]] = map_in_order(fill, parts, threads)
            for classes, sums in blocks.progress(self.means, "features", results, len(parts)):
                total[classes, :, :] += sums
            return backend.to_host(total)

        sums = self._run(searched, work)
        self._forget()
        return matrix, sums

    def _run(self, layout: Layout, work: Callable[[list[slice], int], Result]) -> Result:
        """Call `work(blocks, n_threads)`."""
        backend, budget, n_series = self.backend, self.budget, len(self.labels.rows)

        def attempt(rows: int) -> Result:
            if self._indexed != (layout, layout.standard is None):
                self._indexed = layout, layout.standard is None
                self._indexes.clear()
                self._n_kept = self._count_kept(layout)
            if rows != self._rows:
                self._forget()
                self._rows = rows
            block_bytes = rows * budget.series_bytes
            threads = blocks.block_threads(
                backend, self.means.n_threads, budget.working, block_bytes
            )
            try:
                return work(blocks.cut(n_series, rows), threads)
            except MemoryError:
                self._forget()
                self._n_kept = min(self._n_kept, n_series) // 2 if rows > 3 else 0
                raise

        rows = self._rows or blocks.block_rows(backend, budget.working, budget.series_bytes)
        return blocks.retry_smaller(backend, min(rows, n_series), attempt)

    def _count_kept(self, layout: Layout) -> int:
        """How many series, from the first on, have their index kept."""
        if self.backend.on_host:
            return self.budget.cache // index_bytes(layout.n_points)
        size = index_bytes(layout.n_points) + 24 * self.series.n_channels * layout.length
        fitting = int(blocks.DEVICE_SHARE * self.backend.free_memory()) // size
        return min(fitting, self._n_kept) if self._rows else fitting

    def _forget(self) -> None:
        self._indexes.clear()
        self._batches.clear()

    def _batch(self, block: slice) -> Batch:
        batch = self._batches.get(block.start)
        if batch is None:
            given = self.series.take(self.labels.rows[block])
            batch = self.preparation.apply(given, self.series.home, self.backend)
            if not self.backend.on_host and block.stop <= self._n_kept:
                self._batches[block.start] = batch  # so that the series go up once
        return batch

    def _index(self, layout: Layout, block: slice, queries: np.ndarray) -> Any:
        if block.stop > self._n_kept:  # for this once, so it need answer no other queries
            return layout.index(self._batch(block), queries)
        if block.start not in self._indexes:
            self._indexes[block.start] = layout.index(self._batch(block))
        return self._indexes[block.start]

    def _zero_sums(self, n_features: int) -> Array:
        xp = self.backend.xp
        return xp.zeros((self.labels.n_classes, 2, n_features), dtype=xp.float64)

    def _sum_classes(self, features: Array, labels: Labels) -> tuple[slice, Array]:
        """Class sums, for just the range of classes that the block holds."""
        first, last = int(labels.codes[0]), int(labels.codes[-1])
        offsets = np.searchsorted(labels.codes, np.arange(first, last + 2))
        return slice(first, last + 1), self.backend.class_sums(features, labels.weights, offsets)
