"""What a fit asks of its training series, and the answer when one process holds them all."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Forest
from rstsf_gpu._data.series import Collection
from rstsf_gpu._machine import map_in_order
from rstsf_gpu._method.aggregations import Intervals
from rstsf_gpu._method.forest import grow_forest, tree_seeds
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.linear import (
    Ridge,
    fit_ridge,
    linear_terms,
    ridge_bytes,
    ridge_groups,
    single_blas_thread,
)
from rstsf_gpu._method.prepare import Preparation, Survey, survey
from rstsf_gpu._method.settings import Means, Recipe

from .shard import Budget, Labels, Shard


class Learnt(NamedTuple):
    forest: Forest
    gains: np.ndarray  # (n_features,)
    moments: np.ndarray  # (n_classes, 2, n_features): class means of each feature and its square
    ridges: list[Ridge]


class TrainingSet(ABC):
    labels: Labels
    means: Means
    n_channels: int
    width: int
    holds_all_features: bool  # in one process

    @abstractmethod
    def backend_name(self) -> str: ...

    @abstractmethod
    def survey(self) -> Survey: ...

    @abstractmethod
    def open(self, preparation: Preparation, budget: Budget) -> None:
        """Get ready for the calls below."""

    @abstractmethod
    def point_sums(self, layout: Layout) -> np.ndarray: ...

    @abstractmethod
    def fisher_scores(self, layout: Layout, queries: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def learn(
        self,
        intervals: Intervals,
        searched: Layout,
        columns: np.ndarray,
        n_candidates: int,
        recipe: Recipe,
    ) -> Learnt:
        """Compute the features, and fit the forest and any ridge classifiers to them."""


class LocalSet(TrainingSet):
    holds_all_features = True

    def __init__(self, series: Collection, labels: Labels, means: Means) -> None:
        self.series, self.labels, self.means = series, labels, means
        self.n_channels, self.width = series.n_channels, series.width

    def backend_name(self) -> str:
        return self.shard.backend.name

    def survey(self) -> Survey:
        return survey(self.series, np.sort(self.labels.rows), self.means.memory)

    def open(self, preparation: Preparation, budget: Budget) -> None:
        self.shard = Shard(self.series, self.labels, preparation, self.means, budget)

    def point_sums(self, layout: Layout) -> np.ndarray:
        return self.shard.point_sums(layout)

    def fisher_scores(self, layout: Layout, queries: np.ndarray) -> np.ndarray:
        backend, sums = self.shard.backend, self.shard.class_sums(layout, queries)
        with backend.activate():
            return backend.to_host(backend.fisher_scores(sums, self.labels.class_totals()))

    def learn(
        self,
        intervals: Intervals,
        searched: Layout,
        columns: np.ndarray,
        n_candidates: int,
        recipe: Recipe,
    ) -> Learnt:
        labels, totals = self.labels, self.labels.class_totals()
        matrix, sums = self.shard.features(intervals, columns, searched)
        moments = sums / totals[:, None, None]
        means = replace(self.means, memory=self.shard.budget.working)
        seeds = tree_seeds(recipe.seed, recipe.n_estimators)
        grown = grow_forest(matrix, columns, len(intervals), labels, n_candidates, seeds, means)
        if not recipe.multiscale:
            return Learnt(*grown, moments, [])

        terms = linear_terms(intervals, moments, totals, recipe.seed)
        places = np.empty(len(intervals), np.int64)
        places[columns] = np.arange(columns.size).reshape(columns.shape)
        runs, lanes = np.divmod(places[terms.feature, None], columns.shape[1])

        def fit_group(group: np.ndarray) -> Ridge:
            return fit_ridge(matrix[runs, group, lanes], terms, labels.take(group))

        groups = ridge_groups(labels, terms, recipe.seed)
        threads = max(1, min(means.n_threads, means.memory // ridge_bytes(len(labels.rows))))
        with single_blas_thread():
            return Learnt(*grown, moments, list(map_in_order(fit_group, groups, threads)))
