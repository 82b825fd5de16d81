"""The report's second part: what a model relies on, shown on some series."""

from functools import partial
from html import escape
from typing import Any

import numpy as np

from rstsf_gpu._data.spelling import as_known
from rstsf_gpu._explain.positions import TIME
from rstsf_gpu._explain.sentences import distinct_texts

from .differences import differences
from .features import top_features
from .markup import bars, label, paragraph, picture, text
from .subject import Subject

N_PREDICTIONS = 2  # right ones, and as many mistakes
MOST_CHANNELS = 10
LEAST_SHARE = 0.005  # of the model, for a bar
BEFORE_THE_RULE = (
    "These probabilities are the classifier's own, before the detector smooths them and sets its "
    "thresholds."
)
PLAIN_WORDS = {
    "original": "The values at certain times",
    "derivative": "How the values change at certain times",
    "periodogram": "How strong certain frequencies are",
    "autoregressive": "How each value follows from those before it",
    "bands": "How loud each range of frequencies is, and its rhythm",
    "runs": "How often and how long the series changes strongly",
    "pairs": "The same for sums and differences of two channels",
    "shapes": "Small patterns, wherever they occur",
    "peaks": "Frequencies that stand above those around them",
    "courses": "Each channel's slow course",
    "covariances": "How loud channels are, and how they go together",
    "length": "The series' length",
}


def why(subject: Subject) -> str:
    return f"<h2>What it relies on</h2>{_reasons(subject)}"


def _reasons(subject: Subject) -> str:
    if not any(subject.explanation.representation_share.values()):
        return paragraph("Nothing: no feature told the training series apart.")
    differing = "low and high targets" if subject.is_regression else "the classes"
    raised = "prediction" if subject.is_regression else "predicted class's probability"
    return f"""{_shares(subject)}
<h2>Where {differing} differ</h2>{differences(subject)}
<h2>The most important features</h2>{top_features(subject)}
<h2>Single predictions</h2><p>Red raised the {raised}, and blue lowered it.</p>
{_predictions(subject)}"""


def _largest(shares: dict, count: int) -> list:
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)[:count]
    return [key for i, key in enumerate(ranked) if i == 0 or shares[key] >= LEAST_SHARE]


def _shares(subject: Subject) -> str:
    explanation = subject.explanation
    shares = explanation.representation_share
    kinds = [
        (f"{PLAIN_WORDS[view]} <small>({view})</small>", shares[view])
        for view in _largest(shares, len(shares))
    ]
    html = paragraph("Each kind of feature's share of the model.") + bars(kinds)
    channels = explanation.channel_importance
    if len(channels) > 1:
        best = _largest(channels, MOST_CHANNELS)
        rows = [(escape(explanation._units.channel(c)), channels[c]) for c in best]
        rest = f" These are {len(best)} of {len(channels):,}." * (len(best) < len(channels))
        html += paragraph(f"Each channel's share.{rest}") + bars(rows)
    return html


def _predictions(subject: Subject) -> str:
    explanation = subject.explanation
    channels = _largest(explanation.channel_importance, MOST_CHANNELS)
    weights = [explanation._positions.shares(TIME, channel) for channel in channels]
    has_bands = explanation.representation_share.get("bands", 0) >= 0.3
    html = paragraph(BEFORE_THE_RULE) * subject.is_detector
    for row in _examples(subject).tolist():
        parts = explanation.contributions(
            subject.take(np.array([row])), _predicted_class(subject, row)
        )
        channel = channels[np.argmax(weights @ np.abs(parts.values[0]))]
        verdict = _verdict(subject, row, parts.base[0] + parts.values[0].sum())
        where = f", {explanation._units.channel(channel)}" * (subject.series.n_channels > 1)
        caption = f"{text(subject.name_of(row))}{escape(where)}: {verdict}."
        html += picture(partial(parts.plot, 0, channel), caption, (9.5, 2))
        if has_bands:
            caption = "The part that comes from frequencies, over the spectrogram."
            html += picture(partial(parts.plot_time_frequency, 0, channel), caption, (9.5, 2))
    return html


def _predicted_class(subject: Subject, row: int) -> Any:
    if subject.is_regression:
        return None
    classes = subject.explanation._classes
    return classes.tolist()[as_known(classes, classes).tolist().index(subject.predicted[row])]


def _verdict(subject: Subject, row: int, output: float) -> str:
    if subject.is_regression:
        predicted, true = distinct_texts([subject.predicted[row], subject.labels[row]])
        return f"predicted {predicted}" + f", and it is {true}" * (subject.truth is not None)
    words = f"taken for {label(subject.predicted[row])}, with a probability of {abs(output):.2f}"
    if subject.truth is None:
        return words
    is_right = subject.truth[row] == subject.predicted[row]
    return words + (", rightly" if is_right else f", but it is {label(subject.truth[row])}")


def _examples(subject: Subject) -> np.ndarray:
    """Low to high predictions; or right and wrong ones, each of another class if possible."""
    if subject.is_regression:
        parts = np.array_split(np.argsort(subject.predicted), min(3, len(subject.predicted)))
        return np.array([part[len(part) // 2] for part in parts])
    is_right = subject.labels == subject.predicted
    chosen = []
    for rows in map(np.flatnonzero, (is_right, ~is_right)):
        firsts = rows[np.sort(np.unique(subject.labels[rows], return_index=True)[1])]
        chosen += list(dict.fromkeys([*firsts, *rows[:N_PREDICTIONS]]))[:N_PREDICTIONS]
    return np.array(chosen)
