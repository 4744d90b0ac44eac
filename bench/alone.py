"""fiml beside the yardstick, and beside itself."""

import concurrent.futures
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import fiml
import problems
from fiml._core import linalg
from peers import fit_timer
from timing import Row, faster, race, seconds, timer, within


def _evaluation(model: fiml.Model, data: object) -> object:
    likelihood = model.likelihood(data)
    x = model.fit(data).params[list(likelihood.names)].to_numpy()
    return timer(lambda: likelihood.loglike(x))


def fair_us() -> Iterator[Row]:
    model, data = problems.case("fair-us")
    fit, path = model.fit(data), problems.case_folder("fair-us") / "model.fiml"
    assert fit.converged
    assert fit.llf > -1436.94
    matrices = np.random.default_rng(0).normal(size=(180, 138, 138))
    yardstick, whole, reading, evaluation, solution = race(
        timer(lambda: np.linalg.slogdet(matrices)),
        fit_timer(model, data),
        timer(lambda: fiml.Model.read(path)),
        _evaluation(model, data),
        timer(lambda: model.solve(fit.params, data, sample=("1956Q1", "1976Q2"))),
    )
    yield within("fair-us, whole exact fit", whole, yardstick, 3)
    yield within("fair-us, reading and compiling", reading, yardstick, 5)
    yield faster("fair-us, one likelihood", evaluation, "yardstick", yardstick, 200)
    yield within("fair-us, 82-quarter solution", solution, yardstick, 0.5)
    peak = _in_new_process("fair-us")["peak"]
    yield Row(
        "fair-us, memory of the process", f"{peak:.0f} MB", "", "", "at most 300 MB", peak <= 300
    )


def threads() -> Iterator[Row]:
    model, data = problems.case("klein", "log-linear.fiml")
    fit = model.fit(data)
    with (
        concurrent.futures.ThreadPoolExecutor(1) as one,
        concurrent.futures.ThreadPoolExecutor(2) as two,
        warnings.catch_warnings(action="ignore"),
    ):
        runs = [
            lambda pool=pool: fit.replicate(1000, executor=pool, progress=False)
            for pool in (one, two)
        ]
        assert runs[0]().params.equals(runs[1]().params)
        single, double, busy = race(*map(timer, runs), lambda: _cores_kept_busy(runs[1]))
    yield faster("1,000 replications, two threads", double, "one thread", single, 1.7)
    yield Row("and processor time over elapsed time", "", "", f"{busy:.2f} cores", "", None)


def _cores_kept_busy(work: Callable[[], object]) -> float:
    used, start = time.process_time(), time.perf_counter()
    work()
    return (time.process_time() - used) / (time.perf_counter() - start)


def instruction_sets() -> Iterator[Row]:
    problems.case_folder("fair-us")
    builds = linalg.instruction_sets()
    timers = [
        lambda build=build: _in_new_process("evaluation", FIML_VECTOR=build)["time"]
        for build in builds
    ]
    times = race(*timers, rounds=3)
    for build, took in zip(builds[:-1], times, strict=False):
        row = faster(f"fair-us, one likelihood, {build}", took, "plain", times[-1], 1)
        yield row._replace(target="", met=None)


def growth() -> Iterator[Row]:
    runs = [_in_new_process("world", "4", str(periods)) for periods in (2_000, 20_000) * 5]
    short, long = (
        {measure: np.median([run[measure] for run in runs[k::2]]) for measure in runs[0]}
        for k in (0, 1)
    )
    for measure, show in (("time", seconds), ("added", "{:.0f} MB".format)):
        ratio, what = long[measure] / short[measure], "time" if measure == "time" else "memory"
        yield Row(
            f"140 equations, T = 20,000, {what}",
            show(long[measure]),
            f"T = 2,000, {show(short[measure])}",
            f"{ratio:.1f}x",
            "at most 12x",
            ratio <= 12,
        )


def large() -> Iterator[Row]:
    found = _in_new_process("world", "40", "2000")
    matrices = np.random.default_rng(0).normal(size=(180, 138, 138))
    [yardstick] = race(timer(lambda: np.linalg.slogdet(matrices)))
    yield within("1,400 equations, T = 2,000, first fit", found["first"], yardstick, 500)
    yield Row(
        "1,400 equations, T = 2,000",
        seconds(found["time"]),
        "",
        f"{found['peak']:.0f} MB",
        "at most 4 GB",
        found["peak"] <= 4000,
    )


