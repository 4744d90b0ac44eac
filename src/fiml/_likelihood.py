"""`Likelihood`, a model's log likelihood as a function of an array."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fiml._core.status import Status
from fiml._data.table import Table
from fiml._errors import FimlError, counted, listing
from fiml._estimate import roots, samples, starts
from fiml._estimate.bound import Bound
from fiml._estimate.estimate import Guess
from fiml._estimate.options import Options
from fiml._threads import threads_for
from fiml._types import Floats, Sample

if TYPE_CHECKING:
    from fiml._model import Model


class Likelihood:
    """The log likelihood of a model on a copy of some data. `Model.likelihood` makes it.

    Its argument x has a value for each of `names`. Threads may share it, and it can be pickled.

    There is no value where an equation is undefined or overflows, where the Jacobian or the errors'
    covariance is singular, or where x makes a lag unstable or a moving average not invertible.
    There `loglike` is minus infinity, `score` is NaN and `hessian` is zero, so that an optimizer or
    a sampler rejects the point and goes on. An x of the wrong size, or not finite, raises.
    """

    __module__ = "fiml"

    def __init__(
        self,
        model: "Model",
        table: Table,
        sample: Sample | None,
        fixed: dict[str, float],
        jacobian: str,
    ) -> None:
        self._endpoints = Options(jacobian=jacobian).jacobian == "endpoints"
        self._data = model._dataset(table, fixed)
        system = self._data.system
        self._span = samples.system_sample(self._data, sample, system.lags)
        self._guess = Guess.of(system, {}, fixed)
        self._names = tuple(name for name in system.parameters if name not in fixed)
        self._recipe = model, table, None if sample is None else tuple(sample), fixed, jacobian
        self._start: Floats | None = None
        # An evaluation borrows one of these, so there are as many as have ever run at once.
        self._idle = [self._bind()]

    def __repr__(self) -> str:
        return f"<fiml.Likelihood: parameters {len(self._names)}, nobs {self.nobs}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, self._recipe

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in x: those that are neither fixed nor determined by a restriction."""
        return self._names

    @property
    def nobs(self) -> int:
        """The number of periods in the sample."""
        return self._span[1]

    @property
    def start(self) -> Floats:
        """A point that has a value and derivatives: the first that `Model.fit` would start from."""
        if self._start is None:
            with threads_for(self.nobs, len(self._names)):
                self._start = self._find_start()
        return self._start.copy()

    def loglike(self, x: ArrayLike) -> float:
        """The log likelihood."""
        status, value, _, _, _ = self._evaluate(x, 0)
        return -value if status == Status.OK else -np.inf

    def score(self, x: ArrayLike) -> Floats:
        """The exact gradient of `loglike`."""
        status, _, gradient, _, _ = self._evaluate(x, 1)
        return -gradient if status == Status.OK else np.full(gradient.shape, np.nan)

    def hessian(self, x: ArrayLike) -> Floats:
        """The exact second derivatives of `loglike`."""
        with threads_for(self.nobs, len(self._names)):
            status, _, _, hessian, _ = self._evaluate(x, 2)
        # SciPy's "trust-exact" reads the Hessian of a point that it then rejects, and refuses NaN.
        return -hessian if status == Status.OK else np.zeros(hessian.shape)

    def _bind(self) -> Bound:
        return Bound(self._data, self._span, self._guess.theta, self._guess.free, self._endpoints)

    def _evaluate(self, x: ArrayLike, order: int) -> tuple[int, float, Floats, Floats, Floats]:
        point = self._read(x)
        try:
            bound = self._idle.pop()
        except IndexError:
            bound = self._bind()
        answer = bound.function(point, order)
        self._idle.append(bound)
        return answer

    def _read(self, x: ArrayLike) -> Floats:
        try:
            given = np.asarray(x)
        except (TypeError, ValueError):
            given = np.array(None)
        if given.dtype.kind not in "fiu":
            raise FimlError("x must be an array of real numbers, in the order of `names`.")
        if given.shape != (len(self._names),):
            raise FimlError(
                f"x must be a vector of {counted(len(self._names), 'number')}, for"
                f" {listing(self._names) or 'no parameter'}, but its shape is {given.shape}."
            )
        point = given.astype(float)
        finite = np.isfinite(point)
        if not finite.all():
            k = int(np.argmin(finite))
            raise FimlError(f"{self._names[k]} must be a finite number, not {point[k]}.")
        return point

    def _find_start(self) -> Floats:
        bound, guess = self._bind(), self._guess
        roots.refuse_unstable_start(bound.system, guess.theta, guess.given, guess.free)
        refusals = []
        for candidates in starts.rounds(bound.data, bound.tape, bound.span, guess):
            for candidate in candidates:
                x = candidate.theta[bound.free]
                status = bound.function(x, 2)[0]
                if status == Status.OK:
                    return x
                refusals.append(bound.explain(status, x))
        raise refusals[0]
