"""Calibrated models, tracking, and what a solution does with each of its keywords."""

import io

import numpy as np
import pandas as pd
import pytest

import fiml
from fiml._cli import main
from support import load_case

pytestmark = pytest.mark.filterwarnings("error")

STOCK_FLOW = """parameters a1=0.6 a2=0.4 th=0.2
identity Y = C + G
identity TX = th*Y
identity YD = Y - TX
identity C = a1*YD + a2*H(-1)
identity H = H(-1) + YD - C"""
STOCK_FLOW_DATA = {"G": [20.0] * 4, "H": [0.0, np.nan, np.nan, np.nan]}


@pytest.fixture(scope="module")
def fit(klein):
    return klein.fit(load_case("klein")[1], "2sls")


@pytest.fixture(scope="module")
def market():
    model, data = load_case("kmenta")
    return model.fit(data)


def stock_flow_by_hand(a1, a2, th):
    money, incomes = 0.0, []
    for _ in range(3):
        incomes.append((20 + a2 * money) / (1 - a1 * (1 - th)))
        money += 20 - th * incomes[-1]
    return incomes


def test_identities_alone_are_solved_at_the_values_in_the_text():
    model = fiml.Model(STOCK_FLOW)
    for given in ({}, {"a1": 0.7}):
        expected = stock_flow_by_hand(given.get("a1", 0.6), 0.4, 0.2)
        np.testing.assert_allclose(model.solve(given, STOCK_FLOW_DATA)["Y"], expected)
    assert model.multipliers({}, STOCK_FLOW_DATA, "G")["Y"].iloc[0] == pytest.approx(1 / 0.52)
    np.testing.assert_allclose(model.roots({}), [1 - 0.2 * 0.4 / 0.52])


def test_what_a_calibrated_model_cannot_do():
    model = fiml.Model(STOCK_FLOW)
    with pytest.raises(fiml.ModelError, match="solved but not estimated"):
        model.fit(STOCK_FLOW_DATA)
    with pytest.raises(fiml.FimlError, match="nothing in it is random"):
        model.simulate({}, STOCK_FLOW_DATA, [])
    with pytest.raises(fiml.DataError, match="earlier values of H"):
        model.solve({}, {"G": [20.0] * 4})
    with pytest.raises(fiml.FimlError, match="No value is given for th"):
        fiml.Model(STOCK_FLOW.replace("th=0.2", "th")).solve({}, STOCK_FLOW_DATA)


def test_a_variable_on_the_left_of_two_equations_is_a_guess(market):
    with pytest.warns(fiml.FimlWarning, match="demand and equation supply .* for Q"):
        market.solve(add_factors={"Q": 1.0})
    with pytest.warns(fiml.FimlWarning, match="demand and equation supply .* for P"):
        market.solve(exogenize=["P"])
    data = load_case("kmenta")[1]
    for dropped, kept in (("demand", "supply"), ("supply", "demand")):
        path = market.solve(exogenize=[dropped])
        np.testing.assert_allclose(path["Q"], data["Q"])
        np.testing.assert_allclose(market.residuals(data.assign(P=path["P"]))[kept], 0, atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "newton", "gauss-seidel"])
@pytest.mark.parametrize("name", ["I", "investment"])
def test_exogenized_for_part_of_the_sample(fit, klein_data, method, name):
    data = klein_data.astype(float)
    first = fit.solve(sample=(1938, 1939), exogenize=["I"])
    data.update(first)
    expected = pd.concat([first, fit.solve(data, sample=(1940, 1941))])
    data.loc[1940:, "I"] = np.nan
    for periods in ((1938, 1939), (None, 1939), [(1930, 1938), (1939, 1939)]):
        path = fit.solve(data, sample=(1938, 1941), exogenize={name: periods}, method=method)
        np.testing.assert_allclose(path, expected, rtol=1e-8)
    with pytest.raises(fiml.DataError, match="I is missing in 1940"):
        fit.solve(data, sample=(1938, 1941), exogenize={name: (1939, 1940)})


def test_a_swap_for_part_of_the_sample(fit, klein_data):
    path = fit.solve(swap={"X": ("G", (1930, 1932))})
    np.testing.assert_allclose(path.loc[1930:1932, "X"], klein_data.loc[1930:1932, "X"])
    outside = path.index.difference([1930, 1931, 1932])
    np.testing.assert_allclose(path.loc[outside, "G"], klein_data.loc[outside, "G"])
    again = fit.solve(klein_data.assign(G=path["G"]))
    np.testing.assert_allclose(again, path[again.columns])


@pytest.mark.parametrize("instrument", ["C.add", "consumption", ("C.add", 1930, 1932)])
def test_an_add_factor_as_the_instrument(fit, klein_data, instrument):
    path = fit.solve(swap={"X": instrument}, add_factors={"C": 0.5})
    np.testing.assert_allclose(path.loc[1930:1932, "X"], klein_data.loc[1930:1932, "X"])
    again = fit.solve(add_factors=path.iloc[:, -1:])
    np.testing.assert_allclose(again, path[again.columns])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"add_factors": {"C": pd.Series([1.0] * 21)}}, "outside the sample.*read by its labels"),
        ({"add_factors": {"C": {1930: 1.0, 1950: 1.0}}}, "C in 1950 lie outside"),
        ({"add_factors": {"C": {1930: 1.0, "1930-06-30": 1.0}}}, "several amounts in 1930"),
        ({"add_factors": {"I": 1.0}, "exogenize": "I"}, "investment have no effect"),
        ({"exogenize": {"I": (1950, 1951)}}, "outside the sample"),
        ({"exogenize": {"I": [(1930, 1931), (1950, 1951)]}}, "outside the sample"),
        ({"add_factors": {"I": {1930: 1}}, "exogenize": {"I": (1930, 1931)}}, "have no effect"),
        ({"surprises": {"G": 1.0}, "swap": {"X": "G"}}, "that of G has no effect"),
        ({"exogenize": {"I": 2.0}}, "values belong in the data"),
        ({"swap": {"X": ("G", (1900, 1901))}}, "outside the sample"),
        ({"method": "newton", "damping": 0.5}, "no effect on Newton"),
        ({"exogenize": "I", "damping": {"I": 0.5}}, "no effect on I"),
    ],
)
def test_no_argument_is_silently_ignored(fit, keywords, message):
    with pytest.warns(fiml.FimlWarning, match=message):
        fit.solve(**keywords)


