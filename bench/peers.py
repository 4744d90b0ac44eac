"""fiml beside gretl, linearmodels, JAX and SciPy. Each pair must give the same answer."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fiml
import gretl_peer
import problems
from timing import Row, Timer, absent, faster, race, timer


def fit_timer(model: fiml.Model, data: pd.DataFrame, **options: object) -> Timer:
    """A whole fit: starting values, estimates and standard errors."""
    return timer(lambda: model.fit(data, **options).bse)


def klein() -> Iterator[Row]:
    yield from _fiml_beside_gretl("Klein FIML", *problems.case("klein"), gretl_peer.KLEIN, 100, 3)


def linear() -> Iterator[Row]:
    setup = gretl_peer.system(problems.linear_regressors())
    yield from _fiml_beside_gretl(
        "Linear FIML, 20 equations", *problems.linear_system(), setup, 1, 100
    )


def _fiml_beside_gretl(
    work: str, model: fiml.Model, data: pd.DataFrame, setup: str, repeats: int, target: float
) -> Iterator[Row]:
    if not gretl_peer.installed():
        yield absent(work, "gretl is not installed")
        return
    gretl = gretl_peer.Gretl(data, setup, "fiml", repeats)
    ours, theirs = race(fit_timer(model, data), gretl, rounds=31 if repeats > 1 else 7)
    np.testing.assert_allclose(model.fit(data).params, gretl.params, rtol=1e-4, atol=1e-5)
    yield faster(work, ours, "gretl", theirs, target)


def classical() -> Iterator[Row]:
    model, data = problems.linear_system()
    regressors = problems.linear_regressors()
    for method in ("3sls", "sur"):
        work, expected = f"{method.upper()}, 20 equations", model.fit(data, method).params
        peers: dict[str, Timer] = {}
        if gretl_peer.installed():
            setup = gretl_peer.system(regressors, method == "3sls")
            peers["gretl"] = gretl = gretl_peer.Gretl(
                data, setup, method, 4 if method == "sur" else 1
            )
            gretl()
            np.testing.assert_allclose(gretl.params, expected, rtol=1e-7, atol=1e-9)
        else:
            yield absent(work, "gretl is not installed")
        if find_spec("linearmodels"):
            peers["linearmodels"] = _linearmodels(data, regressors, method, expected)
        else:
            yield absent(work, "linearmodels is not installed")
        if peers:
            ours, *theirs = race(fit_timer(model, data, method=method), *peers.values())
            best, name = min(zip(theirs, peers, strict=True))
            yield faster(work, ours, name, best, 10)


def _linearmodels(
    data: pd.DataFrame, regressors: dict[str, list[str]], method: str, expected: pd.Series
) -> Timer:
    from linearmodels.system import IV3SLS, SUR

    data = data.assign(const=1.0)
    outside = [name for name in data if name.startswith("x")]
    equations = {}
    for y, xs in regressors.items():
        equations[y] = {"dependent": data[y], "exog": data[["const", *xs]]}
        if method == "3sls":
            others = [x for x in outside if x not in xs]
            equations[y] |= {
                "exog": data[["const", *xs[2:]]],
                "endog": data[xs[:2]],
                "instruments": data[others],
            }
    # Its model object, which checks the data, is built outside the timing.
    model = (IV3SLS if method == "3sls" else SUR)(equations)
    found = model.fit(cov_type="unadjusted").params
    order = [f"{y}_{x}" for y, xs in regressors.items() for x in ("const", *xs)]
    np.testing.assert_allclose(found[order], expected, rtol=1e-7, atol=1e-9)
    return timer(lambda: model.fit(cov_type="unadjusted").std_errors)


def gmm() -> Iterator[Row]:
    """Every equation has the ten instruments of its own neighbourhood, or else all 61."""
    regressors = problems.linear_regressors()
    everything = [x for xs in regressors.values() for x in xs[2:]]
    near = {y: [x for z in xs[:2] for x in regressors[z][2:]] for y, xs in regressors.items()}
    far = {y: [x for x in everything if x not in xs] for y, xs in regressors.items()}
    for periods, excluded, moments in ((500, near, 200), (2000, far, 1220)):
        work = f"GMM, 20 equations, {moments} moments, T = {periods}"
        if not find_spec("linearmodels"):
            yield absent(work, "linearmodels is not installed")
            continue
        from linearmodels.system import IVSystemGMM

        model, data = problems.linear_system(periods)
        lines = [
            f"instruments {y}: 1, {', '.join(xs[2:] + excluded[y])}" for y, xs in regressors.items()
        ]
        model = fiml.Model("\n".join([model.text, *lines]))
        equations = {
            y: {
                "dependent": data[y],
                "exog": data.assign(const=1.0)[["const", *xs[2:]]],
                "endog": data[xs[:2]],
                "instruments": data[excluded[y]],
            }
            for y, xs in regressors.items()
        }
        peer = IVSystemGMM(equations)
        fit, found = model.fit(data, "gmm"), peer.fit()
        order = [f"{y}_{x}" for y, xs in regressors.items() for x in ("const", *xs)]
        np.testing.assert_allclose(found.params[order], fit.params, rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(found.std_errors[order], fit.bse, rtol=1e-7)
        timers = fit_timer(model, data, method="gmm"), timer(lambda m=peer: m.fit().std_errors)
        ours, theirs = race(*timers, rounds=7)
        yield faster(work, ours, "linearmodels", theirs, 10)


def jax() -> Iterator[Row]:
    for name, fixed in (("fair-is", {}), ("wall", {"imp.ma1": -0.713})):
        if not find_spec("jax"):
            yield absent(f"{name}, whole fit", "JAX is not installed")
            continue
        import jax_peer

        model, data = problems.case(name)
        fit = model.fit(data, fixed=fixed)
        # JAX is handed our starting values, and is not charged for finding them.
        pieces = getattr(jax_peer, name.replace("-", "_"))(data)
        start = fit.iterates.iloc[0].drop(list(fixed))
        peer = jax_peer.fitter(pieces, start, fixed)
        np.testing.assert_allclose(peer(), fit.llf, rtol=0, atol=1e-6)
        ours, started, theirs = race(
            fit_timer(model, data, fixed=fixed),
            fit_timer(model, data, fixed=fixed, start=start.to_dict()),
            timer(peer),
        )
        yield faster(f"{name}, whole fit", ours, "JAX", theirs, 20)
        row = faster("and if handed the start too", started, "JAX", theirs, 20)
        yield row._replace(target="", met=None)


def lag_filter() -> Iterator[Row]:
    b, a = np.array([0.5, 0.3, 0.2]), np.array([1.0, -0.6, 0.1])
    for periods in (200, 1_000_000):
        x = np.random.default_rng(0).normal(size=periods)
        np.testing.assert_allclose(fiml.lag_filter(b, a, x), lfilter(b, a, x), atol=1e-12)
        ours, theirs = race(
            *(timer(lambda f=f, x=x: f(b, a, x)) for f in (fiml.lag_filter, lfilter))
        )
        yield faster(f"Lag filter, T = {periods:,}", ours, "lfilter", theirs, 1)
