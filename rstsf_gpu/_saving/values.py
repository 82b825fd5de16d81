"""Parameters and labels as JSON. What JSON lacks is an object with one key, its tag."""

from typing import Any

import numpy as np


def to_json(value: Any) -> Any:
    if isinstance(value, np.random.RandomState):
        return {"random_state": to_json(value.get_state())}
    if isinstance(value, dict):
        return {"pairs": to_json(list(value.items()))}
    if isinstance(value, tuple):
        return {"tuple": to_json(list(value))}
    if isinstance(value, list | np.ndarray):
        return [to_json(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_json(value: Any) -> Any:
    match value:
        case {"random_state": {"tuple": [_, _, int(position), _, _] as state}} if (
            0 <= position <= 624
        ):
            generator = np.random.RandomState()
            generator.set_state(tuple(state))
            return generator
        case {"pairs": pairs}:
            return dict(map(from_json, pairs))
        case {"tuple": items}:
            return tuple(items)
    return value
