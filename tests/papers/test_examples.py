"""The Wall, Chow-Fair and Fair examples on their bundled data, against NumPy.

Each model is written out again here. The example's estimates must be a maximum of that likelihood,
and its standard errors must be those of that likelihood's Hessian, which comes from complex steps.
"""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from fiml._examples import chow_fair, fair, published, wall
from pages import agrees
from support import ROOT, load_case
from twin import lagged


def loglike(innovations, log_jacobian):
    e = np.column_stack(innovations)
    periods, equations = e.shape
    log_det = np.log(np.linalg.det(e.T @ e / periods))
    return log_jacobian - periods / 2 * (equations * (1 + np.log(2 * np.pi)) + log_det)


def derivatives(function, params, names, scale):
    """The gradient and the Hessian in `names`. `scale` has a small change in each."""

    def gradient(at):
        return np.array([1e30 * function(at | {n: at[n] + 1e-30j}).imag for n in names])

    def bend(name, h):
        up, down = (gradient(params | {name: params[name] + d}) for d in (h, -h))
        return (up - down) / (2 * h)

    return gradient(params), np.array([bend(name, 1e-6 * scale[name]) for name in names])


def assert_is_the_maximum(fit, twin, names):
    """Return the twin's Hessian."""
    params = fit.params.to_dict()
    gradient, hessian = derivatives(twin, params, names, fit.bse)
    assert fit.converged
    assert fit.llf == pytest.approx(twin(params), abs=1e-8)
    assert np.linalg.eigvalsh(hessian + hessian.T).max() < 0
    gain_of_a_newton_step = gradient @ np.linalg.solve(-hessian, gradient) / 2
    assert gain_of_a_newton_step < 1e-6
    return hessian


def assert_standard_errors(fit, hessian, names):
    np.testing.assert_allclose(fit.bse[names], np.diag(np.linalg.inv(-hessian)) ** 0.5, rtol=1e-5)


def columns(data, first, last):
    """The series as arrays, with the strike dummies, and the rows of the sample."""
    series = {name: data[name].to_numpy() for name in data}
    for quarter in ("1964Q4", "1965Q1", "1968Q4", "1969Q1", "1969Q2"):
        series[quarter[2:].replace("Q", "")] = 1.0 * (data.index == quarter)
    return series, data.index.slice_indexer(first, last)


def whitened(u, rho):
    return u - rho * np.r_[np.nan, u[:-1]]


def walls_likelihood(p, d, rows):
    def geometric(x, name):
        return lfilter([1], [1, -p[name]], np.nan_to_num(x))

    def strikes(equation, *quarters):
        return sum(p[f"{equation}_{quarter}"] * d[quarter] for quarter in quarters)

    gnp, z, hsq = d["GNP"], d["CD"] + d["CN"], d["HSQ"]
    mood1, mood2 = lagged(d["MOOD"], 1), lagged(d["MOOD"], 2)
    cd = d["CD"] - p["cd_gnp"] * gnp - p["cd_mood0"] * mood1 - p["cd_mood1"] * mood2
    cd = cd - strikes("cd", "644", "651")
    cn = d["CN"] - p["cn_gnp"] * geometric(gnp, "cn_lag") - p["cn_mood"] * mood2
    # In these two, the error's lag cancels the denominator.
    cs = whitened(d["CS"], p["cs_lag"]) - p["cs_gnp"] * gnp - p["cs_mood"] * mood2
    v = whitened(d["V"], p["v_lag"]) - p["v_z0"] * z - p["v_z1"] * lagged(z, 1)
    v = v - strikes("v", "644", "651")
    ip = d["IP"] - p["ip_gnp"] * gnp - p["ip_pe2"] * d["PE2"]
    ih = d["IH"] - p["ih_gnp"] * gnp - sum(p[f"ih_hsq{k}"] * lagged(hsq, k) for k in range(3))
    imp = d["IMP"] - p["imp_gnp"] * gnp - strikes("imp", "644", "651", "684", "691", "692")
    innovations = [
        lfilter([1], [1, p["cd.ma1"]], cd[rows]),
        whitened(cn, p["cn.ar1"])[rows],
        cs[rows],
        whitened(ip, p["ip.ar1"])[rows],
        whitened(ih, p["ih.ar1"])[rows],
        v[rows],
        lfilter([1], [1, p["imp.ma1"]], imp[rows]),
    ]
    # The Jacobian's determinant is one less what a unit of GNP adds to spending within the quarter.
    goods = p["cd_gnp"] + p["cn_gnp"]
    spent = goods * (1 + p["v_z0"]) + p["cs_gnp"] + p["ip_gnp"] + p["ih_gnp"] - p["imp_gnp"]
    return loglike(innovations, 43 * np.log(1 - spent))


