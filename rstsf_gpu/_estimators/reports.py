"""The report on a model: how well it does on some series, and why."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rstsf_gpu._data.words import isolated
from rstsf_gpu._evaluation import page
from rstsf_gpu._evaluation.answers import Answers
from rstsf_gpu._evaluation.evaluation import Evaluation
from rstsf_gpu._explain.report import Subject, why
from rstsf_gpu._explain.report.markup import write_page

if TYPE_CHECKING:
    from .models import ModelEstimator


def write_report(
    path: Any,
    title: str,
    kind: str,
    model: ModelEstimator,
    answers: Answers,
    rate: float | None,
) -> None:
    """`model` is the one that explains: for a detector, its classifier."""
    split = model._describe_test(answers)
    if answers.truth is None:
        how_well = page.without_truth(answers, split)
    else:
        how_well = page.how_well(Evaluation(answers, split))
    reasons = why(_subject(model, answers, rate))
    write_page(path, title, f"{kind}, {model._describe_target()}", how_well + reasons)


def _subject(model: ModelEstimator, answers: Answers, rate: float | None) -> Subject:
    explanation = model.explain(sampling_rate=rate or answers.data.sampling_rate)
    names = model.channel_names_ and tuple(map(isolated, model.channel_names_))
    explanation._units = replace(explanation._units, channel_names=names)
    rows = answers.labelled_rows

    def comparable(values: np.ndarray) -> np.ndarray:
        return values[rows] if answers.classes is None else answers.names[values[rows]]

    data = answers.data[rows]
    return Subject(
        explanation=explanation,
        series=model._new_series(data),
        recordings=data,
        predicted=comparable(answers.predicted),
        truth=None if answers.truth is None else comparable(answers.truth),
        is_detector=answers.detection is not None,
    )
