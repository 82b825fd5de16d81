"""What a model remembers of the form in which its series came."""

from typing import Any, NamedTuple


class Source(NamedTuple):
    channel_names: tuple[str, ...] | None = None
    listed: bool = False  # they came as a list, which is the form for unequal lengths
    # The command line fills in the rest.
    sampling_rate: float | None = None  # in hertz
    flags: tuple[tuple[str, Any], ...] = ()  # those that said how to read and window the file
