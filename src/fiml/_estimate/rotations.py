"""Identification when sigma is diagonal.

A change in the parameters may add to the innovations e a mixture Ae of themselves. With a full
sigma that alone leaves the likelihood as it was. With a diagonal one it must also keep them
uncorrelated, so that A S + S A' is zero off its diagonal: it must rotate them, or only rescale.
"""

import numpy as np

from fiml._errors import EstimationError, listing
from fiml._system.groups import EquationGroup
from fiml._system.system import System
from fiml._types import Floats

# The sine of an angle, and an element of a mixture, that count as zero.
_NEGLIGIBLE = 1e-7


def mixtures(
    group: EquationGroup, basis: Floats, innovations: Floats, spanned: Floats
) -> list[Floats]:
    """A basis of the matrices A that a group's parameters can bring about.

    `basis` is an orthonormal one for the group's slopes, [parameter, equation, period], and
    `spanned` one for the innovations. A is for innovations that are scaled to unit length.
    """
    lengths = np.linalg.norm(innovations, axis=1, keepdims=True)
    if len(spanned) < len(innovations):
        return []
    outside = (basis - basis @ spanned.T @ spanned).reshape(len(basis), -1)
    directions, sines, _ = np.linalg.svd(outside, full_matrices=False)
    found = []
    for direction in directions.T[sines < _NEGLIGIBLE]:
        changes = np.tensordot(direction, basis, 1) / lengths[group.members]
        mixture = np.zeros((len(innovations), len(innovations)))
        mixture[group.members] = np.linalg.lstsq((innovations / lengths).T, changes.T, None)[0].T
        found.append(mixture / np.abs(mixture).max())
    return found


def refuse(system: System, found: list[Floats]) -> None:
    """Raise if some combination of these mixtures keeps the innovations uncorrelated."""
    if not found:
        return
    variances = np.random.default_rng(0).uniform(0.5, 1.5, len(found[0]))
    upper = np.triu_indices(len(variances), 1)
    moves = np.array([(a * variances + (a * variances).T)[upper] for a in found])
    values, vectors = np.linalg.eigh(moves @ moves.T)
    if values[0] > 1e-13 * max(values[-1], 1.0):
        return
    sizes = np.abs(np.tensordot(vectors[:, 0], found, 1)).max(axis=1)
    names = [system.spec.equations[i].name for i in np.flatnonzero(sizes > 1e-4 * sizes.max())]
    if len(names) == 1:
        raise EstimationError(
            f"Equation {names[0]} is not identified: it can be multiplied through by any number."
            " Fix one of its parameters to normalize it."
        )
    raise EstimationError(
        f"Equations {listing(names)} are not identified, even with a diagonal sigma: they can be"
        " mixed so that their innovations stay uncorrelated. One of them must leave out a variable"
        " that another has."
    )
