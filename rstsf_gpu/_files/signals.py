"""What EDF and WFDB share: signals that each have a rate, and annotations in time."""

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import Stretches
from rstsf_gpu._data.words import counted, listed, some

from .allowance import VALUE_BYTES
from .columns import channel_place
from .delimited import parse_bare_labels
from .options import ANNOTATIONS, Options
from .text import Line, is_absent

FOR_EVER = 1e9  # seconds
ROUNDING = 1e-6  # seconds


class Signal(NamedTuple):
    name: str
    rate: float  # in hertz
    values: np.ndarray  # (n_steps,), in physical units
    unit: str


class Annotation(NamedTuple):
    start: float  # in seconds from the first time step
    duration: float  # 0 if it has none
    text: str


def join_signals(signals: list[Signal], options: Options) -> Recordings:
    """One recording of the channels that `options` choose, at one rate."""
    names = _distinct([signal.name for signal in signals])
    signals = [signal._replace(name=name) for signal, name in zip(signals, names, strict=True)]
    if options.channels:
        signals = [signals[channel_place(one, names, len(names))] for one in options.channels]
    if not signals or not all(len(signal.values) for signal in signals):
        raise ValueError("it has no samples.")
    if not all(0 < signal.rate < np.inf for signal in signals):
        raise ValueError("it has no sampling rate.")
    if len({signal.rate for signal in signals}) > 1:
        signals = _at_one_rate(signals, options)
    length = min(len(signal.values) for signal in signals)  # resampling may add a step
    X = np.stack([signal.values[:length] for signal in signals])
    return Recordings._of(
        X if len(X) == 1 else X[None],
        sampling_rate=float(signals[0].rate),
        channel_names=tuple(signal.name for signal in signals),
        _units={signal.name: signal.unit for signal in signals if signal.unit},
    )


def _distinct(names: list[str]) -> list[str]:
    """A montage may have the same name twice, or none."""
    counts: Counter[str] = Counter()
    distinct = []
    for name in names:
        name = name.strip() or "signal"
        counts[name] += 1
        distinct.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return distinct


def _at_one_rate(signals: list[Signal], options: Options) -> list[Signal]:
    if options.resample is None:
        by_rate: dict[float, list[str]] = {}
        for signal in signals:
            by_rate.setdefault(signal.rate, []).append(signal.name)
        rates = listed((f"{rate:g} Hz ({some(names, 4)})" for rate, names in by_rate.items()), 6)
        raise ValueError(
            f"its signals have several rates: {rates}. Set channels to those of one rate, or "
            "resample to convert them all."
        )
    # A sampling_rate stands for the fastest signal's, and is applied before any resampling.
    rate = max(signal.rate for signal in signals) if options.sampling_rate else options.resample
    n_values = sum(len(signal.values) * rate / signal.rate for signal in signals)
    options.allowance.check(int(2 * VALUE_BYTES * n_values), f"its signals at {rate:g} Hz")
    converted = []
    for signal in signals:
        alone = Recordings._of(signal.values[None], sampling_rate=signal.rate)
        converted.append(signal._replace(rate=rate, values=alone.resample(rate).X[0]))
    return converted


def find_spans(annotations: list[Annotation]) -> list[tuple[float, float, str]]:
    """Start, end and text of each. One that has no duration lasts until the next."""
    annotations = _without_markers(annotations)
    starts = np.array([one.start for one in annotations])
    edges = np.append(np.unique(starts), FOR_EVER)
    nexts = edges[np.searchsorted(edges[:-1], starts, side="right")].tolist()
    return [
        (start, start + duration if duration else following, text)
        for (start, duration, text), following in zip(annotations, nexts, strict=True)
        if not is_absent(text)
    ]


def _without_markers(annotations: list[Annotation]) -> list[Annotation]:
    """A moment within a stretch, such as a blink, must not take over the rest of it."""
    kept = []
    markers = []
    end = -np.inf  # of the stretches so far
    for one in sorted(annotations, key=lambda one: (one.start, not one.duration)):
        if one.duration and not is_absent(one.text):
            end = max(end, one.start + one.duration - ROUNDING)
        if one.duration or one.start >= end:
            kept.append(one)
        else:
            markers.append(one.text)
    if markers:
        warnings.warn(
            f"{counted(len(markers), 'annotation')} with no duration, within one that has, left "
            f"out: {some(dict.fromkeys(markers), 3)}.",
            UserWarning,
            stacklevel=1,
        )
    return kept


def with_annotations(
    found: Recordings, annotations: list[Annotation], options: Options
) -> Recordings:
    """`found` is one recording. Annotations that cover none of its steps are dropped."""
    spans = find_spans(annotations)
    labels = parse_bare_labels([Line(0, text) for *_, text in spans], False, options)
    if labels is None or found.sampling_rate is None:
        return found
    rate = found.sampling_rate
    times = found._clocks[0].ticks if found._clocks else np.arange(found.shape[-1]) / rate
    edges = np.array([span[:2] for span in spans]).T
    starts, ends = np.searchsorted(times, edges - 0.001 / rate)  # that much allows for rounding
    kept = starts < ends
    if not kept.any():
        return found
    stretches = Stretches.of_spans(starts[kept], ends[kept], labels[kept])
    return found._with(_stretches=[stretches], _label_source=ANNOTATIONS)
