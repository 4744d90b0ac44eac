"""Rational lags and moving averages, against `scipy.signal.lfilter` and differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal

import fiml
from fiml._core.base import Status
from fiml._examples import agreement, published
from support import assert_exact_derivatives, load_case, sample_likelihood
from twin import differences, lagged, loglike

seeds = st.integers(0, 2**32 - 1)


def run(b, a, x, presample):
    """From the first period in which x exists."""
    first = int(np.argmax(~np.isnan(x)))
    state = signal.lfilter_zi(b, a) * x[first] * (presample == "steady")
    return np.r_[x[:first], signal.lfilter(b, a, x[first:], zi=state)[0]]


@given(seeds, st.sampled_from(["zero", "steady"]))
def test_the_filter_agrees_with_scipy(seed, presample):
    rng = np.random.default_rng(seed)
    b, a = (
        rng.normal(size=rng.integers(2, 7)),
        3 * np.poly(rng.uniform(-0.9, 0.9, rng.integers(0, 5))),
    )
    x = rng.normal(size=rng.choice([1, 3, 200, 2500]))
    expected = run(b, np.atleast_1d(a), x, presample)
    np.testing.assert_allclose(fiml.lag_filter(b, a, x, presample), expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [0, 1], [1.0]), "leading coefficient"),
        (([], [1], [1.0]), "at least one"),
        (([1], [1, -0.5], [1, np.nan, 2]), r"x\[1\] is not finite"),
        (([1, 1], [1], [np.inf, 1, 2, 3]), r"x\[0\] is not finite"),
        (([1], [1, -1], [1, 2], "steady"), "unit root"),
        (([1], [1, -9], np.ones(999)), "overflows"),
        (([1], [1], [[1.0]]), "one dimension"),
    ],
)
def test_the_filter_refuses_bad_input(arguments, message):
    with pytest.raises(fiml.FimlError, match=message):
        fiml.lag_filter(*arguments)


SYSTEM = """
sample 7 46
presample {}
parameters b0 b1 a1 a2 g c k
equation one: log(y) = [(b0 + b1*L^2)/(1 - a1*L - a2*L^2)] (w^g) + [k/(2 - a1*L)] x(-2)
equation two: z = exp([b1/(1 - c*L)] [1/(1 + 0.3*L)] log(y)) + k*x
identity w = y + [(1 + k*L)/(1 - c*L)] z
errors one: arma(1, 2)
errors two: [(1 + g*L)/(1 - c*L)]
"""


def twin(p, d, presample):
    y, z, w, x = (d[name] for name in "yzwx")
    u = np.log(y) - run([p["b0"], 0, p["b1"]], [1, -p["a1"], -p["a2"]], w ** p["g"], presample)
    u -= run([p["k"]], [2, -p["a1"]], lagged(x, 2), presample)
    inner = np.exp(
        run([p["b1"]], [1, -p["c"]], run([1], [1, 0.3], np.log(y), presample), presample)
    )
    v = z - inner - p["k"] * x
    e = [
        signal.lfilter([1], [1, p["one.ma1"], p["one.ma2"]], (u - p["one.ar1"] * lagged(u, 1))[6:]),
        signal.lfilter([1], [1, p["g"]], (v - p["c"] * lagged(v, 1))[6:]),
    ]
    one = np.ones(46)
    rows = [
        [1 / y, 0 * one, -p["b0"] * p["g"] * w ** (p["g"] - 1)],
        [-inner * p["b1"] / y, one, 0 * one],
        [-one, -one, one],
    ]
    return loglike(np.column_stack(e), np.transpose(rows, (2, 0, 1))[6:])


def random_point(model, seed):
    rng = np.random.default_rng(seed)
    data = dict(zip("yzwx", rng.uniform(1, 2, (4, 46)), strict=True))
    data["x"][0] = np.nan
    return dict(
        zip(model.parameters, rng.uniform(-0.4, 0.4, len(model.parameters)), strict=True)
    ), data


@pytest.mark.parametrize("presample", ["zero", "steady"])
@pytest.mark.parametrize("seed", range(5))
def test_the_likelihood_agrees_with_the_twin(presample, seed):
    model = fiml.Model(SYSTEM.format(presample))
    params, data = random_point(model, seed)
    assert model.loglike(params, data) == pytest.approx(twin(params, data, presample), rel=1e-12)


@pytest.mark.parametrize("presample", ["zero", "steady", "estimate"])
@pytest.mark.parametrize("seed", range(3))
def test_the_derivatives_are_exact(presample, seed):
    model = fiml.Model(SYSTEM.format(presample))
    assert_exact_derivatives(model, *reversed(random_point(model, seed)))


@given(seeds)
def test_the_barrier_stands_at_the_unit_circle(seed):
    model = fiml.Model("parameters a b c\nequation e: y = 0\nerrors: [1 + a*L + a*b*L^2 + c*L^4]")
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(-0.9, 0.9, 3)
    likelihood, x = sample_likelihood(model, {"y": rng.normal(size=20)}, {"a": a, "b": b, "c": c})
    likelihood.function.weight = 3.0
    status, _, gradient, hessian, _ = likelihood.function(x, 2)
    largest = np.abs(np.roots([1, a, a * b, 0, c])).max()
    assert status == (Status.OK if largest < 1 else Status.UNSTABLE)
    if largest < 0.97:
        np.testing.assert_allclose(
            gradient, differences(lambda at: likelihood.function(at)[1], x), atol=1e-5
        )
        np.testing.assert_allclose(
            hessian, differences(lambda at: likelihood.function(at, 1)[2], x), atol=1e-4
        )


@pytest.fixture
def koyck_data():
    x, u = np.random.default_rng(0).normal(size=(2, 140))
    return pd.DataFrame({"x": x + 2, "y": signal.lfilter([1.5], [1, -0.7], x + 2) + u})[40:]


def test_presample_estimate_is_kleins_appendix(koyck_data):
    model = fiml.Model(
        "parameters alpha lambda\npresample estimate\nequation y: y = [alpha/(1 - lambda*L)] x"
    )
    fit, klein = model.fit(koyck_data), fiml.koyck(koyck_data.y, koyck_data.x, "ml")
    assert model.parameters == ("alpha", "lambda", "y.eta0")
    np.testing.assert_allclose(fit.params, klein.params, rtol=1e-7)
    np.testing.assert_allclose(fit.bse, klein.bse, rtol=1e-5)
    assert fit.llf == pytest.approx(klein.llf)


@pytest.mark.parametrize("method", ["fiml", "ols"])
@pytest.mark.parametrize("seed", range(4))
def test_starting_states_are_found_though_the_last_coefficient_is_near_zero(method, seed):
    x, u = np.random.default_rng(seed).normal(size=(2, 160))
    y, x = (signal.lfilter([1.5], [1, -1.2, 0.5], x) + 0.3 * u)[40:], x[40:]
    model = fiml.Model(
        "parameters b a1 a2 a3\npresample estimate\n"
        "equation y: y = [b/(1 + a1*L + a2*L^2 + a3*L^3)] x"
    )
    fit = model.fit({"x": x, "y": y}, method)
    twin = optimize.least_squares(
        lambda p: y - signal.lfilter(p[:1], [1, *p[1:4]], x, zi=p[4:])[0],
        [1.5, -1.2, 0.5, 0, 0, 0, 0],
        jac="3-point",
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
    )
    assert fit.converged
    np.testing.assert_allclose(fit.params, twin.x, atol=1e-6)


def test_states_that_cannot_be_told_apart_are_estimated_as_one(koyck_data):
    data = koyck_data.assign(z=np.cos(koyck_data.index))
    text = "parameters a b r\npresample estimate\nequation y: y = "
    twice = fiml.Model(text + "[a/(1 - r*L)] x + [b/(1 - r*L)] z").fit(data)
    once = fiml.Model(text + "[1/(1 - r*L)] (a*x + b*z)").fit(data)
    np.testing.assert_allclose(twice.params, [*once.params, 0], rtol=1e-6)
    assert "y.eta1" in twice.summary().split("Note:")[1]


def test_a_step_dummy_through_a_rational_lag():
    t = np.arange(1, 61)
    response = np.where(t >= 20, 2 * (1 - 0.6 ** (t - 19.0)) / 0.4, 0)
    y = 3 + response + 0.001 * np.random.default_rng(1).normal(size=60)
    fit = fiml.Model("parameters c w d\nequation e: y = c + [w/(1 - d*L)] step(20)").fit({"y": y})
    np.testing.assert_allclose(fit.params, [3, 2, 0.6], atol=2e-3)
    assert fit.lag().effects()["estimate"]["long run"] == pytest.approx(5, abs=5e-3)


def test_weights_long_run_and_mean_lag():
    model, data = load_case("gas-furnace")
    fit = model.fit(data)

    def figures(x):
        weights = signal.lfilter([0, 0, 0, x[1], -x[2], -x[3]], [1, -x[4], -x[5]], np.eye(300)[0])
        return np.r_[weights[:9], weights.sum(), np.arange(300) @ weights / weights.sum()]

    lag, x = fit.lag("co2", "X"), fit.params.to_numpy()
    found, slopes = pd.concat([lag.weights(8), lag.effects()]), differences(figures, x)
    np.testing.assert_allclose(found["estimate"], figures(x))
    np.testing.assert_allclose(
        found["bse"], np.sqrt(np.diag(slopes.T @ fit.cov_params() @ slopes)), rtol=1e-6
    )
    with pytest.raises(fiml.FimlError, match=r"Choose from \('co2', 'X\(-3\)'\)"):
        fit.lag("co2", "Y")


def test_walls_table():
    model, data = load_case("wall")
    fit = model.fit(data, fixed={"imp.ma1": -0.713})
    assert agreement(fit.params, published("wall").drop("imp.ma1")) == (22, 27)


def test_walls_imports_end_on_the_boundary():
    model, data = load_case("wall")
    with pytest.warns(
        fiml.ConvergenceWarning,
        match="boundary: at imp.ma1 = -1, the moving average of equation imp",
    ):
        fit = model.fit(data)
    held = model.fit(data, fixed={"imp.ma1": -1})
    assert not fit.converged
    assert -1 < fit.params["imp.ma1"] < -0.99999
    assert fit.llf == pytest.approx(held.llf, abs=1e-6)
    assert list(fit.bse.index[fit.bse.isna()]) == ["imp.ma1"]
    np.testing.assert_allclose(fit.bse[:-1], held.bse[:-1], rtol=1e-4)
    assert (fit.iterates["imp.ma1"].abs() < 1).all()


def test_a_denominator_stays_stable_when_the_data_are_not():
    x, u = np.random.default_rng(2).normal(size=(2, 80))
    y = signal.lfilter([1], np.poly([1.04, 0.3]), x) + u
    model = fiml.Model(
        "parameters b a1 a2\npresample zero\nequation e: y = [b/(1 - a1*L - a2*L^2)] x"
    )
    with pytest.warns(
        fiml.ConvergenceWarning, match="at a1 = .* and a2 = .* boundary of the stable region"
    ):
        fit = model.fit({"x": x, "y": y})

    def squares(p):
        return np.sum((y - signal.lfilter([p[0]], np.poly([1, p[1]]), x)) ** 2)

    b, a1, a2 = fit.params
    assert a1 + a2 == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(
        [b, -a2], optimize.minimize(squares, [b, -a2], method="Nelder-Mead").x, rtol=1e-3
    )


def test_nearly_cancelling_roots_get_a_warning():
    y = signal.lfilter([1, -0.55], [1, -0.58], np.random.default_rng(5).normal(size=20000))
    with pytest.warns(fiml.FimlWarning, match="error of equation e.*nearly cancel"):
        fiml.Model("equation e: y = 0\nerrors: arma(1, 1)").fit({"y": y})


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "parameters b r=1.2\nequation e: y = [b/(1 - r*L)] x",
            {},
            "With r = 1.2, the denominator .* not stable",
        ),
        (
            "equation e: y = x\nerrors: ma(1)",
            {"start": {"e.ma1": -1}},
            "e.ma1 = -1, .* not invertible",
        ),
        ("parameters b=0 r=0.1\nequation e: y = [1/(b - r*L)] x", {}, "b = 0"),
        ("parameters b\nequation e: y = [b/(1 - L)] x", {}, "unit root and so no steady state"),
        (
            "parameters b r\nequation e: y = [b/(1 - r*L)] gap",
            {"sample": (60, 130)},
            "gap is missing in 45.*rational lag",
        ),
        (
            "parameters b r\nequation e: y = [b/(1 - r*L)] log(x - 1)",
            {"sample": (138, 139)},
            "too few",
        ),
        (
            "parameters b r\nequation e: y = [b/(1 - r*L)] log(dip)",
            {"sample": (60, 130)},
            r"log\(dip\) has no finite value in 45",
        ),
    ],
)
def test_bad_input(koyck_data, text, options, message):
    data = koyck_data.assign(
        gap=koyck_data.x.where(koyck_data.index != 45),
        dip=2.0 * (koyck_data.index != 45) + koyck_data.x * 0,
    )
    with pytest.raises(fiml.FimlError, match=message):
        fiml.Model(text).fit(data, **options)


def test_the_history_of_dfp_has_walls_objective():
    model, data = load_case("wall")
    fit = model.fit(data, fixed={"imp.ma1": -0.713}, optimizer="dfp")
    p = fit.params
    det = (
        1
        - p.cd_gnp
        - p.cn_gnp
        - p.cs_gnp
        - p.ip_gnp
        - p.ih_gnp
        + p.imp_gnp
        - p.v_z0 * (p.cd_gnp + p.cn_gnp)
    )
    assert fit.history["J"].iloc[-1] == pytest.approx(
        np.linalg.slogdet(fit.sigma)[1] - 2 * np.log(det)
    )
    assert (fit.history["evaluations"].diff()[1:] > 32).all()
