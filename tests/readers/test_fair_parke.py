"""`fiml import`, on small jobs whose answers are worked out independently."""

import contextlib
import io
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fiml
from fiml._cli import main
from fiml._importers.fair_parke.writing import translate

ROWS = 60
HEAD = """A SMALL ECONOMY
SPACE MAXVAR=50 FIRSTPER=1990.1
 LASTPER=2005.4;
@ The data end a year before the job's periods do.
SMPL 1990.1 2004.4;
LOADDATA FILE=SMALL.DAT;
CREATE ONE=1;
"""
MODEL = """GENR LCON=LOG(CON);
GENR LY=LOG(Y);
EQ 1 LCON ONE LCON(-1)
@ A comment may fall inside a command.
  LY RHO=1;
LHS CON=EXP(LCON);
EQ 2 INV ONE Y(-1) R; IDENT Y=CON+INV+G;
EQ 1 FSR ONE LCON(-1) LCON(-2) LY(-1) G R;
"""
ESTIMATE = "SMPL 1991.1 2004.4;\n2SLS; EST 1;\nSMPL 1992.1 2003.4; EST 2; END;\n"
JOB = HEAD + MODEL + ESTIMATE
BY_HAND = """
parameters con_1 con_2 con_3 inv_1 inv_2 inv_3
equation con: log(CON) = con_1 + con_2*log(CON(-1)) + con_3*log(Y)
equation inv: INV = inv_1 + inv_2*Y(-1) + inv_3*R
identity Y = CON + INV + G
errors con: ar(1)
instruments con: 1, log(CON(-1)), log(CON(-2)), log(Y(-1)), G, R
instruments inv: none
sample con: 1991Q1 2004Q4
sample inv: 1992Q1 2003Q4
"""


def simulate():
    random = np.random.default_rng(1)
    g, r = 30 + 3 * random.normal(size=ROWS), 5 + random.normal(size=ROWS)
    con, inv = np.full(ROWS, 100.0), np.full(ROWS, 20.0)
    for t in range(1, ROWS):
        inv[t] = 10 + 0.1 * (con + inv + g)[t - 1] - r[t] + random.normal()
        con[t] = 20 + 0.5 * con[t - 1] + 0.6 * (inv[t] + g[t]) + random.normal()
    index = pd.period_range("1990Q1", periods=ROWS, freq="Q")
    return pd.DataFrame({"CON": con, "INV": inv, "G": g, "R": r, "Y": con + inv + g}, index)


DATA = simulate()
EXPECTED = fiml.Model(BY_HAND).fit(DATA, "2sls").params


def write_data(folder):
    blocks = [f" LOAD {name} ;\n{' '.join(map(str, DATA[name]))}\n 'END'\n" for name in DATA]
    (folder / "small.dat").write_text(f" SMPL 1990.1 2004.4 ;\n{''.join(blocks)} END;\n")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    write_data(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(folder):
    def run(text):
        (folder / "job.inp").write_text(text, newline="")
        result = translate(folder / "job.inp")
        (folder / "out.csv").write_text(result.table)
        return (
            result.model,
            fiml.read_data(folder / "out.csv"),
            "\n".join(result.changes + result.notes),
        )

    return run


def assert_expected(model, data):
    found = model.fit(data, "2sls").params
    pd.testing.assert_series_equal(found.sort_index(), EXPECTED.sort_index(), rtol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        JOB,
        JOB.lower(),
        JOB.replace("\n", "   \r\n"),
        JOB.partition("\n")[2],
        JOB.replace("FILE=SMALL.DAT", r"FILE = C:\FP\Small.Dat"),
        JOB.replace("LOG(Y)", "LOG(Y*1.D0)+0*(-R)**2"),
        JOB.replace("  LY RHO=1;", "R;\nMODEQ 1 LY - R RHO = 1;"),
        JOB.replace("G R;\n", "INV;\nMODEQ 1 FSR G R - INV;\n", 1),
        JOB.replace("EQ 1 FSR", "EQ 2 FSR ONE G R;EQ 1 FSR").replace("EST 2", "END;OLS;EST 2"),
        HEAD + MODEL + "SMPL 1995.1 1999.4; OLS; EST 1-2; END;\n" + ESTIMATE,
        JOB + "QUIT;\nEQ 2 INV ONE;",
    ],
)
def test_estimates_match_a_model_written_by_hand(run, text):
    model, data, _ = run(text)
    assert model.endogenous == ("CON", "INV", "Y")
    assert_expected(model, data)


