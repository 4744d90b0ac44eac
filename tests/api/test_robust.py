"""cov="hac" and cov="cluster", against sums over all pairs of periods. The data are simulated."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import fiml
from fiml._cli import main
from twin import differences

T = 120
LINE = "parameters a b\nequation e: y = a + b*x\n"
SYSTEM = """parameters a b c d h k
equation one: y = a + b*z + c*x
equation two: z = d*y + h*v + k*w
"""
METHODS = ("fiml", "ols", "2sls", "liml", "sur", "3sls", "gmm", "lad", "2slad")
HAC = {"cov": "hac", "hac_lags": 3}
CLUSTER = {"cov": "cluster", "groups": "block"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    x, v, w, first, second = lfilter([1], [1, -0.5], rng.normal(size=(5, T)))
    rest = v + w + second
    y = (1 + 0.5 * rest + x + first * (0.5 + abs(x))) / 1.25
    series = {"y": y, "z": rest - 0.5 * y, "x": x, "v": v, "w": w, "size": rng.uniform(1, 4, T)}
    series |= {"block": rng.permutation(np.arange(T) // 3), "out": 1.0 * (np.arange(T) % 10 < 2)}
    return pd.DataFrame(series, index=pd.RangeIndex(1, T + 1))


def kernel(data, keywords):
    """The weight of each pair of rows."""
    if keywords["cov"] == "cluster":
        labels = data[keywords["groups"]].to_numpy()
        return labels == labels[:, None]
    rows = data.index.to_numpy()
    return np.maximum(1 - abs(rows - rows[:, None]) / (keywords["hac_lags"] + 1), 0)


def influences(data, left, regressors, instruments=None, weights=1.0):
    """How far each row moves the weighted 2SLS estimates, [parameter, row]."""
    columns = data.assign(one=1.0).mul(np.sqrt(weights), axis=0)
    x, z = columns[regressors].to_numpy(), columns[instruments or regressors].to_numpy()
    solve = np.linalg.pinv(z @ np.linalg.pinv(z) @ x)
    y = columns[left].to_numpy()
    return solve * (y - x @ solve @ y)


@pytest.mark.parametrize("keywords", [HAC, CLUSTER])
def test_weights_and_gaps(data, keywords):
    """Rows on either side of a gap are as far apart as their dates say."""
    fit = fiml.Model(LINE + "weights: size\nomit: out").fit(data, "ols", **keywords)
    kept = data[data.out == 0]
    moves = influences(kept, "y", ["one", "x"], weights=kept["size"])
    assert_allclose(fit.cov_params(), moves @ kernel(kept, keywords) @ moves.T, rtol=1e-10)


@pytest.mark.parametrize("keywords", [HAC, CLUSTER])
def test_unequal_samples(data, keywords):
    fit = fiml.Model(SYSTEM + "sample one: 1 90\nsample two: 31 120").fit(data, "2sls", **keywords)
    instruments = ["one", "x", "v", "w"]
    moves = np.zeros((6, T))
    moves[:3, :90] = influences(data[:90], "y", ["one", "z", "x"], instruments)
    moves[3:, 30:] = influences(data[30:], "z", ["y", "v", "w"], instruments)
    assert_allclose(fit.cov_params(), moves @ kernel(data, keywords) @ moves.T, rtol=1e-8)


@pytest.mark.parametrize("keywords", [HAC, CLUSTER])
def test_fiml_is_the_sandwich_of_all_its_parameters(data, keywords):
    """The twin has the elements of sigma as parameters, an AR error, a restriction and gaps."""
    model = fiml.Model(SYSTEM + "errors one: ar(1)\nrestrict h = k\nomit: out")
    fit = model.fit(data, **keywords)
    names = ["a", "b", "c", "d", "h", "one.ar1"]
    y, z, x, v, w = data[["y", "z", "x", "v", "w"]].to_numpy().T
    kept = data.out.to_numpy() == 0

    def periods(point):
        a, b, c, d, h, rho, s11, s12, s22 = point
        u = y - a - b * z - c * x
        e = np.array([u - rho * np.roll(u, 1), z - d * y - h * (v + w)])[:, kept]
        sigma = np.array([[s11, s12], [s12, s22]])
        squares = np.sum(e * np.linalg.solve(sigma, e), axis=0)
        return np.log(1 - b * d) - (np.log(np.linalg.det(sigma)) + squares) / 2

    def scores(point):
        return np.array([periods(point + 1e-20j * step).imag / 1e-20 for step in np.eye(9)])

    point = np.r_[fit.params[names], fit.sigma.to_numpy()[np.triu_indices(2)]]
    moves = np.linalg.solve(differences(lambda at: scores(at).sum(axis=1), point), scores(point))
    expected = (moves @ kernel(data[kept], keywords) @ moves.T)[:6, :6]
    assert_allclose(fit.cov_params().loc[names, names], expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_no_lags_and_clusters_of_one_give_the_sandwich(data, method):
    model = fiml.Model(SYSTEM + "errors two: ma(1)\nomit: out\ninstruments: 1, x, v, w, v(-1)")
    plain = model.fit(data, method, cov="sandwich")
    for keywords in ({"cov": "hac", "hac_lags": 0}, {"cov": "cluster", "groups": range(T)}):
        assert_allclose(model.fit(data, method, **keywords).bse, plain.bse, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS[:-2])
def test_copies_within_a_cluster_add_nothing(data, method):
    model = fiml.Model(SYSTEM)
    once = model.fit(data, method, **CLUSTER)
    twice = model.fit(pd.concat([data, data]), method, **CLUSTER)
    assert_allclose(twice.params, once.params, rtol=1e-7)
    assert_allclose(twice.bse, once.bse, rtol=1e-6)


def test_lad_sums_the_signs_of_a_cluster(data):
    """A median's sandwich and its clustered form share a density, which their ratio cancels."""
    model, rows = fiml.Model("parameters m\nequation e: y = m"), data[1:]
    clustered = model.fit(rows, "lad", **CLUSTER)
    signs = np.sign(rows.y - rows.y.median()).to_numpy()
    ratio = clustered.bse["m"] / model.fit(rows, "lad", cov="sandwich").bse["m"]
    assert ratio**2 == pytest.approx(signs @ kernel(rows, CLUSTER) @ signs / (signs @ signs))


