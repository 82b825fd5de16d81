"""Peaks: how far each frequency of an unmixed channel stands above those around it.

They find a narrow line, such as the response to a flickering light, however loud the recording is.
"""

import numpy as np

from rstsf_gpu._backends.base import TINY, Array
from rstsf_gpu._method.aggregations import aggregation_code
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation

from .base import Context, Family, Size, count_combined

RADIUS = 12  # bins on either side, which give the level
LEAST_LENGTH = 128
MOST_FEATURES = 16_384  # beyond this, each covers more bins


class Peaks(Family):
    name = "peaks"
    is_combined = True

    def find(self, name: str, length: int) -> Representation | None:
        return peaks(length) if name == self.name and length >= LEAST_LENGTH else None

    def choose(self, context: Context) -> FeatureTable:
        preparation = context.preparation
        channels = [preparation.n_channels + given for given in context.combined_channels()]
        if not channels or preparation.length < LEAST_LENGTH:
            return FeatureTable.from_rows([], [])
        representation = peaks(preparation.length)
        step = -(-len(channels) * representation.size // MOST_FEATURES)
        starts = np.arange(1, representation.size - step, step)
        # They overlap by a bin, since a line may fall between two.
        features = np.stack(
            [np.full_like(starts, aggregation_code("max")), starts, starts + step + 1]
        )
        return FeatureTable.from_grid([representation], [channels], [features.T])

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        n_points = count_combined(n_channels, settings) * length // 2
        return Size(min(n_points, MOST_FEATURES), n_points)


def peaks(length: int) -> Representation:
    size = length // 2
    return Representation(
        Peaks.name, "periodogram", "frequency", size, _compute, Peaks.name, scaled=False
    )


def _compute(batch: Batch) -> Array:
    xp = batch.backend.xp
    magnitudes = batch.per_signal(batch.backend.periodogram)[:, :, 1:]  # bin 0 is only the level
    # The magnitudes lie on a grid, so these sums are exact.
    mirrored = xp.concat(
        [
            xp.flip(magnitudes[:, :, :RADIUS], axis=2),
            magnitudes,
            xp.flip(magnitudes[:, :, -RADIUS:], axis=2),
        ],
        axis=2,
    )
    sums = xp.cumulative_sum(mirrored, axis=2, include_initial=True)
    width = 2 * RADIUS + 1
    levels = (sums[:, :, width:] - sums[:, :, :-width]) / width
    ratios = magnitudes / (levels + TINY)
    return xp.concat([xp.zeros_like(ratios[:, :, :1]), ratios], axis=2)
