"""Patterns such as "{group}/{label}_*.wav", which pick files and take fields from their paths."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

FIELDS = ("label", "group", "channel")
MAX_PIECES = 40
ANY_FOLDERS = "**/"
_PIECE = re.compile(r"(\*\*/|\*+|\{[^{}]*\})")
Spans = tuple[tuple[str, int, int], ...]  # each field's name, start and end


class Pattern:
    """A field or `*` stays within one name, and `**/` is any number of folders.

    Where a path can match in several ways, a field takes as little as it can and `*` as much.
    """

    def __init__(self, text: str) -> None:
        plain = unicodedata.normalize("NFC", text).replace("\\", "/").removeprefix("./")
        plain = plain.replace("{target}", "{label}")
        if plain.endswith("/**"):  # everything below, as in a shell
            plain += "/*"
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
        spans = self._find_spans(path)
        return None if spans is None else {name: (start, end) for name, start, end in spans}

    def check_whole_number(self, path: str) -> None:
        """That the label's field leaves out no sign, and no part before or after a decimal mark."""
        start, end = (self.match(path) or {}).get("label", (0, len(path)))
        if re.search(r"(\d[.,]|--)$", path[:start]) or re.match(r"[.,]\d", path[end:]):
            raise ValueError(
                f"the pattern takes {path[start:end]!r} out of a longer number. Spell out what "
                "stands beside the field, as '*_{target}.wav' does."
            )

    def without_channel(self, path: str) -> str:
        """A matching path with * for its channel, which is the same for a recording's sensors."""
        for name, start, end in reversed(self._find_spans(path) or ()):
            if name == "channel":
                path = f"{path[:start]}*{path[end:]}"
        return path

    def _find_spans(self, path: str) -> Spans | None:
        spans = _search(self.pieces, path, {})
        texts = {(name, path[start:end]) for name, start, end in spans or ()}
        if len(texts) <= len(self.fields):
            return spans
        # A field that stands twice must be the same both times. Fields take as little as they can,
        # so the longer text is the one that had to be so.
        longest = dict(sorted(texts, key=lambda pair: (len(pair[1]), pair)))
        repeated = {name for name in self.fields if self.pieces.count(f"{{{name}}}") > 1}
        return _search(self.pieces, path, {f"{{{name}}}": longest[name] for name in repeated})


def _search(pieces: list[str], path: str, settled: dict[str, str]) -> Spans | None:
    """`settled` has the text that some fields must have."""

    @cache  # so that no pattern can make the search slow
    def from_here(number: int, start: int) -> Spans | None:
        if number == len(pieces):
            return () if start == len(path) else None
        piece = pieces[number]
        if piece in settled:
            ends = _literal_end(settled[piece], path, start)
        else:
            ends = _possible_ends(piece, path, start)
        for end in ends:
            if (rest := from_here(number + 1, end)) is not None:
                return ((piece[1:-1], start, end), *rest) if _is_field(piece) else rest
        return None

    return from_here(0, 0)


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
    return _literal_end(piece, path, start)


def _literal_end(text: str, path: str, start: int) -> Iterable[int]:
    return [start + len(text)] if path.startswith(text, start) else []
