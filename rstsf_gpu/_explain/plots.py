"""The pictures. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Cool and dark, to stand out against the warm heat map.
COLOURS = ("#1f5fbf", "#111111", "#13915a", "#8a3fc7", "#00a5c4", "#c2267d", "#6b7a00", "#777777")
SAMPLE_LINES = 24


def require_matplotlib() -> Any:
    try:
        import matplotlib
    except ImportError:
        raise ImportError(
            "Pictures need matplotlib. Install rstsf-gpu with the [plot] extra."
        ) from None
    return matplotlib


def shorten(label: Any) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return text if len(text) <= 24 else text[:23] + "…"


def _axes(ax: "Axes | None", title: str) -> "Axes":
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 3.2), layout="constrained")[1]
    ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def bars(shares: dict[str, float], title: str, ax: "Axes | None") -> "Axes":
    ax = _axes(ax, title)
    names = sorted(shares, key=shares.__getitem__)
    drawn = ax.barh(names, [shares[name] for name in names], color=COLOURS[0])
    ax.bar_label(drawn, fmt="%.2f", padding=2, fontsize="small")
    ax.margins(x=0.15)
    ax.set_xlabel("relative importance")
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
    ax.set(xlim=extent[:2], xlabel=unit)
    ax.figure.colorbar(image, ax=ax, label=label, pad=0.015, aspect=25)


def _widen_peaks(heat: np.ndarray) -> np.ndarray:
    """In a long series, a peak narrower than a pixel would otherwise not be drawn at all."""
    group = -(-len(heat) // 400)
    groups = np.pad(heat, (0, -len(heat) % group)).reshape(-1, group)
    return np.repeat(groups[np.arange(len(groups)), np.abs(groups).argmax(axis=1)], group)[
        : len(heat)
    ]


def classes(
    at: np.ndarray,
    unit: str,
    heat: np.ndarray,
    groups: dict[Any, np.ndarray],
    title: str,
    ax: "Axes | None",
) -> "Axes":
    few = len(groups) <= len(COLOURS)
    ax = _axes(ax, title + ("" if few else f" (the mean series of {len(groups)} classes)"))
    means = []
    for i, curves in enumerate(groups.values()):
        colour = COLOURS[i % len(COLOURS)]
        width = 1.6 if few and len(at) < 600 else 0.7
        if few:
            ax.plot(
                at, curves[: SAMPLE_LINES // len(groups)].T, color=colour, alpha=0.2, linewidth=0.5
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
            means, map(shorten, groups), title="class", fontsize="small", ncols=1 + len(groups) // 5
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    if unit in ("frequency", "cycles per series") and len(at) > 2:
        # Bin 0 is only the offset, and would flatten the rest.
        ax.set_ylim(
            0, 1.3 * max(curves[:, 1:].mean(axis=0).max() for curves in groups.values()) or 1
        )
    matplotlib = require_matplotlib()
    warm = matplotlib.colors.LinearSegmentedColormap.from_list(
        "warm", ["white", "#ffd98a", "#ff7a45"]
    )
    _heat_strip(ax, at, unit, _widen_peaks(heat), "importance", cmap=warm, vmin=0, vmax=1)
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
