"""GMM, against a NumPy twin that knows only the moments. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.signal import lfilter

import fiml

T = 150
ONE = "parameters a b c\nequation one: y = a + b*z + c*x\n"
LISTED = "instruments one: 1, x, v, w, v^2\n"
SYSTEM = ONE + LISTED + "parameters d h k\nequation two: z = d*y + h*v + k*w\n"
SYSTEM += "instruments two: 1, x, v, w\n"
ROWS = np.arange(T)
KERNELS = {
    "sandwich": ({}, np.eye(T)),
    "hac": ({"cov": "hac", "hac_lags": 2}, np.maximum(1 - abs(ROWS - ROWS[:, None]) / 3, 0)),
    "cluster": ({"cov": "cluster", "groups": ROWS % 50}, ROWS[:, None] % 50 == ROWS % 50),
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    x, v, w, first, second = lfilter([1], [1, -0.5], rng.normal(size=(5, T)))
    rest = v + w + second
    y = (1 + 0.5 * rest + x + first * (0.5 + abs(x)) / 2) / 1.25
    series = {"y": y, "z": rest - 0.5 * y, "x": x, "v": v, "w": w, "size": rng.uniform(1, 4, T)}
    series["out"] = 1.0 * ((ROWS % 15 < 2) | (ROWS == T - 1))
    return pd.DataFrame(series, index=ROWS + 1)


def twin(errors, instruments, start, kernel, rounds=1):
    """The estimates, their standard errors and J. `errors` gives a series for each equation."""

    def terms(point):
        return np.vstack([np.array(z) * e for z, e in zip(instruments, errors(point), strict=True)])

    def slopes(point):
        steps = 1e-20j * np.eye(len(point))
        return np.array([terms(point + step).sum(axis=1).imag / 1e-20 for step in steps]).T

    def minimize(variance, point):
        root = np.linalg.inv(np.linalg.cholesky(variance))
        tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
        return least_squares(
            lambda at: root @ terms(at).sum(axis=1),
            point,
            lambda at: root @ slopes(at),
            **tolerances,
        )

    stacked = np.vstack(instruments)
    owners = np.repeat(range(len(instruments)), [len(z) for z in instruments])
    found = minimize(stacked @ stacked.T * (owners == owners[:, None]), start)
    for _ in range(rounds):
        variance = terms(found.x) @ kernel @ terms(found.x).T
        found = minimize(variance, found.x)
    weighted = np.linalg.solve(variance, slopes(found.x)).T
    moves = np.linalg.solve(weighted @ slopes(found.x), weighted @ terms(found.x))
    return found.x, np.sqrt(np.diag(moves @ kernel @ moves.T)), 2 * found.cost


def assert_same(fit, names, expected, df):
    params, bse, statistic = expected
    assert fit.converged
    assert_allclose(fit.params[names], params, rtol=1e-6, atol=1e-7)
    assert_allclose(fit.bse[names], bse, rtol=1e-6)
    assert_allclose(fit.test_overidentification().iloc[-1, :2], [statistic, df], rtol=1e-6)
    assert f"{statistic:.4f}" in str(fit.summary())


@pytest.mark.parametrize("iterate", [False, True])
@pytest.mark.parametrize("cov", KERNELS)
def test_a_restricted_system(data, cov, iterate):
    keywords, kernel = KERNELS[cov]
    y, z, x, v, w = data[["y", "z", "x", "v", "w"]].to_numpy().T

    def errors(point):
        a, b, c, d, k = point
        return y - a - b * z - c * x, z - d * y - c * v - k * w

    instruments = [[x**0, x, v, w, v**2], [x**0, x, v, w]]
    expected = twin(errors, instruments, np.zeros(5), kernel, 30 if iterate else 1)
    fit = fiml.Model(SYSTEM + "restrict h = c").fit(data, "gmm", iterate=iterate, **keywords)
    assert_same(fit, ["a", "b", "c", "d", "k"], expected, 4)


@pytest.mark.parametrize("search", [False, True])
def test_a_curve_with_an_ar_error_a_lead_weights_and_gaps(data, search):
    keywords, kernel = KERNELS["hac"]
    model = fiml.Model(
        """parameters a b c
        equation e: y = a + exp(b*z/4) + c*x(+1)
        errors e: ar(1)
        instruments: 1, x, x(+1), v, w, y(-1), z(-1)
        weights: size
        omit: out"""
    )
    y, z, x, v, w = data[["y", "z", "x", "v", "w"]].to_numpy().T
    roots = (np.sqrt(data["size"]) * (1 - data.out)).to_numpy()

    def errors(point):
        a, b, c, rho = point
        u = y - a - np.exp(b * z / 4) - c * np.roll(x, -1)
        return [roots * (u - rho * np.roll(u, 1))]

    instruments = roots * [x**0, x, np.roll(x, -1), v, w, np.roll(y, 1), np.roll(z, 1)]
    fit = model.fit(data, "gmm", search=search, **keywords)
    names = ["a", "b", "c", "e.ar1"]
    assert_same(fit, names, twin(errors, [instruments], fit.params[names], kernel), 3)


@pytest.mark.parametrize("cov", KERNELS)
def test_hansens_test_is_the_same_after_2sls(data, cov):
    keywords = {"cov": cov} | KERNELS[cov][0]
    gmm, other = (fiml.Model(SYSTEM).fit(data, method, **keywords) for method in ("gmm", "2sls"))
    assert_allclose(gmm.test_overidentification(), other.test_overidentification())


@pytest.mark.parametrize("keywords", [{"cov": "hac"}, {"cov": "cluster", "groups": ROWS % 2}])
def test_exactly_identified_gmm_is_2sls(data, keywords):
    model = fiml.Model(ONE + "instruments: 1, x, v")
    gmm, other = (model.fit(data, method, **keywords) for method in ("gmm", "2sls"))
    assert_allclose(gmm.params, other.params)
    assert_allclose(gmm.bse, other.bse)
    assert gmm.test_overidentification().df.tolist() == [0]


def test_units_do_not_matter(data):
    model = fiml.Model(SYSTEM)
    fit = model.fit(data, "gmm")
    scaled = model.fit(data.assign(y=1e9 * data.y, w=1e-7 * data.w), "gmm")
    assert_allclose(scaled.tvalues, fit.tvalues)


def test_nothing_free_tests_a_point(data):
    fit = fiml.Model(ONE + LISTED).fit(data, "gmm", fixed={"a": 1, "b": 0.5, "c": 1})
    y, z, x, v, w = data[["y", "z", "x", "v", "w"]].to_numpy().T
    terms = np.array([x**0, x, v, w, v**2]) * (y - 1 - 0.5 * z - x)
    statistic = terms.sum(axis=1) @ np.linalg.solve(terms @ terms.T, terms.sum(axis=1))
    assert_allclose(fit.test_overidentification().iloc[0, :2], [statistic, 5])


@pytest.mark.parametrize(
    ("text", "keywords", "words"),
    [
        (SYSTEM, {"sample": (1, 9)}, "singular.*9 observations and 9 moments"),
        (SYSTEM, {"cov": "cluster", "groups": ROWS % 6}, "singular.*6 clusters and 9 moments"),
        (
            "parameters a b c\nequation e: y = a + b*z + c*between(7, 7)\n"
            "instruments: 1, v, w, between(7, 7)",
            {},
            "singular.*equation e.*no error in 7",
        ),
        (
            "parameters a b c\nequation e: y = a + b*z + c*out\ninstruments: 1, v, w, out",
            {"cov": "cluster", "groups": np.where((ROWS % 15 < 2) | (ROWS == T - 1), -1, ROWS)},
            "singular.*a cluster has its own intercept",
        ),
        (ONE + LISTED + "equation two: z = v\ninstruments two: none", {}, "no moments for"),
        (SYSTEM, {"cov": "conventional"}, "It takes: sandwich, hac, cluster"),
        (SYSTEM, {"sample": "each"}, "needs one sample"),
    ],
)
def test_refusals(data, text, keywords, words):
    with pytest.raises(fiml.FimlError, match=words):
        fiml.Model(text).fit(data, "gmm", **keywords)


def test_an_unfinished_iteration_warns(data):
    with pytest.warns(fiml.ConvergenceWarning, match="weights were still changing"):
        assert not fiml.Model(SYSTEM).fit(data, "gmm", iterate=True, maxiter=2).converged