def test_wall():
    data = wall.data()
    series, rows = columns(data, "1960Q1", "1970Q3")
    held, found = wall.fits(data)
    names = [name for name in found["auto"].params.index if name not in held]

    def twin(params):
        return walls_likelihood(params, series, rows)

    assert_standard_errors(found["auto"], assert_is_the_maximum(found["auto"], twin, names), names)
    for optimizer in ("dfp", "shanno"):
        reached = twin(found[optimizer].params.to_dict())
        assert reached == pytest.approx(found["auto"].llf, abs=2e-3)


def chow_and_fairs_likelihood(p, d, rows):
    def back(name, lag=1):
        return lagged(d[name], lag)

    def fitted(**terms):
        return sum(p[name] * term for name, term in terms.items())

    gnp, mood2, goods = d["GNP"], back("MOOD", 2), d["CD"] + d["CN"]
    errors = {
        "cd": d["CD"] - fitted(b18=gnp, g11=1, g13=back("MOOD"), g14=mood2),
        "cn": d["CN"] - fitted(b28=gnp, g24=mood2, g2_10=back("CN")),
        "cs": d["CS"] - fitted(b38=gnp, g34=mood2, g3_11=back("CS")),
        "ip": d["IP"] - fitted(b48=gnp, g41=1, g45=d["PE2"]),
        "ih": d["IH"] - fitted(b58=gnp, g51=1, g56=d["HSQ"], g57=back("HSQ"), g58=back("HSQ", 2)),
        "v": d["V"] - back("V") - fitted(b61=goods, g61=1, g69=lagged(goods, 1), g6_12=back("V")),
        "imp": d["IMP"] - fitted(b78=gnp, g71=1, g7_15=d["684"], g7_16=d["691"], g7_17=d["692"]),
    }
    for name, row in {"cd": 1, "v": 6, "imp": 7}.items():
        errors[name] = errors[name] - p[f"g{row}_13"] * d["644"] - p[f"g{row}_14"] * d["651"]
    innovations = [whitened(u, p[f"{name}.ar1"])[rows] for name, u in errors.items()]
    spent = (p["b18"] + p["b28"]) * (1 + p["b61"]) + p["b38"] + p["b48"] + p["b58"] - p["b78"]
    return loglike(innovations, 43 * np.log(1 - spent))


def test_chow_and_fair():
    data = chow_fair.data()
    series, rows = columns(data, "1960Q1", "1970Q3")
    _, fit = chow_fair.fits(data)
    names = list(fit.params.index.drop(["b62", "g6_10"]))
    hessian = assert_is_the_maximum(
        fit, lambda p: chow_and_fairs_likelihood(p, series, rows), names
    )
    # As in their table, each block's standard errors take the other block as known.
    assert_standard_errors(fit, hessian[:33, :33], names[:33])
    assert_standard_errors(fit, hessian[33:, 33:], names[33:])


def fairs_errors(p, d):
    c, i, im, y = (np.log(d[name]) for name in ("C", "I", "IM", "Y"))
    return (
        c - p["a0"] - p["a1"] * lagged(c, 1) - p["a2"] * y,
        i - p["b0"] - p["b1"] * lagged(i, 1) - p["b2"] * lagged(y, 1),
        im - p["c0"] - p["c1"] * lagged(im, 1) - p["c2"] * y,
    )


