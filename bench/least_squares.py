"""How often `ols` finds the least sum of squares from a given start, beside SciPy's least_squares.

    python bench/least_squares.py [DRAWS]

The problems are NIST's 27, from their two starts and from DRAWS random multiples of each, and some
of More, Garbow and Hillstrom (1981), from 1, 10 and 100 times their starts. SciPy has an exact
Jacobian. A run succeeds if it ends as low as any other on its problem.
"""

import collections
import json
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

import fiml

ROOT = Path(__file__).resolve().parent.parent
NIST = Path(os.environ.get("FIML_CASES", ROOT.parent / "shared" / "cases")) / "nist"
FUNCTIONS = {"exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "atan": np.arctan}
SCIPY = {"trf": {}, "lm": {"method": "lm", "x_scale": "jac"}}


class Problem(NamedTuple):
    """`starts` are pairs of a set's name and the values of b1, b2 and so on."""

    equation: str
    data: dict[str, np.ndarray]
    starts: list[tuple[str, np.ndarray]]


def nist(draws: int) -> Iterator[Problem]:
    rng = np.random.default_rng(1)
    starts = collections.defaultdict(list)
    for check in json.loads((NIST / "expected.json").read_text()):
        if "start" in check["fit"]:
            start = np.array(list(check["fit"]["start"].values()))
            own = starts[check["model"], check["data"]]
            own.append((f"NIST, {check['name'][-7:]}", start))
            for factors in np.exp(0.5 * rng.normal(size=(draws, len(start)))):
                own.append(("NIST, perturbed", start * factors))
    for (model, data), own in starts.items():
        equation = (NIST / model).read_text().rsplit(":", 1)[1].strip()
        frame = fiml.read_data(NIST / data)
        yield Problem(equation, {name: column.to_numpy() for name, column in frame.items()}, own)


def more_garbow_hillstrom() -> Iterator[Problem]:
    def problem(right: str, start: list[float], **data: np.ndarray) -> Problem:
        starts = [("More, Garbow and Hillstrom", k * np.array(start, float)) for k in (1, 10, 100)]
        return Problem(f"y = {right}", data, starts)

    i = np.arange(1.0, 100.0)
    yield problem("b1*(1 - b2^x)", [1, 1], x=i[:3], y=np.array([1.5, 2.25, 2.625]))  # Beale
    yield problem("exp(x*b1) + exp(x*b2)", [0.3, 0.4], x=i[:10], y=2 + 2 * i[:10])  # Jennrich
    t = i[:10] / 10  # Box
    right = "exp(-t*b1) - exp(-t*b2) - b3*(exp(-t) - exp(-10*t))"
    yield problem(right, [0, 10, 20], t=t, y=0 * t)
    t = i[:20] / 5  # Brown and Dennis
    right = "(b1 + t*b2 - exp(t))^2 + (b3 + b4*sin(t) - cos(t))^2"
    yield problem(right, [25, 5, -5, -1], t=t, y=0 * t)
    t = i / 100  # Gulf
    x = 25 + (-50 * np.log(t)) ** (2 / 3)
    yield problem("exp(-((x - b2)^2)^(b3/2)/b1)", [5, 2.5, 0.15], x=x, y=t)
    t = i[:13] / 10  # Biggs
    y = np.exp(-t) - 5 * np.exp(-10 * t) + 3 * np.exp(-4 * t)
    right = "b3*exp(-t*b1) - b4*exp(-t*b2) + b6*exp(-t*b5)"
    yield problem(right, [1, 2, 1, 1, 1, 1], t=t, y=y)


def residuals_of(problem: Problem):
    left, right = problem.equation.replace("^", "**").split("=")
    code = compile(f"({left}) - ({right})", "equation", "eval")
    known = FUNCTIONS | problem.data
    return lambda b: eval(code, known | {f"b{k + 1}": value for k, value in enumerate(b)})


def by_scipy(residuals, start: np.ndarray, options: dict) -> tuple[np.ndarray, bool]:
    """The end of a run, and whether it is offered as a solution."""

    def jacobian(b):
        return np.array([residuals(b + 1e-40j * unit).imag * 1e40 for unit in np.eye(len(b))]).T

    tolerances = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 2000}
    try:
        found = least_squares(residuals, start, jacobian, **tolerances, **options)
    except ValueError:
        return start, False
    return found.x, found.success


def by_ols(model: fiml.Model, data: dict, start: np.ndarray) -> tuple[np.ndarray, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = model.fit(data, "ols", start=dict(zip(model.parameters, start, strict=True)))
        except fiml.FimlError:
            return start, False
    if any("did not converge, so these" in str(warning.message) for warning in caught):
        return start, False  # The library's own start rescued the fit, which does not count here.
    return fit.params.to_numpy(), not caught


def main() -> None:
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    problems = [*(nist(draws) if NIST.is_dir() else ()), *more_garbow_hillstrom()]
    counts = collections.defaultdict(collections.Counter)
    for problem in problems:
        names = " ".join(f"b{k + 1}" for k in range(len(problem.starts[0][1])))
        model = fiml.Model(f"parameters {names}\nequation e: {problem.equation}")
        residuals = residuals_of(problem)
        runs = []
        for kind, start in problem.starts:
            ends = {name: by_scipy(residuals, start, options) for name, options in SCIPY.items()}
            ends["ols"] = by_ols(model, problem.data, start)
            for name, (b, offered) in ends.items():
                runs.append((kind, name, np.sum(residuals(b) ** 2), offered))
        least = np.nanmin([squares for _, _, squares, _ in runs])
        for kind, name, squares, offered in runs:
            solved = int(squares <= least * (1 + 1e-6) + 1e-20)
            counts[kind, name].update(runs=1, solved=solved, silent=int(offered and not solved))

    print("| Starts | Runs | ols | trf | lm |\n|---|---|---|---|---|")
    for kind in dict.fromkeys(kind for kind, _ in counts):
        cells = [counts[kind, name] for name in ("ols", *SCIPY)]
        solved = " | ".join(f"{cell['solved']} ({cell['silent']})" for cell in cells)
        print(f"| {kind} | {cells[0]['runs']} | {solved} |")
    print("\nIn brackets are the runs that ended higher, and gave no sign of it.")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
