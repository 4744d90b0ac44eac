"""`Model.check` and `fiml check`."""

import numpy as np
import pytest

import fiml
from fiml._cli import main
from support import case_file, load_case


def words(report):
    return " ".join(str(report).split())


def test_a_sound_model(klein, klein_data):
    report = klein.check(klein_data)
    assert (report.problems, report.warnings, report.usable) == ([], [], (1921, 1941))
    assert [set(block) for block in report.blocks] == [{"C", "I", "Wp", "X", "P"}, {"K"}]
    assert "consumption 4 8 4" in words(report)
    assert "1921 to 1941: 3 of 3" in words(report)


def test_it_names_what_limits_the_sample(klein_data):
    klein_data.loc[:1922, "G"] = klein_data.loc[1940:, "T"] = np.nan
    report = fiml.Model("parameters a b\nequation c: C = a*G(-4) + b*T").check(klein_data)
    assert report.usable == (1927, 1939)
    assert "start is set by G(-4): G starts in 1923" in words(report)
    assert "end is set by T: the series ends in 1939" in words(report)


def test_a_gap_does_not_hide_a_broken_identity(klein, klein_data):
    klein_data.loc[1925, "G"] += 3
    report = klein.check(klein_data)
    assert (len(report.warnings), report.problems) == (1, [])
    klein_data.loc[1930, "Wg"] = np.nan
    report = klein.check(klein_data)
    assert "Wg is missing in 1930" in report.problems[0]
    assert "X = C + I + G" in report.warnings[0]
    assert "in 1925" in report.warnings[0]


def test_identities_that_supply_variables_or_hold_parameters(klein, klein_data):
    model = fiml.Model(klein.text.replace("K = K(-1)", "K = d*K(-1)") + "parameters d")
    report = model.check(klein_data.drop(columns="P"), fixed={"d": 0.9})
    assert "Identities supply P." in words(report)
    assert "1 of 3. Used to supply a variable: 1. Depending on parameters" in words(report)
    assert "K = d*K(-1)" in report.warnings[0]


def test_every_equation_that_is_not_identified_is_named():
    model = fiml.Model("""
        endogenous Q P
        parameters a0 a1 a2 b0 b1 b2
        equation demand: Q = a0 + a1*P + a2*D
        equation supply: Q = b0 + b1*P + b2*D""")
    problems = model.check(load_case("kmenta")[1]).problems
    assert [text.split()[1] for text in problems] == ["demand", "supply"]
    assert all("order condition" in text for text in problems)


@pytest.mark.parametrize("method", ["fiml", "ols", "2sls", "3sls"])
@pytest.mark.parametrize(
    ("right", "message"),
    [("a*b*G", "a and b cannot be told apart"), ("a*G + b*pulse(1950)", "b cannot be estimated")],
)
def test_a_flat_likelihood_is_named(klein_data, method, right, message):
    report = fiml.Model(f"parameters a b\nequation c: C = {right}").check(klein_data, method)
    assert message in report.problems[0]


def test_faults_are_reported_and_not_raised(klein, klein_data):
    report = klein.check(klein_data.drop(columns="G"))
    assert "G is not a parameter" in report.problems[0]
    assert (report.usable, len(report.blocks)) == (None, 2)
    assert "too few" in klein.check(klein_data, sample=(1921, 1923)).problems[0]
    assert "beyond the data" in klein.check(klein_data, sample=(1950, 1960)).problems[0]


def test_the_samples_are_those_of_the_method(klein, klein_data):
    model = fiml.Model(klein.text + "sample wages: 1924 1941")
    assert "Used: 1924 to 1941" in words(model.check(klein_data, "3sls"))
    assert "Used for wages: 1924 to 1941" in words(model.check(klein_data, "2sls"))


def test_the_command(capsys):
    files = [str(case_file("klein", name)) for name in ("model.fiml", "data.csv")]
    assert main(["check", *files]) == 0
    assert capsys.readouterr().out.endswith("0 problems, 0 warnings.\n")
    assert main(["check", *files, "--sample", "1920", "1941"]) == 2
    printed = capsys.readouterr()
    assert "Usable: 1921 to 1941" in printed.out
    assert "earliest start is 1921" in printed.err
