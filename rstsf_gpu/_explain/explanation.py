"""The object that `explain()` returns."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rstsf_gpu._backends.signals import N_MEANS
from rstsf_gpu._data.arrays import to_host
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._data.words import distinct
from rstsf_gpu._method.aggregations import AGGREGATION_NAMES, MEASURES, aggregation_code
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.families.intervals import Intervals
from rstsf_gpu._method.families.length import Length
from rstsf_gpu._method.families.shapes import Shapes
from rstsf_gpu._method.model import Predictor
from rstsf_gpu._running.predict import predict_codes, predict_outputs, transform
from rstsf_gpu._running.resources import Resources

from . import plots
from .attribution import attribute
from .contributions import Contributions
from .families import EXPLAINERS
from .families.signals import typical_shape
from .positions import FORMER_NAMES, TIME, Positions
from .sentences import by_class, by_target, distinct_texts
from .units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PLOTTED = 100  # series per class
MAX_BARS = 24


class _ByView(dict[str, float]):
    """Also answers to a view's former name."""

    def __missing__(self, view: str) -> float:
        if view not in self:
            raise KeyError(view)
        return self[FORMER_NAMES[view]]

    def __contains__(self, view: Any) -> bool:
        return super().__contains__(FORMER_NAMES.get(view, view))

    def get(self, view: Any, default: Any = None) -> Any:
        return super().get(FORMER_NAMES.get(view, view), default)


