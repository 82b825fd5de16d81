"""What the indexes of the CPU and of CUDA share. With it, an interval costs O(log width).

A *pyramid* summarises aligned blocks of 16, 32, 64, ... points. An interval is a few such
blocks plus its ragged ends, so nothing outside it enters a sum and nothing cancels, as it would
in prefix sums. The block of `size` points at `start` is node `(2 * start + size) // BASE - 1`.

A *wavelet matrix* over each series' ranks answers order statistics. Its level `b` holds bit `b`
of every rank, after a stable partition by each higher bit. A word packs 32 such bits under the
count of the ones before them. Words of the same kind mark the crossings of the mean.
"""

BASE = 16
SQUARES, TREND, LOWEST, HIGHEST = range(4)  # squares and trend are about the block's own centre


def index_bytes(n_points: int) -> int:
    """The greatest size of one series' index."""
    return 11 * n_points + 12 * (n_points.bit_length() + 1) * (n_points // 32 + 1)