def test_nested_input_and_a_file_of_instruments(run, folder):
    (folder / "Parts").mkdir()
    (folder / "Parts" / "outer.txt").write_text("INPUT FILE=INNER.TXT;\nRETURN;\nEQ 2 INV ONE;")
    (folder / "inner.txt").write_text(MODEL.partition("EQ 1 FSR")[0] + "READFSR;")
    (folder / "fsr.dat").write_text("EQUATION 1\nONE\nLCON -1\nLCON -2\nLY -1\nG\nR\nEND\n;\n")
    model, data, notes = run(HEAD + "INPUT FILE=PARTS\\OUTER.TXT;\n" + ESTIMATE)
    assert_expected(model, data)
    assert "outer.txt, line 3" in notes


def test_a_sample_loses_the_periods_that_lags_use_up(run):
    model, _, _ = run(HEAD + MODEL + "2SLS; EST 1,2; END;")
    assert "sample 1990Q3 2004Q4" in model.text
    assert "sample inv: 1990Q2 2004Q4" in model.text


def test_a_number_made_from_estimates_is_held(run):
    model, data, _ = run(
        JOB + "SMPL 1990.1 2004.4; CREATE B=COEF(3,1); CREATE DELTA=B/(1-COEF(2,1));\n"
        "CREATE ERROR=COEF(4,1)*G; GENR GAP=LCON-DELTA*LY; EQ 3 R ONE GAP(-1); OLS; EST 3; END;"
    )
    delta = EXPECTED["con_3"] / (1 - EXPECTED["con_2"])
    gap = (np.log(DATA.CON) - delta * np.log(DATA.Y)).to_numpy()
    slope, constant = np.polyfit(gap[:-1], DATA.R[1:], 1)
    params = model.fit(data, "2sls").params
    assert params[["r_1", "r_2"]].tolist() == pytest.approx([constant, slope], rel=1e-5)
    assert "DELTA is held" in model.text
    assert data.ERROR.iloc[0] == pytest.approx(EXPECTED["con.ar1"] * DATA.G.iloc[0], rel=1e-5)


def test_nonlinear_equation_with_starting_values(run):
    model, data, _ = run(
        HEAD + "EQ 1 CON; NLEQ CON=COEF(1,1)*Y**COEF(2,1);\n"
        "NLOLS EQUATION=1 NCOEF=2 FILESTART=KEYBOARD;\n.7\n1.\n"
    )
    assert "parameters con_1=0.7 con_2=1.0" in model.text
    by_hand = fiml.Model("parameters a=.7 b=1\nequation c: CON = a*Y^b\ninstruments: none")
    assert model.fit(data, "2sls").params.tolist() == pytest.approx(
        by_hand.fit(DATA, "2sls").params.tolist()
    )


def test_constraints_and_coefficients_that_are_never_estimated(run):
    model, data, _ = run(
        HEAD + MODEL + "COEF;\n1 2 9.5\n0\nCTC COEF(3,1)=1-COEF(2,1);\n"
        "READCONSTR FILE=KEYBOARD;\n1 1\n\nSMPL 1991.1 2004.4; 2SLS; EST 1; END;"
    )
    params = model.fit(data, "2sls").params
    assert params["con_2"] + params["con_3"] == pytest.approx(1)
    assert params["inv_1"] == 9.5


