"""Recordings that were read one by one, as more series or as more channels."""

import warnings
from collections import Counter
from typing import Any

import numpy as np

from rstsf_gpu._data.padding import pad_with_nan, stack
from rstsf_gpu._data.words import Doubt, counted, some

from .clock import Clock, check_rate, find_rate
from .recordings import Recordings
from .stretches import Stretches


def join_series(parts: list[Recordings], names: list[Any]) -> Recordings:
    """Each part is one recording. `names` are for messages."""
    first = parts[0]
    parts = [_like(part, first, name, names[0]) for part, name in zip(parts, names, strict=True)]
    _question_units(parts, names)
    series = [np.asarray(part.X[0], np.float64) for part in parts]
    found = Recordings._of(
        stack([one[0] if one.shape[:-1] == (1,) else one for one in series]),
        channel_names=first.channel_names,
        sampling_rate=_common_rate(parts, names),
        _rate_is_measured=any(part._rate_is_measured for part in parts),
        _from_table=all(part._from_table for part in parts),
    )
    clocks = [part._clocks[0] for part in parts if part._clocks]
    if len(clocks) == len(parts) and len({clock.dated for clock in clocks}) == 1:
        found._clocks = clocks
    groups = [part.groups for part in parts if part.groups is not None]
    if len(groups) == len(parts):
        found = found._with(groups=np.concatenate(groups), _group_source=first._group_source)
    elif groups:
        name = next(name for name, part in zip(names, parts, strict=True) if part.groups is None)
        message = (
            f"{name} does not say whose it is, as others do, so none of that gives the groups."
        )
        warnings.warn(message, Doubt, stacklevel=1)
    return _with_labels(found, parts)


def _like(part: Recordings, first: Recordings, name: Any, first_name: Any) -> Recordings:
    """`part`, with its channels in the order of the first recording's."""
    if part._n_channels != first._n_channels:
        raise ValueError(
            f"{name}: it has {counted(part._n_channels, 'channel')}, but {first_name} has "
            f"{first._n_channels}. Set channels to those that all have, or mono=True to mix them."
        )
    try:
        return part._in_order(first.channel_names, str(first_name))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _question_units(parts: list[Recordings], names: list[Any]) -> None:
    usual: dict[str, str] = {}
    for part, name in zip(parts, names, strict=True):
        for channel, unit in part._units.items():
            if usual.setdefault(channel, unit) != unit:
                warnings.warn(
                    f"{name} has channel {channel!r} in {unit!r}, but an earlier file has it in "
                    f"{usual[channel]!r}. The values are not converted.",
                    UserWarning,
                    stacklevel=1,
                )
                return


