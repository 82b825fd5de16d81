"""Counts and lists, for messages."""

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


def listed(texts: Iterable[str], most: int = 10) -> str:
    texts = list(texts)
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def some(names: Iterable[Any], most: int = 10) -> str:
    """The first few, each in quotation marks."""
    return listed((repr(shown(name)) for name in names), most)


class Doubt(UserWarning):
    """The data was read, and is unusual for training."""