FORECAST = JOB + "SMPL 2005.1 2005.4;\nEXTRAPOLATE;\n"
LAST = DATA.G.iloc[-1]
STEPS = np.arange(1, 5)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("G ;\n1\n2\n3\n4", STEPS),
        ("G SAMEVALUE\n7.", [7] * 4),
        ("G CHGSAMEABS\n2", LAST + 2 * STEPS),
        ("G CHGSAMEPCT\n.1", LAST * 1.1**STEPS),
        ("G CHGDIFABS\n1\n2\n3\n4", LAST + np.cumsum(STEPS)),
        ("G CHGDIFPCT\n1\n0\n1\n-.5", LAST * np.array([2, 2, 4, 2])),
        ("G ADDSAMEABS\n2", [LAST + 2] * 4),
        ("G ADDSAMEPCT\n.1", [LAST * 1.1] * 4),
        ("G ADDDIFABS\n1\n2\n3\n4", LAST + STEPS),
        ("G ADDDIFPCT\n1\n2\n3\n4", LAST * (1 + STEPS)),
        ("R CHGSAMEPCT\n0\nG\n.1", LAST * 1.1**STEPS),
        (";\nSETUPCHANGEVAR ANNUALRATE; CHANGEVAR;\nG CHGSAMEPCT\n.1", LAST * 1.1 ** (STEPS / 4)),
    ],
)
def test_future_assumptions(run, change, expected):
    _, data, _ = run(FORECAST + f"CHANGEVAR;\n{change}\n;\n")
    assert data.G["2005"].tolist() == pytest.approx(list(expected))
    assert data.R["2005"].tolist() == [DATA.R.iloc[-1]] * 4
    assert data.loc["2005", ["CON", "INV", "Y"]].isna().all(axis=None)


def test_forecast(run):
    model, data, notes = run(
        FORECAST + "EXOGENOUS VARIABLE=LCON;\nCHANGEVAR;\nLCON SAMEVALUE\n4.5\n;\n"
        "GENR G=.2*Y(-1);\nSOLVE DYNAMIC OUTSIDE FILEVAR=KEYBOARD;\nLY\nY\n;\n"
        "CHANGEVAR;\nR ;\n1\n2\n3\n4\n;\nSOLVE;\n"
    )
    assert 'exogenize=["CON"]' in model.text
    assert data.CON["2005"].tolist() == pytest.approx([np.exp(4.5)] * 4)
    # The rule for G is for the forecast only, so the past keeps its data.
    assert "identity G = 0.2*Y(-1) + G_gap" in model.text
    assert data.G_gap["2005"].tolist() == [0] * 4
    assert "LY" in model.endogenous
    assert data.R.iloc[-1] == DATA.R.iloc[-1]
    assert notes.count("after the forecast") == 2
    assert_expected(model, data)


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ("CREATE Z=-2**2+2**3**2/4*2-1", [251] * 4),
        ("CREATE Z=0; SMPL 1990.2 1990.4; CREATE Z=Z(-1)+2", [0, 2, 4, 6]),
        ("CREATE Z=G(1)", DATA.G[1:5]),
        ("CREATE Z=LOG(-G)**0", [np.nan] * 4),
        ("CAPITAL I=ONE K=Z BENCHPER=1990.2 BENCHVAL=4. DEPRATE=.5", [6, 4, 3, 2.5]),
        (
            "INTER I=G K=Z FILEPEAKS=KEYBOARD FLATBEG;\n1990.2\n1990.4\n\n",
            DATA.G.iloc[[1, 1, 1, 3]].to_numpy() + np.diff(DATA.G.iloc[[1, 3]]) * [0, 0, 0.5, 0],
        ),
        (
            "LOADDATA FILE=KEYBOARD;\nLOAD Z;\n2*1.5D0,-99.\n999999. 'END'\nEND",
            [1.5] * 2 + [np.nan] * 2,
        ),
        (
            "CREATE Z=9;LOADDATA FILE=KEYBOARD;\nLOAD W Z;\n0,1,0,,0 3\n0 4\n'END'\nEND",
            [1, 9, 3, 4],
        ),
        (
            "LOADDATA FILE=KEYBOARD;\nLOAD FORMAT Z;\n(2X,3F4.1)\n"
            "xx1.25  15-2.0\nxx   7\n'END'\nEND",
            [1.25, 1.5, -2, 0.7],
        ),
    ],
)
def test_ways_to_make_a_series(run, commands, expected):
    _, data, _ = run(JOB + f"SMPL 1990.1 1990.4;\n{commands};")
    np.testing.assert_allclose(data.Z[:4], expected)


