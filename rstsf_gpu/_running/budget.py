"""Divides max_memory among the parts of a fit, and refuses a fit that cannot be held."""

from rstsf_gpu._machine import format_bytes
from rstsf_gpu._method.families.changes import multiscale_size
from rstsf_gpu._method.forest import scratch_bytes
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.linear import ridge_bytes
from rstsf_gpu._method.search import count_chains, expected_draws
from rstsf_gpu._method.settings import Recipe

from .blocks import HOST_BYTES, working_bytes
from .local import TrainingSet
from .shard import Budget


def plan_memory(data: TrainingSet, layout: Layout, recipe: Recipe) -> Budget:
    n_series, n_classes, limit = len(data.labels.rows), data.labels.n_classes, data.means.memory
    n_draws, n_points = expected_draws(layout, recipe), layout.n_points
    if recipe.multiscale:
        extra_features, extra_points = multiscale_size(layout)
        n_draws, n_points = n_draws + max(n_draws, extra_features), n_points + extra_points
    if not recipe.n_estimators:
        n_draws = 2 * count_chains(layout, recipe)  # one level of the search is all that is held
    series_bytes = working_bytes(data.n_channels * data.width, n_points, n_draws)

    searching = 48 * n_classes * n_draws + 200 * count_chains(layout, recipe)
    held, least = searching, series_bytes
    if recipe.n_estimators and data.holds_all_features:
        held += n_series * (4 * n_draws + 32 * recipe.n_estimators)
        ridge = ridge_bytes(n_series) if recipe.multiscale else 0
        least = max(least, scratch_bytes(n_series), ridge)
    if held + least > limit:
        raise MemoryError(
            f"Fitting {n_series:,} series of {data.n_channels} x {layout.length:,} points needs "
            f"about {format_bytes(held + least)}, but max_memory is {format_bytes(limit)}. Raise "
            "max_memory, lower n_intervals, use fewer series, or spread them over a Dask cluster."
        )
    spare = limit - held
    working = min(spare, max(2 * least, min(spare // 2, 2 * HOST_BYTES), spare // 8))
    return Budget(series_bytes, working, limit - searching - working)
