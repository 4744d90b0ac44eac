"""The sparse determinant against `numpy.linalg.slogdet`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fiml._core.base import Status
from fiml._core.determinant import log_determinants

seeds = st.integers(0, 2**32 - 1)


def factor(matrices, pattern):
    rows, columns = (np.ascontiguousarray(k, dtype=np.intc) for k in np.nonzero(pattern))
    return log_determinants(len(pattern), rows, columns, matrices[:, rows, columns].T.copy())


def random_matrices(rng):
    n, periods = int(rng.integers(1, 40)), int(rng.integers(1, 50))
    pattern = rng.random((n, n)) < rng.uniform(0, 5) / n
    pattern[np.arange(n), rng.permutation(n)] = True
    return rng.normal(size=(periods, n, n)) * pattern, pattern


def assert_agrees(matrices, pattern, log_scale=0.0, scaled=None):
    status, logdets, signs, analyses = factor(matrices if scaled is None else scaled, pattern)
    expected = np.linalg.slogdet(matrices)
    assert status == Status.OK
    np.testing.assert_array_equal(signs, expected.sign)
    np.testing.assert_allclose(logdets, expected.logabsdet + log_scale, rtol=1e-12, atol=1e-8)
    return analyses


@given(seeds)
@settings(max_examples=200)
def test_random_matrices(seed):
    assert_agrees(*random_matrices(np.random.default_rng(seed)))


@given(seeds)
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    matrices, pattern = random_matrices(rng)
    rows, columns = 10.0 ** rng.uniform(-12, 12, (2, len(pattern)))
    scaled = matrices * rows[:, None] * columns
    assert_agrees(matrices, pattern, np.log(rows).sum() + np.log(columns).sum(), scaled)


@given(seeds, st.sampled_from([0.0, 1e-14, 1e-8]))
def test_a_failed_pivot_order_is_replaced(seed, small):
    """Each period's large entries lie on another permutation, and the rest all but vanish."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    matrices = small * rng.normal(size=(40, n, n))
    for t, matrix in enumerate(matrices):
        matrix[np.arange(n), np.roll(np.arange(n), t % 2 * rng.integers(1, n))] = rng.uniform(
            1, 2, n
        )
    assert assert_agrees(matrices, np.ones((n, n), dtype=bool)) > 1


def test_matrices_that_drift_slowly_are_analysed_once():
    rng = np.random.default_rng(0)
    pattern = (rng.random((60, 60)) < 0.05) | np.eye(60, dtype=bool)
    base = (rng.normal(size=(60, 60)) + 4 * np.eye(60)) * pattern
    assert assert_agrees(base * rng.uniform(0.9, 1.1, (180, 60, 60)), pattern) == 1


@pytest.mark.parametrize(
    ("third_row", "status"),
    [
        ([5.0, 7.0, 9.0], Status.SINGULAR_JACOBIAN),
        ([0.0, 0.0, 0.0], Status.SINGULAR_JACOBIAN),
        ([1.0, np.nan, 0.0], Status.NOT_FINITE),
    ],
)
def test_one_bad_period_is_reported(third_row, status):
    matrices = np.tile([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [1.0, 0.0, 0.0]], (30, 1, 1))
    matrices[17, 2] = third_row
    assert factor(matrices, np.ones((3, 3), dtype=bool))[0] == status
