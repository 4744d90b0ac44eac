"""Optimal control, against closed forms and against SciPy on plain solutions."""

import io
import json
import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.optimize import linprog, lsq_linear

import fiml
from fiml._cli import main
from support import case_file
from twin import differences

matplotlib.use("agg")

LINEAR = fiml.Model("parameters a=0.8 b=0.5\nidentity y = a*y(-1) + b*u")
LAGGED = fiml.Model("identity y = 0.8*y(-1) + 0.5*u(-1)")
CURVED = fiml.Model("identity log(y) = 0.5*log(y(-1)) + log(u)")
YEARS = (1932, 1941)


def start(periods, y=1.0, u=0.0):
    return pd.DataFrame({"y": y, "u": u}, index=range(2000, 2001 + periods))


def effects(periods):
    """The linear model's solution is free + matrix @ u."""
    t = np.arange(periods)
    return 0.8 ** (t + 1), np.tril(0.5 * 0.8 ** (t[:, None] - t))


@pytest.fixture
def fit(klein, klein_data):
    return klein.fit(klein_data, "2sls")


def test_a_linear_quadratic_problem_follows_riccatis_rule():
    periods, a, b, r = 60, 0.8, 0.5, 0.01
    gains, value = [], 1.0
    for _ in range(periods):
        gains.append(a * b * value / (r + b * b * value))
        value = 1 + a * value * (a - b * gains[-1])
    y, rule = 1.0, []
    for gain in reversed(gains):
        rule.append(-gain * y)
        y = a * y + b * rule[-1]
    best = LINEAR.control({}, start(periods), minimize="y^2 + 0.01*u^2", instruments="u")
    assert best.converged
    np.testing.assert_allclose(best.path["u"], rule, atol=1e-10)
    assert best.objective == pytest.approx(value - 1, rel=1e-12)
    assert best.baseline_objective == pytest.approx(np.sum(effects(periods)[0] ** 2))


@pytest.mark.parametrize("scales", [(1, 1, 1), (1e9, 1e-7, 1e-12), (1e-8, 1e10, 1e15)])
@pytest.mark.parametrize("given", [0.0, 1.0])
def test_bounded_least_squares_in_any_units(scales, given):
    y, u, loss = scales
    free, matrix = effects(12)
    target = 3 * np.sin(np.arange(13))
    wanted = lsq_linear(
        np.vstack([matrix, 0.3 * np.eye(12)]),
        np.concatenate([target[1:] - free, np.zeros(12)]),
        (-2, 3),
        method="bvls",
    ).x
    best = LINEAR.control(
        {"b": 0.5 * y / u},
        start(12, y, given * u).assign(goal=y * target),
        minimize=f"{loss}*(((y - goal)/{y})^2 + 0.09*(u/{u})^2)",
        instruments={"u": (-2 * u, 3 * u)},
    )
    assert best.converged
    assert (wanted.min(), wanted.max()) == (-2, 3)
    np.testing.assert_allclose(best.path["u"] / u, wanted, atol=1e-9)


def test_a_linear_programme():
    free, matrix = effects(8)
    wanted = linprog(0.3 - matrix.sum(axis=0), matrix, 2 - free, bounds=(0, 1.5))
    best = LINEAR.control(
        {}, start(8), maximize="y - 0.3*u", instruments={"u": (0, 1.5)}, subject_to="y <= 2"
    )
    assert best.converged
    np.testing.assert_allclose(best.path["u"], wanted.x, atol=1e-9)


def test_absolute_deviations_are_a_linear_programme():
    free, matrix = effects(8)
    one, none = np.eye(8), np.zeros((8, 8))
    wanted = linprog(
        np.repeat([0, 1, 0.7], 8),
        np.block(
            [[matrix, -one, none], [-matrix, -one, none], [one, none, -one], [-one, none, -one]]
        ),
        np.concatenate([2 - free, free - 2, np.zeros(16)]),
        bounds=(None, None),
    )
    for goal in ("abs(y - 2) + 0.7*abs(u)", "(b*max(y - 2, 2 - y) - 0.35*min(u, -u))/b"):
        best = LINEAR.control({}, start(8), minimize=goal, instruments="u")
        assert best.converged
        assert best.objective == pytest.approx(wanted.fun, rel=1e-10)
        np.testing.assert_allclose(best.path["u"], wanted.x[:8], atol=1e-9)


def test_an_optimum_on_a_bound_where_the_slope_is_infinite():
    best = LINEAR.control({}, start(3, u=1.0), minimize="sqrt(u) + y", instruments={"u": (0, 2)})
    assert best.converged
    np.testing.assert_allclose(best.path["u"], 0, atol=1e-10)


def test_a_jump_that_the_search_cannot_see():
    with pytest.warns(fiml.FimlWarning, match="comparison of y jumps"):
        LINEAR.control({}, start(3), minimize="u^2 + 9*(y < 1)", instruments="u")


