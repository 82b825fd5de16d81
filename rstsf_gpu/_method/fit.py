"""The whole fit, from series to model."""

import numpy as np

from rstsf_gpu._backends.base import Linear

from .extractor import Extractor
from .families import FAMILIES
from .families.base import Context
from .families.intervals import Intervals, paper_representations, searched_layout
from .forest import feature_gains, plan_forest
from .layout import Layout, Part
from .linear import (
    LINEAR_SHARE,
    Moments,
    average_ridges,
    choose_terms,
    linear_importances,
    ridge_groups,
)
from .model import Model
from .prepare import Preparation
from .search import search
from .settings import Settings
from .table import FeatureTable
from .training import Standard, TrainingSet


def fit_model(data: TrainingSet, settings: Settings) -> Model:
    extractor, draws = choose_features(data, settings)
    table = extractor.table
    plan = plan_forest(draws, settings)
    sums = data.compute_features(table, plan.columns)
    totals = data.labels.class_totals()[:, None]
    moments = Moments(means=sums[:, 0] / totals, squares=sums[:, 1] / totals)
    class_means = moments.means.astype(np.float32)

    trees = data.grow_forest(plan)
    importances = _normalised(feature_gains(trees, len(table)))
    linear = _fit_linear(data, table, moments, settings.seed) if settings.multiscale else None
    if linear:
        lifts = _normalised(linear_importances(linear, class_means))
        importances = _normalised(importances + LINEAR_SHARE * (lifts - importances))
    return Model(
        extractor=extractor,
        forest=trees.forest,
        linear=linear,
        linear_share=LINEAR_SHARE if linear else 0.0,
        importances=importances,
        draws=np.bincount(draws).astype(np.int32),
        class_means=class_means,
    )


def choose_features(data: TrainingSet, settings: Settings) -> tuple[Extractor, np.ndarray]:
    """The features, and the forest's draws: their rows, each as often as it should come up."""
    preparation = Preparation.learn(data.survey(), settings.stretch)
    layout = searched_layout(data.n_channels, preparation.length, settings)
    data.open(preparation, layout)
    standard = _learn_standard(data, preparation) if settings.standardize_search else None
    context = Context(settings, preparation, search(layout, settings, data.scorer(standard)))

    table = FeatureTable.from_rows([], [])
    draws = []
    for family in FAMILIES.values():
        own = family.choose(context)
        if len(own):
            draws.append(len(table) + family.draws(own, context))
            table += own
    return Extractor(preparation, table), np.concatenate(draws)


def _learn_standard(data: TrainingSet, preparation: Preparation) -> Standard:
    original = paper_representations(preparation.length)["original"]
    layout = Layout((Part(original, tuple(range(data.n_channels))),))
    sums = data.point_sums(layout).reshape(2, data.n_channels, preparation.length)
    mean, square = sums / data.labels.weights.sum()
    variance = square - mean**2
    varies = variance > 1e-14 * square
    return Standard(mean, gain=1 / np.sqrt(np.where(varies, variance, np.inf)))


def _fit_linear(
    data: TrainingSet, table: FeatureTable, moments: Moments, seed: int
) -> Linear | None:
    n_searched = table.family_rows()[Intervals.name].stop
    terms = choose_terms(moments, n_searched, data.labels, seed)
    if not len(terms.feature):
        return None
    ridges = data.fit_ridges(terms, ridge_groups(data.labels, seed))
    return average_ridges(terms, ridges)


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum() or 1.0)
