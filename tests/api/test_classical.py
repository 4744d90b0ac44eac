"""Least squares, 2SLS, LIML, SUR, 3SLS and LAD, against textbook formulas and theorems."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import fiml
from support import BUNDLED, load_case


def project(z, x):
    return z @ np.linalg.lstsq(z, x, rcond=None)[0]


def solve(x, y):
    return np.linalg.lstsq(x, y, rcond=None)[0]


@pytest.fixture
def matrices(klein_data):
    """Klein's left sides, regressors and instruments."""
    d = klein_data.assign(
        one=1, P1=klein_data.P.shift(), K1=klein_data.K.shift(), X1=klein_data.X.shift()
    )
    d = d.assign(W=d.Wp + d.Wg, A=d.index - 1931).loc[1921:]
    xs = [d[names.split()].to_numpy(float) for names in ("one P P1 W", "one P P1 K1", "one X X1 A")]
    return (
        [d[name].to_numpy() for name in ("C", "I", "Wp")],
        xs,
        d[["one", "G", "T", "Wg", "A", "K1", "P1", "X1"]].to_numpy(float),
    )


def test_longley():
    """NIST's certified values."""
    model = fiml.Model(
        "parameters b0 b1 b2 b3 b4 b5 b6\nequation e: y = b0"
        + "".join(f" + b{k}*x{k}" for k in range(1, 7))
    )
    fit = model.fit(fiml.read_data(BUNDLED.parent / "data" / "longley.csv"), "ols", dof=True)
    certified = [
        -3482258.63459582,
        15.0618722713733,
        -0.0358191792925910,
        -2.02022980381683,
        -1.03322686717359,
        -0.0511041056535807,
        1829.15146461355,
    ]
    errors = [
        890420.383607373,
        84.9149257747669,
        0.0334910077722432,
        0.488399681651699,
        0.214274163161675,
        0.226073200069370,
        455.478499142212,
    ]
    np.testing.assert_allclose(fit.params, certified, rtol=1e-10)
    np.testing.assert_allclose(fit.bse, errors, rtol=1e-9)
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.tvalues), 9))


@pytest.mark.parametrize("method", ["ols", "2sls"])
def test_single_equations_and_their_joint_covariance(klein, klein_data, matrices, method):
    ys, xs, z = matrices
    moves = [np.linalg.pinv(x if method == "ols" else project(z, x)) for x in xs]
    errors = np.array([y - x @ a @ y for y, x, a in zip(ys, xs, moves, strict=True)])
    stacked = linalg.block_diag(*moves)
    fit = klein.fit(klein_data, method)
    np.testing.assert_allclose(fit.params, stacked @ np.concatenate(ys))
    np.testing.assert_allclose(
        fit.cov_params(),
        stacked @ np.kron(errors @ errors.T / 21, np.eye(21)) @ stacked.T,
        atol=1e-12,
    )
    np.testing.assert_allclose(
        klein.fit(klein_data, method, dof=True).bse, fit.bse * np.sqrt(21 / 17)
    )
    robust = np.vstack([a * e for a, e in zip(moves, errors, strict=True)])
    np.testing.assert_allclose(
        klein.fit(klein_data, method, cov="sandwich").cov_params(), robust @ robust.T, atol=1e-12
    )


def test_liml_is_the_k_class_estimator(klein, klein_data, matrices):
    (y, *_), (x, *_), z = matrices
    joint = np.column_stack([y, x[:, [1, 3]]])
    restricted, free = (joint - project(w, joint) for w in (x[:, [0, 2]], z))
    kappa = linalg.eigh(restricted.T @ restricted, free.T @ free, eigvals_only=True)[0]
    w = x - kappa * (x - project(z, x))
    beta = np.linalg.solve(w.T @ x, w.T @ y)
    fit = klein.fit(klein_data, "liml")
    np.testing.assert_allclose(fit.params[:4], beta)
    np.testing.assert_allclose(
        fit.cov_params().iloc[:4, :4], np.mean((y - x @ beta) ** 2) * np.linalg.inv(w.T @ x)
    )


