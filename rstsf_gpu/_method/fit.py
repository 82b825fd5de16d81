"""The whole fit, from the chosen features to the model."""

from functools import partial

import numpy as np

from .choice import choose_features, has_many_series
from .extractor import Extractor
from .forest import feature_gains, plan_forest
from .linear import (
    LINEAR_SHARE,
    average_ridges,
    fit_ridge,
    linear_importances,
    ridge_subsets,
)
from .model import Model
from .settings import Settings
from .target import Target
from .training import TrainingSet


def fit_model(data: TrainingSet, settings: Settings) -> Model:
    preparation, table, draws, ridge_plan, blend = choose_features(data, settings)
    features = data.features(table, plan_forest(draws, settings, has_many_series(data, settings)))
    totals = data.labels.class_totals()
    class_means = (features.sums[:, 0] / totals[:, None]).astype(np.float32)

    subsets = ridge_subsets(data.labels, settings.seed) if ridge_plan else []
    trees, ridges = features.learn(partial(fit_ridge, ridge_plan), subsets)  # type: ignore[arg-type]
    importances = _normalised(feature_gains(trees, len(table)))
    class_targets = data.labels.class_targets()
    linear, linear_share = None, 0.0
    if ridge_plan:
        linear = average_ridges(ridge_plan, ridges)
        linear_share = blend.linear_share if blend else LINEAR_SHARE
        lifts = _normalised(linear_importances(linear, class_means, class_targets))
        importances = _normalised(importances + linear_share * (lifts - importances))
    return Model(
        extractor=Extractor(preparation, table),
        forest=trees.forest,
        linear=linear,
        linear_share=linear_share,
        importances=importances,
        multiplicities=np.bincount(draws).astype(np.int32),
        class_means=class_means,
        class_shares=totals / totals.sum(),
        target=Target(class_targets[:, 0], blend.errors, blend.weights) if blend else None,
    )


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum() or 1.0)
