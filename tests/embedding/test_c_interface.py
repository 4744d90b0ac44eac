"""What each function of `fiml.h` computes, and what it refuses."""

import json
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref, c_char_p, c_double, c_int, c_size_t, c_void_p, py_object

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der
from scipy.signal import lfilter

import fiml
from c_table import FUNCTION, Data, Option, call, data_from, free, new, succeed

EXACT, CENTRAL, FORWARD = range(3)


def doubles(*values):
    return np.array(values, dtype=float)


def ints(values):
    return np.array(values, dtype=np.intc)


def c_function(function, slopes=None):
    def evaluate(context, n, x, value, gradient):
        point = np.array(x[:n])
        value[0] = function(point)
        for k, slope in enumerate(slopes(point) if gradient and slopes else ()):
            gradient[k] = slope
        return 0

    return FUNCTION(evaluate)


def minimize(method, function, x, gradient=EXACT, **options):
    x, h, value, steps = doubles(*x), np.empty((len(x), len(x))), c_double(), c_int()
    listed = (Option * len(options))(*((name.encode(), v) for name, v in options.items()))
    outputs = byref(value), byref(steps), h
    status, message = call(
        method, function, None, gradient, len(x), x, len(options), listed, *outputs
    )
    return status, message, x, value.value, steps.value, h


@pytest.fixture
def model(klein):
    handle = new("model_new", klein.text.encode())
    yield handle
    free("model", handle)


@pytest.fixture
def data(klein_data):
    return data_from(klein_data, b"1920")


@pytest.fixture
def valid_calls(model, data):
    """For each function, arguments that it accepts, and a letter for each: r is required, o
    optional, s a size or index, f an array that must be finite, and - none of these."""
    x, out, pair = doubles(1, 2, 3), np.empty(3), ints([0, 1])
    sparse = new("sparse_new", 2, 2, pair, pair)
    fit, bound = new("fit_new", model, data, None), new("likelihood_new", model, data, None)
    start, text, size, number = np.empty(12), byref(c_char_p()), byref(c_size_t()), np.empty(1)
    succeed("likelihood_start", bound, 12, start)
    square, options = np.empty((12, 12)), (Option * 1)((b"xtol", 1e-8))
    descent = [c_function(rosen, rosen_der), None, EXACT, 2, doubles(0, 0), 1, options]
    descent += [number, byref(c_int()), np.empty((2, 2))]
    yield {
        "lag_filter": ("sfsfssfr", [1, doubles(2), 2, doubles(1, -0.5), 0, 3, x, out]),
        "residuals": ("sfsfsfr", [1, doubles(0.5), 1, doubles(0.2), 3, x, np.empty(2)]),
        "sparse_new": ("ssrrr", [2, 2, pair, pair, c_void_p]),
        "sparse_logdet": ("rssfro", [sparse, 2, 1, doubles(1, 2), number, np.empty(1)]),
        "dfp": ("r-ssfsrooo", descent),
        "shanno": ("r-ssfsrooo", descent),
        "model_new": ("rr", [b"parameters a\nequation y: y = a*x", c_void_p]),
        "fit_new": ("rror", [model, data, b"{}", c_void_p]),
        "fit_info": ("roooo", [fit, size, size, number, text]),
        "fit_parameter": ("rsooo", [fit, 11, text, number, number]),
        "fit_covariance": ("rsr", [fit, 12, square]),
        "likelihood_new": ("rror", [model, data, b"{}", c_void_p]),
        "likelihood_size": ("rr", [bound, size]),
        "likelihood_name": ("rsr", [bound, 11, text]),
        "likelihood_start": ("rsr", [bound, 12, np.empty(12)]),
        "likelihood_evaluate": ("rsfroo", [bound, 12, start, number, np.empty(12), square]),
    }
    free("sparse", sparse)
    free("fit", fit)
    free("likelihood", bound)


