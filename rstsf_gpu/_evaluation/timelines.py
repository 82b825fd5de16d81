"""The report's pictures over time, and a detector's trade between found and false."""

from functools import partial
from typing import Any

import numpy as np

from rstsf_gpu._detection.matching import Matching
from rstsf_gpu._detection.tuning import Judge
from rstsf_gpu._explain.plots import COLOURS
from rstsf_gpu._explain.report.markup import (
    OTHER_COLOUR,
    coloured_classes,
    legend,
    paragraph,
    picture,
    text,
)

from .answers import Answers, find_owners
from .scores import Events

MOST_TIMELINES = 3
LEAST_WINDOWS = 5
MOST_POINTS = 2000  # of a line; a longer one is drawn as a band between its extremes
TINY = 1e-300


def timelines(answers: Answers, events: Events | None = None) -> str:
    """For windows: of the worst recordings; or without the truth, those that change most."""
    data = answers.data
    if data.starts is None:
        return ""
    owners = find_owners("recording", data._source_rows).numbers
    order = np.lexsort([data.starts, owners])
    recordings = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    recordings = [rows for rows in recordings if len(rows) >= LEAST_WINDOWS]
    if not recordings:
        return ""
    faults = _faults(answers, order, events)
    recordings.sort(key=lambda rows: faults[:, rows].sum(axis=1).tolist(), reverse=True)
    html = "<h3>Over time</h3>"
    if len(recordings) > MOST_TIMELINES:
        which = "that change most" if answers.truth is None else "with the most mistakes"
        html += paragraph(f"The {MOST_TIMELINES} of {len(recordings):,} recordings {which}.")
    if answers.classes is None:
        html += legend(["truth", "prediction"])
        draw, height = partial(_draw_numbers, answers), 2.4
    else:
        codes = np.r_[answers.predicted, [] if answers.truth is None else answers.truth].astype(int)
        background = answers.detection.background if answers.detection else None
        names = answers.names[codes[(codes >= 0) & (codes != background)]]
        colours = dict(zip(coloured_classes(names), COLOURS, strict=False))
        html += legend(colours, len(np.unique(names)) > len(colours))
        faces = [colours.get(name, OTHER_COLOUR) for name in answers.names]
        draw, height = partial(_draw_classes, answers, faces), 1.3
        if answers.detection:
            html += paragraph(_explain_line(answers))
            draw, height = partial(_draw_detection, answers, faces), 2.6
    for rows in recordings[:MOST_TIMELINES]:
        caption = f"Recording {text(data.ids[rows[0]])}"
        if events:
            episodes, found, false_alarms, _ = (own[rows].sum() for own in events)
            caption += (
                f". Episodes found: {found:,} of {episodes:,}; false alarms: {false_alarms:,}."
            )
        html += picture(partial(draw, rows), caption, (9.5, height))
    return html


def _faults(answers: Answers, order: np.ndarray, events: Events | None) -> np.ndarray:
    """(k, n_rows): what counts against a recording, the gravest kind first."""
    if answers.truth is None:
        ordered = answers.predicted[order]
        changes = np.abs(np.diff(ordered, prepend=ordered[0]))
        return (changes if answers.classes is None else changes > 0)[None, np.argsort(order)]
    if answers.classes is None:
        return np.abs(answers.predicted / 2 - answers.truth / 2)[None] / len(answers)
    rows, truth, counts = answers.cases
    wrong = np.bincount(rows, counts * (truth != answers.predicted[rows]), len(answers))
    if events is None:
        return wrong[None]
    return np.stack([events.episodes - events.found + events.false_alarms, wrong])


def _label_time(answers: Answers, ax: Any) -> None:
    ax.set_xlabel("time (s)" if answers.data.sampling_rate else "time step")
    ax.margins(x=0)


def _middles(answers: Answers, rows: np.ndarray) -> np.ndarray:
    data = answers.data
    assert data.starts is not None
    return (data.starts[rows] + data.shape[-1] / 2) / (data.sampling_rate or 1)


def _draw_numbers(answers: Answers, rows: np.ndarray, ax: Any) -> None:
    for numbers, colour in zip((answers.truth, answers.predicted), COLOURS, strict=False):
        if numbers is not None:
            _draw_line(_middles(answers, rows), numbers[rows], colour, ax)
    _label_time(answers, ax)


def _draw_classes(answers: Answers, faces: list[str], rows: np.ndarray, ax: Any) -> None:
    # A window has the stretch about its middle, up to where the next one takes over.
    middles = _middles(answers, rows)
    longest = answers.data.shape[-1] / (answers.data.sampling_rate or 1)
    step = min(np.median(np.diff(middles)), longest)
    for height, codes in enumerate([answers.truth, answers.predicted]):
        if codes is not None:
            spans = middles - step / 2, middles + step / 2
            _draw_bars(*spans, codes[rows], faces, (height - 0.45, 0.9), ax)
    ax.set_yticks([0, 1], ["truth", "prediction"])
    _label_time(answers, ax)


