"""The report's pictures of where the classes differ, chosen by what the model relies on."""

from functools import partial
from html import escape
from typing import Any

import numpy as np
from scipy.signal import welch

from rstsf_gpu._explain.plots import AXIS_LABELS
from rstsf_gpu._explain.positions import TIME

from .markup import legend, paragraph, picture
from .subject import Subject

SPECTRAL = ("bands", "periodogram", "peaks", "autoregressive")
TIMED = ("original", "derivative", "courses")
ENOUGH = 0.15  # of the model, for a kind of feature to get a picture
MOST_CHANNELS = 2
MOST_WINDOW = 1024


def differences(subject: Subject) -> str:
    explanation = subject.explanation
    shares = explanation.representation_share
    kinds = {SPECTRAL: _spectra, TIMED: _mean_series}
    totals = {views: sum(shares.get(view, 0) for view in views) for views in kinds}
    html = ""
    for views in sorted(kinds, key=totals.__getitem__, reverse=True):
        if totals[views] >= ENOUGH:
            html += "".join(kinds[views](subject, c) for c in _chief_channels(subject, views))
    if not html:
        channel = _chief_channels(subject, (TIME,))[0]
        caption = f"One series each{_of(subject, channel)}. Spectra and fixed times matter little."
        html = picture(partial(_draw_examples, subject, channel), caption, (9.5, 3.6))
    html = legend(subject.members) + html
    if not subject.is_regression and len(np.unique(subject.labels)) > len(subject.members):
        html = paragraph(f"These are the {len(subject.members)} commonest classes.") + html
    return html


def _chief_channels(subject: Subject, views: tuple[str, ...]) -> list[int]:
    """The one that matters most in these views, and any that is nearly as important."""
    explanation = subject.explanation
    positions = explanation._positions
    inside = sum(positions.members(view) for view in views if view in [TIME, *positions.views])
    totals = np.bincount(positions.channels[0], inside * explanation._model.importances)
    best = np.argsort(-totals, kind="stable")[:MOST_CHANNELS]
    return [int(channel) for channel in best if totals[channel] >= totals.max() / 2]


def _of(subject: Subject, channel: int) -> str:
    return escape(subject.explanation._units.of_channel(channel))


def _points(subject: Subject, row: int, channel: int) -> np.ndarray:
    return subject.series.read(np.array([row]))[0][0, channel].astype(np.float64)


def _mean_series(subject: Subject, channel: int) -> str:
    def draw(ax: Any) -> None:
        explanation = subject.explanation
        heat = explanation.curve(TIME, None, channel)
        at, unit = explanation._units.common("time", len(heat))
        for _, rows, colour in subject.coloured_members():
            curves = explanation._positions.curves(TIME, subject.series, rows, channel)
            ax.plot(at, curves.mean(axis=0), color=colour, linewidth=1.4 if len(at) < 600 else 0.6)
        ax.set(xlabel=AXIS_LABELS.get(unit, unit), ylabel="mean value")
        _shade(ax, at, heat)

    caption = f"The mean series{_of(subject, channel)}. Grey shows where the model looks."
    return picture(draw, caption)


def _spectra(subject: Subject, channel: int) -> str:
    caption = (
        f"The mean spectrum{_of(subject, channel)}, and how far each lies from the mean of them "
        "all. Grey shows where the model looks."
    )
    return picture(partial(_draw_spectra, subject, channel), caption, (9.5, 3.1), n_axes=2)


def _draw_spectra(subject: Subject, channel: int, ax: Any) -> None:
    explanation = subject.explanation
    rate = explanation._units.rate
    length = explanation._positions.length
    window = int(np.clip(length // 4, min(length, 128), MOST_WINDOW))

    def decibels(row: int) -> np.ndarray:
        points = _points(subject, row, channel)
        size = np.abs(points).max() or 1  # squares would overflow, or vanish
        power = welch(points / size, rate or 1, nperseg=min(window, len(points)), nfft=window)[1]
        floor = max(1e-12 * power.max(), 1e-30)
        return 10 * np.log10(power[1:] + floor) + 20 * np.log10(size)

    members = subject.coloured_members()
    means = np.array([np.mean(list(map(decibels, rows)), axis=0) for _, rows, _ in members])
    at = np.fft.rfftfreq(window, 1 / (rate or 1))[1:]
    panels = {"power (dB)": means, "difference (dB)": means - means.mean(axis=0)}
    heat = _spectral_importance(subject, channel)
    for own, (label, curves) in zip(ax, panels.items(), strict=True):
        for (_, _, colour), curve in zip(members, curves, strict=True):
            own.plot(at, curve, color=colour, linewidth=1)
        own.set(xlabel="frequency (Hz)" if rate else "cycles per time step", ylabel=label)
        if window == MOST_WINDOW:
            own.set_xscale("log")
            own.xaxis.set_major_formatter("{x:g}")
        _shade(own, np.arange(1, len(heat)) * (rate or 1) / length, heat[1:])
        if len(at) > 1:
            own.set_xlim(at[0], at[-1])


def _spectral_importance(subject: Subject, channel: int) -> np.ndarray:
    """By the periodogram's bins. Those of stretched series are no frequencies, but bands are."""
    explanation = subject.explanation
    is_resampled = explanation._positions.preparation.is_resampled
    views = ("bands",) if is_resampled else ("bands", "periodogram", "peaks")
    heat = np.zeros(explanation._positions.length // 2)
    for view, share in explanation.representation_share.items():
        if view in views and len(heat):
            heat += share * explanation.curve(view, None, channel)
    return heat


def _shade(ax: Any, at: np.ndarray, heat: np.ndarray) -> None:
    """Importance as a grey hill behind the lines."""
    heights = heat / (heat.max(initial=0) or 1)
    style = {"color": "#e2e2e2", "linewidth": 0.5, "zorder": 0, "rasterized": len(at) > 2000}
    ax.fill_between(at, heights, step="mid", transform=ax.get_xaxis_transform(), **style)
    ax.margins(x=0)


def _draw_examples(subject: Subject, channel: int, ax: Any) -> None:
    for place, (_, rows, colour) in enumerate(subject.coloured_members()):
        points = _points(subject, rows[len(rows) // 2], channel) / 2
        at, unit = subject.explanation._units.own("time", len(points))
        heights = (points - points.min()) / (np.ptp(points) or 1)
        ax.plot(at, 0.9 * heights - place, color=colour, linewidth=0.7, rasterized=len(at) > 2000)
    ax.set(xlabel=AXIS_LABELS.get(unit, unit), yticks=[], ylabel="each to its own scale")
    ax.margins(x=0)
