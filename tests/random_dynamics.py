"""Seeded nonlinear models with every kind of dynamics, and simulated numbers to go with them."""

import numpy as np

import fiml

_TERMS = [
    "{y}",
    "{y}(-1)",
    "{y}(-3)",
    "tanh({y}*x(-1))",
    "sqrt(1 + {y}(-2)^2)",
    "max({y}(-1), x)",
    "lag(exp({p}*{y}), 1)",
    "([(1 + {p}*L)/(1 - {q}*L)] {y})",
    "([1/(1 - {p}*L - {q}*L^2)] (x*{y}(-1)))",
    "([1/(1 - {p}*L)] x)",
]
_LEADS = ["{y}(+1)", "{y}(+3)", "tanh({y}(+2)*x(+1))", "([1/(1 - {p}*L)] {y}(+1))"]
_ERRORS = [None, "ar(1)", "ar(2)", "ma(1)", "arma(1, 2)"]


def random_model(seed, leads=False, periods=30):
    """Return a model with three equations and an identity, data, and a value of theta."""
    rng = np.random.default_rng(seed)
    names = ["y0", "y1", "y2", "total"]
    lines, parameters = [], []
    for i in range(3):
        terms = [*rng.choice(_TERMS, 3, replace=False), *(rng.choice(_LEADS, 1) if leads else [])]
        right = [f"c{i}*x"]
        parameters.append(f"c{i}")
        for k, term in enumerate(terms):
            inner = {key: f"{key}{i}{k}" for key in "pq" if f"{{{key}}}" in term}
            right.append(f"b{i}{k}*" + term.format(y=rng.choice(names), **inner))
            parameters += [f"b{i}{k}", *inner.values()]
        lines.append(f"equation e{i}: y{i} = " + " + ".join(right))
        if errors := _ERRORS[rng.integers(len(_ERRORS))]:
            lines.append(f"errors e{i}: {errors}")
    lines.append("identity total = 0.4*(y0 + y1 - y2) + 0.2*total(-1) + g")
    lines.append("presample " + rng.choice(["steady", "zero"]))
    model = fiml.Model("\n".join(["parameters " + " ".join(parameters), *lines]))
    data = {name: rng.normal(size=periods) for name in [*names, "x", "g"]}
    return model, data, rng.uniform(-0.3, 0.3, len(model.parameters))
