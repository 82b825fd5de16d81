"""CSV that is safe to open in a spreadsheet."""

import re
import sys
from collections.abc import Iterable
from typing import Any

from rstsf_gpu._saving.output import replacing


def write_csv(rows: Iterable[Iterable[Any]], path: str | None) -> None:
    """To standard output if there is no path."""
    text = "".join(",".join(map(_cell, row)) + "\n" for row in rows)
    if path is None:
        sys.stdout.write(text)
        return
    with replacing(path) as file:
        # Without the mark, spreadsheets read UTF-8 as their local code page.
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return str(value)
    runs_as_formula = re.match(r"[\t\r]|\s*[=+\-@]", value)
    if runs_as_formula and not re.fullmatch(r"-\d+(\.\d+)?", value):
        value = "'" + value
    # Whatever some reader takes for the end of a cell or a row could bare a formula after it.
    if not value or re.search(r'[",;]', value) or not value.isprintable():
        return '"' + value.replace('"', '""') + '"'
    return value
