"""The annotations of a WFDB record, and which of them serve as labels."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .allowance import Allowance
from .libraries import damage
from .options import AUTO, Column
from .signals import Annotation

SUFFIXES = (".atr", ".ann", ".apn", ".st")  # of reference annotations, the usual one first
KINDS = ("rhythm", "beats", "notes", "symbols")
BEATS = set("NLRBAaJSVrFejnE/fQ?")
END = b"\0\0"
NOTE = 22  # the code of a comment
GROWTH = 250  # bytes of Python's objects for each byte of the file


class Mark(NamedTuple):
    time: float  # in seconds
    symbol: str
    note: str


def is_annotation_file(path: Path) -> bool:
    if not path.is_file() or path.stat().st_size < len(END):
        return False
    with open(path, "rb") as file:
        file.seek(-len(END), os.SEEK_END)
        return file.read() == END or path.suffix in SUFFIXES


def read_annotations(
    header: Path, path: Path | None, rate: float, column: Column, in_folder: bool
) -> list[Annotation]:
    """`column` is AUTO, one of KINDS, or the suffix of a file. `path` is a file that was given."""
    suffixes = SUFFIXES if column in (AUTO, *KINDS) else (f".{column}",)
    beside = [Path(f"{header.with_suffix('')}{suffix}") for suffix in suffixes]
    if path is None or column not in (AUTO, *KINDS):
        path = next((one for one in beside if one.is_file()), None)
    kinds = _by_kind(_read_marks(path, rate) if path else [])
    chosen = kinds.get(str(column), _most_useful(kinds, in_folder))
    if column != AUTO and not chosen:
        raise ValueError(
            f"label_column={column!r} names none of its annotations. It takes one of "
            f"{list(KINDS)}, the suffix of a file of annotations, such as 'qrs', or None."
        )
    return chosen


def _by_kind(marks: list[Mark]) -> dict[str, list[Annotation]]:
    notes = [Annotation(mark.time, 0, mark.note) for mark in marks if mark.note]
    symbols = [Annotation(mark.time, 0, mark.symbol) for mark in marks]
    rhythm = [one for one in notes if one.text.startswith("(")]  # such as "(AFIB"
    beats = [one for one in symbols if one.text in BEATS]
    return dict(zip(KINDS, (rhythm, beats, notes, symbols), strict=True))


def _most_useful(kinds: dict[str, list[Annotation]], in_folder: bool) -> list[Annotation]:
    """The first kind that it has. A record with a single rhythm is better told by its beats.

    Not so in a folder: its records may differ in their rhythm, and must all give the same kind.
    """
    n_rhythms = len({one.text for one in kinds["rhythm"]})
    n_beats = len({one.text for one in kinds["beats"]})
    if n_rhythms == 1 < n_beats and not in_folder:
        return kinds["beats"]
    return next((own for own in kinds.values() if own), [])


def _read_marks(path: Path, rate: float) -> list[Mark]:
    """Not by `wfdb.rdann`, which never returns if the first comment starts with "## "."""
    from wfdb.io.annotation import ann_labels, proc_ann_bytes

    size = path.stat().st_size
    Allowance(size).check(GROWTH * size, f"the annotations in {path.name}")
    content = path.read_bytes()
    with damage(f"annotation ({path.suffix})"):
        if not content.endswith(END):
            raise ValueError("it is cut short")
        pairs = np.frombuffer(content, np.uint8).reshape(-1, 2)
        samples, codes, *_, notes = proc_ann_bytes(pairs, None)
        rows = list(zip(samples, codes, notes, strict=True))

    symbols = {label.label_store: label.symbol for label in ann_labels}
    marks = []
    defining = False  # the file may define symbols of its own
    for sample, code, note in rows:
        note = note.partition("\0")[0].strip()
        if code == NOTE and note.startswith("## "):
            defining = note == "## annotation type definitions"
            if found := re.fullmatch(r"## time resolution: (\d+\.?\d*)", note):
                rate = float(found[1]) or rate
        elif defining and (found := re.match(r"([0-9]+) (\S+)", note)):
            symbols[int(found[1])] = found[2]
        elif code:  # 0 only moves the time on
            marks.append(Mark(int(sample) / rate, symbols.get(code, str(code)), note))
    return marks
