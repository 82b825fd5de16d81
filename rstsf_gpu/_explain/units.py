"""Positions in the user's units, for words and for the axes of pictures."""

from dataclasses import dataclass

import numpy as np

from rstsf_gpu._data.recordings.clock import check_sampling_rate
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.table import Axis

DATA_UNITS = "in the data's units"
UNMIXED = "less what it shares with the others"


@dataclass(frozen=True)
class Units:
    preparation: Preparation
    rate: float | None  # in hertz
    channel_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_sampling_rate(self.rate)

    def own(self, axis: Axis, size: int) -> tuple[np.ndarray, str]:
        """The first `size` positions along an axis of one series, and the name of their unit."""
        steps = np.arange(size, dtype=np.float64)
        # Resampling changes frequencies and lags.
        steady_rate = None if self.preparation.is_resampled else self.rate
        if axis == "pitch":
            unit = "frequency" if self.rate else "cycles per time step"
            return steps * (self.rate or 1) / self.preparation.length, unit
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
        if axis == "time" and self.preparation.is_resampled:
            last = max(self.preparation.length - 1, 1)
            return 100 * np.arange(size) / last, "% of the series"
        return self.own(axis, size)

    def duration(self, *steps: float) -> str:
        """One span of time or a range of them, on the series' own time scale."""
        if self.rate:
            return " to ".join(_short(count / self.rate) for count in steps) + " s"
        return " to ".join(f"{count:.0f}" for count in steps) + " time step" + "s" * (steps != (1,))

    def frequency(self, *cycles: float) -> str:
        """From cycles per time step."""
        amount = " to ".join(_short(one * (self.rate or 1)) for one in cycles)
        return amount + (" Hz" if self.rate else " cycles per time step")

    def unmixed_channel(self, channel: int) -> str:
        return f"{self.channel(channel)} ({UNMIXED})"

    def channel(self, channel: int) -> str:
        """One of the prepared channels."""
        if channel >= self.preparation.n_channels:
            return self.unmixed_channel(channel - self.preparation.n_channels)
        return f"channel {self.channel_names[channel] if self.channel_names else channel}"

    def of_channel(self, channel: int) -> str:
        """Words to append to a noun; none if there is only one channel."""
        return f" of {self.channel(channel)}" if self.preparation.n_channels > 1 else ""


def quantity(unit: str, *ends: float) -> str:
    """One position or a range in words, such as "time steps 3 to 9"."""
    if unit.startswith("%"):
        return " to ".join(f"{end:.3g}" for end in ends) + unit
    amount = " to ".join(_rounded(ends))
    if unit.startswith("cycles"):
        return f"{amount} {unit}"
    if unit == "frequency":
        return f"{amount} Hz"
    if unit == "time":
        return f"{amount} s"
    if unit == "lag (time)":
        return f"{'lags of' if len(ends) > 1 else 'a lag of'} {amount} s"
    if unit in ("time step", "lag") and len(ends) > 1:
        return f"{unit}s {amount}"
    return f"{unit} {amount}"


def _rounded(ends: tuple[float, ...]) -> list[str]:
    """Whole numbers in full, and others to as few digits as tell them apart."""
    if all(end == round(end) for end in ends):
        return [f"{end:.0f}" for end in ends]
    for digits in range(4, 10):
        texts = [_short(end, digits) for end in ends]
        if len(set(texts)) == len(set(ends)):
            break
    return texts


def _short(value: float, digits: int = 3) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")
