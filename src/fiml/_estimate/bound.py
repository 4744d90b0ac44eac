"""The likelihood of a system, bound to one sample of data."""

from fiml._core.information import GeneralizedLeastSquares, OuterProduct
from fiml._core.jacobian import Jacobian
from fiml._core.likelihood import Likelihood
from fiml._core.status import Status
from fiml._core.tape import Tape
from fiml._errors import EstimationError, FimlError, counted
from fiml._estimate import diagnosis, roots
from fiml._estimate.estimate import numbers
from fiml._system.dataset import Dataset, Span
from fiml._types import Floats, Mask


class Bound:
    """`likelihood` is minus the log likelihood, in the parameters that are `free`. `function` is
    the same within the stable region only. It serves one thread at a time."""

    def __init__(
        self,
        data: Dataset,
        span: Span,
        theta: Floats,
        free: Mask,
        endpoints: bool = False,
        tape: Tape | None = None,
    ) -> None:
        system = data.system
        data.require(system.lags, span)
        if span[1] < len(system.innovations):
            raise EstimationError(
                f"There are too few observations: {counted(span[1], 'period')} cannot give the"
                f" covariance matrix of {counted(len(system.innovations), 'equation')}."
            )
        self.data = data.starting([span] * len(system.innovations))
        self.system, self.span, self.endpoints = system, span, endpoints
        self.theta, self.mask, self.free = theta, free, numbers(free)
        self.tape = tape or self.data.tape(span)
        self.jacobian = Jacobian(self.tape, system.blocks, endpoints)
        self.likelihood = Likelihood(self.tape, system.equations, self.jacobian, theta, self.free)
        self.function = system.stability.guard(self.likelihood)

    def outer_product(self) -> OuterProduct:
        return OuterProduct(self.likelihood, self.theta, self.free)

    def amemiya(self) -> GeneralizedLeastSquares:
        responses = self.system.responses
        tape = self.data.tape(self.span, responses.program)
        whole = Jacobian(tape, (responses.block,), self.endpoints)
        return GeneralizedLeastSquares(
            self.likelihood, whole, responses.schedule, self.theta, self.free
        )

    def whole(self, x: Floats) -> Floats:
        theta = self.theta.copy()
        theta[self.mask] = x
        return theta

    def anchor(self, x: Floats) -> int:
        """Keep to the side of det J = 0 that x is on. Returns the status of the function there."""
        self.jacobian.anchor(False)
        status = self.function(x)[0]
        self.jacobian.anchor(status == Status.OK)
        return status

    def innovations(self, theta: Floats) -> Floats:
        self.tape.update(theta, self.system.residual_schedule)
        return self.tape.read(self.system.innovation_values)

    def loglike(self, x: Floats) -> float:
        status, value = self.likelihood(x)[:2]
        if status != Status.OK:
            raise self.explain(status, x)
        return -value

    def explain(self, status: int, x: Floats) -> FimlError:
        """Why the last evaluation, at x, failed."""
        system, theta = self.system, self.whole(x)
        if status == Status.SINGULAR_SIGMA:
            return diagnosis.singular_sigma(system, self.innovations(theta))
        if status == Status.SINGULAR_JACOBIAN:
            part = system.submatrices[self.jacobian.failed_block]
            row = self.span[0] + self.jacobian.failed_period
            return diagnosis.singular_jacobian(self.data, theta, part, row)
        places = diagnosis.places_in(system, range(len(system.innovations)), self.free)
        error = diagnosis.undefined(
            self.data, theta, self.span, places + diagnosis.jacobian_places(system)
        )
        if not error and (unstable := roots.beyond(system, theta, 1 - 1e-12, self.mask)):
            return EstimationError(roots.instability(system, theta, unstable[0]))
        return error or EstimationError(
            "The likelihood overflows: the residuals or their derivatives are too large to square."
            " Rescale the data, or give other starting values."
        )
