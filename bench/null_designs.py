"""Simulated data in which a model is true, for `size_and_coverage.py`.

They are made with NumPy alone, so they do not rest on the library's solver.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

import fiml

PERIODS = 200
BURN_IN = 50
TRUE = {"a": 1.0, "b": 0.5, "c": 1.0, "g": 0.4, "d": -0.5, "h": 1.0, "k": 1.0}

SIMULTANEOUS = """parameters a b c g d h k
equation one: y = a + b*z + c*x + g*y(-1)
equation two: z = d*y + h*v + k*w
"""
# Here the second variable does not enter the first equation, nor the first the second.
REGRESSIONS = """parameters a b c g d h k
equation one: y = a + b*v + c*x + g*y(-1)
equation two: z = d*x + h*v + k*w
"""
# With no lagged dependent variable, the errors may be serially correlated in any way.
STATIC = SIMULTANEOUS.replace("y(-1)", "x(-1)")
# The first variable answers to the mean of the second that is expected over the next four periods.
FORWARD = """parameters a b c g d h k
equation one: y = a + b*movavg(z(+4), 4) + c*x + g*v
equation two: z = d*x + h*v + k*w
instruments: 1, x, v, w, w(-1)
"""
ROOT = 0.7
CLUSTER_SIZE = 5


def independent(rng: np.random.Generator, periods: int) -> np.ndarray:
    return rng.normal(size=(3, periods))


def persistent(rng: np.random.Generator, periods: int) -> np.ndarray:
    return lfilter([1], [1, -ROOT], independent(rng, periods))


def in_clusters(rng: np.random.Generator, periods: int) -> np.ndarray:
    return _with_common_part(*rng.normal(size=(2, 3, periods)))


def _with_common_part(own: np.ndarray, common: np.ndarray) -> np.ndarray:
    first_of_cluster = np.arange(own.shape[1]) // CLUSTER_SIZE * CLUSTER_SIZE
    return own + common[:, first_of_cluster]


def white(rng: np.random.Generator, x: np.ndarray, correlation: float = 0.0) -> np.ndarray:
    e, other = rng.normal(size=(2, len(x)))
    return np.array([e, correlation * e + np.sqrt(1 - correlation**2) * other])


def correlated(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return white(rng, x, 0.7)


def heteroskedastic(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return (0.2 + np.abs(x)) * correlated(rng, x)


def arma(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    e = correlated(rng, x)
    return np.array([lfilter([1], [1, -0.5], e[0]), lfilter([1, 0.4], [1], e[1])])


def autoregression(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, -0.5], correlated(rng, x))


def clustered(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return _with_common_part(correlated(rng, x), correlated(rng, x))


def vector_autoregression(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    """The first error follows the second, and is on a scale ten times as large."""
    e = correlated(rng, x)
    second = lfilter([1], [1, -0.5], e[1])
    first = lfilter([1], [1, -0.3], e[0] + 0.3 * np.r_[0, second[:-1]])
    return np.array([first, 0.1 * second])


@dataclass(frozen=True)
class Design:
    """`errors` draws the errors [2, periods], given the regressor x, which is the first of the
    three series that `exogenous` draws.

    `untrue` names the measures whose hypothesis or assumptions the design breaks. `true` has the
    parameters of the error processes, and `columns` makes any further series that a fit needs.
    """

    name: str
    text: str
    errors: Callable[[np.random.Generator, np.ndarray], np.ndarray]
    untrue: tuple[str, ...] = ()
    true: dict[str, float] = field(default_factory=dict)
    columns: Callable[[int], dict[str, np.ndarray]] = lambda periods: {}
    exogenous: Callable[[np.random.Generator, int], np.ndarray] = independent

    @cached_property
    def model(self) -> fiml.Model:
        return fiml.Model(self.text)

    @cached_property
    def restricted(self) -> fiml.Model:
        return fiml.Model(self.text + "\nrestrict c = h\nrestrict b = 0.5")

    def draw(self, rng: np.random.Generator, periods: int = PERIODS) -> dict[str, np.ndarray]:
        a, b, c, g, d, h, k = TRUE.values()
        x, v, w = self.exogenous(rng, BURN_IN + periods)
        first, second = self.errors(rng, x)
        rest = h * v + k * w + second
        if self.text.startswith(SIMULTANEOUS):
            y = lfilter([1], [1 - b * d, -g], a + b * rest + c * x + first)
            z = d * y + rest
        elif self.text == STATIC:
            y = (a + b * rest + c * x + g * np.roll(x, 1) + first) / (1 - b * d)
            z = d * y + rest
        elif self.text == FORWARD:
            expected = np.mean(ROOT ** np.arange(1, 5)) * (d * x + h * v + k * w)
            y = a + b * expected + c * x + g * v + first
            z = d * x + rest
        else:
            y = lfilter([1], [1, -g], a + b * v + c * x + first)
            z = d * x + rest
        series = {"y": y, "z": z, "x": x, "v": v, "w": w}
        return {name: values[BURN_IN:] for name, values in series.items()} | self.columns(periods)


_ARMA = "errors one: ar(1)\nerrors two: ma(1)"
_ARMA_TRUE = {"one.ar1": 0.5, "two.ma1": 0.4}
_CORRELATED = ("Diagonal",)
_UNEVEN = ("LR", "Overid. LR", "Ljung-Box", "Hosking", "Godfrey", "D-H", "J-B", "Diagonal")

EXOGENOUS = Design("regressions", REGRESSIONS, white)
EXOGENOUS_ARMA = Design("regressions, ARMA", REGRESSIONS + _ARMA, arma, _CORRELATED, _ARMA_TRUE)
EXOGENOUS_VAR = Design(
    "regressions, VAR", REGRESSIONS + "errors: var(1)", vector_autoregression, _CORRELATED
)
EXOGENOUS_UNEVEN = Design("regressions, heteroskedastic", REGRESSIONS, heteroskedastic, _UNEVEN)
SYSTEM = Design("system", SIMULTANEOUS, white)
SYSTEM_AR = Design(
    "system, AR",
    SIMULTANEOUS + "errors: ar(1)",
    autoregression,
    _CORRELATED,
    {"one.ar1": 0.5, "two.ar1": 0.5},
)
SYSTEM_ARMA = Design("system, ARMA", SIMULTANEOUS + _ARMA, arma, _CORRELATED, _ARMA_TRUE)
SYSTEM_UNEVEN = Design("system, heteroskedastic", SIMULTANEOUS, heteroskedastic, _UNEVEN)
SYSTEM_SAMPLES = Design(
    "system, own samples", SIMULTANEOUS + "sample two: 101 200", correlated, _CORRELATED
)
SYSTEM_SERIAL = Design("system, serial", STATIC, autoregression, _UNEVEN, exogenous=persistent)
SYSTEM_CLUSTERS = Design(
    "system, clusters",
    STATIC,
    clustered,
    _UNEVEN,
    columns=lambda periods: {"block": np.arange(periods) // CLUSTER_SIZE},
    exogenous=in_clusters,
)
LEAD = Design("lead", FORWARD, correlated, _UNEVEN, exogenous=persistent)