def attempt(name, arguments):
    """Where `c_void_p` stands for a new handle, a failure must leave it NULL."""
    handle = c_void_p(1)
    status, _ = call(name, *(byref(handle) if one is c_void_p else one for one in arguments))
    if arguments[-1] is c_void_p:
        assert bool(handle) == (status == "OK")
        free(name.split("_")[0], handle)
    return status


def test_every_argument_of_every_function_is_checked(valid_calls):
    for name, (kinds, arguments) in valid_calls.items():
        assert attempt(name, arguments) == "OK", name
        for k, (kind, good) in enumerate(zip(kinds, arguments, strict=True)):
            others = {"s": [-1, 2**31 - 1], "-": []}.get(kind, [None])
            if kind == "f":
                others += [np.append(good[:-1], bad) for bad in (np.nan, np.inf, -np.inf)]
            for other in others:
                status = attempt(name, [*arguments[:k], other, *arguments[k + 1 :]])
                assert status == ("OK" if kind == "o" else "BAD_ARGUMENT"), (name, k, other)


def test_a_size_or_index_that_is_off_by_one_is_refused(valid_calls):
    sized = "sparse_logdet fit_parameter fit_covariance likelihood_name likelihood_start"
    for name in [*sized.split(), "likelihood_evaluate"]:
        handle, size, *rest = valid_calls[name][1]
        assert attempt(name, [handle, size + 1, *rest]) == "BAD_ARGUMENT", name


@pytest.mark.parametrize("n", [0, 1, 2, 3, 2500])
def test_filters_agree_with_scipy(n):
    b, a = doubles(0.5, 0.3, -0.2), doubles(1, -0.6, 0.1, 0.05)
    x, y = np.random.default_rng(n).standard_normal(n), np.empty(n)
    succeed("lag_filter", 3, b, 4, a, 0, n, x, y)
    np.testing.assert_allclose(y, lfilter(b, a, x), atol=1e-12)
    succeed("lag_filter", 3, b, 4, a, 1, n, x, y)
    np.testing.assert_allclose(y, fiml.lag_filter(b, a, x, "steady"))
    u = np.r_[1.0, 2.0, x]
    succeed("residuals", 2, doubles(0.7, -0.1), 3, a[1:].copy(), n + 2, u, y)
    np.testing.assert_allclose(y, lfilter([1], a, x - 0.7 * u[1:-1] + 0.1 * u[:-2]), atol=1e-12)
    succeed("residuals", 0, None, 0, None, n, x, y)
    np.testing.assert_array_equal(y, x)


def test_filters_say_what_is_wrong():
    one, x, y = doubles(1), np.ones(400), np.empty(400)
    for a, steady, out, status, words in [
        (doubles(2, 1), 0, y, "BAD_ARGUMENT", "a[0] must be 1"),
        (doubles(1, 0), 0, x, "BAD_ARGUMENT", "overlaps x"),
        (doubles(1, -1), 1, y, "NO_VALUE", "unit root"),
        (doubles(1, -10), 0, y, "NO_VALUE", "overflows at element 309"),
    ]:
        answer = call("lag_filter", 1, one, 2, a, steady, 400, x, out)
        assert answer[0] == status
        assert words in answer[1]
    assert call("residuals", 2, x, 0, None, 1, x, y)[0] == "BAD_ARGUMENT"


@pytest.mark.parametrize("count", [1, 2, 16, 37])
def test_determinants_agree_with_numpy_from_several_threads(count):
    rows, columns = np.nonzero(np.eye(12) + (np.random.default_rng(0).random((12, 12)) < 0.3))
    sparse = new("sparse_new", 12, len(rows), ints(rows), ints(columns))

    def compare(seed):
        values = np.random.default_rng(seed).standard_normal((len(rows), count))
        dense, logdet, sign = np.zeros((count, 12, 12)), np.empty(count), np.empty(count)
        dense[:, rows, columns] = values.T
        succeed("sparse_logdet", sparse, len(rows), count, values, logdet, sign)
        np.testing.assert_allclose([sign, logdet], np.linalg.slogdet(dense), atol=1e-8)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(compare, range(40)))
    free("sparse", sparse)


