"""Features in combination, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fiml
from fiml._estimate import expected_starts

MARKET = """
    parameters a b c k m n
    equation demand: y = a + b*p + c*x
    equation supply: p = k + m*y + n*z
"""


@pytest.fixture
def market():
    x, z, v, first, second = np.random.default_rng(1).normal(size=(5, 60))
    y, p = np.linalg.solve([[1, 0.5], [-0.4, 1]], [1 + x + first / 2, 2 + z + second / 2])
    return pd.DataFrame({"y": y, "p": p, "x": x, "z": z, "v": v}, pd.RangeIndex(1901, 1961))


def test_a_loaded_fit_knows_which_parameters_the_estimator_held(market, tmp_path):
    fit = fiml.Model(MARKET + "errors: ar(1)").fit(market, "fdyn")
    fit.save(tmp_path / "fit.json")
    again = fiml.load(tmp_path / "fit.json")
    assert again.df_model == fit.df_model == 6
    assert again.summary() == fit.summary()
    pd.testing.assert_frame_equal(again.test_serial_correlation(), fit.test_serial_correlation())


def test_a_fit_on_several_samples_is_solved_where_the_whole_model_can_be(market):
    model = fiml.Model(MARKET.replace("c*x", "c*x(-2)").replace("n*z", "n*z(+1)"))
    fit = model.fit(market, "ols", sample="each")
    assert fit.sample == (1901, 1960)
    pd.testing.assert_frame_equal(fit.solve(), fit.solve(sample=(1903, 1959)))
    assert fit.add_factors().index.equals(fit.solve().index)
    assert fit.multipliers("x").index.equals(fit.solve().index)
    with pytest.raises(fiml.DataError):
        fit.solve(sample=fit.sample)


@pytest.mark.parametrize("slope", [0.5, 0.1, 1 / 3])
def test_liml_says_that_an_equation_fits_exactly(market, slope):
    model = fiml.Model("parameters a b\nequation e: y = a + b*p\ninstruments: 1, x, z, v")
    with pytest.raises(fiml.EstimationError, match="equation e fits exactly"):
        model.fit(market.assign(y=1 + slope * market["p"]), "liml")


def test_a_dummy_that_is_a_vanishing_logistic_curve_obeys_its_identity(market):
    text = "parameters a b\nequation e: y = a + b*x\nidentity d = 1/(1 + exp(25*(v + {})))"
    market["d"] = 0.0
    assert not fiml.Model(text.format(7)).check(market).warnings
    with pytest.warns(fiml.DataWarning, match="do not obey"):
        fiml.Model(text.format(1)).fit(market)


def test_a_monte_carlo_experiment_can_estimate_with_a_diagonal_sigma(market):
    model = fiml.Model(MARKET)
    fit = model.fit(market, sigma="diagonal")
    trial = model.replicate(fit.params, market, fit.sigma, 3, fit_sigma="diagonal")
    np.testing.assert_allclose(trial.params, fit.replicate(3).params)
    assert (trial.llf < model.replicate(fit.params, market, fit.sigma, 3).llf).all()


@pytest.mark.parametrize("labels", [np.arange(60) ** 2, [f"firm {k % 7}" for k in range(60)]])
def test_multipliers_are_drawn_for_the_rows_of_a_cross_section(market, labels):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fit = fiml.Model(MARKET).fit(market.set_axis(labels))
    fit.plot_multipliers("x", on="y", ax=figure.add_subplot())
    [panel] = figure.axes
    assert panel.get_xlabel() == "row"
    np.testing.assert_allclose(panel.lines[0].get_ydata(), fit.multipliers("x")["y"])


def test_equations_with_no_period_in_common_have_no_test_of_their_correlation(market):
    model = fiml.Model(MARKET + "omit demand: step(1930)\nomit supply: 1 - step(1930)")
    with pytest.raises(fiml.FimlError, match="Every period is left out of some equation"):
        model.fit(market, "2sls").test_diagonal()


def test_a_bound_on_a_lead_is_reached_without_starts_that_have_no_solution(market, monkeypatch):
    model = "parameters a b k m\nequation e: y = a + b*y(+1) + p\nequation f: p = k + m*p(-1)\n"
    p = lfilter([1], [1, -0.7], market["x"])
    data = market.assign(p=p, y=p / (1 - 0.5 * 0.7) + 0.3 * market["v"])
    monkeypatch.delattr(expected_starts, "drawn")
    bounded = fiml.Model(model + "restrict b <= 0.2").fit(data)
    fixed = fiml.Model(model).fit(data, fixed={"b": 0.2})
    np.testing.assert_allclose(bounded.params, fixed.params, atol=1e-6)


def test_a_bound_is_not_active_if_the_likelihood_rises_from_it_for_ever():
    q = np.linspace(1, 5, 90)
    y = q + 0.02 * q**2 + 0.05 * np.random.default_rng(0).normal(size=90)
    model = fiml.Model("parameters a b\nequation e: y = a*q/(b + q)\nrestrict b >= 0")
    with pytest.warns(fiml.ConvergenceWarning):
        fit = model.fit({"q": q, "y": y})
    assert fit.llf > model.fit({"q": q, "y": y}, fixed={"b": 100}).llf
