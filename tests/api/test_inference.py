"""Tests of hypotheses. The gretl figures are from gretl 2022c, run on fixtures/gretl-klein.inp."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

import fiml
from support import load_case

JOINT = "all equations"
MARKET = """
parameters a0 a1 a2 b0 b1 b2 b3
equation one: y = a0 + a1*z + a2*x1
equation two: z = b0 + b1*y + b2*x2 + b3*x3
"""


def market(rng, count=200):
    """From MARKET, with independent normal errors."""
    x1, x2, x3, u, v = rng.standard_normal((5, count))
    y, z = np.linalg.solve([[1, -0.5], [0.8, 1]], [1 + x1 + u, 0.6 * x2 + 0.6 * x3 + v])
    return pd.DataFrame({"y": y, "z": z, "x1": x1, "x2": x2, "x3": x3})


def restricted(model, *restrictions):
    return fiml.Model(model.text + "".join(f"\nrestrict {text}" for text in restrictions))


def test_the_delta_method_on_a_ratio(klein, klein_data):
    fit = klein.fit(klein_data)
    a, b = fit.params[["a3", "a2"]]
    slopes = np.array([1 / (1 - b), a / (1 - b) ** 2])
    error = np.sqrt(slopes @ fit.cov_params().loc[["a3", "a2"], ["a3", "a2"]] @ slopes)
    table = fit.t_test(["a3/(1 - a2)", "a3/(1 - a2) = 1, max(a3, a2)"])
    assert table.estimate.tolist() == approx([a / (1 - b), a / (1 - b), a])
    assert table.bse.tolist() == approx([error, error, fit.bse["a3"]])
    assert table.tvalue.iloc[1] ** 2 == approx(fit.wald_test("a3/(1 - a2) = 1").statistic)


@pytest.mark.parametrize("dof", [False, True])
def test_a_parameter_alone_is_tested_as_in_the_summary(klein, klein_data, dof):
    fit = klein.fit(klein_data, "2sls", dof=dof)
    table = fit.t_test(klein.parameters, alpha=0.1)
    np.testing.assert_allclose(table.pvalue, fit.pvalues)
    np.testing.assert_allclose(table[["lower", "upper"]], fit.conf_int(0.1))
    assert fit.wald_test("a2").pvalue == approx(fit.pvalues["a2"])


def test_wald_agrees_with_gretl(klein, klein_data):
    test = klein.fit(klein_data, "ols", dof=True).wald_test("a1 + a2 = 0.5, a3 = 1")
    assert (test.df, test.df_denom) == (2, 17)
    assert (test.statistic, test.pvalue) == approx((44.6287, 1.71697e-07), rel=1e-5)
    assert "F(2, 17) = 44.6287" in str(test)
    system = klein.fit(klein_data, "3sls").wald_test(["a1 + a2 = 0.5", "b1 = 0"])
    assert system.statistic / system.df == approx(3.97327, rel=1e-5)


def test_redundant_restrictions_count_once(klein, klein_data):
    fit = klein.fit(klein_data)
    plain, padded = fit.wald_test("a1 = a2 = 0"), fit.wald_test("a1, a2, a1 + a2 = 0")
    assert (padded.statistic, padded.df) == (approx(plain.statistic), 2)


def test_wald_knows_the_models_own_restrictions(klein, klein_data):
    fit = restricted(klein, "0.3*a1 + 0.7*a2 = 0.1*a3").fit(klein_data, "3sls", fixed={"b1": 0.1})
    assert fit.wald_test("a2").statistic == approx(fit.tvalues["a2"] ** 2)
    assert fit.t_test("b1 + b2").bse.item() == approx(fit.bse["b2"])
    for text in ("b1 = 0", "3*a1 + 7*a2 = a3"):
        with pytest.raises(fiml.FimlError, match="does not vary"):
            fit.wald_test(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a1 + aa2 = 1", "column 6: aa2 is not a parameter.*Did you mean a2"),
        ("a1*P", "P is not a parameter"),
        ("trend(1931)", "not a parameter"),
        ("a1 +", "expected a number"),
        ("a1 a2", "expected an operator"),
        ("a1 > 0", "a comparison has no standard error"),
        ("", "empty"),
        ([], "as text"),
        (np.eye(12), "as text"),
        ("log(a1)", "no finite value"),
        ("a1 = 0, a1 = 1", "contradict"),
    ],
)
def test_a_bad_restriction_is_explained(klein, klein_data, text, message):
    with pytest.raises(fiml.FimlError, match=message):
        klein.fit(klein_data).wald_test(text)


def test_the_likelihood_ratio_agrees_with_gretl(klein, klein_data):
    dropped = "identity", "instruments"
    lines = [line for line in klein.text.splitlines() if not line.startswith(dropped)]
    model = fiml.Model("\n".join(lines))
    narrow = restricted(model, "a1 + a2 = 0.5").fit(klein_data, fixed={"b1": 0})
    for wide in (model.fit(klein_data), model.fit(klein_data, "sur", iterate=True)):
        test = wide.compare_lr_test(narrow)
        assert (test.statistic, test.df) == (approx(13.8121, abs=1e-4), 2)
        assert narrow.compare_lr_test(wide) == test


def test_the_likelihood_ratio_refuses_what_is_not_comparable(klein, klein_data):
    fit, held = klein.fit(klein_data), {"a1": 0.0}
    revised = klein_data.copy()
    revised.loc[1930, "Wg"] += 0.1
    lone = fiml.Model("parameters a b\nequation c: C = a + b*P(-1)")
    for other, message in [
        (klein.fit(klein_data, fixed=held, sample=(1921, 1940)), "different samples"),
        (klein.fit(revised, fixed=held), "different data: Wg in 1930"),
        (klein.fit(klein_data, "3sls", fixed=held), "do not maximize"),
        (klein.fit(klein_data, fixed=held, jacobian="endpoints"), "Jacobian"),
        (lone.fit(klein_data), "different variables"),
        (fit, "Both fits have 12"),
        (-83.0, "another fit"),
    ]:
        with pytest.raises(fiml.FimlError, match=message):
            fit.compare_lr_test(other)
    with pytest.raises(fiml.FimlError, match="not nested"):
        klein.fit(klein_data, fixed={"a3": 0.6}).compare_lr_test(
            klein.fit(klein_data, fixed=fit.params[["a1", "a2"]])
        )


def test_the_same_data_may_lack_a_variable_that_an_identity_supplies(klein, klein_data):
    fit, held = klein.fit(klein_data), {"a1": 0.0}
    tests = [
        fit.compare_lr_test(klein.fit(data, fixed=held))
        for data in (klein_data, klein_data.drop(columns=["X", "P"]))
    ]
    assert tests[0].statistic == approx(tests[1].statistic)


@pytest.mark.parametrize("method", ["2sls", "3sls", "liml", "fiml", "2slad"])
def test_sargan_and_hansen_agree_with_gretl(klein, klein_data, method):
    table = klein.fit(klein_data, method).test_overidentification()
    assert table.statistic.tolist() == approx([8.77151, 1.81497, 12.4952, 24.291], rel=1e-5)
    assert table.df.tolist() == [4, 4, 4, 12]
    assert table.pvalue["consumption"] == approx(0.0670715, rel=1e-5)


def test_limls_likelihood_ratio_agrees_with_gretl(klein, klein_data):
    table = klein.fit(klein_data, "liml").test_overidentification("lr")
    assert table.statistic.tolist() == approx([8.4972, 1.73161, 18.9765], rel=1e-5)


def test_fimls_likelihood_ratio_is_against_the_fitted_reduced_form(klein, klein_data):
    terms = ["1", "G", "T", "Wg", "trend(1931)", "K(-1)", "P(-1)", "X(-1)"]
    lines = [line for line in klein.text.splitlines() if line.startswith("identity")]
    for y in ("C", "I", "Wp"):
        lines.append("parameters " + " ".join(f"{y}_{k}" for k in range(8)))
        lines.append(f"equation {y}: {y} = " + " + ".join(f"{y}_{k}*{terms[k]}" for k in range(8)))
    fit = klein.fit(klein_data)
    expected = fiml.Model("\n".join(lines)).fit(klein_data).compare_lr_test(fit)
    row = fit.test_overidentification("lr").loc[JOINT]
    assert (row.statistic, row.df) == (approx(expected.statistic), expected.df)


def test_overidentification_says_where_it_does_not_apply(klein, klein_data):
    logs = load_case("klein", "log-linear.fiml")[0]
    for fit, method, message in [
        (klein.fit(klein_data, "ols"), "sargan", "every regressor as exogenous"),
        (klein.fit(klein_data, "2sls"), "lr", "do not maximize"),
        (logs.fit(klein_data), "lr", "no linear reduced form"),
        (klein.fit(klein_data), "hansen", "one of: sargan, lr"),
    ]:
        with pytest.raises(fiml.FimlError, match=message):
            fit.test_overidentification(method)
    model, data = load_case("kmenta")
    table = model.fit(data).test_overidentification()
    assert table.df.tolist() == [1, 0, 1]
    assert np.isnan(table.pvalue["supply"])


def test_the_sandwich_gives_hansens_j():
    data = market(np.random.default_rng(1))
    x, z = np.c_[np.ones(200), data[["z", "x1"]]], np.c_[np.ones(200), data[["x1", "x2", "x3"]]]
    fit = fiml.Model(MARKET).fit(data, "2sls", cov="sandwich")
    weights = np.linalg.inv((z.T * fit.resid.one.to_numpy() ** 2) @ z)
    b = np.linalg.solve(x.T @ z @ weights @ z.T @ x, x.T @ z @ weights @ z.T @ data.y)
    moments = z.T @ (data.y - x @ b)
    assert fit.test_overidentification().statistic["one"] == approx(moments @ weights @ moments)


# Breusch-Pagan, Doornik-Hansen, and Ljung-Box at two lags for each equation. After FIML gretl
# prints the Breusch-Pagan statistic of 3SLS, so that one is left out.
GRETL = {
    "fiml": (None, 3.91979, [2.2043, 2.44663, 0.402974]),
    "3sls": (12.0536, 4.62022, [1.10251, 1.66891, 1.63797]),
    "2sls": (10.2351, 6.3097, [1.30114, 2.168, 0.936526]),
    "sur": (11.2479, 7.61402, [0.802533, 0.444813, 0.960634]),
    "ols": (8.36586, 6.53103, [0.882064, 0.380654, 0.917978]),
    "liml": (10.946, 6.47684, [1.68426, 2.18194, 1.09004]),
}


@pytest.mark.parametrize("method", GRETL)
def test_residual_tests_agree_with_gretl(klein, klein_data, method):
    fit, (diagonal, normal, serial) = klein.fit(klein_data, method), GRETL[method]
    assert fit.test_normality().statistic[JOINT] == approx(normal, rel=2e-5)
    assert fit.test_serial_correlation(2).statistic.tolist()[:3] == approx(serial, rel=2e-5)
    if diagonal:
        assert fit.test_diagonal(adjust=False).statistic == approx(diagonal, rel=2e-5)


def test_tests_of_one_equation_agree_with_gretl(klein, klein_data):
    fit = klein.fit(klein_data, "ols")
    tables = (
        fit.test_serial_correlation(2, "breusch-godfrey"),
        fit.test_normality(),
        fit.test_normality("jarque-bera"),
    )
    found = [table.statistic["consumption"] for table in tables]
    assert found == approx([1.725003, 1.1508, 0.56409], rel=2e-5)


def test_the_portmanteau_of_a_var_agrees_with_gretl(klein_data):
    model = fiml.Model("parameters a b\nequation c: C = a\nequation i: I = b\nerrors: var(1)")
    table = model.fit(klein_data).test_serial_correlation(5)
    assert table.statistic[JOINT] == approx(24.1844, rel=1e-5)
    assert table.df.tolist() == [4, 4, 16]


def test_first_stages_agree_with_gretl(klein, klein_data):
    table = klein.fit(klein_data, "2sls").first_stage().droplevel("equation")
    assert table.index.tolist() == ["a1", "a3", "b1", "c1"]
    assert table.fvalue[["a1", "b1", "c1"]].tolist() == approx([2.92163, 1.9345, 5.27066], rel=1e-5)
    assert table.cragg_donald["a1"] == approx(2.89341, rel=1e-5)
    assert table.loc["a1", ["df", "df_denom", "pvalue"]].tolist() == approx([6, 13, 0.0496665])


def test_sheas_r_squared_is_a_ratio_of_variances(klein, klein_data):
    fits = [klein.fit(klein_data, method) for method in ("ols", "2sls")]
    plain, instrumented = (f.bse["a1"] ** 2 / f.sigma.iloc[0, 0] for f in fits)
    assert fits[1].first_stage().shea_rsquared["consumption", "a1"] == approx(plain / instrumented)


def test_true_hypotheses_are_seldom_rejected_but_plain_breusch_pagan_is_not_safe():
    rng, model, p = np.random.default_rng(0), fiml.Model(MARKET), []
    for _ in range(150):
        fit = model.fit(market(rng))
        p.append(
            [
                fit.test_diagonal(adjust=False).pvalue,
                fit.test_diagonal().pvalue,
                fit.wald_test("a1*b1 = -0.4, b2 = b3").pvalue,
                fit.test_serial_correlation(2, "breusch-godfrey").pvalue["one"],
            ]
        )
    plain, *others = np.mean(np.array(p) < 0.1, axis=0)
    assert plain > 0.25
    assert others == approx([0.1] * 3, abs=0.07)


def test_each_equation_is_tested_on_its_own_sample(klein, klein_data):
    fit = fiml.Model(klein.text + "sample wages: 1924 1941").fit(klein_data, "2sls")
    whole, short = (klein.fit(klein_data, "2sls", sample=(y, 1941)) for y in (1921, 1924))
    for test in ("test_overidentification", "test_normality", "test_serial_correlation"):
        arguments = [2] * (test == "test_serial_correlation")
        found, first, last = (getattr(f, test)(*arguments).statistic for f in (fit, whole, short))
        assert [found["investment"], found["wages"]] == approx([first["investment"], last["wages"]])
    joint = [f.test_overidentification().statistic[JOINT] for f in (fit, short)]
    assert joint[0] == approx(joint[1])


def test_statistics_do_not_depend_on_units():
    data, model = market(np.random.default_rng(2)), fiml.Model(MARKET)
    found = []
    for fit in (model.fit(data), model.fit(data * [1e9, 1e-4, 1.0, 1e6, 1e-7])):
        tables = fit.test_overidentification(), fit.test_overidentification("lr")
        tests = fit.test_diagonal(), fit.wald_test("a1, b3")
        found.append(
            [
                *(table.statistic[JOINT] for table in tables),
                *(test.statistic for test in tests),
                *fit.first_stage().fvalue,
            ]
        )
    assert found[0] == approx(found[1], rel=1e-5)


def test_rational_lags_and_error_processes():
    model, data = load_case("gas-furnace")
    fit = model.fit(data)
    assert fit.test_serial_correlation(12).df.tolist() == [10]
    assert fit.first_stage().empty
    gain = fit.t_test("(w0 - w1 - w2)/(1 - d1 - d2)").iloc[0]
    assert [gain.estimate, gain.bse] == approx(fit.lag().effects().loc["long run"].tolist())
    white = model.fit(data, fixed={"co2.ar1": 0, "co2.ar2": 0})
    assert white.test_serial_correlation(2, "breusch-godfrey").pvalue.item() < 1e-10
    for call, message in [
        (fit.test_diagonal, "one equation"),
        (lambda: fit.test_overidentification("lr"), "rational lags"),
        (lambda: fit.test_serial_correlation(400), "too many"),
        (lambda: fit.test_serial_correlation(0), "1 or more"),
    ]:
        with pytest.raises(fiml.FimlError, match=message):
            call()
