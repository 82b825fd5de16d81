"""Training series that one process holds."""

from typing import Any

import numpy as np

from rstsf_gpu._backends.cpu.matrix import VALUE_BYTES, read_matrix
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.familiar import Survey
from rstsf_gpu._method.forest import ForestPlan
from rstsf_gpu._method.labels import Labels, Sample
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.linear import Terms, family_errors
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Standard

from .budget import Shape
from .reading import survey
from .resources import Resources
from .shard import Shard, narrowed
from .shares import Share, plan_shares
from .threads import map_in_order, single_blas_thread
from .training import BaseTrainingSet, Job


class LocalTrainingSet(BaseTrainingSet):
    holds_forest = True

    def __init__(
        self, series: InputSeries, labels: Labels, settings: Settings, resources: Resources
    ) -> None:
        width = series.usual_width
        shape = Shape(series.n_channels, width, width, series.width if len(series.outsized) else 0)
        super().__init__(shape, labels, settings, resources)
        self._series = series

    def survey(self) -> Survey:
        return survey(self._series, self.labels.rows, self.resources)

    def _open_shards(self, preparation: Preparation, searched: Layout) -> None:
        self._shard = Shard(
            self._series,
            self.labels,
            preparation,
            searched,
            self.resources,
            self.budget,
            self.settings.needs_ranks,
            remembers=True,
        )
        self.backend_name = self._shard.backend.name

    def point_sums(self, layout: Layout) -> np.ndarray:
        return self._shard.point_sums(layout)

    def _fisher_scores(self, queries: np.ndarray, standard: Standard | None) -> np.ndarray:
        backend = self._shard.backend
        sums = self._shard.class_sums(queries, standard)
        with backend.activate():
            return backend.to_host(backend.fisher_scores(sums, self.labels.class_totals()))

    def try_features(self, table: FeatureTable, numbers: np.ndarray) -> np.ndarray:
        self._table = table
        return self._shard.try_features(table, numbers)

    def family_errors(self, rows: np.ndarray, terms: Terms, judges: Sample) -> np.ndarray:
        features = self._shard.tried_features(self._table, rows, judges.positions)
        with single_blas_thread():
            return family_errors(features, terms, judges.labels)

    def compute_features(
        self, table: FeatureTable, columns: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """If the matrix cannot be held, each job computes its own part, as on a cluster."""
        self._table = table
        self._whole = VALUE_BYTES * len(self.labels) * columns.size <= self.budget.cache
        self._columns = columns if self._whole else columns[:0]
        self._matrix, sums = self._shard.features(table, self._columns, numbers)
        return sums

    def _share_forest(self, plan: ForestPlan) -> list[Share]:
        if self._whole:
            return [Share(np.arange(len(self.labels)), plan.columns, trees=slice(None))]
        return plan_shares(self.labels, plan, self.settings.seed, self.budget.cache)

    def _run(self, jobs: list[Job], label: str) -> list[Any]:
        n_threads = 1  # a job that computes its features brings its own threads
        if self._whole:
            n_threads = self._for_jobs().threads_for(max(job.scratch_bytes for job in jobs))
        with jobs[0].condition():
            return list(map_in_order(lambda job: job.work(self._matrix_of(job)), jobs, n_threads))

    def _matrix_of(self, job: Job) -> np.ndarray:
        if not self._whole:
            return self._shard.matrix_for(job.series, *narrowed(self._table, job.columns))
        if job.columns is self._columns:
            return self._matrix
        # The job is a ridge's, which has a column for each run.
        rows = job.columns[:, 0]
        places = np.empty(len(self._table), np.int64)
        places[self._columns.ravel()] = np.arange(self._columns.size)
        features = np.empty((len(rows), len(job.series)), np.float32)
        read_matrix(self._matrix, places[rows], job.series[None].astype(np.int64), features)
        return features[:, :, None]