def test_residuals_serve_any_part_of_their_sample_without_a_warning(fit, klein_data):
    path = fit.solve(sample=(1930, 1935), add_factors=fit.resid, exogenize=["I"])
    np.testing.assert_allclose(path, klein_data.loc[1930:1935, path.columns])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"exogenize": {"I": (1939, 1938)}}, "ends .* before it starts"),
        ({"exogenize": ["I", "investment"]}, "named twice"),
        ({"exogenize": [("I", 1938, 1939)]}, "For part of the sample"),
        ({"swap": {"X": "C"}}, "write C.add"),
        ({"swap": {"X": ("G", 1938)}}, "needs an instrument"),
        ({"swap": {"X": ("G", 1938, 1939)}, "method": "gauss-seidel"}, "Gauss-Seidel cannot"),
        ({"swap": {"X": ("K.add", 1938, 1939)}}, "cannot be solved for these"),
    ],
)
def test_bad_scenarios(fit, keywords, message):
    with pytest.raises(fiml.FimlError, match=message):
        fit.solve(**keywords)


def test_add_factors_track_any_path_through_errors_lags_and_identities():
    model = fiml.Model("""parameters b=0.5 r=0.4 w.ar1=0.5 w.ma1=0.3
        endogenous y z w
        equation w: log(y) = [b/(1 - r*L)] x + 0.1*z
        errors w: arma(1, 1)
        identity z + w = 0.3*y + 0.2*z(-1)
        identity w = y - z*x""")
    data = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (12, 4)), columns=list("xyzw"))
    for sample in (None, (6, 10)):
        adds = model.add_factors({}, data, sample=sample)
        assert list(adds) == ["w", "z", "identity 2"]
        blank = data.copy()
        blank.loc[adds.index[0] :, list("yzw")] *= 1.01
        path = model.solve({}, blank, sample=sample, add_factors=adds)
        np.testing.assert_allclose(path, data.loc[adds.index, path.columns])
    with pytest.raises(fiml.DataError, match="make equation w hold in 7"):
        model.add_factors({}, data.assign(y=data["y"].mask(data.index == 7, -1)), sample=(7, 9))
    with pytest.raises(fiml.DataError, match="y is missing in 11.*tracked"):
        model.add_factors({}, data.assign(y=data["y"][:11]), sample=(6, 11))


def test_the_add_factors_of_a_fit_are_its_residuals(fit):
    adds = fit.add_factors()
    np.testing.assert_allclose(adds[fit.resid.columns], fit.resid, atol=1e-12)
    np.testing.assert_allclose(adds[["X", "P", "K"]], 0, atol=1e-12)


def test_tracking_at_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m").write_text("parameters a=0.5\nidentity y = a*y(-1) + g")
    (tmp_path / "base.csv").write_text("year,y,g\n2000,4,0\n2001,3,0\n2002,1,0\n2003,2,0")
    (tmp_path / "more.csv").write_text("year,y,g\n2000,4,0\n2001,3,0\n2002,1,1\n2003,2,0")
    (tmp_path / "adds.csv").write_text("year,y\n2001,1\n2002,0")
    for words, expected in {
        "base.csv": [2, 1, 0.5],
        "base.csv --track": [3, 1, 2],
        "more.csv --track base.csv": [3, 2, 2.5],
        "base.csv --track --add-factors adds.csv": [4, 1.5, 2.25],
        "base.csv --exogenize y@2001": [3, 1.5, 0.75],
        "base.csv --swap y=g@2003..": [2, 1, 2],
    }.items():
        assert main(["solve", "m", *words.split()]) == 0
        np.testing.assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["y"], expected)


def test_a_comparison_waits_for_the_variable_that_it_reads():
    data = {"x": [-1.0, 2.0, -3.0], "y": [-5.0, -5.0, 5.0]}
    for feedback, expected in ((0, [-1, 2, -3]), (0.5, [-1, 2.5, -3])):
        model = fiml.Model(f"identity d = y > 0\nidentity y = x + {feedback}*d")
        np.testing.assert_allclose(model.solve({}, data), np.transpose([[0, 1, 0], expected]))


def test_without_leads_a_surprise_is_simply_added(fit, klein_data):
    surprises = {"G": 1.0, "C": {1930: 2.0}}
    expected = fit.solve(klein_data.assign(G=klein_data["G"] + 1), add_factors={"C": {1930: 2.0}})
    np.testing.assert_allclose(fit.solve(surprises=surprises), expected)
    np.testing.assert_allclose(
        fit.multipliers("G", size=1, surprises=surprises), fit.multipliers("G"), atol=1e-7
    )


def test_a_label_of_sigma_that_is_no_equation(fit, klein, klein_data):
    sigma = pd.DataFrame(np.eye(4), *[[*klein.equations, "X"]] * 2)
    with pytest.warns(fiml.FimlWarning, match="no equation X"):
        klein.simulate(fit.params, klein_data, sigma, draws=2)
