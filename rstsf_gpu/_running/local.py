"""Training series that one process holds."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.cpu.aggregate import ranking_for_search
from rstsf_gpu._backends.cpu.compiling import HELPER_BYTES, compile_ahead
from rstsf_gpu._backends.cpu.index import UNRANKED
from rstsf_gpu._backends.cpu.matrix import VALUE_BYTES
from rstsf_gpu._backends.cpu.self_test import TestedBackend, subjects_of_fit
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.familiar import Survey
from rstsf_gpu._method.forest import ForestPlan
from rstsf_gpu._method.labels import Labels
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable
from rstsf_gpu._method.training import Features, Measure

from .blocks import BlockLoop
from .budget import QUERY_BYTES, SUM_BYTES, Shape
from .features import HeldFeatures, Job, RecomputedFeatures
from .reading import survey
from .resources import Resources
from .shard import Question, Shard, narrowed
from .subforests import plan_subforests
from .training import BaseTrainingSet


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
        self._compile_ahead()
        return survey(self._series, self.labels.rows, self.resources)

    def _compile_ahead(self) -> None:
        backend = self.resources.choose_backend(self._series.device)
        if not isinstance(backend, TestedBackend):
            return
        working = replace(self.resources, memory=self.budget.working)
        settings = self.settings
        subjects = subjects_of_fit(
            block_rows=BlockLoop(backend, working, len(self.labels), self.budget.series_bytes).rows,
            ranking=ranking_for_search(self.shape.width) if settings.needs_ranks else UNRANKED,
            families=settings.multiscale,
            channels=settings.count_prepared(self.n_channels) > self.n_channels,
            forest=settings.n_estimators > 0,
        )
        compile_ahead(subjects, self.resources.threads_for(HELPER_BYTES))

    def _open_shards(self, preparation: Preparation, searched: Layout) -> None:
        self._shard = Shard(
            self._series,
            self.labels,
            preparation,
            searched,
            self.resources,
            self.budget,
            self.settings.needs_ranks,
        )
        self.backend_name = self._shard.backend.name

    def count_queries_ahead(self) -> int:
        if self._shard.keeps_indexes:
            return 0
        return self.budget.working // (4 * (QUERY_BYTES + SUM_BYTES * self.labels.n_classes))

    def moments(self, measure: Measure, size: int) -> np.ndarray:
        return self._shard.sums(measure, size) / self.labels.sum_weights.sum()

    def _class_sums(self, question: Question) -> tuple[Backend, list[Array]]:
        return self._shard.backend, self._shard.class_sums(question)

    def _values(self, table: FeatureTable) -> tuple[Backend, Array]:
        return self._shard.values(table)

    def features(self, table: FeatureTable, rows: np.ndarray, plan: ForestPlan) -> Features:
        resources = replace(self.resources, memory=self.budget.working)
        if VALUE_BYTES * len(self.labels) * plan.columns.size <= self.budget.cache:
            matrix, sums = self._shard.features(table, rows, plan.columns)
            return HeldFeatures(matrix, sums, self.labels, plan, resources, self._shard.backend)
        _, sums = self._shard.features(table, rows, plan.columns[:0])
        subforests = plan_subforests(self.labels, plan, self.settings.seed, self.budget.cache)
        run = partial(self._run, table.take(rows))
        return RecomputedFeatures(run, subforests, sums, self.labels, plan, resources)

    def _run(self, table: FeatureTable, jobs: list[Job], label: str) -> list[Any]:
        """One at a time, since each brings its own threads."""
        shown = self.resources.progress(label, jobs, len(jobs))
        with jobs[0].condition():
            return [
                job.work(self._shard.matrix_for(job.series, *narrowed(table, job.columns)))
                for job in shown
            ]