def test_liml_on_a_sample_for_each_equation(klein, klein_data):
    model = fiml.Model(f"{klein.text}\nsample consumption: 1924 1939")
    fit = model.fit(klein_data, "liml")
    short = klein.fit(klein_data, "liml", sample=(1924, 1939))
    whole = klein.fit(klein_data, "liml")
    np.testing.assert_allclose(fit.params, np.r_[short.params[:4], whole.params[4:]], rtol=1e-8)
    np.testing.assert_allclose(fit.bse, np.r_[short.bse[:4], whole.bse[4:]], rtol=1e-8)


@pytest.mark.parametrize("level", [0, 1e2, 1e3, 1e5])
@pytest.mark.parametrize("method", ["sur", "3sls"])
def test_systems_keep_their_digits_as_regressors_near_collinearity(level, method):
    """Adding a constant to regressors changes only the intercepts."""
    x, z, w, u, v = np.random.default_rng(0).normal(size=(5, 60))
    data = pd.DataFrame({"y": x - z + u, "s": w + u + v, "x": x, "z": z, "w": w})
    model = fiml.Model(
        "parameters b c d a e\nequation y: y = a + b*x + c*z\nequation s: s = e + d*w"
    )
    shifted = data.assign(x=x + level, z=z - level, w=w + level)
    np.testing.assert_allclose(
        model.fit(shifted, method).params[:3], model.fit(data, method).params[:3], rtol=1e-9
    )


def test_liml_with_autoregressive_errors_minimizes_the_variance_ratio():
    model, data = load_case("fair-is")
    d = np.log(data[["C", "Y", "I", "G"]]).assign(R=data.R, one=1)
    rows = slice("1954Q1", "2013Q3")
    z = pd.concat([d[["one", "G"]], d[["C", "Y", "R", "I"]].shift(), d.C.shift(2)], axis=1)[
        rows
    ].to_numpy()

    def ratio(x):
        u = d.C - x[0] - x[1] * d.C.shift() - x[2] * d.Y - x[3] * d.R
        e = (u - x[4] * u.shift())[rows].to_numpy()
        return e @ project(z, e) / (e @ e)

    fit = model.fit(data, "liml")
    x = fit.params[["a0", "a1", "a2", "a3", "consumption.ar1"]].to_numpy()
    steps = 1e-3 * np.linalg.cholesky(fit.cov_params().iloc[[0, 1, 2, 3, 8], [0, 1, 2, 3, 8]]).T
    assert all(ratio(x + sign * step) > ratio(x) for step in steps for sign in (1, -1))


def test_3sls_with_different_instruments_is_efficient_gmm(klein, klein_data, matrices):
    ys, xs, z = matrices
    model = fiml.Model(klein.text + "instruments wages: 1, G, T, Wg, trend(1931), K(-1), X(-1)")
    zs = [z, z, np.delete(z, 6, axis=1)]
    first = model.fit(klein_data, "2sls")
    x, stacked = linalg.block_diag(*xs), linalg.block_diag(*zs)
    weight = (
        stacked @ np.linalg.inv(stacked.T @ np.kron(first.sigma, np.eye(21)) @ stacked) @ stacked.T
    )
    covariance = np.linalg.inv(x.T @ weight @ x)
    fit = model.fit(klein_data, "3sls")
    np.testing.assert_allclose(
        fit.params, covariance @ x.T @ weight @ np.concatenate(ys), rtol=1e-6
    )
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(covariance)), rtol=1e-6)
    scores = (
        (covariance @ x.T @ weight * fit.resid.T.to_numpy().ravel()).reshape(12, 3, 21).sum(axis=1)
    )
    np.testing.assert_allclose(
        model.fit(klein_data, "3sls", cov="sandwich").cov_params(), scores @ scores.T, rtol=1e-5
    )


