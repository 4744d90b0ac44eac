"""The least value of the two-step GMM criterion of linearized equations that share a sample.

The moments are m_i = Z_i e_i, for orthonormal instruments Z_i, and their covariance has the blocks
s_ij Z_i Z_j'. For the instruments that all equations have, that is S times the identity. So only
the others need a full matrix, and a hundred equations take little memory.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.linalg

from fiml._estimate.sandwich import Sandwich
from fiml._inference.linearized import Linearized, basis_of
from fiml._inference.outcome import ChiSquared
from fiml._memory import require_room
from fiml._system import structure
from fiml._system.span import Span
from fiml._types import Floats

# A direction is common to all the instruments if its mean squared cosine is within this of one.
_COMMON = 1e-12
_FEW_GROUPS = 10


def least_criterion(equations: list[Linearized], sandwich: Sandwich | None) -> ChiSquared:
    """For linear equations it does not depend on where they were linearized. For others, any
    consistent estimates give it the same distribution in large samples.

    With a `sandwich`, the moments' covariance is robust, and the statistic is Hansen's J.
    """
    bases = [one.instruments for one in equations]
    count = sum(map(len, bases))
    errors = np.array([one.innovations for one in equations])
    groups = _sharing(equations)
    directions = []
    for members in groups:
        found, errors[members] = _two_stage(
            [equations[i] for i in members], [bases[i] for i in members]
        )
        directions.append(found)
    df = count - sum(len(found[0]) for found in directions)
    if df <= 0:
        return ChiSquared(np.nan, 0)
    used, span = np.asarray(errors.any(axis=0)), equations[0].span
    if sandwich is None and np.count_nonzero(used) <= len(equations):
        return ChiSquared(np.nan, df)
    if sandwich is not None and sandwich.pieces(used, span) <= count:
        return ChiSquared(np.nan, df)
    try:
        weights = _Weights(bases, errors, sandwich, span)
    except np.linalg.LinAlgError:
        return ChiSquared(np.nan, df)

    # The second step moves the moments along the directions, by generalized least squares.
    moments = weights.arranged(
        range(len(bases)), [(z @ e)[None] for z, e in zip(bases, errors, strict=True)]
    )
    slopes = _stacked(map(weights.arranged, groups, directions), len(groups))
    if slopes.shape[0]:
        chunks = (_dense(slopes[k : k + 32]) for k in range(0, slopes.shape[0], 32))
        normal = np.hstack([slopes @ weights.times(chunk).T for chunk in chunks])
        lengths = np.sqrt(normal.diagonal())
        gradient = (slopes @ weights.times(moments)[0]) / lengths
        step = np.linalg.solve(normal / lengths / lengths[:, None], gradient) / lengths
        moments = moments - slopes.T @ step
    return ChiSquared(float(np.sum(moments * weights.times(moments))), df)


def _stacked(blocks: Iterable[Floats], count: int) -> Any:
    """Blocks of rows as one matrix. Each group moves few moments, so many make a sparse one."""
    if count <= _FEW_GROUPS:
        return np.vstack(list(blocks))
    from scipy import sparse

    return sparse.vstack([sparse.csr_matrix(block) for block in blocks]).tocsr()


def _dense(matrix: Any) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _sharing(equations: list[Linearized]) -> list[list[int]]:
    """The numbers of the equations, in lists that share no free parameter with one another."""
    links: list[list[int]] = [[] for _ in equations]
    first_user: dict[int, int] = {}
    for i, one in enumerate(equations):
        for p in one.parameters:
            other = first_user.setdefault(p, i)
            links[i].append(other)
            links[other].append(i)
    return structure.strong_components(links)


def _two_stage(equations: list[Linearized], bases: list[Floats]) -> tuple[list[Floats], Floats]:
    """2SLS on a group of equations, each in units of its innovations.

    Returns the independent directions in which the parameters move the moments, with a part
    [directions, instruments] for each equation, and the residuals.
    """
    held = dict.fromkeys(p for one in equations for p in one.parameters)
    row_of = {p: k for k, p in enumerate(held)}
    places = [np.array([row_of[p] for p in one.parameters], dtype=int) for one in equations]
    sizes = [float(np.linalg.norm(one.innovations)) or 1.0 for one in equations]
    parts, moments = [], []
    for one, basis, place, size in zip(equations, bases, places, sizes, strict=True):
        parts.append(np.zeros((len(held), len(basis))))
        parts[-1][place] = one.slopes @ basis.T / size
        moments.append(basis @ one.innovations / size)
    slopes = np.hstack(parts)
    lengths = np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
    step = np.linalg.lstsq(slopes.T / lengths, np.concatenate(moments), rcond=None)[0] / lengths
    errors = [e.innovations - step[at] @ e.slopes for e, at in zip(equations, places, strict=True)]
    parts = np.split(
        basis_of(slopes), np.cumsum([len(basis) for basis in bases[:-1]], dtype=int), axis=1
    )
    return [part * size for part, size in zip(parts, sizes, strict=True)], np.array(errors)


class _Weights:
    """The inverse of the moments' covariance matrix.

    A vector of moments has first those of the common instruments, equation by equation, and then
    the others. A robust covariance has no pattern, so then none counts as common.
    """

    def __init__(
        self, bases: list[Floats], errors: Floats, sandwich: Sandwich | None, span: Span
    ) -> None:
        common = bases[0][:0] if sandwich else _common_to(bases)
        self._common = len(common)
        rotations = {id(basis): basis for basis in bases}
        rotations = {key: _rotation(basis, common) for key, basis in rotations.items()}
        self._rotations = [rotations[id(basis)] for basis in bases]
        counts = [len(basis) - len(common) for basis in bases]
        self._starts = len(bases) * len(common) + np.cumsum([0, *counts])
        require_room(
            sum(counts) * (3 * sum(counts) + 2 * errors.shape[1]),
            f"The joint test of {len(bases)} equations",
            "Give the equations the same instruments, or fewer.",
        )
        own = np.vstack(
            [turn[len(common) :] @ z for turn, z in zip(self._rotations, bases, strict=True)]
        )
        owner = np.repeat(range(len(bases)), counts)
        sigma = errors @ errors.T / np.count_nonzero(errors.any(axis=0))
        if sandwich:
            variance = sandwich.variance(own * errors[owner], span)
        else:
            variance = own @ own.T
            variance *= sigma[np.ix_(owner, owner)]
        self._precision = np.zeros_like(sigma)
        if len(common):
            self._precision = scipy.linalg.cho_solve(
                scipy.linalg.cho_factor(sigma), np.eye(len(sigma))
            )
        self._factor = scipy.linalg.cho_factor(variance, overwrite_a=True) if len(own) else None

    def arranged(self, members: Iterable[int], parts: list[Floats]) -> Floats:
        """Whole vectors of moments, from some equations' parts [vectors, instruments]."""
        common = self._common
        result = np.zeros((len(parts[0]), self._starts[-1]))
        for i, part in zip(members, parts, strict=True):
            turned = part @ self._rotations[i].T
            result[:, i * common : (i + 1) * common] = turned[:, :common]
            result[:, self._starts[i] : self._starts[i + 1]] = turned[:, common:]
        return result

    def times(self, vectors: Floats) -> Floats:
        """Multiply each of some vectors [vectors, moments] by the weights."""
        shared, own = np.split(vectors, self._starts[:1], axis=1)
        shared = self._precision @ shared.reshape(len(vectors), len(self._precision), self._common)
        if self._factor is not None:
            own = scipy.linalg.cho_solve(self._factor, own.T, check_finite=False).T
        return np.hstack([shared.reshape(len(vectors), -1), own])


def _common_to(bases: list[Floats]) -> Floats:
    """Orthonormal rows that span what all the bases do."""
    first, *others = {id(basis): basis for basis in bases}.values()
    if not others or not len(first):
        return first
    cosines = (first @ basis.T for basis in others)
    values, vectors = np.linalg.eigh(sum(c @ c.T for c in cosines) / len(others))
    return np.asarray(vectors[:, values > 1 - _COMMON].T @ first)


def _rotation(basis: Floats, common: Floats) -> Floats:
    """The orthogonal matrix that turns a basis into one that starts with the common rows."""
    if not len(common):
        return np.eye(len(basis))
    leading = common @ basis.T
    completed = np.linalg.qr(leading.T, mode="complete").Q
    return np.vstack([leading, completed[:, len(common) :].T])
