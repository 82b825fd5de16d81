"""The length of the series as given, which is a feature if the training series differ in it."""

import numpy as np

from rstsf_gpu._backends.base import Array
from rstsf_gpu._method.aggregations import aggregation_code
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation

from .base import Context, Family, Size
from .intervals import Intervals


def _lengths(batch: Batch) -> Array:
    n_channels = batch.values.shape[1]
    return batch.backend.to_device(np.tile(batch.lengths[:, None, None] * 1.0, (1, n_channels, 1)))


LENGTH = Representation(
    "length", "length of the series", "none", 1, _lengths, family="length", scaled=False
)


class Length(Family):
    name = LENGTH.family

    def find(self, name: str, length: int) -> Representation | None:
        return LENGTH if name == LENGTH.name else None

    def choose(self, context: Context) -> FeatureTable:
        rows = [(0, aggregation_code("mean"), 0, 0, 1)] if context.preparation.ragged else []
        return FeatureTable.from_rows([LENGTH], rows)

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        return Size(0, 0)  # far less than the error of the other estimates

    def set_names(self, table: FeatureTable) -> str:
        return Intervals.name

    def out_of_fold(self, table: FeatureTable, context: Context) -> np.ndarray:
        return np.full(len(table), -1)
