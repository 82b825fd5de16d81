"""Courses: each channel's means over equal parts of the series, less what the channels share.

They find a faint response that is locked to the start of a trial.
"""

import numpy as np

from rstsf_gpu._backends.base import Array
from rstsf_gpu._method.aggregations import aggregation_code
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation
from rstsf_gpu._method.unmixing import N_PARTS

from .base import Context, Family, Size, count_combined, write_columns

COURSE = Representation("course", "course", "none", N_PARTS, family="courses")
_FEATURES = np.array([(aggregation_code("mean"), part, part + 1) for part in range(N_PARTS)])


class Courses(Family):
    name = COURSE.family
    is_combined = is_whole = True

    def find(self, name: str, length: int) -> Representation | None:
        return COURSE if name == COURSE.name else None

    def choose(self, context: Context) -> FeatureTable:
        return FeatureTable.from_grid([COURSE], [context.combined_channels()], [_FEATURES])

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        return Size(N_PARTS * count_combined(n_channels, settings), 0)

    def plan(self, table: FeatureTable, preparation: Preparation) -> "CoursePlan":
        return CoursePlan(table, preparation)

    def can_compute(self, table: FeatureTable, preparation: Preparation) -> bool:
        of_given = table.channels.max() < preparation.n_channels
        return table.has_only(["mean"]) and of_given and preparation.unmixing is not None


class CoursePlan:
    def __init__(self, table: FeatureTable, preparation: Preparation) -> None:
        assert preparation.unmixing is not None
        self.unmixing = preparation.unmixing
        self.channels = np.arange(preparation.n_channels, dtype=np.int32)
        self.rows = table.channels.astype(np.int64) * N_PARTS + table.starts
        self.n_points = N_PARTS * preparation.n_channels

    def write(self, batch: Batch, out: Array) -> None:
        backend = batch.backend
        means = backend.take_channels(
            backend.part_means(batch.given, batch.lengths, N_PARTS), self.channels
        )
        courses = backend.mix_channels(means, self.unmixing.levels, self.unmixing.slow)
        write_columns(backend, courses, self.rows, out)
