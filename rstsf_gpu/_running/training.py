"""The part of `_method.training.TrainingSet` that one process and a cluster have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from itertools import count
from typing import Any, Self

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._method.familiar import Survey
from rstsf_gpu._method.forest import ForestPlan
from rstsf_gpu._method.labels import Labels
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.search import Scorer
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Features, Measure, Standard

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

    def open(self, labels: Labels, preparation: Preparation, searched: Layout) -> None:
        self.labels = labels
        self.budget = self._plan_memory(preparation.length)
        self._opened = preparation, searched
        self._open_shards(preparation, searched)

    def subset(self, labels: Labels) -> Self:
        part = copy(self)
        part.open(labels, *self._opened)
        return part

    def scorer(self, standard: Standard | None, n_folds: int) -> Scorer:
        levels = iter(self.resources.progress("search", count(), None))

        totals = [np.bincount(self.labels.codes, own) for own in self.labels.fold_weights(n_folds)]

        def score(queries: np.ndarray, counts: np.ndarray) -> np.ndarray:
            next(levels)
            backend, sums = self._class_sums(Question(queries, counts, standard))
            with backend.activate():
                scores = map(backend.fisher_scores, sums, totals)
                return backend.to_host(backend.xp.concat(list(scores)))

        return score

    def count_queries_ahead(self) -> int:
        return 0  # this process may not know what the shards keep

    def count_room(self, n_features: int) -> int:
        return self.budget.cache // (4 * n_features)

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        n_threads = min(
            self.resources.n_threads, max(self.budget.working // ridge_bytes(len(self.labels)), 1)
        )
        with single_blas_thread():
            return list(map_in_order(work, items, n_threads))

    @abstractmethod
    def survey(self) -> Survey: ...

    @abstractmethod
    def moments(self, measure: Measure, size: int) -> np.ndarray: ...

    @abstractmethod
    def values(self, table: FeatureTable) -> np.ndarray: ...

    @abstractmethod
    def features(self, table: FeatureTable, plan: ForestPlan) -> Features: ...

    @abstractmethod
    def _open_shards(self, preparation: Preparation, searched: Layout) -> None: ...

    @abstractmethod
    def _class_sums(self, question: Question) -> tuple[Backend, list[Array]]:
        """`Shard.class_sums` over all the series, and the backend whose arrays they are."""
