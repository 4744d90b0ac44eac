"""`Model`, the way into the library."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fiml._check import Report, check
from fiml._control.control import Bounds, Control, control
from fiml._data.text import FileName, decode, read_bytes
from fiml._errors import (
    ConvergenceWarning,
    ModelError,
    warn,
    warn_of,
    whole_number,
)
from fiml._estimate import advice, unused
from fiml._estimate.options import changed, for_data, read_options
from fiml._experiment import replication, simulation
from fiml._experiment.draws import NormalErrors, read_sigma, square_root
from fiml._experiment.monte_carlo import MonteCarloDesign
from fiml._language import left_sides
from fiml._likelihood import Likelihood, loglike
from fiml._results import Results
from fiml._solve import tracking
from fiml._solve.calibrated_model import CalibratedModel
from fiml._solve.linear import LinearModel
from fiml._solve.multipliers import Multipliers
from fiml._system.compiled_model import CompiledModel
from fiml._types import Data, Sample, Values


class Model:
    """A system of simultaneous equations, read from the model language.

    A model never changes and holds no data, so threads may share it.

    Parameters
    ----------
    text
        The model, a statement to a line: `parameters`, `equation NAME:`, `identity`, `instruments:`
        and others. `x(-1)` is a lag.

    Raises
    ------
    ModelError
        If the text is at fault. The message points at the place.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model('''
    ...     parameters a b
    ...     equation consumption: C = a + b*Y
    ...     identity Y = C + G
    ... ''')
    >>> model.endogenous, model.exogenous
    (('C', 'Y'), ('G',))
    """

    __module__ = "fiml"

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise ModelError(
                f"A model is text, not {type(text).__name__}. For a file, use Model.read."
            )
        if text.endswith(".fiml") and "=" not in text:
            raise ModelError(f"This is the name of a file. Use Model.read({text!r}).")
        self._compiled = CompiledModel(text)

    @classmethod
    def read(cls, path: FileName) -> "Model":
        """Read a model file.

        Parameters
        ----------
        path
            The file, which holds the model's text.

        Returns
        -------
        Model
            The model that it describes.

        Raises
        ------
        ModelError
            If the file cannot be read, or its text is at fault.

        Examples
        --------
        >>> import fiml
        >>> from pathlib import Path
        >>> _ = Path("line.fiml").write_text("parameters a b\\nequation e: y = a + b*x")
        >>> fiml.Model.read("line.fiml").parameters
        ('a', 'b')
        """
        text = decode(read_bytes(path, ModelError), path, ModelError)
        try:
            return cls(text)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None

    @property
    def text(self) -> str:
        """The text from which the model was read."""
        return self._compiled.text

    @property
    def parameters(self) -> tuple[str, ...]:
        """Every parameter: those declared, then those of the errors."""
        return tuple(self._compiled.system.parameters.names)

    @property
    def equations(self) -> tuple[str, ...]:
        """The names of the stochastic equations."""
        return self._compiled.equations

    @property
    def endogenous(self) -> tuple[str, ...]:
        """The variables that the equations and identities determine."""
        return tuple(self._compiled.spec.endogenous)

    @property
    def exogenous(self) -> tuple[str, ...]:
        """The other series that the model reads."""
        endogenous = set(self.endogenous)
        return tuple(name for name in self._compiled.series if name not in endogenous)

    def __repr__(self) -> str:
        return (
            f"<fiml.Model: equations {len(self.equations)}, identities"
            f" {len(self._compiled.spec.identities)}, parameters {len(self.parameters)}>"
        )

    def fit(
        self,
        data: Data,
        method: str = "fiml",
        *,
        sample: Sample | None = None,
        start: "Values | None" = None,
        fixed: "Values | None" = None,
        maxiter: int | None = None,
        optimizer: str = "auto",
        options: Mapping[str, Any] | None = None,
        cov: str | None = None,
        jacobian: str = "exact",
        iterate: bool = False,
        dof: bool = False,
        search: bool = False,
        seed: int = 0,
        dynamic: bool | int = True,
        missing: str = "raise",
        sigma: str = "full",
        hac_lags: int | None = None,
        groups: "str | ArrayLike | None" = None,
        horizon: int | None = None,
    ) -> Results:
        """Estimate the model.

        Parameters
        ----------
        data
            A DataFrame or a dict of arrays, with a column for each series.
        method
            "fiml", "ols", "2sls", "liml", "sur", "3sls", "gmm", "fdyn", "lad" or "2slad".
        sample
            The first and the last period, either of which may be None for as far as the data
            allow; or "each", with which a single-equation method gives each equation its own
            longest span. It overrides the model's own.
        start
            Starting values by name. The library finds those that are left out.
        fixed
            Values at which to hold parameters.
        maxiter
            A limit on the iterations.
        optimizer
            For FIML: "auto", "newton", "gls", "bhhh", "mixed", "dfp", "shanno", "rank-one",
            "powell" or "chow-fair". For 2SLS: "auto" or "fair".
        options
            Settings of a named optimizer, such as {"gradient": "central"}. For FDYN,
            {"shrinkage": w} also counts w times the log likelihood.
        cov
            For FIML: "hessian" (the default), "gls", "bhhh", "sandwich" or "blockwise". For the
            others: "conventional" (the default) or "sandwich"; and for 2SLS, "fair". All
            also take "hac", for serially correlated errors, and "cluster". GMM takes "sandwich"
            (the default), "hac" or "cluster", which choose its weights too.
        jacobian
            "exact", or "endpoints" for Fair's approximation from the first and last periods.
        iterate
            Repeat SUR, 3SLS or GMM to convergence.
        dof
            Divide variances by the observations less the equation's parameters. With G clusters,
            correct for their number too, and give tests G - 1 degrees of freedom.
        search, seed
            Look thoroughly for other optima, by any method, and return the best whatever the
            start; the seed of that search.
        dynamic
            For FDYN: the solution whose errors are minimized, as in `solve`.
        missing
            "raise", or "drop" to leave out the periods that lack a value. Lags are taken first. A
            system method leaves such a period out of every equation.
        sigma
            For FIML: "full", or "diagonal" for innovations that are uncorrelated across equations.
            For FDYN the same, of the errors of the solution.
        hac_lags
            For cov="hac": the number of lags m, whose weights are 1 - j/(m + 1). The default is the
            whole part of 4 (T/100)^(2/9), or twice the longest lead if that is more.
        groups
            For cov="cluster": the name of a column or of a level of the index, or an array with a
            label for each row of the data.
        horizon
            For FIML with leads of endogenous variables: how many periods ahead the model is solved
            to form each period's expectations. By default it is long enough not to matter.

        Returns
        -------
        Results
            The estimates, with their tests, forecasts and pictures.

        Raises
        ------
        DataError
            If a series is missing, or lacks a value that the sample needs.
        EstimationError
            If the model cannot be estimated, as when an equation is not identified.
        FimlError
            If an option is unknown, or does not go with the method.

        Warns
        -----
        ConvergenceWarning
            If the fit does not converge. `Results.message` says why.
        FimlWarning
            If the fit may answer another question than was meant.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> fit = model.fit(data)
        >>> fit.converged, fit.params.round(3).to_dict()
        (True, {'a': 0.133, 'b': 1.057})
        >>> model.fit(data, "ols", sample=(2, 6), fixed={"a": 0}).params.round(3).to_dict()
        {'a': 0.0, 'b': 1.089}
        """
        chosen = read_options(
            method=method,
            optimizer=optimizer,
            cov=cov,
            jacobian=jacobian,
            iterate=iterate,
            dof=dof,
            search=search,
            seed=seed,
            maxiter=maxiter,
            dynamic=dynamic,
            options=options,
            missing=missing,
            sigma=sigma,
            hac_lags=hac_lags,
            groups=groups,
            horizon=horizon,
        )
        fit = advice.fit(self._compiled, data, sample, start, fixed, chosen)
        warn_of(fit.estimate.warnings)
        if not fit.estimate.converged:
            warn(fit.estimate.message, ConvergenceWarning)
        return Results(self, fit, data)

    def check(
        self,
        data: Data,
        method: str = "fiml",
        *,
        sample: Sample | None = None,
        start: "Values | None" = None,
        fixed: "Values | None" = None,
        missing: str = "raise",
        sigma: str = "full",
    ) -> Report:
        """Examine the sample, the identities, identification and the simultaneous blocks.

        If nothing is wrong with those, a trial fit looks for a flat likelihood. What `fit` would
        raise or warn of is reported instead.

        Parameters
        ----------
        data, method, sample, start, fixed, missing, sigma
            As in `fit`.

        Returns
        -------
        Report
            It prints in full, and lists its `problems` and `warnings`.

        Raises
        ------
        FimlError
            If an option or a parameter is unknown.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.check(data).problems
        []
        """
        options = read_options(method, missing=missing, sigma=sigma)
        return check(self._compiled, data, options, sample, start, fixed)

    def loglike(
        self,
        params: Values,
        data: Data,
        *,
        sample: Sample | None = None,
        jacobian: str = "exact",
        missing: str = "raise",
        sigma: str = "full",
        horizon: int | None = None,
    ) -> float:
        """Compute the log likelihood at some parameters.

        Parameters
        ----------
        params
            Values by name. Those that restrictions determine may be left out.
        data, sample, jacobian, missing, sigma, horizon
            As in `fit`.

        Returns
        -------
        float
            The log likelihood, with the innovations' covariance concentrated out.

        Raises
        ------
        FimlError
            If a parameter or a series is missing, or the likelihood has no value there.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> round(model.loglike({"a": 0, "b": 1}, data), 4)
        -7.2972
        """
        options = read_options(jacobian=jacobian, missing=missing, sigma=sigma, horizon=horizon)
        self._warn_of_guesses()
        return loglike(self._compiled, params, data, sample, options)

    def likelihood(
        self,
        data: Data,
        *,
        sample: Sample | None = None,
        fixed: "Values | None" = None,
        jacobian: str = "exact",
        missing: str = "raise",
        sigma: str = "full",
        horizon: int | None = None,
    ) -> Likelihood:
        """Make the log likelihood a function of an array, for an optimizer or a sampler.

        Parameters
        ----------
        data, sample, fixed, jacobian, missing, sigma, horizon
            As in `fit`.

        Returns
        -------
        Likelihood
            It has `loglike`, `score` and `hessian`, and a point to `start` from.

        Raises
        ------
        FimlError
            If the data do not serve the model, or an option is unknown.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> likelihood = model.likelihood(data, fixed={"a": 0})
        >>> likelihood.names, round(likelihood.loglike([1.0]), 4)
        (('b',), -7.2972)
        """
        model = self._compiled
        held = model.read_values(fixed, "fixed")
        options = read_options(jacobian=jacobian, missing=missing, sigma=sigma, horizon=horizon)
        self._warn_of_guesses()
        return Likelihood(model, model.table(data), sample, held, options)

    def solve(
        self,
        params: Values,
        data: Data,
        *,
        sample: Sample | None = None,
        dynamic: bool | int = True,
        exogenize: Iterable[str] | Mapping[str, Any] = (),
        swap: Mapping[str, Any] | None = None,
        add_factors: Any = None,
        method: str = "auto",
        damping: float | Mapping[str, float] = 1.0,
        tol: float = 1e-10,
        maxiter: int = 1000,
        terminal: str = "data",
        surprises: Any = None,
    ) -> pd.DataFrame:
        """Solve for the endogenous variables, with the innovations at zero.

        Parameters
        ----------
        params
            Values by name. Those written in the model's `parameters` line fill in the rest.
        data
            The exogenous series over the sample, and every series that a lag reads before it.
        sample
            The first and the last period, which may lie past the data on the endogenous variables.
        dynamic
            True takes lags from the solution, and False from the data. A number k gives forecasts
            k periods ahead, the first of them made from the period before the sample.
        exogenize
            Endogenous variables to take from the data. Their equations are set aside. An
            equation's name serves too, and {"I": (1938, 1939)} does so for part of the sample.
        swap
            {target: instrument}. The target is taken from the data, and the instrument, an
            exogenous variable, is solved for in its place. "C.add" is the add factor of C's
            equation, and {"X": ("G", (1938, 1939))} swaps for part of the sample.
        add_factors
            What to add to the right side of equations and identities, by the name of the equation
            or of its variable: a DataFrame such as `add_factors` gives, or a mapping to numbers or
            to series.
        method
            "auto", "newton" or "gauss-seidel".
        damping
            The share of each Gauss-Seidel step that is taken, for all variables or by name.
        tol, maxiter
            The relative accuracy, and the limit on iterations in each period.
        terminal
            What leads find after the sample: the "data", or values that stay "constant" or keep
            their last rate of "growth".
        surprises
            As `add_factors`, and also by the name of an exogenous series. Leads foresee the data
            and the add factors, but each of these amounts only in its own period.

        Returns
        -------
        DataFrame
            The endogenous variables, by period.

        Raises
        ------
        SolutionError
            If a period cannot be solved. Its `solved` holds the periods before that.
        FimlError
            If a parameter or a value of the data is missing, or the scenario is at fault.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> model.solve({"b": 0.5}, data)["y"].tolist()
        [1.0, 1.5, 1.75, 1.875]
        >>> model.solve({"b": 0.5}, data, add_factors={"e": 1.0})["y"].tolist()
        [2.0, 3.0, 3.5, 3.75]
        """
        keywords = {
            "sample": sample,
            "dynamic": dynamic,
            "exogenize": exogenize,
            "swap": swap,
            "add_factors": add_factors,
            "method": method,
            "damping": damping,
            "tol": tol,
            "maxiter": maxiter,
            "terminal": terminal,
            "surprises": surprises,
        }
        return self._calibrated(params, data).solve(keywords)

    def add_factors(
        self, params: Values, data: Data, *, sample: Sample | None = None, terminal: str = "data"
    ) -> pd.DataFrame:
        """The add factors with which `solve` gives back the data.

        Parameters
        ----------
        params
            Values by name, as in `solve`.
        data
            The path to be tracked: history, or a baseline forecast.
        sample
            The first and the last period. The default is the model's, or else the longest.
        terminal
            The terminal condition with which `solve` will be called.

        Returns
        -------
        DataFrame
            By period, each equation's innovation and each identity's left side minus its right.
            An equation's column has its name, and an identity's has that of its variable.

        Raises
        ------
        DataError
            If a value is missing, or an equation has no value at the data.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a=0.5\\nidentity y = a*y(-1)")
        >>> data = {"y": [4.0, 3.0, 1.0]}
        >>> adds = model.add_factors({}, data)
        >>> adds["y"].tolist()
        [1.0, -0.5]
        >>> model.solve({}, data, add_factors=adds)["y"].tolist()
        [3.0, 1.0]
        """
        return tracking.add_factors(self._calibrated(params, data), sample, terminal)

    def multipliers(
        self,
        params: Values,
        data: Data,
        variable: str,
        *,
        size: float | None = None,
        sustained: bool = True,
        **solve: Any,
    ) -> pd.DataFrame:
        """Compute the change in each endogenous variable for each unit added to an exogenous one.

        Parameters
        ----------
        params, data
            As in `solve`.
        variable
            The exogenous series.
        size
            How much is added. Without it, the multipliers are exact derivatives.
        sustained
            Whether the addition lasts from the start of the sample, or for its first period only.
        **solve
            The keywords of `solve`, such as `sample`.

        Returns
        -------
        DataFrame
            By period and endogenous variable.

        Raises
        ------
        FimlError
            If `variable` is not exogenous, or the model cannot be solved.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> model.multipliers({"b": 0.5}, data, "g")["y"].tolist()
        [1.0, 1.5, 1.75, 1.875]
        """
        return Multipliers(self._calibrated(params, data), variable, size, sustained, solve).frame()

    def control(
        self,
        params: Values,
        data: Data,
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        instruments: Bounds,
        subject_to: str | Iterable[str] = (),
        **solve: Any,
    ) -> Control:
        """Choose the paths of some instruments so as to minimize or maximize an expression.

        With leads, the whole plan is announced in the first period and believed.

        Parameters
        ----------
        params
            Values by name, as in `solve`.
        data
            As in `solve`. The instruments' own data are the baseline, and the search starts there.
        minimize, maximize
            One of them: an expression, which is summed over the sample. It may hold the model's
            variables, parameters and definitions, and any other column of the data.
        instruments
            The exogenous series to choose: their names, or {"G": (0, 13)} with bounds, of which
            either may be None. "C.add" is the add factor of C's equation.
        subject_to
            Constraints that must hold in every period, such as "G - T <= 5" or "G = T".
        **solve
            The keywords of `solve`, such as `sample`.

        Returns
        -------
        Control
            Its `path` has the solution and the instruments. A search that does not converge warns,
            and says why in its `message`.

        Raises
        ------
        FimlError
            If an instrument is endogenous or has no effect, the objective is unbounded, or the
            constraints cannot be met.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("identity y = 0.5*y(-1) + g")
        >>> data = {"y": [0.0, 0.0, 0.0], "g": [0.0, 0.0, 0.0]}
        >>> best = model.control({}, data, minimize="(y - 4)^2", instruments={"g": (0, 3)})
        >>> best.path["g"].round(6).tolist(), round(best.objective, 6)
        ([3.0, 2.5], 1.0)
        """
        model = self._calibrated(params, data)
        return control(model, data, minimize, maximize, instruments, subject_to, solve)

    def reduced_form(self, params: Values) -> pd.DataFrame:
        """For a linear model: the weight of each predetermined term in each endogenous variable.

        Parameters
        ----------
        params
            Values by name, as in `solve`.

        Returns
        -------
        DataFrame
            With a row for each endogenous variable, and a column for each term.

        Raises
        ------
        FimlError
            If the model is not linear, has leads of endogenous variables, or has a singular
            Jacobian.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: C = a + b*Y\\nidentity Y = C + G")
        >>> model.reduced_form({"a": 1, "b": 0.75}).round(6)
           constant    G
        C       4.0  3.0
        Y       4.0  4.0
        """
        self._warn_of_guesses()
        return LinearModel(self._compiled.system, self._compiled.calibration(params)).reduced_form()

    def roots(self, params: Values) -> NDArray[np.complex128]:
        """For a linear model: the roots of its dynamics, without those of the error processes.

        Parameters
        ----------
        params
            Values by name, as in `solve`.

        Returns
        -------
        ndarray
            Complex numbers, largest first. Stable ones are below 1 in modulus.

        Raises
        ------
        FimlError
            If the model is not linear.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a*y(-1) + b*y(-2)")
        >>> abs(model.roots({"a": 1.3, "b": -0.4})).round(6).tolist()
        [0.8, 0.5]
        """
        self._warn_of_guesses()
        return LinearModel(self._compiled.system, self._compiled.calibration(params)).roots()

    def determinacy(self, params: Values) -> str:
        """For a linear model: whether it has a stable solution, and only one.

        Parameters
        ----------
        params
            Values by name, as in `solve`.

        Returns
        -------
        str
            "unique"; "many", if expectations can fulfil themselves; or "none", if some starting
            values leave only paths that explode. A unit root counts as stable.

        Raises
        ------
        FimlError
            If the model is not linear in its endogenous variables.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nidentity p = b*p(+1) + d")
        >>> model.determinacy({"b": 0.9}), model.determinacy({"b": 1.1})
        ('unique', 'many')
        """
        linear = LinearModel(self._compiled.system, self._compiled.calibration(params))
        return linear.pencil.verdict()

    def simulate(
        self,
        params: Values,
        data: Data,
        sigma: Any,
        *,
        draws: int = 1000,
        seed: int = 0,
        progress: bool | None = None,
        **solve: Any,
    ) -> simulation.Simulation:
        """Solve many times, with normal innovations.

        Parameters
        ----------
        params, data
            As in `solve`.
        sigma
            The innovations' covariance: a matrix in the order of `equations`, or a DataFrame such
            as `Results.sigma`.
        draws
            How many solutions to make.
        seed
            The same seed gives the same draws.
        progress
            Whether to show a progress bar. By default a long run shows one on a terminal or in a
            notebook.
        **solve
            The keywords of `solve`, such as `sample`.

        Returns
        -------
        Simulation
            The draws, with their `mean`, `std` and `quantile`, and a fan chart.

        Raises
        ------
        SolutionError
            If no draw can be solved.
        FimlError
            If `sigma` is not a covariance matrix of the right size, or as `solve` does.

        Warns
        -----
        FimlWarning
            If some draws cannot be solved. The statistics leave them out.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> draws = model.simulate({"b": 0.5}, data, [[0.01]], draws=100)
        >>> draws.std()["y"].round(1).tolist()
        [0.1, 0.1, 0.1, 0.1]
        """
        errors = NormalErrors(square_root(read_sigma(sigma, self.equations)))
        return simulation.simulate(
            self._calibrated(params, data).scenario(solve), errors, draws, seed, progress
        )

    def replicate(
        self,
        params: Values,
        data: Data,
        sigma: Any,
        replications: int,
        *,
        sample: Sample | None = None,
        fixed: "Values | None" = None,
        fit_sigma: str = "full",
        seed: int = 0,
        executor: Executor | None = None,
        progress: bool | None = None,
        **fit: Any,
    ) -> replication.Replications:
        """Run a Monte Carlo experiment: simulate the sample many times, and estimate each.

        Parameters
        ----------
        params
            The true values, by name.
        data
            The exogenous series, and the values before the sample.
        sigma
            The covariance of the normal innovations, as in `simulate`.
        replications
            How many samples to simulate.
        sample, fixed
            As in `fit`.
        fit_sigma
            The `sigma` of `fit`: "diagonal" estimates each sample with that restriction.
        seed
            The same seed gives the same numbers, on any executor.
        executor
            An executor of `concurrent.futures`, or a Dask client. The default is a thread for each
            core.
        progress
            As in `simulate`.
        **fit
            The keywords of `fit` that choose the estimator, such as `method`.

        Returns
        -------
        Replications
            The estimates and standard errors from each sample.

        Raises
        ------
        FimlError
            If `sigma` or an option is at fault, or the data do not serve the model.

        Warns
        -----
        FimlWarning
            If some replications fail. Their rows are NaN.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> trial = model.replicate({"a": 0, "b": 1}, data, [[0.25]], 50, method="ols")
        >>> round(float(trial.params["b"].mean()), 1)
        1.0
        """
        model = self._compiled
        held = model.read_values(fixed, "fixed")
        given = model.read_values(params, "params")
        values = given | held
        table = model.table(data)
        design = MonteCarloDesign(
            model=model,
            theta=model.system_for(held).parameters.calibrated(values),
            errors=NormalErrors(square_root(read_sigma(sigma, self.equations))),
            table=table,
            fixed=held,
            sample=sample,
            options=for_data(changed(read_options(), fit | {"sigma": fit_sigma}), table, data),
            seed=whole_number("seed", seed),
        )
        warn_of(advice.beforehand(model.system, design.options.method))
        warn_of(unused.true_values(given, held))
        return replication.replicate(design, replications, executor, progress)

    def _warn_of_guesses(self) -> None:
        warn_of(left_sides.doubts(self._compiled.spec))

    def _calibrated(self, params: Values, data: Data) -> CalibratedModel:
        self._warn_of_guesses()
        model = self._compiled
        dataset = model.bind(model.table(data), {}, solving=True)
        return CalibratedModel(model.system, dataset, model.calibration(params))


def compiled_of(model: Model) -> CompiledModel:
    """What a model wraps, for the parts of the package that lie above the facade."""
    return model._compiled  # noqa: SLF001
