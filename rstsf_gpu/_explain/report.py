"""One self-contained HTML page that explains a model on some series."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import numpy as np

from . import plots
from .explanation import Explanation
from .positions import TIME

N_PREDICTIONS = 4
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: anywhere }
h1 { font-size: 1.5rem } h2 { font-size: 1.2rem; margin-top: 2rem }
img { max-width: 100% } li { margin: .3rem 0 }
"""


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


def render(
    explanation: Explanation, X: np.ndarray, labels: np.ndarray, title: str, summary: str
) -> str:
    """`labels` groups the series in the pictures: the true ones, or else the predicted."""
    shares, channels = explanation.representation_importance, explanation.channel_importance
    channel = max(channels, key=channels.__getitem__)
    ranked = [
        name for name in sorted(shares, key=shares.__getitem__, reverse=True) if name != "length"
    ]
    half = (4.7, 3.2)
    bars = [
        _picture(explanation.plot_importance, "Importance of the representations", half),
        _picture(
            partial(explanation.plot_importance, TIME), "Importance of the aggregations", half
        ),
    ]
    if len(channels) > 1:
        top = sorted(channels, key=channels.__getitem__)[-12:]
        draw = partial(plots.bars, {f"channel {c}": channels[c] for c in top}, "Channels")
        bars.append(_picture(draw, "Importance of the channels", half))
    curves = [
        _picture(
            partial(explanation.plot_curve, X, labels, name, None, channel),
            f"Importance along {name}",
        )
        for name in (TIME, *ranked)
    ]
    # One series of each class first, so that the examples differ.
    firsts = np.sort(np.unique(labels, return_index=True)[1]).tolist()
    rows = list(dict.fromkeys([*firsts, *range(min(len(X), N_PREDICTIONS))]))[:N_PREDICTIONS]
    contributions = explanation.contributions(X[rows])

    def draw_prediction(i: int, ax: Any) -> None:
        contributions.plot(i, channel, ax=ax)
        text = ax.get_title("left").replace(f"Series {i}", f"Series {rows[i]}", 1)
        ax.set_title(text, loc="left", fontsize="medium", parse_math=False)

    predictions = [
        _picture(partial(draw_prediction, i), f"Series {row}") for i, row in enumerate(rows)
    ]
    sentences = "".join(f"<li>{escape(sentence)}</li>" for sentence in explanation.describe())
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{escape(title)}</title><style>{_STYLE}</style></head><body>
<h1>{escape(title)}</h1><p>{escape(summary)}</p>
<h2>What matters</h2>{"".join(bars)}
<h2>The most important intervals</h2><ol>{sentences}</ol>
<h2>Where the classes differ</h2>
<p>Strong lines are class means, and faint ones single series. The warmer the background, the more
the model relies on that position.</p>{"".join(curves)}
<h2>Single predictions</h2>
<p>Red raised the predicted class's probability from its base rate, and blue lowered it.</p>
{"".join(predictions)}
</body></html>
"""