def test_saving_follows_the_closed_form_with_definitions_and_parameters():
    """With log utility and full depreciation, the share saved depends only on the time left."""
    model = fiml.Model(
        "parameters alpha=0.3 beta=0.9\ndefine output = k(-1)^alpha\nidentity k = output - c\n"
        "identity weight = beta*weight(-1)\nidentity utility = log(c)"
    )
    data = pd.DataFrame({"k": 0.1, "c": 0.05, "weight": 1.0}, index=range(1, 17))
    goal = "weight*utility + (weight < beta^14.5)*weight*beta*alpha*log(k)"
    best = model.control({}, data, maximize=goal, instruments=["c"], subject_to="c <= output")
    assert best.converged
    left = np.arange(15, 0, -1)
    output = best.path["k"] + best.path["c"]
    np.testing.assert_allclose(best.path["c"] / output, 0.73 / (1 - 0.27 ** (left + 1)), rtol=1e-7)


def test_commitment_obeys_the_targeting_rule():
    """Under a forward-looking Phillips curve, inflation is -(weight/slope) times diff(gap)."""
    model = fiml.Model("identity p = 0.99*p(+1) + 0.2*x + cost\nidentity w = 0.99*w(-1)")
    data = pd.DataFrame({"p": 0.0, "x": 0.0, "w": 1.0, "cost": 0.0}, index=range(1, 33))
    data.loc[2, "cost"] = 1.0
    best = model.control({}, data, sample=(2, 31), minimize="w*(p^2 + 0.5*x^2)", instruments="x")
    assert best.converged
    np.testing.assert_allclose(best.path["p"], -2.5 * np.diff(best.path["x"], prepend=0), atol=1e-9)
    assert best.path["p"].iloc[1] < 0 < best.path["p"].iloc[0]


def test_the_last_value_of_an_instrument_that_acts_with_a_lag_is_left_alone():
    best = LAGGED.control({}, start(6, u=0.25), minimize="(y - 2)^2", instruments=["u"])
    assert best.converged
    np.testing.assert_allclose(best.path["y"], [0.925, 2, 2, 2, 2, 2])
    assert best.path["u"].iloc[-1] == 0.25
    assert "u has no effect on the objective in 2006" in best.message


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"dynamic": False},
        {"dynamic": 3},
        {"exogenize": {"I": (1935, 1936)}, "add_factors": {"C": 1.0}},
        {"swap": {"P": "T"}},
    ],
    ids=str,
)
def test_no_change_in_the_instrument_improves_a_plain_solution(fit, klein_data, keywords):
    keywords = keywords | {"sample": YEARS}
    best = fit.control(minimize="log(X/70)^2 + (G/50)^2", instruments=["G"], **keywords)

    def objective(spending):
        data = klein_data.copy()
        data.loc[best.path.index, "G"] = spending
        return np.sum(np.log(fit.solve(data, **keywords)["X"] / 70) ** 2 + (spending / 50) ** 2)

    assert best.converged
    assert best.objective == pytest.approx(objective(best.path["G"].to_numpy()), rel=1e-12)
    np.testing.assert_allclose(differences(objective, best.path["G"].to_numpy()), 0, atol=1e-8)


def test_an_add_factor_or_an_exogenized_variable_can_be_an_instrument(fit):
    goal = {"minimize": "(X - 70)^2 + I^2", "sample": YEARS}
    freed = fit.control(instruments=["I.add"], **goal)
    for periods in (None, (None, None)):
        chosen = fit.control(instruments=["I"], exogenize={"I": periods}, **goal)
        np.testing.assert_allclose(freed.path["I"], chosen.path["I"], atol=1e-8)
    again = fit.solve(sample=YEARS, add_factors={"I": freed.path["I.add"]})
    np.testing.assert_allclose(again["X"], freed.path["X"])


def test_lag_operators_and_leads_in_the_objective():
    free, matrix = effects(8)
    ahead = np.eye(8)[[*range(1, 8), 7]]
    smooth = np.tril(0.5 ** (np.arange(8)[:, None] - np.arange(8)))
    wanted, *_ = np.linalg.lstsq(
        np.vstack([ahead @ matrix, smooth]), np.concatenate([2 - ahead @ free, np.zeros(8)]), None
    )
    goal = {"minimize": "(y(+1) - 2)^2 + ([1/(1 - 0.5*L)] u)^2", "instruments": ["u"]}
    best = LINEAR.control({}, start(8), terminal="constant", **goal)
    np.testing.assert_allclose(best.path["u"], wanted, atol=1e-9)
    with pytest.raises(fiml.DataError, match="needs y in 2009"):
        LINEAR.control({}, start(8), **goal)


def test_equalities_may_repeat_one_another(fit):
    goal = {"minimize": "(X - 70)^2 + T^2", "instruments": ["G", "T"], "sample": YEARS}
    once = fit.control(subject_to="G = T", **goal)
    twice = fit.control(subject_to=["G = T", "2*T == 2*G"], **goal)
    np.testing.assert_allclose(once.path["G"], once.path["T"])
    np.testing.assert_allclose(twice.path, once.path, atol=1e-8)


def test_a_trial_point_with_no_solution_is_stepped_back_from():
    best = CURVED.control({}, start(5, u=1.0), minimize="y - 0.001*log(y)", instruments=["u"])
    assert best.converged
    np.testing.assert_allclose(best.path["y"], 0.001, rtol=1e-7)


