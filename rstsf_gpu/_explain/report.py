"""One self-contained HTML page that explains a model on some series."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._method.families.intervals import PAPER_REPRESENTATIONS
from rstsf_gpu._method.families.shapes import Shapes, typical_shape
from rstsf_gpu._method.table import Feature

from . import plots
from .explanation import Explanation
from .positions import TIME
from .scores import Scores, measure_errors, score

N_PREDICTIONS = 4  # right ones, and as many mistakes
MAX_CHANNELS = 3
MAX_ROWS = 20  # of a table
GLOSSARY = {
    "original": "the series itself",
    "derivative": "its change from each time step to the next",
    "periodogram": "how strong each frequency is, over the whole series",
    "autoregressive": "how each value follows from those before it",
    "bands": "how loud each range of frequencies is, and the rhythm of that loudness",
    "multiscale": "how often and how long the series changes strongly, over short and long lags",
    "pairs": "the same, for sums and differences of two channels",
    "peaks": "how far each frequency stands above those around it",
    "courses": "each channel's slow course, less what it shares with the others",
    "covariances": "how loud each channel is, and how two go together, less what all share",
    "shapes": "how much of the series looks like each of 64 small patterns",
    "std": "standard deviation",
    "iqr": "interquartile range: the spread of the middle half of the values",
    "cmc": "count of mean crossings: how often the values cross their overall mean",
    "cam": "count above the mean: how many of an interval's values lie above its mean",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: anywhere }
h1 { font-size: 1.5rem } h2 { font-size: 1.2rem; margin-top: 2rem }
img { max-width: 100% } li { margin: .3rem 0 } svg { vertical-align: middle }
table { border-collapse: collapse; display: inline-table; margin: 0 2.5rem 1rem 0;
        vertical-align: top }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left } small { color: #444 }
"""


class Subject(NamedTuple):
    """What a report is about. Labels are text, and a regression's targets are floats."""

    title: str
    model: str
    X: Any
    names: list[str]  # of the series
    predicted: np.ndarray
    truth: np.ndarray | None

    @property
    def labels(self) -> np.ndarray:
        return self.predicted if self.truth is None else self.truth

    @property
    def is_regression(self) -> bool:
        return self.predicted.dtype.kind == "f"


