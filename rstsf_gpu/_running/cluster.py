"""Fit and predict on a Dask array. Every task is pure, so Dask can redo it if a worker dies."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
from dask import delayed

from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cpu.simd import aligned_empty
from rstsf_gpu._data.arrays import as_collection
from rstsf_gpu._machine import format_bytes
from rstsf_gpu._method.aggregations import Intervals
from rstsf_gpu._method.forest import Grown, grow_forest, join_forests, tree_seeds
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.linear import (
    Ridge,
    Terms,
    fit_ridge,
    linear_terms,
    ridge_groups,
    single_blas_thread,
)
from rstsf_gpu._method.prepare import Preparation, Survey, survey
from rstsf_gpu._method.settings import Means, Recipe

from .blocks import progress
from .local import Learnt, TrainingSet
from .shard import Budget, Labels, Shard
from .shares import plan_shares

WORKER_SHARE = 0.3  # of a worker's limit; Dask starts to spill at 0.6, the interpreter included
# Dask pauses a worker at 0.8, and for ever if it has nothing to spill.
PAUSE_SHARE = 0.8
INTERPRETER_BYTES = 450 * 10**6  # with the libraries, after compiling the kernels


@dataclass(frozen=True, eq=False)
class _Parcel:
    """Keeps Dask from searching a value for tasks."""

    content: Any


def _once(value: Any) -> Any:
    """A graph node that holds `value`, and so goes to each worker once."""
    return delayed(_Parcel(value), traverse=False, pure=False)


def _workers() -> list[dict[str, Any]]:
    if "distributed" not in sys.modules:
        return []
    try:
        client = sys.modules["distributed"].get_client()
    except ValueError:
        return []
    return list(client.scheduler_info(n_workers=-1)["workers"].values())


def _thread_memory(worker: dict[str, Any]) -> int:
    limit = worker["memory_limit"]
    room = min(WORKER_SHARE * limit, PAUSE_SHARE * limit - INTERPRETER_BYTES)
    if room <= 0:
        raise MemoryError(
            f"A Dask worker has a memory limit of {format_bytes(limit)}, but needs more than "
            f"{format_bytes(INTERPRETER_BYTES / PAUSE_SHARE)}. Start fewer, larger workers."
        )
    return int(room / worker["nthreads"])


def task_means(means: Means, n_jobs: int | None, max_memory: Any) -> Means:
    """What one task may use. Dask supplies the parallelism, unless `n_jobs` asks for more."""
    memory = means.memory
    if max_memory is None:
        shares = (_thread_memory(worker) for worker in _workers() if worker["memory_limit"])
        memory = min(shares, default=memory // means.n_threads)
    return replace(means, n_threads=max(n_jobs or 1, 1), memory=memory)


def sized(X: Any) -> Any:
    return X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X


def map_lazily(
    X: Any,
    work: Callable[..., Any],
    width: tuple[int, ...],
    dtype: Any,
    means: Means,
) -> Any:
    X, job = X.rechunk({1: -1, 2: -1}), _once(partial(work, means=replace(means, verbose=False)))
    return X.map_blocks(
        partial(_apply_block, np.empty((0, *width), dtype)),
        job,
        drop_axis=[2] if width else [1, 2],
        chunks=(X.chunks[0], *((size,) for size in width)),
        meta=np.empty((0, *width), dtype),
    )


def _apply_block(empty: np.ndarray, block: Any, job: _Parcel, block_info: Any = None) -> Any:
    first = np.nan_to_num(block_info[0]["array-location"][0][0])
    return job.content(as_collection(block, int(first))) if block.shape[0] else empty


class _WeighedShard(Shard):
    def __sizeof__(self) -> int:
        # Dask moves what it takes to be small, and a moved shard must build its indexes again.
        return self.series.data.nbytes


def _survey_block(block: Any, first: int, labels: _Parcel, memory: int) -> Survey:
    return survey(as_collection(block, first), np.sort(labels.content.rows), memory)


def _open_shard(block: Any, first: int, settings: _Parcel) -> Shard:
    return _WeighedShard(as_collection(block, first), *settings.content)


def _ask(shard: Shard, question: _Parcel) -> Any:
    return question.content(shard)


def _backend_name(shard: Shard) -> str:
    return shard.backend.name


def _class_sums(layout: Layout, queries: np.ndarray, shard: Shard) -> np.ndarray:
    return shard.backend.to_host(shard.class_sums(layout, queries))


def _feature_sums(intervals: Intervals, searched: Layout, shard: Shard) -> np.ndarray:
    return shard.features(intervals, np.empty((0, 1), np.int32), searched)[1]


def _piece(shard: Shard, chosen: _Parcel, wanted: _Parcel) -> np.ndarray:
    """Some features of some of a shard's series. Other tasks use the shard at the same time."""
    return replace(shard, labels=shard.labels.take(chosen.content)).features(*wanted.content)[0]


def _gather(pieces: list[np.ndarray], job: _Parcel) -> Any:
    places, work = job.content
    matrix = aligned_empty((len(pieces[0]), sum(map(len, places)), pieces[0].shape[2]), np.float32)
    for place, piece in zip(places, pieces, strict=True):
        matrix[:, place] = piece
    return work(matrix)


def _fit_ridge(terms: Terms, labels: Labels, matrix: np.ndarray) -> Ridge:
    with single_blas_thread():
        return fit_ridge(matrix[:, :, 0], terms, labels)


