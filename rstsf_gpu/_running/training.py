"""The part of `_method.training.TrainingSet` that one process and a cluster have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np

from rstsf_gpu._backends.cpu.matrix import empty_grades, grade
from rstsf_gpu._backends.cpu.self_test import verify_trees
from rstsf_gpu._method import forest
from rstsf_gpu._method.familiar import Survey
from rstsf_gpu._method.forest import ForestPlan, Trees, join_trees
from rstsf_gpu._method.labels import Labels, Sample
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.linear import Ridge, Terms, family_errors, fit_ridge
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.search import Scorer
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Standard

from .blocks import cut
from .budget import TREE_BATCH, Budget, Shape, plan_memory, ridge_bytes, tree_bytes
from .resources import Resources
from .shares import Share
from .threads import map_in_order, single_blas_thread

MAX_BATCH_TREES = 64  # so that Ctrl-C is soon heard


class Job(NamedTuple):
    """Work on some features of some series, given as a matrix (n_runs, n_series, run)."""

    series: np.ndarray  # positions in the labels
    columns: np.ndarray  # (n_runs, run) rows of the feature table
    work: Callable[[np.ndarray], Any]
    scratch_bytes: int  # beside the forest's matrix
    # What must be in force while it runs.
    condition: Callable[[], AbstractContextManager[None]] = nullcontext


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

    def scorer(self, standard: Standard | None) -> Scorer:
        levels = iter(self.resources.progress("search", count(), None))

        def score(queries: np.ndarray) -> np.ndarray:
            next(levels)
            return self._fisher_scores(queries, standard)

        return score

    def grow_forest(self, plan: ForestPlan) -> Trees:
        jobs = []
        for share in self._share_forest(plan):
            own_plan = plan._replace(columns=share.columns, seeds=plan.seeds[share.trees])
            grow = partial(grow_trees, self.labels.take(share.series), own_plan, self._for_jobs())
            jobs.append(Job(share.series, share.columns, grow, tree_bytes(len(share.series))))
        return join_trees(self._run(jobs, "forest"))

    def family_errors(self, rows: np.ndarray, terms: Terms, judges: Sample) -> np.ndarray:
        judge = partial(family_errors, terms=terms, labels=judges.labels)
        (errors,) = self._run([_linear_job(judges.positions, rows, judge)], "families")
        return errors

    def fit_ridges(
        self, terms: Terms, weights: np.ndarray, groups: list[np.ndarray]
    ) -> list[Ridge]:
        jobs = []
        for group in groups:
            fit = partial(fit_ridge, terms=terms, weights=weights, labels=self.labels.take(group))
            jobs.append(_linear_job(group, np.arange(len(terms.knot)), fit))
        return self._run(jobs, "ridges")

    def _for_jobs(self) -> Resources:
        return replace(self.resources, memory=self.budget.working)

    @abstractmethod
    def survey(self) -> Survey: ...

    @abstractmethod
    def point_sums(self, layout: Layout) -> np.ndarray: ...

    @abstractmethod
    def try_features(self, table: FeatureTable, numbers: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def compute_features(
        self, table: FeatureTable, columns: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray: ...

    @abstractmethod
    def _open_shards(self, preparation: Preparation, searched: Layout) -> None: ...

    @abstractmethod
    def _fisher_scores(self, queries: np.ndarray, standard: Standard | None) -> np.ndarray: ...

    @abstractmethod
    def _share_forest(self, plan: ForestPlan) -> list[Share]: ...

    @abstractmethod
    def _run(self, jobs: list[Job], label: str) -> list[Any]:
        """Each job's result. The jobs are all of one kind."""


def grow_trees(labels: Labels, plan: ForestPlan, resources: Resources, matrix: np.ndarray) -> Trees:
    """The plan's trees, a few at a time on each thread."""

    def grow_batch(batch: slice) -> Trees:
        return forest.grow(matrix, grades, labels, plan._replace(seeds=plan.seeds[batch]))

    verify_trees()
    n_threads = resources.threads_for(tree_bytes(len(labels)))
    grades = empty_grades(matrix)
    parts = cut(len(matrix), -(-len(matrix) // n_threads))
    list(map_in_order(lambda part: grade(matrix[part], grades[part]), parts, n_threads))

    fair = len(plan.seeds) // (2 * resources.n_threads)
    batch_size = max(min(TREE_BATCH // len(labels), fair, MAX_BATCH_TREES), 1)
    batches = cut(len(plan.seeds), batch_size)
    grown = map_in_order(grow_batch, batches, n_threads)
    return join_trees(list(resources.progress("trees", grown, len(batches))))


def _linear_job(series: np.ndarray, rows: np.ndarray, work: Callable[[np.ndarray], Any]) -> Job:
    """`work` takes the features (n_rows, n_series)."""
    flat_work = partial(_on_rows, work)
    return Job(series, rows[:, None], flat_work, ridge_bytes(len(series)), single_blas_thread)


def _on_rows(work: Callable[[np.ndarray], Any], matrix: np.ndarray) -> Any:
    return work(matrix[:, :, 0])
