"""Fitted state, which is a few NumPy arrays, and its application to new series."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rstsf_gpu._backends import get_backend
from rstsf_gpu._backends.base import Array, Backend, Forest, Linear
from rstsf_gpu._data.series import Collection
from rstsf_gpu._machine import check_result_size, map_in_order
from rstsf_gpu._running import blocks

from .aggregations import Intervals
from .layout import Plan, join_rows, make_plans
from .prepare import Preparation
from .settings import Means


@dataclass(frozen=True)
class Extractor:
    """Turns series into the features of an interval table."""

    preparation: Preparation
    intervals: Intervals

    @cached_property
    def _plans(self) -> list[Plan]:
        return make_plans(self.intervals, self.preparation.length)

    def visit(
        self,
        series: Collection,
        means: Means,
        use: Callable[[Backend, Array, slice], None],
        width: int,
        rows: np.ndarray | None = None,
    ) -> None:
        """Call `use` with each block's features (n_features, n_series) and its place in `rows`.

        `use` may make a few temporaries of `width` numbers per series.
        """
        backend = get_backend(means.backend, series.home)
        n_points = sum(plan.layout.n_points for plan in self._plans)
        n_rows = series.n_series if rows is None else len(rows)
        n_inputs = blocks.count_inputs(series, self.preparation.length)
        series_bytes = blocks.working_bytes(n_inputs, n_points, len(self.intervals) + 3 * width)

        def visit_block(block: slice) -> None:
            given = series.take(np.arange(block.start, block.stop) if rows is None else rows[block])
            batch = self.preparation.apply(given, series.home, backend)
            use(backend, join_rows(backend, [plan.features(batch) for plan in self._plans]), block)

        def work(size: int) -> None:
            parts, block_bytes = blocks.cut(n_rows, size), size * series_bytes
            threads = blocks.block_threads(backend, means.n_threads, means.memory, block_bytes)
            visits = map_in_order(visit_block, parts, threads)
            for _ in blocks.progress(means, "series", visits, len(parts)):
                pass

        size = blocks.independent_rows(backend, means, series_bytes, n_rows)
        blocks.retry_smaller(backend, size, work)

    def gather(
        self,
        series: Collection,
        means: Means,
        finish: Callable[[Backend, Array], Array],
        width: int,
    ) -> Array:
        """`finish` on each block's features, as float64 (n_series, width) where the series live."""
        home = series.home
        if home.on_host:
            check_result_size(series.n_series, width)
        with home.activate():
            out = home.xp.empty((series.n_series, width), dtype=home.xp.float64)

        def keep(backend: Backend, features: Array, block: slice) -> None:
            result = finish(backend, features)
            if home is not backend:
                result = backend.to_host(result)
            with home.activate():
                out[block, :] = result if home is backend else home.to_device(result)

        self.visit(series, means, keep, width)
        return out

    def transform(self, series: Collection, means: Means) -> Array:
        """Features in the user's units, (n_series, n_features)."""
        factor, offset = self.intervals.units(self.preparation)

        def finish(backend: Backend, features: Array) -> Array:
            return (features.T + backend.to_device(offset)) * backend.to_device(factor)

        return self.gather(series, means, finish, len(self.intervals))


@dataclass(frozen=True)
class Model:
    extractor: Extractor
    forest: Forest
    linear: Linear | None
    linear_share: float  # of each probability
    importances: np.ndarray  # (n_features,) summing to 1, or all 0
    draws: np.ndarray  # (n_features,) int32: how many of the forest's candidates each one is
    class_means: np.ndarray  # (n_classes, n_features) float32, in the features' own units

    @property
    def n_classes(self) -> int:
        return len(self.class_means)

    def among(self, places: np.ndarray, n_classes: int) -> "Model":
        """This model with its classes at `places` among more, which it never predicts."""
        if n_classes == self.n_classes:
            return self

        def widen(array: np.ndarray, fill: float) -> np.ndarray:
            wide = np.full((*array.shape[:-1], n_classes), fill, array.dtype)
            wide[..., places] = array
            return wide

        forest, linear = self.forest, self.linear
        leaves = np.append(places, n_classes + np.arange(len(forest.mixed))).astype(np.int32)
        child = forest.child.copy()
        child[forest.feature < 0] = leaves[child[forest.feature < 0]]
        if linear:
            coefficients, intercept = widen(linear.coefficients, 0), widen(linear.intercept, -1e30)
            linear = linear._replace(coefficients=coefficients, intercept=intercept)
        return replace(
            self,
            forest=forest._replace(child=child, mixed=widen(forest.mixed, 0)),
            linear=linear,
            class_means=widen(self.class_means.T, np.nan).T.copy(),
        )

    @cached_property
    def pruned(self) -> tuple[np.ndarray, Extractor, Forest, Linear | None]:
        """The features that predictions read, and the model's parts renumbered to them."""
        forest, linear = self.forest, self.linear
        read = np.zeros(len(self.importances), bool)
        read[forest.feature[forest.feature >= 0]] = True
        if linear:
            read[linear.feature] = True
        read[0] |= not read.any()  # a forest of bare leaves still has its input checked
        place = np.append(np.cumsum(read) - 1, -1).astype(np.int32)
        return (
            np.flatnonzero(read),
            Extractor(self.extractor.preparation, self.extractor.intervals[read]),
            forest._replace(feature=place[forest.feature]),
            linear._replace(feature=place[linear.feature]) if linear else None,
        )

    def predict_proba(self, series: Collection, means: Means) -> Array:
        return self.pruned[1].gather(series, means, self._probabilities, self.n_classes)

    def predict(self, series: Collection, means: Means) -> np.ndarray:
        """Each series' most probable class, on the host. Holds only a block's probabilities."""
        codes = np.empty(series.n_series, np.int32)

        def choose(backend: Backend, features: Array, block: slice) -> None:
            codes[block] = backend.to_host(self._probabilities(backend, features)).argmax(axis=1)

        self.pruned[1].visit(series, means, choose, self.n_classes)
        return codes

    def _probabilities(self, backend: Backend, features: Array) -> Array:
        _, _, forest, linear = self.pruned
        votes = backend.walk_forest(features, forest)
        if linear is None:
            return votes
        scores = backend.linear_scores(features, linear) + backend.to_device(linear.intercept)
        return votes + self.linear_share * (softmax(backend, scores) - votes)


def softmax(backend: Backend, scores: Array) -> Array:
    xp = backend.xp
    odds = xp.exp(scores - xp.max(scores, axis=1, keepdims=True))
    # A running sum, since `sum` orders its terms by the batch's shape.
    return odds / xp.cumulative_sum(odds, axis=1)[:, -1:]
