"""A small model of our own, in the layout of the Federal Reserve's files, on simulated data."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import fiml
from fiml._cli import main
from support import ROOT


def variable(name, formula=None, shocked=None, consistent=None, **coefficients):
    def equation(text):
        values = "".join(
            f"<coeff><cf_name>y_{name}({key[1:]})</cf_name><cf_value>{value}</cf_value></coeff>"
            for key, value in coefficients.items()
        )
        return f"<python_equation>{text}</python_equation>{values}"

    parts = [f"<name>{name}</name><definition>About\n{name}</definition>"]
    if shocked:
        parts.append(f"<stochastic_type>{shocked}</stochastic_type>")
    if formula:
        parts.append(f"<standard_equation>{equation(formula)}</standard_equation>")
    if consistent:
        group, text = consistent
        parts.append(f"<mce_equation><mce_group>{group}</mce_group>{equation(text)}</mce_equation>")
    return f"<variable>{''.join(parts)}</variable>"


VARIABLES = [
    variable("rffmin"),
    variable("dfpdbt"),
    variable("dfpsrp"),
    variable("rffintay", "rffintay - rffintay_aerr = y_rffintay_1*rffintay(-1)\n + pic", c1=0.5),
    variable("rff", "rff-rff_aerr = max(rffintay, rffmin) + 1e-1*ind_ltezero(pic - 1.5)", "NO"),
    variable("xgdp", "log(xgdp) - xgdp_aerr - log(xgdp(-1)) = y_xgdp_1*zrff", "IS", c1=-2.5e-3),
    variable("pic", "pic - pic_aerr = y_pic_1^2*zpic", "PR", c1=-0.6),
    variable("zrff", "zrff - zrff_aerr = rff(-1)", None, ("mcap", "zrff - zrff_aerr = rff(1)")),
    variable("zpic", "zpic - zpic_aerr = pic(-1)", None, ("mcwp", "zpic - zpic_aerr = pic(2)")),
]
XML = f'<?xml version="1.0" encoding="UTF-8"?>\n<model>{"".join(VARIABLES)}</model>'


@pytest.fixture
def download(tmp_path, monkeypatch):
    """The folders of the download, and the data in them."""
    monkeypatch.chdir(tmp_path)
    names = ["rffmin", "dfpdbt", "dfpsrp", "rffintay", "rff", "xgdp", "pic", "zrff", "zpic"]
    values = np.random.default_rng(0).uniform(1, 2, size=(120, len(names)))
    data = pd.DataFrame(values, pd.period_range("2030Q1", periods=120, freq="Q"), names)
    for folder in ("models", "data"):
        (tmp_path / folder).mkdir()
    (tmp_path / "models/model.xml").write_text(XML)
    data.rename(columns=str.upper).to_csv("data/LONGBASE.TXT", index_label="OBS")
    return data


def imported(*flags):
    assert main(["import", "models/model.xml", "--force", *flags]) == 0
    return fiml.Model.read("model.fiml"), fiml.read_data("model.csv")


@pytest.mark.parametrize(
    ("flags", "rate_lead", "price_lead"),
    [
        ([], -1, -1),
        (["--expectations", "mcap"], 1, -1),
        (["--expectations", "zpic"], -1, 2),
        (["--expectations", "mcap+wp"], 1, 2),
        (["--expectations", "all"], 1, 2),
    ],
)
def test_add_factors_are_the_residuals_of_the_formulas(download, flags, rate_lead, price_lead):
    model, data = imported(*flags)
    d = download
    want = pd.DataFrame(
        {
            "rffintay": d.rffintay - 0.5 * d.rffintay.shift() - d.pic,
            "rff": d.rff - np.maximum(d.rffintay, d.rffmin) - 0.1 * (d.pic <= 1.5),
            "xgdp": np.log(d.xgdp).diff() + 0.0025 * d.zrff,
            "pic": d.pic - 0.36 * d.zpic,
            "zrff": d.zrff - d.rff.shift(-rate_lead),
            "zpic": d.zpic - d.pic.shift(-price_lead),
        }
    ).loc["2031Q1":"2040Q4"]
    got = model.add_factors({}, data, sample=("2031Q1", "2040Q4"))
    np.testing.assert_allclose(got[want.columns], want, atol=1e-13)
    assert model.equations == ("xgdp", "pic")


def test_the_printed_command_gives_the_baseline_back(download, capsys):
    imported()
    assert main([*shlex.split(capsys.readouterr().out.splitlines()[-1])[1:], "--show", "pic"]) == 0
    period, value = capsys.readouterr().out.splitlines()[-1].split(",")
    assert float(value) == pytest.approx(download.pic[period])


def test_an_add_factor_in_the_data_is_kept(download):
    download.assign(pic_aerr=0.25, rff_aerr=0.0).to_csv("mine.csv", index_label="OBS")
    assert main(["import", "models/model.xml", "mine.csv"]) == 0
    model = fiml.Model.read("model.fiml")
    assert set(model.exogenous) == {"rffmin", "pic_aerr"}


@pytest.mark.filterwarnings("ignore::fiml.FimlWarning")
def test_the_manual_s_page_runs(download):
    page = (ROOT / "docs" / "frbus.md").read_text(encoding="utf-8")
    for command in re.findall(r"^fiml (.*)", page, re.MULTILINE):
        if command.startswith("solve"):
            with open("shock.csv", "w") as file:
                file.write("period,rffintay\n2040Q1,1\n")
        assert (
            main(
                [*shlex.split(command, comments=True), *["--force"] * command.startswith("import")]
            )
            == 0
        )
    names = {}
    exec("".join(re.findall(r"^```py\n(.*?)^```", page, re.MULTILINE | re.DOTALL)), names)
    effect = names["path"]["rffintay"] - download["rffintay"]
    assert effect["2040Q1"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("old", "new", "flags", "cause"),
    [
        ("</model>", "", [], "not well-formed XML"),
        ("standard_equation", "other", [], "not a FRB/US model"),
        ("python_equation", "eviews_equation", [], "PyFRB/US"),
        ("max(", "recode(", [], "the equation for rff calls recode"),
        ("y_pic_1", "y_pic_2", [], "reads y_pic_2"),
        ("-0.6", "NA", [], "y_pic(1) is 'NA'"),
        ("", "", ["--expectations", "rff"], "rff is none of these"),
        ("", "", ["--frequency", "4"], "does not apply"),
    ],
)
def test_faults_are_named(download, tmp_path, capsys, old, new, flags, cause):
    (tmp_path / "models/model.xml").write_text(XML.replace(old, new))
    assert main(["import", "models/model.xml", *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "model.fiml").exists()
