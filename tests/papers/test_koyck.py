"""Klein's (1957) estimators of the geometric lag."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import eigvals
from scipy.optimize import least_squares
from scipy.signal import lfilter

import fiml
from fiml._cli import main

CONSISTENT = ["koyck", "klein", "determinant"]


def simulate(count, seed=0, alpha=(1.0,), decay=0.6, xi=0.0, const=0.0, noise=1.0):
    rng = np.random.default_rng(seed)
    x = lfilter([1], [1, -0.5], rng.standard_normal((count + 60, len(alpha))), axis=0)
    u = lfilter([noise], [1, -xi], rng.standard_normal(count + 60))
    y = lfilter([1], [1, -decay], const + x @ alpha) + u
    return y[60:], x[60:, 0] if len(alpha) == 1 else x[60:]


@pytest.mark.parametrize("alpha", [(1.0,), (1.0, -2.0, 0.5)])
@pytest.mark.parametrize("decay", [0.6, -0.4])
@pytest.mark.parametrize("xi", [0, 0.3, "iterate"])
def test_the_three_forms_agree(alpha, decay, xi):
    y, x = simulate(80, alpha=alpha, decay=decay, const=1)
    first, *others = (fiml.koyck(y, x, method, xi=xi, constant=True) for method in CONSISTENT)
    for fit in others:
        np.testing.assert_allclose(fit.params, first.params, rtol=1e-10)
        np.testing.assert_allclose(fit.bse, first.bse, rtol=1e-10)


def test_the_papers_equations_hold():
    y, x = simulate(60)
    right = np.column_stack([x[1:], y[:-1]])
    naive, (squares,) = np.linalg.lstsq(right, y[1:], rcond=None)[:2]
    ols = fiml.koyck(y, x, "ols")
    np.testing.assert_allclose(ols.params, naive)
    np.testing.assert_allclose(ols.cov_params(), squares / 59 * np.linalg.inv(right.T @ right))

    theta = fiml.koyck(y, x).params.to_numpy()
    correction = [0, theta[1] * squares / (1 + naive[1] * theta[1])]
    np.testing.assert_allclose(right.T @ right @ theta, right.T @ y[1:] + correction)

    columns, errors = np.column_stack([y[1:], right]), np.diag([1.0, 0, 1])
    root = np.abs(eigvals(columns.T @ columns, errors)).min()
    np.testing.assert_allclose((columns.T @ columns - root * errors) @ [1, *-theta], 0, atol=1e-9)


def test_the_uncorrected_iteration_solves_equation_8():
    y, x = simulate(200, xi=0.3)
    alpha, decay, xi = fiml.koyck(y, x, xi="uncorrected").params
    yp, xp = y[1:] - xi * y[:-1], x[1:] - xi * x[:-1]
    eta = (yp[:-1] + decay * (yp[1:] - alpha * xp[1:])) / (1 + decay**2)
    first = (yp[1:] - alpha * xp[1:] - decay * eta) @ (alpha * x[1:-1] - y[1:-1])
    assert first == pytest.approx((yp[:-1] - eta) @ y[:-2])
    np.testing.assert_allclose(fiml.koyck(yp, xp).params, [alpha, decay])


def test_least_squares_is_biased_and_the_others_are_consistent():
    y, x = simulate(20000)
    for method in [*CONSISTENT, "ml", "ols"]:
        fit = fiml.koyck(y, x, method)
        misses = np.abs(fit.params.iloc[:2] - [1, 0.6]) / fit.bse.iloc[:2]
        assert misses["lambda"] > 20 if method == "ols" else misses.max() < 3


def test_kleins_iteration_needs_its_correction():
    y, x = simulate(20000, xi=0.3)
    fit = fiml.koyck(y, x, xi="iterate")
    assert np.all(np.abs(fit.params - [1, 0.6, 0.3]) < 3 * fit.bse)
    printed = fiml.koyck(y, x, xi="uncorrected")
    assert printed.params["xi"] < -0.2
    assert "inconsistent" in printed.summary()


@pytest.mark.parametrize(
    ("design", "xi"),
    [
        ({"decay": 0.3, "noise": 1.5}, 0),
        ({"xi": 0.4}, 0.4),
        ({"xi": -0.4, "noise": 2.0}, "iterate"),
    ],
)
def test_standard_errors_match_the_spread_of_estimates(design, xi):
    """A standard deviation from 300 draws has a relative error of 0.04."""
    fits = [fiml.koyck(*simulate(600, seed, **design), xi=xi) for seed in range(300)]
    spread = np.std([fit.params for fit in fits], axis=0)
    np.testing.assert_allclose(np.mean([fit.bse for fit in fits], axis=0), spread, rtol=0.12)


def test_maximum_likelihood_against_a_general_solver():
    y, x = simulate(120, alpha=(1.0, -0.5), const=2)

    def resid(theta):
        decay, eta0 = theta[3:]
        return y - lfilter([1], [1, -decay], theta[0] + x @ theta[1:3], zi=[decay * eta0])[0]

    def llf(theta):
        return -60 * (1 + np.log(2 * np.pi * np.mean(resid(theta) ** 2)))

    fit = fiml.koyck(y, x, "ml", constant=True)
    theta = least_squares(resid, [0, 1, 0, 0.5, 0], xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    assert list(fit.params.index) == ["const", "alpha.1", "alpha.2", "lambda", "eta0"]
    np.testing.assert_allclose(fit.params, theta, rtol=1e-6)
    np.testing.assert_allclose(fit.resid, resid(theta), atol=1e-6)
    assert fit.llf == pytest.approx(llf(theta), abs=1e-9)

    def bend(a, b):
        return llf(theta + a + b) - llf(theta + a - b) - llf(theta - a + b) + llf(theta - a - b)

    steps = 1e-4 * np.eye(5)
    hessian = np.array([[bend(a, b) for a in steps] for b in steps]) / 4e-8
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(-hessian), rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("method", ["ols", *CONSISTENT, "ml"])
def test_units_do_not_matter(method):
    y, x = simulate(100)
    fit, scaled = (fiml.koyck(y, unit * x, method, constant=True) for unit in (1, 1e10))
    np.testing.assert_allclose(scaled.tvalues, fit.tvalues, rtol=1e-8)


def test_series_are_lined_up_and_trimmed():
    y, x = simulate(50, alpha=(1.0, 2.0))
    index = pd.period_range("1990Q1", periods=50, freq="Q")
    fit = fiml.koyck(pd.Series(y, index)[3:], pd.DataFrame(x, index, ["y", "price"])[:-2])
    assert list(fit.params.index) == ["alpha.y", "alpha.price", "lambda"]
    assert fit.resid.index.equals(index[4:-2])
    np.testing.assert_allclose(fit.params, fiml.koyck(y[3:-2], x[3:-2]).params)
    assert "1991Q1" in fit.summary()
    assert fit.conf_int().shape == (3, 2)


def test_an_explosive_lag_warns():
    y, x = simulate(40, decay=1.05)
    with pytest.warns(fiml.FimlWarning, match="do not die away"):
        fiml.koyck(y, x)
    with pytest.warns(fiml.ConvergenceWarning, match="boundary"):
        fit = fiml.koyck(y, x, "ml")
    assert not fit.converged
    assert fit.bse.isna().all()
    assert "boundary" in fit.summary()


Y, X = simulate(30)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "kline"}, "Did you mean klein"),
        ({"xi": 1.0}, "between -1 and 1"),
        ({"xi": np.nan}, "between -1 and 1"),
        ({"xi": "iterate", "method": "ml"}, "needs a known xi"),
        ({"constant": "no"}, "True or False"),
        ({"x": X[1:]}, "same number of values"),
        ({"y": np.ones((30, 2))}, "y is not a series"),
        ({"x": None}, "x is not a series"),
        ({"x": ["a"] * 30}, "not a number"),
        ({"x": np.empty((30, 0))}, "at least one column"),
        ({"y": np.where(np.arange(30) == 4, np.nan, Y)}, "y is missing in 5"),
        ({"x": np.where(np.arange(30) == 0, np.inf, X)}, "x is infinite in 1"),
        ({"y": Y[:3], "x": X[:3]}, "too few observations"),
        ({"y": [], "x": []}, "no "),
        ({"x": np.ones(30), "constant": True}, "x is a combination of the constant"),
        ({"x": np.zeros(30), "method": "ml"}, "x is zero"),
        ({"x": np.column_stack([X, 2 * X])}, r"x\[2\] is a combination of x\[1\]"),
        ({"y": lfilter([1], [1, -0.5], X), "xi": "iterate"}, "fits exactly"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(fiml.FimlError, match=message):
        fiml.koyck(**({"y": Y, "x": X} | keywords))


def test_the_example(capsys, tmp_path):
    assert main(["example", "koyck"]) == 0
    bundled = capsys.readouterr().out
    assert "simulated" in bundled
    assert main(["example", "koyck", "--copy", str(tmp_path)]) == 0
    assert main(["example", "koyck", "--data", str(tmp_path / "koyck.csv")]) == 0
    own = capsys.readouterr().out
    assert "simulated" not in own
    assert own.splitlines()[-8:] == bundled.splitlines()[-8:]
    (tmp_path / "other.csv").write_text("year,y\n2001,1\n2002,3\n")
    assert main(["example", "koyck", "--data", str(tmp_path / "other.csv")]) == 2
    assert "lacks x" in capsys.readouterr().err
