"""Solution, simulation and replications."""

import concurrent.futures
import gc
import os
import pickle
import signal
import threading

import numpy as np
import pandas as pd
import pytest

import fiml
from support import checks, load_case

pytestmark = pytest.mark.filterwarnings("ignore::fiml.ConvergenceWarning")

COMPLETE = [
    ("klein", "model.fiml"),
    ("klein", "log-linear.fiml"),
    ("kmenta", "model.fiml"),
    ("bodkin-klein", "model.fiml"),
    ("berndt-wood", "model.fiml"),
    ("gas-furnace", "model.fiml"),
    ("fair-is", "model.fiml"),
    ("fair-is", "var-errors.fiml"),
    ("chow-fair", "second-order.fiml"),
    ("wall", "model.fiml"),
    ("fair-us", "model.fiml"),
]


@pytest.fixture(scope="module")
def fit(klein):
    return klein.fit(load_case("klein")[1])


def assert_near(found, expected, rtol):
    scale = expected.abs().mean()
    np.testing.assert_allclose(found / scale, expected[found.columns] / scale, rtol=rtol, atol=rtol)


@pytest.mark.parametrize(("case", "name"), COMPLETE)
def test_the_residuals_added_back_give_the_data(case, name):
    model, data = load_case(case, name)
    fit = model.fit(data, fixed={"imp.ma1": -0.713} if case == "wall" else None)
    first, last = fit.sample
    endogenous = [name for name in model.endogenous if name in data]
    blank = data.copy()
    blank.loc[first:, endogenous] = np.nan
    for source, dynamic in ((blank, True), (data, False), (data, 3)):
        path = fit.solve(source, add_factors=fit.resid, dynamic=dynamic)[endogenous]
        assert_near(path, data.loc[path.index[0] : last, endogenous], 1e-5)


@pytest.mark.parametrize(
    ("case", "name"), [pair for pair in COMPLETE if pair[0] not in ("kmenta", "bodkin-klein")]
)
def test_gauss_seidel_and_newton_agree(case, name):
    model, data = load_case(case, name)
    fit = model.fit(data)
    assert_near(fit.solve(method="gauss-seidel", damping=0.7), fit.solve(method="newton"), 1e-7)


def test_damping_tames_a_cobweb():
    model = fiml.Model("equation demand: P = 10 - 3*Q + x\nequation supply: Q = P")
    data = {"x": [0.0, 2.0]}
    with pytest.raises(fiml.SolutionError, match="in 1: .*diverges.*moved most: [PQ]"):
        model.solve({}, data, method="gauss-seidel")
    for options in ({}, {"method": "gauss-seidel", "damping": {"P": 0.3}}):
        np.testing.assert_allclose(model.solve({}, data, **options)["P"], [2.5, 3])


def klein_by_hand(p, data, first, last, dynamic):
    d, rows = data.copy(), {}
    order = ["C", "I", "Wp", "X", "P", "K"]
    matrix = [
        [1, 0, -p.a3, 0, -p.a1, 0],
        [0, 1, 0, 0, -p.b1, 0],
        [0, 0, 1, -p.c1, 0, 0],
        [-1, -1, 0, 1, 0, 0],
        [0, 0, 1, -1, 1, 0],
        [0, -1, 0, 0, 0, 1],
    ]
    for t in range(first, last + 1):
        now, past = d.loc[t], d.loc[t - 1]
        known = [
            p.a0 + p.a2 * past.P + p.a3 * now.Wg,
            p.b0 + p.b2 * past.P + p.b3 * past.K,
            p.c0 + p.c2 * past.X + p.c3 * (t - 1931),
            now.G,
            -now["T"],
            past.K,
        ]
        rows[t] = np.linalg.solve(matrix, known)
        if dynamic:
            d.loc[t, order] = rows[t]
    return pd.DataFrame(rows, order).T


def test_static_dynamic_and_ahead(fit, klein_data):
    for dynamic in (True, False):
        assert_near(
            fit.solve(dynamic=dynamic),
            klein_by_hand(fit.params, klein_data, 1921, 1941, dynamic),
            1e-10,
        )
    ahead = pd.DataFrame(
        [klein_by_hand(fit.params, klein_data, t - 2, t, True).loc[t] for t in range(1923, 1942)]
    )
    assert list(fit.solve(dynamic=3).index) == list(ahead.index)
    assert_near(fit.solve(dynamic=3), ahead, 1e-10)


