"""`koyck`, which checks its options and chooses the estimator."""

import numbers
from typing import Any

import numpy as np

from fiml._errors import ConvergenceWarning, FimlError, choose, warn
from fiml._koyck import likelihood, moments
from fiml._koyck.observations import read
from fiml._koyck.results import TITLES, KoyckResults


def koyck(
    y: Any, x: Any, method: str = "klein", *, xi: float | str = 0.0, constant: bool = False
) -> KoyckResults:
    """Estimate y = alpha (x + lambda x(-1) + lambda^2 x(-2) + ...) + u, with u = xi u(-1) + e.

    Parameters
    ----------
    y, x
        Arrays or Series, in order of time. x may be a matrix, a DataFrame or a dict of series,
        whose columns share lambda.
    method
        "klein" (his quadratic), "koyck" (two steps) or "determinant", which give the same
        consistent estimates; "ml", the full maximum likelihood; or "ols", which is biased.
    xi
        Its known value, or "iterate" to estimate it. "uncorrected" iterates exactly as Klein (1957)
        proposes, which is inconsistent.
    constant
        Whether x gains a column of ones. Its coefficient `const` is the intercept of the equation
        in y(-1), so it adds const / (1 - lambda) to the level of y.

    Returns
    -------
    KoyckResults
        With `params`, `bse`, `conf_int` and `summary`, as other fits have.

    Raises
    ------
    FimlError
        If the method does not go with `xi`, or the series are too short, have gaps, or do not
        determine the estimates.

    Warns
    -----
    FimlWarning
        If the estimate did not converge, or the weights of the lag do not die away.

    Examples
    --------
    >>> import numpy as np
    >>> import fiml
    >>> x, u = np.random.default_rng(0).normal(size=(2, 500))
    >>> y = fiml.lag_filter([2], [1, -0.5], x) + 0.1*u
    >>> fiml.koyck(y, x).params.round(2).to_dict()
    {'alpha': 2.0, 'lambda': 0.5}
    """
    method = choose("method", method, TITLES)
    if not isinstance(constant, bool | np.bool_):
        raise FimlError(f"constant must be True or False, not {constant!r}.")
    if isinstance(xi, str):
        xi = choose("xi", xi, ["iterate", "uncorrected"])
        if method in ("ols", "ml"):
            raise FimlError(
                f'The method "{method}" needs a known xi. Estimate it with method="klein", or by'
                " maximum likelihood in a Model with errors: ar(1)."
            )
    elif isinstance(xi, bool) or not (isinstance(xi, numbers.Real) and abs(xi) < 1):
        raise FimlError(f'xi must be a number between -1 and 1, or "iterate", not {xi!r}.')

    data = read(y, x, bool(constant))
    if isinstance(xi, str):
        estimate = moments.iterated(method, data, corrected=xi == "iterate")
    elif method == "ml":
        estimate = likelihood.maximize(data, xi)
    else:
        estimate = moments.known(method, data, xi)

    notes = []
    if method == "ols":
        notes.append(
            "Least squares is biased even in large samples, since y(-1) is correlated with the"
            " error. These are its textbook standard errors, which ignore that."
        )
    if xi == "uncorrected":
        notes.append('The uncorrected iteration is inconsistent. Prefer xi="iterate".')
    decay = estimate.theta[len(data.names)]
    if estimate.failure:
        notes.append(f"Did not converge: {estimate.failure}")
        warn(notes[-1], ConvergenceWarning)
    elif abs(decay) >= 1:
        notes.append(f"lambda is estimated at {decay:.4g}, so the lag's weights do not die away.")
        warn(notes[-1])
    return KoyckResults(method, xi, data, estimate, notes)
