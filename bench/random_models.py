"""Random models of many kinds, each with simulated data and the values that made them.

A kind is a function of a random generator. Sample sizes, units, origins, noise and parameters all
vary. The data are made here in NumPy, and not by the library.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter


class Problem(NamedTuple):
    text: str
    data: dict[str, np.ndarray]
    truth: dict[str, float]


KINDS: dict[str, Callable[[Generator], Problem]] = {}


def kind(make: Callable[[Generator], Problem]) -> Callable[[Generator], Problem]:
    KINDS[make.__name__.replace("_", " ")] = make
    return make


def _problem(text: str, data: dict, **truth: float) -> Problem:
    names = [name for name in truth if "__" not in name]
    truth = {name.replace("__", "."): float(value) for name, value in truth.items()}
    return Problem(f"parameters {' '.join(names)}\n{text}", data, truth)


def _size(rng: Generator) -> int:
    return int(rng.choice([40, 60, 100, 200, 400]))


def _unit(rng: Generator) -> float:
    return float(10 ** rng.uniform(-2, 3))


def _signed(rng: Generator, low: float, high: float) -> float:
    return float(rng.choice([-1, 1]) * rng.uniform(low, high))


def _axis(rng: Generator) -> tuple[np.ndarray, float, float]:
    """A regressor with its origin and range: calendar time, or a variable in some unit."""
    n = _size(rng)
    if rng.random() < 0.3:
        return 1900 + np.arange(n) / 4, 1900.0, n / 4
    width = _unit(rng)
    origin = width * rng.choice([0.0, -0.5, 3.0])
    return origin + width * rng.random(n), origin, width


def _curve(rng: Generator, right: str, signal: np.ndarray, data: dict, **truth: float) -> Problem:
    noise = signal.std() * 10 ** rng.uniform(-1.7, -0.4) * rng.normal(size=len(signal))
    return _problem(f"equation e: y = {right}", data | {"y": signal + noise}, **truth)


def _persistent(rng: Generator, n: int, root: float | None = None) -> np.ndarray:
    root = rng.uniform(0, 0.95) if root is None else root
    return lfilter([1], [1, -root], rng.normal(size=n))


def _stable(rng: Generator, order: int) -> np.ndarray:
    """The coefficients after the first of a stable polynomial 1 + a1 L + ..."""
    a = np.empty(0)
    for _ in range(order):
        partial = _signed(rng, 0.2, 0.85)
        a = np.append(a + partial * a[::-1], partial)
    return a


# Smooth curves


@kind
def exponential(rng: Generator) -> Problem:
    width = _unit(rng)
    x = width * rng.random(_size(rng))
    a, b, r = rng.normal(), _signed(rng, 1, 5), _signed(rng, 1, 6) / width
    return _curve(rng, "a + b*exp(r*x)", a + b * np.exp(r * x), {"x": x}, a=a, b=b, r=r)


@kind
def two_exponentials(rng: Generator) -> Problem:
    width = _unit(rng)
    x = np.linspace(0, width, _size(rng))
    a, b, r = rng.uniform(1, 3), _signed(rng, 1, 3), rng.uniform(0.5, 2) / width
    s = r * rng.uniform(5, 12)
    y = a * np.exp(-r * x) + b * np.exp(-s * x) + 0.01 * rng.normal(size=len(x))
    text = "equation e: y = a*exp(-r*x) + b*exp(-s*x)"
    return _problem(text, {"x": x, "y": y}, a=a, b=b, r=r, s=s)


@kind
def power(rng: Generator) -> Problem:
    x = _unit(rng) * np.exp(rng.normal(size=_size(rng)) * 0.7)
    a, p = rng.normal(), _signed(rng, 0.3, 2)
    b = _signed(rng, 1, 3) / np.median(x) ** p
    return _curve(rng, "a + b*x^p", a + b * x**p, {"x": x}, a=a, b=b, p=p)


@kind
def logistic(rng: Generator) -> Problem:
    x, origin, width = _axis(rng)
    a, c, r = _unit(rng), origin + width * rng.uniform(0.25, 0.75), _signed(rng, 5, 20) / width
    y = a / (1 + np.exp(-r * (x - c)))
    if rng.random() < 0.5:
        return _curve(rng, "a/(1 + exp(b - r*x))", y, {"x": x}, a=a, b=r * c, r=r)
    return _curve(rng, "a/(1 + exp(-r*(x - c)))", y, {"x": x}, a=a, r=r, c=c)


@kind
def gompertz(rng: Generator) -> Problem:
    width = _unit(rng)
    x = np.linspace(0, width, _size(rng))
    a, b, r = _unit(rng), rng.uniform(2, 10), rng.uniform(3, 8) / width
    y = a * np.exp(-b * np.exp(-r * x))
    return _curve(rng, "a*exp(-b*exp(-r*x))", y, {"x": x}, a=a, b=b, r=r)


@kind
def saturation(rng: Generator) -> Problem:
    k, a, h = _unit(rng), _unit(rng), rng.uniform(0.8, 3)
    x = k * np.exp(rng.uniform(-2.5, 2.5, _size(rng)))
    return _curve(rng, "a*x^h/(k^h + x^h)", a * x**h / (k**h + x**h), {"x": x}, a=a, h=h, k=k)


@kind
def shifted_logarithm(rng: Generator) -> Problem:
    x, origin, width = _axis(rng)
    a, b, c = rng.normal(), _signed(rng, 1, 3), origin - width * rng.uniform(0.02, 0.3)
    return _curve(rng, "a + b*log(x - c)", a + b * np.log(x - c), {"x": x}, a=a, b=b, c=c)


@kind
def bump(rng: Generator) -> Problem:
    x, origin, width = _axis(rng)
    a, b = rng.normal(), _signed(rng, 1, 5)
    c, w = origin + width * rng.uniform(0.15, 0.85), width * rng.uniform(0.04, 0.2)
    y = a + b * np.exp(-(((x - c) / w) ** 2))
    return _curve(rng, "a + b*exp(-((x - c)/w)^2)", y, {"x": x}, a=a, b=b, c=c, w=w)


@kind
def two_bumps(rng: Generator) -> Problem:
    x, origin, width = _axis(rng)
    a, b = rng.uniform(1, 3), _signed(rng, 1, 3)
    c, d = origin + width * rng.uniform([0.15, 0.55], [0.4, 0.85])
    v, w = width * rng.uniform(0.06, 0.15, 2)
    y = a * np.exp(-((x - c) ** 2) / v**2) + b / (1 + ((x - d) / w) ** 2)
    right = "a*exp(-(x - c)^2/v^2) + b/(1 + ((x - d)/w)^2)"
    return _curve(rng, right, y, {"x": x}, a=a, b=b, c=c, d=d, v=v, w=w)


@kind
def cycle(rng: Generator) -> Problem:
    t = np.arange(1.0, _size(rng) + 1)
    a, b, w, phase = rng.normal(), rng.uniform(1, 3), rng.uniform(0.2, 2.5), rng.uniform(-3, 3)
    y = a + b * np.sin(w * t + phase)
    return _curve(rng, "a + b*sin(w*t + f)", y, {"t": t}, a=a, b=b, w=w, f=phase)


@kind
def ces(rng: Generator) -> Problem:
    k, n = _unit(rng) * np.exp(rng.normal(size=(2, _size(rng))))
    g, d, r, v = _unit(rng), rng.uniform(0.2, 0.8), _signed(rng, 0.2, 0.9), rng.uniform(0.8, 1.2)
    y = g * (d * k**-r + (1 - d) * n**-r) ** (-v / r)
    right = "g*(d*k^(-r) + (1 - d)*n^(-r))^(-v/r)"
    return _curve(rng, right, y, {"k": k, "n": n}, g=g, d=d, r=r, v=v)


@kind
def smooth_transition(rng: Generator) -> Problem:
    z, origin, width = _axis(rng)
    x = rng.normal(size=len(z))
    a, b, g = rng.normal(), rng.normal(), _signed(rng, 1, 3)
    c, r = origin + width * rng.uniform(0.3, 0.7), rng.uniform(8, 25) / width
    y = a + b * x + g * x / (1 + np.exp(-r * (z - c)))
    right = "a + b*x + g*x/(1 + exp(-r*(z - c)))"
    return _curve(rng, right, y, {"x": x, "z": z}, a=a, b=b, g=g, r=r, c=c)


@kind
def box_cox(rng: Generator) -> Problem:
    x = rng.uniform(0, 4, _size(rng))
    a, b, p = rng.uniform(1, 2), rng.uniform(0.5, 1.5), rng.uniform(0.2, 1.5)
    y = (1 + p * (a + b * x + 0.25 * rng.normal(size=len(x)))) ** (1 / p)
    return _problem("equation e: (y^p - 1)/p = a + b*x", {"x": x, "y": y}, a=a, b=b, p=p)


# Kinks and jumps


@kind
def broken_stick(rng: Generator) -> Problem:
    x, origin, width = _axis(rng)
    a, b, g = rng.normal(), rng.normal() / width, _signed(rng, 1, 4) / width
    c = origin + width * rng.uniform(0.2, 0.8)
    right, bend = [
        ("max(x - c, 0)", np.maximum(x - c, 0)),
        ("abs(x - c)", np.abs(x - c)),
        ("min(x, c)", np.minimum(x, c)),
        ("if(x > c, x - c, 0)", np.maximum(x - c, 0)),
    ][rng.integers(4)]
    return _curve(rng, f"a + b*x + g*{right}", a + b * x + g * bend, {"x": x}, a=a, b=b, g=g, c=c)


@kind
def two_kinks(rng: Generator) -> Problem:
    x, origin, width = _axis(rng)
    b, g, h = rng.normal() / width, _signed(rng, 2, 5) / width, _signed(rng, 2, 5) / width
    c, d = origin + width * rng.uniform([0.2, 0.6], [0.4, 0.8])
    y = 1 + b * x + g * np.maximum(x - c, 0) + h * np.maximum(x - d, 0)
    right = "a + b*x + g*max(x - c, 0) + h*max(x - d, 0)"
    return _curve(rng, right, y, {"x": x}, a=1, b=b, g=g, h=h, c=c, d=d)


@kind
def plateau(rng: Generator) -> Problem:
    x, origin, width = _axis(rng)
    a, b = rng.normal(), rng.uniform(1, 4) / width
    top = a + b * (origin + width * rng.uniform(0.3, 0.7))
    return _curve(rng, "min(a + b*x, m)", np.minimum(a + b * x, top), {"x": x}, a=a, b=b, m=top)


@kind
def two_regimes(rng: Generator) -> Problem:
    z, origin, width = _axis(rng)
    x = rng.normal(size=len(z))
    a, b, g, h = rng.normal(size=4)
    c = origin + width * rng.uniform(0.2, 0.8)
    y = np.where(z > c, a + b * x, g + h * x)
    right = "if(z > c, a + b*x, g + h*x)"
    return _curve(rng, right, y, {"x": x, "z": z}, a=a, b=b, g=g, h=h, c=c)


@kind
def endogenous_threshold(rng: Generator) -> Problem:
    x, z, u, v = rng.normal(size=(4, _size(rng)))
    b, g, k, c = (
        rng.uniform(0.1, 0.5),
        rng.uniform(0.7, 2),
        -rng.uniform(0.3, 1),
        rng.normal(0, 0.3),
    )
    # q = 1 + b p + g max(p - c, 0) + x + u/2 and p = k q + 2 z + v/2, solved in each regime.
    rest, push = 1 + x + u / 2, 2 * z + v / 2
    low = (k * rest + push) / (1 - k * b)
    p = np.where(low < c, low, (k * (rest - g * c) + push) / (1 - k * (b + g)))
    data = {"x": x, "z": z, "p": p, "q": rest + b * p + g * np.maximum(p - c, 0)}
    text = "equation one: q = a + b*p + g*max(p - c, 0) + d*x\nequation two: p = k*q + m*z"
    return _problem(text, data, a=1, b=b, g=g, c=c, d=1, k=k, m=2)


# Dynamics


@kind
def root_near_one(rng: Generator) -> Problem:
    n, root = _size(rng), rng.uniform(0.9, 1.02)
    x = np.cumsum(rng.normal(rng.uniform(0, 1), 1, n))
    a, b = rng.normal(0, 10), rng.normal()
    data = {"x": x, "y": a + b * x + _persistent(rng, n, root)}
    return _problem("equation e: y = a + b*x\nerrors: ar(1)", data, a=a, b=b, e__ar1=root)


@kind
def lagged_left_side_with_ar(rng: Generator) -> Problem:
    n = _size(rng)
    x, (d, root), b = _persistent(rng, n), rng.uniform(-0.3, 0.95, 2), rng.uniform(0.05, 0.6)
    y = lfilter([1], [1, -d], 1 + b * x + _persistent(rng, n, root))
    text = "equation e: y = a + b*x + d*y(-1)\nerrors: ar(1)"
    return _problem(text, {"x": x, "y": y}, a=1, b=b, d=d, e__ar1=root)


@kind
def arma(rng: Generator) -> Problem:
    n = max(_size(rng), 100)
    p, q = [(1, 1), (2, 1), (1, 2), (0, 2), (2, 2)][rng.integers(5)]
    ar, ma, x = _stable(rng, p), _stable(rng, q), _persistent(rng, n)
    y = 1 + x + lfilter([1, *ma], [1, *ar], rng.normal(size=n))
    truth = {f"e__ar{k}": -value for k, value in enumerate(ar, 1)}
    truth |= {f"e__ma{k}": value for k, value in enumerate(ma, 1)}
    text = f"equation e: y = a + b*x\nerrors: {f'arma({p}, {q})' if p else f'ma({q})'}"
    return _problem(text, {"x": x, "y": y}, a=1, b=1, **truth)


@kind
def rational_lags(rng: Generator) -> Problem:
    n = max(_size(rng), 60)
    x, z, root = _persistent(rng, n), _persistent(rng, n), rng.uniform(0, 0.8)
    (d1, d2), d, b, g = _stable(rng, 2), rng.uniform(-0.5, 0.9), _signed(rng, 0.5, 2), rng.normal()
    y = 1 + lfilter([b], [1, d1, d2], x) + lfilter([g], [1, -d], z) + _persistent(rng, n, root)
    text = """presample zero
    equation e: y = a + [b/(1 + d1*L + d2*L^2)] x + [g/(1 - d*L)] z
    errors: ar(1)"""
    return _problem(text, {"x": x, "z": z, "y": y}, a=1, b=b, d1=d1, d2=d2, g=g, d=d, e__ar1=root)


@kind
def curve_with_ar(rng: Generator) -> Problem:
    n, root = _size(rng), rng.uniform(0.3, 0.95)
    t = 1950 + np.arange(n) / 4
    b, c, r = rng.uniform(8, 30), 1950 + n / 4 * rng.uniform(0.3, 0.7), rng.uniform(30, 80) / n
    y = 2 + b / (1 + np.exp(-r * (t - c))) + 0.5 * _persistent(rng, n, root)
    text = "equation e: y = a + b/(1 + exp(-r*(t - c)))\nerrors: ar(1)"
    return _problem(text, {"t": t, "y": y}, a=2, b=b, r=r, c=c, e__ar1=root)


# Systems

_MARKET = "endogenous q p\nequation one: q = a + b*p + d*x\nequation two: q = c + k*p + m*z + h*w"


def _market(rng: Generator, roots: np.ndarray) -> tuple[dict, dict]:
    n = _size(rng)
    x, z, w = (_persistent(rng, n) for _ in range(3))
    u, v = (_persistent(rng, n, root) for root in roots)
    b, k, (d, m, h) = -rng.uniform(0.3, 2), rng.uniform(0.3, 2), rng.uniform(0.2, 1.2, 3)
    demand, supply = (
        10 + d * x + u,
        1 + m * z + h * w + v + rng.normal(0, 0.5) * u * (not roots.any()),
    )
    p = (demand - supply) / (k - b)
    data = {"x": x, "z": z, "w": w, "p": p, "q": demand + b * p}
    return data, {"a": 10, "b": b, "d": d, "c": 1, "k": k, "m": m, "h": h}


@kind
def linear_system(rng: Generator) -> Problem:
    data, truth = _market(rng, np.zeros(2))
    return _problem(_MARKET, data, **truth)


@kind
def system_with_ar(rng: Generator) -> Problem:
    roots = rng.uniform(0.3, 0.99, 2)
    data, truth = _market(rng, roots)
    text = f"{_MARKET}\nerrors: ar(1)"
    return _problem(text, data, **truth, one__ar1=roots[0], two__ar1=roots[1])


@kind
def dynamic_system_with_ar(rng: Generator) -> Problem:
    n, lags, roots = _size(rng), rng.uniform(0.1, 0.9, 2), rng.uniform(0, 0.9, 2)
    x, z = _persistent(rng, n), _persistent(rng, n)
    b, k, (d, m) = rng.uniform(0.2, 0.8), -rng.uniform(0.2, 0.8), rng.uniform(0.2, 1, 2)
    u, v = (_persistent(rng, n, root) for root in roots)
    pushes = np.column_stack([1 + d * x + u, 1 + m * z + v])
    y = np.zeros((n, 2))
    for t in range(1, n):
        y[t] = np.linalg.solve([[1, -b], [-k, 1]], lags * y[t - 1] + pushes[t])
    text = """equation one: q = a + b*p + g*q(-1) + d*x
    equation two: p = c + k*q + h*p(-1) + m*z
    errors: ar(1)"""
    data = {"x": x, "z": z, "q": y[:, 0], "p": y[:, 1]}
    truth = {"a": 1, "b": b, "g": lags[0], "d": d, "c": 1, "k": k, "h": lags[1], "m": m}
    return _problem(text, data, **truth, one__ar1=roots[0], two__ar1=roots[1])


@kind
def nonlinear_system(rng: Generator) -> Problem:
    x, z, u, v = rng.normal(size=(4, _size(rng)))
    a, b, r, k = rng.normal(), rng.uniform(0.5, 2), rng.uniform(0.3, 0.9), -rng.uniform(0.2, 0.8)
    rest, push = a + x + u / 3, z + (u + v) / 4
    p = np.zeros(len(x))
    for _ in range(50):
        p -= (p - k * (rest + b * np.exp(r * p)) - push) / (1 - k * b * r * np.exp(r * p))
    data = {"x": x, "z": z, "p": p, "q": rest + b * np.exp(r * p)}
    text = "equation one: q = a + b*exp(r*p) + d*x\nequation two: p = k*q + m*z"
    return _problem(text, data, a=a, b=b, r=r, d=1, k=k, m=1)


@kind
def expenditure_system(rng: Generator) -> Problem:
    n, unit = _size(rng), _unit(rng)
    prices, needs = np.exp(rng.normal(0, 0.3, (3, n))), unit * rng.uniform(0.5, 2, 3)
    income, b = unit * rng.uniform(8, 20, n), rng.dirichlet([4, 4, 4])
    spare = income - needs @ prices
    shares = (needs[:, None] * prices + b[:, None] * spare) / income + rng.normal(0, 0.01, (3, n))
    text = """define spare = m - g1*p1 - g2*p2 - g3*p3
    equation one: w1 = (g1*p1 + b1*spare)/m
    equation two: w2 = (g2*p2 + b2*spare)/m"""
    data = dict(
        zip(["p1", "p2", "p3", "w1", "w2", "m"], [*prices, *shares[:2], income], strict=True)
    )
    return _problem(text, data, g1=needs[0], g2=needs[1], g3=needs[2], b1=b[0], b2=b[1])
