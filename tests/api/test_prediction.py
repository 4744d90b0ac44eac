"""Residuals and predictions on other data and samples."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fiml
from support import load_case

DYNAMIC = """
parameters a b d c
equation one: y = a + [b/(1 - d*L)] x
equation two: z = c*y
"""


@pytest.fixture
def series():
    x, u, v = np.random.default_rng(0).standard_normal((3, 120))
    y = 1 + lfilter([1], [1, -0.5], x) + lfilter([1, 0.4], [1, -0.6], u)
    return pd.DataFrame({"x": x, "y": y, "z": 0.5 * y + v}, index=range(1901, 2021))


def test_predictions_are_the_right_side(klein, klein_data):
    fit, d = klein.fit(klein_data, sample=(1921, 1938), method="3sls"), klein_data
    a = fit.params
    expected = (a.a0 + a.a1 * d.P + a.a2 * d.P.shift() + a.a3 * (d.Wp + d.Wg)).loc[1921:]
    np.testing.assert_allclose(fit.fittedvalues.consumption, expected.loc[:1938])
    np.testing.assert_allclose(fit.predict(d).consumption, expected)
    later = fit.residuals(sample=(1939, 1941))
    np.testing.assert_allclose(later.consumption, (d.C - expected).loc[1939:])


@pytest.mark.parametrize("errors", ["errors one: arma(1, 1)", "errors: ma(2)", "errors: var(1)"])
def test_error_processes_carry_on_past_the_sample(series, errors):
    fit = fiml.Model(DYNAMIC + errors).fit(series.loc[:2000], sample=(1905, 2000))
    everything = fit.residuals(series)
    pd.testing.assert_frame_equal(everything.loc[1905:2000], fit.resid)
    later = fit.residuals(series, sample=(2001, 2020))
    pd.testing.assert_frame_equal(later, everything.loc[2001:])
    predicted = fit.predict(series, sample=(2001, 2020))
    np.testing.assert_allclose(predicted + later, series.loc[2001:, ["y", "z"]])

    # The next value is predicted before it is known, as a solution would have it.
    series.loc[2001:, ["y", "z"]] = np.nan
    ahead = fit.predict(series)
    assert ahead.one[2001] == pytest.approx(predicted.one[2001])
    assert ahead.one[2001] == pytest.approx(fit.solve(series, sample=(2001, 2001)).y[2001])
    assert ahead.index[-1] == 2001
    alone = fiml.Model(DYNAMIC.replace("c*y", "c*x") + errors)
    fit = alone.fit(series, sample=(1905, 2000))
    pd.testing.assert_frame_equal(
        fit.predict(sample=(2001, 2001)),
        fit.solve(sample=(2001, 2001)).set_axis(["one", "two"], axis=1),
    )
    with pytest.raises(fiml.DataError, match=r"[yz] is missing in 2001"):
        fit.predict(sample=(2001, 2002))


def test_new_data_need_only_what_is_read(klein, klein_data):
    fit = klein.fit(klein_data)
    pd.testing.assert_frame_equal(
        fit.predict(klein_data.drop(columns=["C", "I", "G", "T"])), fit.fittedvalues
    )
    pd.testing.assert_frame_equal(fit.residuals(klein_data.drop(columns=["X", "P"])), fit.resid)
    with pytest.raises(fiml.DataError, match="Wg is not"):
        fit.predict(klein_data.drop(columns="Wg"))


def test_a_gap_is_nan_unless_its_period_is_asked_for(klein, klein_data):
    fit = klein.fit(klein_data)
    klein_data.loc[1930, "Wg"] = np.nan
    assert fit.predict(klein_data).isna().sum().tolist() == [1, 0, 0]
    with pytest.raises(fiml.DataError, match="Wg is missing in 1930"):
        fit.predict(klein_data, sample=(1925, 1935))
    with pytest.raises(fiml.DataError, match="beyond the data"):
        fit.residuals(sample=(1930, 1950))
    with pytest.raises(fiml.DataError, match="No period"):
        fit.predict(klein_data.loc[:1920])


def test_a_value_outside_a_functions_domain_is_named(klein_data):
    fit = fiml.Model("parameters a\nequation c: C = a*log(X)").fit(klein_data)
    klein_data.loc[1930, "X"] = -1.0
    with pytest.raises(fiml.DataError, match=r"log\(X\) has no finite value in 1930"):
        fit.predict(klein_data, sample=(1925, 1935))


def test_equations_keep_their_own_samples(klein, klein_data):
    fit = fiml.Model(klein.text + "sample wages: 1924 1941").fit(klein_data, "2sls")
    pd.testing.assert_frame_equal(fit.residuals(), fit.resid)
    assert fit.fittedvalues.isna().sum().tolist() == [0, 0, 3]


def test_data_on_the_right_are_what_is_predicted():
    model, data = load_case("bodkin-klein")
    fit = model.fit(data)
    np.testing.assert_allclose(fit.fittedvalues - fit.resid, data.loc[1909:1949, ["Q", "R"]])
