"""`Model.likelihood`."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import fiml
from support import load_case
from twin import differences

MOVING_AVERAGE = fiml.Model("parameters a\nequation y: y = a\nerrors y: ma(1)")


def moving_average_data(weight):
    e = np.random.default_rng(1).standard_normal(201)
    return {"y": 1 + e[1:] + weight * e[:-1]}


@pytest.mark.parametrize("jacobian", ["exact", "endpoints"])
def test_it_is_loglike_with_exact_derivatives(jacobian):
    model, data = load_case("klein", "log-linear.fiml")
    keywords = {"sample": (1923, 1940), "jacobian": jacobian}
    likelihood = model.likelihood(data, **keywords)
    x = likelihood.start
    assert (likelihood.names, likelihood.nobs) == (model.parameters, 18)
    expected = model.loglike(dict(zip(likelihood.names, x, strict=True)), data, **keywords)
    assert likelihood.loglike(x) == pytest.approx(expected, abs=1e-10)
    for exact, function in (
        (likelihood.score(x), likelihood.loglike),
        (likelihood.hessian(x), likelihood.score),
    ):
        np.testing.assert_allclose(exact, differences(function, x), atol=1e-5 * abs(exact).max())


def climb(likelihood, x, method):
    hessian = {} if method == "BFGS" else {"hess": lambda x: -likelihood.hessian(x)}
    return minimize(
        lambda x: -likelihood.loglike(x),
        x,
        jac=lambda x: -likelihood.score(x),
        method=method,
        **hessian,
    )


@pytest.mark.parametrize("method", ["BFGS", "trust-exact", "trust-ncg"])
def test_scipy_finds_the_maximum(method, klein, klein_data):
    likelihood = klein.likelihood(klein_data)
    assert -climb(likelihood, likelihood.start, method).fun == pytest.approx(-83.3238, abs=1e-4)


@pytest.mark.parametrize("method", ["BFGS", "trust-exact"])
def test_scipy_steps_back_from_points_with_no_value(method):
    data = moving_average_data(0.9)
    likelihood, seen = MOVING_AVERAGE.likelihood(data), []
    loglike = likelihood.loglike
    likelihood.loglike = lambda x: seen.append(loglike(x)) or seen[-1]
    found = climb(likelihood, [1.0, 0.3], method)
    assert -np.inf in seen
    assert -found.fun == pytest.approx(MOVING_AVERAGE.fit(data).llf, abs=1e-6)


@pytest.mark.parametrize(
    ("equation", "x"),
    [
        ("y = a + b*x", [1e200, 1e200]),
        ("y = log(a) + b*x", [-1, 0]),
        ("a*y = b + x", [0, 1]),
        ("y = [a/(1 - b*L)] x", [1, 1.5]),
        ("y = a*y + b*x", [1, 0]),
    ],
)
def test_where_there_is_no_value(equation, x):
    data = dict(zip("xy", np.random.default_rng(0).standard_normal((2, 30)), strict=True))
    likelihood = fiml.Model(f"parameters a b\nequation y: {equation}").likelihood(data)
    before = likelihood.loglike([0.5, 0.5])
    assert likelihood.loglike(x) == -np.inf
    assert np.isnan(likelihood.score(x)).all()
    assert likelihood.hessian(x).tolist() == [[0, 0], [0, 0]]
    assert likelihood.loglike([0.5, 0.5]) == before > -np.inf


def test_fixed_and_restricted_parameters_are_left_out(klein, klein_data):
    model = fiml.Model(klein.text + "restrict b2 = 1 - b1")
    likelihood = model.likelihood(klein_data, fixed={"a1": 0})
    fit = model.fit(klein_data, fixed={"a1": 0})
    assert set(model.parameters) - set(likelihood.names) == {"a1", "b2"}
    assert likelihood.loglike(fit.params[list(likelihood.names)]) == pytest.approx(fit.llf)
    none = model.likelihood(klein_data, fixed=fit.params.drop("b2"))
    assert none.loglike(none.start) == pytest.approx(fit.llf)
    assert (none.score([]).shape, none.hessian([]).shape) == ((0,), (0, 0))


@pytest.mark.parametrize(
    "x",
    [None, 1.0, [1], [1, 2, 3], [[1, 0]], [1, [2]], ["1", "0"], [1j, 0], [np.nan, 0], [0, np.inf]],
)
def test_a_bad_argument_raises(x):
    likelihood = MOVING_AVERAGE.likelihood(moving_average_data(0.5))
    for function in likelihood.loglike, likelihood.score, likelihood.hessian:
        with pytest.raises(fiml.FimlError, match="must be"):
            function(x)


def test_a_bad_binding_raises_at_once(klein, klein_data):
    for keywords in {"fixed": {"z": 1}}, {"jacobian": "rough"}, {"sample": (1900, 1941)}:
        with pytest.raises(fiml.FimlError):
            klein.likelihood(klein_data, **keywords)


def test_start_says_why_there_is_none():
    model = fiml.Model("parameters a=-1\nequation y: y = log(a) + log(-1 - a^2)")
    with pytest.raises(fiml.FimlError, match="log"):
        _ = model.likelihood(moving_average_data(0.5)).start


def test_it_keeps_its_own_copies_and_survives_pickling(klein, klein_data):
    likelihood = klein.likelihood(klein_data, sample=(1922, 1940), fixed={"a1": 0})
    x = likelihood.start
    value, score = likelihood.loglike(x), likelihood.score(x)
    klein_data.iloc[:] = 0.0
    likelihood.start[:] = 0.0
    likelihood.score(2 * x)
    copy = pickle.loads(pickle.dumps(likelihood))
    assert copy.loglike(likelihood.start) == value
    assert pickle.loads(pickle.dumps(likelihood.score))(x).tolist() == score.tolist()
