"""Two of the likelihoods written by hand in JAX, and maximized by SciPy's `trust-exact`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import minimize

jax.config.update("jax_enable_x64", True)

# The innovations [M, T] and the sum of ln |det J_t|, from the parameters by name.
Pieces = Callable[[dict[str, jax.Array]], tuple[jax.Array, jax.Array]]


def fair_is(data: pd.DataFrame) -> Pieces:
    d = {name: jnp.asarray(column.to_numpy()) for name, column in data["1953Q3":"2013Q3"].items()}
    c, i, y, r = jnp.log(d["C"]), jnp.log(d["I"]), jnp.log(d["Y"]), d["R"]

    def pieces(p: dict[str, jax.Array]) -> tuple[jax.Array, jax.Array]:
        u = c[1:] - p["a0"] - p["a1"] * c[:-1] - p["a2"] * y[1:] - p["a3"] * r[1:]
        v = i[1:] - p["b0"] - p["b1"] * i[:-1] - p["b2"] * y[1:] - p["b3"] * r[:-1]
        rows = [
            [1 / d["C"], 0 * y, -p["a2"] / d["Y"]],
            [0 * y, 1 / d["I"], -p["b2"] / d["Y"]],
            [0 * y - 1, 0 * y - 1, 0 * y + 1],
        ]
        logdets = jnp.linalg.slogdet(jnp.array(rows).transpose(2, 0, 1)[2:])[1]
        return jnp.stack([u[1:] - p["consumption.ar1"] * u[:-1], v[1:]]), logdets.sum()

    return pieces


def wall(data: pd.DataFrame) -> Pieces:
    d = {name: jnp.asarray(column.to_numpy()) for name, column in data.items()}
    first = data.index.get_loc("1960Q1")
    pulses = {
        q: jnp.asarray(data.index == f"19{q[:2]}Q{q[2]}", float)
        for q in ("644", "651", "684", "691", "692")
    }
    gnp, mood, hsq, z = d["GNP"], d["MOOD"], d["HSQ"], d["CD"] + d["CN"]

    def lag(x: jax.Array, k: int = 1) -> jax.Array:
        return jnp.concatenate([jnp.zeros(k), x[:-k]])

    def over(x: jax.Array, a: jax.Array) -> jax.Array:
        return jax.lax.scan(lambda last, now: (now + a * last,) * 2, 0.0, x)[1]

    def pieces(p: dict[str, jax.Array]) -> tuple[jax.Array, jax.Array]:
        def dummies(name: str) -> jax.Array:
            return sum(p[f"{name}_{q}"] * x for q, x in pulses.items() if f"{name}_{q}" in p)

        def ar(u: jax.Array, root: str) -> jax.Array:
            return (u - p[root] * lag(u))[first:]

        cd = d["CD"] - p["cd_gnp"] * gnp - p["cd_mood0"] * lag(mood) - p["cd_mood1"] * lag(mood, 2)
        cn = d["CN"] - over(p["cn_gnp"] * gnp, p["cn_lag"]) - p["cn_mood"] * lag(mood, 2)
        cs = d["CS"] - over(p["cs_gnp"] * gnp + p["cs_mood"] * lag(mood, 2), p["cs_lag"])
        ih = d["IH"] - p["ih_gnp"] * gnp - p["ih_hsq0"] * hsq - p["ih_hsq1"] * lag(hsq)
        v = d["V"] - over(p["v_z0"] * z + p["v_z1"] * lag(z) + dummies("v"), p["v_lag"])
        innovations = [
            over((cd - dummies("cd"))[first:], -p["cd.ma1"]),
            ar(cn, "cn.ar1"),
            ar(cs, "cs_lag"),
            ar(d["IP"] - p["ip_gnp"] * gnp - p["ip_pe2"] * d["PE2"], "ip.ar1"),
            ar(ih - p["ih_hsq2"] * lag(hsq, 2), "ih.ar1"),
            ar(v, "v_lag"),
            over((d["IMP"] - p["imp_gnp"] * gnp - dummies("imp"))[first:], -p["imp.ma1"]),
        ]
        # The Jacobian is constant, and its determinant is worked out by hand.
        spent = (
            (1 + p["v_z0"]) * (p["cd_gnp"] + p["cn_gnp"]) + p["cs_gnp"] + p["ip_gnp"] + p["ih_gnp"]
        )
        return jnp.stack(innovations), (len(gnp) - first) * jnp.log(1 - spent + p["imp_gnp"])

    return pieces


def fitter(pieces: Pieces, start: pd.Series, fixed: dict[str, float]) -> Callable[[], float]:
    """A function that fits from `start`, with standard errors, and returns the log likelihood.
    It is compiled by its first call."""

    def objective(x: jax.Array) -> jax.Array:
        e, logdets = pieces(dict(zip(start.index, x, strict=True)) | fixed)
        m, periods = e.shape
        constant = m * (1 + np.log(2 * np.pi))
        return periods / 2 * (constant + jnp.linalg.slogdet(e @ e.T / periods)[1]) - logdets

    both, hessian = jax.jit(jax.value_and_grad(objective)), jax.jit(jax.hessian(objective))

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = both(x)
        return float(value), np.asarray(gradient)

    def fit() -> float:
        found = minimize(
            value_and_gradient,
            start.to_numpy(),
            jac=True,
            hess=lambda x: np.asarray(hessian(x)),
            method="trust-exact",
        )
        np.linalg.inv(found.hess)
        return -found.fun

    return fit