def test_bad_patterns_and_singular_matrices_are_named():
    handle = byref(c_void_p())
    assert "(2, 1)" in call("sparse_new", 2, 2, ints([0, 2]), ints([0, 1]), handle)[1]
    assert "(1, -1)" in call("sparse_new", 2, 2, ints([0, 1]), ints([0, -1]), handle)[1]
    assert "twice" in call("sparse_new", 2, 3, ints([1, 0, 1]), ints([1, 0, 1]), handle)[1]
    assert call("sparse_new", 10**9, 1, ints([0]), ints([0]), handle)[0] == "NO_VALUE"
    sparse = new("sparse_new", 2, 4, ints([0, 0, 1, 1]), ints([0, 1, 0, 1]))
    values = np.tile([[2.0], [1.0], [1.0], [3.0]], 20)
    values[:, 18] = 1.0
    status, message = call("sparse_logdet", sparse, 4, 20, values, np.empty(20), None)
    free("sparse", sparse)
    assert status == "NO_VALUE"
    assert "Matrix 18" in message


@given(st.sets(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=4), st.data())
def test_any_finite_matrix_gives_a_finite_answer_or_a_status(places, draws):
    rows, columns = map(ints, zip(*places, strict=True))
    sparse, numbers = new("sparse_new", 4, len(rows), rows, columns), st.floats(-1e308, 1e308)
    for count in 1, 3, 1:
        values = doubles(*(draws.draw(numbers) for _ in range(count * len(rows))))
        logdet = np.full(count, np.nan)
        status, _ = call("sparse_logdet", sparse, len(rows), count, values, logdet, None)
        assert status == "NO_VALUE" or (status == "OK" and np.isfinite(logdet).all())
    free("sparse", sparse)


@pytest.mark.parametrize("method", ["dfp", "shanno"])
@pytest.mark.parametrize("gradient", ["exact", "central", "forward"])
def test_minimizers_take_the_steps_of_their_python_twins(method, gradient):
    source = ["exact", "central", "forward"].index(gradient)
    status, _, x, value, steps, h = minimize(
        method, c_function(rosen, rosen_der), [-1.2, 1], source
    )
    twin = getattr(fiml, method)(rosen, [-1.2, 1], jac=rosen_der, gradient=gradient)
    assert (status == "OK", value, steps) == (twin.success, twin.fun, twin.nit)
    np.testing.assert_array_equal(x, twin.x)
    np.testing.assert_array_equal(h, twin.hess_inv)


@pytest.mark.parametrize("method", ["dfp", "shanno"])
def test_minimizers_say_how_they_ended(method):
    valley = c_function(rosen, rosen_der)
    status, _, x, value, steps, _ = minimize(method, valley, [-1.2, 1], maxiter=3)
    assert (status, steps, value) == ("NOT_CONVERGED", 3, rosen(x))
    assert minimize(method, FUNCTION(lambda *_: 1), [0, 0])[0] == "STOPPED"
    assert minimize(method, c_function(lambda x: np.nan), [0, 0], CENTRAL)[0] == "NO_VALUE"
    assert minimize(method, c_function(rosen), [0, 0], EXACT)[0] == "NO_VALUE"
    assert minimize(method, c_function(lambda x: x[0]), [0], FORWARD)[0] == "NOT_CONVERGED"
    edge = c_function(lambda x: x[0] - np.log(x[0]) if x[0] > 0 else np.inf)
    status, _, x, *_ = minimize(method, edge, [30], CENTRAL)
    assert (status, x[0]) == ("OK", pytest.approx(1, abs=1e-5))
    foreign = {"dfp": "t", "shanno": "floor"}[method]
    bad = [("maxiter", 1.5), ("maxiter", np.nan), ("xtol", -1), ("dtol", np.inf), ("accuracy", 1)]
    for name, value in [*bad, (foreign, 1)]:
        status, message, *_ = minimize(method, valley, [0, 0], **{name: value})
        assert status == "BAD_ARGUMENT"
        assert name in message


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "3sls", "iterate": True},
        {"sample": [1922, 1941], "fixed": {"a1": 0}, "cov": "bhhh"},
        {"optimizer": "newton", "options": {"gtol": 1e-10}, "start": {"a3": 0.8}},
        {"method": "2sls", "sample": [1923, None], "search": True, "seed": 1},
        {"sigma": "diagonal", "missing": "drop", "cov": "hac", "hac_lags": 1},
        {"method": "2sls", "cov": "cluster", "groups": [k // 2 for k in range(22)], "dof": True},
    ],
)
def test_a_fit_is_that_of_python(model, data, klein, klein_data, options):
    fit = new("fit_new", model, data, json.dumps(options).encode())
    twin = klein.fit(klein_data, **options)
    n, nobs, llf, text = c_size_t(), c_size_t(), c_double(), c_char_p()
    succeed("fit_info", fit, byref(n), byref(nobs), byref(llf), byref(text))
    assert (n.value, nobs.value, llf.value, text.value) == (12, twin.nobs, twin.llf, b"")
    for k, name in enumerate(klein.parameters):
        estimate, error = c_double(), c_double()
        succeed("fit_parameter", fit, k, byref(text), byref(estimate), byref(error))
        assert text.value.decode() == name
        assert (estimate.value, error.value) == (twin.params[name], twin.bse[name])
    covariance = np.empty((12, 12))
    succeed("fit_covariance", fit, 12, covariance)
    np.testing.assert_array_equal(covariance, twin.cov_params())
    free("fit", fit)