@pytest.mark.parametrize("method", ["ols", "fiml", "sur", "gmm"])
def test_small_sample_corrections(data, method):
    model = fiml.Model(LINE)
    for keywords, factor, degrees in ((HAC, T, T - 2), (CLUSTER, 40 / 39 * (T - 1), 39)):
        plain, fit = (model.fit(data, method, dof=dof, **keywords) for dof in (False, True))
        assert_allclose(fit.bse**2, plain.bse**2 * factor / (T - 2))
        assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.tvalues), degrees))
        assert fit.wald_test("a = 1, b = 1").df_denom == degrees


def test_default_lags(data):
    model = fiml.Model(LINE)
    fit = model.fit(data, cov="hac")
    assert "Newey and West, 4 lags" in str(fit.summary())
    assert_allclose(fit.bse, model.fit(data, cov="hac", hac_lags=4).bse)
    ahead = fiml.Model("parameters a b\nequation e: y = a + b*x(+3)").fit(data, "ols", cov="hac")
    assert "6 lags" in str(ahead.summary())


def test_groups_follow_their_rows(data):
    model = fiml.Model(LINE)
    expected = model.fit(data, **CLUSTER).bse
    backwards = data[::-1]
    names = [f"firm {k}" for k in backwards.block]
    for groups in ("block", names, np.array(names), data.block, pd.Categorical(names)):
        assert_allclose(model.fit(backwards, cov="cluster", groups=groups).bse, expected)
    assert_allclose(model.fit(data.set_index(["block", "out"]), **CLUSTER).bse, expected)


@pytest.mark.parametrize("blank", [None, np.nan, " "])
def test_missing_labels(data, blank):
    labels = [blank if row == 7 else f"firm {k}" for row, k in data.block.items()]
    keywords = {"cov": "cluster", "groups": labels}
    with pytest.raises(fiml.DataError, match="no label in 7"):
        fiml.Model(LINE).fit(data, **keywords)
    expected = fiml.Model(LINE).fit(data.drop(7), **CLUSTER).bse
    assert_allclose(fiml.Model(LINE).fit(data, missing="drop", **keywords).bse, expected)
    assert_allclose(fiml.Model(LINE + "omit: between(7, 7)").fit(data, **keywords).bse, expected)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"hac_lags": 2}, 'hac_lags goes with cov="hac"'),
        ({"cov": "hac", "groups": "block"}, 'groups goes with cov="cluster"'),
        ({"cov": "cluster"}, "needs groups"),
        ({"cov": "hac", "hac_lags": -1}, "hac_lags must be"),
        ({"cov": "hac", "hac_lags": T}, "too many for a sample of 120"),
        ({"cov": "cluster", "groups": "blok"}, "Did you mean block"),
        ({"cov": "cluster", "groups": ["block", "out"]}, "one way only"),
        ({"cov": "cluster", "groups": [1, 2]}, "each of the 120 rows"),
        ({"cov": "cluster", "groups": "out", "sample": (3, 10)}, "two clusters or more"),
    ],
)
def test_bad_keywords(data, keywords, words):
    with pytest.raises(fiml.FimlError, match=words):
        fiml.Model(LINE).fit(data, **keywords)


