"""The whole fit, from series to model."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Linear

from .extractor import Extractor
from .families import FAMILIES
from .families.base import Context
from .families.intervals import paper_representations, searched_layout
from .forest import feature_gains, plan_forest
from .layout import Layout, Part
from .linear import (
    LINEAR_SHARE,
    Moments,
    average_ridges,
    linear_importances,
    make_terms,
    ridge_groups,
)
from .model import Model
from .prepare import Preparation
from .search import FULL_CHANNELS, search
from .settings import Settings
from .table import FeatureTable
from .training import Standard, TrainingSet
from .weighing import Weighed, paper_draws, weigh_families

MANY = 10_000  # series, counting each of up to 8 channels: from here a fit works on samples
SAMPLE = 1024  # series on which the features are then chosen
LEAST_PER_CLASS = 32
MOST_VALUES = 200_000_000  # series times draws that the forest then reads,
LEAST_DRAWS = 2048  # unless that would leave fewer than these


class Choice(NamedTuple):
    extractor: Extractor
    draws: np.ndarray  # rows of its table, each as often as it should come up in the forest
    numbers: np.ndarray  # as in `TrainingSet.compute_features`
    weighed: Weighed | None = None


def fit_model(data: TrainingSet, settings: Settings) -> Model:
    extractor, draws, numbers, weighed = choose_features(data, settings)
    table = extractor.table
    plan = plan_forest(draws, settings, sampled=has_many_series(data, settings))
    sums = data.compute_features(table, plan.columns, numbers)
    moments = Moments.of(sums, data.labels)
    class_means = moments.means.astype(np.float32)

    trees = data.grow_forest(plan)
    importances = _normalised(feature_gains(trees, len(table)))
    linear = _fit_linear(data, moments, weighed, settings.seed) if weighed else None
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
        class_shares=moments.shares,
    )


def choose_features(data: TrainingSet, settings: Settings) -> Choice:
    survey = data.survey()
    preparation = Preparation.learn(survey, settings.stretch)
    layout = searched_layout(data.n_channels, preparation.length, settings)
    data.open(data.labels.without_wild(preparation.sizes(survey)), preparation, layout)
    sample = _take_sample(data, settings)
    standard = _learn_standard(sample, preparation) if settings.standardize_search else None
    found = search(layout, settings, sample.scorer(standard))

    # The common length may have been lowered, and it sets the room that features have.
    usual_length = min(int(np.median(survey.lengths)), preparation.length)
    context = Context(settings, preparation, found, usual_length)
    table = FeatureTable.from_rows([], [])
    for family in FAMILIES.values():
        if len(own := family.choose(context)):
            table += own
    if settings.multiscale:
        weighed = weigh_families(sample, table, context)
        extractor = Extractor(preparation, table.take(weighed.rows))
        return Choice(extractor, weighed.draws, weighed.rows, weighed)
    draws = paper_draws(table, context)
    if not has_many_series(data, settings):
        return Choice(Extractor(preparation, table), draws, found.numbers)
    lots = np.random.default_rng([settings.seed, 7]).permutation(draws)
    rows, draws = np.unique(
        lots[: max(MOST_VALUES // len(data.labels), LEAST_DRAWS)], return_inverse=True
    )
    return Choice(Extractor(preparation, table.take(rows)), draws, rows[:0])


def has_many_series(data: TrainingSet, settings: Settings) -> bool:
    return settings.subsample and len(data.labels) * min(data.n_channels, FULL_CHANNELS) > MANY


def _take_sample(data: TrainingSet, settings: Settings) -> TrainingSet:
    if not (has_many_series(data, settings) or (settings.subsample and settings.multiscale)):
        return data
    sample = data.labels.sample(SAMPLE, LEAST_PER_CLASS, settings.seed)
    return data.subset(sample.labels) if 2 * len(sample.labels) < len(data.labels) else data


def _learn_standard(data: TrainingSet, preparation: Preparation) -> Standard:
    original = paper_representations(preparation.length)["original"]
    layout = Layout((Part(original, tuple(range(data.n_channels))),))
    sums = data.point_sums(layout).reshape(2, data.n_channels, preparation.length)
    mean, square = sums / data.labels.sum_weights.sum()
    variance = square - mean**2
    varies = variance > 1e-14 * square
    return Standard(mean, gain=1 / np.sqrt(np.where(varies, variance, np.inf)))


def _fit_linear(data: TrainingSet, moments: Moments, weighed: Weighed, seed: int) -> Linear:
    terms = make_terms(moments, weighed.groups)
    ridges = data.fit_ridges(terms, weighed.weights, ridge_groups(data.labels, seed))
    return average_ridges(terms, ridges)


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum() or 1.0)
