"""A plain NumPy twin of the likelihood, and random models to compare it on.

It shares nothing with the library: a random model is written twice, as text and as functions. The
Jacobian comes from complex steps, and its determinant from `numpy.linalg.slogdet`.
"""

from dataclasses import dataclass, field

import numpy as np

# Each form is (text, function), of two positive series x and y and a parameter p.
FORMS = [
    ("{p}*{x}", lambda p, x, y: p * x),
    ("{p}*log({x})", lambda p, x, y: p * np.log(x)),
    ("{p}*{x}*{y}", lambda p, x, y: p * x * y),
    ("{x}/({y} + {p}^2)", lambda p, x, y: x / (y + p**2)),
    ("{x}^{p}", lambda p, x, y: x**p),
    ("exp({p}*{x})/4", lambda p, x, y: np.exp(p * x) / 4),
    ("sqrt({x} + {p}**2*{y})", lambda p, x, y: np.sqrt(x + p**2 * y)),
    ("-{p}^2*{x}", lambda p, x, y: -(p**2) * x),
    ("{p}*abs({x} - {y} - 9)", lambda p, x, y: p * (9 + y - x)),
    ("max({p}*{x}, {y} - 1.5)", lambda p, x, y: np.where((p * x - y).real > -1.5, p * x, y - 1.5)),
    ("min({x}, 1.2)*{p}", lambda p, x, y: np.where(x.real < 1.2, x, 1.2) * p),
]
LEFTS = [("{x}", lambda x: x), ("log({x})", np.log), ("{x}^2/2", lambda x: x**2 / 2)]


def lagged(x, k):
    return np.concatenate([np.full(k, np.nan), x[: len(x) - k]])


@dataclass
class Row:
    variable: str
    left: tuple
    terms: list
    ar: list = field(default_factory=list)

    def residual(self, params, data, now):
        """`now` stands in for the data where they are not lagged."""

        def read(name, lag):
            return lagged(data[name], lag) if lag else now[name]

        terms = (form[1](params[p], read(*x), read(*y)) for form, p, x, y in self.terms)
        with np.errstate(invalid="ignore"):
            return self.left[1](now[self.variable]) - sum(terms)

    def text(self):
        def spell(name, lag):
            return f"{name}(-{lag})" if lag else name

        terms = [form[0].format(p=p, x=spell(*x), y=spell(*y)) for form, p, x, y in self.terms]
        return f"{self.left[0].format(x=self.variable)} = {' + '.join(terms)}"


class RandomModel:
    """Nonlinear and implicit, with shared parameters, identities and autoregressive errors."""

    FIRST = 4

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.equations, size = int(rng.integers(1, 4)), int(rng.integers(3, 8))
        self.periods = int(rng.choice([12, 16, 17, 33, 50]))
        self.endogenous = [f"y{k}" for k in range(size)]
        names = [*self.endogenous, "x0", "x1"]
        self.data = {name: rng.uniform(0.5, 2, self.FIRST + self.periods) for name in names}
        self.params, self.rows = {}, []

        def series():
            return str(rng.choice(names)), int(rng.choice([0, 0, 0, 1, 2]))

        def parameter():
            shared = [name for name in self.params if "." not in name]
            name = str(rng.choice(shared)) if shared and rng.random() < 0.2 else f"p{len(shared)}"
            self.params.setdefault(name, rng.uniform(-0.9, 0.9))
            return name

        for k, variable in enumerate(self.endogenous):
            terms = [
                (FORMS[rng.integers(len(FORMS))], parameter(), series(), series())
                for _ in range(rng.integers(1, 4))
            ]
            ar = [f"e{k}.ar{j + 1}" for j in range(rng.integers(3) * (k < self.equations))]
            self.params.update((name, rng.uniform(-0.5, 0.5)) for name in ar)
            self.rows.append(Row(variable, LEFTS[rng.integers(len(LEFTS))], terms, ar))

    def text(self):
        lines = [
            f"sample {self.FIRST + 1} {self.FIRST + self.periods}",
            "parameters " + " ".join(name for name in self.params if "." not in name),
        ]
        for k, row in enumerate(self.rows):
            lines.append((f"equation e{k}: " if k < self.equations else "identity ") + row.text())
            lines += [f"errors e{k}: ar({len(row.ar)})"] * bool(row.ar)
        return "\n".join(lines)

    def jacobians(self, params):
        result = np.empty((self.periods, len(self.rows), len(self.rows)))
        for j, name in enumerate(self.endogenous):
            now = self.data | {name: self.data[name] + 1e-30j}
            for i, row in enumerate(self.rows):
                result[:, i, j] = 1e30 * row.residual(params, self.data, now)[self.FIRST :].imag
        return result

    def innovations(self, params):
        columns = []
        for row in self.rows[: self.equations]:
            u = row.residual(params, self.data, self.data)
            columns.append(u - sum(params[a] * lagged(u, k + 1) for k, a in enumerate(row.ar)))
        return np.column_stack(columns)[self.FIRST :]

    def loglike(self, params):
        with np.errstate(invalid="ignore"):
            return loglike(self.innovations(params), self.jacobians(params))


def loglike(innovations, jacobians):
    periods, equations = innovations.shape
    covariance = innovations.T @ innovations / periods
    return (
        -periods * equations / 2 * (1 + np.log(2 * np.pi))
        - periods / 2 * np.linalg.slogdet(covariance)[1]
        + np.broadcast_to(np.linalg.slogdet(jacobians)[1], periods).sum()
    )


def differences(function, x, step=1e-6):
    """Central differences of a function of a vector, extrapolated once; a row for each element."""

    def central(h):
        return np.array([(function(x + d) - function(x - d)) / (2 * h) for d in h * np.eye(len(x))])

    return (4 * central(step) - central(2 * step)) / 3
