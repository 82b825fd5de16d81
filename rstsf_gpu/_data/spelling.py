"""Labels as text: 1, 1.0 and "1" are one label."""

import re
from collections.abc import Iterable

import numpy as np


def whole_number(label: str) -> int | None:
    """1 for "1", "1.0" and "1.0000000e+00"; None for "01", which is a name."""
    if re.fullmatch(r"[+-]?(0|[1-9]\d{0,17})", label):
        return int(label)
    if re.fullmatch(r"[+-]?(0|[1-9]\d*)[.,]\d*([eE][+-]\d+)?", label):
        value = float(label.replace(",", "."))
        return int(value) if value.is_integer() and abs(value) < 2**53 else None
    return None


def plain_text(text: str) -> str:
    """One spelling for all of a whole number's."""
    number = {"False": 0, "True": 1}.get(text, whole_number(text))
    return text if number is None else str(number)


def as_known(labels: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Labels as text, spelt as the classes are: 1, 1.0 and "1" from different files are one."""
    known = [str(label) for label in classes.tolist()]
    spellings = {plain_text(text): text for text in known} | {text: text for text in known}
    texts = map(str, labels.tolist())
    return np.array(
        [spellings.get(text) or spellings.get(plain_text(text), text) for text in texts]
    )


def in_order(labels: Iterable[str]) -> list[str]:
    return sorted(labels, key=lambda text: (whole_number(text) or 0, text))
