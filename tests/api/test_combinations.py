"""Features in combination, on simulated data."""

import numpy as np
import pandas as pd
import pytest

import fiml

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
