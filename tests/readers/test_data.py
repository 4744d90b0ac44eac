"""Klein's data, saved in the ways that people save them, give the same fit or a clear message."""

import contextlib
import io
import re
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fiml
from fiml._data.table import Table
from support import ROOT, case_file

LLF = pytest.approx(-83.3238, abs=5e-5)
TEXT = case_file("klein", "data.csv").read_text()
MODEL = case_file("klein", "model.fiml").read_text()
LINES = TEXT.splitlines()
FRAME = pd.read_csv(io.StringIO(TEXT))
SERIES = FRAME.drop(columns="period")
QUARTERS = pd.period_range("1960Q1", periods=22, freq="Q")
MONTHS = pd.period_range("1960-01", periods=22, freq="M")
YEARS = pd.period_range("1920", periods=22, freq="Y")


def dated(first, last, middle):
    return fiml.Model(MODEL.replace("1921 1941", f"{first} {last}").replace("1931", middle))


MODELS = {
    "Y": fiml.Model(MODEL),
    "Q": dated("1960Q2", "1965Q2", "1962Q4"),
    "M": dated("1960M02", "1961M10", "1960M12"),
    "rows": dated("2", "22", "12"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return fiml.read_data(tmp_path / name, **options)

    return read


def csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def lines(*parts):
    return "\n".join(parts) + "\n"


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=1, startcol=1)
    return buffer.getvalue()


def labelled(labels, heading="when"):
    return pd.concat([pd.DataFrame({heading: list(labels)}), SERIES], axis=1)


EUROPEAN = csv(FRAME, sep=";", decimal=",")
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "code page": ("Données é\n" + EUROPEAN).encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": csv(FRAME, decimal=","),
    "spaces and decimal commas": csv(FRAME, sep=" ", decimal=","),
    "aligned columns": FRAME.to_string(index=False),
    "sep line": "sep=;\n" + EUROPEAN,
    "title and notes": lines("Klein, Model I", "", *LINES, "", "Source: Klein (1950)"),
    "blank rows": lines(*LINES[:5], "", ",,,,,,,,,", *LINES[5:]),
    "header repeated": lines(*LINES[:9], LINES[0], *LINES[9:]),
    "header as a comment": "# " + TEXT,
    "spaces around names": TEXT.replace(",", " , "),
    "lower case": TEXT.lower(),
    "typographic minus": TEXT.replace("-", "\u2212"),
    "brackets": re.sub(r"-([\d.]+)", r"(\1)", TEXT),
    "full-width digits": TEXT.replace("41.9", "４１．９"),
    "years with separators": re.sub(r"(?m)^1(\d{3})", r'"1,\1"', TEXT),
    "newest first": csv(FRAME[::-1]),
    "shuffled": csv(FRAME.sample(frac=1, random_state=0).rename(columns={"period": "Jahr"})),
    "years last": csv(FRAME.iloc[::-1, ::-1].rename(columns={"period": "Jahr"})),
    "saved row numbers": csv(FRAME[::-1].reset_index(drop=True), index=True),
    "row numbers, then years": csv(FRAME.rename(columns={"period": "Jahr"}), index=True),
    "R's row names": lines(LINES[0].removeprefix("period,"), *LINES[1:]),
    "trend first": csv(pd.concat([pd.DataFrame({"A": range(-11, 11)}), FRAME], axis=1)),
    "year and a count": csv(FRAME.assign(year=FRAME.period, period=range(1, 23))),
    "year and a series Q": csv(FRAME.rename(columns={"period": "year"}).assign(Q=2.5)),
    "mostly text": csv(FRAME.assign(**{f"note{k}": "from Klein" for k in range(12)})),
    **{
        f"missing as {mark}": TEXT.replace("1920,39.8", f"1920,{mark}")
        for mark in ("", "NA", ".", "#N/A", "#DIV/0!")
    },
}


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving(read, way):
    assert MODELS["Y"].fit(read(SAVED[way])).llf == LLF


