"""The feature families, a file each. A model holds its features in the order of this list."""

from rstsf_gpu._method.table import Representation

from .bands import Bands
from .base import Family
from .changes import Changes
from .courses import Courses
from .covariances import Covariances
from .intervals import Intervals
from .length import Length
from .peaks import Peaks
from .runs import Pairs, Runs
from .shapes import Shapes

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Intervals(),
        Changes(),
        Runs(),
        Pairs(),
        Bands(),
        Shapes(),
        Peaks(),
        Courses(),
        Covariances(),
        Length(),
    )
}


def find_representation(name: str, length: int) -> Representation:
    """The representation called `name`, for series of `length` points."""
    for family in FAMILIES.values():
        if representation := family.find(name, length):
            return representation
    raise KeyError(name)
