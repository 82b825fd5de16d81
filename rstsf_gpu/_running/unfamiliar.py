"""Warns when new series are unlike those that a model was fitted on."""

import warnings

from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._data.words import shown
from rstsf_gpu._method.familiar import Finding, Survey
from rstsf_gpu._method.prepare import Preparation

MOST_FINDINGS = 3


def warn_if_unfamiliar(
    preparation: Preparation, series: InputSeries, surveys: list[Survey]
) -> None:
    """`surveys` cover all the series, in order."""
    if preparation.familiar is None:
        return
    survey = surveys[0] if len(surveys) == 1 else Survey.join(surveys)
    findings = preparation.familiar.findings(survey, crops=preparation.resizing == "pad and crop")
    if not findings:
        return
    sentences = [_in_words(finding, series) for finding in findings[:MOST_FINDINGS]]
    if rest := {finding.channel for finding in findings[MOST_FINDINGS:]}:
        sentences.append(f"The like holds in {len(rest):,} more of the channels.")
    warnings.warn(
        "The input is unlike the training data, so the results may be wrong. "
        f"{' '.join(sentences)} Check the sensor, its gain and the units.",
        UserWarning,
        stacklevel=1,
    )


def _in_words(finding: Finding, series: InputSeries) -> str:
    if finding.channel is None:
        subject = "the length"
    elif series.channel_names:
        subject = f"channel {shown(series.channel_names[finding.channel])!r}"
    else:
        subject = f"channel {finding.channel}"
    first = f"series {series.first + finding.series.argmax()}{series.context}"
    n_more = finding.series.sum() - 1
    return f"In {first}{f' (and {n_more:,} more)' if n_more else ''}, {subject} {finding.cause}."