def test_hac_needs_rows_in_order(data):
    with pytest.raises(fiml.DataError, match='cov="hac" needs rows that are consecutive'):
        fiml.Model(LINE).fit(data[data.x > 0], **HAC)
    with pytest.warns(fiml.FimlWarning, match="look like a panel"):
        fiml.Model(LINE).fit(data.assign(firm=np.arange(T) // 20), **HAC)


def test_too_few_clusters_for_a_test(data):
    fit = fiml.Model(SYSTEM).fit(data, "2sls", cov="cluster", groups=np.arange(T) % 3)
    assert fit.wald_test("a = b = 0, a + b = 0").df == 2
    with pytest.raises(fiml.FimlError, match="at least 4 clusters, and there are 3"):
        fit.wald_test("a = b = c = 0")
    with pytest.warns(fiml.FimlWarning, match="more clusters than moments"):
        assert fit.test_overidentification().statistic.isna().all()
    fit = fiml.Model(SYSTEM).fit(data, "2sls", cov="cluster", groups="out")
    with pytest.warns(fiml.FimlWarning, match="no robust F for one"):
        fit.first_stage()


def test_an_intercept_for_each_cluster_has_no_standard_error(data):
    model = fiml.Model("parameters a d\nequation e: y = a + d*out")
    with pytest.warns(fiml.FimlWarning, match="no standard error for a and d"):
        assert model.fit(data, "ols", cov="cluster", groups="out").bse.isna().all()


@pytest.mark.parametrize("keywords", [HAC, CLUSTER])
def test_the_first_stage_is_a_wald_test(data, keywords):
    row = fiml.Model(SYSTEM).fit(data, "2sls", **keywords).first_stage().loc["one", "b"]
    stage = fiml.Model("parameters p q r s\nequation e: z = p + q*x + r*v + s*w")
    test = stage.fit(data, "ols", dof=True, **keywords).wald_test("r = s = 0")
    assert_allclose([row.robust_fvalue, row.robust_pvalue], [test.statistic, test.pvalue])


def test_likelihood_ratios_warn(data):
    wide = fiml.Model(LINE).fit(data, **HAC)
    with pytest.warns(fiml.FimlWarning, match="takes the periods to be independent"):
        wide.compare_lr_test(fiml.Model(LINE).fit(data, fixed={"b": 1}))


def test_replications_keep_the_covariance(data):
    model = fiml.Model(LINE)
    fit = model.fit(data, "ols", **CLUSTER)

    def replicate(**keywords):
        with pytest.warns(fiml.FimlWarning, match="independent errors"):
            return fit.replicate(3, **keywords).bse

    assert_allclose(
        replicate(), model.replicate(fit.params, data, fit.sigma, 3, method="ols", **CLUSTER).bse
    )
    assert_allclose(replicate(method="fiml", cov="cluster"), replicate(groups="block"))
    assert not np.allclose(replicate(cov="sandwich"), replicate())
    with pytest.raises(fiml.FimlError, match="groups that it was made with"):
        fit.replicate(3, groups="out")


@pytest.mark.parametrize("keywords", [HAC, CLUSTER])
def test_saved_and_pickled_fits(data, keywords, tmp_path):
    holed = data.assign(block=data.block.mask(data.index == 5))
    fit = fiml.Model(SYSTEM).fit(holed, "gmm", dof=True, missing="drop", **keywords)
    fit.save(tmp_path / "fit.json")
    for copy in (fiml.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert str(copy.summary()) == str(fit.summary())
        assert_allclose(copy.first_stage(), fit.first_stage())
        assert_allclose(copy.test_overidentification(), fit.test_overidentification())


def test_command_line(data, tmp_path, capsys):
    (tmp_path / "m.fiml").write_text(SYSTEM)
    data.assign(block="firm " + data.block.astype(str)).to_csv(tmp_path / "d.csv", index=False)
    command = ["fit", str(tmp_path / "m.fiml"), str(tmp_path / "d.csv"), "--method=gmm", "--json"]
    for keywords in (HAC, CLUSTER):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in keywords.items()]
        assert main([*command, *flags]) == 0
        found = json.loads(capsys.readouterr().out)["bse"]
        assert_allclose(list(found.values()), fiml.Model(SYSTEM).fit(data, "gmm", **keywords).bse)