@pytest.mark.parametrize("extra", ["-," * 9 + "-", "," + "$bn," * 8 + "$bn"])
def test_rows_of_units_and_totals_are_left_out_with_a_warning(read, extra):
    with pytest.warns(fiml.DataWarning) as caught:
        data = read(lines(LINES[0], extra, *LINES[1:], "Total" + ",1" * 9))
    assert [str(warning.message)[:7] for warning in caught] == ["Line 2 ", "Line 25"]
    assert MODELS["Y"].fit(data).llf == LLF


@pytest.mark.parametrize("marks", [",.", ".,", "\u00a0,", "'."])
def test_thousands_separators(read, marks):
    table = str.maketrans(",.", marks)
    cells = SERIES.map(lambda value: f"{1000 * value:,.1f}".translate(table))
    np.testing.assert_allclose(read(csv(cells, sep=";")), 1000 * SERIES)


def test_a_mark_that_could_be_either_needs_the_option(read):
    text = "year;x\n1960;1,234\n1961;5,678\n"
    with pytest.raises(fiml.DataError, match=r"1,234.*decimal="):
        read(text)
    assert read(text, decimal=",").x.tolist() == [1.234, 5.678]
    assert read(text, decimal=".").x.tolist() == [1234, 5678]


def test_values_that_look_like_years_stay_values(read):
    assert read("x;y\n1960,5;1\n2100,25;7\n1500,1;2\n").x.tolist() == [1960.5, 2100.25, 1500.1]


SPELLINGS = {
    **{
        f"Q {form}": QUARTERS.strftime(form)
        for form in ("%YQ%q", "%Y Q%q", "%Y-q%q", "Q%q %Y", "%qQ%Y", "%Y:%q", "%Y.%q", "%Y%q")
    },
    **{
        f"M {form}": MONTHS.strftime(form)
        for form in ("%YM%m", "%Y-%m", "%Y:%m", "%Y.%m", "%Y%m", "%b %Y")
    },
    **{
        f"{periods.freqstr[0]} {form} {how}": periods.to_timestamp(how=how).strftime(form)
        for periods in (YEARS, QUARTERS, MONTHS)
        for form, how in [("%Y-%m-%d", "start"), ("%d/%m/%Y", "start"), ("%m/%d/%Y", "end")]
    },
    "Q fractions": [f"{1960 + k / 4:g}" for k in range(22)],
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_periods(read, spelling):
    frame, model = labelled(SPELLINGS[spelling]), MODELS[spelling[0]]
    for text in csv(frame), csv(frame.iloc[::-1, ::-1].rename(columns={"when": "date"})):
        assert model.fit(read(text)).llf == LLF
        assert model.fit(pd.read_csv(io.StringIO(text))).llf == LLF
    for rows, fault in ([*range(7), *range(8, 22)], "skip"), ([*range(8), *range(7, 22)], "once"):
        with pytest.raises(fiml.DataError, match=fault):
            model.fit(read(csv(frame.iloc[rows])))
        with pytest.raises(fiml.DataError, match=fault):
            model.fit(pd.read_csv(io.StringIO(csv(frame.iloc[rows]))))


PAIRS = {
    "Q numbers": {"year": QUARTERS.year, "quarter": QUARTERS.quarter},
    "Q letters": {"Year": QUARTERS.year, "Qtr": QUARTERS.strftime("Q%q")},
    "Q short": {"yr": QUARTERS.year, "q": QUARTERS.quarter},
    "Q in German": {"Jahr": QUARTERS.year, "Quartal": QUARTERS.quarter},
    "Q in full": {"year": QUARTERS.year, "quarter": QUARTERS.astype(str)},
    "Q with months": {"year": QUARTERS.year, "quarter": QUARTERS.quarter, "month": QUARTERS.month},
    "Q year once": {"year": QUARTERS.year.where(QUARTERS.quarter == 1), "qtr": QUARTERS.quarter},
    "M numbers": {"year": MONTHS.year, "quarter": MONTHS.quarter, "month": MONTHS.month},
    "M names": {"year": MONTHS.year, "month": MONTHS.strftime("%B")},
    "M as a period": {"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")},
}


@pytest.mark.parametrize("pair", PAIRS)
def test_year_and_part_columns(read, pair):
    frame, model = SERIES.assign(**PAIRS[pair]), MODELS[pair[0]]
    assert model.fit(frame).llf == LLF
    assert model.fit(read(csv(frame))).llf == LLF
    with pytest.raises(fiml.DataError, match=r"no row for 1961Q3|no row for 1960M07"):
        model.fit(frame.drop(index=6))