class Explanation:
    """What a fitted model relies on. It needs no training data.

    For a regressor, *classes* are bins of the target, and `bin_means` says where they lie.

    A `representation` is one of the paper's four, or "time" for the whole model. A multi-scale
    model also has "bands", along frequency; and "runs", "shapes", "courses" and
    "covariances", which like "time" are mapped back to time steps.
    """

    def __init__(
        self,
        predictor: Predictor,
        classes: np.ndarray,
        units: Units,
        check_series: Callable[[Any], InputSeries],
        find_resources: Callable[[int], Resources],
    ) -> None:
        self._predictor = predictor
        self._model = model = predictor.model
        self._classes = classes
        self._check_series = check_series
        self._find_resources = find_resources
        self._table = model.extractor.table
        self._positions = Positions(model.extractor)
        self._units = units

    @property
    def bin_means(self) -> np.ndarray | None:
        """For a regressor, the mean target in each of the bins that `class_means` speaks of."""
        return self._classes.copy() if self._model.target else None

    @property
    def representation_importance(self) -> dict[str, float]:
        """Mean importance of each representation's features, normalised to sum to 1."""
        positions = self._positions
        return _ByView(self._compare({view: positions.members(view) for view in positions.views}))

    @property
    def representation_share(self) -> dict[str, float]:
        """Each representation's share of the total importance."""
        importances, positions = self._model.importances, self._positions
        views = positions.views
        return _ByView({view: float(importances[positions.members(view)].sum()) for view in views})

    def aggregation_importance(self, representation: str = TIME) -> dict[str, float]:
        """Mean importance of each aggregation's features in a representation, normalised."""
        inside = self._positions.members(representation)
        codes = self._table.aggregations
        present = np.unique(codes[inside])
        return self._compare({AGGREGATION_NAMES[c]: inside & (codes == c) for c in present})

    @property
    def channel_importance(self) -> dict[int, float]:
        """Each channel's share of the total importance."""
        n_channels = self._model.extractor.preparation.n_channels
        ends = self._positions.channels
        totals = np.mean(
            [np.bincount(one, self._model.importances, n_channels) for one in ends], axis=0
        )
        return dict(enumerate(totals.tolist()))

    def channel_weights(self, channel: int = 0, *, course: bool = False) -> np.ndarray:
        """(n_channels,): how a channel "less what it shares with the others" is made of the given.

        Its own weight is 1. A `course` has weights of its own, since slow sources differ.
        """
        preparation = self._model.extractor.preparation
        if preparation.unmixing is None:
            raise ValueError("This model does not combine channels; see combine_channels.")
        self._positions.check_channel(channel)
        weights = preparation.unmixing.slow if course else preparation.unmixing.fast
        return weights[int(channel)] * (preparation.scale[int(channel)] / preparation.scale)

    def plot_weights(
        self, channel: int = 0, *, course: bool = False, ax: "Axes | None" = None
    ) -> "Axes":
        """Bars for the largest `channel_weights`."""
        weights = self.channel_weights(channel, course=course)
        shown = np.sort(np.argsort(-np.abs(weights), kind="stable")[:MAX_BARS])
        names = self._units.channel_names or range(len(weights))
        title = self._units.unmixed_channel(int(channel)) + ": its course" * course
        return plots.weights([names[i] for i in shown], weights[shown], title, ax)

    def _compare(self, members: dict[str, np.ndarray]) -> dict[str, float]:
        means = {}
        for name, rows in members.items():
            n_candidates = max(self._model.multiplicities[rows].sum(), 1)
            means[name] = self._model.importances[rows].sum() / n_candidates
        total = sum(means.values()) or 1
        return {name: float(mean / total) for name, mean in means.items()}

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
        chosen = self._positions.shares(representation, channel)
        if aggregation is not None:
            if aggregation not in AGGREGATION_NAMES:
                raise ValueError(
                    f"aggregation must be one of {list(AGGREGATION_NAMES)}; got {aggregation!r}."
                )
            chosen *= self._table.aggregations == aggregation_code(aggregation)
        if kind not in ("importance", "count"):
            raise ValueError(f"kind must be 'importance' or 'count'; got {kind!r}.")
        if length is not None and not (isinstance(length, int | np.integer) and length > 0):
            raise ValueError(f"length must be None or a positive integer; got {length!r}.")
        if kind == "count":
            heat = self._count_curve(representation, chosen)
        else:
            heat = self._importance_curve(representation, chosen)
        heat = self._positions.as_given(representation, heat, length or self._positions.length)
        heat = np.maximum(heat, 0)
        return heat / (heat.max() or 1)

    def _count_curve(self, view: str, chosen: np.ndarray) -> np.ndarray:
        tested = self._model.forest.feature
        counts = np.bincount(tested[tested >= 0], minlength=len(chosen))
        return self._positions.spread(view, counts[None], chosen, power=0)[0]

    def _importance_curve(self, view: str, chosen: np.ndarray) -> np.ndarray:
        if self._positions.has_own_axis(view):
            return self._positions.spread(view, self._model.importances[None], chosen, power=0.5)[0]
        fixed = chosen * ~np.isin(self._table.per_feature("family"), [Intervals.name, Length.name])
        amounts = np.stack([self._model.importances, self._model.multiplicities])
        heat, _ = self._positions.spread(view, amounts, chosen - fixed, power=0.5)
        # The multi-scale windows overlap most in the middle, whatever the data.
        found, cover = self._positions.spread(view, amounts, fixed, power=0.5)
        return heat + found * cover.mean() / np.where(cover > 1e-6, cover, np.inf)

    def top_intervals(self, n: int = 10) -> np.ndarray:
        """The most important records of `intervals_`, with `importance` and `class_means`."""
        rows = self._top(n)
        records = self._table.take(rows).records(self._model.extractor.preparation)
        extra = [("importance", "f8"), ("class_means", "f8", (self._model.n_classes,))]
        top = np.recarray(len(rows), [*records.dtype.descr, *extra])
        for name in records.dtype.names or ():
            top[name] = records[name]
        top["importance"] = self._model.importances[rows]
        top["class_means"] = self._class_means(rows)
        return top

    def describe(self, n: int = 10) -> list[str]:
        """The most important intervals in plain words, with the classes' mean values."""
        # More than `n`, since the mean, the median and the extremes of one point read the same.
        rows = self._top(5 * n)
        tell = by_target if self._model.target else by_class
        sentences: dict[str, str] = {}
        for row, means in zip(rows, self._class_means(rows), strict=True):
            feature = self._table.feature(row)
            phrase = EXPLAINERS[feature.representation.family].phrase(feature, self._units)
            sentence = f"The {phrase}: {tell(means, self._classes)}."
            sentences.setdefault(phrase, sentence)
        return list(sentences.values())[:n]

    def _class_means(self, rows: np.ndarray) -> np.ndarray:
        """(len(rows), n_classes), in the user's units."""
        factor, offset = self._table.take(rows).units(self._model.extractor.preparation)
        with np.errstate(over="ignore"):
            return ((self._model.class_means[:, rows] + offset) * factor * self._rates(rows)).T

    def _values(self, X: Any, rows: np.ndarray) -> np.ndarray:
        """(n_series, len(rows)), in the same units."""
        series = self._check_series(X)
        extractor = Extractor(self._model.extractor.preparation, self._table.take(np.sort(rows)))
        values = transform(extractor, series, self._find_resources(series.n_values))
        return values[:, np.argsort(np.argsort(rows))] * self._rates(rows)

    def _rates(self, rows: np.ndarray) -> np.ndarray:
        """What turns counts per time step into counts per second."""
        return np.where(
            MEASURES[self._table.aggregations[rows]] == "rate", self._units.rate or 1, 1
        )

    def _top(self, n: int) -> np.ndarray:
        if not (isinstance(n, int | np.integer) and n >= 0):
            raise ValueError(f"n must be an integer of at least 0; got {n!r}.")
        return np.argsort(-self._model.importances, kind="stable")[:n]

    def contributions(self, X: Any, label: Any = None) -> Contributions:
        """Split each series' probability of `label` (by default the predicted) by feature.

        For a regressor, split its prediction.
        """
        series = self._check_series(to_host(X))
        resources = self._find_resources(series.n_values)
        classes = self._classes.tolist()
        if self._model.target:
            if label is not None:
                raise ValueError(f"A regression has no labels; got label={label!r}.")
            targets = np.zeros(series.n_series, np.int32)
        elif label is None:
            targets = predict_codes(self._predictor, series, resources)
        elif label in classes:
            targets = np.full(series.n_series, classes.index(label))
        else:
            raise ValueError(f"label must be one of {classes}; got {label!r}.")
        base, values = attribute(self._predictor, series, targets, resources)
        labels = None if self._model.target else self._classes[targets]
        located = self._model.linear is not None
        return Contributions(self._positions, self._units, series, labels, base, values, located)

    def plot_importance(
        self, representation: str | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Bars for the representations, or for the aggregations of one of them."""
        if representation is None:
            return plots.bars(self.representation_importance, "Representations", ax)
        title = "Aggregations" if representation == TIME else f"Aggregations: {representation}"
        return plots.bars(self.aggregation_importance(representation), title, ax)

    def plot_shapes(self, n: int = 6, *, ax: "Axes | None" = None) -> "Axes":
        """A multi-scale model's most important shapes, with the class that has most of each."""
        is_shape = self._table.per_feature("family") == Shapes.name
        order = self._top(len(is_shape))
        rows = order[is_shape[order]][: len(self._top(n))]
        names = distinct(self._classes)
        shapes = []
        for row, means in zip(rows, self._class_means(rows), strict=True):
            feature = self._table.feature(row)
            scale = feature.representation.parameters
            caption = self._units.duration(N_MEANS * scale.lag) + "\nof the slope" * scale.order
            best = np.nanargmax(means)
            where = f"near {self._classes[best]:.3g}" if self._model.target else f"in {names[best]}"
            shapes.append((typical_shape(feature), f"{caption}\nmost {where}"))
        return plots.shapes(shapes, ax)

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
        """Each class's series in a representation, over `curve`. `y` defaults to `predict`.

        A regression's series are shown in thirds, by their target.
        """
        heat = self.curve(representation, aggregation, channel)
        series = self._check_series(to_host(X))
        if y is None:
            y = self._predict(series)
        y = np.asarray(to_host(y))
        if y.shape != (series.n_series,):
            raise ValueError(f"y must have shape ({series.n_series},); got {y.shape}.")
        members = {}
        for label, rows in (in_thirds(y) if self._model.target else _members(y)).items():
            rows = rows[:: -(-len(rows) // MAX_PLOTTED)]
            members[label] = self._positions.curves(representation, series, rows, channel)
        at, unit = self._units.common(self._positions.axis(representation), len(heat))
        title = "Whole model" if representation == TIME else representation
        if aggregation:
            title += f", {aggregation}"
        if series.n_channels > 1:
            name = self._units.unmixed_channel if representation == "peaks" else self._units.channel
            title += f", {name(channel)}"
        return plots.classes(
            at, unit, heat, members, title, ax, "target" if self._model.target else "class"
        )

    def _predict(self, series: InputSeries) -> np.ndarray:
        resources = self._find_resources(series.n_values)
        if self._model.target:
            return predict_outputs(self._predictor, series, resources)[:, 0]
        return self._classes[predict_codes(self._predictor, series, resources)]


def _members(labels: np.ndarray) -> dict[Any, np.ndarray]:
    return {label: np.flatnonzero(labels == label) for label in np.unique(labels)}


def in_thirds(targets: np.ndarray) -> dict[str, np.ndarray]:
    parts = np.array_split(np.argsort(targets, kind="stable"), min(3, len(targets)))
    thirds: dict[str, np.ndarray] = {}
    for rows in parts:  # tied targets give two the same name
        name = " to ".join(distinct_texts(targets[rows[[0, -1]]]))
        thirds[name] = np.concatenate([thirds.get(name, rows[:0]), rows])
    return thirds
