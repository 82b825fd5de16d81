"""Training series in a Dask array. Every task is pure, so Dask can redo it if a worker dies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
from dask import delayed

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.cpu.simd import aligned_empty
from rstsf_gpu._data.arrays import as_series
from rstsf_gpu._method.familiar import Survey
from rstsf_gpu._method.forest import ForestPlan
from rstsf_gpu._method.labels import Labels
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Features, Measure

from .blocks import cut
from .budget import Shape
from .devices import get_backend
from .features import Job, RecomputedFeatures
from .reading import survey
from .resources import Resources
from .shard import Question, Shard, narrowed
from .subforests import plan_subforests
from .training import BaseTrainingSet
from .workers import Opaque, list_workers, send_once

SUM_FAN_IN = 8


class Chunk(NamedTuple):
    values: Any  # delayed (n_series, n_channels, width)
    first: int  # the number of its first series
    members: np.ndarray  # its training series, as positions in the labels


class ClusterTrainingSet(BaseTrainingSet):
    holds_forest = False

    def __init__(self, X: Any, labels: Labels, settings: Settings, resources: Resources) -> None:
        _, n_channels, width = X.shape
        super().__init__(Shape(n_channels, width, width, 0), labels, settings, resources)
        self._quiet = replace(resources, verbose=False)
        self._n_workers = max(len(list_workers()), 1)
        self._array = X.rechunk({1: -1, 2: -1}).persist()  # held, or Dask would release it
        self._delayed = self._array.to_delayed(optimize_graph=False).ravel()

    @property
    def _chunks(self) -> list[Chunk]:
        firsts = np.cumulative_sum(self._array.chunks[0], include_initial=True)
        owners = np.searchsorted(firsts, self.labels.rows, side="right") - 1
        return [
            Chunk(self._delayed[i], int(firsts[i]), np.flatnonzero(owners == i))
            for i in np.unique(owners)
        ]

    def _labels_of(self, chunk: Chunk) -> Labels:
        labels = self.labels.take(chunk.members)
        return replace(labels, rows=labels.rows - chunk.first)

    def survey(self) -> Survey:
        tasks = []
        for chunk in self._chunks:
            work = partial(survey, rows=self._labels_of(chunk).rows, resources=self._quiet)
            tasks.append(delayed(_on_series)(chunk.values, chunk.first, send_once(work)))
        return Survey.join(list(dask.compute(*tasks)))

    def _open_shards(self, preparation: Preparation, searched: Layout) -> None:
        tasks = []
        for chunk in self._chunks:
            share_of_worker = min(self._n_workers * len(chunk.members) / len(self.labels), 1)
            make_shard = partial(
                Shard,
                labels=self._labels_of(chunk),
                preparation=preparation,
                searched=searched,
                resources=self._quiet,
                needs_ranks=self.settings.needs_ranks,
                budget=self.budget._replace(cache=int(share_of_worker * self.budget.cache)),
            )
            tasks.append(delayed(_on_series)(chunk.values, chunk.first, send_once(make_shard)))
        self._shards = dask.persist(*tasks)
        self.backend_name = delayed(_backend_name)(self._shards[0]).compute()

    def moments(self, measure: Measure, size: int) -> np.ndarray:
        sums = self._total(partial(Shard.sums, measure=measure, size=size))
        return sums / self.labels.sum_weights.sum()

    def _class_sums(self, question: Question) -> tuple[Backend, list[Array]]:
        sums = np.split(
            self._total(partial(_class_sums, question)), np.cumsum(question.counts)[:-1], axis=2
        )
        return get_backend("cpu"), [own.copy() for own in sums]

    def _values(self, table: FeatureTable) -> tuple[Backend, Array]:
        sent = send_once(partial(_values, table))
        pieces = dask.compute(*(delayed(_on_shard)(shard, sent) for shard in self._shards))
        values = np.empty((len(table), len(self.labels)), np.float32)
        for chunk, piece in zip(self._chunks, pieces, strict=True):
            values[:, chunk.members] = piece
        return get_backend("cpu"), values

    def features(self, table: FeatureTable, rows: np.ndarray, plan: ForestPlan) -> Features:
        table = table.take(rows)
        sums = self._total(partial(_feature_sums, table))
        # A worker also holds the pieces, coming and going.
        subforests = plan_subforests(
            self.labels, plan, self.settings.seed, self.resources.memory // 3
        )
        run = partial(self._run, table)
        return RecomputedFeatures(run, subforests, sums, self.labels, plan, self._quiet)

    def _total(self, question: Callable[[Shard], np.ndarray]) -> np.ndarray:
        """The shards' answers, added in a fixed order."""
        sent = send_once(question)
        terms = [delayed(_on_shard)(shard, sent) for shard in self._shards]
        while len(terms) > 1:
            terms = [delayed(sum)(terms[part]) for part in cut(len(terms), SUM_FAN_IN)]
        return terms[0].compute()

    def _run(self, table: FeatureTable, jobs: list[Job], label: str) -> list[Any]:
        """One job per worker at a time, so that features never pile up waiting for their turn."""
        waves = cut(len(jobs), self._n_workers)
        results: list[Any] = []
        for wave in self.resources.progress(label, waves, len(waves)):
            results += dask.compute(*(self._as_task(table, job) for job in jobs[wave]))
        return results

    def _as_task(self, table: FeatureTable, job: Job) -> Any:
        """Each shard computes its piece of the job's matrix, and one worker joins them."""
        wanted = send_once(narrowed(table, job.columns))
        pieces = []
        places = []
        for chunk, shard in zip(self._chunks, self._shards, strict=True):
            _, in_chunk, in_job = np.intersect1d(chunk.members, job.series, return_indices=True)
            if len(in_job):
                pieces.append(delayed(_compute_piece)(shard, send_once(in_chunk), wanted))
                places.append(in_job)
        return delayed(_join_and_work)(pieces, send_once(places), send_once(job))


def _on_series(values: Any, first: int, work: Opaque) -> Any:
    return work.value(as_series(values, first))


def _on_shard(shard: Shard, work: Opaque) -> Any:
    return work.value(shard)


def _backend_name(shard: Shard) -> str:
    return shard.backend.name


def _class_sums(question: Question, shard: Shard) -> np.ndarray:
    return np.concatenate(
        [shard.backend.to_host(own) for own in shard.class_sums(question)], axis=2
    )


def _values(table: FeatureTable, shard: Shard) -> np.ndarray:
    backend, values = replace(shard).values(table)  # a task must leave the shard as it was
    return backend.to_host(values)


def _feature_sums(table: FeatureTable, shard: Shard) -> np.ndarray:
    _, sums = shard.features(table, np.arange(len(table)), np.empty((0, 1), np.int32))
    return sums


def _compute_piece(shard: Shard, series: Opaque, wanted: Opaque) -> np.ndarray:
    return shard.matrix_for(series.value, *wanted.value)


def _join_and_work(pieces: list[np.ndarray], places: Opaque, job: Opaque) -> Any:
    n_strips, _, strip = pieces[0].shape
    n_series = sum(piece.shape[1] for piece in pieces)
    matrix = aligned_empty((n_strips, n_series, strip), np.float32)
    for place, piece in zip(places.value, pieces, strict=True):
        matrix[:, place] = piece
    with job.value.condition():
        return job.value.work(matrix)
