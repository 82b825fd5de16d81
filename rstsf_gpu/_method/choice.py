"""The first half of a fit: from series to the features that the model will have."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array

from .batch import Batch
from .blending import Blend, Trial, blend
from .families import FAMILIES
from .families.base import Context
from .families.intervals import paper_representations, searched_layout
from .layout import Layout, Part
from .linear import RidgePlan
from .prepare import Preparation
from .search import FULL_CHANNELS, search
from .settings import Settings
from .table import FeatureTable
from .training import Standard, TrainingSet
from .unmixing import Unmixing, learn_unmixing, measure_channels
from .weighing import N_JUDGES, Group, weigh

MANY = 10_000  # series, counting each of up to 8 channels: from here a fit works on samples
SAMPLE = 1024  # series on which the paper's features are then chosen,
PILOT = 512  # and the multi-scale features always
MOST_PILOT_CLASSES = 128  # since the weighing's memory grows with their square
LEAST_PILOT = 32  # however little memory there is
LEAST_PER_CLASS = 32
MOST_VALUES = 200_000_000  # series times draws that the forest then reads,
LEAST_DRAWS = 2048  # unless that would leave fewer than these
LENGTH_SHARE = 0.01  # of the paper's draws


class Choice(NamedTuple):
    preparation: Preparation
    table: FeatureTable
    draws: np.ndarray  # rows of its table, each as often as it should come up in the forest
    ridge_plan: RidgePlan | None = None  # of the linear part
    blend: Blend | None = None  # of a regression


def choose_features(data: TrainingSet, settings: Settings) -> Choice:
    survey = data.survey()
    preparation = Preparation.learn(survey, settings.stretch)
    labels = data.labels.without_outliers(preparation.sizes(survey))
    if settings.multiscale or labels.is_numeric:
        labels = labels.with_folds(settings.seed)
    n_prepared = settings.count_prepared(preparation.n_channels)
    layout = searched_layout(n_prepared, preparation.length, settings)
    if n_prepared > preparation.n_channels:
        data.open(labels, preparation, layout)
        unmixing = _learn_unmixing(_take_sample(data, settings), preparation.levels(survey))
        preparation = replace(preparation, unmixing=unmixing)
    data.open(labels, preparation, layout)
    sample = _take_sample(data, settings)

    standard = _learn_standard(sample, preparation) if settings.standardize_search else None
    n_folds = sample.labels.n_folds
    found = search(
        layout, settings, sample.scorer(standard, n_folds), n_folds, sample.count_queries_ahead()
    )

    # The common length may have been lowered, and it sets the room that features have.
    usual_length = min(int(np.median(survey.lengths)), preparation.length)
    context = Context(settings, preparation, found, usual_length, n_folds)
    table = FeatureTable.from_rows([], [])
    for family in FAMILIES.values():
        if len(own := family.choose(context)):
            table += own
    choose = _choose_by_weighing if settings.multiscale else _choose_as_the_paper
    return choose(data, sample, table, context)


def has_many_series(data: TrainingSet, settings: Settings) -> bool:
    return settings.subsample and len(data.labels) * min(data.n_channels, FULL_CHANNELS) > MANY


def _take_sample(data: TrainingSet, settings: Settings) -> TrainingSet:
    if not (has_many_series(data, settings) or (settings.multiscale and settings.subsample)):
        return data
    size = PILOT if settings.multiscale else SAMPLE
    sample = data.labels.sample(size, LEAST_PER_CLASS, settings.seed).labels
    # A sample's features are computed twice, so it pays only if it is under half of the series.
    return data.subset(sample) if 2 * len(sample) < len(data.labels) else data


def _learn_unmixing(data: TrainingSet, levels: np.ndarray) -> Unmixing:
    means, _ = data.moments(partial(measure_channels, levels), 2 * len(levels) ** 2)
    # `map` holds BLAS to one thread, on which the last bits depend.
    (unmixing,) = data.map(partial(learn_unmixing, levels), [means])
    return unmixing


def _learn_standard(data: TrainingSet, preparation: Preparation) -> Standard:
    original = paper_representations(preparation.length)["original"]
    layout = Layout((Part(original, tuple(range(preparation.n_prepared))),))
    moments = data.moments(partial(_points, layout), layout.n_points)
    mean, square = moments.reshape(2, -1, preparation.length)
    variance = square - mean**2
    varies = variance > 1e-14 * square
    return Standard(mean, gain=1 / np.sqrt(np.where(varies, variance, np.inf)))


def _points(layout: Layout, batch: Batch) -> Array:
    return layout.values(batch).T


def _choose_as_the_paper(
    data: TrainingSet, sample: TrainingSet, table: FeatureTable, context: Context
) -> Choice:
    """The table has the searched intervals, and perhaps the length."""
    settings, preparation, found = context.settings, context.preparation, context.search
    # As in the paper, an interval counts as often as it was found. But channels tell most in
    # combination, and trees combine them better when no channel's favourites crowd the draw.
    counts = found.repeats if preparation.n_channels == 1 else np.ones_like(found.repeats)
    if len(table) > len(counts):
        counts = np.append(counts, max(int(LENGTH_SHARE * counts.sum()), 1))
    draws = np.repeat(np.arange(len(table)), counts)
    judged = _judge_forest(sample, table, draws, context) if data.labels.is_numeric else None
    if not has_many_series(data, settings):
        return Choice(preparation, table, draws, blend=judged)
    shuffled = np.random.default_rng([settings.seed, 7]).permutation(draws)
    n_kept = max(MOST_VALUES // len(data.labels), LEAST_DRAWS)
    rows, draws = np.unique(shuffled[:n_kept], return_inverse=True)
    return Choice(preparation, table.take(rows), draws, blend=judged)


def _judge_forest(
    data: TrainingSet, table: FeatureTable, draws: np.ndarray, context: Context
) -> Blend:
    room = data.count_room(len(table) + 2 * len(draws))  # a fold copies and quantises what it draws
    pilot = _take_pilot(data, min(N_JUDGES, room), context.settings.seed)
    judges = pilot.labels
    out_of_fold = _out_of_fold(table, context)[draws]
    fold_draws = [draws[out_of_fold >> fold & 1 == 1] for fold in range(judges.n_folds)]
    trial = Trial(np.arange(len(judges)), judges, fold_draws)
    return blend(pilot.values(table), trial, context.settings, pilot.map)


def _take_pilot(data: TrainingSet, size: int, seed: int) -> TrainingSet:
    labels = data.labels.with_at_most(MOST_PILOT_CLASSES, seed)
    size = max(size, LEAST_PILOT)
    if size < len(labels):
        labels = labels.sample(size, 2, seed).labels
    return data.subset(labels) if len(labels) < len(data.labels) else data


def _out_of_fold(table: FeatureTable, context: Context) -> np.ndarray:
    """For each feature, a bit for every fold whose series had no say in finding it."""
    parts = table.family_rows().items()
    return np.concatenate(
        [FAMILIES[name].out_of_fold(table.take(rows), context) for name, rows in parts]
    )


def _choose_by_weighing(
    data: TrainingSet, sample: TrainingSet, table: FeatureTable, context: Context
) -> Choice:
    settings, preparation = context.settings, context.preparation
    pilot = _take_pilot(sample, sample.count_room(len(table)), settings.seed)
    values = pilot.values(table)
    weighed = weigh(values, _find_groups(table, context), pilot.labels, settings.seed, pilot.map)
    judged = blend(values, weighed.trial, settings, pilot.map) if weighed.trial else None
    return Choice(preparation, table.take(weighed.rows), weighed.draws, weighed.ridge_plan, judged)


def _find_groups(table: FeatureTable, context: Context) -> list[Group]:
    """The features that are weighed as one. Those of unmixed channels stand apart."""
    out_of_fold = _out_of_fold(table, context)
    names = np.empty(len(table), "U16")
    for family, own in table.family_rows().items():
        names[own] = FAMILIES[family].groups(table.take(own))
    whole = {family.group for family in FAMILIES.values() if family.is_whole}
    is_unmixed = table.channels >= context.preparation.n_channels
    lots = table.sources * context.preparation.n_prepared + table.channels
    groups = []
    for name in sorted(set(names.tolist())):
        for among in (~is_unmixed, is_unmixed):
            rows = np.flatnonzero((names == name) & among)
            groups.append(Group(rows, out_of_fold[rows], lots[rows], name in whole))
    return groups
