"""What the backends agree on for shapes and runs.

Both read a *signal*: one channel of a series as given, or the sum or difference of two. It is
rounded to whole numbers, which are few enough that every sum of them is exact in float64. So each
backend may add in its own order, and all give the same bits.
"""

from typing import Any, NamedTuple

import numpy as np

EXACT_BITS = 40  # shared between a signal's values and its length; sums take the other 13

# A shape is eight successive means. Its *word* has a bit for the sign of each cosine coefficient.
N_MEANS = 8
N_BITS = 6
N_WORDS = 2**N_BITS
COSINES = np.round(
    16 * np.cos(np.pi * np.outer(np.arange(1, N_BITS + 1), np.arange(N_MEANS) + 0.5) / N_MEANS)
)

# A change is counted in 64ths of its mean size. A *run* is a stretch beyond one of these levels.
RESOLUTION = 64  # times the greatest length, it fits in 32 bits
LEVELS = np.array([-2, -1, 0, 1, 2], np.int32) * RESOLUTION
N_LEVELS = len(LEVELS)
MAX_ORDER = 4
BINOMIALS = np.array([np.diff(np.eye(MAX_ORDER + 2), k + 1)[:, 0] for k in range(MAX_ORDER + 1)])
N_RUN_STATISTICS = 5
SHARE, POSITION, LONGEST, COUNT, EXCESS = range(N_RUN_STATISTICS)
N_RUN_FEATURES = N_LEVELS * N_RUN_STATISTICS + 1  # the last is the change's mean size

# The columns of a *job*, which asks for one scale of one signal.
SIGNAL, ORDER, LAG, STEP = range(4)


class Mixes(NamedTuple):
    """Each signal is a weighted sum of two channels. Both arrays are (n_signals, 2)."""

    channels: np.ndarray  # int32
    weights: np.ndarray  # float64


class Signals(NamedTuple):
    """As the reference holds them. Other backends have layouts and types of their own."""

    sums: Any  # (n_signals, width + 1, n_series) float64: running sums, about the mean
    units: Any  # (n_signals, n_series) float64: what 1 stands for
    lengths: Any  # (n_series,) int32


def finest_steps(lengths: np.ndarray) -> np.ndarray:
    """(n_series,): each series' unit, as a share of its range."""
    _, length_bits = np.frexp(lengths)
    return np.ldexp(1.0, length_bits - EXACT_BITS)
