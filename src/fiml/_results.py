"""`Results`, what a fit returns."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fiml._control.control import Bounds, Control, control
from fiml._data.text import FileName
from fiml._errors import FimlError, warn_of, whole_number
from fiml._estimate import unused
from fiml._estimate.options import for_replication
from fiml._estimate.record import Fit
from fiml._experiment import replication, simulation
from fiml._experiment.draws import errors_of, parameters_of
from fiml._experiment.monte_carlo import MonteCarloDesign
from fiml._inference import (
    first_stage,
    multiplier_errors,
    overidentification,
    prediction,
    ratio,
    residuals,
    tables,
    wald,
)
from fiml._inference.coefficients import Coefficients, LabelledCoefficients, critical_value
from fiml._inference.outcome import HypothesisTest
from fiml._lag_distribution import Lag
from fiml._report import one_fit, pictures
from fiml._report.summary import Summary
from fiml._saving import writing
from fiml._solve import tracking
from fiml._solve.calibrated_model import CalibratedModel
from fiml._solve.linear import LinearModel
from fiml._solve.multipliers import Multipliers
from fiml._types import Data, Sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(LabelledCoefficients):
    """Estimates and their precision, in the vocabulary of statsmodels. `Model.fit` makes it.

    Attributes
    ----------
    model, method
        What was estimated, and how.
    converged : bool
        Whether the estimates are a strict local optimum.
    message : str
        How the fit ended and, if it did not converge, why.
    llf : float
        The log likelihood of the whole system at the estimates. Methods other than FIML do not
        need it, and it is NaN where it does not exist, as when equations have different samples.
    nobs : int
        The number of periods in the sample, less those that are left out.
    """

    __module__ = "fiml"

    def __init__(self, model: Any, fit: Fit, given: "Data | None" = None) -> None:
        """`model` is the `Model` that was fitted. It lies above this class, and so is untyped.

        `given` are the user's own data, in which `control` finds what the model does not read.
        """
        self.model = model
        self.method = fit.method.name
        self.converged = bool(fit.estimate.converged)
        self.message = fit.estimate.message
        self.llf = float(fit.estimate.llf)
        self.nobs = fit.nobs
        self._fit = fit
        self._given = given

    def __repr__(self) -> str:
        return (
            f"<fiml.Results: {self.method}, llf {self.llf:.4f}, nobs {self.nobs}. {self.message}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (self.model, self._fit)

    @cached_property
    def _coefficients(self) -> Coefficients:
        return tables.coefficients(self._fit)

    @property
    def resid(self) -> pd.DataFrame:
        """The innovations e, by period and equation. Without `errors` they are left minus right.

        They are not weighted, and are NaN in the periods that are left out.
        """
        return tables.innovations(self._fit)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The left side of each equation less its innovation: `predict()` over the sample."""
        return self.predict()

    def predict(self, data: "Data | None" = None, *, sample: Sample | None = None) -> pd.DataFrame:
        """Each equation's right side, with what past errors foretell of the present one.

        Other endogenous variables are taken from the data; `solve` finds them all together. The
        default sample is the fit's or, on other data, as long as they allow.
        """
        return prediction.predict(self._fit, data, sample)

    def residuals(
        self, data: "Data | None" = None, *, sample: Sample | None = None
    ) -> pd.DataFrame:
        """As `resid`, on other data or another sample. The default sample is as in `predict`."""
        return prediction.residuals(self._fit, data, sample)

    @property
    def sigma(self) -> pd.DataFrame:
        """The covariance matrix of the innovations, e'e/T, in a period whose weight is one."""
        names = list(self.model.equations)
        return pd.DataFrame(self._fit.sigma(), index=names, columns=names)

    @property
    def sample(self) -> tuple[Any, Any]:
        """The first and the last period."""
        first, last = self._fit.data.periods.index(*self._fit.span)[[0, -1]].tolist()
        return first, last

    @property
    def df_model(self) -> int:
        """The number of free parameters, without the elements of sigma."""
        return self._fit.free_count

    @property
    def aic(self) -> float:
        return tables.aic(self._fit)

    @property
    def bic(self) -> float:
        return tables.bic(self._fit)

    @property
    def history(self) -> pd.DataFrame:
        """The start and each iteration of a FIML or FDYN fit.

        `J` is Wall's scaled objective or, for FDYN, ln det(V'V/T). `definite` is whether the
        optimizer's matrix was positive definite, and `evaluations` is a running count. With
        `auto`, `gradient` and `step` are lengths in standard errors.
        """
        return tables.history(self._fit)

    @property
    def iterates(self) -> pd.DataFrame:
        """The parameters at each row of `history`."""
        return tables.iterates(self._fit)

    @property
    def maxima(self) -> pd.DataFrame:
        """The local optima that search=True found, best first: their parameters, with `llf` and
        the start that led to each as the index."""
        return tables.maxima(self._fit)

    def t_test(self, expressions: str | Iterable[str], alpha: float = 0.05) -> pd.DataFrame:
        """Delta-method estimates of expressions in the parameters, such as "a1/(1 - a2)".

        Each is tested against zero or, if written as "a1 + a2 = 1", against that number. The
        columns are `estimate`, `bse`, `tvalue`, `pvalue`, `lower` and `upper`.
        """
        return wald.t_test(self._fit, expressions, alpha)

    def wald_test(self, restrictions: str | Iterable[str]) -> HypothesisTest:
        """A joint test of restrictions, linear or not, such as "a1 + a2 = 1, b1 = b2 = 0".

        It is a chi-squared test; with dof=True, an F test.
        """
        return wald.wald_test(self._fit, restrictions)

    def compare_lr_test(self, restricted: "Results") -> HypothesisTest:
        """The likelihood-ratio test against a nested fit to the same data and sample."""
        if not isinstance(restricted, Results):
            kind = type(restricted).__name__
            raise FimlError(f"A fit is compared with another fit, not with {kind}.")
        return ratio.compare(self._fit, record_of(restricted))

    def test_overidentification(self, method: str = "sargan") -> pd.DataFrame:
        """Tests of the over-identifying restrictions: `statistic`, `df` and `pvalue`.

        "sargan" is Sargan's test of each equation and the Hansen-Sargan test of them all. "lr" is
        the likelihood ratio against an unrestricted reduced form, for FIML or LIML.

        If `cov` is "sandwich", "hac" or "cluster", the first is Hansen's J. GMM gives its own.
        """
        return overidentification.test(self._fit, method)

    def test_diagonal(self, adjust: bool = True) -> HypothesisTest:
        """Breusch and Pagan's test that the innovations of different equations are uncorrelated.

        `adjust` allows for the sampling error in the coefficients of endogenous regressors.
        """
        return residuals.diagonal(self._fit, adjust)

    def test_serial_correlation(
        self, lags: int | None = None, method: str = "ljung-box"
    ) -> pd.DataFrame:
        """Tests that the innovations are white noise: "ljung-box" or "breusch-godfrey"."""
        return residuals.serial_correlation(self._fit, lags, method)

    def test_normality(self, method: str = "doornik-hansen") -> pd.DataFrame:
        """Tests that the innovations are normal: "doornik-hansen" or "jarque-bera"."""
        return residuals.normality(self._fit, method)

    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments, with a row for each endogenous regressor.

        If `cov` is "sandwich", "hac" or "cluster", `robust_fvalue` and `robust_pvalue` follow it.
        """
        return first_stage.strength(self._fit)

    def lag(self, equation: str | None = None, operand: str | None = None) -> Lag:
        """A lag operator of the model, by its equation and what it applies to.

        Either may be left out if that leaves no doubt.
        """
        return Lag(self._fit, equation, operand)

    def solve(self, data: "Data | None" = None, **keywords: Any) -> pd.DataFrame:
        """Solve the model at the estimates: by default on the data and the sample of the fit.

        The keywords are those of `Model.solve`.
        """
        return self._calibrated(data).solve(keywords)

    def add_factors(
        self, data: "Data | None" = None, *, sample: Sample | None = None, terminal: str = "data"
    ) -> pd.DataFrame:
        """The add factors with which `solve` gives back the data, at the estimates.

        Parameters
        ----------
        data, sample
            The path to be tracked, and its first and last period. By default they are the fit's.
        terminal
            The terminal condition with which `solve` will be called.

        Returns
        -------
        DataFrame
            As `Model.add_factors` gives it: `resid`, and a column for each identity.

        Raises
        ------
        DataError
            If a value is missing, or an equation has no value at the data.

        Examples
        --------
        >>> import fiml
        >>> fit = fiml.Model("parameters m\\nequation e: y = m").fit({"y": [1.0, 2.0, 6.0]})
        >>> fit.add_factors()["e"].round(6).tolist()
        [-2.0, -1.0, 3.0]
        """
        return tracking.add_factors(self._calibrated(data), sample, terminal)

    def multipliers(
        self,
        variable: str,
        data: "Data | None" = None,
        *,
        size: float | None = None,
        sustained: bool = True,
        **solve: Any,
    ) -> pd.DataFrame:
        """As `Model.multipliers`, at the estimates."""
        return Multipliers(self._calibrated(data), variable, size, sustained, solve).frame()

    def multipliers_bse(
        self,
        variable: str,
        data: "Data | None" = None,
        *,
        size: float | None = None,
        sustained: bool = True,
        **solve: Any,
    ) -> pd.DataFrame:
        """The standard errors of `multipliers`, by the delta method.

        Parameters
        ----------
        variable, data, size, sustained, **solve
            As in `multipliers`. Any add factors are held as the parameters vary.

        Returns
        -------
        DataFrame
            With the rows and columns of `multipliers`. An error is NaN if the multiplier depends
            on an estimate that has none.

        Raises
        ------
        FimlError
            If `variable` is not exogenous, or the model cannot be solved near the estimates.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*x")
        >>> fit = model.fit({"y": [1.0, 3.0, 2.0, 5.0], "x": [1.0, 2.0, 3.0, 4.0]})
        >>> round(float(fit.multipliers_bse("x")["y"].iloc[0] / fit.bse["b"]), 6)
        1.0
        """
        found = Multipliers(self._calibrated(data), variable, size, sustained, solve)
        return found.scenario.frame(multiplier_errors.standard_errors(self._fit, found))

    def control(
        self,
        data: "Data | None" = None,
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        instruments: Bounds,
        subject_to: str | Iterable[str] = (),
        **solve: Any,
    ) -> Control:
        """Choose the best paths of some instruments, at the estimates.

        Parameters
        ----------
        data
            By default, the data and the sample of the fit. A fit that was saved or pickled holds
            only the model's own series, so it needs the data if an expression names another.
        minimize, maximize, instruments, subject_to, **solve
            As in `Model.control`.

        Returns
        -------
        Control

        Raises
        ------
        FimlError
            As in `Model.control`.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*g")
        >>> fit = model.fit({"y": [1.0, 3.0, 4.0], "g": [1.0, 1.0, 2.0]})
        >>> fit.control(minimize="(y - 6)^2", instruments=["g"]).path["g"].round(6).tolist()
        [3.0, 3.0, 3.0]
        """
        given = self._given if data is None else data
        model = self._calibrated(data)
        return control(model, given, minimize, maximize, instruments, subject_to, solve)

    def reduced_form(self) -> pd.DataFrame:
        """As `Model.reduced_form`, at the estimates."""
        return self._linear().reduced_form()

    def roots(self) -> NDArray[np.complex128]:
        """As `Model.roots`, at the estimates."""
        return self._linear().roots()

    def determinacy(self) -> str:
        """Whether a linear model has a stable solution at the estimates, and only one.

        Returns
        -------
        str
            "unique", "many" or "none", as in `Model.determinacy`.

        Raises
        ------
        FimlError
            If the model is not linear in its endogenous variables.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1)")
        >>> model.fit({"y": [8.0, 5.0, 2.0, 1.5]}).determinacy()
        'unique'
        """
        return self._linear().pencil.verdict()

    def simulate(
        self,
        data: "Data | None" = None,
        *,
        draws: int = 1000,
        errors: str = "normal",
        parameters: bool = False,
        seed: int = 0,
        progress: bool | None = None,
        **solve: Any,
    ) -> simulation.Simulation:
        """Solve many times with random innovations: "normal", or "resample" from the residuals.

        With `parameters`, each draw also takes its own parameters from the normal distribution of
        the estimates. Other keywords are those of `Model.solve`.
        """
        draw_parameters = parameters_of(self._fit) if parameters else None
        scenario = self._calibrated(data).scenario(solve)
        return simulation.simulate(
            scenario, errors_of(self._fit, errors), draws, seed, progress, draw_parameters
        )

    def replicate(
        self,
        replications: int,
        *,
        errors: str = "normal",
        seed: int = 0,
        executor: Executor | None = None,
        progress: bool | None = None,
        **fit: Any,
    ) -> replication.Replications:
        """A bootstrap: simulate the sample from the estimates, and estimate again in the same way.

        `errors` are "normal", or "resample" from the residuals. The rest is as `Model.replicate`.
        """
        record = self._fit
        design = MonteCarloDesign.of_fit(
            record,
            errors_of(record, errors),
            for_replication(record.options, fit),
            whole_number("seed", seed),
        )
        warn_of(unused.dependence(record.options))
        return replication.replicate(design, replications, executor, progress)

    def _linear(self) -> LinearModel:
        model = self._fit.model
        return LinearModel(model.system, model.theta(self.params))

    def _calibrated(self, data: "Data | None") -> CalibratedModel:
        return self._fit.calibrated(None if data is None else self._fit.model.table(data))

    def summary(self, digits: int = 6) -> Summary:
        """The table of results, as text that can also be written as HTML, LaTeX or CSV."""
        return Summary(one_fit.lay_out(self._fit, digits))

    def plot_fit(self, equations: pictures.Names = None, *, ax: pictures.Panels = None) -> "Figure":
        """Actual and fitted values, in a panel for each equation."""
        return pictures.actual_and_fitted(self._fit, equations, ax)

    def plot_acf(
        self,
        equations: pictures.Names = None,
        *,
        lags: int | None = None,
        alpha: float = 0.05,
        ax: pictures.Panels = None,
    ) -> "Figure":
        """The correlogram of the innovations, in a panel for each equation."""
        return pictures.correlogram(self._fit, equations, lags, alpha, ax)

    def plot_multipliers(
        self,
        variable: str,
        data: "Data | None" = None,
        *,
        on: pictures.Names = None,
        size: float | None = None,
        sustained: bool = True,
        alpha: float = 0.05,
        ax: pictures.Panels = None,
        **solve: Any,
    ) -> "Figure":
        """Draw `multipliers`, with a confidence interval for each period.

        Parameters
        ----------
        variable, data, size, sustained, **solve
            As in `multipliers`.
        on
            The endogenous variables to draw. The default is those of the stochastic equations.
        alpha
            The intervals have the level 1 - alpha.
        ax
            Matplotlib axes, one for each variable. The default is a new figure.

        Returns
        -------
        Figure

        Raises
        ------
        FimlError
            As `multipliers_bse` does, or if matplotlib is not installed.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*x")
        >>> fit = model.fit({"y": [1.0, 3.0, 2.0, 5.0], "x": [1.0, 2.0, 3.0, 4.0]})
        >>> len(fit.plot_multipliers("x").axes)
        1
        """
        reach = float(critical_value(alpha, self._fit.degrees.min()))
        found = Multipliers(self._calibrated(data), variable, size, sustained, solve)
        scenario = found.scenario
        explained = scenario.system.jacobian.explains[: len(self.model.equations)]
        wanted = explained if on is None else on
        names = pictures.chosen(wanted, scenario.columns, "an endogenous variable")
        errors = scenario.frame(multiplier_errors.standard_errors(self._fit, found))
        label = f"effect of a {'lasting' if sustained else 'one-period'} unit rise in {variable}"
        return pictures.multipliers(found.frame()[names], reach * errors, label, alpha, ax)

    def plot_history(self, *, ax: pictures.Panels = None) -> "Figure":
        """The objective `J` of `history` at each iteration, as in Wall's Figure 1."""
        return pictures.history(self._fit, ax)

    def save(self, path: FileName) -> None:
        """Write the fit, with its model and data, as JSON that `fiml.load` reads."""
        writing.save(self._fit, path)


def record_of(results: Results) -> Fit:
    """Return what a `Results` wraps, for the parts of the package that lie above the facade."""
    return results._fit  # noqa: SLF001
