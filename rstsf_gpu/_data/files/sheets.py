"""Parquet files and Excel workbooks, as the lines of a CSV file. So one set of rules reads all."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from .allowance import Allowance
from .options import Options
from .text import Line

CELL_BYTES = 60  # as an object and as text


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def parquet_lines(content: bytes, allowance: Allowance) -> list[Line]:
    parquet = _require("pyarrow.parquet", "Parquet")
    with _damage("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        size = sum(CELL_BYTES * one.num_values + one.total_uncompressed_size for one in chunks)
    allowance.check(size, "its cells", "If it is sound, load it with pandas.")
    with _damage("Parquet"):
        table = file.read(use_threads=False)
        given = [column.to_pylist() for column in table.columns]
    names: list[str] = []
    columns: list[list[Any]] = []
    for name, cells in zip(table.column_names, given, strict=True):
        if not any(isinstance(cell, list) for cell in cells):
            names.append(name)
            columns.append(cells)
            continue
        lists = [cell or [] for cell in cells]  # each holds a series
        length = max(map(len, lists))
        allowance.check(CELL_BYTES * length * len(lists), f"padding the lists in {name!r}")
        names += [f"{name}_t{step}" for step in range(length)]
        columns += [
            [one[step] if step < len(one) else None for one in lists] for step in range(length)
        ]
    return _as_lines([names, *zip(*columns, strict=True)], allowance)


def workbook_lines(content: bytes, options: Options) -> list[Line]:
    openpyxl = _require("openpyxl", "Excel")
    with _damage("Excel"), warnings.catch_warnings(action="ignore"):  # of styles that it drops
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    names = [sheet.title for sheet in book.worksheets]
    if options.key is not None and options.key not in names:
        raise ValueError(f"key={options.key!r} is none of its sheets, {names}.")
    wanted = names if options.key is None else [options.key]
    sheets = {name: _as_lines(_rows(book[name]), options.allowance) for name in wanted}
    filled = [name for name, lines in sheets.items() if lines]
    if len(filled) > 1:
        raise ValueError(f"the workbook has the sheets {filled}. Set key to one of them.")
    return sheets[filled[0]] if filled else []


def _rows(sheet: Any) -> Iterator[Any]:
    with _damage("Excel"):
        sheet.reset_dimensions()  # a sheet may declare millions of empty cells
        yield from sheet.iter_rows(values_only=True)


def _as_lines(rows: Iterable[Iterable[Any]], allowance: Allowance) -> list[Line]:
    filled = []
    size = 0
    for number, row in enumerate(rows, 1):
        cells = list(map(_as_text, row))
        size += CELL_BYTES * (len(cells) + 1) + sum(map(len, cells))
        allowance.check(size, "its cells")
        if any(cells):
            filled.append((number, cells))
    width = max((len(cells) for _, cells in filled), default=0)
    allowance.check(CELL_BYTES * width * len(filled), "its cells")
    return [Line(i, "\t".join(cells) + "\t" * (width - len(cells))) for i, cells in filled]


def _as_text(cell: Any) -> str:
    if isinstance(cell, str):
        text = " ".join(cell.split())
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    return "" if cell is None else str(cell)


def _require(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(
            f"{kind} files need {module.partition('.')[0]}. Install rstsf-gpu with the [tables] "
            "extra."
        ) from None


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # on damage, these libraries raise nearly anything
        raise ValueError(f"the {kind} file is damaged ({error}).") from None
