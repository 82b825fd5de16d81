"""Where features lie: along their own representation, or in time."""

import numpy as np
from scipy import sparse

from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._data.series import Collection
from rstsf_gpu._method.families.intervals import PAPER_REPRESENTATIONS, representation
from rstsf_gpu._method.model import Extractor

TIME = "time"  # every representation at once, mapped back to the time steps that it is made of
MULTISCALE = "multiscale"  # all the changes, likewise


def family(name: str) -> str:
    return MULTISCALE if name.startswith("change") else name


class Positions:
    def __init__(self, extractor: Extractor) -> None:
        self.preparation, self.intervals = extractor.preparation, extractor.intervals
        self.length, self.n_channels = self.preparation.length, len(self.preparation.scale)
        self.names, self.aggregations, self.channels, self.starts, self.ends = (
            self.intervals.table.T
        )
        self.families = list(dict.fromkeys(map(family, self.intervals.names)))
        changes = [family(name) == MULTISCALE for name in self.intervals.names]
        self.fixed = np.array(changes)[self.names]

    def members(self, name: str, channel: int | None = None) -> np.ndarray:
        """Which features belong to a representation, and to a channel if one is given."""
        known = [
            i for i, own in enumerate(self.intervals.names) if name in (own, family(own), TIME)
        ]
        if not known:
            raise ValueError(
                f"representation must be one of {[*self.families, TIME]}; got {name!r}."
            )
        if channel is not None and channel not in range(self.n_channels):
            raise ValueError(f"channel must be from 0 to {self.n_channels - 1}; got {channel!r}.")
        return np.isin(self.names, known) & (channel is None or self.channels == channel)

    def axis(self, name: str) -> str:
        return representation(name, self.length).axis if name in PAPER_REPRESENTATIONS else "time"

    def size(self, name: str) -> int:
        return (
            representation(name, self.length).size if name in PAPER_REPRESENTATIONS else self.length
        )

    def spans(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Every feature's start and end on the axis of `name`."""
        if name in PAPER_REPRESENTATIONS:
            return self.starts, self.ends
        kinds = [representation(own, self.length) for own in self.intervals.names]
        traits = np.array([(kind.step, kind.reach, kind.axis == "time") for kind in kinds])
        step, reach, timed = traits[self.names].T
        # A frequency, a lag or the length is a property of the whole series.
        ends = np.where(timed, (self.ends - 1) * step + reach, self.length)
        return self.starts * step * timed, ends

    def spread(
        self, name: str, amounts: np.ndarray, chosen: np.ndarray, power: float = 1
    ) -> np.ndarray:
        """(n, n_features) -> (n, size): each chosen amount over its interval, / width ** power."""
        rows, size = np.flatnonzero(chosen), self.size(name)
        starts, ends = (edge[rows] for edge in self.spans(name))
        heights = (ends - starts) ** -float(power)
        steps = (
            np.concatenate([heights, -heights]),
            (np.tile(rows, 2), np.concatenate([starts, ends])),
        )
        changes = amounts @ sparse.csr_array(steps, (len(chosen), size + 1))
        return np.cumsum(changes, axis=1)[:, :size]

    def as_given(self, name: str, heat: np.ndarray, length: int) -> np.ndarray:
        """Move a row of `spread` to a series of `length` points, keeping its sum."""
        if self.axis(name) != "time" or length == self.length:
            return heat
        fewer = self.length - len(heat)
        covered, size = max(self.preparation.span(length) - fewer, 1), max(length - fewer, 1)
        totals = np.cumulative_sum(heat[:covered], include_initial=True)
        moved = np.diff(
            np.interp(np.linspace(0, covered, size + 1), np.arange(covered + 1), totals)
        )
        return moved + heat[covered:].sum() / size  # padding tells only how long the series is

    def coordinates(self, name: str, size: int, rate: float | None) -> tuple[np.ndarray, str]:
        """The first `size` positions in the user's units, and the name of those units."""
        steps = np.arange(size, dtype=np.float64)
        match self.axis(name):
            case "frequency" if rate and not self.preparation.ragged:
                return steps * rate / self.length, "frequency"
            case "frequency":
                return steps, "cycles per series"
            case "lag" if rate and not self.preparation.ragged:
                return (steps + 1) / rate, "lag (time)"
            case "lag":
                return steps + 1, "lag"
        return (steps / rate, "time") if rate else (steps, "time step")

    def common_coordinates(self, name: str, rate: float | None) -> tuple[np.ndarray, str]:
        """The same for all series at once: stretched series share only their proportions."""
        if self.axis(name) == "time" and self.preparation.ragged and self.preparation.stretch:
            return 100 * np.arange(self.size(name)) / max(self.length - 1, 1), "% of the series"
        return self.coordinates(name, self.size(name), rate)

    def curves(self, name: str, series: Collection, rows: np.ndarray, channel: int) -> np.ndarray:
        """Some series as the model sees them on the axis of `name`, in the user's units."""
        name = name if name in PAPER_REPRESENTATIONS else "original"
        kind = representation(name, self.length)
        batch = self.preparation.apply(series.take(rows), series.home, CpuBackend()).select(
            (channel,)
        )
        points = (batch.values if name == "original" else kind.compute(batch))[:, 0]
        return points * (self.preparation.scale[channel] if kind.scaled else 1)
