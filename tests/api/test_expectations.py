"""Solutions of models with leads."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import fiml
from fiml._solve.sensitivities import Sensitivities
from support import case_file

pytestmark = pytest.mark.filterwarnings("error")

PRICE = fiml.Model("parameters b=0.5\nequation p: p = b*p(+1) + d")
KEYNESIAN = fiml.Model("""parameters beta=0.99 kappa=0.1 rho=0.7 phi=1.5
    equation x: x = 0.3*x(-1) + 0.7*x(+1) - (i - pi(+1))
    equation pi: pi = beta*pi(+1) + kappa*x
    equation i: i = rho*i(-1) + (1 - rho)*phi*pi""")


def at_rest(names, periods):
    return pd.DataFrame(0.0, index=range(periods), columns=list(names))


def schur_solution(ahead, now, behind):
    """P and Q of y = P y(-1) + Q e, which solves ahead y(+1) + now y + behind y(-1) = e."""
    n = len(now)
    zero, one = np.zeros((n, n)), np.eye(n)
    a, b = np.block([[zero, one], [-behind, -now]]), np.block([[one, zero], [zero, ahead]])
    *_, z = linalg.ordqz(a, b, sort="iuc")
    p = z[n:, :n] @ np.linalg.inv(z[:n, :n])
    return p, np.linalg.inv(now + ahead @ p)


def random_linear(seed, n=4):
    rng = np.random.default_rng(seed)
    ahead, now, behind = rng.uniform(-0.2, 0.2, (3, n, n)) * (rng.random((3, n, n)) < 0.7)
    now += np.eye(n)
    lines = [f"endogenous {' '.join(f'y{j}' for j in range(n))}"]
    for i in range(n):
        terms = [
            f"({weights[i, j]:.17g})*y{j}{date}"
            for weights, date in ((now, ""), (ahead, "(+1)"), (behind, "(-1)"))
            for j in np.flatnonzero(weights[i])
        ]
        lines.append(f"equation e{i}: {' + '.join(terms)} = 0")
    return fiml.Model("\n".join(lines)), ahead, now, behind


@pytest.mark.parametrize("terminal", ["data", "constant"])
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_model_follows_its_schur_solution(seed, terminal):
    model, ahead, now, behind = random_linear(seed)
    p, q = schur_solution(ahead, now, behind)
    rng = np.random.default_rng(seed)
    data = at_rest(model.endogenous, 62)
    data.loc[0] = rng.normal(size=4)
    shocks = pd.DataFrame(rng.normal(size=(10, 4)), range(1, 11), model.equations)
    keywords = {"sample": (1, 60), "terminal": terminal}

    expected = [data.loc[0].to_numpy()]
    for t in range(1, 21):
        expected.append(p @ expected[-1] + (q @ shocks.loc[t] if t <= 10 else 0))
    surprised = model.solve({}, data, surprises=shocks, **keywords)
    np.testing.assert_allclose(surprised[:20], expected[1:], atol=1e-12)

    # What is foreseen enters by the forward sum f = Q (e - ahead f(+1)).
    forward = np.zeros((22, 4))
    for t in range(10, 0, -1):
        forward[t] = q @ (shocks.loc[t] - ahead @ forward[t + 1])
    for t in range(1, 21):
        expected[t] = p @ expected[t - 1] + forward[t]
    foreseen = model.solve({}, data, add_factors=shocks, **keywords)
    np.testing.assert_allclose(foreseen[:20], expected[1:], atol=1e-12)

    assert model.determinacy({}) == "unique"
    roots, stable = model.roots({}), np.linalg.eigvals(p)
    np.testing.assert_allclose(
        np.sort(abs(roots[abs(roots) < 1])), np.sort(abs(stable[abs(stable) > 1e-7]))
    )


@pytest.mark.parametrize("ahead", [False, 3])
def test_static_and_k_step_solutions_take_lags_from_the_data(ahead):
    model, *matrices = random_linear(0)
    p, _ = schur_solution(*matrices)
    data = at_rest(model.endogenous, 42)
    data.loc[:9] = np.random.default_rng(1).normal(size=(10, 4))
    path = model.solve({}, data, dynamic=ahead)
    steps = ahead or 1
    assert path.index[0] == steps
    np.testing.assert_allclose(
        path[:10], data[:10] @ np.linalg.matrix_power(p, steps).T, atol=1e-12
    )


def test_the_taylor_principle():
    assert KEYNESIAN.determinacy({}) == "unique"
    assert KEYNESIAN.determinacy({"phi": 0.9}) == "many"
    with pytest.warns(fiml.FimlWarning, match="many stable solutions"):
        KEYNESIAN.solve({"phi": 0.9}, at_rest(KEYNESIAN.endogenous, 60), add_factors={"i": {1: 1}})
    with pytest.raises(fiml.FimlError, match="lead of x and pi.*no reduced form"):
        KEYNESIAN.reduced_form({})


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("identity k = 1.1*k(-1)\nidentity p = 0.5*p(+1) + k", "none"),
        # The roots add up, but the stable one belongs to the wrong variable.
        ("identity k = 1.1*k(-1)\nidentity p = 2*p(+1)", "none"),
        ("identity k = k(-1) + p\nidentity p = 0.5*p(+3) + d", "unique"),
        ("identity k = 0.5*k(-2) + 1e12*p\nidentity p = 0.2*p(+1) + 1e-13*k", "unique"),
        ("identity p = [0.2/(1 - 0.5*L)] p(+1) + d", "unique"),
    ],
)
def test_determinacy(text, verdict):
    assert fiml.Model(text).determinacy({}) == verdict


def test_terminal_conditions():
    dividends = 1.02 ** np.arange(80)
    data = {"d": dividends, "p": np.full(80, np.nan)}
    with pytest.raises(fiml.DataError, match="p is missing in 81.*terminal value"):
        PRICE.solve({}, data)
    growing = PRICE.solve({}, data, terminal="growth")["p"]
    np.testing.assert_allclose(growing, dividends / (1 - 0.5 * 1.02))
    constant = PRICE.solve({}, data, terminal="constant")["p"]
    assert constant[80] == pytest.approx(2 * dividends[-1])
    data["p"][-1] = 7.0
    assert PRICE.solve({}, data)["p"].iloc[-1] == pytest.approx(3.5 + dividends[-2])
    with pytest.warns(fiml.FimlWarning, match="reads no lead"):
        fiml.Model("identity y = d").solve({}, data, terminal="growth")


@pytest.mark.parametrize("terminal", ["data", "constant"])
@pytest.mark.parametrize("keyword", ["add_factors", "surprises"])
def test_a_sample_that_is_too_short_is_noticed(terminal, keyword):
    data = at_rest(KEYNESIAN.endogenous, 82)
    keywords = {keyword: {"i": {1: 1.0}}, "terminal": terminal}
    with pytest.warns(fiml.FimlWarning, match="depends on where the sample ends, in 5"):
        KEYNESIAN.solve({}, data, sample=(1, 5), **keywords)
    KEYNESIAN.solve({}, data, sample=(1, 80), **keywords)
    data.loc[1:80] = 5.0  # These are only guesses.
    KEYNESIAN.solve({}, data, sample=(1, 80), **keywords)


def test_exogenous_leads_are_read_from_the_data_unless_they_are_surprises():
    model = fiml.Model("identity y = 0.5*y(-1) + g + 2*g(+2)")
    data = pd.DataFrame({"y": 0.0, "g": [0.0, 0, 0, 1, 0, 0]})
    np.testing.assert_allclose(model.solve({}, data, method="gauss-seidel")["y"], [2, 1, 1.5])
    longer = model.solve({}, data.assign(g=1.0), terminal="constant")["y"]
    np.testing.assert_allclose(longer, 6 * (1 - 0.5 ** np.arange(1, 6)))
    surprised = model.solve({}, data.assign(g=0.0), surprises={"g": {3: 1.0}})
    np.testing.assert_allclose(surprised["y"], [0, 0, 1])
    with pytest.raises(fiml.DataError, match="g is missing in 6"):
        model.solve({}, data, sample=(1, 4))


@pytest.mark.parametrize("ma", [0.0, 0.4])
def test_a_surprise_does_not_revise_the_errors_of_the_past(ma):
    """With an ARMA error u, p = u/(1 - b rho) + b ma e/(1 - b rho)."""
    text = f"parameters b=0.5 p.ar1=0.8 p.ma1={ma}\nequation p: p = b*p(+1)\nerrors: arma(1, 1)"
    e = np.zeros(60)
    e[[2, 3, 7]] = 1.0, -2.0, 0.5
    u = fiml.lag_filter([1, ma], [1, -0.8], e)
    path = fiml.Model(text).solve({}, at_rest("p", 62), sample=(1, 60), surprises={"p": e})
    np.testing.assert_allclose(path["p"][:20], ((u + 0.5 * ma * e) / 0.6)[:20], atol=1e-10)


def test_random_errors_are_surprises():
    runs = PRICE.simulate({"b": 0.9}, at_rest("pd", 6), [[4.0]], draws=2000, progress=False)
    np.testing.assert_allclose(runs.std()["p"], 2.0, rtol=0.06)


def test_a_peg_that_is_announced_and_the_add_factors_that_give_it():
    data = at_rest(KEYNESIAN.endogenous, 62)
    data.loc[1:3, "i"] = -1.0
    pegged = KEYNESIAN.solve({}, data, exogenize={"i": (1, 3)})
    np.testing.assert_allclose(pegged["i"][:3], -1)
    swapped = KEYNESIAN.solve({}, data, swap={"i": ("i.add", 1, 3)})
    np.testing.assert_allclose(swapped[pegged.columns], pegged, atol=1e-10)
    again = KEYNESIAN.solve({}, data, add_factors=swapped[["i.add"]])
    np.testing.assert_allclose(again, pegged, atol=1e-10)


@pytest.mark.filterwarnings("ignore:The solution depends on where")
@pytest.mark.parametrize("terminal", ["data", "constant", "growth"])
def test_add_factors_track_a_path_through_leads_errors_and_rational_lags(terminal):
    model = fiml.Model("""parameters r=0.3 c.ar1=0.5 c.ma1=0.2
        equation c: log(c) = 0.2*log(y(+2)) + [0.1/(1 - r*L)] y(+1) + 0.1*g(+1)
        errors c: arma(1, 1)
        identity y = 0.5*c + g""")
    data = pd.DataFrame(np.random.default_rng(0).uniform(1, 1.2, (20, 3)), columns=list("cyg"))
    keywords = {"sample": (4, 15), "terminal": terminal}
    adds = model.add_factors({}, data, **keywords)
    blank = data.copy()
    blank.loc[4:15, ["c", "y"]] = np.nan
    path = model.solve({}, blank, add_factors=adds, **keywords)
    np.testing.assert_allclose(path, data.loc[4:15, ["c", "y"]])


@pytest.mark.parametrize("capital", [1e-3, 50.0])
def test_growth_from_far_away_follows_the_closed_form(capital):
    """Brock and Mirman's model, with no data but the first stock."""
    model = fiml.Model("""parameters a=0.3 b=0.95
        equation c: 1/c = b*a*y(+1)/(k*c(+1))
        identity k = y - c
        identity y = k(-1)^a""")
    path = model.solve({}, {"k": [capital]}, sample=(2, 60), terminal="constant")
    np.testing.assert_allclose(path["k"][:30], 0.3 * 0.95 * path["y"][:30])