def fairs_likelihood(p, d, rows, endpoints):
    c, i, im = fairs_errors(p, d)
    spent = (p["a2"] * d["C"] - p["c2"] * d["IM"]) / d["Y"]
    terms = np.log((1 - spent) / (d["C"] * d["I"] * d["IM"]))[rows]
    jacobian = len(terms) * (terms[0] + terms[-1]) / 2 if endpoints else terms.sum()
    return loglike([c[rows], i[rows], whitened(im, p["imports.ar1"])[rows]], jacobian)


def fairs_solution(p, d, rows):
    """C, I, IM and Y by period, from a plain iteration on Y."""
    c, i, im, y = (d[name][rows.start - 1] for name in ("C", "I", "IM", "Y"))
    error, path = fairs_errors(p, d)[2][rows.start - 1], []
    for given in (d["G"] + d["EX"] + d["RES"])[rows]:
        error = error * p["imports.ar1"]
        i = np.exp(p["b0"]) * i ** p["b1"] * y ** p["b2"]
        c_scale, im_scale = np.exp(p["a0"]) * c ** p["a1"], np.exp(p["c0"] + error) * im ** p["c1"]
        for _ in range(25):
            c, im = c_scale * y ** p["a2"], im_scale * y ** p["c2"]
            y = c + i - im + given
        path.append([c, i, im, y])
    return np.array(path)


@pytest.fixture(scope="module")
def fairs():
    data = fair.data()
    return fair.fits(data), *columns(data, "1954Q1", "1974Q2")


@pytest.mark.parametrize("name", ["Exact FIML", "Endpoint FIML"])
def test_fairs_fiml(fairs, name):
    found, series, rows = fairs
    names = list(found[name].params.index)
    hessian = assert_is_the_maximum(
        found[name], lambda p: fairs_likelihood(p, series, rows, name == "Endpoint FIML"), names
    )
    assert_standard_errors(found[name], hessian, names)


def test_fairs_solutions_and_fdyn(fairs):
    found, series, rows = fairs
    for fit in found.values():
        expected = fairs_solution(fit.params.to_dict(), series, rows)
        np.testing.assert_allclose(fit.solve()[["C", "I", "IM", "Y"]], expected, rtol=1e-8)

    def criterion(params):
        actual = pd.DataFrame(series)[["C", "I", "IM"]].to_numpy()[rows]
        return loglike((actual - fairs_solution(params, series, rows)[:, :3]).T, 0)

    fit = found["FDYN"]
    params = fit.params.to_dict()
    slopes = [1e30 * criterion(params | {n: params[n] + 1e-30j}).imag for n in params]
    assert abs(slopes * fit.bse).drop("imports.ar1").max() < 1e-3
    assert criterion(params) > criterion(found["Exact FIML"].params.to_dict())


@pytest.mark.parametrize(
    ("name", "options", "rows"),
    [("wall", {"fixed": {"imp.ma1": -0.713}}, 29), ("chow-fair", {"cov": "blockwise"}, 40)],
)
def test_the_manual_has_the_papers_tables_and_ours(name, options, rows):
    model, data = load_case(name)
    fit, paper = model.fit(data, **options), published(name)
    page = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
    section = page.split("## Chow and Fair (1973)")[name == "chow-fair"]
    pair = r"(\S+) \(([\d.]+)\)"
    cells = re.findall(rf"`(\S+)` \| {pair} \| {pair}", section)
    assert len(cells) == rows
    for parameter, estimate, error, *ours in cells:
        assert [float(estimate), float(error)] == list(
            paper.loc[parameter, ["estimate", "std_error"]]
        )
        for shown, value in zip(ours, (fit.params[parameter], fit.bse[parameter]), strict=True):
            assert agrees(shown, f"{value:.{len(shown.partition('.')[2])}f}")