def test_an_exactly_identified_system_has_one_answer():
    model, data = load_case("kmenta")
    exact = fiml.Model(model.text.replace(" + b3*A", "").replace(" b3", ""))
    expected = exact.fit(data)
    for method in ("2sls", "liml", "3sls"):
        np.testing.assert_allclose(exact.fit(data, method).params, expected.params, rtol=1e-7)
        np.testing.assert_allclose(exact.fit(data, method).bse, expected.bse, rtol=1e-6)


@pytest.fixture
def regressions():
    rng = np.random.default_rng(0)
    x, z, e, f = rng.normal(size=(4, 80))
    u, v = fiml.lag_filter([1], [1, -0.6], e), fiml.lag_filter([1], [1, 0.3], e + f)
    return pd.DataFrame({"x": x, "z": z, "p": 1 + 2 * x + u, "q": 3 * np.exp(0.5 * z) + v})


@pytest.mark.parametrize(
    "errors", ["", "errors: ar(1)", "errors one: arma(1, 1)", "errors: var(1)"]
)
@pytest.mark.parametrize("more", ["", "restrict b + d = 2.5"])
def test_iterated_sur_and_parks_are_fiml(regressions, errors, more):
    model = fiml.Model(
        "parameters a b c d\nequation one: p = a + b*x\nequation two: q ="
        f" c*exp(d*z)\n{errors}\n{more}"
    )
    fit, expected = model.fit(regressions, "sur", iterate=True), model.fit(regressions)
    np.testing.assert_allclose(fit.params, expected.params, atol=1e-7)
    assert fit.llf == pytest.approx(expected.llf, abs=1e-10)


def test_parks_three_steps(regressions):
    model = fiml.Model(
        "parameters a b c d\nequation one: p = a + b*x\nequation two: q = c + d*z\nerrors: ar(1)"
    )
    d, ys, xs, roots = regressions, [], [], []
    for y, x in ((d.p, d.x), (d.q, d.z)):
        y, x = y.to_numpy(), np.column_stack([np.ones(80), x])
        u = y - x @ solve(x[1:], y[1:])
        roots.append(u[1:] @ u[:-1] / (u[:-1] @ u[:-1]))
        ys.append(y[1:] - roots[-1] * y[:-1])
        xs.append(x[1:] - roots[-1] * x[:-1])
    e = np.array([y - project(x, y) for y, x in zip(ys, xs, strict=True)])
    whiten = np.kron(np.linalg.inv(np.linalg.cholesky(e @ e.T)), np.eye(79))
    expected = solve(whiten @ linalg.block_diag(*xs), whiten @ np.concatenate(ys))
    np.testing.assert_allclose(model.fit(regressions, "sur").params, [*expected, *roots])


def test_fairs_iteration_and_standard_errors():
    model, data = load_case("fair-is")
    joint, fit = model.fit(data, "2sls"), model.fit(data, "2sls", optimizer="fair", cov="fair")
    np.testing.assert_allclose(fit.params, joint.params, atol=1e-7)
    rho = fit.params["consumption.ar1"]
    assert fit.bse["consumption.ar1"] == pytest.approx(np.sqrt((1 - rho**2) / 239))
    held = model.fit(data, "2sls", fixed={"consumption.ar1": rho})
    np.testing.assert_allclose(fit.bse[:8], held.bse[:8], rtol=1e-6)


def test_default_instruments_include_the_lags_that_errors_call_for(klein, klein_data):
    text = klein.text.replace("1921 1941", "1922 1941") + "errors investment: ar(1)\n"
    listed = fiml.Model(
        text + "instruments investment: 1, G, T, Wg, trend(1931), K(-1), P(-1), X(-1), P(-2), K(-2)"
    )
    default = fiml.Model(re.sub("instruments.*", "", text))
    np.testing.assert_allclose(
        default.fit(klein_data, "2sls").params, listed.fit(klein_data, "2sls").params, rtol=1e-7
    )


