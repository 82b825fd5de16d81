"""Divides a forest into shares whose features each fit on one worker."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._method.settings import Recipe

from .shard import Labels

MIN_SHARES = 8
MIN_DRAWS = 8  # a share holds at least this many nodes' worth of candidates


class Share(NamedTuple):
    series: np.ndarray  # positions in the labels
    columns: np.ndarray
    trees: slice


def plan_shares(
    labels: Labels, columns: np.ndarray, n_candidates: int, recipe: Recipe, memory: int
) -> list[Share]:
    """A share gives up features, which are redundant, before it gives up series, which are not.

    The plan does not depend on the number of workers, so losing one cannot change the model.
    """
    (n_runs, run), n_series = columns.shape, len(labels.rows)
    per_node = -(-n_candidates // run)
    fewest = min(MIN_DRAWS * per_node, max(-(-n_runs // 2), per_node), n_runs)
    affordable = memory // 3 // (4 * run)  # a worker also holds the pieces, coming and going
    width = max(fewest, min(-(-n_runs // MIN_SHARES), affordable // n_series))
    groups = labels.deal(-(-n_series // max(affordable // width, 1)), recipe.seed)
    n_shares = min(max(-(-n_runs // width), len(groups)), recipe.n_estimators)
    return [
        Share(
            groups[i % len(groups)],
            columns.take(np.arange(i * width, (i + 1) * width), axis=0, mode="wrap"),
            slice(i, None, n_shares),
        )
        for i in range(n_shares)
    ]
