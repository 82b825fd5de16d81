"""Divides a forest into shares: groups of trees whose features each fit in memory."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.cpu.matrix import VALUE_BYTES
from rstsf_gpu._method.forest import ForestPlan
from rstsf_gpu._method.labels import Labels

MIN_SHARES = 8
MIN_NODES = 8  # a share holds at least this many nodes' worth of candidates


class Share(NamedTuple):
    series: np.ndarray  # positions in the labels
    columns: np.ndarray  # (n_strips, strip)
    trees: slice


def plan_shares(labels: Labels, plan: ForestPlan, seed: int, memory: int) -> list[Share]:
    """A share gives up features, which are redundant, before it gives up series, which are not.

    `memory` is for one share's features. The plan does not depend on the number of workers, so
    losing one cannot change the model.
    """
    n_strips, strip = plan.columns.shape
    n_series = len(labels)
    node_strips = -(-plan.n_candidates // strip)
    half_the_strips = max(-(-n_strips // 2), node_strips)
    fewest_strips = min(MIN_NODES * node_strips, half_the_strips, n_strips)
    most_strips = -(-n_strips // MIN_SHARES)
    # Counted in strips of one series.
    affordable = memory // (VALUE_BYTES * strip)
    share_strips = max(fewest_strips, min(most_strips, affordable // n_series))
    share_series = max(affordable // share_strips, 1)

    groups = labels.deal(-(-n_series // share_series), seed)
    n_shares = min(max(-(-n_strips // share_strips), len(groups)), len(plan.seeds))
    shares = []
    for i in range(n_shares):
        strips = np.arange(i * share_strips, (i + 1) * share_strips) % n_strips
        shares.append(
            Share(groups[i % len(groups)], plan.columns[strips], slice(i, None, n_shares))
        )
    return shares
