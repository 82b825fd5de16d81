"""What a call may use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from rstsf_gpu._backends.base import Backend

Step = TypeVar("Step")


@dataclass(frozen=True)
class Resources:
    # From the device that holds the input. A function, so that each machine finds its own.
    choose_backend: Callable[[Backend], Backend]
    n_threads: int
    memory: int  # bytes
    verbose: bool = False

    def threads_for(self, bytes_each: int) -> int:
        """As many threads as the memory can hold."""
        return max(1, min(self.n_threads, self.memory // bytes_each))

    def progress(self, label: str, steps: Iterable[Step], total: int | None) -> Iterable[Step]:
        """`steps`, shown as a bar on stderr if asked for."""
        if not self.verbose:
            return steps
        from tqdm import tqdm

        return tqdm(steps, desc=label, total=total, leave=False)
