"""Sizes beyond which positions would overflow the kernels' integers, or sums lose exactness."""

MAX_LENGTH = 2**24
MAX_CHANNELS = 2**16
MAX_POINTS = 2**27  # channels times length
MAX_CLASSES = 10_000


def check_size(n_channels: int, length: int) -> None:
    for size, limit, unit in (
        (length, MAX_LENGTH, "time steps"),
        (n_channels, MAX_CHANNELS, "channels"),
        (n_channels * length, MAX_POINTS, "values over all its channels"),
    ):
        if size > limit:
            raise ValueError(
                f"A series has {size:,} {unit}; the limit is {limit:,}. Downsample or split it."
            )
