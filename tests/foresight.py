"""A simulated linear model with expectations, and its likelihood from the closed-form solution.

    y = a + b*y(+1) + c*y(-1) + d*x + u,    u = rho*u(-1) + e + theta*e(-1)
    w = f*y + g*w(-1) + v

With m the stable root of b*m^2 - m + c = 0 and k = 1 - b*m, the path with no new innovations is

    y[t] = m*y[t-1] + sum_j (b/k)^j (a + d*x[t+j] + u[t+j]) / k
"""

import numpy as np
import pandas as pd

TEXT = """
parameters a b c d f g
equation y: y = a + b*y(+1) + c*y(-1) + d*x
equation w: w = f*y + g*w(-1)
"""
TRUE = {"a": 0.5, "b": 0.4, "c": 0.3, "d": 1.0, "f": 0.5, "g": 0.3}
_TERMS = 120


def expected(p, last, x, error):
    """y(+1), from y(-1), x from now on (its last value holds), and the expected error now."""
    b, c, rho = p["b"], p["c"], p.get("y.ar1", 0.0)
    root = (1 - np.sqrt(1 - 4 * b * c)) / (2 * b)
    k = 1 - b * root
    j = np.arange(_TERMS + 1)
    force = p["a"] + p["d"] * x[np.minimum(j, len(x) - 1)] + error * rho**j
    weights = (b / k) ** j[:-1] / k
    return root * (root * last + weights @ force[:-1]) + weights @ force[1:]


def simulated(periods, p=TRUE, seed=0):
    rng = np.random.default_rng(seed)
    x, e, v = rng.standard_normal((3, periods))
    v = 0.6 * e + 0.8 * v
    y, w = np.ones((2, periods))
    u = 0.0
    for t in range(1, periods):
        carried = p.get("y.ar1", 0.0) * u + p.get("y.ma1", 0.0) * e[t - 1]
        u = carried + e[t]
        z = expected(p, y[t - 1], x[t:], carried)
        y[t] = p["a"] + p["b"] * z + p["c"] * y[t - 1] + p["d"] * x[t] + u
        w[t] = p["f"] * y[t] + p["g"] * w[t - 1] + v[t]
    return pd.DataFrame({"y": y, "w": w, "x": x}, index=range(1, periods + 1))


def innovations(p, data, first, last):
    """[equation, period], for the periods from `first` to `last`. Errors are built up from the
    second row, and a moving average starts with the sample."""
    y, w, x = (data[name].to_numpy() for name in "ywx")
    found = np.zeros((2, last))
    u = 0.0
    for t in range(1, last):
        carried = p.get("y.ar1", 0.0) * u + p.get("y.ma1", 0.0) * found[0, t - 1]
        z = expected(p, y[t - 1], x[t:], carried)
        u = y[t] - p["a"] - p["b"] * z - p["c"] * y[t - 1] - p["d"] * x[t]
        if t >= first - 1:
            found[:, t] = u - carried, w[t] - p["f"] * y[t] - p["g"] * w[t - 1]
    return found[:, first - 1 :]


def concentrated(e, diagonal=False):
    """The log likelihood of some innovations, where det J is one."""
    m, periods = e.shape
    sigma = e @ e.T / periods
    logdet = np.log(np.diag(sigma)).sum() if diagonal else np.linalg.slogdet(sigma)[1]
    return -periods / 2 * (m * (1 + np.log(2 * np.pi)) + logdet)
