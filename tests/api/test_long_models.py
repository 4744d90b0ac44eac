"""Models whose size calls for other arithmetic give what theory says."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import fiml
from fiml._estimate import equation_covariance
from fiml._symbolic.program import Program

RANDOM = np.random.default_rng(0)


def test_a_long_moving_average_is_the_filter_that_scipy_has():
    data = pd.DataFrame(RANDOM.normal(size=(90, 2)), columns=["x", "y"])
    model = fiml.Model("parameters a\nequation e: y = a*x\nerrors e: ma(17)")
    ma = 0.5 * 0.8 ** np.arange(17) * np.cos(np.arange(17))
    fit = model.fit(data, "ols", fixed={f"e.ma{k}": c for k, c in enumerate(ma, 1)})
    x, y = scipy.signal.lfilter([1.0], [1.0, *ma], data.T)
    assert fit.params["a"] == pytest.approx(x @ y / (x @ x), rel=1e-10)


def test_a_chain_of_identities_is_compiled_a_few_times_and_not_for_each(monkeypatch):
    identities = [f"identity y{i} = 0.5*y{i - 1}" for i in range(1, 60)]
    model = fiml.Model("\n".join(["equation e: y0 = x", *identities]))
    programs = []
    compile_ = Program.__init__
    monkeypatch.setattr(Program, "__init__", lambda *a: programs.append(compile_(*a)))
    path = model.solve({}, pd.DataFrame({"x": [1.0, 2.0], "y0": 0.0}))
    np.testing.assert_allclose(path["y59"], np.array([1, 2]) * 0.5**59)
    assert len(programs) < 10


def test_a_covariance_in_parts_is_that_of_the_stacked_regression(monkeypatch):
    monkeypatch.setattr(equation_covariance, "_PART", 1)
    data = pd.DataFrame(RANDOM.normal(size=(30, 5)), columns=["x", "z", "u", "v", "w"])
    text = "parameters a b c\nequation u: u = a*x + b*z\nequation w: w = c*z\nequation v: v = a*z"
    fit = fiml.Model(text).fit(data, "ols")
    x, z, zero = data.x, data.z, np.zeros(30)
    stacked = np.column_stack([np.r_[x, zero, z], np.r_[z, zero, zero], np.r_[zero, z, zero]])
    influence = np.linalg.pinv(stacked)
    expected = influence @ np.kron(fit.sigma, np.eye(30)) @ influence.T
    np.testing.assert_allclose(fit.cov_params(), expected, rtol=1e-9, atol=1e-14)


def test_a_fit_that_cannot_be_held_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr("fiml._memory._FEW", 0)
    monkeypatch.setattr("fiml._memory._available", lambda: 8)
    model = fiml.Model("parameters a\nequation e: y = a*x")
    with pytest.raises(fiml.FimlError, match=r"A fit of 1 equation and 1 parameter would take"):
        model.fit({"x": [1.0, 2.0, 3.0], "y": [1.0, 2.0, 4.0]})
