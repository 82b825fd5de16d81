"""Rows of cells, as the lines of a CSV file. So one set of rules reads every kind of table."""

from collections.abc import Iterable, Sequence
from typing import Any

from .allowance import Allowance, Budget
from .text import Line

CELL_BYTES = 60  # as an object and as text


def as_lines(rows: Iterable[Sequence[Any]], allowance: Allowance) -> list[Line]:
    budget = Budget(allowance, "its cells")
    filled = []
    for number, row in enumerate(rows, 1):
        # Counted before they are copied, since many cells may share one long text.
        n_letters = sum(len(cell) for cell in row if isinstance(cell, str | bytes))
        budget.spend(CELL_BYTES * (len(row) + 1) + n_letters)
        cells = list(map(_as_text, row))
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
