"""Divides a forest into subforests, whose features each fit in memory."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.cpu.matrix import VALUE_BYTES
from rstsf_gpu._method.forest import ForestPlan
from rstsf_gpu._method.labels import Labels

MIN_SUBFORESTS = 8
MIN_NODES = 8  # a subforest holds at least this many nodes' worth of candidates


class Subforest(NamedTuple):
    series: np.ndarray  # positions in the labels
    columns: np.ndarray  # (n_strips, strip)
    trees: slice


def plan_subforests(labels: Labels, plan: ForestPlan, seed: int, memory: int) -> list[Subforest]:
    """A subforest gives up features, which are redundant, before it gives up series, which are not.

    `memory` is for one subforest's features. The plan does not depend on the number of workers, so
    losing one cannot change the model.
    """
    n_strips, strip = plan.columns.shape
    n_series = len(labels)
    node_strips = -(-plan.n_candidates // strip)
    half_the_strips = max(-(-n_strips // 2), node_strips)
    fewest_strips = min(MIN_NODES * node_strips, half_the_strips, n_strips)
    most_strips = -(-n_strips // MIN_SUBFORESTS)
    # Counted in strips of one series.
    affordable = memory // (VALUE_BYTES * strip)
    own_strips = max(fewest_strips, min(most_strips, affordable // n_series))
    own_series = max(affordable // own_strips, 1)

    subsets = labels.deal(-(-n_series // own_series), seed)
    n_subforests = min(max(-(-n_strips // own_strips), len(subsets)), len(plan.seeds))
    subforests = []
    for i in range(n_subforests):
        strips = np.arange(i * own_strips, (i + 1) * own_strips) % n_strips
        subforests.append(
            Subforest(subsets[i % len(subsets)], plan.columns[strips], slice(i, None, n_subforests))
        )
    return subforests
