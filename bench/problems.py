"""The models and data that the benchmarks use. Those made here are simulated."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import fiml

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE = Path(os.environ.get("FIML_CASES", ROOT.parent / "shared" / "cases"))


class AbsentCase(Exception):
    """A case that may not be redistributed is not at hand."""


def case_folder(name: str) -> Path:
    for folder in (ROOT / "tests" / "cases" / name, OUTSIDE / name):
        if (folder / "data.csv").exists():
            return folder
    raise AbsentCase(f"../shared/cases/{name} is absent")


def case(name: str, model: str = "model.fiml") -> tuple[fiml.Model, pd.DataFrame]:
    folder = case_folder(name)
    return fiml.Model.read(folder / model), fiml.read_data(folder / "data.csv")


def linear_regressors(size: int = 20) -> dict[str, list[str]]:
    """Besides a constant, each equation has two endogenous and three exogenous regressors."""
    return {
        f"y{i}": [f"y{(i + 1) % size}", f"y{(i + 7) % size}", *(f"x{3 * i + k}" for k in range(3))]
        for i in range(size)
    }


def linear_system(periods: int = 500) -> tuple[fiml.Model, pd.DataFrame]:
    rng, regressors = np.random.default_rng(0), linear_regressors()
    lines, true = [], {}
    for y, xs in regressors.items():
        names = [f"{y}_{k}" for k in range(6)]
        true |= zip(
            names, [1.0, *rng.uniform(-0.4, 0.4, 2), *rng.uniform(0.5, 1.5, 3)], strict=True
        )
        terms = " + ".join(f"{b}*{x}" for b, x in zip(names, ["1", *xs], strict=True))
        lines += [f"parameters {' '.join(names)}", f"equation {y}: {y} = {terms}"]
    model, m = fiml.Model("\n".join(lines)), len(regressors)
    index = pd.RangeIndex(1, periods + 1, name="period")
    given = pd.DataFrame(rng.normal(size=(periods, 3 * m)), index, [f"x{k}" for k in range(3 * m)])
    path = model.simulate(true, given, 0.7 * np.eye(m) + 0.3, draws=1).path()
    return model, path.join(given).copy()


# One region of a world economy: 6 stochastic equations and 29 identities. A number before a term
# is its true coefficient. A name with @ is the region's own; @a, @b and @c are its partners'.
_EQUATIONS = {
    "log(C@)": "-0.05 1, 0.5 log(C@(-1)), 0.3 log(YD@), -0.2 RR@, 0.1 Z1@, 0.02 log(WEALTH@(-1))",
    "log(I@)": "-0.8 1, 0.5 log(I@(-1)), 0.4 log(Y@), -0.5 RR@, 0.2 Z2@, 0.1 log(CASH@(-1))",
    "log(M@)": "-0.8 1, 0.5 log(M@(-1)), 0.6 log(D@), 0.3 log(REL@), 0.2 Z3@, 0.1 Z1@",
    "log(P@)": "0 1, 0.5 log(P@(-1)), 0.2 log(ULC@), 0.1 GAP@, 0.1 Z4@, 0.05 log(PM@)",
    "log(W@)": "0 1, 0.5 log(W@(-1)), 0.3 log(PC@), -0.1 U@, 0.1 Z5@, 0.05 Z4@",
    "R@": "0.02 1, 0.5 R@(-1), 0.2 INF@, 0.1 GAP@, 0.1 Z6@, 0.1 R@a(-1)",
}
_IDENTITIES = """
    X@ = 0.5*M@a + 0.3*M@b + 0.2*M@c; D@ = C@ + I@ + G@; Y@ = D@ + X@ - M@; YN@ = P@*Y@
    PM@ = 0.5*P@a + 0.3*P@b + 0.2*P@c; PC@ = 0.8*P@ + 0.2*PM@; REL@ = P@/PM@; E@ = Y@^0.7
    U@ = 1 - E@/1.2; WB@ = 0.6*W@*E@; ULC@ = W@*E@/Y@; PROF@ = YN@ - 0.5*WB@; TP@ = 0.2*PROF@
    TW@ = 0.15*WB@; UB@ = 0.1*W@*U@; DIV@ = 0.4*(PROF@ - TP@); CASH@ = (PROF@ - TP@ - DIV@)/P@
    YH@ = WB@ + DIV@ + UB@; YD@ = (YH@ - TW@)/PC@; S@ = YD@ - C@; GAP@ = log(Y@)
    WEALTH@ = 0.8*WEALTH@(-1) + 0.2 + 0.1*S@; INF@ = PC@/PC@(-1) - 1; RR@ = R@ - 0.3*INF@
    K@ = 0.9*K@(-1) + I@; TAX@ = TP@ + TW@; DEF@ = P@*G@ + UB@ - TAX@; BAL@ = P@*X@ - PM@*M@
    DEBT@ = 0.9*DEBT@(-1) + DEF@
"""


def world(regions: int, periods: int) -> tuple[fiml.Model, pd.DataFrame, dict[str, float]]:
    """A sparse nonlinear model whose regions form one simultaneous block; data; the true values."""
    lines, true = [], {}
    for r in range(regions):
        own = [f"identity {one}" for one in _IDENTITIES.strip().replace("\n", ";").split(";")]
        for k, (left, terms) in enumerate(_EQUATIONS.items()):
            pairs = [term.split() for term in terms.split(", ")]
            names = [f"b{r}_{k}_{j}" for j in range(len(pairs))]
            true |= {name: float(value) for name, (value, _) in zip(names, pairs, strict=True)}
            right = " + ".join(f"{name}*{x}" for name, (_, x) in zip(names, pairs, strict=True))
            own += [f"parameters {' '.join(names)}", f"equation e{r}_{k}: {left} = {right}"]
            if k == 1 or (k == 2 and r % 2):
                own.append(f"errors e{r}_{k}: ar(1)")
                true[f"e{r}_{k}.ar1"] = 0.2
        text = "\n".join(own)
        for mark, step in (("@a", 1), ("@b", -1), ("@c", 7), ("@", 0)):
            text = text.replace(mark, f"_{(r + step) % regions}")
        lines.append(text)
    model, rng = fiml.Model("\n".join(lines)), np.random.default_rng(0)
    rows = periods + 22
    series = {name: 0.1 * rng.normal(size=rows) for name in model.exogenous}
    series |= {name: 0.2 + 0.1 * series[name] for name in series if name.startswith("G_")}
    levels = {
        "C": 0.7,
        "I": 0.2,
        "M": 0.2,
        "R": 0.05,
        "RR": 0.05,
        "INF": 0,
        "GAP": 0,
        "U": 0.15,
        "CASH": 0.4,
    }
    for name in model.endogenous:
        series[name] = np.r_[
            [levels.get(name.partition("_")[0], 1.0)] * 2, np.full(rows - 2, np.nan)
        ]
    data = pd.DataFrame(series, pd.RangeIndex(1, rows + 1, name="period"))
    sigma = 1e-4 * (0.8 * np.eye(6 * regions) + 0.2)
    path = model.simulate(true, data, sigma, sample=(3, rows), draws=1, progress=False).path()
    return model, path.join(data[list(model.exogenous)])[-periods - 2 :].copy(), true