@pytest.mark.parametrize(
    ("space", "first", "last", "label"),
    [("YEAR", "1990", "1994", "1990"), ("MONTH", "1990.09", "1991.01", "1990-09")],
)
def test_years_and_months(run, space, first, last, label):
    model, data, _ = run(
        f"T\nSPACE {space} FIRSTPER={first} LASTPER={last};\nLOADDATA FILE=KEYBOARD;\n"
        "LOAD X$ Y;\n1 2 2 4 3 6 4 8 5 11\n'END'\nEND;\nEQ 1 Y X$; OLS; EST 1; END;"
    )
    assert str(data.index[0]) == label
    assert model.fit(data, "2sls").params["y_1"] == pytest.approx(115 / 55)


@pytest.mark.parametrize(
    ("commands", "reason"),
    [
        ("PRINTMODEL;", "only prints"),
        ("RMSE FILEVAR=KEYBOARD;\nCON\nY\n;", "simulation"),
        ("CREATEU;", "--track"),
        ("PRNTMODEL\nSMPL 1990.1 2004.4;", "Did you mean PRINTMODEL?"),
        ("SETUPEST ALT2SLS\nSMPL 1990.1 2004.4;", "lacks a semicolon"),
        ("DO 5;\nCREATE G=0;\nENDDO;", "not run"),
        ("EQ 2 INV ONE Y(99);", "stays as it was"),
        ("EQ 3 ONE ONE;", "never varies"),
        ("EQ 3 INV ONE G;", "earlier equation determines INV"),
        ("GENR NOW=Y(99);", "taken as data"),
        ("GENR Z=2*UNKNOWN; GENR ZZ=Z;", "UNKNOWN has no data"),
        ("IDENT CON=Y-INV-G;", "stochastic equation determines CON"),
        ("CREATE CHECK=0; IDENT CHECK=Y-CON;", "computed anew"),
        ("2SLS; EST 2 WHITE; END;", "not WHITE"),
    ],
)
def test_what_is_not_carried_over_is_listed_by_line(run, commands, reason):
    model, data, notes = run(JOB + commands + "\n")
    [note] = notes.splitlines()
    assert note.startswith(f"job.inp, line {JOB.count(chr(10)) + 1}: ")
    assert reason in note
    assert f"# {note}" in model.text
    assert_expected(model, data)


def test_notices_that_change_results_stand_apart(folder):
    (folder / "job.inp").write_text(JOB + "PRINTMODEL;\nSEAS X;\nCREATEU; ZEROU;")
    result = translate(folder / "job.inp")
    assert ["SEAS" in notice for notice in result.changes] == [True]
    assert ["PRINTMODEL" in notice for notice in result.notes] == [True]


def test_leads_are_carried_over(run):
    model, data, notes = run(HEAD + MODEL + "GENR NEXT=G(1); EQ 2 INV ONE Y(2) NEXT;\n" + ESTIMATE)
    x = np.c_[np.ones(ROWS), DATA.Y.shift(-2), DATA.G.shift(-1)][8:56]
    with pytest.warns(fiml.FimlWarning):
        found = model.fit(data, "2sls").params[["inv_1", "inv_2", "inv_3"]]
    np.testing.assert_allclose(found, np.linalg.lstsq(x, DATA.INV[8:56], rcond=None)[0])
    assert "lead" not in notes


