"""The likelihood of a system on one sample of data."""

import numpy as np

from fiml._core.base import Status
from fiml._core.criteria import FimlCriterion, GeneralizedLeastSquares, OuterProduct
from fiml._core.determinant import Jacobian
from fiml._core.recursion import Tape
from fiml._errors import EstimationError, FimlError, listing
from fiml._estimate import diagnosis, undefined
from fiml._estimate.guess import places_of
from fiml._estimate.request import Options
from fiml._system import observations, roots
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats, Ints, Mask


class SampleLikelihood:
    """`criterion` is minus the log likelihood, as a function of x, the `free` part of theta.

    `function` is the same within the stable region only. `places` are those of x in theta. With
    `endpoints` the Jacobian term is Fair's approximation. If `diagonal`, the innovations are
    uncorrelated. `nobs` counts the periods of the span that are not left out. An instance serves
    one thread at a time.
    """

    def __init__(
        self,
        data: Dataset,
        span: Span,
        theta: Floats,
        free: Mask,
        endpoints: bool = False,
        tape: Tape | None = None,
        diagonal: bool = False,
    ) -> None:
        system = data.system
        equations = len(system.spec.equations)
        if leads := system.reads.likelihood.leads(system.spec.endogenous):
            raise FimlError(
                "This likelihood cannot take a lead of an endogenous variable, and the model has"
                f" leads of {listing(leads)}."
            )
        if data.weighting is None:
            data = observations.for_likelihood(data, span)
        self.system = system = data.system
        self.data = data
        self.nobs = data.count(span)
        if self.nobs < equations and not diagonal:
            raise diagnosis.too_few_for_sigma(self.nobs, equations)
        self.span = span
        self.theta = theta
        self.free = free
        self.places = places_of(free)
        self.endpoints = endpoints
        self.tape = tape or self.data.tape(span)
        self.diagonal = diagonal
        self._kept = None
        self._log_weights = 0.0
        if data.weighting:
            self._kept = data.kept(span)
            for i in range(equations):
                self._log_weights += 2 * np.log(data.root_weights(span, i)[self._kept]).sum()
        self.jacobian = Jacobian(self.tape, system.tape_map.blocks, endpoints, self._kept)
        self.criterion = self.criterion_in(self.places, theta)
        self.function = system.tape_map.stability.guard(self.criterion)

    @classmethod
    def under(
        cls, options: Options, data: Dataset, span: Span, theta: Floats, free: Mask
    ) -> "SampleLikelihood":
        """The likelihood that the keywords of a fit ask for."""
        endpoints, diagonal = options.jacobian == "endpoints", options.sigma == "diagonal"
        return cls(data, span, theta, free, endpoints, diagonal=diagonal)

    def criterion_in(self, places: Ints, theta: Floats) -> FimlCriterion:
        """The criterion as a function of some elements of theta."""
        equations = self.system.tape_map.equations
        return FimlCriterion(
            self.tape, equations, self.jacobian, theta, places, self.diagonal, self._log_weights
        )

    def outer_product(self) -> OuterProduct:
        """The criterion, with the outer product of the scores in the place of its Hessian."""
        return OuterProduct(self.criterion, self.theta, self.places)

    def amemiya(self) -> GeneralizedLeastSquares:
        """The criterion, with Amemiya's matrix in the place of its Hessian."""
        responses = self.system.responses
        tape = self.data.tape(self.span, responses.program)
        whole = Jacobian(tape, (responses.block,), self.endpoints, self._kept)
        return GeneralizedLeastSquares(
            self.criterion, whole, responses.schedule, self.theta, self.places
        )

    def theta_at(self, x: Floats) -> Floats:
        theta = self.theta.copy()
        theta[self.free] = x
        return theta

    def name_of(self, k: int) -> str:
        """The name of the k-th element of x."""
        return self.system.parameters.independent[int(self.places[k])]

    def innovations(self, theta: Floats) -> Floats:
        """The weighted innovations, which are zero in the periods that are left out."""
        self.tape.update(theta, self.system.tape_map.residual_schedule)
        return self.tape.read(self.system.tape_map.innovations)

    def loglike_or_nan(self, x: Floats) -> float:
        evaluation = self.criterion(x)
        return -evaluation.value if evaluation.status == Status.OK else np.nan

    def loglike(self, x: Floats) -> float:
        """The log likelihood. If there is none, the error says why."""
        evaluation = self.criterion(x)
        if evaluation.status != Status.OK:
            raise self.explain(evaluation.status, x)
        return -evaluation.value

    def explain(self, status: int, x: Floats) -> FimlError:
        """Why the last evaluation, at x, failed."""
        system = self.system
        theta = self.theta_at(x)
        if status == Status.SINGULAR_SIGMA:
            return diagnosis.singular_sigma(system, self.innovations(theta))
        if status == Status.SINGULAR_JACOBIAN:
            part = system.jacobian.submatrices[self.jacobian.failed_block]
            row = self.span.first + self.jacobian.failed_period
            return diagnosis.singular_jacobian(self.data, theta, part, row)
        suspects = undefined.in_equations(system, range(len(system.spec.equations)), self.places)
        suspects += undefined.in_jacobian(system)
        if error := undefined.explain(self.data, theta, self.span, suspects):
            return error
        if unstable := roots.beyond(system, theta, 1 - 1e-12, self.free):
            return EstimationError(roots.instability(system, theta, unstable[0]))
        return EstimationError(
            "The likelihood overflows: the residuals or their derivatives are too large to square."
            " Rescale the data, or give other starting values."
        )
