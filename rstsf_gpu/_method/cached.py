"""For fitted state that works out some things only when they are first needed."""

from dataclasses import fields
from typing import Any


class PicklesFieldsOnly:
    """For a dataclass, whose cached properties would make a pickle depend on its past use."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}
