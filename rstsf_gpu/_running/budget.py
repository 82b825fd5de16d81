"""Divides max_memory among the parts of a fit, and refuses a fit that cannot be held."""

from typing import NamedTuple

from rstsf_gpu._backends.cpu.matrix import VALUE_BYTES
from rstsf_gpu._backends.index import index_bytes
from rstsf_gpu._machine import format_bytes
from rstsf_gpu._method import linear
from rstsf_gpu._method.families import FAMILIES
from rstsf_gpu._method.families.intervals import searched_layout
from rstsf_gpu._method.labels import Labels
from rstsf_gpu._method.search import count_chains
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.stacking import N_CANDIDATES

from .blocks import INPUT_BYTES, MOST_HOST_BYTES

COVARIANCE_BYTES = 64  # per pair of channels, while their unmixing is learnt
SUM_BYTES = 48  # per class and feature
QUERY_BYTES = 500  # for its answers in one block, and for the search to remember it
NODE_BYTES = 32  # per series and tree
LEAST_FEATURE_BYTES = 16 << 20  # with less, a subforest would see too few series
TREE_BATCH = 2**15  # series times trees in one task


class Budget(NamedTuple):
    series_bytes: int  # working memory per series of a block
    working: int  # for the blocks in hand, and later for the threads that grow trees
    cache: int  # for the indexes that the search keeps, and then for the features


class Shape(NamedTuple):
    n_channels: int
    width: int  # of the input, padding included and outsized series aside
    length: int  # of the prepared series
    outsized_width: int


def working_bytes(n_inputs: int, n_points: int = 0, n_features: int = 0) -> int:
    """Peak memory per series of the block in hand, temporaries included."""
    return INPUT_BYTES * n_inputs + 16 * n_points + index_bytes(n_points) + 8 * n_features


def tree_bytes(n_series: int) -> int:
    """What one thread needs while it grows trees."""
    return 100 * max(n_series, TREE_BATCH)


def ridge_bytes(n_series: int) -> int:
    """What one thread needs for a ridge."""
    size = min(n_series, linear.SUBSET)
    return size * (10 * N_CANDIDATES + 40 * size)


def plan_memory(
    shape: Shape, labels: Labels, settings: Settings, limit: int, holds_forest: bool
) -> Budget:
    """`holds_forest` says that the process which has the series grows all the trees too."""
    n_series = len(labels)
    n_prepared = settings.count_prepared(shape.n_channels)
    n_chains = count_chains(searched_layout(n_prepared, shape.length, settings), settings)
    sizes = [one.estimate(n_prepared, shape.length, settings) for one in FAMILIES.values()]
    n_points = sum(size.n_points for size in sizes)
    n_features = sum(size.n_features for size in sizes)
    if not settings.n_estimators and not settings.multiscale:
        n_features = 2 * n_chains  # one level of the search is all that is held
    series_bytes = working_bytes(n_prepared * shape.width, n_points, n_features)
    if n_prepared > shape.n_channels:
        series_bytes += COVARIANCE_BYTES * shape.n_channels**2

    searching = SUM_BYTES * labels.n_classes * n_features + 200 * n_chains
    held = forest = 0
    least_working = series_bytes + INPUT_BYTES * n_prepared * shape.outsized_width
    if settings.n_estimators and holds_forest:
        forest = NODE_BYTES * n_series * settings.n_estimators
        held = min(VALUE_BYTES * n_series * n_features, LEAST_FEATURE_BYTES)
        ridge = ridge_bytes(n_series) if settings.multiscale else 0
        least_working = max(least_working, tree_bytes(n_series), ridge)
    held += searching + forest
    if held + least_working > limit:
        raise MemoryError(
            f"Fitting {n_series:,} series of {shape.n_channels} x {shape.length:,} points needs "
            f"about {format_bytes(held + least_working)}, but max_memory is {format_bytes(limit)}. "
            "Raise max_memory, lower n_estimators or n_intervals, or use fewer series."
        )
    spare = limit - held
    comfortable = max(2 * least_working, min(spare // 2, 2 * MOST_HOST_BYTES), spare // 8)
    working = min(spare, comfortable)
    return Budget(series_bytes, working, limit - searching - forest - working)
