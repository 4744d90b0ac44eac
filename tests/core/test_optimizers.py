"""The optimizers of the core, and the two that SciPy can call."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess

import fiml
from fiml._core.base import Status
from fiml._core.optimize import Callback, Minimizer
from fiml._estimate import starts
from fiml._estimate.guess import Guess
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._system import windows
from support import dataset_of, load_case

METHODS = {
    "dfp": ("dfp", {"gradient": "exact"}),
    "shanno": ("shanno", {}),
    "rank-one": ("rank_one", {}),
    "powell": ("powell", {}),
    "newton": ("gradient_method", {}),
    "chow-fair": ("gradient_method", {"search": "chow-fair"}),
}
every_method = pytest.mark.parametrize("name", METHODS)
both_public = pytest.mark.parametrize("method", [fiml.dfp, fiml.shanno])


def climb(name, function, start, maxiter=5000, run=None, **options):
    """`function` returns the value, the gradient and the Hessian."""
    x = np.array(start, dtype=float)
    objective = Callback(lambda x, order: function(x), len(x))
    runner = Minimizer(objective, **(run or {}))
    method, defaults = METHODS[name]
    status = getattr(runner, method)(x, maxiter, **(defaults | options))
    if objective.error:
        raise objective.error
    return status, x, runner


def rosenbrock(x):
    return rosen(x), rosen_der(x), rosen_hess(x)


def quartic(x):
    """Powell's (1962) function, whose Hessian is singular at the minimum."""
    rows = np.array([[1, 10, 0, 0], [0, 0, 1, -1], [0, 1, -2, 0], [1, 0, 0, -1]])
    weights, powers, z = np.array([1, 5, 1, 10]), np.array([2, 2, 4, 4]), rows @ x
    bends = weights * powers * (powers - 1) * z ** (powers - 2)
    return weights @ z**powers, weights * powers * z ** (powers - 1) @ rows, rows.T * bends @ rows


def quadratic(n):
    rng = np.random.default_rng(n)
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    a, centre = basis * np.geomspace(1, 30, n) @ basis.T, rng.standard_normal(n)
    return lambda x: ((x - centre) @ a @ (x - centre) / 2, a @ (x - centre), a), a, centre


def likelihood(case, file):
    """A case's likelihood, and the library's own start."""
    model, data = load_case(case, file)
    dataset = dataset_of(model, data)
    guess = Guess.of(dataset.system, {}, {})
    span = windows.likelihood_span(dataset, None)
    likelihood = SampleLikelihood(dataset, span, guess.theta, guess.free)
    x = next(starts.rounds(dataset, likelihood.tape, span, guess))[0].theta[likelihood.free]
    likelihood.function.anchor(x)
    return likelihood.function, x


@pytest.mark.parametrize("n", [1, 2, 5, 8])
def test_dfp_ends_on_a_quadratic_in_n_steps_with_the_inverse_hessian(n):
    function, a, centre = quadratic(n)
    status, x, run = climb("dfp", function, np.zeros(n))
    assert status == Status.OK
    assert len(run.history()) == n + 1
    np.testing.assert_allclose(x, centre, atol=1e-10)
    np.testing.assert_allclose(run.inverse_hessian, np.linalg.inv(a), atol=1e-9)


@every_method
def test_rosenbrock(name):
    status, x, run = climb(name, rosenbrock, [-1.2, 1])
    history = run.history()
    assert status == Status.OK
    np.testing.assert_allclose(x, 1, atol=1e-5)
    np.testing.assert_array_equal(history[-1, 5:], x)
    np.testing.assert_array_equal(history[:, 0], [rosen(row) for row in history[:, 5:]])
    assert np.all(np.diff(history[:, 0]) <= 0)


@every_method
def test_powells_quartic(name):
    status, x, _ = climb(name, quartic, [3, -1, 0, 1])
    assert status == Status.OK
    assert quartic(x)[0] < 1e-11


@pytest.mark.parametrize(
    ("name", "t"), [("dfp", 1), ("rank-one", 0), ("shanno", 1), ("shanno", 3), ("shanno", np.inf)]
)
def test_the_correction_is_shannos_formula(name, t):
    options = {"t": t} if name == "shanno" else {}
    start = np.array([-1.2, 1, 0.5])
    _, x, run = climb(name, rosenbrock, start, maxiter=1, **options)
    s, y = x - start, rosen_der(x) - rosen_der(start)
    if np.isinf(t):
        left = np.eye(3) - np.outer(s, y) / (s @ y)
        expected = left @ left.T + np.outer(s, s) / (s @ y)
    else:
        r = (1 - t) * s - y
        expected = np.eye(3) + t * np.outer(s, s) / (s @ y) + np.outer(r, r) / (r @ y)
    np.testing.assert_allclose(run.inverse_hessian, expected, atol=1e-12)


