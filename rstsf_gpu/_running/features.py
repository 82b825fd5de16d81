"""The chosen features of all training series: held in one matrix, or computed anew for each job."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Backend
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cpu.matrix import empty_quantised, quantise, read_matrix
from rstsf_gpu._backends.cpu.self_test import verify
from rstsf_gpu._backends.cuda.backend import CudaBackend
from rstsf_gpu._method import forest
from rstsf_gpu._method.forest import ForestPlan, Trees, join_trees
from rstsf_gpu._method.labels import Labels

from .blocks import cut
from .budget import TREE_BATCH, ridge_bytes, tree_bytes
from .resources import Resources
from .subforests import Subforest
from .threads import map_in_order, single_blas_thread

MAX_BATCH_TREES = 64  # so that Ctrl-C is soon heard


class Job(NamedTuple):
    """Work on some features of some series, given as a matrix (n_strips, n_series, strip)."""

    series: np.ndarray  # positions in the labels
    columns: np.ndarray  # (n_strips, strip) rows of the feature table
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
    backend: Backend

    def take(self, rows: np.ndarray, series: np.ndarray) -> np.ndarray:
        columns = self.plan.columns.ravel()
        places = np.empty(self.sums.shape[2], np.int64)
        places[columns] = np.arange(len(columns))
        values = np.empty((len(rows), len(series)), np.float32)
        read_matrix(self.matrix, places[rows], series[None].astype(np.int64), values)
        return values

    def learn(self, work: Callable[..., Any], subsets: list[np.ndarray]) -> tuple[Trees, list[Any]]:
        grow = partial(grow_trees, self.labels, self.plan, self.resources, self.matrix)
        results: list[Any] = [None] * len(subsets)

        def on_subset(backend: Backend, i: int) -> None:
            values = self.take(np.arange(self.sums.shape[2]), subsets[i])
            results[i] = work(backend, values, self.labels.take(subsets[i]))

        def on_device(i: int) -> None:
            with single_blas_thread():
                with suppress(MemoryError):
                    return on_subset(self.backend, i)
                return on_subset(CpuBackend(), i)

        if isinstance(self.backend, CudaBackend):  # it works while the trees grow
            errand = self.backend.for_other_threads(on_device)
            return grow(self.backend, [partial(errand, i) for i in range(len(subsets))]), results
        trees = grow()
        if subsets:
            n_threads = self.resources.threads_for(ridge_bytes(len(subsets[0])))
            with single_blas_thread():
                list(map_in_order(partial(on_subset, CpuBackend()), range(len(subsets)), n_threads))
        return trees, results


class RecomputedFeatures(NamedTuple):
    """No process can hold them all, so the forest is grown in subforests. `run` does their jobs."""

    run: Callable[[list[Job], str], list[Any]]
    subforests: list[Subforest]
    sums: np.ndarray
    labels: Labels
    plan: ForestPlan
    resources: Resources

    def learn(self, work: Callable[..., Any], subsets: list[np.ndarray]) -> tuple[Trees, list[Any]]:
        return self._grow_forest(), self._on_subsets(work, subsets) if subsets else []

    def take(self, rows: np.ndarray, series: np.ndarray) -> np.ndarray:
        (matrix,) = self.run([Job(series, rows[:, None], np.array)], "sample")
        return matrix[:, :, 0]

    def _grow_forest(self) -> Trees:
        jobs = []
        for subforest in self.subforests:
            own_plan = self.plan._replace(
                columns=subforest.columns, seeds=self.plan.seeds[subforest.trees]
            )
            grow = partial(grow_trees, self.labels.take(subforest.series), own_plan, self.resources)
            jobs.append(Job(subforest.series, subforest.columns, grow))
        return join_trees(self.run(jobs, "forest"))

    def _on_subsets(self, work: Callable[..., Any], subsets: list[np.ndarray]) -> list[Any]:
        columns = np.arange(self.sums.shape[2])[:, None]
        jobs = []
        for series in subsets:
            own_work = partial(_on_rows, work, self.labels.take(series))
            jobs.append(Job(series, columns, own_work, single_blas_thread))
        return self.run(jobs, "ridges")


def _on_rows(work: Callable[..., Any], labels: Labels, matrix: np.ndarray) -> Any:
    return work(CpuBackend(), matrix[:, :, 0], labels)


def grow_trees(
    labels: Labels,
    plan: ForestPlan,
    resources: Resources,
    matrix: np.ndarray,
    device: CudaBackend | None = None,
    errands: Sequence[Callable[[], None]] = (),
) -> Trees:
    """The plan's trees, a few at a time on each thread. `errands` are ridges to run between."""

    def grow_batch(batch: slice) -> Trees:
        return forest.grow(matrix, quantised, labels, plan._replace(seeds=plan.seeds[batch]))

    verify("trees")
    beside = ridge_bytes(len(labels)) if errands else 0  # they take turns
    n_threads = replace(resources, memory=resources.memory - beside).threads_for(
        tree_bytes(len(labels))
    )
    quantised = _quantise(matrix, n_threads, device)
    fair = len(plan.seeds) // (2 * resources.n_threads)
    batch_size = max(min(TREE_BATCH // len(labels), fair, MAX_BATCH_TREES), 1)
    tasks: list[Callable[[], Trees | None]] = [
        partial(grow_batch, batch) for batch in cut(len(plan.seeds), batch_size)
    ]
    for i, errand in enumerate(errands):
        tasks.insert(i * len(tasks) // len(errands), errand)
    done = resources.progress("trees", map_in_order(call, tasks, n_threads), len(tasks))
    return join_trees([trees for trees in done if trees])


def _quantise(matrix: np.ndarray, n_threads: int, device: CudaBackend | None) -> np.ndarray:
    def quantise_part(part: slice) -> None:
        if device:
            with suppress(MemoryError), device.activate():  # the host gives the same values
                return quantise(matrix[part], quantised[part], device.quantise_evenly)
        return quantise(matrix[part], quantised[part])

    quantised = empty_quantised(matrix)
    work = device.for_other_threads(quantise_part) if device else quantise_part
    list(map_in_order(work, cut(len(matrix), -(-len(matrix) // n_threads)), n_threads))
    return quantised
