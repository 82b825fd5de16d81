"""The whole fit, from the chosen features to the model."""

from dataclasses import replace
from functools import partial

import numpy as np

from . import novelty
from .choice import Choice, choose_features, has_many_series
from .extractor import Extractor
from .forest import feature_gains, plan_forest
from .linear import (
    average_ridges,
    fit_ridge,
    linear_importances,
    ridge_subsets,
)
from .model import Model
from .novelty import Novelty
from .samples import of_fewer_classes, take_sample, with_folds
from .settings import Settings
from .stacking import normalised
from .target import Target
from .training import Features, TrainingSet


def fit_model(data: TrainingSet, settings: Settings) -> Model:
    choice = choose_features(data, settings)
    data, rows, labels = choice.data, choice.rows, choice.data.labels
    multiplicities, ridge, linear_share, errors, _ = choice.stack
    forest_plan = plan_forest(multiplicities[rows], settings, has_many_series(data, settings))
    features = data.features(choice.table, rows, forest_plan)
    totals = labels.class_totals()
    class_means = (features.sums[:, 0] / totals[:, None]).astype(np.float32)

    subsets = ridge_subsets(labels, settings.seed) if ridge else []
    trees, ridges = features.learn(partial(fit_ridge, ridge, labels.class_shares()), subsets)  # type: ignore[arg-type]
    importances = normalised(feature_gains(trees, len(rows)))
    class_targets = labels.class_targets()
    linear = average_ridges(ridge, labels.class_shares(), ridges) if ridge else None
    if linear:
        lifts = normalised(linear_importances(linear, class_means, class_targets))
        importances = normalised(importances + linear_share * (lifts - importances))
    model = Model(
        extractor=Extractor(choice.preparation, choice.table.take(rows)),
        forest=trees.forest,
        linear=linear,
        linear_share=linear_share,
        importances=importances,
        multiplicities=multiplicities[rows].astype(np.int32),
        class_means=class_means,
        class_shares=totals / totals.sum(),
        target=Target(class_targets[:, 0], *errors, labels.origins.count_owners())
        if errors
        else None,
    )
    return replace(model, novelty=_learn_novelty(model, features, choice, settings))


def _learn_novelty(
    model: Model, features: Features, choice: Choice, settings: Settings
) -> Novelty | None:
    labels, sample = choice.data.labels, choice.validated
    if sample is None:
        sample = take_sample(
            of_fewer_classes(labels, settings.seed), novelty.N_SERIES, settings.seed
        )
        sample = with_folds(sample, choice.contents[labels.places_of(sample)], settings.seed)
    places = labels.places_of(sample)
    rows = novelty.choose_for_distance(model.importances, model.used_features, settings.seed)
    values = features.take(rows, places)
    doubts = choice.stack.doubts
    if labels.is_numeric:
        doubts = np.zeros(len(sample))
    elif doubts is None:
        doubts = novelty.doubt_of_forests(choice.data.held(values), sample, settings)
    sample = replace(labels.take(places), folds=sample.folds)  # its classes had other numbers
    return novelty.learn_novelty(rows, values.T.copy(), sample, model.class_means, doubts)