def _common_rate(parts: list[Recordings], names: list[Any]) -> float | None:
    """In hertz. Where no clock has a unit, their ticks must agree instead."""
    in_hertz = any(part.sampling_rate for part in parts)
    unit = " Hz" if in_hertz else " steps per unit of time"
    rates = {}
    for i, part in enumerate(parts):
        if (
            rate := part.sampling_rate
            if in_hertz
            else part._clocks and find_rate(part._clocks, False)
        ):
            rates[i] = rate
    if not rates:
        return None
    in_order = sorted(rates.values())
    ((commonest, count),) = Counter(rates.values()).most_common(1)
    usual = commonest if 2 * count > len(rates) else in_order[len(rates) // 2]
    odd = max(rates, key=lambda i: abs(rates[i] - usual))
    complaint = (
        f"{names[odd]} has a sampling rate of {rates[odd]:g}, but others have {usual:g}{unit}."
    )
    remedy = (
        "Set resample to one rate."
        if in_hertz
        else "Name the time column's unit, as in 'time (ms)'."
    )
    measured = parts[odd]._rate_is_measured or not in_hertz
    if not measured and rates[odd] != usual:
        raise ValueError(f"{complaint} {remedy}")
    check_rate(rates[odd], usual, measured, complaint, remedy)
    return usual if in_hertz else None


def _with_labels(found: Recordings, parts: list[Recordings]) -> Recordings:
    labelled = [part for part in parts if part.y is not None or part._stretches]
    if not labelled:
        return found
    found = found._with(_label_source=labelled[0]._label_source)
    ys = [part.y for part in parts if part.y is not None]
    if len(ys) == len(parts):
        return found._with(y=np.concatenate(ys))
    stretches = [_as_stretches(part) for part in parts]
    kind = np.concatenate([own.labels for own in stretches if own]).dtype  # text, if some are
    none = Stretches.of_steps(np.empty(0, kind))
    return found._with(
        _stretches=[
            own._replace(labels=own.labels.astype(kind)) if own else none for own in stretches
        ]
    )


def _as_stretches(part: Recordings) -> Stretches | None:
    if part.y is not None:
        return Stretches(np.zeros(1, np.int64), part._lengths, part.y)
    return part._stretches[0] if part._stretches else None


def join_channels(parts: dict[str, Recordings]) -> Recordings:
    """One recording from each of its sensors, by name. It keeps the time steps of the fastest."""
    lead = max(parts.values(), key=lambda part: part._lengths[0])
    if not all(part._clocks for part in parts.values()):
        _common_rate(list(parts.values()), [f"sensor {name!r}" for name in parts])
    channels: list[np.ndarray] = []
    names = []
    for sensor, part in parts.items():
        (values,) = part._each()
        if lead._clocks and part._clocks:
            values = _on_clock(values, part._clocks[0], lead._clocks[0], sensor)
        channels += list(values)
        own = part.channel_names or range(len(values))
        names += [sensor] if len(values) == 1 else [f"{sensor} {name}" for name in own]
    X = pad_with_nan(channels)
    lengths = [len(channel) for channel in channels]
    if min(lengths) < 0.9 * max(lengths):
        raise ValueError(
            f"the sensors {some(parts)} have {min(lengths):,} to {max(lengths):,} time steps, and "
            "no times to align them by. If their rates differ, give each file a column of times."
        )
    found = lead._with(X=X if len(X) == 1 else X[None], channel_names=tuple(names))
    for part in parts.values():
        found = _completed(found, part)
    return found


def _completed(found: Recordings, part: Recordings) -> Recordings:
    """With the group and the labels of one of its sensors, if it has none yet."""
    if found.groups is None:
        found = found._with(groups=part.groups, _group_source=part._group_source)
    if found._all_labels is not None:
        return found
    found = found._with(y=part.y, _stretches=part._stretches, _label_source=part._label_source)
    if not (part._stretches and part._clocks and found._clocks):
        return found
    (own,), (wanted,), (stretches,) = part._clocks, found._clocks, part._stretches
    ticks = _in_unit_of(own, wanted)
    step = Clock(ticks, wanted.unit).usual_step
    edges = np.stack([ticks[stretches.starts], ticks[stretches.ends - 1] + step])
    starts, ends = np.searchsorted(wanted.ticks, edges - step / 1000)  # allows for rounding
    return found._with(_stretches=[Stretches.of_spans(starts, ends, stretches.labels)])


def _in_unit_of(own: Clock, wanted: Clock) -> np.ndarray:
    return own.ticks * (own.unit / wanted.unit if own.unit and wanted.unit else 1)


def _on_clock(values: np.ndarray, own: Clock, wanted: Clock, sensor: str) -> np.ndarray:
    """Values that were taken within a step of each other count as simultaneous."""
    ticks = _in_unit_of(own, wanted)
    if len(ticks) == len(wanted.ticks) and np.all(
        np.abs(ticks - wanted.ticks) <= wanted.usual_step
    ):
        return values
    after = np.minimum(np.searchsorted(ticks, wanted.ticks), len(ticks) - 1)
    before = np.maximum(after - 1, 0)
    distances = np.minimum(
        np.abs(ticks[after] - wanted.ticks), np.abs(ticks[before] - wanted.ticks)
    )
    silent = distances > 1.5 * max(Clock(ticks).usual_step, wanted.usual_step)
    if silent.all():
        raise ValueError(f"the times of sensor {sensor!r} do not overlap with those of the others.")
    return np.where(silent, np.nan, [np.interp(wanted.ticks, ticks, channel) for channel in values])
