"""What is known of the parameters before they are estimated."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fiml._system.groups import EquationGroup
from fiml._system.system import System
from fiml._types import Floats, Ints, Mask


class Guess(NamedTuple):
    """`given` marks the elements of theta that have a value, fixed or to start from.

    `by_caller` is whether any came from `start=`, and not from the text of the model. The
    `stepped` thresholds count as held, though the search moves them: see `stepped.py`. Rival optima
    count only if the test `admits` them. A `provisional` start is the library's own, so the optimum
    that it leads to gives way to a better one.
    """

    theta: Floats
    free: Mask
    given: Mask
    by_caller: bool
    stepped: tuple[int, ...] = ()
    admits: Callable[[Floats], bool] | None = None
    provisional: bool = False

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
        return self._replace(free=free, given=given)

    def unstarted(self) -> "Guess":
        """This guess, as it would be if no starting values had been given."""
        theta = np.where(self.free, 0.0, self.theta)
        return self._replace(theta=theta, given=~self.free, by_caller=False)

    def stepped_in(self, group: EquationGroup) -> list[int]:
        return [p for p in self.stepped if p in group.compared]


def places_of(mask: Mask) -> Ints:
    """The places at which a mask is true, as the core takes them."""
    return mask.nonzero()[0].astype(np.intc)