class ClusterSet(TrainingSet):
    holds_all_features = False

    def __init__(self, X: Any, labels: Labels, means: Means) -> None:
        self.labels, self.means = labels, means
        _, self.n_channels, self.width = X.shape
        self.n_workers = max(len(_workers()), 1)
        self.array = X = X.rechunk({1: -1, 2: -1}).persist()  # held, or Dask would release it
        firsts = np.cumulative_sum(X.chunks[0], include_initial=True)
        self.owners = np.searchsorted(firsts, labels.rows, side="right") - 1
        self.members = {  # block -> its series, as positions in `labels`
            int(b): np.flatnonzero(self.owners == b) for b in np.unique(self.owners)
        }
        chunks = X.to_delayed(optimize_graph=False).ravel()
        self.blocks = {b: (chunks[b], int(firsts[b])) for b in self.members}

    def _labels_of(self, block: int) -> Labels:
        labels = self.labels.take(self.members[block])
        return labels._replace(rows=labels.rows - self.blocks[block][1])

    def backend_name(self) -> str:
        return self._name

    def survey(self) -> Survey:
        tasks = [
            delayed(_survey_block)(*self.blocks[b], _once(self._labels_of(b)), self.means.memory)
            for b in self.blocks
        ]
        return Survey.join(list(dask.compute(*tasks)))

    def open(self, preparation: Preparation, budget: Budget) -> None:
        tasks, quiet = {}, replace(self.means, verbose=False)
        for block, members in self.members.items():
            share = min(self.n_workers * len(members) / len(self.owners), 1)
            own = budget._replace(cache=int(share * budget.cache))
            settings = _once((self._labels_of(block), preparation, quiet, own))
            tasks[block] = delayed(_open_shard)(*self.blocks[block], settings)
        self.shards = dict(zip(tasks, dask.persist(*tasks.values()), strict=True))
        self._name = delayed(_backend_name)(next(iter(self.shards.values()))).compute()

    def _total(self, question: Callable[[Shard], np.ndarray]) -> np.ndarray:
        """The shards' answers, added in a fixed order."""
        parcel = _once(question)
        terms = [delayed(_ask)(shard, parcel) for shard in self.shards.values()]
        while len(terms) > 1:
            terms = [delayed(sum)(terms[i : i + 8]) for i in range(0, len(terms), 8)]
        return terms[0].compute()

    def point_sums(self, layout: Layout) -> np.ndarray:
        return self._total(partial(Shard.point_sums, layout=layout))

    def fisher_scores(self, layout: Layout, queries: np.ndarray) -> np.ndarray:
        sums = np.array(self._total(partial(_class_sums, layout, queries)))
        return CpuBackend().fisher_scores(sums, self.labels.class_totals())

    def learn(
        self,
        intervals: Intervals,
        searched: Layout,
        columns: np.ndarray,
        n_candidates: int,
        recipe: Recipe,
    ) -> Learnt:
        labels, totals = self.labels, self.labels.class_totals()
        quiet = replace(self.means, verbose=False)
        moments = self._total(partial(_feature_sums, intervals, searched)) / totals[:, None, None]

        def task(group: np.ndarray, wanted: np.ndarray, work: Callable[[np.ndarray], Any]) -> Any:
            """`work` on features `wanted` of the series `group`, gathered on one worker."""
            used, renumbered = np.unique(wanted, return_inverse=True)
            request = _once((intervals[used], renumbered.astype(np.int32), searched))
            places = {
                b: np.flatnonzero(self.owners[group] == b) for b in np.unique(self.owners[group])
            }
            pieces = [
                delayed(_piece)(
                    self.shards[b], _once(np.searchsorted(self.members[b], group[at])), request
                )
                for b, at in places.items()
            ]
            return delayed(_gather)(pieces, _once((list(places.values()), work)))

        seeds, jobs = tree_seeds(recipe.seed, recipe.n_estimators), []
        for group, wanted, trees in plan_shares(
            labels, columns, n_candidates, recipe, quiet.memory
        ):
            grow = partial(
                grow_forest, columns=wanted, n_features=len(intervals), labels=labels.take(group),
                n_candidates=n_candidates, seeds=seeds[trees], means=quiet,
            )  # fmt: skip
            jobs.append(partial(task, group, wanted, grow))
        grown: list[Grown] = self._in_waves("forest shares", jobs)

        jobs = []
        if recipe.multiscale:
            terms = linear_terms(intervals, moments, totals, recipe.seed)
            for group in ridge_groups(labels, terms, recipe.seed):
                fit = partial(_fit_ridge, terms, labels.take(group))
                jobs.append(partial(task, group, terms.feature[:, None], fit))
        forest = join_forests([share.forest for share in grown])
        gains = np.sum([share.gains for share in grown], axis=0)
        return Learnt(forest, gains, moments, self._in_waves("ridges", jobs))

    def _in_waves(self, label: str, jobs: list[Any]) -> list[Any]:
        """One job per worker at a time, so that features never pile up waiting for their turn."""
        waves = [jobs[i : i + self.n_workers] for i in range(0, len(jobs), self.n_workers)]
        steps = progress(self.means, label, waves, len(waves))
        return [result for wave in steps for result in dask.compute(*(job() for job in wave))]