def test_a_baseline_at_which_the_objective_has_no_value():
    best = LINEAR.control({}, start(1), maximize="log(u) - y", instruments={"u": (0, 10)})
    assert best.path["u"].iloc[0] == pytest.approx(2)
    assert best.baseline_objective == -np.inf


@pytest.mark.parametrize("goal", ["(u^2 - 1)^2", "u^3 + 0.75*u^4"])
def test_a_stationary_baseline_does_not_pass_for_a_minimum(goal):
    best = LINEAR.control({}, start(3), minimize=goal, instruments=["u"])
    assert best.converged
    np.testing.assert_allclose(best.path["u"].abs(), 1)


def test_an_optimum_that_is_not_unique(fit):
    with pytest.warns(fiml.FimlWarning, match="not unique: other paths of G and T"):
        best = fit.control(minimize="(X - 70)^2", instruments=["G", "T"], sample=YEARS)
    np.testing.assert_allclose(best.path["X"], 70)


def test_an_objective_that_improves_up_to_where_there_is_no_solution():
    with pytest.warns(fiml.ConvergenceWarning, match="may be unbounded"):
        best = CURVED.control({}, start(2, u=1.0), minimize="log(y)", instruments=["u"])
    assert not best.converged


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"instruments": ["C"]}, "C is endogenous"),
        ({"instruments": ["GG"]}, "GG has no effect.*Did you mean G"),
        ({"instruments": ["G", "G"]}, "named twice"),
        ({"instruments": []}, "instruments names the series"),
        ({"instruments": {"G": (2, 1)}}, "bounds of G cannot be met"),
        ({"instruments": {"G": 3}}, "pair of numbers"),
        ({"swap": {"X": "G"}}, "swap already solves"),
        ({"minimize": "T^2"}, "G has no effect on anything"),
        ({"minimize": "X"}, "unbounded.* G falls"),
        ({"minimize": "-log(X)"}, "unbounded.* G rises"),
        ({"minimize": "-(X - 70)^2"}, "unbounded"),
        ({"minimize": "(x - 70)^2"}, "x is not a variable.*Did you mean X"),
        ({"minimize": "log(-G^2)"}, "objective has no finite value in 1932"),
        ({"maximize": "X"}, "either minimize or maximize"),
        ({"subject_to": "G - T"}, "one of <=, >= and ="),
        ({"subject_to": "3 <= G <= 2"}, "cannot be met.*3 <= G fails in 1932"),
        ({"subject_to": "K(-1) >= 300"}, r"K\(-1\) >= 300 fails in 1932"),
        ({"subject_to": "X >= 200", "instruments": {"G": (0, 5)}}, "or the bounds of G"),
        ({"dinamic": False}, "Did you mean dynamic"),
    ],
    ids=str,
)
def test_bad_input_is_named(fit, keywords, message):
    usual = {"minimize": "(X - 70)^2", "instruments": ["G"], "sample": YEARS}
    with pytest.raises(fiml.FimlError, match=message):
        fit.control(**usual | keywords)


def test_a_fit_finds_a_target_in_the_data_that_it_was_given(klein, klein_data):
    data = klein_data.assign(target=70.0)
    fit = klein.fit(data, "2sls")
    goal = {"minimize": "(X - target)^2", "instruments": ["G"], "sample": YEARS}
    np.testing.assert_allclose(fit.control(**goal).path["X"], 70)
    copied = pickle.loads(pickle.dumps(fit))
    with pytest.raises(fiml.DataError, match="target is not a series.*Pass the data"):
        copied.control(**goal)
    np.testing.assert_allclose(copied.control(data, **goal).path["X"], 70)


def test_the_plot_has_the_paths_and_the_baseline(fit):
    best = fit.control(minimize="(X - 70)^2", instruments={"G": (0, 13)}, sample=YEARS)
    figure = best.plot()
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    for panel, name in zip(figure.axes, ["G", "X"], strict=True):
        np.testing.assert_array_equal(panel.lines[0].get_ydata(), best.path[name])
        np.testing.assert_array_equal(panel.lines[1].get_ydata(), best.baseline[name])
    assert list(figure.axes[0].lines[2].get_ydata()) == [13, 13]
    pyplot.close(figure)


def test_the_command_line(fit, capsys):
    goal = "(X - 70)^2 + 4*diff(G)^2"
    best = fit.control(
        minimize=goal, instruments={"G": (None, 13)}, subject_to="G - T <= 5", sample=YEARS
    )
    words = ["control", str(case_file("klein", "model.fiml")), str(case_file("klein", "data.csv"))]
    words += ["--estimate", "2sls", "--sample", "1932", "1941", "--minimize", goal]
    words += ["--subject-to", "G - T <= 5", "--instruments"]
    assert main([*words, "G=..13", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["objective"] == pytest.approx(best.objective)
    assert main([*words, "G=..13", "--show", "G"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(printed["G"], best.path["G"], rtol=1e-9)
    assert main([*words, "G=13"]) == 2
    assert "LOW..HIGH" in capsys.readouterr().err
