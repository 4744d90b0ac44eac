"""Random errors and parameters, and the progress bar of a long run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fiml._errors import FimlError, choose, listing
from fiml._types import Floats

# A run that ends within so many seconds shows no bar.
_QUIET = 2.0


def square_root(covariance: Floats) -> Floats:
    """R with RR' = covariance, which may be singular. It is the same on every machine."""
    scale = np.sqrt(np.diag(covariance))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    return np.asarray(scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)


@dataclass(frozen=True)
class Errors:
    """Normal, with `root` the square root of the covariance; or drawn from `residuals` [M, T]."""

    root: Floats | None
    residuals: Floats | None = None

    @classmethod
    def of(cls, kind: str, sigma: Floats, residuals: Floats) -> "Errors":
        if choose("errors", kind, ("normal", "resample")) == "normal":
            return cls(square_root(sigma))
        whole = residuals[:, ~np.isnan(residuals).any(axis=0)]
        if not whole.size:
            raise FimlError("There is no period in which every equation has a residual to draw.")
        return cls(None, whole - whole.mean(axis=1, keepdims=True))

    def draw(self, rng: np.random.Generator, count: int, periods: int) -> Floats:
        """[count, M, periods]. Whole periods are drawn, so equations keep their correlation."""
        if self.residuals is not None:
            drawn = self.residuals.T[rng.integers(self.residuals.shape[1], size=(count, periods))]
        else:
            assert self.root is not None
            drawn = rng.standard_normal((count, periods, len(self.root))) @ self.root.T
        return np.ascontiguousarray(drawn.transpose(0, 2, 1))


def progress_bar(total: int, unit: str, wanted: bool | None) -> Any:
    """By default it appears, on standard error, once a run has proved long."""
    from tqdm import tqdm

    return tqdm(total=total, unit=unit, disable=wanted is False, delay=0 if wanted else _QUIET)


def read_sigma(sigma: Any, equations: tuple[str, ...]) -> Floats:
    """A user's covariance matrix of the innovations, checked."""
    if isinstance(sigma, pd.DataFrame):
        if missing := [
            name for name in equations if name not in sigma.index or name not in sigma.columns
        ]:
            raise FimlError(f"sigma has no row and column for {listing(missing)}.")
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
