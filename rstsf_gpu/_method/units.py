"""Positions in the user's units, for words and for the axes of pictures."""

from dataclasses import dataclass

import numpy as np

from .prepare import Preparation
from .table import Axis


@dataclass(frozen=True)
class Units:
    preparation: Preparation
    rate: float | None  # points per unit of time

    def own(self, axis: Axis, size: int) -> tuple[np.ndarray, str]:
        """The first `size` positions along an axis of one series, and the name of their unit."""
        steps = np.arange(size, dtype=np.float64)
        # Series of unequal length are resampled, which changes their frequencies and lags.
        steady_rate = None if self.preparation.ragged else self.rate
        if axis == "frequency" and steady_rate:
            return steps * steady_rate / self.preparation.length, "frequency"
        if axis == "frequency":
            return steps, "cycles per series"
        if axis == "lag" and steady_rate:
            return (steps + 1) / steady_rate, "lag (time)"
        if axis == "lag":
            return steps + 1, "lag"
        return (steps / self.rate, "time") if self.rate else (steps, "time step")

    def common(self, axis: Axis, size: int) -> tuple[np.ndarray, str]:
        """The same for all series at once: stretched series share only their proportions."""
        if axis == "time" and self.preparation.ragged and self.preparation.stretch:
            last = max(self.preparation.length - 1, 1)
            return 100 * np.arange(size) / last, "% of the series"
        return self.own(axis, size)

    def of_channel(self, channel: int) -> str:
        """Words to append to a noun; none if there is only one channel."""
        return f" of channel {channel}" if self.preparation.n_channels > 1 else ""


def quantity(unit: str, *ends: float) -> str:
    """One position or a range in words, such as "time steps 3 to 9"."""
    if unit.startswith("%"):
        return " to ".join(f"{end:.3g}" for end in ends) + unit
    amount = " to ".join(f"{end:.7g}" for end in ends)
    if unit.startswith("cycles"):
        return f"{amount} {unit}"
    if unit in ("time step", "lag") and len(ends) > 1:
        return f"{unit}s {amount}"
    return f"{unit} {amount}"
