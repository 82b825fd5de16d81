"""Covariances: how loud each unmixed channel is, and how each two of them go together.

Unmixed channels are uncorrelated on average, so these are nearly the logarithm of a series'
whitened covariance, and need no decomposition. A source that one class damps shows in them all.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from rstsf_gpu._backends.bands import CORRELATION_STEP, STEPS_PER_DECIBEL
from rstsf_gpu._backends.base import TINY, Array
from rstsf_gpu._method.aggregations import OF_COVARIANCES, aggregation_code
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation
from rstsf_gpu._method.unmixing import MOST_CHANNELS, covariances

from .base import Context, Family, Size, count_combined, write_columns

# A feature's start is the number of its second channel.
COVARIANCE = Representation("covariance", "covariance", "none", MOST_CHANNELS, family="covariances")
POWER, CORRELATION = map(aggregation_code, OF_COVARIANCES)


class Covariances(Family):
    name = COVARIANCE.family
    is_combined = is_whole = True

    def find(self, name: str, length: int) -> Representation | None:
        return COVARIANCE if name == COVARIANCE.name else None

    def choose(self, context: Context) -> FeatureTable:
        rows = [
            (0, POWER if a == b else CORRELATION, a, b, b + 1)
            for a, b in combinations_with_replacement(context.combined_channels(), 2)
        ]
        return FeatureTable.from_rows([COVARIANCE], rows)

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        n_pairs = count_combined(n_channels, settings) ** 2
        return Size(n_pairs // 2, n_pairs)

    def plan(self, table: FeatureTable, preparation: Preparation) -> "CovariancePlan":
        return CovariancePlan(table, preparation)

    def can_compute(self, table: FeatureTable, preparation: Preparation) -> bool:
        of_given = max(table.channels.max(), table.starts.max()) < preparation.n_channels
        return table.has_only(OF_COVARIANCES) and of_given and preparation.unmixing is not None

    def partners(self, table: FeatureTable) -> np.ndarray:
        return table.starts

    def channels_read(self, table: FeatureTable, preparation: Preparation) -> np.ndarray:
        return preparation.n_channels + np.union1d(table.channels, table.starts)


class CovariancePlan:
    def __init__(self, table: FeatureTable, preparation: Preparation) -> None:
        pairs = preparation.n_channels + np.stack([table.channels, table.starts])
        channels, (firsts, seconds) = np.unique(pairs, return_inverse=True)
        self.channels = channels.astype(np.int32)
        self.rows = firsts.astype(np.int64) * len(channels) + seconds
        self.is_diagonal = np.eye(len(channels), dtype=bool)
        self.length = preparation.length
        self.n_points = len(channels) * (len(channels) + preparation.length // 4)

    def write(self, batch: Batch, out: Array) -> None:
        backend = batch.backend
        xp = backend.xp
        found = covariances(batch, backend.take_channels(batch.given, self.channels), self.length)
        powers = xp.reshape(found, (out.shape[1], -1))[:, :: len(self.channels) + 1]
        sizes = xp.sqrt(powers) + TINY
        # Rounded, since each backend sums in its own order.
        correlations = _rounded(
            xp, found / (sizes[:, :, None] * sizes[:, None, :]), CORRELATION_STEP
        )
        decibels = _rounded(xp, 20 * xp.log10(sizes), 1 / STEPS_PER_DECIBEL)
        features = xp.where(backend.constant(self.is_diagonal), decibels[:, :, None], correlations)
        write_columns(backend, features, self.rows, out)


def _rounded(xp: Any, values: Array, step: float) -> Array:
    return xp.round(values / step) * step
