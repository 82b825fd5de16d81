"""An evaluation as lines of text. Scripts read them, so they stay as they are."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from rstsf_gpu._data.words import counted, distinct, isolated

from .confusions import count_pairs, score_classes
from .scores import CONFIDENCE, COVERAGE, sought_classes

if TYPE_CHECKING:
    from .evaluation import Evaluation

MAX_CONFUSIONS = 20
MAX_GROUPS = 40
TITLES = {
    "balanced_accuracy": "balanced accuracy",
    "macro_f1": "macro F1",
    "auc": "AUC",
    "average_precision": "average precision",
    "rmse": "RMSE",
    "mae": "MAE",
    "r2": "R²",
    "episodes_found": "episodes found",
    "false_alarms": "false alarms",
    "false_alarms_per_hour": "false alarms an hour",
    "normal_time_in_alarm": "normal time in alarm",
}
AMOUNTS = ("rmse", "mae", "false_alarms_per_hour", "delay")  # they may be of any size
BY_GROUP = (  # the columns that are shown, of those that there are
    *("n", "episodes", "found", "false_alarms", "normal_time_in_alarm"),
    *("accuracy", "kappa", "auc", "rmse", "mae"),
)

Table = list[list[str]]  # the headings first


def unit(evaluation: Evaluation) -> str:
    return "time steps" if evaluation._answers.detection else "series"


def summary(evaluation: Evaluation) -> Iterator[str]:
    scores, costs = evaluation.scores, evaluation._costs
    size = f"{evaluation._answers.cases[2].sum():,} {unit(evaluation)}"
    if evaluation.classes is None:
        guessed = evaluation._of_guesses().scores
        beside = "; guessing the training mean: "
        yield f"RMSE: {_amount(scores['rmse'])} on {size}{beside}{_amount(guessed['rmse'])}"
        yield f"MAE: {_amount(scores['mae'])}{beside}{_amount(guessed['mae'])}"
        if np.isnan(scores["r2"]):
            yield "R²: none, since all the targets are the same"
        else:
            yield f"R²: {scores['r2']:.4f}{beside}{guessed['r2']:.4f}"
    else:
        yield f"accuracy: {scores['accuracy']:.4f} on {size}"
    if counts := evaluation.counts:
        alarms = counted(counts["false_alarms"], "false alarm")
        yield f"episodes: {counts['found']:,} of {counts['episodes']:,} found, with {alarms}"
    fitted = "" if evaluation._answers.detection else f" {costs.n_fitted:,} series"
    fit = f"{costs.fit_seconds:.2f} s to fit{fitted}, "
    yield f"backend: {costs.backend}"
    yield f"time: {fit if costs.n_fitted else ''}{costs.predict_seconds:.2f} s to predict"


def details(evaluation: Evaluation) -> Iterator[str]:
    if evaluation.fold_numbers is None:
        yield f"split: {evaluation.split}"
    else:
        yield f"cross-validation: {evaluation.split}"
        yield _spread(evaluation, evaluation.fold_numbers)
    if evaluation.classes is not None:
        yield from _classes(evaluation)
    elif (margins := evaluation._answers.margins) is not None:
        share = f"{evaluation.scores['coverage']:.4f} of the series"
        width = _amount(2 * margins.mean())
        yield f"within the {COVERAGE:.0%} interval: {share}; its width is {width}"
    for caption, table in tables(evaluation):
        yield f"\n{caption}:"
        yield from _aligned(table)


def _spread(evaluation: Evaluation, folds: np.ndarray) -> str:
    is_regression = evaluation.classes is None
    scores = evaluation._scorer(folds).by_cluster()["rmse" if is_regression else "accuracy"]
    scores = scores[~np.isnan(scores)]  # a detector's fold may have no labels
    name, form = ("RMSE ", _amount) if is_regression else ("", "{:.4f}".format)
    least, most, mean, deviation = map(
        form, (min(scores), max(scores), scores.mean(), scores.std())
    )
    return (
        f"spread over folds: {name}{least} to {most}, with a mean of {mean} and a standard "
        f"deviation of {deviation}"
    )


def _classes(evaluation: Evaluation) -> Iterator[str]:
    pairs = count_pairs(evaluation._answers)
    classes = score_classes(pairs)
    labels = [one.label for one in classes]
    names = dict(zip(labels, map(isolated, distinct(labels)), strict=True))
    largest = max(classes, key=lambda one: one.size)
    share = largest.size / pairs.total()
    yield f"balanced accuracy: {evaluation.scores['balanced_accuracy']:.4f}"
    yield f"majority class: {share:.4f} of the {unit(evaluation)} are {names[largest.label]}"
    width = max(len("class"), *map(_columns, names.values()))
    yield f"\n{'class':{width}}  precision  recall  {unit(evaluation)}"
    for one in classes:
        name = names[one.label]
        shares = f"{one.precision:9.3f}  {one.recall:6.3f}".replace("nan", "  -")
        size = f"{one.size:,}".rjust(len(unit(evaluation)))
        yield f"{name}{' ' * (width - _columns(name))}  {shares}  {size}"
    confusions = [(a, b, count) for (a, b), count in pairs.most_common() if a != b]
    yield "\nconfusions:" + ("" if confusions else " none")
    for truth, predicted, count in confusions[:MAX_CONFUSIONS]:
        yield f"{count:6,} of {names[truth]} predicted as {names[predicted]}"
    if rest := confusions[MAX_CONFUSIONS:]:
        yield f"{sum(count for *_, count in rest):6,} in {len(rest):,} rarer confusions"


def tables(evaluation: Evaluation) -> Iterator[tuple[str, Table]]:
    """Each with its caption. The report has the same."""
    ranges = f"{CONFIDENCE:.0%} ranges from resampling {evaluation._clusters[0]}"
    yield f"scores, with {ranges}", _score_table(evaluation)
    owners = evaluation._answers.owners
    records: Any = evaluation.by_group
    if owners is None or records is None or len(records) == 1:
        return
    if evaluation.pooled:
        caption = f"one answer for each of the {counted(len(records), owners.kind)}"
        yield caption, _score_table(evaluation.pooled)
    caption = f"by {owners.kind}"
    if len(records) > MAX_GROUPS:
        caption += f", the worst {MAX_GROUPS} of {len(records):,}"
        losses = records["rmse"] if evaluation.classes is None else -records["accuracy"]
        records = records[
            np.argsort(-np.nan_to_num(losses, nan=-np.inf), kind="stable")[:MAX_GROUPS]
        ]
    # Within a group that has one class, these two say nothing.
    hidden = ("kappa", "auc") if evaluation.pooled else ()
    fields = [one for one in BY_GROUP if one in (records.dtype.names or ()) and one not in hidden]
    table = [
        [owners.kind, *(unit(evaluation) if one == "n" else TITLES.get(one, one) for one in fields)]
    ]
    for name, record in zip(distinct(records["group"]), records, strict=True):
        table.append([isolated(name), *(_figure(one, record[one]) for one in fields)])
    yield caption, table


def _score_table(evaluation: Evaluation) -> Table:
    delay = "delay (s)" if evaluation._answers.data.sampling_rate else "delay (time steps)"
    titles = TITLES | {"delay": delay}
    if evaluation.classes is not None and len(sought := sought_classes(evaluation._answers)) == 1:
        titles["average_precision"] += f" of {isolated(evaluation._answers.names[sought[0]])}"
    table = [["score", "value", "from", "to"]]
    for name, value in evaluation.scores.items():
        figures = [_figure(name, one) for one in (value, *evaluation.ranges[name])]
        table.append([titles.get(name, name), *figures])
    return table


def _figure(name: str, value: float) -> str:
    if isinstance(value, np.integer):
        return f"{value:,}"
    return "-" if np.isnan(value) else f"{value:.4g}" if name in AMOUNTS else f"{value:.3f}"


def _amount(value: float) -> str:
    """In the target's units, which may be of any size."""
    return f"{value:.5g}"


def _aligned(table: Table) -> Iterator[str]:
    """Indented, so that no row starts as an older line does."""
    widths = [max(map(_columns, column)) for column in zip(*table, strict=True)]
    for row in table:
        pads = [" " * (width - _columns(cell)) for cell, width in zip(row, widths, strict=True)]
        yield "  " + "  ".join([row[0] + pads[0], *map(str.__add__, pads[1:], row[1:])])


def _columns(text: str) -> int:
    """How many a terminal gives it."""
    drawn = [letter for letter in text if unicodedata.category(letter) not in ("Cf", "Mn")]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in drawn)
