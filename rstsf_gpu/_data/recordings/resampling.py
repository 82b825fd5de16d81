"""One series, and its clock, at another sampling rate."""

from fractions import Fraction
from typing import Any

import numpy as np

from rstsf_gpu._backends.reference.series import fill_gaps

from .clock import Clock

MAX_PHASES = 1000  # of the filter; a ratio is then off by 0.05% at most
MAX_FACTOR = 100_000


def find_ratio(rate: float, own_rate: float) -> Fraction:
    if not 1 / MAX_FACTOR <= rate / own_rate <= MAX_FACTOR:
        raise ValueError(f"{rate:g} Hz and {own_rate:g} Hz are over {MAX_FACTOR:,} times apart.")
    lesser, greater = sorted([Fraction(rate), Fraction(own_rate)])
    ratio = (greater / lesser).limit_denominator(MAX_PHASES)
    return ratio if rate > own_rate else 1 / ratio


def count_resampled(n_steps: Any, ratio: Fraction) -> Any:
    """Rounded up, in whole numbers: as floats, 50 * 1.1 is more than 55."""
    return -(-n_steps * ratio.numerator // ratio.denominator)


def resample_values(values: np.ndarray, ratio: Fraction) -> np.ndarray:
    """(n_channels, length). A gap stays a gap."""
    from scipy.signal import resample_poly  # slow to import

    values = np.asarray(values, np.float64)
    missing = np.isnan(values)
    if missing.any():
        values = np.where(missing.all(axis=1, keepdims=True), 0, values)
        values = fill_gaps(np, values[None])[0]
    # The filter's phases differ a little in gain, which would turn a base level into a tone.
    level = values.mean(axis=1, keepdims=True)
    found = resample_poly(values - level, *ratio.as_integer_ratio(), axis=1, padtype="edge") + level
    found[missing[:, _sources(found.shape[1], ratio).astype(np.int64)]] = np.nan
    return found


def resample_clock(clock: Clock, ratio: Fraction) -> Clock:
    """A pause stays as sudden as it was."""
    sources = _sources(count_resampled(len(clock.ticks), ratio), ratio)
    steps = sources.astype(np.int64)
    gaps = np.minimum(np.diff(clock.ticks, append=np.inf), clock.usual_step)
    return clock._replace(ticks=clock.ticks[steps] + (sources - steps) * gaps[steps])


def _sources(n_steps: int, ratio: Fraction) -> np.ndarray:
    """Where each new time step lies among the old."""
    return np.arange(n_steps) * ratio.denominator / ratio.numerator
