"""A regression's forest and ridge on held-out series: how to blend them, and how far they err."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cpu.matrix import empty_quantised, quantise
from rstsf_gpu._backends.cpu.self_test import verify

from .forest import grow, plan_forest
from .labels import Labels
from .settings import Settings
from .training import Mapper

N_TREES = 48  # of each fold's forest
DOUBT = 8  # series' worth of squared error that speaks for an even blend


class Trial(NamedTuple):
    """What each fold would have chosen, had it not seen its own series."""

    positions: np.ndarray  # of the judges among the values
    judges: Labels
    draws: list[np.ndarray]  # for each fold, rows of the values
    ridge: np.ndarray | None = None  # (n_judges,): its held-out predictions


class Blend(NamedTuple):
    linear_share: float
    errors: np.ndarray  # (n_judges,): their sizes, ascending
    weights: np.ndarray  # (n_judges,): of those series


def blend(values: np.ndarray, trial: Trial, settings: Settings, each: Mapper) -> Blend:
    """`values` is float32 (n_features, n_series)."""
    verify("trees")
    judges = trial.judges
    small = replace(settings, n_estimators=min(settings.n_estimators, N_TREES))
    forest = np.sum(
        each(partial(_predict_fold, values, trial, small), range(judges.n_folds)), axis=0
    )
    errors = forest - judges.targets[:, 0]
    share = 0.0
    if trial.ridge is not None:
        share = _choose_share(errors, trial.ridge - forest, judges)
        errors += share * (trial.ridge - forest)
    order = np.argsort(np.abs(errors))
    return Blend(share, np.abs(errors)[order], judges.shares[order])


def _choose_share(errors: np.ndarray, gaps: np.ndarray, judges: Labels) -> float:
    """The share of the gaps that lowers the squared errors most; nearer a half for few judges."""
    doubt = DOUBT / len(judges) * (judges.shares @ errors**2) + 1e-300
    share = (doubt / 2 - judges.shares @ (errors * gaps)) / (doubt + judges.shares @ gaps**2)
    return float(np.clip(np.round(share, 2), 0, 1))


def _predict_fold(values: np.ndarray, trial: Trial, settings: Settings, fold: int) -> np.ndarray:
    """(n_judges,): 0 but for those that it holds out."""
    seen = trial.judges.folds != fold
    found = np.zeros(len(seen))
    if seen.all() or not seen.any() or not len(trial.draws[fold]):
        return found
    rows, draws = np.unique(trial.draws[fold], return_inverse=True)
    plan = plan_forest(draws, settings)
    backend = CpuBackend()
    n_strips, strip = plan.columns.shape
    matrix = backend.empty_matrix((n_strips, int(seen.sum()), strip))
    backend.fill_matrix(values[np.ix_(rows, trial.positions[seen])], plan.columns, matrix, 0)
    quantised = empty_quantised(matrix)
    quantise(matrix, quantised)
    forest, _ = grow(matrix, quantised, trial.judges.take(seen), plan)
    found[~seen] = backend.walk_forest(values[np.ix_(rows, trial.positions[~seen])], forest)[:, 0]
    return found
