"""`Likelihood`, a model's log likelihood as a function of an array."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fiml._core.base import Status
from fiml._core.optimize import Evaluation, Objective
from fiml._data.table import Table
from fiml._errors import FimlError, counted, listing, warn
from fiml._estimate import expected_starts, expecting, horizons, starts
from fiml._estimate.expected_likelihood import ExpectedLikelihood, likelihood_under
from fiml._estimate.guess import Guess
from fiml._estimate.request import Options
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._system import observations, roots, windows
from fiml._system.compiled_model import CompiledModel
from fiml._system.dataset import Dataset
from fiml._threads import threads_for
from fiml._types import Data, Floats, Sample, Values


def loglike(
    model: CompiledModel, params: Values, data: Data, sample: Sample | None, options: Options
) -> float:
    """The log likelihood at some parameters, as `Model.loglike` gives it."""
    dataset = _bound(model, model.table(data), {}, options)
    theta = model.theta(params)
    span = windows.likelihood_span(dataset, sample)
    dataset = observations.for_likelihood(dataset, span, options.missing == "drop")
    every = np.ones(len(theta), dtype=bool)
    likelihood = likelihood_under(options, dataset, span, theta, ~every)
    value = likelihood.loglike(np.empty(0))
    if isinstance(likelihood, ExpectedLikelihood):
        for text in horizons.cautions(likelihood, theta):
            warn(text)
    for polynomial in roots.beyond(dataset.system, theta, 1 + 1e-9, every):
        warn(roots.instability(dataset.system, theta, polynomial))
    return value


def _bound(
    model: CompiledModel, table: Table, fixed: dict[str, float], options: Options
) -> Dataset:
    data = model.bind(table, fixed)
    expecting.require_leads(data, options)
    return expecting.as_read_by(options.method, data)


class Likelihood:
    """The log likelihood of a model on a copy of some data. `Model.likelihood` makes it.

    Its argument x has a value for each of `names`. Threads may share it, and it can be pickled.

    There is no value where an equation is undefined or overflows, where the Jacobian or the errors'
    covariance is singular, or where x makes a lag unstable or a moving average not invertible.
    Nor is there one where a model with leads has no solution, or is linear and has many.
    There `loglike` is minus infinity, `score` is NaN and `hessian` is zero, so that an optimizer or
    a sampler rejects the point and goes on. An x of the wrong size, or not finite, raises.

    Examples
    --------
    >>> import fiml
    >>> from scipy.optimize import minimize
    >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
    >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
    >>> likelihood = model.likelihood(data)
    >>> minimize(lambda x: -likelihood.loglike(x), [0, 0]).x.round(2).tolist()
    [0.13, 1.06]
    """

    __module__ = "fiml"

    def __init__(
        self,
        model: CompiledModel,
        table: Table,
        sample: Sample | None,
        fixed: dict[str, float],
        options: Options,
    ) -> None:
        if texts := listing(bound.text for bound in model.spec.bounds):
            warn(f"The likelihood does not impose {texts}. Give the bounds to your optimizer.")
        self._options = options
        data = _bound(model, table, fixed, options)
        self._span = windows.likelihood_span(data, sample)
        self._data = observations.for_likelihood(data, self._span, options.missing == "drop")
        system = self._data.system
        self._guess = Guess.of(system, {}, fixed)
        self._names = tuple(name for name in system.parameters.independent if name not in fixed)
        self._recipe = model, table, copy.copy(sample), fixed, options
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
        """The number of periods in the sample, less those that are left out."""
        return self._data.count(self._span)

    @property
    def start(self) -> Floats:
        """A point that has a value and derivatives: the first that `Model.fit` would start from."""
        if self._start is None:
            with threads_for(self.nobs, len(self._names)):
                self._start = self._find_start()
        return self._start.copy()

    def loglike(self, x: ArrayLike) -> float:
        """Compute the log likelihood.

        Parameters
        ----------
        x
            A value for each of `names`.

        Returns
        -------
        float
            Minus infinity where there is no value.

        Raises
        ------
        FimlError
            If `x` has the wrong size, or is not finite.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> round(model.likelihood(data).loglike([0, 1]), 4)
        -7.2972
        """
        found = self._evaluate(x, 0)
        return -found.value if found.status == Status.OK else -np.inf

    def score(self, x: ArrayLike) -> Floats:
        """Compute the exact gradient of `loglike`.

        Parameters
        ----------
        x
            A value for each of `names`.

        Returns
        -------
        ndarray
            In the order of `names`. It is NaN where there is no value.

        Raises
        ------
        FimlError
            If `x` has the wrong size, or is not finite.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.likelihood(data).score([0, 1]).round(4).tolist()
        [3.0, 12.0]
        """
        found = self._evaluate(x, 1)
        return -found.gradient if found.status == Status.OK else np.full(len(self._names), np.nan)

    def hessian(self, x: ArrayLike) -> Floats:
        """Compute the exact second derivatives of `loglike`; with expectations, differences of
        `score`.

        Parameters
        ----------
        x
            A value for each of `names`.

        Returns
        -------
        ndarray
            A square matrix, in the order of `names`. It is zero where there is no value.

        Raises
        ------
        FimlError
            If `x` has the wrong size, or is not finite.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.likelihood(data).hessian([0, 1]).round(2).tolist()
        [[-6.0, -19.5], [-19.5, -88.5]]
        """
        with threads_for(self.nobs, len(self._names)):
            found = self._evaluate(x, 2)
        # SciPy's "trust-exact" reads the Hessian of a point that it then rejects, and refuses NaN.
        return -found.hessian if found.status == Status.OK else np.zeros(found.hessian.shape)

    def _bind(self) -> SampleLikelihood:
        guess = self._guess
        return likelihood_under(self._options, self._data, self._span, guess.theta, guess.free)

    def _evaluate(self, x: ArrayLike, order: int) -> Evaluation:
        point = self._read(x)
        try:
            likelihood = self._idle.pop()
        except IndexError:
            likelihood = self._bind()
        answer = likelihood.function(point, order)
        if isinstance(likelihood, ExpectedLikelihood):
            likelihood.reraise()
        self._idle.append(likelihood)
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
        likelihood = self._bind()
        guess = self._guess
        roots.refuse_unstable_start(likelihood.system, guess.theta, guess.given, guess.free)
        refusals = []
        if isinstance(likelihood, ExpectedLikelihood):
            candidates = expected_starts.starting_points(likelihood, guess)
        else:
            rounds = starts.rounds(likelihood.data, likelihood.tape, likelihood.span, guess)
            candidates = (start for one_round in rounds for start in one_round)
        for candidate in candidates:
            x = candidate.theta[guess.free]
            status = likelihood.function(x, 2).status
            if status == Status.OK:
                return x
            refusals.append(likelihood.explain(status, x))
        raise refusals[0]


def own_objective(likelihood: Likelihood) -> Objective:
    """Minus the log likelihood, with work arrays that nothing else uses, for the C interface."""
    return likelihood._bind().function  # noqa: SLF001
