"""The paper's features: searched intervals of its four representations (section 3)."""

from functools import partial

import numpy as np

from rstsf_gpu._backends.base import Array
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.layout import Layout, Part
from rstsf_gpu._method.search import expected_intervals
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation

from .base import Context, Family, Size

PAPER_REPRESENTATIONS = ("original", "periodogram", "derivative", "autoregressive")


class Intervals(Family):
    name = "intervals"

    def find(self, name: str, length: int) -> Representation | None:
        return paper_representations(length).get(name)

    def choose(self, context: Context) -> FeatureTable:
        return context.search.table

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        layout = searched_layout(n_channels, length, settings)
        return Size(expected_intervals(layout, settings), layout.n_points)

    def out_of_fold(self, table: FeatureTable, context: Context) -> np.ndarray:
        return context.search.folds


def paper_representations(length: int) -> dict[str, Representation]:
    order = max(0, min(int(12 * (length / 100) ** 0.25), length - 2))
    burg = partial(_autoregressive, order=order)
    make = partial(Representation, family=Intervals.name)
    representations = (
        make("original", "series", "time", length, Batch.centred, centred=True),
        make("periodogram", "periodogram", "frequency", length // 2, _periodogram),
        make("derivative", "first difference", "time", length - 1, _derivative, reach=2),
        make("autoregressive", "AR coefficients", "lag", order, burg, scaled=False),
    )
    return {one.name: one for one in representations}


def searched_layout(n_channels: int, length: int, settings: Settings) -> Layout:
    """Every channel of each wanted representation that has room for an interval."""
    least = settings.min_interval_length
    if settings.aggregations == ("slope",):
        least = max(least, 2)
    available = paper_representations(length)
    wanted = [available[name] for name in settings.representations]
    parts = tuple(Part(one, tuple(range(n_channels))) for one in wanted if one.size >= least)
    if not parts:
        raise ValueError(
            f"Series of length {length} are too short for intervals of {least} points in any of "
            f"{list(settings.representations)}. Lower min_interval_length or add a representation."
        )
    return Layout(parts)


def _periodogram(batch: Batch) -> Array:
    return batch.per_signal(batch.backend.periodogram)


def _derivative(batch: Batch) -> Array:
    return batch.values[:, :, 1:] - batch.values[:, :, :-1]


def _autoregressive(batch: Batch, order: int) -> Array:
    return batch.per_signal(partial(batch.backend.burg, order=order))
