"""Shapes and runs, one signal at a time."""

from typing import Any

import numpy as np

from rstsf_gpu._backends.base import TINY, Array
from rstsf_gpu._backends.signals import (
    COSINES,
    LEVELS,
    N_BITS,
    N_MEANS,
    N_WORDS,
    RESOLUTION,
    Mixes,
    Signals,
    finest_steps,
)


def power_of_two_above(xp: Any, values: Array) -> Array:
    """Rump's method needs only exact arithmetic, whereas a GPU's log2 and power are inexact."""
    values = xp.maximum(values, 1e-200)
    large = values * 2.0**53
    next_power = (large + values) - large
    return xp.where(next_power > 0, next_power, values)


def sum_signals(xp: Any, given: Array, lengths: np.ndarray, mixes: Mixes) -> Signals:
    inside = xp.asarray(np.arange(given.shape[2])[:, None] < lengths)
    moved = xp.permute_dims(given - given[:, :, :1], (1, 2, 0))
    first, second = (
        xp.take(moved, xp.asarray(mixes.channels[:, i]), axis=0)
        * xp.asarray(mixes.weights[:, i, None, None])
        for i in (0, 1)
    )
    values = xp.where(inside, first + second, 0.0)
    peaks = xp.max(xp.abs(values), axis=1, keepdims=True)
    units = power_of_two_above(xp, peaks) * xp.asarray(finest_steps(lengths))
    whole = xp.round(values / units)
    means = xp.round(xp.sum(whole, axis=1, keepdims=True) / xp.asarray(lengths, dtype=xp.float64))
    sums = xp.cumulative_sum(xp.where(inside, whole - means, 0.0), axis=1, include_initial=True)
    return Signals(sums, units[:, 0, :], lengths)


def find_words(xp: Any, signals: Signals, job: np.ndarray) -> tuple[Array, Array]:
    """Each position's word and weight, (n_positions, n_series). Past the end, weights are 0."""
    signal, order, lag, step = job.tolist()
    sums = signals.sums[signal, :, :]
    totals = sums[1:, :] - sums[:-1, :] if order else sums
    starts = _starts(signals, N_MEANS * lag + order, step)
    edges = xp.stack([_rows(xp, totals, starts + i * lag) for i in range(N_MEANS + 1)], axis=2)
    coefficients = (edges[:, :, 1:] - edges[:, :, :-1]) @ xp.asarray(COSINES.T)
    bits = xp.asarray(2 ** np.arange(N_BITS))
    words = xp.sum(xp.where(coefficients > 0, bits, 0), axis=2)
    inside = xp.asarray(starts[:, None] + N_MEANS * lag + order <= signals.lengths)
    return words, xp.where(inside, xp.sum(xp.abs(coefficients), axis=2), 0.0)


def count_shapes(xp: Any, signals: Signals, job: np.ndarray) -> Array:
    words, weights = find_words(xp, signals, job)
    chosen = words == xp.arange(N_WORDS)[:, None, None]
    totals = xp.sum(xp.where(chosen, weights, 0.0), axis=1)
    return xp.sqrt(totals / xp.maximum(xp.sum(weights, axis=0), 1.0))


def find_changes(xp: Any, signals: Signals, job: np.ndarray) -> tuple[Array, Array, Array]:
    """The change at each position, 0 past the end; and per series, their number and mean size."""
    signal, order, lag, step = job.tolist()
    starts = _starts(signals, (order + 1) * lag, step)
    rows = [_rows(xp, signals.sums[signal, :, :], starts + i * lag) for i in range(order + 2)]
    inside = starts[:, None] + (order + 1) * lag <= signals.lengths
    changes = xp.diff(xp.stack(rows), n=order + 1, axis=0)[0, :, :]
    changes = xp.where(xp.asarray(inside), changes, 0.0)
    counts = xp.asarray(np.maximum(inside.sum(axis=0), 1), dtype=xp.float64)
    totals = xp.sum(xp.abs(changes), axis=0)
    scaled = xp.trunc(changes * (RESOLUTION * counts / xp.maximum(totals, 1.0)))
    sizes = totals / counts * signals.units[signal, :] / lag
    return scaled, counts, sizes


def beyond(changes: Array, level: int) -> Array:
    """How far each change passes a level, away from 0. It is in a run if this is positive."""
    return changes - level if level >= 0 else level - changes


def count_runs(xp: Any, signals: Signals, job: np.ndarray) -> Array:
    changes, counts, sizes = find_changes(xp, signals, job)
    steps = xp.arange(changes.shape[0], dtype=xp.float64)[:, None]
    features = []
    for level in LEVELS.tolist():
        excess = xp.maximum(beyond(changes, level), 0.0)
        running = xp.sign(excess)
        n_running = xp.sum(running, axis=0)
        centre = xp.sum(running * steps, axis=0) / xp.maximum(n_running, 1.0) / counts
        n_runs = running[0, :] + xp.sum(running[1:, :] * (1 - running[:-1, :]), axis=0)
        features += [
            n_running / counts,
            xp.where(n_running > 0, centre, 0.5),
            _longest_runs(xp, running) / counts,
            n_runs / counts,
            xp.sum(excess, axis=0) / (RESOLUTION * counts),
        ]
    return xp.stack([*features, xp.where(sizes < TINY, 0.0, sizes)])


def _longest_runs(xp: Any, running: Array) -> Array:
    """The widest gap between the positions that are in no run."""
    n_positions, n_series = running.shape
    steps = xp.arange(n_positions, dtype=xp.float64)[:, None]
    ends = xp.full((1, n_series), -1.0), xp.full((1, n_series), float(n_positions))
    breaks = xp.sort(xp.concat([*ends, xp.where(running > 0, -1.0, steps)]), axis=0)
    return xp.max(xp.diff(breaks, axis=0), axis=0) - 1


def _starts(signals: Signals, reach: int, step: int) -> np.ndarray:
    """At least one, so that no array is empty."""
    return np.arange(0, max(signals.lengths.max() - reach, 0) + 1, step)


def _rows(xp: Any, array: Array, rows: np.ndarray) -> Array:
    return xp.take(array, xp.asarray(np.minimum(rows, array.shape[0] - 1)), axis=0)
