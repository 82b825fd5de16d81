"""The report's table of the most important features, each with its spread by class."""

from html import escape

import numpy as np
from scipy.stats import rankdata

from rstsf_gpu._explain.families import EXPLAINERS
from rstsf_gpu._explain.families.signals import typical_shape
from rstsf_gpu._explain.plots import COLOURS
from rstsf_gpu._explain.sentences import distinct_texts
from rstsf_gpu._method.families.shapes import Shapes
from rstsf_gpu._method.table import Feature

from .markup import label, legend, paragraph, text
from .subject import Subject

N_SHOWN = 8
N_CONSIDERED = 400
ALIKE = 0.8  # rank correlation from which a feature repeats another
WIDTH, HEIGHT = 260, 64  # of a picture


def top_features(subject: Subject) -> str:
    explanation = subject.explanation
    members = subject.coloured_members()
    rows = explanation._top(N_CONSIDERED)
    values = explanation._values(subject.take(np.concatenate([own for _, own, _ in members])), rows)
    ends = np.cumsum([len(own) for _, own, _ in members])[:-1]
    lines = []
    for i in _unlike_each_other(subject, rows, values):
        feature = explanation._table.feature(rows[i])
        phrase = EXPLAINERS[feature.representation.family].phrase(feature, explanation._units)
        quantiles = np.array(
            [np.percentile(own, [5, 25, 50, 75, 95]) for own in np.split(values[:, i], ends)]
        )
        words = f"The {escape(phrase)}.<br><small>{_extremes(subject, quantiles[:, 2])}</small>"
        lines.append(f"<td>{_outline(feature)}{words}</td><td>{_boxes(subject, quantiles)}</td>")
    kind = "third of the targets" if subject.is_regression else "class"
    note = (
        f"A box holds the middle half of a {kind}, and its line nine series in ten. Features that "
        "say much the same as a more important one are left out."
    )
    table = f'<table class="features"><tr>{"</tr><tr>".join(lines)}</tr></table>'
    return paragraph(note) + legend(subject.members) + table


def _unlike_each_other(subject: Subject, rows: np.ndarray, values: np.ndarray) -> list[int]:
    """Columns of `values`. A repeat goes with another, or is the same measure of the same thing."""
    ranks = rankdata(values, axis=0)
    ranks -= ranks.mean(axis=0)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-9)
    table = subject.explanation._table
    kept: list[int] = []
    for i in range(len(rows)):
        same_source = (table.sources[rows[kept]] == table.sources[rows[i]]) & (
            table.channels[rows[kept]] == table.channels[rows[i]]
        )
        overlaps = (table.starts[rows[kept]] < table.ends[rows[i]]) & (
            table.starts[rows[i]] < table.ends[rows[kept]]
        )
        goes_with = np.abs(ranks[:, i] @ ranks[:, kept]) >= ALIKE
        if not np.any(goes_with | (same_source & overlaps)):
            kept.append(i)
    return kept[:N_SHOWN]


def _extremes(subject: Subject, medians: np.ndarray) -> str:
    show = text if subject.is_regression else label
    names = [show(name) for name, _, _ in subject.coloured_members()]
    high, low = distinct_texts([medians.max(), medians.min()])
    if high == low:
        return f"Typically {high}."
    where = "for targets of" if subject.is_regression else "for"
    return (
        f"Highest {where} {names[medians.argmax()]} (typically {high}), "
        f"and lowest {where} {names[medians.argmin()]} ({low})."
    )


def _boxes(subject: Subject, quantiles: np.ndarray) -> str:
    """From (n_groups, 5)."""
    low, high = quantiles.min(), quantiles.max()
    heights = HEIGHT - 3 - (HEIGHT - 6) * (quantiles / 2 - low / 2) / (high / 2 - low / 2 or 1)
    step = min((WIDTH - 70) / len(quantiles), 40)
    marks = []
    for i, ((name, _, colour), own) in enumerate(
        zip(subject.coloured_members(), heights, strict=True)
    ):
        bottom, lower, median, upper, top = own.round(1)
        x = round(70 + (i + 0.5) * step)
        marks.append(
            f'<g stroke="{colour}"><title>{text(name)}</title><path d="M{x} {bottom}V{top}"/>'
            f'<path d="M{x} {lower + 1.5}V{upper - 1.5}" stroke-width="{0.7 * step:.0f}"/>'
            f'<path d="M{x - 0.35 * step:.0f} {median}h{0.7 * step:.0f}" stroke="white"/></g>'
        )
    for y, value in zip((HEIGHT - 2, 11), distinct_texts([low, high]), strict=True):
        marks.append(f'<text x="66" y="{y}" font-size="11" text-anchor="end">{value}</text>')
    return f'<svg width="{WIDTH}" height="{HEIGHT}">{"".join(marks)}</svg>'


def _outline(feature: Feature) -> str:
    """A small picture, if the feature is a shape."""
    if feature.representation.family != Shapes.name:
        return ""
    heights = typical_shape(feature)
    depths = 2 + 18 * (heights.max() - heights) / np.ptp(heights)
    points = " ".join(f"{2 + 7 * i},{depth:.0f}" for i, depth in enumerate(depths))
    line = f'<polyline points="{points}" fill="none" stroke="{COLOURS[0]}" stroke-width="2"/>'
    return f'<svg width="60" height="22">{line}</svg>'
