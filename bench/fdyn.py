"""FDYN on Fair's US model, from its FIML estimates: python bench/fdyn.py [HORIZON [MAXITER]]

A horizon of 0, the default, is one dynamic solution of all 180 quarters.
"""

import sys
import time
import warnings

import fiml
import problems


def main(horizon: int = 0, maxiter: int | None = None) -> None:
    model, data = problems.case("fair-us")
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=fiml.FimlWarning):
        fit = model.fit(data, "fdyn", dynamic=horizon or True, maxiter=maxiter)
    took, objective = time.perf_counter() - began, fit.history["J"]
    print(f"{fit.message} It took {took:.0f} s.")
    print(f"ln det(V'V/T) fell from {objective.iloc[0]:.3f} at FIML to {objective.iloc[-1]:.3f}.")
    print(f"The log likelihood fell from {model.fit(data).llf:.1f} to {fit.llf:.1f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
