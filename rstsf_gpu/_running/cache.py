"""What the search keeps of each block from one level to the next."""

from collections.abc import Callable
from typing import Any


class BlockCache:
    """Keeps one value per block, for the blocks that lie within the first `capacity` series."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._values: dict[tuple[int, int], Any] = {}

    def __len__(self) -> int:
        return len(self._values)

    def keeps(self, block: slice) -> bool:
        return block.stop <= self.capacity

    def get(self, block: slice, make: Callable[[], Any]) -> Any:
        key = block.start, block.stop
        if key in self._values:
            return self._values[key]
        value = make()
        if self.keeps(block):
            self._values[key] = value
        return value

    def pop(self, block: slice) -> Any:
        """The block's value, or None."""
        return self._values.pop((block.start, block.stop), None)

    def limit(self, capacity: int) -> None:
        self.capacity = min(self.capacity, capacity)
        self._values = {key: value for key, value in self._values.items() if key[1] <= capacity}

    def clear(self) -> None:
        self._values.clear()
