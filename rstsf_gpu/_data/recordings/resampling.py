"""One series, and its clock, at another sampling rate."""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .clock import Clock

MAX_PHASES = 1000  # of the filter; a ratio is then off by 0.05% at most
MAX_FACTOR = 100_000
HALF_WIDTH = 10  # of the filter, in steps of the lower rate


def find_ratio(rate: float, own_rate: float) -> Fraction:
    if not 1 / MAX_FACTOR <= rate / own_rate <= MAX_FACTOR:
        raise ValueError(f"{rate:g} Hz and {own_rate:g} Hz are over {MAX_FACTOR:,} times apart.")
    lesser, greater = sorted([Fraction(rate), Fraction(own_rate)])
    ratio = (greater / lesser).limit_denominator(MAX_PHASES)
    return ratio if rate > own_rate else 1 / ratio


def count_resampled(n_steps: Any, ratio: Fraction) -> Any:
    """Rounded up, in whole numbers: as floats, 50 * 1.1 is more than 55."""
    return -(-n_steps * ratio.numerator // ratio.denominator)


def count_reach(ratio: Fraction) -> int:
    """How many given steps the filter reads on each side of a new one."""
    return -(-HALF_WIDTH * max(ratio.as_integer_ratio()) // ratio.numerator) + 1


def resample_values(values: np.ndarray, ratio: Fraction) -> np.ndarray:
    """(n_channels, length). A gap stays a gap. A value depends only on those near it."""
    from scipy.signal import resample_poly  # slow to import

    values = np.asarray(values, np.float64)
    missing = np.isnan(values)
    if missing.any():
        values = _bridged(values, missing, longest=2 * count_reach(ratio))
    up, down = ratio.as_integer_ratio()
    found = resample_poly(values, up, down, axis=1, window=_filter(up, down), padtype="edge")
    found[missing[:, _sources(found.shape[1], ratio).astype(np.int64)]] = np.nan
    return found


@lru_cache(maxsize=8)
def _filter(up: int, down: int) -> np.ndarray:
    """SciPy's own. But its phases differ a little in gain, which turns a base level into a tone."""
    from scipy.signal import firwin

    taps = firwin(2 * HALF_WIDTH * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    phases = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phases, taps)[phases])


def _bridged(values: np.ndarray, missing: np.ndarray, longest: int) -> np.ndarray:
    """Short gaps are interpolated, and the others filled from their nearer end."""
    bridged, steps = np.where(missing, 0, values), np.arange(values.shape[1])
    for own, is_missing in zip(bridged, missing, strict=True):
        if is_missing.any() and len(known := steps[~is_missing]):
            following = np.searchsorted(known, steps[is_missing])
            before, after = (
                known[one.clip(0, len(known) - 1)] for one in (following - 1, following)
            )
            shares = (steps[is_missing] - before) / np.maximum(after - before, 1) * (after > before)
            shares = np.where(after - before - 1 > longest, shares.round(), shares)
            own[is_missing] = (1 - shares) * own[before] + shares * own[after]
    return bridged


def resample_clock(clock: Clock, ratio: Fraction) -> Clock:
    return clock._replace(ticks=resample_ticks(clock.ticks, clock.usual_step, ratio))


def resample_ticks(ticks: np.ndarray, usual_step: float, ratio: Fraction) -> np.ndarray:
    """A pause stays as sudden as it was."""
    sources = _sources(count_resampled(len(ticks), ratio), ratio)
    steps = sources.astype(np.int64)
    gaps = np.minimum(np.diff(ticks, append=np.inf), usual_step)
    return ticks[steps] + (sources - steps) * gaps[steps]


def _sources(n_steps: int, ratio: Fraction) -> np.ndarray:
    """Where each new time step lies among the old."""
    return np.arange(n_steps) * ratio.denominator / ratio.numerator
