"""The command line and the bundled examples."""

import io
import json
import subprocess
import sys
from importlib import metadata

import pandas as pd
import pytest

import fiml
from fiml._cli import main
from fiml._examples import EXAMPLES, Figure, example
from support import case_file

KLEIN = [str(case_file("klein", name)) for name in ("model.fiml", "data.csv")]


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


def test_python_dash_m():
    output = subprocess.check_output([sys.executable, "-m", "fiml", "fit", *KLEIN], text=True)
    assert "-83.3238" in output
    assert fiml.__version__ == metadata.version("fiml-econ")


def test_flags_are_the_keywords_of_fit(cli, klein, klein_data):
    flags = "--sample 1922 1941 --fixed a1=0 b1=0.1 --start a2=0.3 --cov gls"
    flags += " --optimizer shanno --options gradient=exact t=2"
    status, out, _ = cli("fit", *KLEIN, *flags.split(), "--json")
    expected = klein.fit(klein_data, sample=(1922, 1941), fixed={"a1": 0, "b1": 0.1}, cov="gls")
    report = json.loads(out)
    assert (status, report["converged"], report["nobs"]) == (0, True, 20)
    assert report["llf"] == pytest.approx(expected.llf)
    assert report["params"] == pytest.approx(expected.params.to_dict(), rel=1e-4)
    assert report["bse"] == pytest.approx(expected.bse.to_dict(), rel=1e-4)


def test_a_fit_that_does_not_converge_exits_with_one(cli):
    status, out, err = cli("fit", *KLEIN, "--maxiter", 1, "--json")
    assert (status, json.loads(out, parse_constant=pytest.fail)["converged"]) == (1, False)
    assert err.startswith("warning: Did not converge")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.fiml", KLEIN[1]], "no file absent.fiml"),
        (["fit", *KLEIN[::-1]], "line 1, column 1"),
        (["fit", *KLEIN, "--fixed", "a1"], "NAME=VALUE"),
        (["fit", *KLEIN, "--method", "4sls"], "method cannot be"),
        (["solve", *KLEIN, "--params", KLEIN[1]], "not JSON"),
        (["solve", *KLEIN, "--values", "a0=1"], "No value is given for a1"),
    ],
)
def test_bad_input_exits_with_two(cli, arguments, message):
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_solve_from_a_printed_fit(cli, tmp_path, klein, klein_data):
    (tmp_path / "fit.json").write_text(cli("fit", *KLEIN, "--method", "2sls", "--json")[1])
    flags = [
        "--params",
        tmp_path / "fit.json",
        "--ahead",
        2,
        "--exogenize",
        "I",
        "--show",
        "C",
        "X",
    ]
    path = pd.read_csv(io.StringIO(cli("solve", *KLEIN, *flags)[1]), index_col="period")
    expected = klein.fit(klein_data, "2sls").solve(dynamic=2, exogenize=["I"])[["C", "X"]]
    pd.testing.assert_frame_equal(path, expected, rtol=1e-9)
    found = json.loads(cli("solve", *KLEIN, "--json")[1])
    assert found["X"]["1941"] == pytest.approx(klein.fit(klein_data).solve()["X"][1941])


def test_solve_prints_what_it_solved_before_a_failure(cli, tmp_path):
    (tmp_path / "m").write_text("equation e: y = sqrt(x)")
    (tmp_path / "d").write_text("year,x\n2001,4\n2002,-1\n")
    status, out, err = cli("solve", tmp_path / "m", tmp_path / "d")
    assert (status, out) == (1, "period,y\n2001,2\n")
    assert "in 2002" in err


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_say_what_their_data_are_and_can_be_copied(cli, tmp_path, name):
    status, out, err = cli("example", name)
    assert (status, err) == (0, "")
    assert ("simulated" in out.lower()) == (name in ("kmenta", "wall", "chow-fair", "koyck"))
    assert cli("example", name, "--copy", tmp_path)[0] == 0
    assert cli("example", name, "--copy", tmp_path)[0] == 2
    status, out, _ = cli("example", name, "--data", tmp_path / f"{name}.csv")
    assert (status, "simulated" in out.lower()) == (0, False)
    command = "solve" if name == "new-keynesian" else "fit"
    assert cli(command, tmp_path / f"{name}.fiml", tmp_path / f"{name}.csv")[0] == 0


def test_the_new_keynesian_example_draws_a_picture(cli, tmp_path):
    pytest.importorskip("matplotlib")
    assert cli("example", "new-keynesian", "--plot", tmp_path / "a.svg")[0] == 0
    assert "Output gap" in (tmp_path / "a.svg").read_text()
    assert cli("example", "new-keynesian", "--plot", tmp_path / "no" / "a.svg")[0] == 2
    assert cli("example", "klein", "--plot", tmp_path / "b.svg")[0] == 2


def test_reproduce(cli):
    """Among its figures: all 33 of Wall's parameters and all 40 of Chow and Fair's are recovered
    from long simulated samples."""
    status, out, err = cli("reproduce")
    assert (status, err) == (0, "")
    recovered = [block for block in out.split("\n\n") if "recovered" in block]
    assert [block.count("pass") for block in recovered] == [33, 40]
    assert all("SIMULATED" in block for block in recovered)


def test_reproduce_can_fail(cli, monkeypatch):
    klein = example("klein")
    [comparison] = klein.figures()
    wrong = comparison._replace(figures=[Figure("llf", -83.0, klein.PUBLISHED_LLF, 5e-5)])
    monkeypatch.setattr(klein, "figures", lambda: [wrong])
    monkeypatch.setattr("fiml._cli.reproduce.EXAMPLES", ["klein"])
    status, out, _ = cli("reproduce")
    assert (status, out.splitlines()[-1]) == (1, "0 passed, 1 failed")
