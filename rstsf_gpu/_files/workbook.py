"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from .allowance import CHUNK, Allowance, Budget, Refusal
from .libraries import damage, require
from .options import Options
from .sheets import as_lines
from .text import Line

MAX_ROWS = 2**20  # Excel's own limit
TAG_BYTES = 100  # for an XML tag of a sheet
KEPT_TAG_BYTES = 2000  # for one in these parts, which openpyxl turns into objects, whole
_KEPT_PARTS = re.compile(r"xl/(styles|workbook)\.xml|\[Content_Types]\.xml|docProps/.*xml|.*\.rels")

Place = tuple[int, int]  # a cell's row and column


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def workbook_lines(content: bytes, options: Options) -> list[Line]:
    book = _open(content, options.allowance, formulas=False)
    names = [sheet.title for sheet in book.worksheets]
    if options.key is not None and options.key not in names:
        raise ValueError(f"key={options.key!r} is none of its sheets, {names}.")
    lines: list[Line] = []
    for name in names if options.key is None else [options.key]:
        blanks: set[Place] = set()
        own = as_lines(_values(book[name], blanks), options.allowance)
        if own and lines:
            raise ValueError(f"the workbook has the sheets {names}. Set key to one of them.")
        if blanks:
            _question_blanks(_open(content, options.allowance, formulas=True)[name], blanks)
        lines += own
    return lines


def _open(content: bytes, allowance: Allowance, formulas: bool) -> Any:
    """Its cells hold either their formulas, or the values that were stored with them."""
    openpyxl = require("openpyxl", "Excel", "tables")
    with damage("Excel"), warnings.catch_warnings(action="ignore"):  # of styles that it drops
        _check_size(content, allowance)
        return openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False
        )


def _check_size(content: bytes, allowance: Allowance) -> None:
    """To count the tags is far quicker than to parse them."""
    budget = Budget(allowance, "its cells and styles", "If it is sound, save it as CSV.")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            tag_bytes = KEPT_TAG_BYTES if _KEPT_PARTS.fullmatch(member.filename) else TAG_BYTES
            with archive.open(member) as file:
                while chunk := file.read(CHUNK):
                    budget.spend(tag_bytes * chunk.count(b"<"))


def _rows(sheet: Any) -> Iterator[Any]:
    with damage("Excel"):
        sheet.reset_dimensions()  # a sheet may declare millions of empty cells
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > MAX_ROWS:
                raise Refusal(f"sheet {sheet.title!r} goes past the limit of {MAX_ROWS:,} rows.")
            yield row


def _values(sheet: Any, blanks: set[Place]) -> Iterator[list[Any]]:
    """Row by row. Cells that are written out, yet have no value, are added to `blanks`."""
    for row in _rows(sheet):
        # The type "str" is that of a formula whose stored value is the empty text.
        empty = [cell for cell in row if cell.value is None and cell.data_type != "str"]
        blanks.update((cell.row, cell.column) for cell in empty if hasattr(cell, "row"))
        yield [cell.value for cell in row]


def _question_blanks(sheet: Any, blanks: set[Place]) -> None:
    formulas = (cell for row in _rows(sheet) for cell in row if cell.data_type == "f")
    first = next((cell for cell in formulas if (cell.row, cell.column) in blanks), None)
    if first is not None:
        warnings.warn(
            f"sheet {sheet.title!r} has formulas with no stored value, first in cell "
            f"{first.coordinate}. They are read as empty. To compute them, open the workbook in a "
            "spreadsheet program and save it.",
            UserWarning,
            stacklevel=1,
        )
