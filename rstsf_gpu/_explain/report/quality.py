"""The report's first part: how well the model does."""

from collections import Counter
from functools import partial
from html import escape
from typing import Any

import numpy as np

from rstsf_gpu._data.words import listed
from rstsf_gpu._explain.plots import COLOURS
from rstsf_gpu._explain.scores import TEST_SET, ClassScore, measure_errors, score

from .markup import OTHER_COLOUR, bars, label, legend, paragraph, picture, text
from .subject import Subject

MOST_CLASSES = 30  # in the matrix
HEADING_LETTERS = 60  # in all; longer names give way to numbers above the columns
MOST_TIMELINES = 3
LEAST_WINDOWS = 5


def how_well(subject: Subject) -> str:
    if subject.truth is None:
        found = _predictions_alone(subject) + _split(subject) * (subject.split != TEST_SET)
    else:
        found = (_errors if subject.is_regression else _accuracy)(subject, subject.truth)
    return found + _timelines(subject)


def _split(subject: Subject) -> str:
    if subject.split != TEST_SET:
        return paragraph(f"Split: {escape(subject.split)}.", "warning")
    return paragraph(
        f"Split: {TEST_SET}. None of these very series was in training. The model cannot tell "
        "whether they overlap those that were, or come from the same people or machines."
    )


def _predictions_alone(subject: Subject) -> str:
    words = "These series have no labels, so there is no score. Below, the predictions stand in."
    if subject.is_regression:
        low, high = subject.predicted.min(), subject.predicted.max()
        return paragraph(f"{words} They run from {low:.4g} to {high:.4g}.", "lead")
    counts = Counter(subject.predicted.tolist()).most_common(MOST_CLASSES)
    shares = [(text(name), count / len(subject.predicted)) for name, count in counts]
    return paragraph(words, "lead") + bars(shares)


def _accuracy(subject: Subject, truth: np.ndarray) -> str:
    scores = score(truth, subject.predicted)
    present = [one for one in scores.classes if one.n_series]
    largest = max(present, key=lambda one: one.n_series)
    guessed = largest.n_series / len(truth)
    html = paragraph(
        f"It is right on <strong>{scores.accuracy:.1%}</strong> of {len(truth):,} series. Always "
        f"guessing the commonest class, {label(largest.label)}, would get {guessed:.1%}. With each "
        f"class counting alike it gets <strong>{scores.balanced_accuracy:.1%}</strong>, and "
        f"guessing {1 / len(present):.1%}.",
        "lead",
    )
    html += _split(subject)
    if missed := [
        f"{label(one.label)} ({one.n_series:,} series)" for one in present if not one.recall
    ]:
        html += paragraph(f"<strong>Never found:</strong> {listed(missed)}.", "warning")
    return html + _matrix(scores.classes, Counter(zip(truth, subject.predicted, strict=True)))


def _matrix(classes: list[ClassScore], counts: Counter[tuple[str, str]]) -> str:
    caption = "Each row is a true class, and shows what its series were taken for."
    is_cut = len(classes) > MOST_CLASSES
    if is_cut:
        caption += f" These are the {MOST_CLASSES} least often found, of {len(classes):,}."
        classes = sorted(classes, key=lambda one: one.recall if one.n_series else 2)[:MOST_CLASSES]
    names = headings = [text(one.label) for one in classes]
    if any(len(one.label) * len(classes) > HEADING_LETTERS for one in classes):
        headings = [f"#{i + 1}" for i in range(len(classes))]
        names = [f"{name} <small>{i}</small>" for name, i in zip(names, headings, strict=True)]
    rows = [
        "<th></th>"
        + "".join(f"<th>{one}</th>" for one in [*headings, *["other"] * is_cut, "found"])
    ]
    for name, true in zip(names, classes, strict=True):
        cells = [_cell(counts[true.label, one.label], true, one is true) for one in classes]
        if is_cut:
            shown = sum(counts[true.label, one.label] for one in classes)
            cells.append(_cell(true.n_series - shown, true, is_right=False))
        found = f"{true.recall:.0%}" if true.n_series else ""
        rows.append(f'<th>{name}</th>{"".join(cells)}<td class="plain">{found}</td>')
    table = f'<table class="matrix"><tr>{"</tr><tr>".join(rows)}</tr></table>'
    return f'<figure class="scroll"><figcaption>{caption}</figcaption>{table}</figure>'