def test_a_forecast_carries_errors_and_lags_past_the_data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=64)
    lag = fiml.lag_filter([1], [1, -0.6], x)
    y = lag + fiml.lag_filter([1, 0.5], [1, -0.7], rng.normal(size=64))
    y[60:] = np.nan
    model = fiml.Model("parameters b r\nequation e: y = [b/(1 - r*L)] x\nerrors: arma(1, 1)")
    fit = model.fit({"x": x, "y": y})
    b, r, ar, ma = fit.params
    lag = fiml.lag_filter([b], [1, -r], x, "steady")
    u = (ar * (y - lag)[59] + ma * fit.resid["e"].iloc[-1]) * ar ** np.arange(4)
    np.testing.assert_allclose(fit.solve(sample=(61, 64))["y"], lag[60:] + u)
    np.testing.assert_allclose(
        model.solve(fit.params, {"x": x, "y": y}, sample=(61, 64))["y"], lag[60:] + u
    )
    with pytest.raises(fiml.DataError, match="x is missing in 65.*each exogenous"):
        fit.solve(sample=(61, 66))


def test_a_model_is_solved_with_no_estimation_and_past_the_last_row():
    model = fiml.Model("parameters g\nequation e: y = g*y(-1) + step(2001Q1)")
    data = pd.DataFrame({"y": [4.0]}, pd.period_range("2000Q3", periods=1, freq="Q"))
    path = model.solve({"g": 0.5}, data, sample=("2000Q4", "2001Q2"))
    assert path["y"].rename(str).to_dict() == {"2000Q4": 2, "2001Q1": 2, "2001Q2": 2}


@pytest.mark.parametrize("method", ["auto", "newton", "gauss-seidel"])
def test_values_near_1e10(method):
    model = fiml.Model("""equation e: log(C) = 2 + 0.9*log(Y)
        identity Y = C + G + GAP
        identity GAP = Y - C - G + 0.5*(Y - C - G - GAP)*RATE - (Y - C - G)
        identity RATE = C/Y""")
    g = np.array([4e9, 1e10])
    path = model.solve({}, {"G": g}, method=method)
    np.testing.assert_allclose(path["C"], np.exp(2) * (path["C"] + g) ** 0.9, rtol=1e-9)
    np.testing.assert_allclose(path["RATE"], path["C"] / path["Y"], rtol=1e-9)


def test_scenarios_differ_and_leave_no_trace(fit, klein_data):
    before, base = klein_data.copy(), fit.solve()
    held = fit.solve(klein_data, exogenize=["I"])
    pushed = fit.solve(klein_data, add_factors={"C": {1930: 1.0}})
    pd.testing.assert_series_equal(held["I"], klein_data["I"][1:])
    np.testing.assert_allclose(held["X"], held["C"] + (klein_data["I"] + klein_data["G"])[1:])
    impact = fit.reduced_form().loc["X", "G"]
    np.testing.assert_allclose((pushed - base)["X"].loc[:1930], [0] * 9 + [impact], atol=1e-10)
    pd.testing.assert_frame_equal(fit.solve(), base)
    pd.testing.assert_frame_equal(klein_data, before)


@pytest.mark.parametrize("method", ["auto", "gauss-seidel"])
def test_a_target_swapped_for_an_instrument(fit, klein_data, method):
    needed = fit.solve(swap={"X": "G"}, method=method)
    again = fit.solve(klein_data.assign(G=needed["G"]))
    np.testing.assert_allclose(again["X"], klein_data["X"][1:])


def test_reduced_form_roots_and_multipliers(fit, klein_data):
    form, d = fit.reduced_form(), klein_data
    terms = d.assign(
        **{"constant": 1, "trend(1931)": d.index - 1931},
        **{f"{v}(-1)": d[v].shift() for v in "PKX"},
    )
    assert_near((terms[form.columns] @ form.T)[1:], fit.solve(dynamic=False), 1e-10)
    feedback = form.loc[list("PKX"), ["P(-1)", "K(-1)", "X(-1)"]].to_numpy()
    np.testing.assert_allclose(
        np.sort_complex(fit.roots()), np.sort_complex(np.linalg.eigvals(feedback))
    )
    impulse = np.array(
        [np.linalg.matrix_power(feedback, k) @ form["G"][list("PKX")] for k in range(21)]
    )
    np.testing.assert_allclose(
        fit.multipliers("G", sustained=False)[list("PKX")], impulse, atol=1e-8
    )
    np.testing.assert_allclose(
        fit.multipliers("G", size=5)[list("PKX")], impulse.cumsum(axis=0), atol=1e-10
    )


