"""The DFP and Shanno minimizers, as methods for `scipy.optimize.minimize`."""

import inspect
import math
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fiml._core.base import Status
from fiml._core.optimize import GRADIENTS, Callback, Minimizer
from fiml._errors import FimlError, choose, listing, suggestion, warn
from fiml._estimate.run import DEFINITE, EVALUATIONS, GRADIENT, LOGGED, STEP, VALUE
from fiml._types import Floats

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_COMMON = ("jac", "callback", "gradient", "maxiter", "tol", "dtol", "xtol", "disp")
_OWN = {"dfp": ("floor",), "shanno": ("t", "accuracy")}
_ITERATIONS_EACH = 500
_MOST_ITERATIONS = 2**31 - 1


class _Rule(NamedTuple):
    """What an option must be, in words and as a test."""

    words: str
    allows: Callable[[float], bool]


_TOLERANCE = _Rule("a finite number, zero or more", lambda value: 0 <= value < math.inf)
_RULES = {
    "tol": _TOLERANCE,
    "dtol": _TOLERANCE,
    "xtol": _TOLERANCE,
    "maxiter": _Rule("a whole number, zero or more", lambda value: value >= 0 and value % 1 == 0),
    "floor": _Rule("a number", lambda value: value < math.inf),
    "t": _Rule("a number or infinity", lambda value: not math.isnan(value)),
    "accuracy": _Rule("between 0 and 1", lambda value: 0 < value < 1),
}
# SciPy's codes for BFGS, and two more.
_ENDINGS: dict[int, tuple[int, str]] = {
    Status.OK: (0, "The correction to x is within the tolerance."),
    Status.ITERATION_LIMIT: (1, "The limit on iterations was reached."),
    Status.STALLED: (
        2,
        "The line search found no lower point. The gradient may be inaccurate, the function may"
        " have no lower bound, or x may be at a kink or at the edge of its domain.",
    ),
    Status.NOT_FINITE: (3, "The function or its gradient is not finite at x0."),
    Status.FLAT: (4, "A stopping rule was met, but H is indefinite, so x may not be a minimum."),
    Status.INTERRUPTED: (99, "The callback raised StopIteration."),
}
_BEATEN = (
    5,
    "A stopping rule was met, but a lower point lies nearby. Give an exact gradient, or shift and"
    " scale the variables and the function to be of order one.",
)


def dfp(
    fun: Callable[..., Any], x0: ArrayLike, args: tuple[Any, ...] = (), **options: Any
) -> "OptimizeResult[Any]":
    """Minimize a function by the Davidon-Fletcher-Powell method, with no safeguards.

    Call it, or pass it as `method=` to `scipy.optimize.minimize`.

    Parameters
    ----------
    fun
        It is called as `fun(x, *args)`. Where it is NaN or infinite, the step is shortened.
    x0
        The starting point.
    args
        More arguments for `fun` and `jac`.
    **options
        Those below.

    Options
    -------
    jac, callback
        As for `scipy.optimize.minimize`.
    gradient
        "exact" (the default with `jac`), "central" (the default without) or "forward".
    dtol, xtol
        Stop when no element of Hg, or of the last step, is larger. `tol` sets both.
    maxiter
        By default 500 for each variable.
    floor
        An estimate of the least value, which shortens the first step of each search.

    Returns
    -------
    OptimizeResult
        It has `jac` and `hess_inv`, the last gradient and H, and `history`, a DataFrame. It is a
        `success` only if a second run from close by, with finer differences, finds no lower point.

    Raises
    ------
    FimlError
        If an option is unknown or out of range, bounds or constraints are given, or `fun` does not
        return one real number.

    Examples
    --------
    >>> import fiml
    >>> found = fiml.dfp(lambda x: (x[0] - 1)**2 + 10*(x[1] - x[0]**2)**2, [-1.0, 1.0])
    >>> found.success, found.x.round(4).tolist()
    (True, [1.0, 1.0])
    """
    return _minimize("dfp", fun, x0, args, options)


def shanno(
    fun: Callable[..., Any], x0: ArrayLike, args: tuple[Any, ...] = (), **options: Any
) -> "OptimizeResult[Any]":
    """Minimize a function by Shanno's (1970) method, which keeps H positive definite.

    It is used like `dfp`. Where the second run finds a lower point, it goes on from there.

    Parameters
    ----------
    fun, x0, args
        As in `dfp`.
    **options
        Those of `dfp` except `floor`, and the two below.

    Options
    -------
    t
        The member of the family of corrections: infinity (BFGS) by default, and 1 for DFP's.
    accuracy
        The share of its first slope that a line search may leave; by default 0.1.

    Returns
    -------
    OptimizeResult
        As `dfp` gives it.

    Raises
    ------
    FimlError
        As `dfp` does.

    Examples
    --------
    >>> import fiml
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=fiml.shanno).x.round(4).tolist()
    [1.0, 1.0]
    """
    return _minimize("shanno", fun, x0, args, options)


class _StoppedError(Exception):
    """The callback asked to stop."""


