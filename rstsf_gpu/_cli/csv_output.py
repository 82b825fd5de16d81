"""CSV that is safe to open in a spreadsheet."""

import io
import re
import sys
from collections.abc import Iterable
from typing import Any

from rstsf_gpu._saving.output import replacing

# Without the byte-order mark, spreadsheets read UTF-8 as their local code page.
MARKED_UTF8 = "utf-8-sig"
# A label or an id may come from a file's name that is not valid text. It keeps its bytes.
RAW_BYTES = "surrogateescape"


def write_csv(rows: Iterable[Iterable[Any]], path: str | None) -> None:
    """To standard output if there is no path."""
    text = "".join(",".join(map(_cell, row)) + "\n" for row in rows)
    if path is None:
        _write_to_stdout(text)
        return
    with replacing(path) as file:
        file.write(text.encode("utf-8" if text.isascii() else MARKED_UTF8, RAW_BYTES))


def _write_to_stdout(text: str) -> None:
    """In its own encoding if that has every letter, and otherwise as to a file."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = sys.stdout.encoding if _can_hold(sys.stdout.encoding, text) else MARKED_UTF8
        # Windows would turn each "\n" into "\r\n", even inside a label.
        sys.stdout.reconfigure(encoding=encoding, errors=RAW_BYTES, newline="\n")
    sys.stdout.write(text)


def _can_hold(encoding: str, text: str) -> bool:
    try:
        # Some code pages raise no error, but put a similar letter in place of one that they lack.
        return text.encode(encoding, RAW_BYTES).decode(encoding, RAW_BYTES) == text
    except UnicodeError:
        return False


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return str(value)
    runs_as_formula = re.match(r"[\t\r]|\s*[=+\-@]", value)
    if runs_as_formula and not re.fullmatch(r"-\d+(\.\d+)?", value):
        value = "'" + value
    # Whatever some reader takes for the end of a cell or a row could bare a formula after it.
    if not value or re.search(r'[",;]', value) or not value.isprintable():
        return '"' + value.replace('"', '""') + '"'
    return value
