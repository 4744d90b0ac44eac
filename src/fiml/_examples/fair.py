"""Fair's (1976) chapter on a small model: 2SLS, FIML, FDYN and a dynamic solution."""

import numpy as np
import pandas as pd

from fiml._data.files import read_data
from fiml._examples import FOLDER, Comparison, Figure
from fiml._model import Model
from fiml._report.layout import aligned, figure
from fiml._results import Results


def data() -> pd.DataFrame:
    return read_data(FOLDER / "fair.csv")


def fits(series: pd.DataFrame) -> dict[str, Results]:
    model = Model.read(FOLDER / "fair.fiml")
    return {
        "2SLS": model.fit(series, "2sls"),
        "Endpoint FIML": model.fit(series, jacobian="endpoints"),
        "Exact FIML": model.fit(series),
        "FDYN": model.fit(series, "fdyn"),
    }


def run(path: str | None) -> bool:
    series = read_data(path) if path else data()
    found = fits(series)
    exact = found["Exact FIML"]
    first, last = exact.sample
    print(f"Fair's (1976) methods on a small model, {first} to {last}, on")
    print(f"{path or 'the US national accounts of the Bureau of Economic Analysis'}.\n")
    rows = [["", *found]]
    for name in exact.model.parameters:
        rows.append([name, *(figure(fit.params[name], 5) for fit in found.values())])
    likelihoods = (fit.model.loglike(fit.params, series) for fit in found.values())
    rows.append(["Exact log likelihood", *(f"{llf:.3f}" for llf in likelihoods)])
    paths = {name: fit.solve() for name, fit in found.items()}
    actual = exact.solve(add_factors=exact.resid)
    for variable in actual:
        errors = (
            np.sqrt(np.mean(np.log(path[variable] / actual[variable]) ** 2))
            for path in paths.values()
        )
        rows.append([f"Dynamic RMSE of {variable}, %", *(f"{100 * error:.2f}" for error in errors)])
    print(*aligned(rows, left=1), sep="\n")

    print("\nGDP, and its dynamic solution from the start of the sample:\n")
    shown = actual.index[:: -max(len(actual) // 8, 1)][::-1]
    rows = [["", "Actual", *paths]]
    for t in shown:
        rows.append([str(t), *(f"{frame['Y'][t]:.0f}" for frame in (actual, *paths.values()))])
    print(*aligned(rows, left=1), sep="\n")
    return all(fit.converged for fit in found.values())


def figures() -> list[Comparison]:
    """His own model and data are not to be had, so these are things that his chapter implies."""
    series = data()
    fit = Model.read(FOLDER / "fair.fiml").fit(series)
    _, last = fit.sample
    restored = fit.solve(add_factors=fit.resid)
    newton = fit.solve(method="newton")
    gauss_seidel = fit.solve(method="gauss-seidel")
    pairs = (
        ("The data, which the solution with residuals added back must be", restored, series),
        ("Newton's solution, which Gauss-Seidel's must be", gauss_seidel, newton),
    )
    return [
        Comparison(
            source,
            False,
            [Figure(f"{v} in {last}", found[v][last], known[v][last], 1e-4) for v in found],
        )
        for source, found, known in pairs
    ]
