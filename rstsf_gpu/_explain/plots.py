"""The pictures. matplotlib is imported only when one is drawn."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from rstsf_gpu._data.words import distinct

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# First Okabe and Ito's, which the colour-blind can tell apart. The heat map behind them is grey.
COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#000000",
    "#8a7f00",
    "#5d3a9b",
    "#882255",
    "#999999",
    "#99cc33",
)
# Drawn on for letters that the usual font lacks, if they are installed.
OTHER_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans Arabic",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "Hiragino Sans",
    "Arial Unicode MS",
)
AXIS_LABELS = {"time": "time (s)", "frequency": "frequency (Hz)", "lag (time)": "lag (s)"}
SAMPLE_LINES = 24


def require_matplotlib() -> Any:
    try:
        import matplotlib
    except ImportError:
        raise ImportError(
            "Pictures need matplotlib. Install rstsf-gpu with the [plot] extra."
        ) from None
    return matplotlib


@cache
def _other_fonts() -> list[str]:
    from matplotlib.font_manager import fontManager

    return [name for name in OTHER_FONTS if name in fontManager.get_font_names()]


def _as_written() -> dict[str, Any]:
    """The style of text that may hold a name."""
    families = [*require_matplotlib().rcParams["font.family"], *_other_fonts()]
    return {"parse_math": False, "fontfamily": families}


def _axes(ax: "Axes | None", title: str) -> "Axes":
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 3.2), layout="constrained")[1]
    ax.set_title(title, loc="left", fontsize="medium", **_as_written())
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def bars(shares: dict[str, float], title: str, ax: "Axes | None") -> "Axes":
    ax = _axes(ax, title)
    names = sorted(shares, key=shares.__getitem__)
    drawn = ax.barh(names, [shares[name] for name in names], color=COLOURS[0])
    ax.bar_label(drawn, fmt="%.2f", padding=2, fontsize="small")
    ax.margins(x=0.15)
    ax.set_xlabel("mean importance of a feature, scaled to sum to 1")
    return ax


def weights(names: list[Any], values: np.ndarray, title: str, ax: "Axes | None") -> "Axes":
    ax = _axes(ax, title)
    ax.bar(range(len(names)), values, color=np.where(values > 0, COLOURS[1], COLOURS[0]))
    ax.axhline(0, color="black", linewidth=0.6)
    labels = distinct(names)
    ax.set_xticks(range(len(names)), labels, rotation=60, fontsize="small", **_as_written())
    ax.set(xlabel="channel", ylabel="weight")
    return ax


def _heat_strip(
    ax: "Axes", at: np.ndarray, unit: str, heat: np.ndarray, label: str, **style: Any
) -> None:
    """`heat` behind whatever the axes hold, over their full height."""
    half = (at[1] - at[0]) / 2 if len(at) > 1 else 0.5
    low, high = ax.get_ylim()
    extent = (at[0] - half, at[-1] + half, low, high)
    image = ax.imshow(
        heat[None], aspect="auto", extent=extent, interpolation="nearest", zorder=0, **style
    )
    ax.set(xlim=extent[:2], xlabel=AXIS_LABELS.get(unit, unit))
    ax.figure.colorbar(image, ax=ax, label=label, pad=0.015, aspect=25)


def _widen_peaks(heat: np.ndarray) -> np.ndarray:
    """In a long series, a peak narrower than a pixel would otherwise not be drawn at all."""
    pool_size = -(-len(heat) // 400)
    pools = np.pad(heat, (0, -len(heat) % pool_size)).reshape(-1, pool_size)
    return np.repeat(pools[np.arange(len(pools)), np.abs(pools).argmax(axis=1)], pool_size)[
        : len(heat)
    ]


def classes(
    at: np.ndarray,
    unit: str,
    heat: np.ndarray,
    members: dict[Any, np.ndarray],
    title: str,
    ax: "Axes | None",
    legend_title: str,
) -> "Axes":
    few = len(members) <= len(COLOURS)
    ax = _axes(ax, title + ("" if few else f" (the mean series of {len(members)} classes)"))
    means = []
    for i, curves in enumerate(members.values()):
        colour = COLOURS[i % len(COLOURS)]
        width = 1.6 if few and len(at) < 600 else 0.7
        if few:
            ax.plot(
                at, curves[: SAMPLE_LINES // len(members)].T, color=colour, alpha=0.2, linewidth=0.5
            )
        means += ax.plot(
            at,
            curves.mean(axis=0),
            color=colour,
            linewidth=width,
            alpha=1 if few else 0.55,
            zorder=3,
        )
    for line in ax.lines:  # keeps vector files small
        line.set_rasterized(len(at) * len(ax.lines) > 20_000)
    if few:
        legend = ax.legend(
            means,
            distinct(members),
            title=legend_title,
            fontsize="small",
            ncols=1 + len(members) // 5,
        )
        for text in legend.get_texts():
            text.set(**_as_written())
    if unit in ("frequency", "cycles per series", "cycles per time step") and len(at) > 2:
        # Bin 0 is only the offset, and would flatten the rest.
        ax.set_ylim(
            0, 1.3 * max(curves[:, 1:].mean(axis=0).max() for curves in members.values()) or 1
        )
    matplotlib = require_matplotlib()
    greys = matplotlib.colors.LinearSegmentedColormap.from_list("greys", ["white", "#b4b4b4"])
    _heat_strip(ax, at, unit, _widen_peaks(heat), "importance", cmap=greys, vmin=0, vmax=1)
    return ax


def prediction(
    at: np.ndarray, unit: str, heat: np.ndarray, points: np.ndarray, title: str, ax: "Axes | None"
) -> "Axes":
    ax = _axes(ax, title)
    limit = np.abs(heat).max() or 1
    ax.plot(at, points, color="black", linewidth=1.4 if len(at) < 600 else 0.6)
    style = {"cmap": "bwr", "vmin": -limit, "vmax": limit, "alpha": 0.65}
    _heat_strip(ax, at, unit, _widen_peaks(heat), "contribution per point", **style)
    return ax


def spectrogram(
    picture: tuple[np.ndarray, ...], units: tuple[str, str], title: str, ax: "Axes | None"
) -> "Axes":
    times, frequencies, heat, power = picture
    ax = _axes(ax, title)
    extent = (
        times[0] / 2,
        times[-1] + times[0] / 2,
        frequencies[0] / 2,
        frequencies[-1] + frequencies[0] / 2,
    )
    style: dict[str, Any] = {"aspect": "auto", "origin": "lower", "extent": extent}
    decibels = 10 * np.log10(power)
    quiet, loud = np.percentile(decibels, 5), decibels.max()
    ax.imshow(decibels, cmap="Greys", vmin=quiet, vmax=loud + 0.6 * (loud - quiet) + 1, **style)
    limit = np.abs(heat).max() or 1
    opacity = np.minimum(2 * np.abs(heat) / limit, 1)
    image = ax.imshow(heat, cmap="bwr", vmin=-limit / 2, vmax=limit / 2, alpha=opacity, **style)
    across, up = (AXIS_LABELS.get(unit, unit) for unit in units)
    ax.set(xlabel=across, ylabel=up)
    ax.figure.colorbar(image, ax=ax, label="contribution", pad=0.015, aspect=25)
    return ax


def shapes(outlines: list[tuple[np.ndarray, str]], ax: "Axes | None") -> "Axes":
    """Each outline above its caption, side by side."""
    ax = _axes(ax, "Shapes" if outlines else "This model uses no shapes")
    for i, (heights, _) in enumerate(outlines):
        at = i + np.linspace(-0.4, 0.4, len(heights))
        ax.plot(
            at, (heights - heights.min()) / np.ptp(heights), "o-", color=COLOURS[0], markersize=3
        )
    captions = [caption for _, caption in outlines]
    ax.set_xticks(range(len(captions)), captions, fontsize="small", **_as_written())
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    return ax