def test_a_fit_has_the_warnings_of_python(model, data):
    fit, warnings = new("fit_new", model, data, b'{"seed": 1}'), c_char_p()
    succeed("fit_info", fit, None, None, None, byref(warnings))
    assert b"seed" in warnings.value
    free("fit", fit)


def test_a_likelihood_takes_weights_omissions_gaps_and_a_diagonal_sigma(klein, klein_data):
    text = klein.text + "\nomit: pulse(1932)\nweights: 1/G"
    klein_data.iloc[5, klein_data.columns.get_loc("Wg")] = np.nan
    options = {"missing": "drop", "sigma": "diagonal"}
    model, data = new("model_new", text.encode()), data_from(klein_data, b"1920")
    bound = new("likelihood_new", model, data, json.dumps(options).encode())
    x, value = np.empty(12), np.empty(1)
    succeed("likelihood_start", bound, 12, x)
    succeed("likelihood_evaluate", bound, 12, x, value, None, None)
    params = dict(zip(klein.parameters, x, strict=True))
    assert value[0] == pytest.approx(fiml.Model(text).loglike(params, klein_data, **options))
    free("likelihood", bound)
    free("model", model)


def test_a_troubled_fit_has_a_handle_and_prints_nothing(model, klein_data, capfd):
    klein_data.iloc[5, klein_data.columns.get_loc("G")] += 3
    fit, warnings = c_void_p(), c_char_p()
    answer = call("fit_new", model, data_from(klein_data, b"1920"), b'{"maxiter": 1}', byref(fit))
    assert answer[0] == "NOT_CONVERGED"
    assert "maxiter" in answer[1]
    succeed("fit_info", fit, None, None, None, byref(warnings))
    assert b"1925" in warnings.value
    free("fit", fit)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["fit_new", "likelihood_new"])
