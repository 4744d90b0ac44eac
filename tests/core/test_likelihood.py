"""The likelihood against its NumPy twin, and its derivatives against differences."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fiml
from fiml._core.base import Status
from fiml._core.linalg import instruction_sets
from support import assert_exact_derivatives, case_file, load_case, sample_likelihood
from twin import RandomModel, differences, loglike

seeds = st.integers(0, 2**32 - 1)


@given(seeds)
@settings(max_examples=150)
def test_value_agrees_with_the_twin(seed):
    twin = RandomModel(seed)
    assume(np.linalg.cond(twin.jacobians(twin.params)).max() < 1e7)
    found = fiml.Model(twin.text()).loglike(twin.params, twin.data)
    assert found == pytest.approx(twin.loglike(twin.params), rel=1e-10, abs=1e-8)


@given(seeds)
@settings(max_examples=80)
def test_derivatives_agree_with_differences(seed):
    twin = RandomModel(seed)
    assume(np.linalg.cond(twin.jacobians(twin.params)).max() < 1e3)
    assert_exact_derivatives(fiml.Model(twin.text()), twin.data, twin.params)


def test_derivatives_through_nonlinear_restrictions(klein, klein_data):
    model = fiml.Model(klein.text + "restrict a1 = b1*c1^2\nrestrict a2 + 2*b2 = 1\nerrors: ar(2)")
    params = dict.fromkeys(model.parameters, 0.3)
    assert_exact_derivatives(
        fiml.Model(model.text.replace("1921 1941", "1923 1941")), klein_data, params
    )


def test_derivatives_survive_a_pivot_order_that_fails():
    """Which entries are large changes from period to period, so no one order serves."""
    rng = np.random.default_rng(1)
    data = {name: rng.normal(size=70) for name in ("u", "v", "w")}
    regime = rng.integers(3, size=70)
    data |= {f"d{k}": (regime == k) + 1e-9 * rng.normal(size=70) for k in range(3)}
    model = fiml.Model("""
        endogenous u v w
        parameters a b c
        equation one:   d0*u + a*d1*v + d2*w = 1
        equation two:   b*d2*u + d0*v + d1*w = 1
        equation three: d1*u + d2*v + c^2*d0*w = 1""")
    params = {"a": 0.7, "b": -1.3, "c": 0.6}

    def twin(x):
        (a, b, c), (d0, d1, d2) = x, (data[f"d{k}"] for k in range(3))
        rows = [[d0, a * d1, d2], [b * d2, d0, d1], [d1, d2, c**2 * d0]]
        jacobians = np.transpose(rows, (2, 0, 1))
        y = np.column_stack([data[name] for name in "uvw"])
        return loglike(np.einsum("tij,tj->ti", jacobians, y) - 1, jacobians)

    likelihood, x = sample_likelihood(model, data, params)
    _, value, gradient, _, _ = likelihood.function(x, 1)
    assert likelihood.jacobian.analyses >= 3
    assert -value == pytest.approx(twin(x), rel=1e-12)
    np.testing.assert_allclose(-gradient, differences(twin, x), rtol=1e-6)
    assert_exact_derivatives(model, data, params)


def test_one_analysis_serves_many_evaluations():
    model, data = load_case("fair-is")
    likelihood, x = sample_likelihood(model, data, model.fit(data).params)
    for factor in np.linspace(0.99, 1.01, 20):
        assert likelihood.function(factor * x, 2)[0] == Status.OK
    assert likelihood.jacobian.analyses == 1


def test_a_power_of_zero_has_a_derivative():
    data = {"x": np.array([0.0, 1, 2, 3, 4, 5]), "y": np.array([0.1, 2, 3.1, 3.6, 4.4, 5.3])}
    model = fiml.Model("parameters a c\nequation one: y = a*x^c")
    assert_exact_derivatives(model, data, {"a": 2.0, "c": 0.6})


@pytest.mark.parametrize("build", instruction_sets())
def test_each_instruction_set_gives_the_published_fit(build):
    script = (
        "import sys, fiml; from fiml._core import linalg;"
        "print(linalg.instruction_set,"
        " fiml.Model.read(sys.argv[1]).fit(fiml.read_data(sys.argv[2])).llf)"
    )
    files = [case_file("klein", name) for name in ("log-linear.fiml", "data.csv")]
    output = subprocess.check_output(
        [sys.executable, "-c", script, *files], env=os.environ | {"FIML_VECTOR": build}, text=True
    )
    assert output.split()[0] == build
    assert float(output.split()[1]) == pytest.approx(-75.63815534, abs=1e-7)
