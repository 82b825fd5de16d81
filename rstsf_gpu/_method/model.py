"""Fitted state, which is a few NumPy arrays, and the way from features to probabilities."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array, Backend, Forest, Linear

from .cached import PicklesFieldsOnly
from .extractor import Extractor
from .novelty import Novelty
from .prior import reweigh
from .target import Target


@dataclass(frozen=True)
class Model(PicklesFieldsOnly):
    extractor: Extractor
    forest: Forest
    linear: Linear | None
    linear_share: float  # of each output
    importances: np.ndarray  # (n_features,) summing to 1, or all 0
    multiplicities: np.ndarray  # (n_features,) int32: how often each stands among the candidates
    class_means: np.ndarray  # (n_classes, n_features) float32, in the features' own units
    class_shares: np.ndarray | None  # (n_classes,) of the training weight; format 1 lacks them
    target: Target | None = None  # of a regression, whose classes are bins
    novelty: Novelty | None = None  # formats 1 to 3 lack it

    @property
    def n_classes(self) -> int:
        return len(self.class_means)

    @property
    def n_outputs(self) -> int:
        return self.forest.mixed.shape[1]

    @property
    def sole_forest(self) -> Forest | None:
        """The forest, if nothing else reads the features."""
        return None if self.linear else self.forest

    @cached_property
    def forest_with_novelty(self) -> Forest | None:
        """`sole_forest`, with a stump for each feature of the novelty, so that paths read those."""
        forest = self.sole_forest
        if not (forest and self.novelty):
            return forest
        rows, n_nodes = self.novelty.features, len(forest.child)
        stumps = {
            "roots": n_nodes + np.arange(len(rows)),
            "feature": rows,
            "threshold": np.full(len(rows), np.inf),
            "child": np.full(len(rows), np.argmax(forest.feature < 0)),
        }
        own = forest._asdict()
        return forest._replace(
            **{
                name: np.r_[own[name], more.astype(own[name].dtype)]
                for name, more in stumps.items()
            }
        )

    def outputs(self, backend: Backend, features: Array) -> Array:
        """(n_features, n_series) -> float64 (n_series, n_outputs): probabilities, or the number."""
        found = backend.walk_forest(features, self.forest)
        if self.linear:
            scores = backend.linear_scores(features, self.linear)
            scores = scores + backend.constant(self._intercept)
            scores = scores if self.target else backend.softmax(scores)
            found = found + self.linear_share * (scores - found)
        return self.target.to_users(found) if self.target else found

    @cached_property
    def _intercept(self) -> np.ndarray:
        return np.asarray(self.linear.intercept if self.linear else 0, np.float64)

    @cached_property
    def used_features(self) -> np.ndarray:
        """The rows of the features that a prediction reads."""
        used = np.zeros(len(self.importances), bool)
        used[self.forest.feature[self.forest.feature >= 0]] = True
        if self.linear:
            used[self.linear.feature] = True
        if not used.any():
            used[0] = True  # a forest of bare leaves still has its input checked
        return np.flatnonzero(used)

    @cached_property
    def pruned(self) -> "Model":
        """The same model with only `used_features`."""
        used = self.used_features
        new_row = np.full(len(self.importances) + 1, -1, np.int32)  # a leaf's -1 stays -1
        new_row[used] = np.arange(len(used))
        linear, novelty = self.linear, self.novelty
        return replace(
            self,
            extractor=Extractor(self.extractor.preparation, self.extractor.table.take(used)),
            forest=self.forest._replace(feature=new_row[self.forest.feature]),
            linear=linear._replace(feature=new_row[linear.feature]) if linear else None,
            novelty=replace(novelty, features=new_row[novelty.features]) if novelty else None,
            importances=self.importances[used],
            multiplicities=self.multiplicities[used],
            class_means=self.class_means[:, used],
        )

    def among(self, places: np.ndarray, n_classes: int) -> "Model":
        """This model with its classes at `places` among more, which it never predicts."""
        if n_classes == self.n_classes:
            return self

        def widen(array: np.ndarray, fill: float) -> np.ndarray:
            wide = np.full((*array.shape[:-1], n_classes), fill, array.dtype)
            wide[..., places] = array
            return wide

        new_outcome = np.append(places, n_classes + np.arange(len(self.forest.mixed)))
        leaves = self.forest.feature < 0
        child = self.forest.child.copy()
        child[leaves] = new_outcome[child[leaves]]
        forest = self.forest._replace(child=child, mixed=widen(self.forest.mixed, 0))
        linear = self.linear
        if linear:
            linear = linear._replace(
                coefficients=widen(linear.coefficients, 0),
                intercept=widen(linear.intercept, -1e30),
            )
        class_means = widen(self.class_means.T, np.nan).T.copy()
        shares = None if self.class_shares is None else widen(self.class_shares, 0)
        return replace(
            self, forest=forest, linear=linear, class_means=class_means, class_shares=shares
        )


class Predictor(NamedTuple):
    """A model, and the prior under which it is asked."""

    model: Model
    factors: np.ndarray | None = None  # from `prior_factors`

    def outputs(self, backend: Backend, features: Array) -> Array:
        """`features` are those of the pruned model."""
        return reweigh(backend, self.model.pruned.outputs(backend, features), self.factors)
