"""Patterns such as "{group}/{label}_*.wav", which pick files and take fields from their paths."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

FIELDS = ("label", "group", "channel")
MAX_PIECES = 40
ANY_FOLDERS = "**/"
_PIECE = re.compile(r"(\*\*/|\*+|\{[^{}]*\})")


class Pattern:
    """A field or `*` stays within one name, and `**/` is any number of folders.

    Where a path can match in several ways, a field takes as little as it can and `*` as much.
    """

    def __init__(self, text: str) -> None:
        plain = unicodedata.normalize("NFC", text).replace("\\", "/").removeprefix("./")
        self.pieces = [piece for piece in _PIECE.split(plain) if piece]
        self.fields = {piece[1:-1] for piece in self.pieces if _is_field(piece)}
        if problem := self._find_problem(plain):
            raise ValueError(f"pattern {text[:200]!r} {problem}.")

    def _find_problem(self, plain: str) -> str:
        if not plain or plain.startswith(("/", "../")):
            return "must be a path within the folder, such as '{label}/*.wav'"
        if len(self.pieces) > MAX_PIECES:
            return f"has over {MAX_PIECES} pieces"
        if re.search("[{}]", _PIECE.sub("", plain)):
            return "has a brace that is not closed"
        if unknown := sorted(self.fields - set(FIELDS)):
            return (
                f"has the field {{{unknown[0]}}}; expected {{label}}, {{group}}, {{channel}} or *"
            )
        if re.search(r"\}[{*]|\*\{", plain):
            return "has a field with nothing to mark its end, or its start"
        return ""

    def match(self, path: str) -> dict[str, tuple[int, int]] | None:
        """Where each field lies in `path`, which is in Unicode's composed form."""

        @cache  # so that no pattern can make the search slow
        def from_here(number: int, start: int) -> tuple[tuple[str, int, int], ...] | None:
            if number == len(self.pieces):
                return () if start == len(path) else None
            piece = self.pieces[number]
            for end in _possible_ends(piece, path, start):
                if (rest := from_here(number + 1, end)) is not None:
                    return ((piece[1:-1], start, end), *rest) if _is_field(piece) else rest
            return None

        found = from_here(0, 0)
        if found is None or len({(name, path[a:b]) for name, a, b in found}) > len(self.fields):
            return None  # a field that stands twice must be the same both times
        return {name: (start, end) for name, start, end in found}


def _is_field(piece: str) -> bool:
    return piece.startswith("{") and piece.endswith("}")


def _possible_ends(piece: str, path: str, start: int) -> Iterable[int]:
    if piece == ANY_FOLDERS:
        return [start, *(i + 1 for i in range(start, len(path)) if path[i] == "/")]
    name_end = (path + "/").index("/", start)
    if piece.startswith("*"):
        return range(name_end, start - 1, -1)
    if _is_field(piece):
        return range(start + 1, name_end + 1)
    return [start + len(piece)] if path.startswith(piece, start) else []