def test_a_long_spell_at_the_zero_bound_agrees_with_backward_induction():
    model = fiml.Model("""equation x: x = x(+1) - (i - pi(+1) - rn)
        equation pi: pi = 0.99*pi(+1) + 0.02*x
        identity i = max(0, 1 + 1.5*pi + 0.5*x)""")
    data = at_rest(["x", "pi"], 61).assign(rn=np.where(np.arange(61) < 20, -0.2, 1.0))
    x = pi = 0.0
    expected = []
    for rn in data["rn"][-2::-1]:

        def gap(now, x=x, pi=pi, rn=rn):
            return now - x + max(0, 1 + 1.5 * (0.99 * pi + 0.02 * now) + 0.5 * now) - pi - rn

        x = optimize.brentq(gap, -1e3, 1e3, xtol=1e-13)
        pi = 0.99 * pi + 0.02 * x
        expected.insert(0, x)
    np.testing.assert_allclose(model.solve({}, data)["x"], expected, atol=1e-9)


def test_a_stack_that_cannot_be_solved_names_the_period_and_the_equation():
    data = at_rest("yz", 12).assign(x=6.0)
    data.loc[4, "x"] = -3.0
    model = fiml.Model("equation a: z = 0.5*z(+1) + 1\nequation b: y^2 + y = x + z")
    with pytest.raises(fiml.SolutionError, match="furthest out in 4, where equation b") as caught:
        model.solve({}, data)
    assert caught.value.solved.empty
    model = fiml.Model("equation a: z = 0.1*z(+1) + x\nequation b: y = log(z)")
    with pytest.raises(fiml.SolutionError, match=r"in 4: in equation b, log\(z\) .* z is -2.3"):
        model.solve({}, data.assign(z=6.0))


