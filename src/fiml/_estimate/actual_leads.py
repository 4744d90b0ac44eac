"""Leads in estimation, where they are read from the data (Hansen 1982).

The lead of an endogenous variable stands for an expectation. With the actual value in its place,
an equation's error also holds the error of that forecast. So the lead must be instrumented by what
was known. Forecasts overlap, so the errors are serially correlated too.
"""

from collections.abc import Iterable, Mapping

from fiml._errors import Caution, FimlError, listing
from fiml._estimate.request import Method, Options
from fiml._symbolic.graph import lags_in
from fiml._symbolic.printing import dated
from fiml._system.system import System

_MANY = (
    "{count} equations ({subjects}) hold actual later values, so their errors are serially"
    ' correlated as a rule. Use cov="hac".'
)


def require_support(system: System, method: Method, methods: Iterable[Method]) -> None:
    """Refuse a method that would read an endogenous lead and cannot take one."""
    reads = system.reads
    if method.takes_leads or not reads.likelihood.farthest:
        return
    for lags in [reads.likelihood] if method.whole_system else reads.equations:
        if leads := lags.leads(system.spec.endogenous):
            takers = listing(row.name for row in methods if row.takes_leads)
            raise FimlError(
                f'method="{method.name}" cannot take a lead of an endogenous variable, and the'
                f" model has {_written(leads)}. The methods that can are {takers}."
            )


def cautions(system: System, options: Options) -> list[str]:
    """Say what the actual later values do to a fit by instruments."""
    if not options.method.instrumented:
        return []
    found: list[str] = []
    for i, equation in enumerate(system.spec.equations):
        if not system.reads.instrumented[i].farthest:
            continue
        endogenous = system.spec.endogenous
        chosen = system.instruments.chosen[i]
        instruments = lags_in(chosen)
        if unknown := instruments.leads(endogenous):
            found.append(
                f"The instruments of {equation.label} hold {_written(unknown)}, which was not yet"
                " known, so the estimates are inconsistent."
            )
        lags = system.reads.equations[i]
        series = [source for source in lags if isinstance(source, str)]
        # An exogenous lead is foreseen, unless the instruments that are listed leave it out.
        foreseen = instruments.leads(series)
        forecasts = {
            name: lead
            for name, lead in lags.leads(series).items()
            if name in endogenous or (equation.instruments and foreseen.get(name, 0) < lead)
        }
        if not forecasts:
            continue
        holds = f"Equation {equation.name} holds the actual value of {_written(forecasts)}"
        if not chosen:
            found.append(f"{holds} and has no instruments, so its estimates are inconsistent.")
        elif equation.moving_average:
            found.append(
                f"{holds}. Undoing its moving average brings earlier forecast errors into each"
                " period, so the estimates are inconsistent unless every instrument is strictly"
                ' exogenous. Leave the moving average out, and use cov="hac".'
            )
        elif options.cov not in ("hac", "cluster"):
            text = (
                f"{holds}, so its errors hold forecast errors and are serially correlated as a"
                " rule. These standard errors and tests do not allow for that. Use"
                f' cov="hac", with hac_lags of {max(forecasts.values())} or more.'
            )
            found.append(Caution.of(text, _MANY, equation.name))
    return found


def _written(leads: Mapping[str, int]) -> str:
    return listing(dated(name, -lead) for name, lead in leads.items())
