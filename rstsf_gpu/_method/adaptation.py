"""Moves a model's linear part towards a few labelled series of one person or machine.

The change is a Gaussian process on the terms, about the examples' mean and with a free offset. So
it is linear again, and the new model is of the same kind as the old.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from rstsf_gpu._backends.base import Linear
from rstsf_gpu._backends.cpu import CpuBackend

from .extractor import Extractor
from .familiar import Survey
from .linear import centred_terms
from .model import Model

LEAST_ODDS = 7 / 3  # of the linear part against the forest, which is not adapted
STAND_INS = 5  # for each class that has no example
REACH = 0.4  # of the gap between two classes in training: a new person shows less of it
MOST_EXAMPLES = 256  # the cost is cubic in their number
LEAST_VARIANCE = 0.01  # of a term among the examples
NUMBER_VARIANCE = 1.0  # of the change in a number, against the noise of an example
NUMBER_OFFSET_VARIANCES = 0.01, 100.0  # the least and the greatest


class Prior(NamedTuple):
    """On the change in a class's score."""

    kept: float  # of the old score
    variance: float  # of the change, from one example to another
    offset_variance: float
    is_uniform: bool  # whether the new model will be asked with all classes alike


BOLD = Prior(0.5, 100.0, 4.0, True)  # the old scores are surer than a new person warrants
# A detector has allowed for a person's level, and examples from one recording are much alike.
GENTLE = Prior(1.0, 3.0, 1.0, False)


def adapt_classes(model: Model, features: np.ndarray, codes: np.ndarray, prior: Prior) -> Model:
    """`features` (n_features, n_series) are those of the pruned model. All classes count alike."""
    assert model.linear and model.pruned.linear and model.class_shares is not None
    linear, is_learnt = model.linear, model.class_shares > 0
    means = centred_terms(np.nan_to_num(model.pruned.class_means.T), model.pruned.linear).T
    terms = centred_terms(features, model.pruned.linear).T
    terms, classes = _with_stand_ins(terms, codes, means, np.flatnonzero(is_learnt))

    log_shares = np.log(np.where(is_learnt, model.class_shares, 1))
    scores = prior.kept * (
        (terms + linear.typical) @ linear.coefficients + linear.intercept - log_shares
    )
    basis = Basis(linear, terms, prior.variance, prior.offset_variance)
    slopes, offsets = basis.to_terms(_fit_softmax(basis.rows, scores, classes))
    linear = linear._replace(
        coefficients=(prior.kept * linear.coefficients + slopes).astype(np.float32),
        intercept=(prior.kept * (linear.intercept - log_shares) + log_shares + offsets).astype(
            np.float32
        ),
    )
    # A uniform prior multiplies the forest's votes for a rare class, too.
    odds = LEAST_ODDS * (np.exp(np.ptp(log_shares[is_learnt])) if prior.is_uniform else 1)
    return replace(
        model, linear=linear, linear_share=max(model.linear_share, float(1 - 1 / (1 + odds)))
    )


def adapt_number(model: Model, features: np.ndarray, targets: np.ndarray) -> Model:
    """By a ridge on the errors. `targets` are in the user's units."""
    model = replace(model, linear_share=max(model.linear_share, 0.01))  # it carries the change
    linear, pruned, target = model.linear, model.pruned, model.target
    assert linear and pruned.linear and target
    errors = (targets[:, None] - pruned.outputs(CpuBackend(), features)) / target.scale
    usual, worst = np.median(errors), target.errors[-1]
    errors = np.clip(errors, usual - worst, usual + worst)  # one slip must not move all answers
    # Errors that agree speak for an offset, and errors that scatter for noise.
    agreement = errors.mean() ** 2 / (errors.var(ddof=1) + 1e-12) if len(errors) > 2 else 1
    offset = float(np.clip(agreement, *NUMBER_OFFSET_VARIANCES))
    basis = Basis(linear, centred_terms(features, pruned.linear).T, NUMBER_VARIANCE, offset)
    gram = basis.rows.T @ basis.rows + np.eye(basis.rows.shape[1])
    change = np.linalg.solve(gram, basis.rows.T @ errors)
    slopes, offsets = basis.to_terms(change / model.linear_share)
    linear = linear._replace(
        coefficients=(linear.coefficients + slopes).astype(np.float32),
        intercept=(linear.intercept + offsets).astype(np.float32),
    )
    return replace(model, linear=linear)


def made_familiar(model: Model, features: np.ndarray, codes: np.ndarray, survey: Survey) -> Model:
    """So that the likes of the examples are no longer strange."""
    preparation = model.extractor.preparation
    if preparation.familiar:
        preparation = replace(preparation, familiar=preparation.familiar.widened(survey))
    novelty = model.novelty
    if novelty and model.pruned.novelty:
        values = features[model.pruned.novelty.features].T.copy()
        clouds = np.cumsum(~np.isnan(model.class_means[:, 0])) - 1  # only learnt classes have one
        novelty = novelty.with_examples(values, clouds[codes])
    return replace(model, extractor=Extractor(preparation, model.extractor.table), novelty=novelty)


class Basis:
    """Coordinates for the examples, in which the change has a standard normal prior."""

    def __init__(self, linear: Linear, terms: np.ndarray, variance: float, offset: float) -> None:
        mean = terms.mean(axis=0)
        self._centre = mean + linear.typical
        # What the model relies on is likelier to matter for this person too.
        reliance = np.linalg.norm(linear.coefficients.astype(np.float64), axis=1)
        weighted = (terms - mean) * reliance
        gram = weighted @ (terms - mean).T
        # Examples that nearly coincide must not make their slight differences count.
        least = LEAST_VARIANCE * reliance.sum() + 1e-100
        scale = variance / max(np.trace(gram) / len(gram), least)
        self._weighted, self._offset = scale * weighted, offset
        variances, directions = np.linalg.eigh(scale * gram + offset)
        kept = variances > 1e-9 * variances.max()
        self.rows = directions[:, kept] * np.sqrt(variances[kept])
        self._to_dual = directions[:, kept] / np.sqrt(variances[kept])

    def to_terms(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As coefficients (n_terms, n_outputs) and an intercept."""
        dual = self._to_dual @ change
        slopes = self._weighted.T @ dual
        return slopes, self._offset * dual.sum(axis=0) - self._centre @ slopes


def _with_stand_ins(
    terms: np.ndarray, codes: np.ndarray, means: np.ndarray, learnt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A class that has no example gets some of the others, moved by the gap between their means."""
    absent = np.setdiff1d(learnt, codes)
    count = min(STAND_INS, len(codes), -(-MOST_EXAMPLES // max(len(absent), 1)))
    classes = absent.repeat(count)
    sources = np.arange(len(classes)) % len(codes)
    moved = terms[sources] + REACH * (means[classes] - means[codes[sources]])
    return np.vstack([terms, moved]), np.r_[codes, classes]


def _fit_softmax(rows: np.ndarray, scores: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The most probable change, (n_coordinates, n_classes), on top of the `scores`."""
    targets = np.arange(scores.shape[1]) == codes[:, None]
    weights = len(codes) / len(np.unique(codes)) / np.bincount(codes)[codes, None]

    def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        change = flat.reshape(rows.shape[1], -1)
        logs = log_softmax(scores + rows @ change, axis=1)
        gradient = rows.T @ (weights * (np.exp(logs) - targets)) + change
        return flat @ flat / 2 - np.sum((weights * logs)[targets]), gradient.ravel()

    start = np.zeros(rows.shape[1] * scores.shape[1])
    return minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B").x.reshape(
        rows.shape[1], -1
    )
