"""FIML from the user's side: theory, options, starting values, failure and bad input."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fiml
from fiml._examples import agreement, chow_fair, published
from support import load_case, sample_likelihood
from twin import differences

KLEIN_LLF = -83.32380967


def changed(model, *pairs, more=""):
    text = model.text
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return fiml.Model(f"{text}\n{more}")


def test_results(klein, klein_data):
    fit = klein.fit(klein_data)
    d = klein_data
    a0, a1, a2, a3 = fit.params[:4]
    consumption = d.C - a0 - a1 * d.P - a2 * d.P.shift() - a3 * (d.Wp + d.Wg)
    np.testing.assert_allclose(fit.resid["consumption"], consumption.loc[1921:], atol=1e-12)
    np.testing.assert_allclose(fit.sigma, fit.resid.T @ fit.resid / 21)
    np.testing.assert_allclose(np.diag(fit.cov_params()), fit.bse**2)
    np.testing.assert_allclose(fit.pvalues, 2 * stats.norm.sf(abs(fit.params / fit.bse)))
    np.testing.assert_allclose(fit.conf_int(0.1).T, stats.norm.interval(0.9, fit.params, fit.bse))
    assert (fit.sample, list(fit.resid.index)) == ((1921, 1941), list(range(1921, 1942)))
    assert (fit.aic, fit.bic) == pytest.approx(
        (24 - 2 * KLEIN_LLF, 12 * np.log(21) - 2 * KLEIN_LLF)
    )
    assert fit.history["llf"].diff().min() > -1e-9
    assert fit.history["llf"].iloc[-1] == fit.llf
    assert fit.llf == pytest.approx(klein.loglike(fit.params, klein_data), abs=1e-11)
    assert list(fit.iterates.iloc[0]) == pytest.approx(list(klein.fit(klein_data, "2sls").params))
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    assert re.search(r"a3 +Wp \+ Wg +0\.801844 +0\.0444945 +18\.02", fit.summary())


def test_neither_the_data_nor_the_fit_can_be_changed_by_accident(klein, klein_data):
    before = klein_data.copy()
    fit = klein.fit(klein_data)
    pd.testing.assert_frame_equal(klein_data, before)
    klein_data.loc[1930] = 0.0
    params = fit.params
    params["a0"] = 0.0
    assert fit.summary() == klein.fit(before).summary()


@pytest.mark.parametrize("factor", [1e10, 1e-10])
@pytest.mark.parametrize("cov", ["hessian", "gls", "bhhh", "sandwich"])
def test_units_do_not_matter(klein, klein_data, factor, cov):
    plain, scaled = (klein.fit(klein_data * k, cov=cov) for k in (1, factor))
    units = np.where(plain.params.index.isin(["a0", "b0", "c0", "c3"]), factor, 1)
    np.testing.assert_allclose(scaled.params / units, plain.params, rtol=1e-7)
    np.testing.assert_allclose(scaled.bse / units, plain.bse, rtol=1e-6)
    assert scaled.llf == pytest.approx(plain.llf - 63 * np.log(factor), abs=1e-7)


@pytest.mark.parametrize("end", [1941, 1930])
def test_the_normalization_does_not_matter(klein, klein_data, end):
    """To 1930, the way from 2SLS to the maximum passes through infinite coefficients."""
    other = changed(
        klein, "C = a0 + a1*P + a2", "P = a0 + a1*C + a2", more="endogenous C I Wp X P K"
    )
    usual, turned = (model.fit(klein_data, sample=(1921, end)) for model in (klein, other))
    assert turned.llf == pytest.approx(usual.llf, abs=1e-8)
    assert turned.params["a1"] == pytest.approx(1 / usual.params["a1"], rel=1e-6)


def test_restrictions_equal_substitution(klein, klein_data):
    restricted = changed(
        klein, more="restrict a1 + 2*a2 = 0.5\nrestrict b3 = -c1^2\nrestrict 4*a2 = 1 - 2*a1"
    ).fit(klein_data)
    substituted = changed(
        klein, "a1*P", "(0.5 - 2*a2)*P", "b3*K", "-c1^2*K", " a1", "", " b3", ""
    ).fit(klein_data)
    names = substituted.params.index
    np.testing.assert_allclose(restricted.params[names], substituted.params, rtol=1e-7)
    np.testing.assert_allclose(restricted.bse[names], substituted.bse, rtol=1e-7)
    assert restricted.bse["a1"] == pytest.approx(2 * restricted.bse["a2"])
    assert restricted.bse["b3"] == pytest.approx(2 * restricted.params["c1"] * restricted.bse["c1"])
    assert restricted.df_model == 10


@pytest.mark.parametrize(
    ("restrictions", "fixed"),
    [
        ("restrict a1 = 0\nrestrict b1 = 0", {}),
        ("restrict a1 - b1 = 0", {"a1": 0}),
        ("restrict a1 - b1 = 0", {"b1": 0}),
    ],
)
def test_fixing_equals_restricting(klein, klein_data, restrictions, fixed):
    expected = klein.fit(klein_data, fixed={"a1": 0, "b1": 0})
    fit = changed(klein, more=restrictions).fit(klein_data, fixed=fixed)
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-7)
    assert fit.bse["a1"] == fit.bse["b1"] == 0


def test_a_restriction_between_an_equation_and_its_error():
    model, data = load_case("fair-is")
    fit = changed(model, more="restrict consumption.ar1 = 2*a2").fit(data)
    assert fit.params["consumption.ar1"] == 2 * fit.params["a2"]
    assert fit.llf == pytest.approx(model.loglike(fit.params, data), abs=1e-9)
    assert fit.llf < model.fit(data).llf


def test_a_diagonal_var_is_ar():
    model, data = load_case("fair-is", "var-errors.fiml")
    zeros = "restrict var1.consumption.investment = 0\nrestrict var1.investment.consumption = 0"
    expected = changed(model, "var(1)", "ar(1)").fit(data)
    assert changed(model, more=zeros).fit(data).llf == pytest.approx(expected.llf, abs=1e-8)


def test_a_start_at_a_saddle_point_is_left():
    rng = np.random.default_rng(0)
    x = rng.normal(size=50)
    model = fiml.Model("parameters a=0\nequation e: y = a^2*x")
    data = {"x": x, "y": 4 * x + rng.normal(size=50)}
    fit = model.fit(data)
    assert (fit.history["gradient"][0], fit.history["definite"][0]) == (0, False)
    assert fit.params["a"] ** 2 == pytest.approx(x @ data["y"] / (x @ x))


@pytest.mark.filterwarnings("ignore::fiml.ConvergenceWarning")
@pytest.mark.parametrize("slope", [-2.0, 0.2, 0.99, 1.01, 3.0])
def test_the_determinant_keeps_its_sign(slope):
    rng = np.random.default_rng(1)
    g = rng.normal(size=40)
    c = (0.8 * g + rng.normal(size=40)) / 0.2
    model = fiml.Model("parameters a b\nequation e: C = a + b*Y\nidentity Y = C + G")
    path = model.fit({"C": c, "G": g}, start={"a": 5, "b": slope}, maxiter=30).iterates["b"]
    assert len(path) > 2
    assert set(np.sign(1 - path)) == {np.sign(1 - slope)}


def test_nonlinear_models_need_no_starting_values():
    model, data = load_case("bodkin-klein")
    fit = fiml.Model(re.sub(r"=[\d.]+", "", model.text)).fit(data)
    assert fit.llf == pytest.approx(110.77737194, abs=1e-6)


def test_box_cox_agrees_with_scipy():
    y = np.random.default_rng(2).gamma(4, size=200)
    fit = fiml.Model("parameters mean power\nequation e: (y^power - 1)/power = mean").fit({"y": y})
    assert fit.params["power"] == pytest.approx(stats.boxcox(y)[1], abs=1e-6)


def test_partial_starting_values_are_held_while_the_rest_are_found(klein, klein_data):
    fit = klein.fit(klein_data, start={"a1": 0.25})
    assert fit.iterates["a1"][0] == 0.25
    assert fit.llf == pytest.approx(KLEIN_LLF)


def test_the_large_model_starts_without_listed_instruments():
    model, data = load_case("fair-us")
    assert (
        fiml.Model(re.sub(r"instruments.*(\n    .*)*", "", model.text)).fit(data).llf > -1439.0701
    )


def test_a_search_lists_both_maxima_of_a_swapped_pair():
    rng = np.random.default_rng(3)
    x = rng.normal(size=300)
    y = fiml.lag_filter(
        [1], [1, -0.2], 0.1 * x + fiml.lag_filter([1], [1, -0.9], rng.normal(size=300))
    )
    model = fiml.Model("parameters a b\nequation e: y = a*y(-1) + b*x\nerrors: ar(1)")
    data = {"x": x, "y": y}
    fit = model.fit(data, search=True)
    assert model.fit(data).llf == pytest.approx(fit.llf)
    (high, _), (low, _) = fit.maxima.index
    assert fit.llf == high > low
    np.testing.assert_allclose(fit.maxima["a"], fit.maxima["e.ar1"][::-1], atol=0.05)
    assert f"{low:.4f}" in fit.summary()


def test_variables_that_the_data_lack_come_from_identities(klein, klein_data):
    for lacking in (["X", "P"], ["C"], ["Wp"]):
        assert klein.fit(klein_data.drop(columns=lacking)).llf == pytest.approx(KLEIN_LLF)
    with pytest.raises(fiml.DataError, match="needs earlier values of K"):
        klein.fit(klein_data.drop(columns="K"))


def test_implicit_and_simultaneous_identities_are_solved_for_them():
    rng = np.random.default_rng(4)
    u, v, noise = rng.uniform(1, 3, (3, 30))
    data = {"p": u + np.log(u) + v, "q": v - 0.1 * u**2, "y": 2 * u - v + noise}
    model = fiml.Model("""parameters a b c
        equation e: y = a*u + b*v + c
        identity u + log(u) + v = p
        identity v = q + 0.1*u^2""")
    np.testing.assert_allclose(model.fit(data).params, model.fit(data | {"u": u, "v": v}).params)


def test_an_identity_with_parameters_may_give_an_unobserved_variable(klein, klein_data):
    own = "a1*P + a2*P(-1)"
    model = changed(klein, own, "a1*Q", more="identity Q = a2*P + (1 - a2)*P(-1)")
    fit, plain = model.fit(klein_data), klein.fit(klein_data)
    assert fit.llf == pytest.approx(plain.llf)
    assert fit.params["a1"] == pytest.approx(plain.params["a1"] + plain.params["a2"])


def test_a_broken_identity_is_named_but_rounding_is_not(klein, klein_data):
    klein_data.loc[1935, "G"] += 0.1
    klein.fit(klein_data)
    klein_data.loc[1930, "G"] += 0.5
    with pytest.warns(
        fiml.DataWarning, match=r"identity X = C \+ I \+ G \(line 9\): in 1930 .* -0.5"
    ):
        klein.fit(klein_data)


def test_the_default_sample_allows_for_spans_and_lags():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(
        rng.normal(size=(60, 3)), pd.period_range("1990Q1", periods=60, freq="Q"), list("xyz")
    )
    data.loc[:"1991Q4", "x"] = data.loc["2003Q1":, "x"] = data.loc["2004Q3":, "z"] = np.nan
    fit = fiml.Model("parameters a b\nequation e: y = a*x(-4) + b*z\nerrors: ar(1)").fit(data)
    assert [str(period) for period in fit.sample] == ["1993Q2", "2003Q4"]


def test_equation_samples(klein, klein_data):
    model = changed(klein, more="sample wages: 1923 1939")
    assert model.fit(klein_data).llf == klein.fit(klein_data, sample=(1923, 1939)).llf
    fit = model.fit(klein_data, "2sls")
    assert list(fit.resid.count()) == [21, 21, 17]
    assert fit.params["c1"] == pytest.approx(
        klein.fit(klein_data, "2sls", sample=(1923, 1939)).params["c1"]
    )


def test_a_failed_fit_warns_and_says_why(klein, klein_data):
    with pytest.warns(fiml.ConvergenceWarning, match="Did not converge in 2 iterations: the limit"):
        fit = klein.fit(klein_data, maxiter=2)
    assert not fit.converged
    assert "Did not converge" in fit.summary()


def test_a_ridge_is_not_passed_off_as_a_maximum():
    x = np.random.default_rng(6).uniform(1, 2, 40)
    model = fiml.Model("parameters a b c\nequation e: y = a*x + exp(b)*z + c")
    with pytest.warns(fiml.ConvergenceWarning, match="in b"):
        assert not model.fit({"x": x, "z": x**2, "y": x - x**2 + 0.01 * np.sin(99 * x)}).converged


def test_explosive_errors_are_allowed_with_a_warning():
    y = fiml.lag_filter([1], [1, -1.05], np.random.default_rng(7).normal(size=80))
    with pytest.warns(fiml.FimlWarning, match="error of equation e is explosive"):
        assert fiml.Model("equation e: y = 0\nerrors: ar(1)").fit({"y": y}).converged


def test_the_sandwich_against_differences():
    """Each period's likelihood is written out, with the variance concentrated."""
    rng = np.random.default_rng(8)
    y = rng.gamma(4, size=100)
    model = fiml.Model("parameters mean power\nequation e: (y^power - 1)/power = mean")
    fit = model.fit({"y": y}, cov="sandwich")

    def each(x):
        e = (y ** x[1] - 1) / x[1] - x[0]
        return stats.norm.logpdf(e, scale=np.sqrt(np.mean(e**2))) + (x[1] - 1) * np.log(y)

    influence = model.fit({"y": y}).cov_params().to_numpy() @ differences(
        each, fit.params.to_numpy()
    )
    np.testing.assert_allclose(fit.cov_params(), influence @ influence.T, rtol=1e-6)
    assert "sandwich" in fit.summary()


