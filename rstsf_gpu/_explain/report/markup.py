"""The pieces of a page. Names stay HTML text, so a browser draws any script, at any length."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import numpy as np

from rstsf_gpu._data.spelling import in_order
from rstsf_gpu._data.words import isolated
from rstsf_gpu._explain import plots
from rstsf_gpu._saving.output import replacing

OTHER_COLOUR = "#dddddd"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: anywhere; print-color-adjust: exact }
h1 { font-size: 1.5rem } h2 { font-size: 1.25rem; margin-top: 2.5rem } h3 { font-size: 1rem }
img { max-width: 100% } svg { vertical-align: middle } figure { margin: 1.2rem 0 }
small, figcaption { color: #444 } .lead { font-size: 1.15rem } .scroll { overflow-x: auto }
.warning { border-left: 4px solid #d55e00; background: #fdf1e7; padding: .4rem .8rem }
table { border-collapse: collapse } th { font-weight: normal } td, th { padding: .2rem .5rem }
.bars { width: 100% } .bars th { text-align: left; width: 55% }
.bar { display: inline-block; height: .8em; margin-right: .4em; background: #0072b2 }
.matrix td { text-align: center; min-width: 1.6em; border: 1px solid #e4e4e4; white-space: nowrap }
.matrix th { max-width: 16rem; overflow-wrap: break-word }
@media (max-width: 40rem) { .features td { display: block } .features td + td { border: 0 } }
 .matrix tr > th:first-child { text-align: right }
.matrix td.plain { border: 0 } .features td { border-top: 1px solid #ddd; padding: .5rem }
.scores td { text-align: right } .scores th { text-align: left }
.scores tr:first-child { border-bottom: 1px solid #999 }
q, th, .key { white-space: pre-wrap } .key { display: inline-block; margin-right: 1em }
.key i { display: inline-block; width: .8em; height: .8em; margin-right: .3em }
"""


def write_page(path: Any, title: str, subtitle: str, body: str) -> None:
    """Only the body is HTML."""
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{text(title)}</title><style>{STYLE}</style></head><body>
<h1>{text(title)}</h1><p><small>{escape(subtitle)}</small></p>
{body}
</body></html>
"""
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))


def text(name: Any) -> str:
    """A name that can displace nothing around it."""
    return escape(isolated(name))


def label(name: Any) -> str:
    """A class in a sentence, where a bare number or phrase would not read as a name."""
    return f"<q>{text(name)}</q>"


def paragraph(html: str, style: str = "") -> str:
    return f'<p class="{style}">{html}</p>'


def table(rows: list[list[str]], caption: str) -> str:
    """Of plain text. Each row starts with its heading."""
    lines = (
        f"<tr><th>{escape(first)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in rest)}</tr>"
        for first, *rest in rows
    )
    html = f'<table class="scores">{"".join(lines)}</table>'
    return f'<figure class="scroll"><figcaption>{escape(caption)}</figcaption>{html}</figure>'


def coloured_classes(labels: np.ndarray) -> list[str]:
    """The commonest, in their usual order."""
    names, counts = np.unique(labels, return_counts=True)
    return in_order(names[np.argsort(-counts, kind="stable")[: len(plots.COLOURS)]].tolist())


def legend(names: Iterable[str], has_others: bool = False) -> str:
    pairs = list(zip(names, plots.COLOURS, strict=False))
    pairs += [("all other classes", OTHER_COLOUR)] * has_others
    keys = (f'<span class="key"><i style="background:{c}"></i>{text(n)}</span>' for n, c in pairs)
    return paragraph("".join(keys))


def bars(shares: list[tuple[str, float]]) -> str:
    """From HTML labels and shares of a whole."""
    longest = max(share for _, share in shares) or 1
    rows = (
        f'<tr><th>{name}</th><td><span class="bar" style="width:{80 * share / longest:.1f}%">'
        f"</span>{share:.0%}</td></tr>"
        for name, share in shares
    )
    return f'<table class="bars">{"".join(rows)}</table>'


def picture(
    draw: Callable[..., Any], caption: str, size: tuple[float, float] = (9.5, 2.7), n_axes: int = 1
) -> str:
    """`draw(ax=...)` below an HTML caption, which takes the place of its title and legend."""
    matplotlib = plots.require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=130, layout="constrained")
    out = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(ax=figure.subplots(1, n_axes))
        for ax in figure.axes[:n_axes]:
            ax.set_title("", loc="left")
            ax.spines[["top", "right"]].set_visible(False)
            if own_legend := ax.get_legend():
                own_legend.remove()
        blank = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        figure.savefig(out, format="svg", metadata=blank)
    source = f"data:image/svg+xml;base64,{base64.b64encode(out.getvalue()).decode()}"
    return f'<figure><figcaption>{caption}</figcaption><img alt="A chart" src="{source}"></figure>'