def test_faults_in_data_and_options_have_their_statuses(name, model, data, klein_data):
    holed, nameless = klein_data.copy(), data_from(klein_data, b"1920")
    holed.iloc[5, 0], nameless.names[1] = np.inf, None
    for given_data, options, status in [
        (Data(), None, "BAD_ARGUMENT"),
        (Data(None, -1, 9, data.names, data.columns), None, "BAD_ARGUMENT"),
        (Data(None, 22, 9, data.names, None), None, "BAD_ARGUMENT"),
        (nameless, None, "BAD_ARGUMENT"),
        (data_from(holed, b"1920"), None, "BAD_DATA"),
        (data_from(klein_data.drop(columns="Wg"), b"1920"), None, "BAD_DATA"),
        (data_from(klein_data, b"soon"), None, "BAD_DATA"),
        (data_from(klein_data, b"1920.1"), None, "BAD_DATA"),
        (data_from(klein_data, b"\xff"), None, "BAD_DATA"),
        (data, b'{"sample": [1921, 1922]}', "NOT_ESTIMABLE"),
        (data, b'{"sample": {"a": 1, "b": 2}}', "BAD_ARGUMENT"),
        (data, b'{"fixed": {"a1": NaN}}', "BAD_ARGUMENT"),
        (data, b'{"smaple": 1}', "BAD_ARGUMENT"),
        (data, b"[" * 100_000, "BAD_ARGUMENT"),
        (data, b"[]", "BAD_ARGUMENT"),
    ]:
        assert attempt(name, [model, given_data, options, c_void_p]) == status, options


def test_faults_in_a_model_are_reported_in_whole_characters(model, data):
    for text in b"", b"\xff", b"equation y: y = ":
        assert attempt("model_new", [text, c_void_p]) == "BAD_MODEL"
    for pad in "", "a":
        options = json.dumps({pad + "λ" * 900: 1}).encode()
        message = call("fit_new", model, data, options, byref(c_void_p()))[1]
        assert message.endswith("λ")
        assert len(message.encode()) in (1022, 1023)


@pytest.mark.parametrize(
    ("first", "sample"),
    [
        (None, [3, 7]),
        (b"195204", [195206, 195210]),
        (b"1952Q4", ["1953Q2", "1954Q2"]),
        (b"1990-01", ["1990-03", "1990-07"]),
        (b"1990M11", ["1991-01", "1991-05"]),
    ],
)
def test_the_first_period_dates_the_rows(first, sample):
    model, mean = new("model_new", b"parameters a\nequation y: y = a"), c_double()
    data = data_from(pd.DataFrame({"year": np.arange(2000, 2012), "y": np.arange(12)}), first)
    fit = new("fit_new", model, data, json.dumps({"sample": sample}).encode())
    free("model", model)
    succeed("fit_parameter", fit, 0, None, byref(mean), None)
    free("fit", fit)
    assert mean.value == pytest.approx(4)


def test_a_likelihood_is_that_of_python_from_several_threads(model, data, klein, klein_data):
    bound = new("likelihood_new", model, data, b'{"fixed": {"a0": 18}}')
    twin, start, name = klein.likelihood(klein_data, fixed={"a0": 18}), np.empty(11), c_char_p()
    succeed("likelihood_start", bound, 11, start)
    succeed("likelihood_name", bound, 0, byref(name))
    assert (name.value, start.tolist()) == (b"a1", twin.start.tolist())

    def compare(shift):
        x, llf, gradient, hessian = start + shift, np.empty(1), np.empty(11), np.empty((11, 11))
        succeed("likelihood_evaluate", bound, 11, x, llf, gradient, hessian)
        assert llf[0] == pytest.approx(twin.loglike(x))
        np.testing.assert_allclose(gradient, twin.score(x), rtol=1e-8)
        np.testing.assert_allclose(hessian, twin.hessian(x), rtol=1e-8)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(compare, np.linspace(0, 0.01, 100)))
    free("likelihood", bound)


def test_a_likelihood_with_no_value_gives_the_reason():
    model = fiml.Model("parameters a\nequation y: y = a\nerrors y: ma(1)")
    source = model.likelihood({"y": np.sin(np.arange(30))})
    bound, llf, gradient = new("likelihood_from_python", py_object(source)), np.empty(1), np.ones(2)
    status, message = call("likelihood_evaluate", bound, 2, doubles(0, 2), llf, gradient, None)
    free("likelihood", bound)
    assert (status, llf[0], gradient.tolist()) == ("NO_VALUE", -np.inf, [1, 1])
    assert "not invertible" in message
    for other in None, py_object(model):
        assert attempt("likelihood_from_python", [other, c_void_p]) == "BAD_ARGUMENT"