BY_QUARTER = SERIES.assign(**PAIRS["Q numbers"])
FRAMES = {
    "Y column": FRAME,
    "Y reversed": FRAME[::-1],
    "Y unnamed index": labelled(range(22), "A").set_axis(range(1920, 1942)),
    "Y periods": SERIES.set_axis(YEARS),
    "Y nullable": FRAME.convert_dtypes(),
    "Y single precision": FRAME.astype("float32"),
    "Y text": pd.read_csv(io.StringIO(EUROPEAN.replace("39,8", ".")), sep=";"),
    "Y lists": FRAME.to_dict("list"),
    "Y series": {name: FRAME.set_index("period")[name].iloc[int(name == "G") :] for name in SERIES},
    "Q periods": SERIES.set_axis(QUARTERS)[::-1],
    "Q dates": SERIES.set_axis(QUARTERS.to_timestamp()),
    "Q zoned dates": SERIES.set_axis(QUARTERS.to_timestamp().tz_localize("Etc/GMT-2")),
    "Q period column": SERIES.assign(when=QUARTERS)[::-1],
    "Q labels": SERIES.set_axis(QUARTERS.astype(str)),
    "Q levels": BY_QUARTER.set_index(["year", "quarter"]),
    "Q year as index": BY_QUARTER.set_index("year"),
    "M dates": SERIES.set_axis(MONTHS.to_timestamp(how="end")),
    "rows arrays": {name: SERIES[name].to_numpy() for name in SERIES},
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_and_dicts_serve_and_never_change(kind):
    data = FRAMES[kind]
    before = pd.DataFrame(data).copy()
    assert MODELS[kind.split()[0]].fit(data).llf == LLF
    Table(data, list(SERIES)).values[:] = 0
    pd.testing.assert_frame_equal(pd.DataFrame(data), before)


def test_no_dates(read):
    assert MODELS["rows"].fit(read(csv(SERIES))).llf == LLF
    assert dated("1", "21", "11").fit(SERIES).llf == LLF
    assert len(read(lines("x,y", "#N/A,1", "#DIV/0!,5", "3,2"))) == 3


def test_the_column_of_periods_can_be_a_series(read):
    model = fiml.Model(MODEL.replace("trend(1931)", "(Period - 1931)"))
    assert model.fit(read(TEXT)).llf == LLF


def test_excel(read):
    notes, quarterly = pd.DataFrame({"About": ["Klein"]}), labelled(QUARTERS.to_timestamp())
    assert MODELS["Y"].fit(read(workbook(data=FRAME, notes=notes), "a.xlsx")).llf == LLF
    with pytest.warns(fiml.DataWarning, match="sheet data was read"):
        assert MODELS["Y"].fit(read(workbook(notes=notes, data=FRAME), "a.xlsx")).llf == LLF
    both = workbook(notes=notes, years=FRAME, quarters=quarterly)
    for sheet in "quarters", 2, "2":
        assert MODELS["Q"].fit(read(both, "a.xlsx", sheet=sheet)).llf == LLF
    for sheet in 0, 3, "months":
        with pytest.raises(fiml.DataError, match="years and quarters"):
            read(both, "a.xlsx", sheet=sheet)


@pytest.mark.parametrize(
    ("kind", "frame", "dates"),
    [
        ("Y", FRAME.astype(dict.fromkeys(SERIES, "float32")), None),
        ("Q", labelled(QUARTERS.to_timestamp()), {"when": "tq"}),
        ("Q", BY_QUARTER, None),
    ],
)
def test_stata(read, kind, frame, dates):
    buffer = io.BytesIO()
    frame.to_stata(buffer, convert_dates=dates)
    assert MODELS[kind].fit(read(buffer.getvalue(), "a.dta")).llf == LLF


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (LINES[0], "no rows of numbers"),
        (lines(*LINES[1:]), "no header"),
        (csv(FRAME.set_index("period").T), "across the page"),
        (TEXT.replace("1925,", ","), "period after 1924 is missing"),
        (TEXT.replace("period", "Jahr").replace("1925,", "l925,"), "'l925', cannot be read"),
        (TEXT.replace(",3.3,5.5", ""), "Line 7 has 8 cells"),
        (TEXT.replace(",5.5", ',"5.5'), "line 7 is never closed"),
        (TEXT.replace("52.6", "about 52"), "C in 1925 is 'about 52'"),
        (TEXT.replace("52.6", "52_6"), "C in 1925 is '52_6'"),
        (TEXT.replace("52.6", '"52,6"'), "both a decimal point"),
        (TEXT.replace("Wg", "Wp"), "More than one column could be Wp"),
        (csv(labelled(MONTHS.strftime("%b-%y"), "date")), "century"),
        (csv(labelled(MONTHS.strftime("%b-%y"))), "century"),
        (csv(labelled(YEARS.strftime("AD%Y"))), "'AD1920', cannot be read"),
        ("x\n1,5\n2,25\n7,0\n", "Line 2 has 2 cells"),
        (csv(labelled(21916 + 91 * np.arange(22), "date")), "count days"),
        (csv(labelled(pd.date_range("1960", periods=22))), "same period"),
        (b"PK\x03\x04 and no more", "spreadsheet"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_faults_in_files_are_named(read, content, message):
    with pytest.raises(fiml.DataError, match=message):
        MODELS["Y"].fit(read(content))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("klein.csv", "read_data"),
        (FRAME[:0], "no rows"),
        ({}, "no rows"),
        ({"C": [1, [2, 3]]}, "C is not a series"),
        ({"C": [1, 2], "P": [1]}, "C has 2 and P has 1"),
        (FRAME.assign(C=1j), "real numbers"),
        (SERIES.drop(index=3), "skip from 2 to 4"),
        (SERIES.set_axis(QUARTERS.where(QUARTERS != "1961Q1")), "after 1960Q4 is missing"),
        (FRAME.set_index(["period", "C"]), "several levels"),
    ],
)
def test_faults_in_frames_are_named(data, message):
    with pytest.raises(fiml.DataError, match=message):
        MODELS["Y"].fit(data)


