"""Rows that are not a run of periods. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

import fiml

LINE = fiml.Model("parameters a b\nequation e: y = a + b*x")
LAGGED = fiml.Model("parameters b\nequation e: y = b*x(-1)")
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["x", "y"])
FIRMS = np.repeat(list("ABC"), 10)
YEARS = np.tile(np.arange(1935, 1945), 3)
LABELLED = {
    "filtered": FRAME[FRAME.x > -1],
    "shuffled ids": FRAME.set_axis(
        pd.Index(7 * np.random.default_rng(0).permutation(30), name="id")
    ),
    "names": FRAME.rename(index="firm {}".format),
    "one year": FRAME.assign(year=2015),
    "pooled": FRAME.assign(firm=FIRMS, year=YEARS),
    "repeated": FRAME.set_axis(YEARS),
    "levels": FRAME.assign(firm=FIRMS, year=YEARS).set_index(["firm", "year"]),
    "days": FRAME.set_axis(pd.bdate_range("2020", periods=30)),
    "quarters that skip": FRAME.set_axis(pd.period_range("1960", periods=31, freq="Q").delete(4)),
}


@pytest.mark.parametrize("kind", LABELLED)
def test_a_model_without_lags_takes_any_rows(kind, tmp_path):
    frame = LABELLED[kind]
    slope, intercept = np.polyfit(frame.x, frame.y, 1)
    fit = LINE.fit(frame)
    fit.save(tmp_path / "fit.json")
    for one in (fit, fiml.load(tmp_path / "fit.json")):
        assert one.params["b"] == pytest.approx(slope)
        for table in (one.resid, one.fittedvalues, one.solve()):
            assert table.index.equals(frame.index)
        np.testing.assert_allclose(one.solve()["y"], intercept + slope * frame.x)
    np.testing.assert_allclose(fit.solve(add_factors=fit.resid)["y"], frame.y)
    frame.to_csv(tmp_path / "rows.csv")
    assert LINE.fit(fiml.read_data(tmp_path / "rows.csv")).params["b"] == pytest.approx(slope)
    with pytest.raises(fiml.DataError, match=r"x\(-1\) needs the rows to be consecutive"):
        LAGGED.fit(frame)


@pytest.mark.parametrize("more", ["errors: ar(1)", "instruments: 1, x(-1)", "omit: pulse(1940)"])
def test_anything_that_looks_at_time_needs_periods(more):
    with pytest.raises(fiml.DataError, match="look like a panel"):
        fiml.Model(f"{LINE.text}\n{more}").fit(LABELLED["pooled"])


def test_a_sample_goes_by_labels_if_they_are_in_order():
    frame = FRAME.assign(year=range(1950, 1980)).drop([5, 6])
    assert LINE.fit(frame, sample=(1955, 1960)).resid.index.tolist() == [7, 8, 9, 10]
    assert LINE.fit(LABELLED["quarters that skip"], sample=(1961, "1962Q2")).nobs == 5
    assert LINE.fit(LABELLED["names"], sample=("firm 3", "firm 12")).nobs == 10
    for kind in ("pooled", "shuffled ids"):
        with pytest.raises(fiml.DataError, match="repeat or are out of order"):
            LINE.fit(LABELLED[kind], sample=(1936, 1940))


def test_a_level_of_the_index_serves_as_a_series():
    assert fiml.Model(f"{LINE.text}\nomit: year > 1940").fit(LABELLED["levels"]).nobs == 18


def test_a_value_missing_in_the_first_row_is_like_any_other():
    frame = LABELLED["names"].assign(x=FRAME.x.mask(FRAME.index == 0).to_numpy())
    with pytest.raises(fiml.DataError, match="x is missing in firm 0"):
        LINE.fit(frame)
    assert LINE.fit(frame, missing="drop").resid.index.equals(frame.index)


def test_a_message_names_the_row():
    with pytest.raises(fiml.DataError, match=r"x is missing in \(B, 1937\).*missing="):
        LINE.fit(LABELLED["levels"].assign(x=FRAME.x.mask(FRAME.index == 12).to_numpy()))


@pytest.mark.parametrize(
    "columns",
    [
        {"firm": FIRMS},
        {"who": FIRMS, "wave": YEARS - 1934},
        {"who": np.repeat([3, 8, 4], 10), "wave": YEARS - 1934},
        {"t": YEARS},
        {"country_id": np.tile([1, 2, 3], 10)},
    ],
)
def test_lags_on_numbered_rows_of_a_panel_warn(columns):
    with pytest.warns(fiml.DataWarning, match="look like a panel"):
        LAGGED.fit(FRAME.assign(**columns))


@pytest.mark.parametrize(
    "columns",
    [
        {"week": np.repeat(range(6), 5), "d": np.tile(range(5), 6)},
        {"government": FIRMS},
        {"state": np.arange(30) % 7 > 2},
        {"t": np.arange(30), "s": np.arange(30) % 4},
    ],
)
def test_seasons_and_regimes_are_no_panel(columns):
    assert LAGGED.fit(FRAME.assign(**columns)).nobs == 29


def test_sur_on_many_rows_is_generalized_least_squares():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 50_001, 3)), rng.normal(size=(2, 50_001)) + rng.normal(size=50_001)
    frame = pd.DataFrame(np.c_[*x, y.T], 2 * rng.permutation(50_001), list("pqrstuyz"))
    fit = fiml.Model("""parameters a b c d e f
    equation one: y = a*p + b*q + c*r
    equation two: z = d*s + e*t + f*u""").fit(frame, "sur")
    e = [y[i] - x[i] @ np.linalg.lstsq(x[i], y[i], rcond=None)[0] for i in range(2)]
    w = np.linalg.inv(np.inner(e, e) / 50_001)
    normal = np.block([[w[i, j] * x[i].T @ x[j] for j in range(2)] for i in range(2)])
    np.testing.assert_allclose(normal @ fit.params, np.r_[w[0] @ y @ x[0], w[1] @ y @ x[1]])
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(normal), atol=1e-14)