@pytest.mark.parametrize("t", [-2, 0, 0.5, 2])
def test_shanno_is_positive_definite_for_any_t(t):
    status, x, run = climb("shanno", rosenbrock, [-1.2, 1], t=t)
    assert status == Status.OK
    assert run.history()[:, 3].all()
    np.testing.assert_allclose(x, 1, atol=1e-6)


def test_dfp_degenerates_where_shanno_does_not():
    """Far up Rosenbrock's valley the Hessian's elements run from 200 to 1e7."""

    def function(x):
        return rosen(x), rosen_der(x)

    degenerate = 0
    for distance in (60, 80, 100, 120):
        start = distance * np.tile([-1.2, 1], 5)
        _, _, run = climb("dfp", function, start, maxiter=150)
        roots = np.linalg.eigvalsh(run.inverse_hessian)
        degenerate += roots[0] < 1e-12 * roots[-1] or not run.history()[:, 3].all()

        status, x, run = climb("shanno", function, start)
        assert status == Status.OK
        assert run.history()[:, 3].all()
        assert np.linalg.cond(run.inverse_hessian) < 1e6
        assert np.abs(rosen_der(x)).max() < 1e-4
    assert degenerate >= 2


def test_dfp_searches_uphill_after_an_indefinite_matrix():
    """A concave function that is cut off makes s'y negative."""

    def function(x):
        return (-x @ x if abs(x[0]) < 1 else np.nan), -2 * x

    history = climb("dfp", function, [0.1], maxiter=2)[2].history()
    assert history[:, 3].tolist() == [1, 0, 0]
    assert history[2, 0] > history[1, 0]
    status, _, run = climb("shanno", function, [0.1])
    assert status == Status.STALLED
    assert run.history()[:, 3].all()


@pytest.mark.parametrize(("gradient", "signs"), [("forward", [1]), ("central", [1, -1])])
def test_differences_use_walls_interval(gradient, signs):
    start, points = np.array([-200.0, 0.0]), []
    climb("dfp", lambda x: (points.append(x) or rosen(x),), start, maxiter=0, gradient=gradient)
    steps = [sign * step for step in np.diag([0.020001, 1e-6]) for sign in signs]
    np.testing.assert_allclose(np.array(points[1:]) - start, steps, rtol=1e-9)


def test_each_of_walls_rules_stops_dfp():
    _, x, run = climb("dfp", rosenbrock, [-1.2, 1], dtol=1e-4, xtol=0)
    assert 0 < np.abs(run.inverse_hessian @ rosen_der(x)).max() <= 1e-4
    _, _, run = climb("dfp", rosenbrock, [-1.2, 1], dtol=0, xtol=1e-4)
    steps = np.abs(np.diff(run.history()[:, 5:], axis=0)).max(axis=1)
    assert steps[-1] <= 1e-4 < steps[:-1].min()


@every_method
def test_a_point_with_no_value_shortens_the_step(name):
    refused = []

    def barrier(x):
        if np.any(x <= 0):
            refused.append(x)
            return (np.nan,)
        return np.sum(100 * x - np.log(x)), 100 - 1 / x, np.diag(x**-2.0)

    status, x, _ = climb(name, barrier, [0.3, 0.5])
    assert refused
    assert status == Status.OK
    np.testing.assert_allclose(x, 0.01, rtol=1e-4)


@every_method
def test_the_edge_of_the_domain_is_not_a_minimum(name):
    def function(x):
        return (x @ x if x[0] > 1 else np.nan), 2 * x, 2 * np.eye(2)

    assert climb(name, function, [3, 2])[0] == Status.STALLED


@every_method
def test_limits_and_failures(name):
    status, _, run = climb(name, rosenbrock, [-1.2, 1], maxiter=3)
    assert (status, len(run.history())) == (Status.ITERATION_LIMIT, 4)
    assert climb(name, lambda x: (np.inf,), [0.0])[0] == Status.NOT_FINITE
    assert climb(name, rosenbrock, [1, 1])[0] == Status.OK


@every_method
def test_rescaling(name):
    function, a, centre = quadratic(3)
    rescaling = {"scale": 0.25, "offset": -7.0, "units": np.array([0.5, 1, 3])}
    status, x, run = climb(name, function, np.ones(3), run=rescaling)
    assert status == Status.OK
    np.testing.assert_allclose(x, centre, atol=1e-6)
    np.testing.assert_allclose(run.history()[0, 0], function(np.ones(3))[0] / 4 - 7)
    np.testing.assert_array_equal(run.history()[-1, 5:], x)
    if name == "dfp":
        np.testing.assert_allclose(run.inverse_hessian, np.linalg.inv(a / 4), atol=1e-8)


@pytest.mark.parametrize(
    ("matrix", "newton", "ladder"), [(1, 1, 1), (2, 2, 1.25**3), (0.3, 0.3, 0.8**3), (-1, -1, -0.8)]
)
def test_step_multipliers(matrix, newton, ladder):
    """With M in place of a unit Hessian, the best multiplier is M."""
    for name, expected in (("newton", newton), ("chow-fair", ladder)):
        _, _, run = climb(name, lambda x: (x @ x / 2, x, [[matrix]]), [1.0], maxiter=1)
        assert run.history()[1, 2] == pytest.approx(expected)
        assert run.history()[0, 3] == (matrix > 0)


