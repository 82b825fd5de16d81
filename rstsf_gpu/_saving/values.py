"""Parameters and labels as JSON. What JSON lacks is an object with one key, its tag."""

from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def to_json(value: Any) -> Any:
    if isinstance(value, np.random.RandomState):
        return {"generator": to_json(value.get_state(legacy=False))}
    if isinstance(value, dict):
        return {"pairs": to_json(list(value.items()))}
    if isinstance(value, tuple):
        return {"tuple": to_json(list(value))}
    if isinstance(value, list | np.ndarray):
        return [to_json(item) for item in value]
    if isinstance(value, timedelta | np.timedelta64):
        return {"microseconds": int(np.array(value).astype("m8[us]").astype(np.int64))}
    if isinstance(value, np.generic):
        value = value.item()  # a long double stays as it is
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.longdouble) and value.is_integer():
        return int(value)  # a label, which a float might round
    if isinstance(value, Real):
        return float(value)
    raise ValueError(f"a model file cannot hold {value!r}, which is a {type(value).__name__}")


def from_json(value: Any) -> Any:
    match value:
        case {"generator": state}:
            return _random_state(from_json(state))
        case {"random_state": {"tuple": [name, key, position, has_gauss, gauss]}}:  # format 1
            state = {"key": key, "pos": position}
            return _random_state(
                {"bit_generator": name, "state": state, "has_gauss": has_gauss, "gauss": gauss}
            )
        case {"microseconds": count}:
            return timedelta(microseconds=count)
        case {"pairs": pairs}:
            return dict(map(from_json, pairs))
        case {"tuple": items}:
            return tuple(map(from_json, items))
    return value


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    name = state["bit_generator"]
    # NumPy reads its buffers at these positions without checking them.
    positions_fit = (
        0 <= state["state"].get("pos", 0) <= 624 and 0 <= state.get("buffer_pos", 0) <= 4
    )
    if name not in _GENERATORS or not positions_fit:
        raise ValueError(f"a model file cannot hold this state of a {name} generator")
    generator = np.random.RandomState(getattr(np.random, name)())
    generator.set_state(state)
    return generator
