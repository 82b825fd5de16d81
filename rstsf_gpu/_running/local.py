"""Training series that one process holds."""

from typing import Any

import numpy as np

from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.forest import ForestPlan
from rstsf_gpu._method.labels import Labels
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation, Survey
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Standard

from .budget import Shape
from .reading import survey
from .resources import Resources
from .shard import Shard
from .shares import Share
from .threads import map_in_order
from .training import BaseTrainingSet, Job


class LocalTrainingSet(BaseTrainingSet):
    holds_features = True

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
            self._series, self.labels, preparation, searched, self.resources, self.budget
        )
        self.backend_name = self._shard.backend.name

    def point_sums(self, layout: Layout) -> np.ndarray:
        return self._shard.point_sums(layout)

    def _fisher_scores(self, queries: np.ndarray, standard: Standard | None) -> np.ndarray:
        backend = self._shard.backend
        sums = self._shard.class_sums(queries, standard)
        with backend.activate():
            return backend.to_host(backend.fisher_scores(sums, self.labels.class_totals()))

    def try_features(self, table: FeatureTable) -> np.ndarray:
        self._table = table
        self._matrix: np.ndarray | None = None
        return self._shard.try_features(table)

    def compute_features(
        self, table: FeatureTable, columns: np.ndarray, tried_rows: np.ndarray | None
    ) -> np.ndarray:
        self._columns = columns
        self._matrix, sums = self._shard.features(table, columns, tried_rows)
        return sums

    def _share_forest(self, plan: ForestPlan) -> list[Share]:
        return [Share(np.arange(len(self.labels)), plan.columns, trees=slice(None))]

    def _run(self, jobs: list[Job], label: str) -> list[Any]:
        n_threads = self._for_jobs().threads_for(max(job.scratch_bytes for job in jobs))
        with jobs[0].condition():
            return list(map_in_order(lambda job: job.work(self._matrix_of(job)), jobs, n_threads))

    def _matrix_of(self, job: Job) -> np.ndarray:
        if self._matrix is None:
            return self._shard.tried_features(self._table, job.columns[:, 0], job.series)[
                :, :, None
            ]
        if job.columns is self._columns and len(job.series) == len(self.labels):
            return self._matrix
        places = np.empty(self._columns.max() + 1, np.int64)
        places[self._columns.ravel()] = np.arange(self._columns.size)
        runs, lanes = np.divmod(places[job.columns.reshape(-1, 1)], self._columns.shape[1])
        gathered = self._matrix[runs, job.series, lanes].reshape(*job.columns.shape, -1)
        return np.ascontiguousarray(gathered.transpose(0, 2, 1))