def test_the_gradient_method_stops_on_relative_change_or_a_singular_matrix():
    _, _, run = climb("newton", rosenbrock, [-1.2, 1], gtol=0, xtol=1e-2)
    path = run.history()[:, 5:]
    changes = np.abs(np.diff(path, axis=0) / path[:-1]).max(axis=1)
    assert changes[-1] <= 1e-2 < changes[:-1].min()
    assert climb("newton", lambda x: (x @ x, 2 * x, np.ones((2, 2))), [1, 2])[0] == Status.STALLED


@every_method
@pytest.mark.parametrize(
    ("case", "file", "llf"),
    [("klein", "log-linear.fiml", -75.63815534), ("fair-is", "model.fiml", -1475.75960216)],
)
def test_likelihoods(name, case, file, llf):
    function, x = likelihood(case, file)
    method, options = METHODS[name]
    assert getattr(Minimizer(function), method)(x, 20000, **options) == Status.OK
    assert -function(x)[1] == pytest.approx(llf, abs=1e-6)


@both_public
@pytest.mark.parametrize("jac", ["function", "joint", None])
def test_as_a_scipy_method(method, jac):
    calls, seen = [], []

    def fun(x, shift):
        calls.append(x)
        return (rosen(x - shift), rosen_der(x - shift)) if jac == "joint" else rosen(x - shift)

    given = {"function": lambda x, shift: rosen_der(x - shift), "joint": True, None: None}[jac]
    start = np.array([-1.7, 0.5])
    result = minimize(fun, start, args=(-0.5,), jac=given, method=method, callback=seen.append)
    assert result.success
    assert start.tolist() == [-1.7, 0.5]
    np.testing.assert_allclose(result.x, 0.5, atol=1e-5)
    np.testing.assert_allclose(result.hess_inv, np.linalg.inv(rosen_hess(np.ones(2))), rtol=0.1)
    np.testing.assert_array_equal(seen, result.allvecs[1:])
    assert result.nit == len(seen) == len(result.history) - 1
    assert result.nfev == len(calls)
    assert (result.njev > 0) == bool(jac)


@both_public
def test_scipy_options_and_endings(method):
    def run(**keywords):
        return minimize(rosen, [-1.2, 1], method=method, **({"jac": rosen_der} | keywords))

    def stop(intermediate_result):
        if intermediate_result.fun < 1:
            raise StopIteration

    assert run(tol=1e-3).nit < run().nit
    limited, stopped = run(options={"maxiter": 2}), run(callback=stop)
    assert (limited.success, limited.status, limited.nit) == (False, 1, 2)
    assert (stopped.success, stopped.status, stopped.fun) == (False, 99, rosen(stopped.x))
    assert run(jac=lambda x: -rosen_der(x)).status == 2
    assert method(lambda x: np.nan, [1.0]).status == 3
    with pytest.warns(fiml.FimlWarning, match="does not use hess"):
        run(hess=rosen_hess)


@both_public
def test_an_unbounded_function_is_no_success(method):
    with np.errstate(all="ignore"):
        assert not method(np.sum, [0.3, 2], jac=np.ones_like).success
        assert not method(lambda x: -x @ x, [0.3, 2], jac=lambda x: -2 * x).success


@both_public
@pytest.mark.parametrize("place", ["fun", "jac", "callback"])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_exceptions_propagate(method, place, error):
    functions = {"fun": rosen, "jac": rosen_der, "callback": len}
    sound = functions[place]

    def failing(x):
        if x[0] > 0:
            raise error
        return sound(x)

    with pytest.raises(error):
        minimize(x0=[-1.2, 1], method=method, **(functions | {place: failing}))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": [(0, 1), (0, 1)]}, "cannot take bounds"),
        ({"constraints": {"type": "eq", "fun": sum}}, "cannot take constraints"),
        ({"options": {"maxitr": 3}}, "Did you mean maxiter"),
        ({"options": {"maxiter": -1}}, "maxiter must be"),
        ({"options": {"accuracy": 1}}, "accuracy must be"),
        ({"options": {"gradient": "exact"}}, "needs jac"),
        ({"tol": np.nan}, "tol must be"),
        ({"x0": [np.nan, 1]}, "finite"),
        ({"fun": lambda x: x}, "one real number"),
        ({"fun": lambda x: None}, "one real number"),
        ({"jac": lambda x: [1.0]}, "gradient must have"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(fiml.FimlError, match=message):
        minimize(method=fiml.shanno, **({"fun": rosen, "x0": [0.5, 0.5]} | keywords))


def test_importing_fiml_leaves_scipy_optimize_alone():
    code = "import sys, fiml; sys.exit('scipy.optimize' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
