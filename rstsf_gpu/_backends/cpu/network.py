"""Sorting networks of fixed sizes, whose rows stay in registers from the first step to the last."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import helper
from .simd import FEW, Lanes, lane_of, load, splat, store

SORT_WIDTH = 32  # beyond this, selecting from the planes is cheaper


def _sorting(rows: range) -> list[tuple[int, int]]:
    """The pairs of Batcher's odd-even merge sort, for a power of two, and depth first."""
    if len(rows) == 1:
        return []
    half = len(rows) // 2
    return _sorting(rows[:half]) + _sorting(rows[half:]) + _merging(rows)


def _merging(rows: range) -> list[tuple[int, int]]:
    if len(rows) == 2:
        return [(rows[0], rows[1])]
    neighbours = zip(rows[1:-1:2], rows[2::2], strict=True)
    return [*_merging(rows[::2]), *_merging(rows[1::2]), *neighbours]


@intrinsic(prefer_literal=True)
def _sort(typing: Any, window: Any, lanes: Any, first: Any, size: Any) -> Any:
    """The first `size` rows, in `FEW` columns from `first` on. `lanes` gives the width."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.FloatType(), min(lanes.lanes, FEW))
        start = builder.gep(context.make_array(window)(context, builder, args[0]).data, [args[2]])
        starts = (
            builder.gep(start, [args[2].type(t * lanes.lanes)]) for t in range(size.literal_value)
        )
        addresses = [builder.bitcast(one, kind.as_pointer()) for one in starts]
        rows = [builder.load(address, align=1) for address in addresses]
        pairs = _sorting(range(2 ** (len(rows) - 1).bit_length()))
        for i, j in [(i, j) for i, j in pairs if j < len(rows)]:
            a, b = rows[i], rows[j]
            rows[i] = builder.select(builder.fcmp_ordered("<", a, b), a, b)
            rows[j] = builder.select(builder.fcmp_ordered(">", a, b), a, b)
        for row, address in zip(rows, addresses, strict=True):
            builder.store(row, address, align=1)
        return context.get_dummy_value()

    return types.void(window, lanes, types.intp, size), lower


@helper
def sort_narrow(values: np.ndarray, s: Lanes, start: int, end: int, window: np.ndarray) -> None:
    """`sort_rows` for up to `SORT_WIDTH` rows, and several times as fast."""
    width = end - start
    lanes = s - lane_of(s, 0)
    size = 4 if width <= 4 else (width + 7) & -8
    for t in range(size):
        row = load(values, start + min(t, width - 1), s)
        store(window, t, lanes, row if t < width else splat(np.float32(np.inf), s))
    for first in range(0, window.shape[1], FEW):
        if size == 4:
            _sort(window, lanes, first, 4)
        elif size == 8:
            _sort(window, lanes, first, 8)
        elif size == 16:
            _sort(window, lanes, first, 16)
        elif size == 24:
            _sort(window, lanes, first, 24)
        else:
            _sort(window, lanes, first, SORT_WIDTH)
