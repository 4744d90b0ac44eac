"""Klein's Model I, on the data of Klein (1950)."""

import pandas as pd

from fiml._data.files import read_data
from fiml._examples import FOLDER, Comparison, Figure
from fiml._model import Model

# Calzolari and Panattoni (1988), by way of Cummins's benchmarks for TSP.
PUBLISHED_LLF = -83.3238
_COLUMNS = ("estimate", "hessian", "gls", "bhhh")
_BENCHMARK = {
    "a0": (18.34327218344233, 4.625659300639248, 2.48502994720231, 12.87924571526443),
    "a1": (-0.2323887662328997, 0.5806206557263284, 0.3119557287235352, 1.930531045179115),
    "a2": (0.385673090102059, 0.3017459570226678, 0.2173571197498432, 1.083100147822362),
    "a3": (0.801844339162464, 0.0444945215159401, 0.0358931088318759, 0.0841774677755224),
    "b0": (27.26386576310186, 9.534605265457136, 7.937698265360596, 21.47193027065058),
    "b1": (-0.8010060259538374, 0.8401881666046065, 0.49142125288, 2.334490511501871),
}


def data() -> pd.DataFrame:
    return read_data(FOLDER / "klein.csv")


def run(path: str | None) -> bool:
    fit = Model.read(FOLDER / "klein.fiml").fit(read_data(path) if path else data())
    print(f"Klein's Model I, on {path or 'the data of Klein (1950)'}.\n")
    print(fit.summary())
    print(f"\nThe published log likelihood on Klein's data is {PUBLISHED_LLF}.")
    return fit.converged


def figures() -> list[Comparison]:
    model = Model.read(FOLDER / "klein.fiml")
    fit = model.fit(data())
    found = [Figure("log likelihood", fit.llf, PUBLISHED_LLF, 5e-5)]
    benchmark = pd.DataFrame(_BENCHMARK, index=list(_COLUMNS)).T

    def compare(label: str, values: "pd.Series[float]", column: str) -> None:
        for name in _BENCHMARK:
            reference = benchmark[column][name]
            found.append(Figure(name + label, values[name], reference, 1e-7 * abs(reference)))

    compare("", fit.params, "estimate")
    for cov in ("hessian", "gls", "bhhh"):
        compare(f", {cov} standard error", model.fit(data(), cov=cov).bse, cov)
    return [Comparison("Cummins's TSP benchmark of Calzolari and Panattoni (1988)", False, found)]
