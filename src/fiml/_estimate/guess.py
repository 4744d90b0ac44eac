"""What is known of the parameters before they are estimated."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fiml._system.system import System
from fiml._types import Floats, Ints, Mask


class Guess(NamedTuple):
    """`given` marks the elements of theta that have a value, fixed or to start from.

    `by_caller` is whether any came from `start=`, and not from the text of the model.
    """

    theta: Floats
    free: Mask
    given: Mask
    by_caller: bool

    @classmethod
    def of(cls, system: System, start: Mapping[str, float], fixed: Mapping[str, float]) -> "Guess":
        parameters = system.parameters
        theta = parameters.written.copy()
        given = parameters.is_written.copy()
        free = np.ones(len(theta), dtype=bool)
        for name, value in {**start, **fixed}.items():
            if (p := parameters.position.get(name)) is not None:
                theta[p] = value
                given[p] = True
                free[p] = name not in fixed
        return cls(theta, free, given, bool(start))

    def holding(self, places: list[int]) -> "Guess":
        """This guess, with some more elements of theta held at their present values."""
        free = self.free.copy()
        given = self.given.copy()
        free[places] = False
        given[places] = True
        return Guess(self.theta, free, given, self.by_caller)


def places_of(mask: Mask) -> Ints:
    """The places at which a mask is true, as the core takes them."""
    return mask.nonzero()[0].astype(np.intc)
