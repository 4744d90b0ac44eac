"""The core's dense algebra beside NumPy, at sizes that leave every remainder of a register."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import fiml
from fiml._core.determinant import log_determinants
from fiml._core.linalg import (
    instruction_set,
    instruction_sets,
    inverse,
    orthonormal,
    products,
    surely_finite,
)
from fiml._core.optimize import Callback, Minimizer

# On both sides of the order at which LAPACK takes over.
ORDERS = [*range(1, 42), 63, 64, 65, 100, 159, 160, 161]


def test_products():
    rng = np.random.default_rng(0)
    for n in (1, 2, 3, 4, 5, 7, 9, 33, 161):
        for periods in (*range(1, 35), 500):
            series = rng.normal(size=(n, periods))
            np.testing.assert_allclose(products(series), series @ series.T, rtol=0, atol=1e-11)


def test_inverse():
    rng = np.random.default_rng(1)
    for n in ORDERS:
        root = rng.normal(size=(n, 2 * n + 3))
        matrix = root @ root.T
        np.testing.assert_allclose(inverse(matrix) @ matrix, np.eye(n), rtol=0, atol=1e-12)
        matrix[-1, -1] = 0.0
        assert np.isnan(inverse(matrix)).all()


@pytest.mark.parametrize("periods", [5, 21, 203, 2000])
@pytest.mark.parametrize("redundant", [0, 3])
def test_a_basis_spans_its_series(periods, redundant):
    rng = np.random.default_rng(2)
    for n in (1, 2, 7, 20, 40, 170):
        series = rng.normal(size=(n, periods))
        series = np.vstack([rng.normal(size=(redundant, n)) @ series, series])
        basis = orthonormal(np.asfortranarray(series * 10 ** rng.uniform(-8, 8, (len(series), 1))))
        assert len(basis) == min(n, periods)
        np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-13)
        np.testing.assert_allclose(series @ basis.T @ basis, series, atol=1e-10)


@pytest.mark.parametrize("shape", [(6, 50), (50, 300), (12, 9000)])
def test_a_basis_keeps_a_series_that_is_nearly_redundant(shape):
    series = np.random.default_rng(5).normal(size=shape)
    blurred = series.copy()
    blurred[1:5] = series[0] + series[1:5] * np.c_[[1e-4, 3e-6, 1e-7, 1e-12]]
    basis = orthonormal(blurred)
    assert len(basis) == len(series) - 1
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-13)
    np.testing.assert_allclose(blurred @ basis.T @ basis, blurred, rtol=0, atol=1e-11)


def test_what_is_not_finite_is_noticed_wherever_it_lies():
    for periods in (1, 7, 8, 13, 41):
        for t in range(periods):
            series = np.ones((2, periods))
            assert surely_finite(series)
            series[1, t] = np.nan if t % 2 else np.inf
            assert not surely_finite(series)
            assert not len(orthonormal(series))


@pytest.mark.parametrize("n", [1, 2, 3, 9, 18, 33, 70, 165])
def test_a_step_to_the_edge_of_the_trust_region_is_optimal(n):
    """More and Sorensen's conditions: (H + shift I) s = -g, with that matrix semidefinite."""
    rng = np.random.default_rng(n)
    g, h = rng.normal(size=n), rng.normal(size=(n, n))
    h = h + h.T - 5 * np.eye(n)
    step = np.zeros(n)
    quadratic = Callback(lambda x, _: (g @ x + x @ h @ x / 2, g + h @ x, h), n)
    Minimizer(quadratic).trust_region(step, 1, 0.1)
    shift = -step @ (h @ step + g) / (step @ step)
    assert np.linalg.norm(step) == pytest.approx(0.1, rel=2e-3)
    assert shift >= -np.linalg.eigvalsh(h)[0]
    np.testing.assert_allclose(h @ step + shift * step, -g, atol=1e-9)


def test_logarithms_of_determinants_keep_their_digits():
    rng = np.random.default_rng(3)
    values = np.r_[1.0, rng.uniform(0.5, 2, 2000), -(10 ** rng.uniform(-6, 6, 2000)), 1 + 1e-12]
    corner = np.zeros(1, dtype=np.intc)
    status, logs, signs, _ = log_determinants(1, corner, corner, values[None])
    assert status == 0
    np.testing.assert_allclose(logs, np.log(np.abs(values)), rtol=1e-15, atol=5e-16)
    np.testing.assert_array_equal(signs, np.sign(values))


@pytest.mark.parametrize(
    ("equations", "terms", "periods"), [(2, 30, 67), (13, 3, 45), (9, 20, 700)]
)
def test_sur_is_generalized_least_squares(equations, terms, periods):
    rng = np.random.default_rng(4)
    pool = np.c_[np.ones(periods), rng.normal(size=(periods, 2 * terms))]
    ys = rng.normal(size=(equations, periods)) + rng.normal(size=periods)
    chosen = [rng.permutation(pool.shape[1])[:terms] for _ in ys]
    signs = rng.choice([-1, 1], (equations, terms))
    lines = []
    for i, own in enumerate(chosen):
        right = " ".join(
            f"{'+' if sign > 0 else '-'} b{i}_{k}{f'*x{k}' * bool(k)}"
            for k, sign in zip(own, signs[i], strict=True)
        )
        lines += [
            f"parameters {' '.join(f'b{i}_{k}' for k in own)}",
            f"equation e{i}: y{i} = 0 {right}",
        ]
    data = pd.DataFrame(pool).add_prefix("x").join(pd.DataFrame(ys.T).add_prefix("y"))
    fit = fiml.Model("\n".join(lines)).fit(data, "sur")

    xs = [pool[:, own] * sign for own, sign in zip(chosen, signs, strict=True)]
    e = np.array([y - x @ linalg.lstsq(x, y)[0] for x, y in zip(xs, ys, strict=True)])
    whiten = np.linalg.inv(np.linalg.cholesky(e @ e.T / periods))
    x = np.hstack([np.kron(whiten[:, [i]], one) for i, one in enumerate(xs)])
    np.testing.assert_allclose(fit.params, linalg.lstsq(x, (whiten @ ys).ravel())[0], atol=1e-12)
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(x.T @ x), atol=1e-12)


@pytest.mark.parametrize("build", [name for name in instruction_sets() if name != instruction_set])
def test_the_other_instruction_sets(build):
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-qx", "-pno:cacheprovider", __file__, "-k", "not other"],
        env=os.environ | {"FIML_VECTOR": build},
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stdout