def test_more_instruments_than_observations(klein, klein_data):
    short = {"sample": (1921, 1928)}
    least_squares = klein.fit(klein_data, "ols", **short).params
    with pytest.warns(fiml.FimlWarning, match="those of least squares"):
        np.testing.assert_allclose(klein.fit(klein_data, "2sls", **short).params, least_squares)
    with pytest.warns(fiml.FimlWarning, match="principal components"):
        fit = fiml.Model(re.sub("instruments.*", "", klein.text)).fit(klein_data, "2sls", **short)
    assert not np.allclose(fit.params, least_squares)


@pytest.mark.parametrize(
    ("more", "method", "message"),
    [
        ("restrict a1 = b1", "liml", "share parameters"),
        (
            "instruments wages: 1, G",
            "2sls",
            "order condition fails for equation wages: 4 parameters but only 2",
        ),
        ("parameters k\nidentity Z = k*C", "3sls", "cannot estimate k"),
    ],
)
def test_a_method_says_what_it_cannot_do(klein, klein_data, more, method, message):
    with pytest.raises(fiml.EstimationError, match=message):
        fiml.Model(klein.text + more).fit(klein_data, method)


def least_absolute(x, y):
    """Some optimum passes through as many points as there are coefficients."""
    fits = (
        solve(x[list(rows)], y[list(rows)])
        for rows in itertools.combinations(range(len(y)), x.shape[1])
    )
    return min(fits, key=lambda beta: np.abs(y - x @ beta).sum())


def test_lad_and_2slad_against_enumeration(klein, klein_data, matrices):
    (y, *_), (x, *_), z = matrices
    np.testing.assert_allclose(klein.fit(klein_data, "lad").params[:4], least_absolute(x, y))
    expected = least_absolute(project(z, x), (y + project(z, y)) / 2)
    np.testing.assert_allclose(klein.fit(klein_data, "2slad").params[:4], expected)


def test_nonlinear_lad(regressions):
    fit = fiml.Model("parameters c d\nequation two: q = c*exp(d*z)").fit(regressions, "lad")

    def total(x):
        return np.abs(regressions.q - x[0] * np.exp(x[1] * regressions.z)).sum()

    assert (
        total(fit.params.to_numpy())
        <= optimize.minimize(total, [3, 0.5], method="Nelder-Mead").fun + 1e-8
    )


@pytest.mark.parametrize("method", ["lad", "2slad"])
def test_robust_standard_errors_match_the_spread_of_simulated_estimates(method):
    model = fiml.Model(
        f"parameters a b\nequation e: C = a + b*Y\nidentity Y = {int(method == '2slad')}*C + G"
    )
    data = {"G": 3 * np.random.default_rng(1).normal(size=150)}
    runs = model.replicate({"a": 1, "b": 0.5}, data, [[1.0]], 120, method=method, progress=False)
    np.testing.assert_allclose(runs.bse.median(), runs.params.std(), rtol=0.25)


@pytest.mark.parametrize("cov", ["conventional", "sandwich"])
def test_2slad_does_not_depend_on_units(klein, klein_data, cov):
    plain, scaled = (klein.fit(klein_data * k, "2slad", cov=cov).tvalues for k in (1, 1000))
    np.testing.assert_allclose(plain, scaled, rtol=1e-6)


@pytest.mark.parametrize("presample", ["steady", "estimate"])
def test_default_instruments_reach_rational_lags_wherever_they_are(presample):
    g, u = np.random.default_rng(2).normal(size=(2, 300))
    data = {"G": g, "C": 1 + fiml.lag_filter([2], [1, -0.6], g) + 0.1 * u}
    model = fiml.Model(f"""parameters a b d
        presample {presample}
        equation e: C = a + b*V
        identity V = [1/(1 - d*L)] G""")
    np.testing.assert_allclose(model.fit(data, "2sls").params[:3], [1, 2, 0.6], atol=0.05)