def printed_commands(folder, capsys, job):
    """Import a job, and return what each command that the import prints gives."""
    (folder / "my job.inp").write_text(job)
    assert main(["import", "my job.inp", "--force"]) == 0
    outputs = []
    for line in capsys.readouterr().out.splitlines():
        if line.startswith("  fiml"):
            assert main(shlex.split(line)[1:]) == 0
            outputs.append(capsys.readouterr().out)
    return outputs


def test_the_printed_forecast_has_the_add_factors_and_the_floor(folder, capsys):
    job = FORECAST + "LHS INV=(ABS(INV-5)+INV+5)/2;\nSMPL 2005.2 2005.3;\n"
    job += "ADDFACT VARIABLE=INV;\n3.\n-100.\nSMPL 2005.1 2005.4; SOLVE DYNAMIC OUTSIDE;"
    forecast, fit = printed_commands(folder, capsys, job)
    path = pd.read_csv(io.StringIO(forecast), index_col=0)
    earlier = np.r_[DATA.Y.iloc[-1], path.Y[:-1]]
    rule = EXPECTED.inv_1 + EXPECTED.inv_2 * earlier + EXPECTED.inv_3 * DATA.R.iloc[-1]
    np.testing.assert_allclose(path.INV, np.maximum(rule + np.array([0, 3, -100, 0]), 5), 1e-8)
    assert path.INV["2005Q3"] == 5
    assert "Converged" in fit


def test_a_job_is_solved_in_one_command_as_in_two(folder, capsys):
    job = FORECAST + "SMPL 2005.2 2005.3;\nADDFACT VARIABLE=INV;\n3.\n-1.\n"
    job += "SMPL 2005.1 2005.4; SOLVE DYNAMIC OUTSIDE;"
    (folder / "job.inp").write_text(job)
    (folder / "more.csv").write_text("period,inv\n2005Q1,2\n2005Q2,1\n")
    files = sorted(folder.iterdir())

    def solved(*flags):
        assert main(["solve", "job.inp", *flags]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)

    path = solved()
    assert sorted(folder.iterdir()) == files
    pd.testing.assert_frame_equal(solved("--sample", "2005Q1", "2005Q3"), path[:3])
    more = solved("--add-factors", "more.csv") - path
    earlier = EXPECTED.inv_2 * more.Y.iloc[0]
    np.testing.assert_allclose(more.INV[:2], [2, 1 + earlier], rtol=1e-6)
    forecast, _ = printed_commands(folder, capsys, job)
    pd.testing.assert_frame_equal(path, pd.read_csv(io.StringIO(forecast), index_col=0))


def test_solve_says_why_it_cannot_do_without_data(folder, capsys):
    (folder / "job.inp").write_text(JOB)
    assert main(["solve", "job.inp"]) == 2
    assert "no SOLVE command" in capsys.readouterr().err
    assert main(["solve", "model.fiml"]) == 2
    assert "Name the data" in capsys.readouterr().err


def test_the_printed_fit_lacks_dummies_that_the_common_sample_lacks(folder, capsys):
    dummy = "CREATE LATE=0; SMPL 2004.2 2004.2; CREATE LATE=1; SMPL 1990.1 2004.4;\n"
    [fit] = printed_commands(folder, capsys, HEAD + dummy + MODEL + "MODEQ 1 LATE;\n" + ESTIMATE)
    by_hand = fiml.Model(BY_HAND).fit(DATA, sample=("1992Q1", "2003Q4"))
    assert f"{by_hand.llf:.4f}" in fit
    assert "con_4" in fiml.Model.read("my job.fiml").parameters