def test_roots_of_rational_lags_and_no_reduced_form_for_logs():
    model = fiml.Model("equation e: y = [0.2/(1 - 0.5*L)] y(-1) + x")
    np.testing.assert_allclose(model.roots({}), [0.7])
    with pytest.raises(fiml.FimlError, match=r"equation e holds log\(y\)"):
        fiml.Model("equation e: log(y) = x").reduced_form({})


def test_a_failure_names_its_place_and_keeps_what_was_solved():
    model = fiml.Model("equation stock: y = y(-1) - 1\nequation price: p = log(y)")
    with pytest.raises(
        fiml.SolutionError, match=r"in 4: in equation price, log\(y\) .* y is -0.5"
    ) as caught:
        model.solve({}, {"y": [2.5]}, sample=(2, 9))
    assert list(caught.value.solved["y"]) == [1.5, 0.5]
    assert list(pickle.loads(pickle.dumps(caught.value)).solved["y"]) == [1.5, 0.5]
    with pytest.raises(fiml.SolutionError, match="in 2: .*equation e.*moved most: y"):
        fiml.Model("equation e: y^2 + y = x").solve({}, {"x": [6.0, -1.0]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exogenize": ["G"]}, "G is not an endogenous"),
        ({"swap": {"X": "C"}}, "C is not an exogenous"),
        ({"sample": (1920, 1941)}, "missing in 1919"),
        ({"sample": (1940, 1943)}, "missing in 1942"),
        ({"dynamic": 0}, "whole number"),
        ({"dynamic": 30}, "too short"),
        ({"damping": 0}, "share of each step"),
        ({"add_factors": {"wage": 1}}, "Did you mean wages"),
        ({"add_factors": {"C": [1, 2]}}, "2 values for 21 periods"),
        ({"exogenise": ["C"]}, "Did you mean exogenize"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(fiml.FimlError, match=message):
        fit.solve(**options)


@pytest.mark.parametrize("errors", ["normal", "resample"])
def test_simulation_of_a_linear_model_has_the_known_moments(fit, errors):
    options = {"sample": (1939, 1941), "draws": 4000, "errors": errors, "progress": False}
    runs = fit.simulate(**options)
    impact = [
        (fit.solve(sample=(1939, 1939), add_factors={e: 1}) - fit.solve(sample=(1939, 1939)))[
            "X"
        ].item()
        for e in fit.sigma
    ]
    deviation = np.sqrt(impact @ fit.sigma @ impact)
    assert runs.std()["X"][1939] == pytest.approx(deviation, rel=0.05)
    assert (
        (runs.mean() - fit.solve(sample=(1939, 1941))).abs() < 4 * runs.std() / np.sqrt(4000)
    ).all(axis=None)
    assert (runs.quantile(0.05) < runs.quantile(0.95)).all(axis=None)
    pd.testing.assert_frame_equal(fit.simulate(**options | {"draws": 5}).path(3), runs.path(3))


def test_uncertain_parameters_widen_a_forecast():
    y = np.random.default_rng(1).normal(size=4)
    fit = fiml.Model("parameters m\nequation e: y = m").fit({"y": y})
    runs = fit.simulate(sample=(5, 5), draws=5000, parameters=True, progress=False)
    assert runs.std()["y"].item() == pytest.approx(y.std() * np.sqrt(1 + 1 / 4), rel=0.04)


def test_failed_draws_are_counted():
    model = fiml.Model("equation e: y = 1\nidentity z = log(y)")
    with pytest.warns(fiml.FimlWarning, match="of 500 draws could not be solved"):
        runs = model.simulate({}, {"y": [1.0]}, [[1.0]], draws=500)
    assert (
        len(runs.failures) == runs.paths("y").isna().sum(axis=1).item() == pytest.approx(79, abs=25)
    )


def test_a_replication_is_a_fit_to_simulated_data(klein_data):
    model = load_case("klein", "log-linear.fiml")[0]
    fit = model.fit(klein_data)
    sigma = fit.sigma / 100
    quick = model.replicate(fit.params, klein_data, sigma, 6)
    slow = model.replicate(fit.params, klein_data, sigma, 6, optimizer="newton")
    np.testing.assert_allclose(quick.params, slow.params, rtol=1e-4)
    np.testing.assert_allclose(quick.bse, slow.bse, rtol=1e-4)
    assert quick.params.nunique().min() == 6


def test_a_bootstrap_has_the_spread_that_theory_gives():
    x, e = np.random.default_rng(2).normal(size=(2, 200))
    model = fiml.Model(
        "parameters a b c\nrestrict c = 2*b\nequation e: C = a + c*Y\nidentity Y = C + G"
    )
    fit = model.fit({"C": (1 + 1.5 * x + e) / 0.5, "G": 3 * x})
    runs = fit.replicate(1500, errors="resample", progress=False)
    np.testing.assert_allclose(runs.params.std(), fit.bse, rtol=0.08)
    np.testing.assert_allclose(runs.conf_int(), fit.conf_int(), atol=0.4 * fit.bse.max())
    assert "1500 replications on simulated data, 0 failed" in runs.summary()


def test_failed_replications_keep_their_rows(fit, capsys):
    with pytest.warns(fiml.FimlWarning, match="of 40 replications failed"):
        runs = fit.replicate(40, maxiter=8, progress=True)
    assert list(runs.failures) == list(np.flatnonzero(runs.llf.isna()))
    assert 0 < len(runs.failures) < len(runs.params) == 40
    assert "40/40" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore")
def test_any_executor_gives_the_same_numbers(fit):
    distributed = pytest.importorskip("distributed")
    expected = fit.replicate(250, seed=7, progress=False)
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with (
        cluster,
        distributed.Client(cluster) as client,
        concurrent.futures.ThreadPoolExecutor(1) as one,
    ):
        for executor in (one, client.get_executor()):
            runs = fit.replicate(250, seed=7, executor=executor, progress=False)
            pd.testing.assert_frame_equal(runs.params, expected.params, check_exact=True)
        assert client.submit(fiml.Results.summary, fit).result() == fit.summary()
    assert not fit.replicate(250, seed=8, progress=False).params.equals(expected.params)


def test_ctrl_c_while_batches_are_handed_out_cancels_them(fit):
    queued = []

    class Interrupted(concurrent.futures.Executor):
        def submit(self, *_):
            if len(queued) == 3:
                raise KeyboardInterrupt
            queued.append(concurrent.futures.Future())
            return queued[-1]

    with pytest.raises(KeyboardInterrupt):
        fit.replicate(10**4, executor=Interrupted(), progress=False)
    assert [future.cancelled() for future in queued] == [True] * 3


@pytest.mark.skipif(os.name == "nt", reason="signals are sent differently")
@pytest.mark.parametrize("work", ["powell", "solve", "replicate"])
def test_ctrl_c_stops_a_long_run(work):
    """Each of these would take minutes."""
    model, data = load_case("fair-us")
    params = checks("fair-us")[1]["params"]
    fit = model.fit(data, start=params)
    runs = {
        "powell": lambda: model.fit(
            data, optimizer="powell", maxiter=10**6, options={"xtol": 1e-12}
        ),
        "solve": lambda: model.fit(data, "fdyn", dynamic=90, start=params),
        "replicate": lambda: fit.replicate(10**4, progress=False),
    }
    stopped, presses, before = threading.Event(), [], set(threading.enumerate())

    def press():
        while not stopped.wait(2.0 if presses else 0.5):
            presses.append(os.kill(os.getpid(), signal.SIGINT))

    # Python drops an interrupt that lands in a callback of the collector, and Hypothesis has one.
    gc.disable()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    user = threading.Thread(target=press)
    user.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            runs[work]()
    finally:
        stopped.set()
        user.join()
        gc.enable()
        signal.signal(signal.SIGINT, previous)
    assert len(presses) <= 2
    for worker in set(threading.enumerate()) - before:
        if not worker.daemon:  # The progress bar's monitor stays.
            worker.join(60)
            assert not worker.is_alive()


def test_multipliers_do_not_depend_on_the_size_of_the_data():
    model, x = fiml.Model("equation e: y = 1e10*log(x) + 2*z"), np.exp(np.arange(15.0))
    data = {"y": x, "x": x, "z": 0 * x}
    np.testing.assert_allclose(model.multipliers({}, data, "x")["y"], 1e10 / x, rtol=1e-4)
    np.testing.assert_allclose(model.multipliers({}, data, "z")["y"], 2, rtol=1e-6)