def test_amemiyas_matrix_for_a_nonlinear_model():
    """Calzolari and Panattoni's (5) and (6), written out for log C = a + b log Y with Y = C + G."""
    rng = np.random.default_rng(9)
    c, g = rng.uniform(1, 2, (2, 37))
    model = fiml.Model("parameters a b\nequation e: log(C) = a + b*log(Y)\nidentity Y = C + G")
    likelihood, x = sample_likelihood(model, {"C": c, "G": g}, {"a": 0.1, "b": 0.4})
    y = c + g
    e = np.log(c) - 0.1 - 0.4 * np.log(y)
    slopes = -np.array([np.ones(37), np.log(y) - e * np.mean(1 / y / (1 / c - 0.4 / y))])
    np.testing.assert_allclose(likelihood.amemiya()(x, 2)[3], slopes @ slopes.T / np.mean(e**2))


def test_endpoints_are_marked_as_approximate():
    model, data = load_case("klein", "log-linear.fiml")
    fit = model.fit(data, jacobian="endpoints")
    assert "approximate" in fit.summary()
    assert fit.llf == pytest.approx(model.loglike(fit.params, data, jacobian="endpoints"))
    assert model.loglike(fit.params, data) < model.fit(data).llf


def test_an_equation_with_all_its_parameters_fixed_still_counts(klein, klein_data):
    whole = klein.fit(klein_data)
    fit = klein.fit(klein_data, fixed=whole.params[["c0", "c1", "c2", "c3"]])
    np.testing.assert_allclose(fit.params, whole.params, rtol=1e-7)


