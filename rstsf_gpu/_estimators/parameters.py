"""Checks the estimators' parameters."""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from rstsf_gpu._machine import parse_memory
from rstsf_gpu._method.aggregations import INTERVAL_AGGREGATIONS
from rstsf_gpu._method.families.intervals import PAPER_REPRESENTATIONS
from rstsf_gpu._running.devices import check_backend_name

Rule = tuple[Callable[[Any], bool], str]


def _whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _one_of(*options: str) -> Rule:
    return lambda v: isinstance(v, str) and v in options, f"one of {list(options)}"


def _some_of(options: tuple[str, ...]) -> Rule:
    def accepts(value: Any) -> bool:
        return (
            isinstance(value, list | tuple | np.ndarray)
            and all(isinstance(name, str) and name in options for name in value)
            and 0 < len(value) == len(set(value))
        )

    return accepts, f"a list of distinct names from {list(options)}"


def _max_features(value: Any) -> bool:
    if isinstance(value, Integral):
        return _whole(value) and int(value) >= 1
    if isinstance(value, Real):
        return 0 < float(value) <= 1
    return value is None or (isinstance(value, str) and value in ("sqrt", "log2"))


def _class_weight(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(w, Real) and 0 <= float(w) < np.inf for w in value.values())
    return value is None or (isinstance(value, str) and value == "balanced")


def _class_prior(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(w, Real) and 0 < float(w) < np.inf for w in value.values())
    return value is None or (isinstance(value, str) and value == "uniform")


_COUNT: Rule = (lambda v: _whole(v) and 1 <= v < 2**31, "an integer of at least 1")
_SWITCH: Rule = (lambda v: isinstance(v, bool | np.bool_), "True or False")
_RULES: dict[str, Rule] = {
    "n_estimators": _COUNT,
    "n_intervals": _COUNT,
    "min_interval_length": _COUNT,
    "representations": _some_of(PAPER_REPRESENTATIONS),
    "aggregations": _some_of(INTERVAL_AGGREGATIONS),
    "standardize_search": _SWITCH,
    "multiscale": _SWITCH,
    "subsample": _SWITCH,
    "live": _SWITCH,
    "false_alarms_per_hour": (
        lambda v: (
            v is None
            or (isinstance(v, Real) and not isinstance(v, bool) and 0 <= float(v) < np.inf)
        ),
        "None or a number that is not negative",
    ),
    "combine_channels": (lambda v: isinstance(v, bool | np.bool_ | None), "None, True or False"),
    "cuts": _one_of("random", "midpoint"),
    "unequal_length": _one_of("auto", "stretch", "pad"),
    "max_features": (_max_features, "'sqrt', 'log2', None, a count, or a share in (0, 1]"),
    "class_weight": (_class_weight, "'balanced', None or a dict of weights that are not negative"),
    "class_prior": (_class_prior, "None, 'uniform' or a dict of positive shares"),
    "n_jobs": (lambda v: v is None or (_whole(v) and v != 0), "None or an integer other than 0"),
    "random_state": (
        lambda v: (
            v is None or isinstance(v, np.random.RandomState) or (_whole(v) and 0 <= v < 2**32)
        ),
        "None, an integer in [0, 2**32) or a RandomState",
    ),
    "verbose": (lambda v: isinstance(v, Integral | np.bool_), "an integer or a bool"),
}


def check_parameter(name: str, value: Any) -> None:
    accepts, expected = _RULES[name]
    if not accepts(value):
        raise ValueError(f"{name} must be {expected}; got {value!r}.")


def check_parameters(parameters: Mapping[str, Any]) -> None:
    for name in _RULES:
        if name in parameters:
            check_parameter(name, parameters[name])
    check_backend_name(parameters["backend"])
    parse_memory(parameters["max_memory"])