def _picture(
    draw: Callable[..., Any], description: str, size: tuple[float, float] = (9.5, 2.9)
) -> str:
    matplotlib = plots.require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=130, layout="constrained")
    out = io.BytesIO()
    # Text stays text, so the browser's fonts draw the scripts that matplotlib's lack.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(ax=figure.subplots())
        figure.savefig(
            out, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    data = base64.b64encode(out.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def render(explanation: Explanation, subject: Subject) -> str:
    verdict, tables = _number_scores(subject) if subject.is_regression else _class_scores(subject)
    summary = f"{subject.model}, {len(subject.X):,} series. {verdict}"
    differing = "low and high targets" if subject.is_regression else "the classes"
    raised = "prediction" if subject.is_regression else "predicted class's probability"
    sentences = "".join(
        f"<li>{_outline(feature)}{escape(sentence)}</li>"
        for feature, sentence in explanation._sentences(10)
    )
    title = escape(subject.title)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1><p>{escape(summary)}</p>{tables}
<h2>What matters</h2>{_importances(explanation)}
<h2>The most important features</h2><ol>{sentences}</ol>
<h2>Where {differing} differ</h2>
<p>Strong lines are means, and faint ones single series. The darker the background, the more
the model relies on that position.</p>{_curves(explanation, subject)}
<h2>Single predictions</h2>
<p>Red raised the {raised} from its base, and blue lowered it.</p>
{_predictions(explanation, subject)}
</body></html>
"""


def _class_scores(subject: Subject) -> tuple[str, str]:
    """A sentence, and tables."""
    if subject.truth is None:
        return "Classes are as predicted.", ""
    scores = score(subject.truth, subject.predicted)
    verdict = f"Accuracy {scores.accuracy:.1%}; balanced accuracy {scores.balanced_accuracy:.1%}."
    return verdict, _score_tables(scores)


def _number_scores(subject: Subject) -> tuple[str, str]:
    if subject.truth is None:
        return "Targets are as predicted.", ""
    error, _, r2 = measure_errors(subject.truth, subject.predicted)
    return f"RMSE {error:.4g}" + ("." if np.isnan(r2) else f"; R² {r2:.3f}."), ""


def _table(head: tuple[str, ...], rows: list[tuple[Any, ...]]) -> str:
    lines = ["".join(f"<th>{name}</th>" for name in head)]
    lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows[:MAX_ROWS]]
    if len(rows) > MAX_ROWS:
        lines.append(f"<td>and {len(rows) - MAX_ROWS:,} more</td>")
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _score_tables(scores: Scores) -> str:
    def percent(share: float) -> str:
        return "" if np.isnan(share) else f"{share:.0%}"

    rows = [(c.label, c.n_series, percent(c.recall), percent(c.precision)) for c in scores.classes]
    classes = _table(("class", "series", "recall", "precision"), rows)
    mistakes = _table(("true class", "predicted as", "series"), list(scores.confusions))
    return "<h2>Classes and confusions</h2>" + classes + mistakes * bool(scores.confusions)


def _outline(feature: Feature) -> str:
    """A small picture, if the feature is a shape."""
    if feature.representation.family != Shapes.name:
        return ""
    heights = typical_shape(feature)
    depths = 2 + 18 * (heights.max() - heights) / np.ptp(heights)
    points = " ".join(f"{2 + 7 * i},{depth:.0f}" for i, depth in enumerate(depths))
    line = f'<polyline points="{points}" fill="none" stroke="{plots.COLOURS[0]}" stroke-width="2"/>'
    return f'<svg width="60" height="22">{line}</svg>'


def _largest(shares: dict[Any, float], count: int) -> list[Any]:
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    return [key for i, key in enumerate(ranked[:count]) if i == 0 or shares[key] > 0]


def _importances(explanation: Explanation) -> str:
    channels = explanation.channel_importance
    views = explanation.representation_importance
    searched = {view: share for view, share in views.items() if view in PAPER_REPRESENTATIONS}
    charts = {"Representations": views}
    best = max(searched, key=searched.__getitem__, default=TIME)
    view = best if "multiscale" in views else TIME  # the other families have too many
    if aggregations := explanation.aggregation_importance(view):
        charts["Aggregations" if view == TIME else f"Aggregations: {view}"] = aggregations
    if len(channels) > 1:
        names = explanation._units.channel
        charts["Channels"] = {plots.shorten(names(c)): channels[c] for c in _largest(channels, 12)}
    pictures = [
        _picture(partial(plots.bars, shares, title), title, (4.7, 3.2))
        for title, shares in charts.items()
    ]
    if views.get(Shapes.view):
        pictures.append(_picture(explanation.plot_shapes, "Shapes", (9.5, 2)))
    shown = views.keys() | aggregations.keys()
    terms = [f"<em>{term}</em>: {meaning}" for term, meaning in GLOSSARY.items() if term in shown]
    return "".join(pictures) + f"<p><small>{'<br>'.join(terms)}</small></p>"


def _curves(explanation: Explanation, subject: Subject) -> str:
    """The whole model in each channel that matters, and each axis in its chief channel."""
    positions = explanation._positions
    importances = explanation._model.importances
    shown = [(TIME, channel) for channel in _largest(explanation.channel_importance, MAX_CHANNELS)]
    for view in _largest(explanation.representation_importance, 99):
        if positions.has_own_axis(view) and (members := positions.members(view)).any():
            totals = np.bincount(positions.channels[0, members], importances[members])
            shown.append((view, int(totals.argmax())))
    draw = partial(explanation.plot_curve, subject.X, subject.labels)
    return "".join(
        _picture(partial(draw, view, None, channel), f"Importance along {view}")
        for view, channel in shown
    )


def _predictions(explanation: Explanation, subject: Subject) -> str:
    is_wrong = subject.labels != subject.predicted
    if subject.is_regression:  # from the least prediction to the greatest
        parts = np.array_split(np.argsort(subject.predicted), min(N_PREDICTIONS, len(is_wrong)))
        rows = [int(part[len(part) // 2]) for part in parts]
    else:
        rows = [*_varied(subject.labels, ~is_wrong), *_varied(subject.labels, is_wrong)]
    X = [subject.X[row] for row in rows] if isinstance(subject.X, list) else subject.X[rows]
    contributions = explanation.contributions(X)
    channels = _largest(explanation.channel_importance, 12)
    shares = [explanation._positions.shares(TIME, channel) for channel in channels]
    has_bands = explanation.representation_importance.get("bands", 0) > 0

    def draw(plot: Callable[..., Any], i: int, ax: Any) -> None:
        plot(i, channels[np.argmax(shares @ np.abs(contributions.values[i]))], ax=ax)
        title = ax.get_title("left").replace(f"Series {i}", subject.names[rows[i]][-60:], 1)
        if subject.truth is not None and subject.is_regression:
            title += f"; it is {subject.truth[rows[i]]:.4g}"
        elif subject.truth is not None:
            verdict = "a mistake: it is" if is_wrong[rows[i]] else "right: it is"
            title += f"; {verdict} {plots.shorten(subject.truth[rows[i]])}"
        ax.set_title(title, loc="left", fontsize="medium", parse_math=False)

    kinds = [contributions.plot, *[contributions.plot_time_frequency] * has_bands]
    return "".join(
        _picture(partial(draw, plot, i), subject.names[row])
        for i, row in enumerate(rows)
        for plot in kinds
    )


def _varied(labels: np.ndarray, among: np.ndarray) -> list[int]:
    """A few of the series `among`: one of each class first, so that the examples differ."""
    rows = np.flatnonzero(among)
    firsts = rows[np.sort(np.unique(labels[rows], return_index=True)[1])]
    return list(dict.fromkeys([*firsts.tolist(), *rows[:N_PREDICTIONS].tolist()]))[:N_PREDICTIONS]