def test_chow_and_fairs_table():
    model, data = load_case("chow-fair")
    assert agreement(model.fit(data).params, published("chow-fair")) == (23, 33)


def test_chow_and_fairs_passes():
    model, data = load_case("chow-fair")
    joint, fit = model.fit(data), chow_fair.fits(data)[1]
    history = fit.history
    assert history["likelihood ratio"].prod() == pytest.approx(np.exp(fit.llf - history["llf"][0]))
    powers = np.log(np.abs(np.concatenate([*history["structural steps"], *history["error steps"]])))
    np.testing.assert_allclose(powers / np.log(1.25), np.round(powers / np.log(1.25)), atol=1e-9)
    assert (fit.bse < joint.bse).all()


def test_chow_and_fairs_process_from_zeros():
    model, data = load_case("chow-fair")
    fit = model.fit(data, optimizer="chow-fair", start=dict.fromkeys(model.parameters, 0))
    assert fit.llf == pytest.approx(-408.78154367, abs=1e-6)


def with_value(data, name, period, value):
    data.loc[period, name] = value
    return data


BAD_MODELS = [
    (("+ G\n", "+ Gov\n"), "", "line 9.*Gov is not a parameter.*Did you mean G"),
    (("a0 +", "a0 + d*pulse(1950) +"), "parameters d", "d cannot be estimated: it has no effect"),
    (("a0 +", "a0 + 2*d*P +"), "parameters d", "a1 and d cannot be told apart"),
    (("a1*P", "a1*d*P"), "parameters d", "a1 and d cannot be told apart"),
    (
        ("a0 +", "a0 + log(I) +"),
        "",
        r"equation consumption, log\(I\) has no finite value in 1921, because I is -0.2",
    ),
    (("a0 +", "a0 + sqrt(I(-1)) +"), "", "I in 1921 is -0.2"),
    (("a1*P", "P/a1", "a0 a1", "a0 a1=0"), "", "because a1 is 0"),
    (("trend(1931)", "trend(1931Q1)"), "", "line 7.*1931Q1 is not a period of these data"),
    ((), "parameters d\nequation exact: W = d*(Wp + Wg)", "singular.*equation exact fits exactly"),
    (
        (),
        "endogenous C I Wp X P K G T\nidentity G = 2*T\nidentity 3*G = 6*T",
        r"Jacobian is singular: identity G = 2\*T.*3\*G = 6\*T.*for G and T",
    ),
]


