"""Leads, against the same fits on columns that were shifted by hand. The data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fiml


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    x, z, e, v = rng.normal(size=(4, 90))
    for t in range(1, 90):
        x[t] += 0.7 * x[t - 1]
    w = z + v
    y = 1 + 0.8 * np.roll(x, -2) + 0.5 * w + 0.3 * e
    frame = pd.DataFrame({"x": x, "z": z, "w": w, "y": y}, index=range(1901, 1991))
    return frame.assign(x2=frame.x.shift(-2), y1=frame.y.shift(-1))


def quietly(text, data, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fiml.FimlWarning)
        return fiml.Model(text).fit(data, **keywords)


def assert_same(one, other):
    assert one.nobs == other.nobs
    np.testing.assert_allclose(one.params, other.params, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(one.bse, other.bse, rtol=1e-5)


SYSTEM = "parameters a b c d g\nequation y: y = a + b*{} + c*w\nequation w: w = d + g*z\n"


@pytest.mark.parametrize("method", ["fiml", "ols", "2sls", "liml", "sur", "3sls", "lad", "fdyn"])
def test_an_exogenous_lead_is_a_shifted_column(data, method):
    led = quietly(SYSTEM.format("x(+2)"), data, method=method)
    assert led.nobs == 88
    assert_same(led, quietly(SYSTEM.format("x2"), data, method=method))


@pytest.mark.parametrize(
    ("led", "shifted"),
    [
        ("b*x(+2)\nerrors: ar(3)", "b*x2\nerrors: ar(3)"),
        ("b*x(+2)\nerrors: ma(1)", "b*x2\nerrors: ma(1)"),
        ("[b/(1 - 0.2*L)] x(+2)", "[b/(1 - 0.2*L)] x2"),
        ("lead(lag(b*x, 1), 3)", "b*x2"),
        ("f(+2)\ndefine f = b*x", "b*x2"),
        ("f(-2)\ndefine f = b*x(+2)", "b*x"),
    ],
)
def test_a_lead_goes_with_lags_and_error_processes(data, led, shifted):
    text = "parameters a b\nequation y: y = a + "
    assert_same(quietly(text + led, data), quietly(text + shifted, data))


@pytest.mark.parametrize("lead", [1, 30])
def test_the_lead_of_a_rational_lag_is_its_later_value(data, lead):
    text = f"parameters b\nequation y: y = b*lead([1/(1 - 0.9*L)] x, {lead})"
    filtered = fiml.lag_filter([1], [1, -0.9], data.x.to_numpy(), presample="steady")
    by_hand = data.assign(f=np.r_[filtered[lead:], [np.nan] * lead])
    assert_same(quietly(text, data), quietly("parameters b\nequation y: y = b*f", by_hand))


FORWARD = "parameters a b c d g\nequation y: y = a + b*{} + c*x\nequation w: w = d + g*z + x(-1)\n"


@pytest.mark.parametrize("method", ["2sls", "3sls"])
def test_an_endogenous_lead_is_instrumented_by_what_was_known(data, method):
    with pytest.warns(fiml.FimlWarning, match=r'y\(\+1\).*cov="hac"'):
        led = fiml.Model(FORWARD.format("y(+1)")).fit(data, method=method)
    listed = FORWARD.format("y1") + "instruments: 1, x, z, x(-1)"
    assert_same(led, quietly(listed, data, method=method))
    assert np.isnan(led.llf)


def test_the_lag_of_an_endogenous_lead_is_no_instrument(data):
    errors = "errors y: ar(1)\n"
    listed = FORWARD.format("y1") + errors + "instruments y: 1, x, z, x(-1), y(-1)"
    led = quietly(FORWARD.format("y(+1)") + errors, data, method="2sls")
    assert_same(led, quietly(listed, data, method="2sls"))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("instruments: 1, x, z, y(+1)", "not yet known"),
        ("instruments: none", "has no instruments"),
    ],
)
def test_instruments_that_cannot_serve_a_lead_get_a_warning(data, more, words):
    with pytest.warns(fiml.FimlWarning) as caught:
        fiml.Model(FORWARD.format("y(+1)") + more).fit(data, method="2sls")
    assert any(words in str(one.message) for one in caught)


@pytest.mark.parametrize("method", ["ols", "liml", "sur", "lad", "2slad", "fdyn"])
def test_other_methods_refuse_an_endogenous_lead(data, method):
    model = fiml.Model(FORWARD.format("y(+1)"))
    with pytest.raises(fiml.FimlError, match=rf'"{method}" cannot take a lead.*y\(\+1\).*2sls'):
        model.fit(data, method=method)
    assert "cannot take a lead" in model.check(data, method=method).problems[0]


def test_a_missing_later_value_is_named(data):
    model = fiml.Model(SYSTEM.format("x(+2)"))
    with pytest.raises(fiml.DataError, match=r"x\(\+2\) needs x in 1991.*latest end is 1988"):
        model.fit(data, sample=(1901, 1989))
    holed = data.assign(x=data.x.drop(1951))
    with pytest.raises(fiml.DataError, match=r"x is missing in 1951.*as a lead"):
        model.fit(holed, sample=(1901, 1949))
    assert "x(+2): x ends in 1990" in repr(model.check(data))


def test_an_identity_supplies_a_lead_but_not_from_itself(data):
    text = "parameters b\nequation y: y = b*s(+2)\nidentity s = "
    shifted = quietly("parameters b\nequation y: y = b*2*x2", data, method="ols")
    assert_same(quietly(text + "2*x", data, method="ols"), shifted)
    with pytest.raises(fiml.DataError, match="needs later values of s"):
        quietly(text + "x + s(+1)/2", data, method="2sls")


def test_a_sustained_change_reaches_the_leads_of_the_last_periods(data):
    fit = quietly(SYSTEM.format("x(+2)"), data)
    np.testing.assert_allclose(fit.multipliers("x")["y"], fit.params["b"], rtol=1e-6)


def test_the_weights_of_leads_are_at_negative_lags(data):
    fit = quietly("equation y: y = pdl(u, x(+2), 4, 2)", data)
    weights = fit.lag().weights(2)["estimate"]
    assert list(weights.index) == [-2, -1, 0, 1, 2]
    np.testing.assert_allclose(weights, fit.params)
