"""The objects that `explain()` and `contributions()` return."""

from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rstsf_gpu._data.arrays import to_host
from rstsf_gpu._data.padding import pad_with_nan
from rstsf_gpu._method.aggregations import AGGREGATION_NAMES, AGGREGATIONS
from rstsf_gpu._method.families.intervals import representation as representation_of

from . import plots
from .attribution import attribute
from .positions import MULTISCALE, TIME, Positions, family

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rstsf_gpu._estimators.classifiers import RSTSFClassifier

_PARTS = {
    (0, 4): "over the whole series",
    (0, 2): "in the first half",
    (1, 3): "in the middle half",
    (2, 4): "in the second half",
}


class Explanation:
    """What a fitted classifier relies on. It needs no training data.

    A `representation` is one of the paper's four; "multiscale" for all of a multi-scale model's
    changes; or "time" for the whole model. The last two are mapped back to time steps.
    """

    def __init__(self, classifier: "RSTSFClassifier", sampling_rate: float | None) -> None:
        if not (
            sampling_rate is None
            or (isinstance(sampling_rate, Real) and 0 < sampling_rate < np.inf)
        ):
            raise ValueError(
                f"sampling_rate must be None or a positive number; got {sampling_rate!r}."
            )
        self._classifier, self._model, self._rate = classifier, classifier._model, sampling_rate
        self._positions = Positions(self._model.extractor)

    @property
    def representation_importance(self) -> dict[str, float]:
        """Mean importance of each representation's features, normalised to sum to 1."""
        return self._compare(
            {name: self._positions.members(name) for name in self._positions.families}
        )

    def aggregation_importance(self, representation: str = TIME) -> dict[str, float]:
        """Mean importance of each aggregation's features in a representation, normalised."""
        inside, codes = self._positions.members(representation), self._positions.aggregations
        return self._compare(
            {AGGREGATION_NAMES[c]: inside & (codes == c) for c in np.unique(codes[inside])}
        )

    @property
    def channel_importance(self) -> dict[int, float]:
        """Each channel's share of the total importance."""
        totals = np.bincount(
            self._positions.channels, self._model.importances, self._positions.n_channels
        )
        return dict(enumerate(totals.tolist()))

    def _compare(self, groups: dict[str, np.ndarray]) -> dict[str, float]:
        importances, draws = self._model.importances, self._model.draws
        means = {
            name: importances[rows].sum() / max(draws[rows].sum(), 1)
            for name, rows in groups.items()
        }
        return {name: float(mean / (sum(means.values()) or 1)) for name, mean in means.items()}

    def curve(
        self,
        representation: str = TIME,
        aggregation: str | None = None,
        channel: int = 0,
        *,
        kind: Literal["importance", "count"] = "importance",
        length: int | None = None,
    ) -> np.ndarray:
        """Importance at each position of a representation, scaled to a peak of 1.

        "importance" adds each feature's importance over the square root of its width, so that
        wide intervals neither blur a peak nor pile up in the middle. "count" is the paper's: the
        tree nodes whose interval covers the position. With `length`, positions are those of a
        series given with so many points.
        """
        chosen = self._positions.members(representation, channel)
        if aggregation is not None:
            if aggregation not in AGGREGATION_NAMES:
                raise ValueError(
                    f"aggregation must be one of {list(AGGREGATION_NAMES)}; got {aggregation!r}."
                )
            chosen &= self._positions.aggregations == AGGREGATION_NAMES.index(aggregation)
        if kind not in ("importance", "count"):
            raise ValueError(f"kind must be 'importance' or 'count'; got {kind!r}.")
        if length is not None and not (isinstance(length, int | np.integer) and length > 0):
            raise ValueError(f"length must be None or a positive integer; got {length!r}.")
        tested = self._model.forest.feature
        counts = np.bincount(tested[tested >= 0], minlength=len(chosen))
        if kind == "count":
            heat = self._positions.spread(representation, counts[None], chosen, 0)[0]
        else:
            fixed = chosen & self._positions.fixed
            amounts = np.stack([self._model.importances, self._model.draws])
            heat = self._positions.spread(representation, amounts, chosen & ~fixed, 0.5)[0]
            # The multi-scale windows overlap most in the middle, whatever the data.
            found, cover = self._positions.spread(representation, amounts, fixed, 0.5)
            heat += found * cover.mean() / np.where(cover > 1e-6, cover, np.inf)
        heat = np.maximum(
            self._positions.as_given(representation, heat, length or self._positions.length), 0
        )
        return heat / (heat.max() or 1)

    def top_intervals(self, n: int = 10) -> np.ndarray:
        """The most important records of `intervals_`, with `importance` and `class_means`."""
        rows, extractor = self._top(n), self._model.extractor
        records = extractor.intervals[rows].records()
        factor, offset = extractor.intervals[rows].units(extractor.preparation)
        extra = [("importance", "f8"), ("class_means", "f8", (self._model.n_classes,))]
        table = np.recarray(len(rows), [*records.dtype.descr, *extra])
        for name in records.dtype.names or ():
            table[name] = records[name]
        table["importance"] = self._model.importances[rows]
        table["class_means"] = ((self._model.class_means[:, rows] + offset) * factor).T
        return table

    def describe(self, n: int = 10) -> list[str]:
        """The most important intervals in plain words, with the classes' mean values."""
        sentences: dict[str, str] = {}
        labels, rows = self._classifier.classes_, self._top(5 * n)
        for row, means in zip(rows, self.top_intervals(5 * n)["class_means"], strict=True):
            order = [c for c in np.argsort(-means) if not np.isnan(means[c])]
            digits = 3 + int(
                np.log10(np.nanmax(np.abs(means)) / (np.ptp(means[order]) or np.inf) + 1)
            )
            values = [f"{means[c]:.{digits}g} for class {labels[c]}" for c in order]
            if len(values) > 6:
                values[2:-2] = [f"{len(values) - 4} classes in between"]
            # Of one point, the mean, the median and the extremes all read the same.
            sentences.setdefault(self._phrase(row), ", ".join(values))
        return [f"The {phrase}: typically {values}." for phrase, values in sentences.items()][:n]

    def _top(self, n: int) -> np.ndarray:
        if not (isinstance(n, int | np.integer) and n >= 0):
            raise ValueError(f"n must be an integer of at least 0; got {n!r}.")
        return np.argsort(-self._model.importances, kind="stable")[:n]

    def _phrase(self, row: int) -> str:
        positions = self._positions
        place, code, channel, start, end = positions.intervals.table[row].tolist()
        name = positions.intervals.names[place]
        kind = representation_of(name, positions.length)
        if kind.axis == "none":
            return kind.noun
        subject = f"of the {kind.noun}" + (
            f" of channel {channel}" if positions.n_channels > 1 else ""
        )
        statistic = AGGREGATIONS[AGGREGATION_NAMES[code]]
        if family(name) == MULTISCALE:
            part = min(
                _PARTS,
                key=lambda p: abs(p[0] / 4 - start / kind.size) + abs(p[1] / 4 - end / kind.size),
            )
            return f"{statistic.noun} {subject}, {_PARTS[part]}"
        at, unit = positions.common_coordinates(name, self._rate)
        if end - start == 1 and statistic.measures == "level":
            return f"value {subject} at {_quantity(unit, at[start])}"
        return f"{statistic.noun} {subject} over {_quantity(unit, at[start], at[end - 1])}"

    def contributions(self, X: Any, label: Any = None) -> "Contributions":
        """Split each series' probability of `label` (by default the predicted) by feature."""
        classifier, X = self._classifier, to_host(X)
        series, means = classifier._collection(X), classifier._means()
        if label is None:
            targets = self._model.predict(series, means)
        elif label in classifier.classes_.tolist():
            targets = np.full(series.n_series, classifier.classes_.tolist().index(label))
        else:
            raise ValueError(f"label must be one of {classifier.classes_.tolist()}; got {label!r}.")
        base, values = attribute(self._model, series, targets, means)
        return Contributions(self, series, classifier.classes_[targets], base, values)

    def plot_importance(
        self, representation: str | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Bars for the representations, or for the aggregations of one of them."""
        if representation is None:
            return plots.bars(self.representation_importance, "Representations", ax)
        title = "Aggregations" + ("" if representation == TIME else f": {representation}")
        return plots.bars(self.aggregation_importance(representation), title, ax)

    def plot_curve(
        self,
        X: Any,
        y: Any = None,
        representation: str = TIME,
        aggregation: str | None = None,
        channel: int = 0,
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Each class's series in a representation, over `curve`. `y` defaults to `predict`."""
        heat, X = self.curve(representation, aggregation, channel), to_host(X)
        series = self._classifier._collection(X)
        y = np.asarray(self._classifier.predict(X) if y is None else to_host(y))
        if y.shape != (series.n_series,):
            raise ValueError(f"y must have shape ({series.n_series},); got {y.shape}.")
        groups = {
            label: self._positions.curves(
                representation, series, np.flatnonzero(y == label)[:100], channel
            )
            for label in np.unique(y)
        }
        at, unit = self._positions.common_coordinates(representation, self._rate)
        title = "Whole model" if representation == TIME else representation
        title += f", {aggregation}" * bool(aggregation) + f", channel {channel}" * (
            series.n_channels > 1
        )
        return plots.classes(at, unit, heat, groups, title, ax)


class Contributions:
    """For each series, `base + values.sum(axis=1)` is `predict_proba` of its entry in `labels`.

    Attributes
    ----------
    labels : ndarray of shape (n_series,)
    base : ndarray of shape (n_series,)
        The probability before anything is known about the series.
    values : ndarray of shape (n_series, n_features)
        In the order of `intervals_`.
    """

    def __init__(
        self,
        parent: Explanation,
        series: Any,
        labels: np.ndarray,
        base: np.ndarray,
        values: np.ndarray,
    ) -> None:
        self._positions, self._rate, self._series = parent._positions, parent._rate, series
        self.labels, self.base, self.values = labels, base, values

    def heat_map(self, representation: str = TIME, channel: int = 0) -> np.ndarray:
        """Contributions by position in each series as given, (n_series, size), padded with NaN.

        For "time", the maps of all channels add up to the sum of `values`.
        """
        return pad_with_nan([*self._heat(representation, channel, np.arange(len(self.base)))])

    def _heat(self, name: str, channel: int, rows: np.ndarray) -> list[np.ndarray]:
        heats = self._positions.spread(
            name, self.values[rows], self._positions.members(name, channel)
        )
        pairs = zip(heats, self._series.take(rows).lengths, strict=True)
        return [self._positions.as_given(name, heat, length) for heat, length in pairs]

    def plot(self, index: int = 0, channel: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """One series over its heat map in time: red speaks for its label, and blue against."""
        if index not in range(len(self.base)):
            raise ValueError(f"index must be from 0 to {len(self.base) - 1}; got {index!r}.")
        heat = self._heat(TIME, channel, np.array([index]))[0]
        points = self._series.take(np.array([index])).values[0, channel, : len(heat)]
        probability = abs(self.base[index] + self.values[index].sum())
        title = f"Series {index}" + f", channel {channel}" * (self._series.n_channels > 1)
        title += f": P({plots.shorten(self.labels[index])}) = {probability:.2f}"
        title += f", from {self.base[index]:.2f}"
        at, unit = self._positions.coordinates(TIME, len(heat), self._rate)
        return plots.prediction(at, unit, heat, points, title, ax)


def _quantity(unit: str, *ends: float) -> str:
    amount = " to ".join(f"{end:.3g}" if unit[0] == "%" else f"{end:.7g}" for end in ends)
    if unit.startswith(("%", "cycles")):
        return f"{amount}{' ' * unit.startswith('cycles')}{unit}"
    return f"{unit}{'s' * (unit in ('time step', 'lag') and len(ends) > 1)} {amount}"
