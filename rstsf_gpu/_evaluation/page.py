"""The report's first part: how well the model does."""

from __future__ import annotations

from collections import Counter
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from rstsf_gpu._data.words import counted, listed
from rstsf_gpu._explain.report.markup import bars, label, paragraph, picture, table, text

from .answers import Answers
from .confusions import ClassScore, count_pairs, score_classes
from .split import NEW_GROUPS, TEST_SET
from .text import tables, unit
from .timelines import timelines, trade

if TYPE_CHECKING:
    from .evaluation import Evaluation

HEADING = "<h2>How well it does</h2>"
MOST_CLASSES = 30  # in the matrix
HEADING_LETTERS = 60  # in all; longer names give way to numbers above the columns


def how_well(evaluation: Evaluation) -> str:
    answers, counts = evaluation._answers, evaluation.counts
    html = HEADING + _episodes(evaluation)
    html += _errors(evaluation) if evaluation.classes is None else _accuracy(evaluation)
    for caption, rows in tables(evaluation):
        html += table(rows, f"{caption[0].upper()}{caption[1:]}.")
    if counts and counts["episodes"]:
        html += trade(answers, evaluation._matching, evaluation.scores, counts["false_alarms"])
    return html + timelines(answers, evaluation._events)


def without_truth(answers: Answers, split: str) -> str:
    words = "These series have no labels, so there is no score. Below, the predictions stand in."
    if answers.classes is None:
        low, high = answers.predicted.min(), answers.predicted.max()
        html = paragraph(f"{words} They run from {low:.4g} to {high:.4g}.", "lead")
    else:
        if answers.detection:
            words += f" It detects {counted(len(answers.episodes()), 'episode')}."
        counts = Counter(answers.names[answers.predicted].tolist()).most_common(MOST_CLASSES)
        shares = [(text(name), count / len(answers)) for name, count in counts]
        html = paragraph(words, "lead") + bars(shares)
    if split not in (TEST_SET, NEW_GROUPS):
        html += paragraph(f"Split: {escape(split)}.", "warning")
    return HEADING + html + timelines(answers)


def _split(evaluation: Evaluation) -> str:
    if evaluation.split == TEST_SET:
        return paragraph(
            f"Split: {TEST_SET}. None of these very series was in training. The model cannot tell "
            "whether they overlap those that were, or come from the same people or machines."
        )
    is_fair = evaluation.split == NEW_GROUPS or evaluation.split.endswith(", by group")
    return paragraph(f"Split: {escape(evaluation.split)}.", "" if is_fair else "warning")


def _episodes(evaluation: Evaluation) -> str:
    if not (counts := evaluation.counts):
        return ""
    scores = evaluation.scores
    words = (
        f"It finds <strong>{counts['found']:,} of {counted(counts['episodes'], 'episode')}</strong>"
    )
    words += f", with {counted(counts['false_alarms'], 'false alarm')}"
    if not np.isnan(scores.get("false_alarms_per_hour", np.nan)):
        words += f": <strong>{scores['false_alarms_per_hour']:.3g} an hour</strong>"
    if not np.isnan(share := scores["normal_time_in_alarm"]):
        words += f". It is in alarm for {share:.1%} of the normal time"
    return paragraph(f"{words}.", "lead")


def _accuracy(evaluation: Evaluation) -> str:
    scores, pairs = evaluation.scores, count_pairs(evaluation._answers)
    classes = score_classes(pairs)
    present = [one for one in classes if one.size]
    largest = max(present, key=lambda one: one.size)
    noun = unit(evaluation)
    html = paragraph(
        f"It is right on <strong>{scores['accuracy']:.1%}</strong> of {pairs.total():,} {noun}. "
        f"Always guessing the commonest class, {label(largest.label)}, would get "
        f"{largest.size / pairs.total():.1%}. With each class counting alike it gets "
        f"<strong>{scores['balanced_accuracy']:.1%}</strong>, and guessing {1 / len(present):.1%}.",
        "" if evaluation.counts else "lead",
    )
    html += _split(evaluation)
    if missed := [f"{label(one.label)} ({one.size:,} {noun})" for one in present if not one.recall]:
        html += paragraph(f"<strong>Never found:</strong> {listed(missed)}.", "warning")
    return html + _matrix(classes, pairs, noun)


def _matrix(classes: list[ClassScore], counts: Counter[tuple[str, str]], noun: str) -> str:
    caption = f"Each row is a true class, and shows what its {noun} were taken for."
    is_cut = len(classes) > MOST_CLASSES
    if is_cut:
        caption += f" These are the {MOST_CLASSES} least often found, of {len(classes):,}."
        classes = sorted(classes, key=lambda one: one.recall if one.size else 2)[:MOST_CLASSES]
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
            cells.append(_cell(true.size - shown, true, is_right=False))
        found = f"{true.recall:.0%}" if true.size else ""
        rows.append(f'<th>{name}</th>{"".join(cells)}<td class="plain">{found}</td>')
    table = f'<table class="matrix"><tr>{"</tr><tr>".join(rows)}</tr></table>'
    return f'<figure class="scroll"><figcaption>{caption}</figcaption>{table}</figure>'


def _cell(count: int, true: ClassScore, is_right: bool) -> str:
    if not count:
        return "<td></td>"
    colour = "86,180,233" if is_right else "235,120,40"
    strength = 0.12 + 0.88 * count / true.size
    return f'<td style="background:rgba({colour},{strength:.2f})">{count:,}</td>'


def _errors(evaluation: Evaluation) -> str:
    scores, guesses = evaluation.scores, evaluation._of_guesses()
    truth = evaluation.truth
    r2 = "" if np.isnan(scores["r2"]) else f", and R² is {scores['r2']:.3f}"
    lead = (
        f"Its typical error (RMSE) on {len(truth):,} series is "
        f"<strong>{scores['rmse']:.4g}</strong>. Always guessing the training mean would err by "
        f"{guesses.scores['rmse']:.4g}. The mean absolute error is {scores['mae']:.4g}{r2}."
    )

    def draw(ax: Any) -> None:
        ax.scatter(truth, evaluation.predicted, s=9, alpha=0.5, linewidths=0, rasterized=True)
        ends = truth.min(), truth.max()
        ax.plot(ends, ends, color="black", linewidth=0.8)
        ax.axhline(np.median(guesses.predicted), color="grey", linewidth=0.8, linestyle="--")
        ax.set(xlabel="truth", ylabel="prediction")

    caption = "A dot is a series. On the solid line it would be exact; the dashed one is the guess."
    return paragraph(lead, "lead") + _split(evaluation) + picture(draw, caption, (5.5, 4))
