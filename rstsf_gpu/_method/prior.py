"""Moves probabilities from the classes' shares in training to the shares that the user expects."""

from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array, Backend


def prior_factors(prior: Any, classes: list[Any], observed: np.ndarray | None) -> np.ndarray | None:
    """What Bayes' rule multiplies each class's probability by; None if nothing changes."""
    if prior is None:
        return None
    if observed is None:
        raise ValueError(
            "class_prior needs the classes' shares in training, and a model of format 1 does not "
            "hold them. Fit it again."
        )
    wanted = dict.fromkeys(classes, 1.0) if isinstance(prior, str) else prior
    if not wanted.keys() >= set(classes):  # more are fine: a fold of the data may lack a class
        raise ValueError(f"class_prior must have the classes {classes} as keys; got {list(prior)}.")
    shares = np.array([wanted[label] for label in classes], np.float64)
    factors = shares / shares.max() / np.where(observed > 0, observed, 1)
    return np.maximum(factors / factors.max(), 1e-100)


def reweigh(backend: Backend, probabilities: Array, factors: np.ndarray | None) -> Array:
    if factors is None:
        return probabilities
    odds = probabilities * backend.to_device(factors)
    return odds / backend.xp.cumulative_sum(odds, axis=1)[:, -1:]