class _Function:
    """The user's function and gradient, counted and checked."""

    def __init__(self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...]) -> None:
        self.fun = fun
        self.jac = jac
        self.args = args
        self.nfev = self.njev = 0

    def __call__(self, x: Floats, order: int) -> tuple[float, Floats | None]:
        self.nfev += 1
        answer = self.fun(x.copy(), *self.args)
        if self.jac is True:
            answer, gradient = answer
        value = _real(answer, 1, "The function must return one real number").item()
        if order == 0 or not math.isfinite(value):
            return value, None
        self.njev += 1
        if self.jac is not True:
            gradient = self.jac(x, *self.args)
        return value, _real(gradient, len(x), "The gradient must have a real number for each of x")


def _real(answer: Any, size: int, rule: str) -> Floats:
    values = np.asarray(answer)
    if values.dtype.kind not in "fiu" or values.size != size:
        raise FimlError(f"{rule}, not {answer!r}.")
    return values.astype(float).ravel()


def _minimize(
    method: str, fun: Callable[..., Any], x0: ArrayLike, args: Any, options: dict[str, Any]
) -> "OptimizeResult[Any]":
    x = _real(x0, np.size(x0), "x0 must hold real numbers")
    if np.ndim(x0) > 1 or not len(x) or not np.isfinite(x).all():
        raise FimlError("x0 must be a vector of one or more finite numbers.")
    settings = _settings(method, options, len(x))
    if not isinstance(args, tuple):
        args = (args,)
    function = _Function(fun, options.get("jac"), args)
    objective = Callback(function, len(x))
    minimizer = Minimizer(objective, observer=_observer(options.get("callback")))
    minimizer.confirm = True
    try:
        status = getattr(minimizer, method)(x, **settings)
    except _StoppedError:
        status = Status.INTERRUPTED
    if objective.error is not None:
        raise objective.error

    log = minimizer.history()
    if status == Status.OK and not log[-1, DEFINITE]:
        status = Status.FLAT
    code, message = _BEATEN if minimizer.beaten else _ENDINGS[status]
    if options.get("disp"):
        print(message)
    columns = {
        "fun": log[:, VALUE],
        "gradient": log[:, GRADIENT],
        "step": log[:, STEP],
        "definite": log[:, DEFINITE] > 0,
        "evaluations": log[:, EVALUATIONS].astype(int),
    }
    return _result(
        x=x,
        fun=float(log[-1, VALUE]) if len(log) else math.nan,
        jac=minimizer.gradient if len(log) else np.full(len(x), np.nan),
        success=status == Status.OK,
        status=code,
        message=message,
        hess_inv=minimizer.inverse_hessian,
        nit=max(len(log) - 1, 0),
        nfev=function.nfev,
        njev=function.njev,
        history=pd.DataFrame(columns).rename_axis("iteration"),
        allvecs=log[:, LOGGED:],
    )


def _result(**fields: Any) -> "OptimizeResult[Any]":
    from scipy.optimize import OptimizeResult

    return OptimizeResult(**fields)


def _settings(method: str, options: dict[str, Any], size: int) -> dict[str, Any]:
    """Check the options. SciPy passes None, or (), for whatever its caller left out."""
    given = {
        name: value
        for name, value in options.items()
        if value is not None and not (isinstance(value, tuple | list) and not value)
    }
    if refused := [name for name in ("bounds", "constraints") if name in given]:
        raise FimlError(
            f"fiml.{method} is an unconstrained method, so it cannot take {listing(refused)}."
            " Transform the variables, or choose a method such as L-BFGS-B or SLSQP."
        )
    known = _COMMON + _OWN[method]
    for name, value in given.items():
        if name in ("hess", "hessp"):
            warn(f"fiml.{method} does not use {name}.")
        elif name not in known:
            raise FimlError(f"fiml.{method} has no option {name}.{suggestion(name, known)}")
        rule = _RULES.get(name)
        if rule and not (isinstance(value, numbers.Real) and rule.allows(float(value))):
            raise FimlError(f"{name} must be {rule.words}, not {value!r}.")

    exact = given.get("jac") is True or callable(given.get("jac"))
    if not exact and given.get("jac", False) is not False:
        raise FimlError('jac is a function or True. For differences, set the option "gradient".')
    gradient = choose("gradient", given.get("gradient", "exact" if exact else "central"), GRADIENTS)
    if gradient == "exact" and not exact:
        raise FimlError('gradient="exact" needs jac.')
    if "tol" in given:
        given = {"dtol": given["tol"], "xtol": given["tol"]} | given
    maxiter = min(int(given.get("maxiter", _ITERATIONS_EACH * size)), _MOST_ITERATIONS)
    passed = {name: given[name] for name in ("dtol", "xtol", *_OWN[method]) if name in given}
    return {"maxiter": maxiter, "gradient": gradient, **passed}


def _observer(callback: Callable[..., Any] | None) -> Callable[[Floats, float], None] | None:
    """Return a function that calls back after each iteration, in either of SciPy's two forms."""
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    started = False

    def observe(x: Floats, value: float) -> None:
        nonlocal started
        try:
            if not started:
                started = True
            elif wants_result:
                callback(intermediate_result=_result(x=x, fun=value))
            else:
                callback(x)
        except StopIteration:
            raise _StoppedError from None

    return observe