def test_what_cannot_take_leads_says_so():
    data = at_rest("pd", 30)
    with pytest.raises(fiml.FimlError, match="Gauss-Seidel cannot take leads"):
        PRICE.solve({}, data, method="gauss-seidel")
    with pytest.raises(fiml.FimlError, match="Did you mean growth"):
        PRICE.solve({}, data, terminal="grow")


def test_a_model_with_no_stable_solution_warns():
    model = fiml.Model("identity k = 1.1*k(-1)\nidentity p = 0.5*p(+1) + k")
    with pytest.warns(fiml.FimlWarning, match="no stable solution"):
        model.solve({}, at_rest("kp", 40) + 1)


def test_values_of_very_different_sizes():
    money = 10.0 ** np.arange(40)
    inflating = fiml.Model("identity log(p) = 0.5*log(p(+1)) + 0.5*log(m)")
    guesses = 10 * money * np.where(np.arange(40) < 10, 3.0, 1.0)
    np.testing.assert_allclose(
        inflating.solve({}, {"m": money, "p": guesses})["p"], 10 * money[:-1]
    )
    cancelling = fiml.Model("identity y = 0.3*y(+1) + a - b")
    data = {"a": np.full(40, 1e9 + 0.7), "b": np.full(40, 1e9), "y": np.zeros(40)}
    np.testing.assert_allclose(cancelling.solve({}, data)["y"][:10], 1.0, rtol=1e-5)


