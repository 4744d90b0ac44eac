"""Binds the criterion of FDYN to a model's solution over the sample."""

import numpy as np

from fiml._core.base import Status
from fiml._core.solve import SimulatedErrors
from fiml._errors import EstimationError, counted
from fiml._estimate.request import Request
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._solve.assumptions import Assumptions
from fiml._solve.linearized import Linearized
from fiml._solve.path_equations import PathEquations
from fiml._solve.scenario import Scenario
from fiml._solve.sensitivities import Sensitivities
from fiml._system.windows import FittedStarts
from fiml._types import Floats

# A change in the criterion must not be lost in the error of a solution.
_TOLERANCE = 1e-13


class Tracking:
    """The solution whose errors are minimized, which runs straight through omitted periods.

    `explained` are the variables of V, and `count` is the number of forecasts that it holds.
    """

    def __init__(self, request: Request, theta: Floats) -> None:
        data, spans, _, options, solvable = request
        system = solvable()
        self.diagonal = options.sigma == "diagonal"
        self.shrinkage = float(options.settings.get("shrinkage", 0.0))
        if not np.isfinite(self.shrinkage):
            raise EstimationError('shrinkage must be finite. Its limit is method="fiml".')
        self.explained = system.jacobian.explains[: len(spans)]
        if unobserved := data.system.unobserved.parametric.intersection(self.explained):
            raise EstimationError(f"FDYN needs data on {min(unobserved)}, to measure its errors.")

        assumptions = Assumptions(data.periods.ends(*spans[0]), options.dynamic, tol=_TOLERANCE)
        starts = FittedStarts(data.periods, [span.first for span in spans])
        self.scenario = scenario = Scenario(system, data.weighted(None), theta, assumptions, starts)
        scenario.solve()  # If the model cannot be solved at the start, this says why.
        self._kept = data.kept(scenario.solved)
        self.count = int(self._kept.sum())
        if self.count <= (1 if self.diagonal else len(spans)):
            raise EstimationError(
                f"There are too few observations: {counted(self.count, 'forecast')} cannot give the"
                f" covariance matrix of {counted(len(spans), 'variable')}."
            )
        order = scenario.order
        self._equations = PathEquations(
            order.graph,
            order.residuals,
            order.names,
            system.parameters.independent,
            in_parameters=True,
            twice=True,
        )

    def criterion(self, likelihood: SampleLikelihood) -> SimulatedErrors:
        """The criterion, in the parameters that are free in the likelihood."""
        scenario = self.scenario
        path = Linearized(self._equations, scenario.data, scenario.span).core
        return SimulatedErrors(
            scenario.solver,
            self._equations.curvature(path, likelihood.places),
            np.array([scenario.order.names.index(name) for name in self.explained], dtype=np.intc),
            self._kept.astype(np.intc),
            scenario.horizon,
            self.diagonal,
            likelihood.criterion,
            one_step_information(likelihood, likelihood.theta[likelihood.free]),
            self.shrinkage,
        )

    def log_det(self, errors: Floats) -> float:
        """ln det(V'V/T), or that of its diagonal, for errors [variables, periods]."""
        if self.diagonal:
            return float(np.log(np.sum(errors**2, axis=1) / self.count).sum())
        return float(np.linalg.slogdet(errors @ errors.T / self.count).logabsdet)

    def refusal(self, status: int, theta: Floats) -> EstimationError:
        """Why the criterion has no value or no derivatives at a point that can be solved."""
        if status == Status.SINGULAR_SIGMA:
            return EstimationError(
                "FDYN cannot start: the errors of the solution are linearly dependent, so det V'V"
                ' is zero. sigma="diagonal" does not mind that, unless a variable has no error.'
            )
        sensitivities = Sensitivities(self.scenario)
        sensitivities.at(theta)
        sensitivities.forward(np.eye(len(theta), 1))  # This names a period that has no slope.
        return EstimationError(
            "FDYN cannot start: the derivatives of the solution overflow, or are not defined. If"
            " the model is explosive, dynamic=4 or another short horizon keeps them in bounds."
        )


def one_step_information(likelihood: SampleLikelihood, x: Floats) -> Floats:
    """The Gauss-Newton matrix of the likelihood."""
    evaluation = likelihood.criterion(x, 2)
    if evaluation.status != Status.OK:
        raise likelihood.explain(evaluation.status, x)
    return np.ascontiguousarray(evaluation.metric)
