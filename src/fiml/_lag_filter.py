"""`lag_filter`, a rational lag on arrays."""

import numpy as np
from numpy.typing import ArrayLike

from fiml._core import recursion
from fiml._errors import DataError, FimlError, choose
from fiml._types import Floats


def lag_filter(
    numerator: ArrayLike, denominator: ArrayLike, x: ArrayLike, presample: str = "zero"
) -> Floats:
    """Apply (b0 + b1 L + ...) / (a0 + a1 L + ...) to a series.

    Parameters
    ----------
    numerator, denominator
        The coefficients, with the signs of `scipy.signal.lfilter`: 1 - 0.5 L is [1, -0.5].
    x
        The series.
    presample
        "zero" if input and output were zero before the series starts; or "steady" if the input had
        always stood at its first value, and the output at its steady state.

    Returns
    -------
    ndarray
        The output, as long as `x`.

    Raises
    ------
    DataError
        If an argument is not a vector of finite numbers.
    FimlError
        If a0 is zero, the output overflows, or a steady state is asked for and there is none.

    Examples
    --------
    >>> import fiml
    >>> fiml.lag_filter([1], [1, -0.5], [1, 0, 0, 0]).tolist()
    [1.0, 0.5, 0.25, 0.125]
    """
    steady = choose("presample", presample, ("zero", "steady")) == "steady"
    b = _vector(numerator, "numerator")
    a = _vector(denominator, "denominator")
    x = _vector(x, "x")
    if not len(b) or not len(a):
        raise FimlError("The numerator and the denominator each need at least one coefficient.")
    if a[0] == 0:
        raise FimlError("The leading coefficient of the denominator is zero.")
    if a[0] != 1:
        b, a = b / a[0], a / a[0]
    y, finite = recursion.lag_filter(b, a, x, steady)
    if finite:
        return y
    for name, values in (("numerator", b), ("denominator", a), ("x", x)):
        if not np.isfinite(values).all():
            raise DataError(f"{name}[{np.argmin(np.isfinite(values))}] is not finite.")
    if steady and a.sum() == 0:
        raise FimlError("The denominator has a unit root, so there is no steady state.")
    raise FimlError(f"The output overflows at element {np.argmin(np.isfinite(y))}.")


def _vector(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold real numbers.") from None
    if array.ndim != 1:
        raise DataError(f"{name} must have one dimension, not {array.ndim}.")
    return array
