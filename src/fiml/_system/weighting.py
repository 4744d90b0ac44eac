"""What each period counts for in each equation. `observations.py` works it out."""

from typing import NamedTuple

from fiml._types import Floats, Ints, Mask


class Weighting(NamedTuple):
    """Each list has an item for each equation, and each array an element for each row of the data.

    Attributes
    ----------
    roots
        The roots of the weights. They are zero in the periods that are left out, and outside the
        equation's sample. Equations that have the same share one array.
    omitted, dropped
        The periods of the sample that the model leaves out, and the others that lack a value.
    gaps
        For the equations whose moving averages have any, the rows in which the innovation cannot be
        computed and is taken to be zero.
    """

    roots: list[Floats]
    omitted: list[Mask]
    dropped: list[Mask]
    gaps: dict[int, Ints]
