"""Random errors and parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fiml._errors import FimlError, choose, listing, warn
from fiml._estimate.record import Fit
from fiml._types import Floats


def square_root(covariance: Floats) -> Floats:
    """Return R with RR' = covariance, which may be singular. R is the same on every machine."""
    scale = np.sqrt(np.diag(covariance))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    return np.asarray(scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)


_MOST_TRIES = 10_000


class NormalErrors(NamedTuple):
    """`root` is the square root of the covariance matrix."""

    root: Floats

    def draw(self, rng: np.random.Generator, count: int, periods: int) -> Floats:
        """Return errors [count, equations, periods]."""
        drawn = rng.standard_normal((count, periods, len(self.root))) @ self.root.T
        return np.ascontiguousarray(drawn.transpose(0, 2, 1))


class ResampledErrors(NamedTuple):
    """Whole periods of `residuals` [periods, equations] are drawn, to keep their correlation."""

    residuals: Floats

    def draw(self, rng: np.random.Generator, count: int, periods: int) -> Floats:
        """Return errors [count, equations, periods]."""
        drawn = self.residuals[rng.integers(len(self.residuals), size=(count, periods))]
        return np.ascontiguousarray(drawn.transpose(0, 2, 1))


Errors: TypeAlias = NormalErrors | ResampledErrors


def errors_of(fit: Fit, kind: str) -> Errors:
    if choose("errors", kind, ("normal", "resample")) == "normal":
        return NormalErrors(square_root(fit.sigma()))
    residuals = fit.estimate.innovations
    whole = residuals[:, ~np.isnan(residuals).any(axis=0)]
    if not whole.size:
        raise FimlError("There is no period in which every equation has a residual to draw.")
    centred = whole - whole.mean(axis=1, keepdims=True)
    if (np.isnan(residuals) != np.isnan(residuals[0])).any():
        # The shared periods give the correlations, and each equation's own sample its variance.
        shared = centred.std(axis=1, keepdims=True)
        centred *= np.nanstd(residuals, axis=1, keepdims=True) / np.where(shared > 0, shared, 1.0)
    return ResampledErrors(centred.T)


def parameters_of(fit: Fit) -> Callable[[np.random.Generator], Floats]:
    """Return a function that draws theta from the normal distribution of the estimates.

    It is truncated at the model's bounds, and those that are active stay so.
    """
    estimate = fit.estimate
    if np.isnan(estimate.covariance).any():
        raise FimlError("Some estimates have no standard error, so parameters cannot be drawn.")
    root = np.zeros((len(estimate.theta), fit.free_count))
    root[estimate.free] = square_root(estimate.covariance)
    bounds = fit.model.bounds

    def draw(rng: np.random.Generator) -> Floats:
        for _ in range(_MOST_TRIES):
            theta: Floats = estimate.theta + root @ rng.standard_normal(fit.free_count)
            if not bounds or not bounds.broken(fit.system.parameters.expand(theta).values).any():
                return theta
        raise FimlError(
            f"None of {_MOST_TRIES:,} draws of the parameters was within the model's bounds. Fix"
            " those whose bounds are much narrower than their standard errors."
        )

    return draw


def read_sigma(sigma: Any, equations: tuple[str, ...]) -> Floats:
    """Check a user's covariance matrix of the innovations."""
    if not equations:
        raise FimlError(
            "The model has identities alone, so nothing in it is random. Write `equation NAME:` for"
            " each that has an error."
        )
    if isinstance(sigma, pd.DataFrame):
        present = sigma.index.intersection(sigma.columns)
        if missing := [name for name in equations if name not in present]:
            raise FimlError(f"sigma has no row and column for {listing(missing)}.")
        if unknown := [name for name in sigma.index.union(sigma.columns) if name not in equations]:
            warn(f"sigma: the model has no equation {listing(unknown)}, so that part is not used.")
        sigma = sigma.loc[list(equations), list(equations)]
    try:
        matrix = np.atleast_2d(np.array(sigma, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(equations),) * 2 or not np.isfinite(matrix).all():
        raise FimlError(
            f"sigma must be a {len(equations)} by {len(equations)} matrix of finite numbers."
        )
    scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-300
    scaled = matrix / scale / scale[:, None]
    if not np.allclose(scaled, scaled.T, atol=1e-8) or np.linalg.eigvalsh(scaled)[0] < -1e-8:
        raise FimlError("sigma must be symmetric and positive semidefinite.")
    return matrix
