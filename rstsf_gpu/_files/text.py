"""From bytes to numbered lines, and from fields to numbers and labels."""

import codecs
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.spelling import whole_number

from .allowance import Allowance
from .options import WrongLabelColumn

MISSING = {"", "?", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"}
_MARKS = (  # UTF-32 first: its little-endian mark starts as UTF-16's does
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '\u00a0\u202f]\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_NUMBER = re.compile(r"[+\-\u2212]?(\d+([.,]\d+|[ '\u00a0\u202f]\d{3})*\.?|[.,]\d+)([eE][+-]?\d+)?")
_DOTTED_DATE = re.compile(r"\d+\.\d\d?\.\d+")


class Line(NamedTuple):
    number: int
    text: str


def fault(line: int, problem: str) -> ValueError:
    return ValueError(f"line {line}: {problem}")


def decode(raw: bytes, encoding: str | None) -> tuple[list[Line], bool]:
    """The lines that are not blank, and whether the encoding had to be guessed."""
    known = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if not known and 4 * raw[:256].count(0) > len(raw[:256]):  # UTF-16 without its mark
        known = "utf-16-be" if raw[:256:2].count(0) > raw[1:256:2].count(0) else "utf-16-le"
    guessed = False
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if known and not encoding and not raw.startswith(tuple(mark for mark, _ in _MARKS)):
            raise ValueError("this is binary data, in no format that can be read.") from None
        if known:
            line = raw[: error.start].decode(known, "replace").count("\n") + 1
            raise fault(line, f"this is not valid {known} text; set encoding.") from None
        text = raw.decode("cp1252", "replace")
        guessed = True
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise fault(text.count("\n", 0, text.index("\0")) + 1, "this is binary data, not text.")
    lines = [
        Line(i, line) for i, line in enumerate(text.split("\n"), 1) if line and not line.isspace()
    ]
    return lines, guessed


def is_missing(field: str) -> bool:
    return field.strip().lower() in MISSING


def looks_numeric(field: str) -> bool:
    """In any common spelling; `parse_numbers` decides what it means."""
    text = field.strip()
    return _NUMBER.fullmatch(text) is not None and not _DOTTED_DATE.fullmatch(text)


def parse_numbers(fields: Sequence[str], line: int, decimal: str = ".") -> np.ndarray:
    try:
        if decimal != "." or "_" in "".join(fields):  # Python would read 1_0 as ten
            raise ValueError
        values = np.array(fields, np.float64)
    except ValueError:
        values = np.array([_parse_number(field, line, decimal) for field in fields], np.float64)
    if np.isinf(values).any():
        raise fault(
            line, f"{fields[int(np.isinf(values).argmax())].strip()!r} is not a finite number."
        )
    return values


def parse_row(text: str, line: int) -> np.ndarray:
    """Numbers between commas. On a long row, NumPy's parser repays its start-up."""
    if len(text) > 400 and not text.isspace():
        with suppress(ValueError):
            values = np.loadtxt([text], delimiter=",", comments=None, ndmin=1)
            if not np.isinf(values).any():
                return values
    return parse_numbers(text.split(","), line)


def _parse_number(field: str, line: int, decimal: str) -> float:
    if is_missing(field):
        return math.nan
    text = field.strip().replace("\u2212", "-")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    try:
        if "_" in text or (decimal == "," and "." in text):
            raise ValueError
        return float(text.replace(decimal, "."))
    except ValueError:
        hint = f" with decimal mark {decimal!r}" if looks_numeric(field) else ""
        raise fault(line, f"{field.strip()[:40]!r} is not a number{hint}.") from None


def parse_labels(
    labels: list[Line] | None, encoding_guessed: bool, allowance: Allowance
) -> np.ndarray | None:
    """Integers if every label is a whole number, else text."""
    if labels is None or all(is_absent(label.text) for label in labels):
        return None
    for line, text in labels:
        if is_absent(text):
            raise fault(line, "the label is missing.")
        if encoding_guessed and not text.isascii():
            raise fault(
                line,
                f"the label (perhaps {text!r}) is not UTF-8, and its code page cannot be told "
                "from the file. Set encoding, for example to 'cp1252', or save it as UTF-8.",
            )
    numbers = {text: whole_number(text) for text in {label.text for label in labels}}
    if None in numbers.values():
        longest = max(labels, key=lambda label: len(label.text))
        what = (
            f"line {longest.number}: labels as wide as this one, of {len(longest.text):,} letters,"
        )
        allowance.check(4 * len(longest.text) * len(labels), what, "Shorten it.")
        return np.array([label.text for label in labels])
    return np.array([numbers[label.text] for label in labels], np.int64)


def parse_targets(cells: list[Line], decimal: str) -> np.ndarray:
    """As float64, with NaN where one is missing. A cell that is on no line has the number 0."""
    texts = [cell.text for cell in cells]
    with suppress(ValueError):
        return parse_numbers(texts, 0, decimal)
    number, text = next(cell for cell in cells if not _is_number(cell.text, decimal))
    mark = f" with decimal mark {decimal!r}" if looks_numeric(text) else ""
    problem = f"the target {text[:40]!r} is not a finite number{mark}."
    message = str(fault(number, problem)) if number else problem
    if any(map(looks_numeric, texts)):
        raise ValueError(message)
    raise WrongLabelColumn(f"{message} With regression=True, the labels must be numbers.")


def _is_number(text: str, decimal: str) -> bool:
    try:
        parse_numbers([text], 0, decimal)
    except ValueError:
        return False
    return True


def is_absent(label: str) -> bool:
    """Narrower than `is_missing`: "none" and "NA" are fair names for classes."""
    return label in ("", "?", "NaN", "nan", "#N/A")
