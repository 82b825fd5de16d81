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
    columns: np.ndarray  # (n_runs, run)
    trees: slice


def plan_shares(labels: Labels, plan: ForestPlan, seed: int, memory: int) -> list[Share]:
    """A share gives up features, which are redundant, before it gives up series, which are not.

    `memory` is for one share's features. The plan does not depend on the number of workers, so
    losing one cannot change the model.
    """
    n_runs, run = plan.columns.shape
    n_series = len(labels)
    node_runs = -(-plan.n_candidates // run)
    half_the_runs = max(-(-n_runs // 2), node_runs)
    fewest_runs = min(MIN_NODES * node_runs, half_the_runs, n_runs)
    most_runs = -(-n_runs // MIN_SHARES)
    # Counted in runs of one series.
    affordable = memory // (VALUE_BYTES * run)
    share_runs = max(fewest_runs, min(most_runs, affordable // n_series))
    share_series = max(affordable // share_runs, 1)

    groups = labels.deal(-(-n_series // share_series), seed)
    n_shares = min(max(-(-n_runs // share_runs), len(groups)), len(plan.seeds))
    shares = []
    for i in range(n_shares):
        runs = np.arange(i * share_runs, (i + 1) * share_runs) % n_runs
        shares.append(Share(groups[i % len(groups)], plan.columns[runs], slice(i, None, n_shares)))
    return shares