def test_changes_after_estimation_are_listed(run):
    _, _, notes = run(JOB + "MODEQ 2 G; CREATE R=2*R;")
    assert "Equation 2 is changed later" in notes
    assert "changes R later" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no stochastic equation"),
        (HEAD + "EQ 1 CON ONE Y(99);", "expectation of the present Y"),
        (HEAD + "EQ 1 CON ONE YY;", "line 8.*YY has no data. Did you mean Y"),
        (HEAD + "EQ 1 CON ONE\nIDENT Y=CON+G;", "semicolon missing"),
        (HEAD + "GENR Z=SQRT(Y);", "not a function"),
        (HEAD + "GENR Z=__import__('os').getcwd();", "line 8"),
        (HEAD + "GENR Z=(Y;", r"Expected '\)'"),
        (HEAD + f"GENR Z={'(' * 500}Y;", "nested"),
        (HEAD + "SMPL 1990.1 2010.4;", "outside the job's periods"),
        (HEAD + "SMPL 1990.5 1991.1;", "not a period"),
        (HEAD + "INPUT FILE=JOB.INP;", "never end"),
        (HEAD + "LOADDATA FILE=SMAL.DAT;", "no file SMAL.DAT.*small.dat"),
        (HEAD + "LOADDATA FILE=KEYBOARD;\nLOAD Z;\n1 2\n'END'", "2 values, but .* needs 60"),
        (HEAD + "CHANGEVAR;\nG ;\n1.\n;", "needs 60 values"),
        (HEAD + "CHANGEVAR;\nG CHGPCT\n1.\n;", "no option CHGPCT"),
    ],
)
def test_bad_input(run, text, message):
    with pytest.raises(fiml.FimlError, match=message):
        run(text)


def test_files_outside_the_folder_are_not_read(folder):
    (folder / "inner").mkdir()
    (folder / "inner" / "job.inp").write_text(JOB.replace("SMALL", "../SMALL"))
    with pytest.raises(fiml.FimlError, match="no file SMALL"):
        translate(folder / "inner" / "job.inp")


def test_command(folder, capsys):
    (folder / "job.inp").write_text(JOB + "PRINTMODEL;")
    assert main(["import", "job.inp"]) == 0
    assert "line 19: `PRINTMODEL`" in capsys.readouterr().err
    assert_expected(fiml.Model.read("job.fiml"), fiml.read_data("job.csv"))

    (folder / "job.fiml").unlink()
    (folder / "job.csv").write_text("mine")
    assert main(["import", "job.inp"]) == 2
    assert (folder / "job.csv").read_text() == "mine"
    assert not (folder / "job.fiml").exists()
    assert main(["import", "job.inp", "--force"]) == 0
    assert main(["import", "job.inp", "--force", "--data", "small.dat"]) == 2
    assert main(["import", "job.inp", "--model", "a", "--data", "a"]) == 2
    assert main(["import", "job.inp", "--model", "job.inp/a"]) == 2
    assert main(["import", "absent.inp"]) == 2


WORDS = (
    (
        FORECAST + "CREATE B=COEF(2,1); GENR Z=B*Y; EXOGENOUS VARIABLE=LCON;\nCOEF;\n1 2 3\n0\n"
        "CTC COEF(3,2)=-COEF(2,2); CHANGEVAR;\nG CHGSAMEPCT\n.1\n;\nSOLVE OUTSIDE;"
    )
    .replace("\n", " \n ")
    .split(" ")
)


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from(WORDS)), max_size=3))
def test_a_damaged_job_gives_a_model_or_a_message(tmp_path_factory, edits):
    folder = tmp_path_factory.getbasetemp()
    write_data(folder)
    words = list(WORDS)
    for position, word in edits:
        words[position] = word
    (folder / "job.inp").write_text(" ".join(words))
    with contextlib.suppress(fiml.FimlError):
        assert translate(folder / "job.inp").model.equations