@pytest.mark.parametrize("path", ["~nobody-at-all/a.csv", "a\0b", "a.[", ".", "", None])
def test_bad_paths(path):
    with pytest.raises(fiml.DataError):
        fiml.read_data(path)


def test_model_files_as_people_save_them(tmp_path):
    text = MODEL.replace("a1", "α1").replace("-", "\u2212").replace(" = ", "\t=\t")
    for encoding in "utf-8-sig", "utf-16":
        (tmp_path / "m.fiml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert fiml.Model.read(tmp_path / "m.fiml").fit(FRAME).llf == LLF


CELLS = st.sampled_from(
    [
        *("year", "quarter", "date", "x", "", " ", '"', "#", "NA", "Total", "1", "2", "3", "1,5"),
        *("1960", "1961", "1960.1", "1960.2", "1960Q1", "1960Q2", "1/2/1960", "1e999", "9" * 30),
    ]
)
TABLES = st.builds(
    lambda rows, delimiter: "\n".join(map(delimiter.join, rows)).encode(),
    st.integers(1, 4).flatmap(lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n))),
    st.sampled_from(",;\t "),
)
DAMAGED = st.builds(
    lambda at, size, new: TEXT.encode()[:at] + new + TEXT.encode()[at + size :],
    st.integers(0, len(TEXT)),
    st.integers(0, 60),
    st.binary(max_size=4),
)


@settings(max_examples=200)
@given(st.binary() | TABLES | DAMAGED)
def test_any_bytes_give_a_frame_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    with (
        warnings.catch_warnings(action="ignore", category=fiml.DataWarning),
        contextlib.suppress(fiml.FimlError),
    ):
        frame = fiml.read_data(path)
        assert Table(frame, ["x", "C"]).periods.count == len(frame) > 0


def test_the_manual_runs(tmp_path, monkeypatch, capsys):
    shutil.copy(case_file("klein", "model.fiml"), tmp_path / "klein.fiml")
    shutil.copy(case_file("klein", "data.csv"), tmp_path / "klein.csv")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "data.md").read_text(encoding="utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, {})
    assert [float(word) for word in capsys.readouterr().out.split()] == [LLF] * 3
