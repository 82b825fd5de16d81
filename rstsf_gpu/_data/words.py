"""Counts and lists, for messages."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

LONGEST = 60  # letters of a name


def counted(count: int, noun: str) -> str:
    """Such as "1 class", "3 classes" or "1,200 series"."""
    if count == 1 or noun.endswith("series"):
        return f"{count:,} {noun}"
    return f"{count:,} {noun}{'es' if noun.endswith('s') else 's'}"


def shown(name: Any) -> str:
    """On one line, and of a bearable length. Names often differ only at an end, so both stay."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= LONGEST else f"{text[: LONGEST // 2]}…{text[-LONGEST // 2 :]}"


def isolated(name: Any) -> str:
    """On one line; and if it runs from right to left, marked so that it moves nothing near it."""
    text = _visible(name)
    runs_left = any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in text)
    return f"\u2068{text}\u2069" if runs_left else text


def _visible(name: Any) -> str:
    """With escapes for what cannot be seen, so that names which differ look different."""
    joiners = "\u200c\u200d"  # Persian words and emoji need them
    return "".join(c if c.isprintable() or c in joiners else ascii(c)[1:-1] for c in str(name))


def distinct(names: Iterable[Any], longest: int = 24) -> list[str]:
    """Long names without their middles; but in full, where that would make two alike."""
    wholes = list(map(_visible, names))
    half = longest // 2
    shorts = [one if len(one) <= longest else f"{one[:half]}…{one[1 - half :]}" for one in wholes]
    counts = Counter(shorts)
    return [one if counts[one] == 1 else whole for one, whole in zip(shorts, wholes, strict=True)]


def listed(texts: Iterable[str], most: int = 10) -> str:
    texts = list(texts)
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def some(names: Iterable[Any], most: int = 10) -> str:
    """The first few, each in quotation marks."""
    return listed((repr(shown(name)) for name in names), most)


class Doubt(UserWarning):
    """The data was read, and is unusual for training."""
