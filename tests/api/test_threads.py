"""Work done by several threads at once equals the same work done by one."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fiml
from fiml._threads import threads_for
from support import load_case

THREADS = 4


@pytest.fixture(autouse=True)
def _switch_often():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def together(function, jobs):
    gate = threading.Barrier(THREADS, timeout=60)
    with ThreadPoolExecutor(THREADS, initializer=gate.wait) as pool:
        return list(pool.map(function, jobs))


def numbers(fit):
    return np.r_[fit.llf, fit.params, fit.bse]


@pytest.mark.parametrize(
    "options",
    [
        [{}],
        [{"cov": "gls"}],
        [{"method": "3sls"}],
        [{"method": "fdyn"}],
        [{"method": "liml"}, {"cov": "sandwich"}, {"optimizer": "shanno"}, {"fixed": {"a1": 0}}],
    ],
)
@pytest.mark.parametrize("name", ["model.fiml", "log-linear.fiml"])
@pytest.mark.filterwarnings("ignore::fiml.ConvergenceWarning")
def test_fits_that_share_a_new_model(name, options):
    """The model is new, so the threads race to build whatever it computes on first use."""
    (model, data), other = load_case("klein", name), load_case("klein", name)[0]
    serial = [numbers(other.fit(data, **one)) for one in options]
    found = together(lambda one: numbers(model.fit(data, **one)), options * 8)
    np.testing.assert_array_equal(found, serial * 8)


@pytest.mark.parametrize("case", ["gas-furnace", "bodkin-klein", "fair-is"])
def test_fits_of_other_kinds_of_model(case):
    model, data = load_case(case)
    found = together(lambda _: numbers(model.fit(data)), range(8))
    np.testing.assert_array_equal(found, [numbers(model.fit(data))] * 8)


def test_fits_on_different_data_and_new_models(klein, klein_data):
    def fit(job):
        model = fiml.Model(klein.text) if job % 2 else klein
        lacking = [[], ["X"], ["P"], ["X", "P"]][job % 4]
        return numbers(model.fit(klein_data.drop(columns=lacking), fixed={"a1": -0.02 * job}))

    np.testing.assert_array_equal(together(fit, range(16)), [fit(job) for job in range(16)])


def test_a_shared_likelihood():
    model, data = load_case("klein", "log-linear.fiml")
    likelihood = model.likelihood(data)
    points = likelihood.start * np.random.default_rng(0).normal(1, 0.001, (400, 12))

    def evaluate(x):
        return np.r_[likelihood.loglike(x), likelihood.score(x), likelihood.hessian(x).ravel()]

    np.testing.assert_allclose(together(evaluate, points), [evaluate(x) for x in points], rtol=1e-9)


def test_blas_gets_its_threads_back_when_the_last_fit_ends():
    def counts():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    for before in (2, 3):
        with threadpool_limits(before, "blas"):
            with threads_for(500, 120):
                with pytest.raises(ZeroDivisionError), threads_for(500, 120):
                    raise ZeroDivisionError
                assert counts() == {1}
            assert counts() == {before}
