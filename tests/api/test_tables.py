"""Summaries in each format, and fits side by side."""

import csv
import io
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fiml
from fiml._cli import main
from support import case_file, load_case


def cells(summary):
    return list(csv.reader(io.StringIO(summary.as_csv())))


def html_cells(summary):
    table = ElementTree.fromstring(summary._repr_html_())
    return ["".join(cell.itertext()) for cell in table.iter() if cell.tag in ("td", "th")]


def assert_rows_fill_the_columns(latex):
    columns = len(re.findall("[lr]", latex.splitlines()[1].split("}", 1)[1]))
    for row in (line for line in latex.splitlines() if line.endswith("\\\\")):
        spans = sum(int(n) - 1 for n in re.findall(r"\\multicolumn\{(\d+)\}", row))
        assert len(re.findall(r"(?<!\\)&", row)) + 1 + spans == columns


def test_the_text(klein, klein_data):
    summary = klein.fit(klein_data).summary()
    assert isinstance(summary, str)
    assert repr(summary) == summary.as_text() == summary
    rows = [line for line in summary.splitlines() if re.match(r"[abc]\d ", line)]
    assert rows[3].split() == ["a3", "Wp", "+", "Wg", "0.801844", "0.0444945", "18.02", "<0.0001"]
    assert len({tuple(m.start() for m in re.finditer(r"\.", row)) for row in rows}) == 1
    assert max(map(len, summary.splitlines())) == 78
    assert " 18.3 " in klein.fit(klein_data).summary(digits=3)
    assert pickle.loads(pickle.dumps(summary)).as_latex() == summary.as_latex()


def test_an_equation_is_written_out_unless_its_rows_say_it_all(klein_data):
    for right, heading in [("a + b*G", "c: C\n"), ("a + b*G + I", "c: C = a + b*G + I\n")]:
        assert (
            heading
            in fiml.Model(f"parameters a b\nequation c: C = {right}").fit(klein_data).summary()
        )


def test_lags_and_errors_are_described():
    model, data = load_case("wall")
    with pytest.warns(fiml.ConvergenceWarning):
        summary = model.fit(data).summary()
    terms = {row[1]: row[2] for row in cells(summary)}
    names = "v_z1", "cn_lag", "cn.ar1", "cd.ma1"
    expected = ["Z, numerator L", "denominator L", "error(-1)", "innovation(-1)"]
    assert [terms[name] for name in names] == expected
    assert r"\begin{longtable}" in summary.as_latex()
    for text in (summary, summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "boundary" in text


@pytest.mark.parametrize("method", ["fiml", "ols", "2sls", "liml", "sur", "3sls", "lad"])
def test_every_format_has_the_estimates(klein, klein_data, method):
    fit = klein.fit(klein_data, method, fixed={"b1": 0.0})
    summary = fit.summary()
    table = pd.read_csv(io.StringIO(summary.as_csv()))
    written = table.set_index("Parameter").Estimate[fit.params.index]
    np.testing.assert_allclose(written, fit.params, rtol=1e-14)
    assert {f"{fit.params['a0']:#.6g}", "fixed", "P>|z|"} <= set(html_cells(summary))
    assert (
        "a0 & constant & " + f"{fit.params['a0']:#.6g}".replace(".", " & .") in summary.as_latex()
    )
    assert_rows_fill_the_columns(summary.as_latex())


def test_names_stay_text(klein_data):
    fit = fiml.Model("parameters β_1 b\nequation my_c: C = β_1*G^2 - b*T").fit(klein_data)
    headings = ["<b>x</b> & $y$", "=1+1", " @SUM(A1)", r"[50%] #{~}\relax"]
    table = fiml.summary_col(dict.fromkeys(headings, fit))
    assert headings[0] in html_cells(table)
    assert "$y$" not in table.as_html()
    assert cells(table)[0][4:] == [headings[0], "'=1+1", "'@SUM(A1)", headings[3]]
    latex = table.as_latex()
    assert r"{[}50\%{]} \#\{\textasciitilde{}\}\textbackslash{}relax" in latex
    assert r"$\beta$\_1 & G\textasciicircum{}2" in fit.summary().as_latex()
    assert_rows_fill_the_columns(latex)
    row = cells(fit.summary())[2]
    assert (row[2], float(row[3])) == ("'-T", fit.params["b"])


def test_fits_side_by_side(klein, klein_data):
    other = fiml.Model(klein.text + "errors wages: ar(1)\nsample wages: 1922 1941")
    fits = [klein.fit(klein_data, "2sls", fixed={"a1": 0}), other.fit(klein_data, "3sls")]
    table = fiml.summary_col(fits, stars=True)
    lines = [line.split() for line in table.splitlines()]
    assert ["Parameter", "Term", "2SLS", "3SLS"] in lines
    assert ["Observations", "21", "20"] in lines
    assert ["(fixed)", f"({fits[1].bse['a1']:#.4g})"] in lines
    assert f"{fits[0].params['a3']:#.4g}***" in table
    rows = [row[3:] for row in cells(table) if row[1] == "wages.ar1"]
    assert rows[0] == ["Estimate", "", repr(float(fits[1].params["wages.ar1"]))]
    assert "(1)" in fiml.summary_col([fits[0]] * 2)


def test_a_fit_that_failed_is_marked_among_others(klein, klein_data):
    with pytest.warns(fiml.ConvergenceWarning):
        fit = klein.fit(klein_data, maxiter=1)
    assert "short: Did not converge" in fiml.summary_col({"short": fit})


@pytest.mark.parametrize("fits", [[], None, ["fiml"], {"a": 1}])
def test_only_fits_go_side_by_side(fits):
    with pytest.raises(fiml.FimlError, match="list of fits"):
        fiml.summary_col(fits)


def test_other_summaries_have_the_formats_too(klein, klein_data):
    x, e = np.random.default_rng(0).standard_normal((2, 200))
    koyck = fiml.koyck(x + 0.5 * np.roll(x, 1) + e, x)
    replications = klein.fit(klein_data, "2sls").replicate(5)
    for summary, name, value in [
        (koyck.summary(), "alpha", koyck.params["alpha"]),
        (replications.summary(), "a1", replications.true["a1"]),
    ]:
        [row] = [row for row in cells(summary) if row[0] == name]
        assert float(row[1]) == pytest.approx(value, rel=1e-4)
        assert name in html_cells(summary)
        assert_rows_fill_the_columns(summary.as_latex())


@pytest.mark.parametrize("form", ["text", "html", "latex", "csv"])
def test_the_format_flag(klein, klein_data, capsys, form):
    files = [str(case_file("klein", name)) for name in ("model.fiml", "data.csv")]
    assert main(["fit", *files, "--format", form]) == 0
    expected = getattr(klein.fit(klein_data).summary(), f"as_{form}")()
    assert capsys.readouterr().out == expected.rstrip("\n") + "\n"