def test_frbus_tracks_its_baseline_with_add_factors_on_its_identities():
    model = fiml.Model.read(case_file("frbus", "forward-short.fiml"))
    data = fiml.read_data(case_file("frbus", "forward-short.csv"))
    data[[name for name in data if name.endswith("_a")]] = 0.0
    sample = ("2040Q1", "2042Q1")
    path = model.solve(
        {}, data, sample=sample, add_factors=model.add_factors({}, data, sample=sample)
    )
    np.testing.assert_allclose(path, data.loc[path.index, path.columns], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("terminal", ["data", "constant", "growth"])
def test_exact_derivatives_follow_the_leads_and_the_terminal_condition(terminal):
    model = fiml.Model("parameters b=0.3\nequation p: log(p) = b*log(p(+2)) + 0.2*log(p(-1)) + d")
    data = pd.DataFrame({"p": 1.0, "d": np.random.default_rng(0).uniform(0, 0.1, 40)})
    keywords = {"sample": (1, 37), "terminal": terminal}
    scenario = model._calibrated({}, data).scenario(keywords)
    derivatives = Sensitivities(scenario)
    derivatives.at()
    up, down = (model.solve({"b": 0.3 + h}, data, **keywords)["p"] for h in (1e-5, -1e-5))
    np.testing.assert_allclose(
        derivatives.forward(np.eye(1)).ravel(), (up - down) / 2e-5, rtol=1e-6
    )


def test_multipliers_are_of_a_foreseen_change_and_say_when_the_end_matters():
    data = at_rest("p", 41).assign(p=2.0, d=1.0)
    np.testing.assert_allclose(PRICE.multipliers({}, data, "d")["p"][:10], 2, rtol=1e-6)
    np.testing.assert_allclose(PRICE.multipliers({}, data, "d", terminal="constant"), 2, rtol=1e-6)
    with pytest.warns(fiml.FimlWarning, match="depends on where the sample ends, in 3"):
        PRICE.multipliers({}, data, "d", sample=(0, 3))