@pytest.mark.filterwarnings("ignore::fiml.DataWarning")
@pytest.mark.parametrize(("pairs", "more", "message"), BAD_MODELS)
def test_bad_models(klein, klein_data, pairs, more, message):
    with pytest.raises(fiml.FimlError, match=message):
        changed(klein, *pairs, more=more).fit(klein_data.eval("W = Wp + Wg"))


@pytest.mark.parametrize(
    ("name", "period", "value", "message"),
    [
        ("G", 1930, np.nan, "G is missing in 1930"),
        ("P", 1920, np.nan, "P is missing in 1920.*as a lag"),
        ("C", 1941, np.inf, "C is infinite in 1941"),
    ],
)
def test_bad_values(klein, klein_data, name, period, value, message):
    with pytest.raises(fiml.DataError, match=message):
        klein.fit(with_value(klein_data, name, period, value))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample": (1921, 1922)}, "too few observations"),
        ({"sample": (1921, 1924)}, "too few observations: 4 observations for the 4 parameters"),
        ({"sample": (1921, 1927)}, "too few observations"),
        ({"sample": (1920, 1941)}, "in 1919, before the data start. The earliest start is 1921"),
        ({"sample": (1921, 1950)}, "goes beyond the data"),
        ({"sample": (1941, 1921)}, "ends .* before it starts"),
        ({"sample": "1921"}, "pair of periods"),
        ({"method": "fml"}, "Did you mean fiml"),
        ({"method": "ols", "optimizer": "dfp"}, "cannot take optimizer"),
        ({"iterate": True}, "applies to sur, 3sls and gmm"),
        ({"optimizer": "dfp", "options": {"gradiant": "exact"}}, "Did you mean gradient"),
        ({"cov": "bhhh", "sample": (1924, 1941)}, "more observations than parameters"),
        ({"maxiter": -1}, "whole number"),
        ({"start": {"a9": 1}}, "no parameter a9"),
        ({"fixed": {"a1": np.nan}}, "a1 must be a finite number"),
        ({"start": [1, 2]}, "must map names"),
    ],
)
def test_bad_options(klein, klein_data, options, message):
    with pytest.raises(fiml.FimlError, match=message):
        klein.fit(klein_data, **options)


