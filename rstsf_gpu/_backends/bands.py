"""What the backends agree on for frequency bands.

A *frame* is a window of a series. A band's *envelope* is its root mean square in each frame, and
its *level* is the same in decibels. Levels are rounded to whole steps, so that their sums are exact
and the FFT's rounding noise is no feature.

A *beat* is a frame whose level is the highest within a radius, and lies above the middle of the
band's median and its 97th percentile. A parabola through its neighbours times it to a *tick*.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

STEPS_PER_DECIBEL = 256
CORRELATION_STEP = 2.0**-16  # correlations are rounded too
QUIET = 1e-5  # share of a signal's loudest band that is added to every envelope
STEADY = 1e-6  # share of an envelope's mean square that is added to its variance
N_PARTS = 24  # a part of a series is given in so many equal shares
RADII = np.array([2, 6, 18], np.int32)  # in frames
N_RADII = len(RADII)
TICKS = 16  # in a frame
LOUD_PERCENT = 97

# What a query asks of each band. Its row is (kind, first, second).
LEVEL = 0  # a percentile, `first`, of the level
SWING = 1  # the same, less the median
CONTRAST = 2  # a percentile of the level less the mean level of all bands
PART = 3  # the mean of that difference, from part `first` to before part `second`
PEAK = 4  # the envelope's greatest autocorrelation, from lag `first` to before lag `second`
RANGE = 5  # the same, less the least
PULSE = 6  # decibels of the envelope's own spectrum, at periods from `first` to `second`
# For these, `second` is a position in `RADII`. With fewer than three beats, all but RATE are 0.
RATE = 7  # beats per frame
PACE = 8  # one over the median gap between beats, in frames
GAP = 9  # a percentile, `first`, of the gaps against their median: the lesser over the greater
JITTER = 10  # a percentile of the change from one gap to the next, over the median gap


class Energies(NamedTuple):
    """The frames of every signal, end to end. Signals go by channel, and then by series."""

    power: Any  # (n_frames, n_bands) float64: mean squares
    offsets: np.ndarray  # (n_signals + 1,) int64: each signal's first frame


def window_of(edges: np.ndarray) -> int:
    return 2 * (int(edges[-1]) - 1)


def count_frames(length: Any, window: int) -> Any:
    """Frames overlap by half. A series shorter than the window has one, with its end repeated."""
    return np.maximum((length - window) // (window // 2) + 1, 1)


def frame_offsets(lengths: np.ndarray, n_channels: int, window: int) -> np.ndarray:
    counts = np.tile(count_frames(lengths.astype(np.int64), window), n_channels)
    return np.cumulative_sum(counts, include_initial=True)


@cache
def taper(window: int) -> np.ndarray:
    """A Hann window, scaled so that the squares of a band's bins add up to its mean square."""
    return np.sin(np.pi * np.arange(window) / window) ** 2 * (4 / (3**0.5 * window))


def pulse_weights(queries: np.ndarray, n_lags: int) -> np.ndarray:
    """(n_queries, n_lags): turn an autocovariance into the power between two periods.

    This is Blackman and Tukey's estimate with a triangular window, which is never negative.
    """
    pulses = queries[:, 0] == PULSE
    highest, lowest = 1 / np.maximum(queries[pulses, 1:].T[:, :, None], 2)
    lags = np.arange(n_lags)
    passed = 2 * highest * np.sinc(2 * highest * lags) - 2 * lowest * np.sinc(2 * lowest * lags)
    weights = np.zeros((len(queries), n_lags))
    weights[pulses] = passed * np.where(lags, 2, 1) * (1 - lags / n_lags)
    return weights
