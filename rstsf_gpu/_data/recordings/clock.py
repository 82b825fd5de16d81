"""A file's own time stamps, and the sampling rates that follow from them."""

import warnings
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

PAUSE_STEPS = 3  # a pause lasts more than so many usual steps,
PAUSE_SHARE = 0.1  # and more than this share of a window
BURST = 0.5  # seconds for which a device may hold its samples back, to stamp them together
SAME_RATE = 0.02  # share by which two rates may differ unnoticed,
NEAR_RATE = 0.1  # or with a warning, if they come from time stamps


class Clock(NamedTuple):
    ticks: np.ndarray  # (n_steps,) float64, in the file's own unit
    unit: float | None = None  # seconds in a tick, if the file says
    dated: bool = False  # the ticks are seconds since 1970

    def take(self, steps: np.ndarray | slice) -> "Clock":
        return self._replace(ticks=self.ticks[steps])

    @property
    def usual_step(self) -> float:
        return _find_usual_step(np.diff(self.ticks), self.unit)

    def pauses(self, window: int) -> np.ndarray:
        """The time steps that follow a pause."""
        steps = np.diff(self.ticks)
        longest = max(_find_longest_step(steps, self.unit), PAUSE_SHARE * window * self.usual_step)
        return np.flatnonzero(steps > longest) + 1

    def ends(self, steps: np.ndarray, window: int) -> np.ndarray:
        """When the stretches end that run up to before these steps."""
        is_last = np.isin(steps, [*self.pauses(window), len(self.ticks)])
        following = self.ticks[np.minimum(steps, len(self.ticks) - 1)]
        return np.where(is_last, self.ticks[steps - 1] + self.usual_step, following)

    def as_written(self, ticks: np.ndarray) -> np.ndarray:
        return np.round(ticks * 1e6).astype("datetime64[us]") if self.dated else ticks


def even_steps(steps: np.ndarray) -> np.ndarray:
    """Which of the steps between time stamps are about as long as most."""
    usual = np.median(steps)
    return np.abs(steps - usual) <= 0.75 * usual


def _find_longest_step(steps: np.ndarray, unit: float | None) -> float:
    """That is no pause."""
    if not len(steps):
        return 0.0
    median, frequent = np.quantile(steps, [0.5, 0.95], method="lower")
    return float(PAUSE_STEPS * max(median, min(frequent, BURST / unit if unit else 0)))


def _find_usual_step(steps: np.ndarray, unit: float | None) -> float:
    """A few lost samples do not count. Stamps that are rounded, or come in bursts, all do."""
    if not len(steps):
        return 0.0
    mean = steps[steps <= _find_longest_step(steps, unit)].mean()
    even = steps[even_steps(steps)]
    if len(even) and abs(even.mean() - mean) <= SAME_RATE * mean:
        return float(even.mean())
    return float(mean)


def find_rate(clocks: list[Clock], in_hertz: bool = True) -> float | None:
    """Time steps per second, or per tick. Pauses do not count."""
    unit = clocks[0].unit if in_hertz else 1
    steps = np.concatenate([np.diff(clock.ticks) for clock in clocks])
    if not unit:
        return None
    seconds = _find_usual_step(steps, clocks[0].unit) * unit
    # Rounded, since 0.01 has no exact binary form.
    return float(f"{1 / seconds:.6g}") if 1e-300 < seconds < np.inf else None


def check_rate(rate: float, wanted: float, measured: bool, complaint: str, remedy: str) -> None:
    """A device keeps only roughly to its rate, so a `measured` one may be a little off."""
    difference = abs(rate - wanted) / wanted
    if difference > (NEAR_RATE if measured else SAME_RATE):
        raise ValueError(f"{complaint} {remedy}")
    if difference > SAME_RATE:
        warnings.warn(f"{complaint} They are taken as the same.", UserWarning, stacklevel=1)


def check_sampling_rate(rate: Any, name: str = "sampling_rate", required: bool = False) -> Any:
    """As a float, or None."""
    if rate is None and not required:
        return None
    if isinstance(rate, bool) or not (isinstance(rate, Real) and 0 < float(rate) < np.inf):
        raise ValueError(f"{name} must be a positive number of hertz; got {rate!r}.")
    return float(rate)