def _cell(count: int, true: ClassScore, is_right: bool) -> str:
    if not count:
        return "<td></td>"
    colour = "86,180,233" if is_right else "235,120,40"
    strength = 0.12 + 0.88 * count / true.n_series
    return f'<td style="background:rgba({colour},{strength:.2f})">{count:,}</td>'


def _errors(subject: Subject, truth: np.ndarray) -> str:
    own = measure_errors(truth, subject.predicted)
    guessed = measure_errors(truth, np.full(len(truth), subject.training_mean))
    r2 = "" if np.isnan(own.r2) else f", and R² is {own.r2:.3f}"
    lead = (
        f"Its typical error (RMSE) on {len(truth):,} series is <strong>{own.rmse:.4g}</strong>. "
        f"Always guessing the training mean would err by {guessed.rmse:.4g}. The mean absolute "
        f"error is {own.mae:.4g}{r2}."
    )

    def draw(ax: Any) -> None:
        ax.scatter(truth, subject.predicted, s=9, alpha=0.5, linewidths=0, rasterized=True)
        ends = truth.min(), truth.max()
        ax.plot(ends, ends, color="black", linewidth=0.8)
        ax.axhline(subject.training_mean, color="grey", linewidth=0.8, linestyle="--")
        ax.set(xlabel="truth", ylabel="prediction")

    caption = "A dot is a series. On the solid line it would be exact; the dashed one is the guess."
    return paragraph(lead, "lead") + _split(subject) + picture(draw, caption, (5.5, 4))


def _timelines(subject: Subject) -> str:
    """For windows: of the recordings in which the labels change most."""
    data = subject.recordings
    if data is None or data.starts is None:
        return ""
    _, owners = np.unique(
        data.ids if data._source_rows is None else data._source_rows, return_inverse=True
    )
    order = np.lexsort([data.starts, owners])
    recordings = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    recordings = [rows for rows in recordings if len(rows) >= LEAST_WINDOWS]
    recordings.sort(key=lambda rows: -np.sum(subject.labels[rows][1:] != subject.labels[rows][:-1]))
    if not recordings:
        return ""
    html = "<h3>Over time</h3>"
    if len(recordings) > MOST_TIMELINES:
        html += paragraph(
            f"The {MOST_TIMELINES} of {len(recordings):,} recordings that change most."
        )
    if subject.is_regression:
        html += legend(["truth", "prediction"])
    else:
        html += legend(subject.classes, len({*subject.labels, *subject.predicted}) > len(COLOURS))
    for rows in recordings[:MOST_TIMELINES]:
        draw = partial(_draw_timeline, subject, rows, data.starts[rows])
        html += picture(
            draw,
            f"Recording {text(data.ids[rows[0]])}",
            (9.5, 2.4 if subject.is_regression else 1.3),
        )
    return html


def _draw_timeline(subject: Subject, rows: np.ndarray, starts: np.ndarray, ax: Any) -> None:
    rate = subject.explanation._units.rate
    # A window has the stretch about its middle, up to where the next one takes over.
    step = min(np.median(np.diff(starts)), subject.series.width) / (rate or 1)
    middles = (starts + subject.series.width / 2) / (rate or 1)
    lines = {"truth": subject.truth, "prediction": subject.predicted}
    for height, labels in enumerate(lines.values()):
        if labels is None:
            continue
        if subject.is_regression:
            ax.plot(middles, labels[rows], color=COLOURS[height], linewidth=1)
            continue
        colours = dict(zip(subject.classes, COLOURS, strict=False))
        faces = [colours.get(name, OTHER_COLOUR) for name in labels[rows]]
        spans = [(middle - step / 2, step) for middle in middles]
        ax.broken_barh(spans, (height - 0.45, 0.9), color=faces, linewidth=0.2, rasterized=True)
        ax.set_yticks([0, 1], list(lines))
    ax.set_xlabel("time (s)" if rate else "time step")
    ax.margins(x=0)
