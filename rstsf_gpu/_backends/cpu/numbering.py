"""A hash table. With NumPy's sorts in its place, it took a tenth of a small fit."""

import numpy as np
from numpy import int32, int64, uint64

from .jit import kernel


class Numbering:
    """Numbers distinct int64 keys from 0, in the order in which it first sees them."""

    def __init__(self) -> None:
        self._count = 0
        self._keys = np.empty(0, int64)  # by number
        self._slots = np.empty(0, int32)  # each holds a number, or -1

    @property
    def keys(self) -> np.ndarray:
        return self._keys[: self._count]

    def number(self, keys: np.ndarray) -> np.ndarray:
        if self._count + len(keys) > len(self._keys):
            self._grow(4 << (self._count + len(keys)).bit_length())
        numbers = np.empty(len(keys), int64)
        self._count = number_keys(keys, self._slots, self._keys, self._count, numbers)
        return numbers

    def _grow(self, capacity: int) -> None:
        known = self.keys
        self._count = 0
        self._keys = np.empty(capacity, int64)
        self._slots = np.full(2 * capacity, -1, int32)
        self.number(known)


@kernel
def number_keys(
    keys: np.ndarray, slots: np.ndarray, known: np.ndarray, count: int, numbers: np.ndarray
) -> int:
    """A key that is not among the `count` known ones joins them. Returns their new count."""
    last = uint64(len(slots) - 1)
    for i in range(len(keys)):
        mixed = uint64(keys[i] ^ (keys[i] >> 17)) * uint64(0x9E3779B97F4A7C15)
        slot = (mixed >> uint64(32)) & last
        while slots[slot] >= 0 and known[slots[slot]] != keys[i]:
            slot = (slot + uint64(1)) & last
        if slots[slot] < 0:
            slots[slot] = count
            known[count] = keys[i]
            count += 1
        numbers[i] = slots[slot]
    return count
