"""Work done by several threads at once equals the same work done by one."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fiml
from fiml._estimate import fitting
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


BLAS = """
import threading
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from fiml._threads import threads_for

def counts():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

def during_work():
    with threads_for(500, 120):
        return counts()

with threadpool_limits(3, "blas"):
    assert during_work() == {1} and counts() == {3}
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(during_work).result() == {3}
        assert during_work() == {3}
        with threadpool_limits(2, "blas"):
            assert counts() == {2}
"""


def test_blas_is_limited_only_while_no_other_thread_could_notice():
    subprocess.run([sys.executable, "-c", BLAS], check=True)


@pytest.mark.parametrize("method", ["fiml", "fdyn", "lad"])
def test_ctrl_c_leaves_no_replication_running(method, klein, klein_data, monkeypatch):
    """Each replication here would go on estimating until it is cancelled."""
    fit = klein.fit(klein_data, method)
    fit_once, started, stopped = fitting.fit, [], []

    def fit_for_ever(*arguments):
        started.append(True)
        if len(started) == 1:
            threading.Event().wait(0.2)  # The main thread is then waiting for the results.
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        try:
            for _ in range(2000):
                fit_once(*arguments)
        except KeyboardInterrupt:
            stopped.append(True)
            raise

    monkeypatch.setattr(fitting, "fit", fit_for_ever)
    with pytest.raises(KeyboardInterrupt):
        fit.replicate(100, cov="sandwich", progress=False)
    for thread in threading.enumerate():
        if thread.name.startswith("ThreadPoolExecutor"):
            thread.join(30)
    assert len(stopped) == len(started) < 100
