"""Parquet files."""

import io
from typing import Any

from .allowance import COPIES, Allowance, Budget
from .libraries import damage, require
from .sheets import CELL_BYTES, as_lines
from .text import Line

FEW_ROWS = 64


def parquet_lines(content: bytes, allowance: Allowance) -> list[Line]:
    parquet = require("pyarrow.parquet", "Parquet", "tables")
    with damage("Parquet"):
        _check_size(parquet, content, allowance)
        table = parquet.ParquetFile(io.BytesIO(content)).read(use_threads=False)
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
    return as_lines([names, *zip(*columns, strict=True)], allowance)


def _check_size(parquet: Any, content: bytes, allowance: Allowance) -> None:
    budget = Budget(allowance, "its cells", "If it is sound, load it with pandas.")
    file = parquet.ParquetFile(io.BytesIO(content))
    texts = []
    for number in range(file.num_row_groups):
        group = file.metadata.row_group(number)
        for place in range(group.num_columns):
            chunk = group.column(place)
            cell_bytes = CELL_BYTES + COPIES * max(file.schema.column(place).length, 0)
            budget.spend(cell_bytes * chunk.num_values + chunk.total_uncompressed_size)
            if chunk.physical_type == "BYTE_ARRAY":
                texts.append((number, chunk))

    # A text that is stored once may fill every row, and the metadata does not tell. So texts are
    # measured while they are still in their dictionary, or else a few rows at a time.
    paths = {chunk.path_in_schema for _, chunk in texts}
    coded = parquet.ParquetFile(io.BytesIO(content), read_dictionary=list(paths))
    for number, chunk in texts:
        columns = [chunk.path_in_schema]
        if any(name.startswith("DELTA") for name in chunk.encodings):  # these have no dictionary
            parts = file.iter_batches(FEW_ROWS, [number], columns, use_threads=False)
        else:
            parts = coded.read_row_group(number, columns, use_threads=False).to_batches()
        for part in parts:
            budget.spend(COPIES * sum(map(_unpacked_bytes, part.columns)))


def _unpacked_bytes(array: Any) -> int:
    import pyarrow.compute

    if isinstance(array, pyarrow.DictionaryArray):
        lengths = pyarrow.compute.binary_length(array.dictionary)
        return lengths.take(array.indices).sum().as_py() or 0
    if isinstance(array, pyarrow.ExtensionArray):
        return _unpacked_bytes(array.storage)
    if isinstance(array, pyarrow.StructArray):
        return sum(map(_unpacked_bytes, array.flatten()))
    if pyarrow.types.is_nested(array.type):
        return _unpacked_bytes(array.values)
    return array.nbytes
