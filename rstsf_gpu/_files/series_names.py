"""Finds the rows of a table that name each series, with or without its folder and its suffix."""

import posixpath
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.spelling import whole_number

from .delimited import Table


class SeriesNames:
    def __init__(self, found: Recordings) -> None:
        self.ids: list[str] = [] if found.ids is None else list(map(str, found.ids))
        self._spellings = list(map(_spell, self.ids))
        self._n_meant = Counter(one for own in self._spellings for one in set(own))

    def __contains__(self, cell: str) -> bool:
        name = normal(cell)
        return name in self._n_meant or posixpath.basename(name) in self._n_meant

    def find_column(self, table: Table, columns: Iterable[int]) -> int | None:
        """The one that names most of the series, if any names one."""
        hits = {i: sum(cell in self for cell in set(table.cells(i))) for i in columns}
        return max(hits, key=lambda i: hits[i]) if any(hits.values()) else None

    def find_rows(self, cells: list[str]) -> list[list[int]]:
        """For each series, the places of the cells that name it."""
        listed = defaultdict(list)
        for row, name in enumerate(map(normal, cells)):
            for spelling in {name, posixpath.basename(name)}:
                listed[spelling].append(row)
        rows = []
        for exact, *shorter in self._spellings:
            # A short spelling will not do if it could mean another series too.
            own = [exact, *(one for one in shorter if self._n_meant[one] == 1)]
            rows.append(next((listed[one] for one in own if one in listed), []))
        return rows


def normal(name: str) -> str:
    number = whole_number(name)
    if number is not None:
        return str(number)
    return unicodedata.normalize("NFC", name).replace("\\", "/").removeprefix("./")


def _spell(name: str) -> list[str]:
    """The ways to write a series' name, the most exact first."""
    path = normal(name)
    bare, _ = posixpath.splitext(path.removesuffix(".gz"))
    return [path, bare, posixpath.basename(path), posixpath.basename(bare)]
