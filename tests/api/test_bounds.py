"""Bounds and linear inequalities in `restrict`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, nnls

import fiml
from fiml._experiment.draws import parameters_of
from support import load_case

KLEIN, DATA = load_case("klein")
METHODS = ["fiml", "ols", "2sls", "sur", "3sls", "liml"]
LINE = "parameters a b c\nequation e: y = a + b*x + c*z\n"


def klein(*restrictions):
    return fiml.Model("\nrestrict ".join([KLEIN.text, *restrictions]))


def line_data():
    x, z, e = np.random.default_rng(0).normal(size=(3, 60))
    return {"x": x, "z": z, "y": 1 - 0.05 * x + 2 * z + e}


def assert_same(fit, other, rtol=1e-6):
    assert fit.converged
    pd.testing.assert_series_equal(fit.params, other.params, rtol=rtol, atol=1e-9)
    pd.testing.assert_series_equal(fit.bse, other.bse, rtol=rtol, atol=1e-9)
    assert fit.aic == pytest.approx(other.aic, nan_ok=True)


@pytest.mark.parametrize("method", METHODS)
def test_a_slack_bound_changes_nothing(method):
    fit = klein("-5 <= a1 <= 5", "b1 + b2 <= 9").fit(DATA, method)
    assert_same(fit, KLEIN.fit(DATA, method), rtol=0)
    assert "active" not in str(fit.summary())


@pytest.mark.parametrize("method", METHODS)
def test_a_binding_bound_equals_fixed(method):
    fit = klein("0 <= a3 <= 0.7").fit(DATA, method, dof=True)
    assert_same(fit, KLEIN.fit(DATA, method, dof=True, fixed={"a3": 0.7}))
    assert "The bound a3 <= 0.7 is active" in str(fit.summary())


@pytest.mark.parametrize("method", METHODS[:-1])
def test_a_binding_inequality_across_equations_equals_a_restriction(method):
    assert_same(klein("c1 >= a3").fit(DATA, method), klein("a3 = c1").fit(DATA, method))


def test_kleins_model_within_bounds():
    """The figures are from SLSQP on an independent likelihood."""
    fit = klein("0 <= a1 <= 1", "b1 >= 0", "a3 <= 1").fit(DATA)
    assert fit.llf == pytest.approx(-84.92205819, abs=1e-6)
    assert fit.params[["a1", "b1"]].tolist() == pytest.approx([0.1155109518, 0], rel=1e-5)
    assert fit.bse[["a1", "b1"]].tolist() == pytest.approx([0.09765445057, 0], rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_random_inequalities_agree_with_quadratic_programming(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(40, 4)) + 2 * rng.normal(size=(40, 1))
    y = x @ rng.normal(size=4) * 2 + rng.normal(size=40)
    data = {"y": y, **{f"x{k}": x[:, k] for k in range(4)}}
    text = "parameters b0 b1 b2 b3\nequation e: y = b0*x0 + b1*x1 + b2*x2 + b3*x3\n"
    positive = fiml.Model(text + "".join(f"restrict b{k} >= 0\n" for k in range(4)))
    np.testing.assert_allclose(positive.fit(data, "ols").params, nnls(x, y)[0], atol=1e-10)

    rows = rng.integers(1, 4, (6, 4)) * rng.choice([-1, 1], (6, 4))
    for row in rows:
        text += "restrict " + " ".join(f"{w:+d}*b{k}" for k, w in enumerate(row)) + " <= 1\n"
    within = {"type": "ineq", "fun": lambda b: 1 - rows @ b}
    best = minimize(
        lambda b: np.log(np.sum((y - x @ b) ** 2)), np.zeros(4), constraints=within, tol=1e-13
    )
    np.testing.assert_allclose(fiml.Model(text).fit(data, "ols").params, best.x, atol=1e-4)


def test_a_bound_on_a_parameter_that_a_restriction_determines():
    data = line_data()
    fit = fiml.Model(LINE + "restrict c = 1 - b\nrestrict c <= 1").fit(data)
    assert_same(fit, fiml.Model(LINE).fit(data, fixed={"b": 0, "c": 1}))


def test_a_bound_on_an_error_process():
    model = fiml.Model(LINE + "errors: ar(1)\nrestrict e.ar1 >= 0.5")
    plain = fiml.Model(LINE + "errors: ar(1)")
    assert_same(model.fit(line_data()), plain.fit(line_data(), fixed={"e.ar1": 0.5}))


@pytest.mark.parametrize("method", ["ols", "fiml"])
def test_a_bound_at_the_edge_of_the_domain(method):
    data = line_data()
    data["y"] -= data["x"]
    model = fiml.Model(LINE.replace("b*x", "sqrt(b)*x") + "restrict b >= 0")
    fit = model.fit(data, method, start={"b": 1})
    assert_same(fit, fiml.Model(LINE).fit(data, method, fixed={"b": 0}))


@pytest.mark.parametrize("start", [None, {"w": 2.9}])
@pytest.mark.parametrize("method", ["ols", "fiml"])
def test_bounds_choose_among_optima(method, start):
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 10, 80))
    data = {"t": t, "y": 2 * np.sin(t) + np.sin(3 * t) + 0.1 * rng.normal(size=80)}
    model = fiml.Model("parameters a w\nequation e: y = a*sin(w*t)\nrestrict 2 <= w <= 4")
    fit = model.fit(data, method, start=start)
    assert fit.converged
    assert fit.params["w"] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("term", ["max(x - c, 0)", "(x > c)"])
@pytest.mark.parametrize("search", [False, True])
def test_a_threshold_stays_within_its_bounds(term, search):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 10, 80)
    y = 5 * (x > 8.5) + 2 * (x > 4) + 0.3 * rng.normal(size=80)
    model = fiml.Model(f"parameters a b c\nequation e: y = a + b*{term}\nrestrict 2 <= c <= 5")
    fit = model.fit({"x": x, "y": y}, "ols", search=search)
    shapes = (np.maximum(x - c, 0) if "max" in term else x > c for c in np.linspace(2, 5, 601))
    least = min(np.linalg.lstsq(np.c_[x**0, shape], y, rcond=None)[1][0] for shape in shapes)
    assert 2 <= fit.params["c"] <= 5
    assert (fit.resid**2).sum().item() <= least + 1e-8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("restrict 1 <= b <= 0", r"1 <= b \(line 3\) contradicts restrict b <= 0"),
        ("restrict a <= b <= c\nrestrict c <= a - 1\nrestrict a <= 9", r"and restrict c <= a - 1"),
        ("restrict b >= 2\nrestrict b = 1", "b >= 2 .* contradicts restrict b = 1"),
        ("restrict a*b <= 1", "is not linear"),
        ("restrict abs(b) <= 1", "is not linear"),
        ("restrict 0 <= 1", "holds no parameter"),
        ("restrict b > 0", "write >="),
        ("restrict b <= x", "x is not a parameter"),
        ("restrict b", "expected =, <= or >="),
    ],
)
def test_bad_bounds_are_named(text, message):
    with pytest.raises(fiml.ModelError, match=message):
        fiml.Model(LINE + text)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"start": {"b": -1}}, "b >= 0 .* contradicts the starting value b = -1"),
        ({"fixed": {"b": -1}}, "b >= 0 .* contradicts fixing b at -1"),
        ({"fixed": {"c": -1}}, "contradicts restrict b <= c .* and fixing c at -1"),
    ],
)
def test_values_outside_the_bounds_are_named(keywords, message):
    model = fiml.Model(LINE + "restrict b >= 0\nrestrict b <= c")
    with pytest.raises(fiml.FimlError, match=message):
        model.fit(line_data(), **keywords)


@pytest.fixture(scope="module")
def bounded():
    text = LINE + "restrict b >= 0\nrestrict c <= a + 0.5\nrestrict a <= 1.3"
    return fiml.Model(text).fit(line_data())


def test_a_saved_or_pickled_fit_keeps_its_active_bounds(bounded, tmp_path):
    bounded.save(tmp_path / "fit.json")
    for again in (fiml.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(bounded))):
        assert_same(again, bounded)
        assert str(again.summary()) == str(bounded.summary())


def test_each_replication_finds_its_own_active_bounds(bounded):
    params = bounded.replicate(30, seed=0).params
    for slack in (params["b"], params["a"] + 0.5 - params["c"]):
        assert slack.min() == pytest.approx(0, abs=1e-12)
        assert slack.max() > 0.01


def test_drawn_parameters_obey_the_bounds():
    y = 0.01 + 1e-3 * np.array([-90.0, 90] * 10)
    fit = fiml.Model("parameters a\nequation e: y = a\nrestrict a >= 0").fit({"y": y})
    draw = parameters_of(fit._fit)
    rng = np.random.default_rng(0)
    drawn = [draw(rng).item() for _ in range(200)]
    assert 0 <= min(drawn) < 0.002 < 0.04 < max(drawn)


def test_a_likelihood_ratio_on_a_bound_warns(bounded):
    with pytest.warns(fiml.FimlWarning, match="usual chi-squared"):
        fiml.Model(LINE).fit(line_data()).compare_lr_test(bounded)
