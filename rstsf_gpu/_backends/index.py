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


def index_bytes(n_points: int, ranked: bool = True, lanes_per_series: float = 1) -> int:
    """The greatest size of one series' index. On a CPU a few series may fill many lanes."""
    n_words = ranked * (n_points.bit_length() + 1) * (n_points // 32 + 1)
    time_major = 7.25 * n_points + 4 * n_words
    return int(lanes_per_series * time_major) + 4 * n_points * ranked + 8 * n_words
