"""The tests of a specification hold their size, and need little memory for many equations."""

import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

import fiml
from fiml._estimate.prewhitening import long_run_variance


def ring(size, periods, errors=""):
    """Each equation has its neighbour's variable and two exogenous ones. The data are simulated."""
    lines = [
        f"parameters a{i} b{i} c{i}\n"
        f"equation e{i}: y{i} = a{i}*y{(i + 1) % size} + b{i}*x{i} + c{i}*w{i}"
        for i in range(size)
    ]
    x, w, e = np.random.default_rng(0).normal(size=(3, size, periods))
    y = np.linalg.solve(np.eye(size) - 0.4 * np.roll(np.eye(size), 1, axis=1), x + w + e)
    data = {f"{n}{i}": v[i] for n, v in zip("xwy", (x, w, y), strict=True) for i in range(size)}
    return fiml.Model("\n".join(lines) + errors), data


def test_a_hundred_equations_are_tested_in_little_memory():
    model, data = ring(100, 250)
    fit = model.fit(data, "2sls")
    tracemalloc.start()
    joint = fit.test_overidentification().iloc[-1]
    diagonal = fit.test_diagonal()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert joint.df == 100 * (201 - 3)
    assert np.isfinite(joint.statistic)
    assert diagonal.statistic == pytest.approx(diagonal.df, rel=0.1)
    assert peak < 100e6


def test_the_joint_test_with_partly_common_instruments_is_the_gmm_criterion():
    lists = [["x0", "w0", "x1", "w1"], ["x1", "w1", "x2", "x0"], ["x2", "w2", "x0", "w0", "x1"]]
    text = "".join(f"\ninstruments e{i}: 1, {', '.join(z)}" for i, z in enumerate(lists))
    model, data = ring(3, 80, text)
    fit = model.fit(data, "2sls")
    e = fit.resid.to_numpy().T
    z = [np.array([np.ones(80), *(data[name] for name in names)]) for names in lists]
    x = [np.array([data[f"y{(i + 1) % 3}"], data[f"x{i}"], data[f"w{i}"]]) for i in range(3)]
    variance = np.block([[e[i] @ e[j] / 80 * z[i] @ z[j].T for j in range(3)] for i in range(3)])
    slopes = np.block([[z[i] @ x[j].T * (i == j) for j in range(3)] for i in range(3)])
    moments = np.concatenate([z[i] @ e[i] for i in range(3)])
    root = np.linalg.cholesky(variance)
    _, [least], *_ = np.linalg.lstsq(*(np.linalg.solve(root, v) for v in (slopes, moments)))
    assert fit.test_overidentification().statistic.iloc[-1] == pytest.approx(least)


@pytest.mark.parametrize("method", ["2sls", "3sls"])
@pytest.mark.filterwarnings("ignore::fiml.FimlWarning")
def test_white_innovations_are_rarely_rejected_after_instruments_with_a_moving_average(method):
    model = fiml.Model("""parameters a b c d g
        equation one: y = a + b*z + c*x
        equation two: z = d*y + g*w
        errors one: ma(1)""")
    rng = np.random.default_rng(1)
    pvalues = []
    for _ in range(60):
        x, w, e, v = rng.normal(size=(4, 500))
        y = (1 + 0.5 * (w + v) + x + lfilter([1, 0.6], [1], e)) / 1.25
        fit = model.fit({"y": y, "z": w + v - y / 2, "x": x, "w": w}, method)
        if fit.converged:
            pvalues.append(fit.test_serial_correlation().pvalue)
    assert (np.mean(np.array(pvalues) < 0.05, axis=0) < 0.14).all()
    # An autoregression that the model lacks is still found.
    y = (1 + 0.5 * (w + v) + x + lfilter([1, 0.3], [1, 0, -0.5], e)) / 1.25
    fit = model.fit({"y": y, "z": w + v - y / 2, "x": x, "w": w}, method)
    assert fit.test_serial_correlation().pvalue["one"] < 0.001


def test_the_variance_of_a_sum_of_persistent_terms():
    """For an autoregression with root r it is T / (1 - r)^2."""
    noise = np.random.default_rng(2).normal(size=(200, 400))
    terms = lfilter([1], [1, -0.8], noise)
    found = long_run_variance(terms - terms.mean(axis=1, keepdims=True)).diagonal()
    assert np.median(found) == pytest.approx(400 / 0.2**2, rel=0.1)