def _explain_line(answers: Answers) -> str:
    assert answers.detection
    if answers.detection.background is None:
        return "The line is the probability of the class that was detected."
    return (
        "The line is the probability of the likeliest event, against the background. Above the "
        "dashed threshold there is an alarm. Grey is time without labels."
    )


def _draw_detection(answers: Answers, faces: list[str], rows: np.ndarray, ax: Any) -> None:
    assert answers.detection
    timeline, background, _, truth = answers.detection
    times = timeline.in_users_times(timeline.spans.take(rows))
    starts, ends, probabilities = times["start"], times["end"], answers.outputs[rows]
    heights = probabilities.max(axis=1)
    if background is not None:
        events = np.delete(probabilities, background, axis=1).max(axis=1)
        heights = events / (events + probabilities[:, background] + TINY)
        faces = ["white" if code == background else face for code, face in enumerate(faces)]
        ax.axhline(0.5, color="black", linewidth=0.8, linestyle="--")
    breaks = np.flatnonzero(timeline.begins_run()[rows])
    at, heights = (np.insert(one, breaks, np.nan) for one in ((starts + ends) / 2, heights))
    _draw_line(at, heights, "#333333", ax)
    _draw_bars(starts, ends, answers.predicted[rows], faces, (-0.22, 0.16), ax)
    ticks = {-0.14: "detected", 0: "0", 0.5: "0.5", 1: "1"}
    if truth:
        own = timeline.locate(truth.spans.starts)[0] == timeline.sources[rows[0]]
        times = timeline.in_users_times(truth.spans.take(own))
        ax.broken_barh(
            [(starts[0], ends[-1] - starts[0])], (-0.42, 0.16), color=OTHER_COLOUR, linewidth=0
        )
        _draw_bars(times["start"], times["end"], truth.labels[own], faces, (-0.42, 0.16), ax)
        ticks[-0.34] = "truth"
    ax.set_yticks(list(ticks), list(ticks.values()))
    _label_time(answers, ax)


def _draw_line(at: np.ndarray, heights: np.ndarray, colour: str, ax: Any) -> None:
    if len(at) <= MOST_POINTS:
        ax.plot(at, heights, color=colour, linewidth=0.7)
        return
    firsts = np.arange(MOST_POINTS) * len(at) // MOST_POINTS
    lows, highs = (extreme.reduceat(heights, firsts) for extreme in (np.fmin, np.fmax))
    at = np.minimum.reduceat(at, firsts)  # which keeps the breaks
    ax.fill_between(at, lows, highs, color=colour, linewidth=0.4, rasterized=True)


def _draw_bars(
    starts: np.ndarray,
    ends: np.ndarray,
    codes: np.ndarray,
    faces: list[str],
    band: tuple[float, float],
    ax: Any,
) -> None:
    """The rarer classes last, and with an outline, so that a brief event shows in a long night."""
    present, counts = np.unique(codes, return_counts=True)
    for code in sorted(
        present.tolist(), key=lambda c: (faces[c] != "white", -counts[present == c][0])
    ):
        own = codes == code
        is_first = np.r_[True, starts[own][1:] - ends[own][:-1] > 1e-6 * (ends - starts).min()]
        firsts, lasts = starts[own][is_first], ends[own][np.roll(is_first, -1)]
        ax.broken_barh(
            np.c_[firsts, lasts - firsts], band, color=faces[code], linewidth=0.4, rasterized=True
        )


def trade(answers: Answers, matching: Matching, scores: dict[str, float], n_false: int) -> str:
    """For a detector with a background."""
    assert answers.detection
    timeline, background, _, truth = answers.detection
    assert truth and background is not None
    judge = Judge(timeline, truth, len(answers.names))
    trades = list(judge.trades(np.log(answers.outputs + TINY), background, matching))
    _, found, false_alarms, in_alarm, _ = np.array(trades).T
    rate, n_steps = answers.data.sampling_rate, answers.cases[2].sum()
    scale = 3600 * rate if rate else n_steps

    def draw(ax: Any) -> None:
        end = false_alarms.argmax() + 1  # beyond it, alarms only run together
        ax[0].plot(scale * false_alarms[:end], 100 * found[:end], color=COLOURS[0])
        ax[0].plot(scale * n_false / n_steps, 100 * scores["episodes_found"], "o", color="black")
        ax[0].set_xscale("symlog", linthresh=scale / n_steps)
        ax[0].xaxis.set_major_formatter("{x:g}")
        ax[0].set(xlabel="false alarms" + " an hour" * bool(rate), ylabel="episodes found (%)")
        ax[1].plot(100 * in_alarm, 100 * found, color=COLOURS[0])
        here = 100 * scores["normal_time_in_alarm"], 100 * scores["episodes_found"]
        ax[1].plot(*here, "o", color="black")
        ax[1].set(xlabel="normal time in alarm (%)")

    caption = (
        "What other thresholds would have found here, and at what price. The dot is this detector."
    )
    return "<h3>Found against false</h3>" + picture(draw, caption, (9.5, 3), n_axes=2)
