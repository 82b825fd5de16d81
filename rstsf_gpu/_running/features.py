"""The chosen features of all training series: held in one matrix, or computed anew for each job."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._backends.cpu.matrix import empty_grades, grade, read_matrix
from rstsf_gpu._backends.cpu.self_test import verify
from rstsf_gpu._method import forest
from rstsf_gpu._method.forest import ForestPlan, Trees, join_trees
from rstsf_gpu._method.labels import Labels

from .blocks import cut
from .budget import TREE_BATCH, ridge_bytes, tree_bytes
from .resources import Resources
from .shares import Share
from .threads import map_in_order, single_blas_thread

MAX_BATCH_TREES = 64  # so that Ctrl-C is soon heard


class Job(NamedTuple):
    """Work on some features of some series, given as a matrix (n_runs, n_series, run)."""

    series: np.ndarray  # positions in the labels
    columns: np.ndarray  # (n_runs, run) rows of the feature table
    work: Callable[[np.ndarray], Any]
    # What must be in force while it runs.
    condition: Callable[[], AbstractContextManager[None]] = nullcontext


class HeldFeatures(NamedTuple):
    """The forest's whole matrix, in this process."""

    matrix: np.ndarray
    sums: np.ndarray
    labels: Labels
    plan: ForestPlan
    resources: Resources

    def grow_forest(self) -> Trees:
        return grow_trees(self.labels, self.plan, self.resources, self.matrix)

    def on_groups(self, work: Callable[..., Any], groups: list[np.ndarray]) -> list[Any]:
        columns = self.plan.columns.ravel()
        places = np.empty(self.sums.shape[2], np.int64)
        places[columns] = np.arange(len(columns))

        def on_group(series: np.ndarray) -> Any:
            values = np.empty((len(places), len(series)), np.float32)
            read_matrix(self.matrix, places, series[None].astype(np.int64), values)
            return work(values, self.labels.take(series))

        n_threads = self.resources.threads_for(ridge_bytes(len(groups[0])))
        with single_blas_thread():
            return list(map_in_order(on_group, groups, n_threads))


class SharedFeatures(NamedTuple):
    """No process can hold them all, so the forest is grown in shares. `run` does their jobs."""

    run: Callable[[list[Job], str], list[Any]]
    shares: list[Share]
    sums: np.ndarray
    labels: Labels
    plan: ForestPlan
    resources: Resources

    def grow_forest(self) -> Trees:
        jobs = []
        for share in self.shares:
            own_plan = self.plan._replace(columns=share.columns, seeds=self.plan.seeds[share.trees])
            grow = partial(grow_trees, self.labels.take(share.series), own_plan, self.resources)
            jobs.append(Job(share.series, share.columns, grow))
        return join_trees(self.run(jobs, "forest"))

    def on_groups(self, work: Callable[..., Any], groups: list[np.ndarray]) -> list[Any]:
        columns = np.arange(self.sums.shape[2])[:, None]
        jobs = []
        for series in groups:
            own_work = partial(_on_rows, work, self.labels.take(series))
            jobs.append(Job(series, columns, own_work, single_blas_thread))
        return self.run(jobs, "ridges")


def _on_rows(work: Callable[..., Any], labels: Labels, matrix: np.ndarray) -> Any:
    return work(matrix[:, :, 0], labels)


def grow_trees(labels: Labels, plan: ForestPlan, resources: Resources, matrix: np.ndarray) -> Trees:
    """The plan's trees, a few at a time on each thread."""

    def grow_batch(batch: slice) -> Trees:
        return forest.grow(matrix, grades, labels, plan._replace(seeds=plan.seeds[batch]))

    verify("trees")
    n_threads = resources.threads_for(tree_bytes(len(labels)))
    grades = empty_grades(matrix)
    parts = cut(len(matrix), -(-len(matrix) // n_threads))
    list(map_in_order(lambda part: grade(matrix[part], grades[part]), parts, n_threads))

    fair = len(plan.seeds) // (2 * resources.n_threads)
    batch_size = max(min(TREE_BATCH // len(labels), fair, MAX_BATCH_TREES), 1)
    batches = cut(len(plan.seeds), batch_size)
    grown = map_in_order(grow_batch, batches, n_threads)
    return join_trees(list(resources.progress("trees", grown, len(batches))))
