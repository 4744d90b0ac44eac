"""An equation as it stood when the job estimated it, and the estimates, if a formula needs them."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from fiml._data.periods import Periods
from fiml._errors import FimlError, FimlWarning
from fiml._importers.fair_parke.equations import Equation
from fiml._importers.fair_parke.formulas import Coefficient, Term, model_name, shifted
from fiml._importers.fair_parke.source import Command
from fiml._importers.translation import number_text
from fiml._model import Model
from fiml._types import Floats, Mask


@dataclass
class Estimation:
    equation: Equation
    command: Command
    periods: Periods
    sample: range
    least_squares: bool
    series: dict[str, Floats]
    # Starting values, and the coefficients of other equations that a nonlinear one holds.
    given: dict[Coefficient, float]
    _found: dict[str, float] = field(default_factory=dict)

    @property
    def instruments(self) -> tuple[Term, ...]:
        return () if self.least_squares else self.equation.instruments

    def usable(self) -> Mask:
        """Mark the rows of the sample in which every value is there. The program skips the rest."""
        lags = range(self.equation.order + 1)
        terms = [Term(name, lag + more) for name, lag in self.equation.terms for more in lags]
        found = np.ones(len(self.sample), dtype=bool)
        for name, lag in [*terms, *self.instruments]:
            found &= np.isfinite(shifted(self.series.get(name, np.empty(0)), lag, self.sample))
        return found

    def rows(self) -> range:
        """Return the sample, less any periods at its ends that lack values."""
        usable = self.sample.start + np.flatnonzero(self.usable())
        return range(usable[0], usable[-1] + 1) if len(usable) else self.sample

    def coefficient(self, position: int) -> float | None:
        name = self.equation.parameter("b", position)
        if name is None:
            return None
        if not self._found:
            self._found = self._estimate()
        return self._found[name]

    def _estimate(self) -> dict[str, float]:
        equation = self.equation
        rows = self.rows()
        needed = [*equation.terms, *self.instruments]
        if absent := [term.name for term in needed if term.name not in self.series]:
            raise self.command.error(
                f"Equation {equation.number} uses {absent[0]}, which has no data."
            )
        names = {name: model_name(name) for name in self.series}

        def term(term: Term) -> str:
            return str(Term(names[term.name], term.lag))

        def coefficient(c: Coefficient) -> str:
            own = c.equation == equation.number
            return f"b_{c.position}" if own else number_text(self.given.get(c, 0.0))

        declared = []
        for position in equation.positions:
            start = self.given.get(Coefficient(position, equation.number))
            declared.append(f"b_{position}" if start is None else f"b_{position}={start}")
        text = [
            f"parameters {' '.join(declared)}",
            f"equation b: {names[equation.dependent]} = {equation.right_side(term, coefficient)}",
            f"instruments: {', '.join(map(term, self.instruments)) or 'none'}",
        ]
        if equation.order:
            text.append(f"errors: ar({equation.order})")
        labels = [self.periods.label(row) for row in range(self.periods.count)]
        data = {"period": labels} | {names[k]: v for k, v in self.series.items()}
        try:
            with warnings.catch_warnings(action="ignore", category=FimlWarning):
                fit = Model("\n".join(text)).fit(
                    data, "2sls", sample=(labels[rows[0]], labels[rows[-1]])
                )
            if not fit.converged:
                raise FimlError(fit.message)
        except FimlError as error:
            raise self.command.error(
                f"A formula needs the coefficients of equation {equation.number}, which cannot be"
                f" estimated from {self.periods.span(rows.start, len(rows))}, where it has"
                f" data: {error}"
            ) from None
        return {str(name): float(value) for name, value in fit.params.items()}
