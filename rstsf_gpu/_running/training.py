"""The part of `_method.training.TrainingSet` that one process and a cluster have in common."""

import gc
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import count
from math import isqrt
from typing import Any, Self

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cuda.backend import CudaBackend
from rstsf_gpu._method.familiar import Survey
from rstsf_gpu._method.families.intervals import searched_layout
from rstsf_gpu._method.forest import ForestPlan
from rstsf_gpu._method.labels import Labels
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.search import Scorer
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Features, Measure, Result, Standard, Values

from .budget import Budget, Shape, plan_memory, ridge_bytes
from .resources import Resources
from .shard import Question
from .threads import map_in_order, single_blas_thread


class BaseTrainingSet(ABC):
    holds_forest: bool  # in the process that has the series
    backend_name: str

    def __init__(
        self, shape: Shape, labels: Labels, settings: Settings, resources: Resources
    ) -> None:
        self.shape = shape
        self.n_channels = shape.n_channels
        self.width = max(shape.width, shape.outsized_width)
        self.labels = labels
        self.settings = settings
        self.resources = resources
        # From the shape alone, so that a refusal comes before any series is read.
        self.budget = self._plan_memory(shape.width)

    def _plan_memory(self, length: int) -> Budget:
        shape = self.shape._replace(length=length, width=max(self.shape.width, length))
        limit = self.resources.memory
        return plan_memory(shape, self.labels, self.settings, limit, self.holds_forest)

    def open(self, labels: Labels, preparation: Preparation) -> Self:
        opened = copy(self)
        opened.labels = labels
        opened.budget = opened._plan_memory(preparation.length)
        n_prepared = self.settings.count_prepared(self.n_channels)
        opened._open_shards(
            preparation, searched_layout(n_prepared, preparation.length, self.settings)
        )
        self.backend_name = opened.backend_name
        return opened

    def scorer(self, standard: Standard | None) -> Scorer:
        levels = iter(self.resources.progress("search", count(), None))

        totals = [np.bincount(self.labels.codes, own) for own in self.labels.fold_weights()]

        def score(queries: np.ndarray, counts: np.ndarray) -> np.ndarray:
            next(levels)
            backend, sums = self._class_sums(Question(queries, counts, standard))
            with backend.activate():
                scores = map(backend.fisher_scores, sums, totals)
                return backend.to_host(backend.xp.concat(list(scores)))

        return score

    def count_queries_ahead(self) -> int:
        return 0  # this process may not know what the shards keep

    def count_room(self, n_features: int, n_grams: int) -> int:
        """The values lie in the cache, and the Gram matrices in half of the working memory."""
        return min(
            self.budget.cache // (4 * n_features), isqrt(self.budget.working // (8 * n_grams))
        )

    def study(self, table: FeatureTable, work: Callable[[Values], Result]) -> Result:
        """If a device has no room for it, the host does it."""
        backend, values = self._values(table)
        with single_blas_thread():
            if not backend.on_host:
                with suppress(MemoryError), backend.activate():
                    return work(Values(values, backend, partial(self._map, backend)))
                gc.collect()  # the error's frames hold arrays
                return work(self.held(backend.to_host(values)))
            return work(Values(values, backend, partial(self._map, backend)))

    def held(self, values: np.ndarray) -> Values:
        return Values(values, CpuBackend(), partial(self._map, CpuBackend()))

    def on_host(self, work: Callable[[], Result]) -> Result:
        with single_blas_thread():
            return work()

    def _map(self, backend: Backend, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        def active(item: Any) -> Any:
            with backend.activate():
                return work(item)

        fitting = max(self.budget.working // 2 // ridge_bytes(len(self.labels)), 1)
        own = backend.for_other_threads(active) if isinstance(backend, CudaBackend) else work
        return list(map_in_order(own, items, min(self.resources.n_threads, fitting)))

    @abstractmethod
    def survey(self) -> Survey: ...

    @abstractmethod
    def moments(self, measure: Measure, size: int) -> np.ndarray: ...

    @abstractmethod
    def _values(self, table: FeatureTable) -> tuple[Backend, Array]:
        """float32 (n_features, n_series), and the backend whose array that is."""

    @abstractmethod
    def features(self, table: FeatureTable, rows: np.ndarray, plan: ForestPlan) -> Features: ...

    @abstractmethod
    def _open_shards(self, preparation: Preparation, searched: Layout) -> None: ...

    @abstractmethod
    def _class_sums(self, question: Question) -> tuple[Backend, list[Array]]:
        """`Shard.class_sums` over all the series, and the backend whose arrays they are."""