def cross_section() -> Iterator[Row]:
    found = _in_new_process("cross-section")
    yield Row(
        "SUR on 1,000,000 rows, 3 equations of 5 regressors",
        seconds(found["time"]),
        "",
        f"{found['peak']:.0f} MB with the data",
        "at most 1 GB",
        found["peak"] <= 1000,
    )


def importing() -> Iterator[Row]:
    script = (
        "from time import perf_counter as now; a = now(); import numpy, pandas, scipy.linalg;"
        "b = now(); import fiml; c = now(); fiml.Model, fiml.read_data;"
        "print(b - a, c - b, now() - b)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(9)]
    base, alone, used = np.median(np.array(runs, dtype=float), axis=0)
    beside = f"its dependencies, {seconds(base)}"
    yield Row(
        "import fiml",
        seconds(alone),
        beside,
        f"adds {alone / base:.1%}",
        "at most 10%",
        alone <= 0.1 * base,
    )
    yield Row(
        "and first use of Model and read_data",
        seconds(used),
        beside,
        f"adds {used / base:.1%}",
        "",
        None,
    )


def _in_new_process(*arguments: str, **environment: str) -> dict[str, float]:
    return json.loads(
        subprocess.check_output(
            [sys.executable, __file__, *arguments], env=os.environ | environment
        )
    )


def _megabytes(field: str) -> float:
    """VmRSS or VmHWM, on Linux; elsewhere, the peak."""
    if not os.path.exists("/proc/self/status"):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) * 1024 / 1e6


def _cross_section(rows: int = 10**6, equations: int = 3, regressors: int = 5) -> dict[str, float]:
    """The rows are simulated, and have shuffled ids with gaps. Every coefficient is one."""
    rng = np.random.default_rng(0)
    common = rng.normal(size=rows)
    columns, text = {}, ""
    for i in range(equations):
        own = {f"x{i}_{k}": rng.normal(size=rows) for k in range(regressors)}
        columns |= own | {f"y{i}": 1 + sum(own.values()) + common + rng.normal(size=rows)}
        text += f"parameters a{i} {' '.join(f'b_{x}' for x in own)}\n"
        text += f"equation e{i}: y{i} = a{i} + {' + '.join(f'b_{x}*{x}' for x in own)}\n"
    frame = pd.DataFrame(columns, pd.Index(3 * rng.permutation(rows), name="id"), copy=False)
    model = fiml.Model(text)
    start = time.perf_counter()
    fit = model.fit(frame, "sur")
    elapsed = time.perf_counter() - start
    assert (abs(fit.params - 1) < 6 * fit.bse).all()
    return {"time": elapsed, "peak": _megabytes("VmHWM")}


def _measure(what: str, *sizes: str) -> dict[str, float]:
    if what == "cross-section":
        return _cross_section()
    if what == "evaluation":
        return {"time": race(_evaluation(*problems.case("fair-us")))[0]}
    model, data, true = problems.world(*map(int, sizes)) if sizes else (*problems.case(what), {})
    if sys.platform == "linux":
        # This starts the peak anew, so that it leaves out the simulation of the data.
        with open("/proc/self/clear_refs", "w") as file:
            file.write("5")
    before, times = _megabytes("VmRSS"), []
    # Short fits are averaged over as long as a long one takes. Where there is time for more, the
    # first is left out, since it alone tests the model's identification.
    while sum(times[1:]) < 1.5 and sum(times) < 20:
        start = time.perf_counter()
        fit = model.fit(data)
        times.append(time.perf_counter() - start)
    assert fit.converged
    params, errors = fit.params, fit.bse
    assert all(abs(params[name] - value) < 6 * errors[name] for name, value in true.items())
    peak = _megabytes("VmHWM")
    typical = float(np.mean(times[1:] or times))
    return {"time": typical, "first": times[0], "peak": peak, "added": peak - before}


if __name__ == "__main__":
    print(json.dumps(_measure(*sys.argv[1:])))
