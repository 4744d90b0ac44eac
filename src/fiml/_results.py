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

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
    >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
    >>> fit = model.fit(data)
    >>> fit.params.round(3).to_dict(), fit.bse.round(3).to_dict()
    ({'a': 0.133, 'b': 1.057}, {'a': 0.688, 'b': 0.177})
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
        """Compute each equation's right side, with what past errors foretell of the present one.

        Other endogenous variables are taken from the data; `solve` finds them all together.

        Parameters
        ----------
        data
            By default, those of the fit.
        sample
            The first and the last period. The default is the fit's or, on other data, as long as
            they allow.

        Returns
        -------
        DataFrame
            By period and equation.

        Raises
        ------
        DataError
            If the data lack a value that is needed.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data).predict({"x": [7, 8]})["e"].round(2).tolist()
        [7.53, 8.59]
        """
        return prediction.predict(self._fit, data, sample)

    def residuals(
        self, data: "Data | None" = None, *, sample: Sample | None = None
    ) -> pd.DataFrame:
        """Compute the innovations, as in `resid`, on other data or another sample.

        Parameters
        ----------
        data, sample
            As in `predict`.

        Returns
        -------
        DataFrame
            By period and equation.

        Raises
        ------
        DataError
            If the data lack a value that is needed.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data, sample=(1, 4)).residuals(sample=(5, 6))["e"].round(2).tolist()
        [0.5, -0.6]
        """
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
        """Akaike's criterion, -2 llf + 2 df_model."""
        return tables.aic(self._fit)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, -2 llf + ln(nobs) df_model."""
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
        """Estimate and test expressions in the parameters, one at a time, by the delta method.

        Parameters
        ----------
        expressions
            Such as "a1/(1 - a2)". Each is tested against zero or, if written as "a1 + a2 = 1",
            against that number.
        alpha
            The intervals have the level 1 - alpha.

        Returns
        -------
        DataFrame
            A row for each, with columns `estimate`, `bse`, `tvalue`, `pvalue`, `lower` and `upper`.

        Raises
        ------
        FimlError
            If an expression cannot be read, names no parameter of the model, or has no finite
            value.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data).t_test(["b = 1", "a/b"]).round(3)
               estimate    bse  tvalue  pvalue  lower  upper
        b = 1     1.057  0.177   0.323   0.746  0.711  1.403
        a/b       0.126  0.670   0.188   0.851 -1.187  1.439
        """
        return wald.t_test(self._fit, expressions, alpha)

    def wald_test(self, restrictions: str | Iterable[str]) -> HypothesisTest:
        """Test restrictions jointly, whether linear or not.

        Parameters
        ----------
        restrictions
            Such as "a1 + a2 = 1, b1 = b2 = 0", or a list of such texts.

        Returns
        -------
        HypothesisTest
            A chi-squared test; with dof=True, an F test.

        Raises
        ------
        FimlError
            If the restrictions cannot be read, contradict one another, or do not vary with the free
            parameters.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data).wald_test("a = 0, b = 1")
        Wald test of a = 0 and b = 1: chi2(2) = 1.3256, p = 0.5154
        """
        return wald.wald_test(self._fit, restrictions)

    def compare_lr_test(self, restricted: "Results") -> HypothesisTest:
        """Test against a nested fit, by the likelihood ratio.

        Parameters
        ----------
        restricted
            A fit with fewer free parameters, to the same data and sample.

        Returns
        -------
        HypothesisTest
            A chi-squared test.

        Raises
        ------
        FimlError
            If either fit is not at a maximum of the likelihood, their observations differ, or they
            are plainly not nested.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data).compare_lr_test(model.fit(data, fixed={"b": 1}))
        Likelihood-ratio test: chi2(1) = 0.1037, p = 0.7474
        """
        if not isinstance(restricted, Results):
            kind = type(restricted).__name__
            raise FimlError(f"A fit is compared with another fit, not with {kind}.")
        return ratio.compare(self._fit, record_of(restricted))

    def test_overidentification(self, method: str = "sargan") -> pd.DataFrame:
        """Test the over-identifying restrictions.

        Parameters
        ----------
        method
            "sargan" is Sargan's test of each equation and the Hansen-Sargan test of them all. If
            `cov` is "sandwich", "hac" or "cluster", it is Hansen's J, and GMM gives its own. "lr"
            is the likelihood ratio against an unrestricted reduced form, for FIML or LIML.

        Returns
        -------
        DataFrame
            Columns `statistic`, `df` and `pvalue`. The last is NaN where there is nothing to test.

        Raises
        ------
        FimlError
            If the test does not go with the fit's method, or "lr" is asked of a model with no
            linear reduced form.

        Examples
        --------
        >>> import numpy as np
        >>> import fiml
        >>> z, w, u, v = np.random.default_rng(0).normal(size=(4, 200))
        >>> x = z + w + u + v
        >>> model = fiml.Model("parameters b\\nequation e: y = b*x\\ninstruments: z, w")
        >>> fit = model.fit({"y": 2*x + u, "x": x, "z": z, "w": w}, "2sls")
        >>> fit.test_overidentification().round(3)
                  statistic  df  pvalue
        equation
        e             0.013   1   0.909
        """
        return overidentification.test(self._fit, method)

    def test_diagonal(self, adjust: bool = True) -> HypothesisTest:
        """Test that the innovations of different equations are uncorrelated, after Breusch and
        Pagan.

        Parameters
        ----------
        adjust
            Whether to allow for the sampling error in the coefficients of endogenous regressors.

        Returns
        -------
        HypothesisTest
            A chi-squared test.

        Raises
        ------
        FimlError
            If there is one equation, or one fits exactly; or if the fit does not allow the
            adjustment.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a\\nequation f: z = b")
        >>> model.fit({"y": [1, 3, 2, 5, 6, 6], "z": [2, 3, 3, 6, 5, 7]}).test_diagonal()
        Adjusted Breusch-Pagan test of a diagonal sigma: chi2(1) = 5.0803, p = 0.0242
        """
        return residuals.diagonal(self._fit, adjust)

    def test_serial_correlation(
        self, lags: int | None = None, method: str = "ljung-box"
    ) -> pd.DataFrame:
        """Test that the innovations are white noise.

        Parameters
        ----------
        lags
            How many lags are tested. The default is 4, or 12 for months, and at most T/4. Ljung
            and Box's test adds to that for the fitted coefficients of the errors.
        method
            "ljung-box" or "breusch-godfrey".

        Returns
        -------
        DataFrame
            By equation, in columns `statistic`, `df` and `pvalue`.

        Raises
        ------
        FimlError
            If the rows are not consecutive periods, or the lags are too many.

        Examples
        --------
        >>> import numpy as np
        >>> import fiml
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> fit = fiml.Model("parameters m\\nequation e: y = m").fit({"y": y})
        >>> fit.test_serial_correlation(4).round(3)
                  statistic  df  pvalue
        equation
        e             2.757   4   0.599
        """
        return residuals.serial_correlation(self._fit, lags, method)

    def test_normality(self, method: str = "doornik-hansen") -> pd.DataFrame:
        """Test that the innovations are normal.

        Parameters
        ----------
        method
            "doornik-hansen" or "jarque-bera".

        Returns
        -------
        DataFrame
            For each equation and for them all, in columns `statistic`, `df` and `pvalue`.

        Raises
        ------
        FimlError
            If the observations are too few.

        Examples
        --------
        >>> import numpy as np
        >>> import fiml
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> fit = fiml.Model("parameters m\\nequation e: y = m").fit({"y": y})
        >>> fit.test_normality().round(3)
                  statistic  df  pvalue
        equation
        e             0.981   2   0.612
        """
        return residuals.normality(self._fit, method)

    def first_stage(self) -> pd.DataFrame:
        """Measure the strength of the instruments.

        Returns
        -------
        DataFrame
            A row for each endogenous regressor, by its equation and parameter. The columns are
            `partial_rsquared`, `shea_rsquared`, `fvalue`, `df`, `df_denom`, `pvalue` and
            `cragg_donald`. If `cov` is "sandwich", "hac" or "cluster", `robust_fvalue` and
            `robust_pvalue` follow it.

        Raises
        ------
        FimlError
            If the instruments have no values in the sample, or the fit solved for expectations.

        Examples
        --------
        >>> import numpy as np
        >>> import fiml
        >>> z, w, u, v = np.random.default_rng(0).normal(size=(4, 200))
        >>> x = z + w + u + v
        >>> model = fiml.Model("parameters b\\nequation e: y = b*x\\ninstruments: z, w")
        >>> fit = model.fit({"y": 2*x + u, "x": x, "z": z, "w": w}, "2sls")
        >>> fit.first_stage()["fvalue"].round(1).to_dict()
        {('e', 'b'): 130.1}
        """
        return first_stage.strength(self._fit)

    def lag(self, equation: str | None = None, operand: str | None = None) -> Lag:
        """Find a lag operator of the model, to see its weights and its long run.

        Parameters
        ----------
        equation, operand
            The name of its equation, and what it applies to. Either may be left out if that leaves
            no doubt.

        Returns
        -------
        Lag
            It has `weights`, `effects` and `plot`.

        Raises
        ------
        FimlError
            If no operator fits the description, or more than one does.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b0 b1\\nequation e: y = [b0 + b1*L] x")
        >>> fit = model.fit({"y": [0, 7, 7.1, 9.9, 6, 11], "x": [1, 3, 2, 4, 1, 5]})
        >>> fit.lag("e", "x").effects()["estimate"].round(2).to_dict()
        {'long run': 3.0, 'mean lag': 0.34}
        """
        return Lag(self._fit, equation, operand)

    def solve(self, data: "Data | None" = None, **keywords: Any) -> pd.DataFrame:
        """Solve the model at the estimates.

        Parameters
        ----------
        data
            By default, the data and the sample of the fit. For a forecast, give data whose
            exogenous series run past that, and a `sample`.
        **keywords
            Those of `Model.solve`, such as `sample`, `dynamic`, `exogenize` and `add_factors`.

        Returns
        -------
        DataFrame
            The endogenous variables, by period.

        Raises
        ------
        SolutionError
            If a period cannot be solved. Its `solved` holds the periods before that.
        FimlError
            If a value of the data is missing, or the scenario is at fault.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> model.fit(data).solve()["y"].round(2).tolist()
        [1.0, 1.45, 1.66, 1.75]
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
        """Compute the change in each endogenous variable for each unit added to an exogenous one.

        Parameters
        ----------
        variable
            The exogenous series.
        data
            By default, the data and the sample of the fit.
        size
            How much is added. Without it, the multipliers are exact derivatives.
        sustained
            Whether the addition lasts from the start of the sample, or for its first period only.
        **solve
            The keywords of `Model.solve`, such as `sample`.

        Returns
        -------
        DataFrame
            By period and endogenous variable, at the estimates.

        Raises
        ------
        FimlError
            If `variable` is not exogenous, or the model cannot be solved.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> model.fit(data).multipliers("g")["y"].round(2).tolist()
        [1.0, 1.45, 1.66, 1.75]
        """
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
            As `Model.control` gives it.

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
        """For a linear model: the weight of each predetermined term in each endogenous variable.

        Returns
        -------
        DataFrame
            At the estimates, with a row for each endogenous variable and a column for each term.

        Raises
        ------
        FimlError
            As `Model.reduced_form` does.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> model.fit(data).reduced_form().round(3)
           y(-1)    g
        y  0.453  1.0
        """
        return self._linear().reduced_form()

    def roots(self) -> NDArray[np.complex128]:
        """For a linear model: the roots of its dynamics, without those of the error processes.

        Returns
        -------
        ndarray
            Complex numbers at the estimates, largest first. Stable ones are below 1 in modulus.

        Raises
        ------
        FimlError
            If the model is not linear.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> abs(model.fit(data).roots()).round(3).tolist()
        [0.453]
        """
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
        """Solve many times with random innovations, as for a forecast with bands.

        Parameters
        ----------
        data
            As in `solve`.
        draws
            How many solutions to make.
        errors
            "normal", or "resample" to draw them from the residuals.
        parameters
            Whether each draw also takes its own parameters, from the normal distribution of the
            estimates.
        seed
            The same seed gives the same draws.
        progress
            Whether to show a progress bar. By default a long run shows one on a terminal or in a
            notebook.
        **solve
            The keywords of `Model.solve`, such as `sample`.

        Returns
        -------
        Simulation
            The draws, with their `mean`, `std` and `quantile`, and a fan chart.

        Raises
        ------
        SolutionError
            If no draw can be solved.
        FimlError
            If an option is at fault, or as `solve` does.

        Warns
        -----
        FimlWarning
            If some draws cannot be solved. The statistics leave them out.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> draws = model.fit(data).simulate(draws=100, parameters=True)
        >>> draws.quantile(0.95)["y"].round(1).tolist()
        [1.4, 1.8, 2.2, 2.3]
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
        """Run a bootstrap: simulate the sample from the estimates, and estimate again in the same
        way.

        Parameters
        ----------
        replications
            How many samples to simulate.
        errors
            "normal", or "resample" to draw them from the residuals.
        seed, executor, progress
            As in `Model.replicate`.
        **fit
            Keywords of `Model.fit` that choose another estimator than the fit's, such as `method`.

        Returns
        -------
        Replications
            The estimates and standard errors from each sample.

        Raises
        ------
        FimlError
            If an option is unknown, or does not go with the method.

        Warns
        -----
        FimlWarning
            If some replications fail. Their rows are NaN.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> trial = model.fit(data).replicate(50, errors="resample")
        >>> round(float(trial.params["b"].std()), 1)
        0.2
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
        """Make the table of results.

        Parameters
        ----------
        digits
            The number of significant digits.

        Returns
        -------
        Summary
            Text that can also be written as HTML, LaTeX or CSV.

        Raises
        ------
        FimlError
            If `digits` is out of range.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> print(model.fit(data, "ols").summary(digits=4))
        Least squares
        ==============================================================================
        Sample           1 to 6     Log likelihood   -6.6984
        Observations     6          AIC              17.3968
        Equations        1          BIC              16.9803
        Identities       0          Standard errors  conventional
        Free parameters  2
        ==============================================================================
        Parameter  Term                            Estimate  Std. error     z    P>|z|
        ------------------------------------------------------------------------------
        e: y
        a          constant                          0.1333      0.6879  0.19   0.8463
        b          x                                 1.057       0.1766  5.98  <0.0001
        R-squared 0.8565, RMSE 0.7389, Durbin-Watson 3.057
        ==============================================================================
        Endogenous: y.
        The likelihood is conditional on the exogenous variables.
        """
        return Summary(one_fit.lay_out(self._fit, digits))

    def plot_fit(self, equations: pictures.Names = None, *, ax: pictures.Panels = None) -> "Figure":
        """Draw actual and fitted values, in a panel for each equation.

        Parameters
        ----------
        equations
            Their names. The default is all.
        ax
            Matplotlib axes, one for each equation. The default is a new figure.

        Returns
        -------
        Figure
            The figure that holds the axes.

        Raises
        ------
        FimlError
            If there is no such equation, or matplotlib is not installed.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data).plot_fit().savefig("fit.svg")
        """
        return pictures.actual_and_fitted(self._fit, equations, ax)

    def plot_acf(
        self,
        equations: pictures.Names = None,
        *,
        lags: int | None = None,
        alpha: float = 0.05,
        ax: pictures.Panels = None,
    ) -> "Figure":
        """Draw the correlogram of the innovations, in a panel for each equation.

        Parameters
        ----------
        equations
            Their names. The default is all.
        lags
            How many lags. The default is 10 log10(T), or T/3 if that is less.
        alpha
            The band for white noise has the level 1 - alpha.
        ax
            Matplotlib axes, one for each equation. The default is a new figure.

        Returns
        -------
        Figure
            The figure that holds the axes.

        Raises
        ------
        FimlError
            If there is no such equation, the lags are too many, the rows are not consecutive
            periods, or matplotlib is not installed.

        Examples
        --------
        >>> import numpy as np
        >>> import fiml
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> fit = fiml.Model("parameters m\\nequation e: y = m").fit({"y": y})
        >>> figure = fit.plot_acf(lags=8)
        """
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
            The figure that holds the axes.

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
        """Draw the objective `J` of `history` at each iteration, as in Wall's Figure 1.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that holds the axes.

        Raises
        ------
        FimlError
            If the fit is not by FIML or FDYN, or matplotlib is not installed.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> figure = model.fit(data, start={"a": 2, "b": 0}, optimizer="shanno").plot_history()
        """
        return pictures.history(self._fit, ax)

    def save(self, path: FileName) -> None:
        """Write the fit, with its model and data, as JSON that `fiml.load` reads.

        Parameters
        ----------
        path
            The file. One that is already there is replaced.

        Raises
        ------
        FimlError
            If the file cannot be written.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data).save("fit.json")
        >>> fiml.load("fit.json").nobs
        6
        """
        writing.save(self._fit, path)


def record_of(results: Results) -> Fit:
    """Return what a `Results` wraps, for the parts of the package that lie above the facade."""
    return results._fit  # noqa: SLF001
