"""Sigma, and all that rests on it, when each equation has a sample of its own."""

import numpy as np
import pytest

import fiml

PAIR = """parameters a b
equation one: y = a*x
equation two: z = b*x
identity s = y + z
sample one: 1 2000
sample two: 1501 2000
"""


def opposed():
    rng = np.random.default_rng(1)
    x = rng.normal(size=2000)
    e = rng.multivariate_normal([0, 0], [[1, -0.9], [-0.9, 1]], 2000)
    return {"x": x, "y": x + e[:, 0], "z": x + e[:, 1]}


@pytest.mark.parametrize("method", ["ols", "2sls", "liml"])
def test_a_correlation_comes_from_the_periods_that_two_equations_share(method):
    fit = fiml.Model(PAIR).fit(opposed(), method)
    np.testing.assert_allclose(np.diag(fit.sigma), (fit.resid**2).mean())
    assert fit.sigma.iloc[0, 1] == pytest.approx(-0.9, abs=0.06)
    # The covariance of two means is that of their terms, over the larger number of them.
    assert 2000 * fit.cov_params().iloc[0, 1] == pytest.approx(-0.9, abs=0.1)
    spread = fit.simulate(sample=(2000, 2000), draws=1000).std()
    assert spread["s"].iloc[0] == pytest.approx(np.sqrt(0.2), abs=0.05)


def three(samples, errors):
    lines = [f"equation {v}: {v} = m{v}\nsample {v}: {span}" for v, span in samples.items()]
    model = fiml.Model("parameters mu mv mw\n" + "\n".join(lines))
    return model.fit(dict(zip("uvw", errors, strict=True)), "ols")


def test_correlations_that_contradict_one_another_still_give_a_covariance_matrix():
    common, *own = np.random.default_rng(2).normal(size=(4, 300))
    errors = common + 0.1 * np.array(own)
    errors[2, 100:200] *= -1
    fit = three({"u": "1 200", "v": "1 110", "w": "101 300"}, errors * [[1], [1e4], [1e-4]])
    for matrix in (fit.sigma.to_numpy(), fit.cov_params().to_numpy()):
        scale = np.sqrt(np.diag(matrix))
        assert np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > -1e-12
    np.testing.assert_allclose(np.diag(fit.sigma), (fit.resid**2).mean())


def test_equations_that_share_no_period_do_not_spoil_the_correlations_of_the_others():
    common, *own = np.random.default_rng(3).normal(size=(4, 1000))
    fit = three({"u": "1 500", "v": "1 1000", "w": "501 1000"}, common + np.array(own) / 3)
    scale = np.sqrt(np.diag(fit.sigma))
    correlations = fit.sigma.to_numpy() / np.outer(scale, scale)
    np.testing.assert_allclose(correlations[1], [0.9, 1, 0.9], atol=0.03)
    assert np.linalg.eigvalsh(correlations)[0] > -1e-12


@pytest.mark.parametrize("errors", ["normal", "resample"])
def test_a_bootstrap_keeps_each_equation_to_its_own_sample(errors):
    fit = fiml.Model(PAIR).fit(opposed(), "ols")
    runs = fit.replicate(80, errors=errors, progress=False)
    np.testing.assert_allclose(runs.bse.median(), fit.bse, rtol=0.05)
    np.testing.assert_allclose(runs.params.std(), fit.bse, rtol=0.25)
    assert runs.params.corr().iloc[0, 1] == pytest.approx(-0.45, abs=0.2)


def test_a_monte_carlo_experiment_keeps_to_the_stated_samples():
    x = {"x": np.ones(2000)}
    runs = fiml.Model(PAIR).replicate({"a": 1, "b": 1}, x, np.eye(2), 5, method="ols")
    np.testing.assert_allclose(runs.bse.mean(), [2000**-0.5, 500**-0.5], rtol=0.05)


@pytest.mark.parametrize("errors", ["", "errors two: ar(1)", "errors two: ma(1)"])
def test_a_bootstrap_needs_no_data_outside_an_equations_sample(errors):
    x, w, e, v = np.random.default_rng(4).normal(size=(4, 300))
    y, z = x + e, w + x + e + v
    w[:200] = z[:200] = np.nan
    model = fiml.Model(f"""parameters a b c d
        equation one: y = a*x
        equation two: z = b*w + c*y + d*z(-3)
        identity s = y + z
        {errors}""")
    fit = model.fit({"x": x, "w": w, "y": y, "z": z}, "ols", sample="each")
    runs = fit.replicate(10, progress=False)
    np.testing.assert_allclose(runs.bse.median(), fit.bse, rtol=0.25)