def test_loglike_needs_every_parameter(klein, klein_data):
    with pytest.raises(fiml.FimlError, match="No value is given for a0"):
        klein.loglike(klein.fit(klein_data).params[1:], klein_data)


ORDER = """endogenous Q P
    parameters a b c d f
    equation demand: Q = a + b*P
    equation supply: Q = c + d*P + f*F"""
# The first equation leaves out two variables, but only one other equation has them.
RANK = """parameters a b c d f g h k
    equation one: Q = a*P + b*D
    equation two: P = c*Q + d*D + 0*A
    equation three: A = f*Q + g*F + h*trend(1930) + k"""


@pytest.mark.parametrize("method", ["fiml", "2sls", "liml", "3sls"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ORDER, "order condition.*supply|supply.*order condition"),
        (RANK, "one.*rank condition.*equation two"),
    ],
)
def test_an_equation_that_is_not_identified_is_named(text, message, method):
    with pytest.raises(fiml.EstimationError, match=message):
        fiml.Model(text).fit(load_case("kmenta")[1], method, maxiter=0)


@pytest.mark.parametrize("method", ["fiml", "sur"])
def test_shares_that_add_up_to_one(method):
    model, data = load_case("berndt-wood")
    fourth = "parameters bm dm\nequation materials: s_m = bm + dm*k"
    with pytest.raises(fiml.EstimationError, match="add up to 1.*Drop one equation"):
        changed(model, more=fourth).fit(data, method)


@pytest.mark.parametrize("method", ["fiml", "ols"])
@pytest.mark.parametrize("c", [-2000, -20, 7])
def test_a_product_of_parameters_needs_no_start(method, c):
    z, w, e = np.random.default_rng(10).normal(size=(3, 60))
    y = 1 + 0.5 * (z - c * w) + 0.1 * e
    fit = fiml.Model("parameters a b c\nequation e: y = a + b*(z - c*w)").fit(
        {"y": y, "z": z, "w": w}, method
    )
    a, b, bc = np.linalg.lstsq(np.column_stack([np.ones(60), z, -w]), y, rcond=None)[0]
    np.testing.assert_allclose(fit.params, [a, b, bc / b], rtol=1e-6)


@pytest.mark.parametrize("optimizer", ["newton", "shanno", "powell"])
def test_a_named_optimizer_on_a_ridge_has_not_converged(optimizer):
    z, w, e = np.random.default_rng(10).normal(size=(3, 60))
    data = {"y": 1 + 0.5 * z + 10 * w + 0.1 * e, "z": z, "w": w}
    model = fiml.Model("parameters a=1 b=-0.001 c=10000\nequation e: y = a + b*(z - c*w)")
    with pytest.warns(fiml.ConvergenceWarning):
        assert not model.fit(data, optimizer=optimizer).converged


@pytest.mark.parametrize("factor", [0.01, 1000])
def test_box_cox_in_other_units(klein_data, factor):
    model = fiml.Model("parameters a b c\nequation e: (C^c - 1)/c = a + b*X")
    assert model.fit(klein_data * factor).params["c"] == pytest.approx(
        model.fit(klein_data).params["c"]
    )


def test_a_smooth_transition_needs_no_start():
    x = np.linspace(1950, 2000, 120)
    y = 1 + 3 / (1 + np.exp(-0.5 * (x - 1973))) + 0.05 * np.random.default_rng(11).normal(size=120)
    fit = fiml.Model("parameters a h g c\nequation e: y = a + h/(1 + exp(-g*(x - c)))").fit(
        {"y": y, "x": x}
    )
    assert fit.params["c"] == pytest.approx(1973, abs=0.3)
