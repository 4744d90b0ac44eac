"""Files in the layouts of real downloads, with invented numbers."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fiml
from fiml._cli import main
from fiml._data import clean
from fiml._data.delimited import text_rows
from fiml._data.grid import frame_of
from support import ROOT

LAYOUTS = ROOT / "tests" / "readers" / "layouts"
QUARTERS = pd.period_range("2001Q1", periods=6, freq="Q", name="period")
WANT = pd.DataFrame({"gdp": [1.5, 2, 4, 3, 7, 5], "cpi": [9.0, 8, 6, 7, 2, 1]}, QUARTERS)
LAGGED = fiml.Model("parameters b\nequation e: gdp = b*gdp(-1)")


def twin_of(path):
    return fiml.read_data(path.with_name(path.name.split(".")[0] + ".expected.csv"))


def assert_same(got, want):
    assert list(map(str, got.index)) == list(map(str, want.index))
    assert list(got.columns) == list(want.columns)
    np.testing.assert_array_equal(got.to_numpy(float), want.to_numpy(float))


@pytest.fixture
def read(tmp_path):
    def read(*contents, **options):
        paths = [tmp_path / f"{k}.csv" for k in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fiml.read_data(*paths, **options)

    return read


def long(**labels):
    frame = WANT.rename(index=lambda period: str(period).replace("Q", "-Q")).reset_index()
    return frame.melt("period", var_name="indicator").assign(**labels)


@pytest.mark.filterwarnings("ignore:The data have fewer cells than names on line 2")
@pytest.mark.parametrize(
    "path",
    [path for path in sorted(LAYOUTS.glob("read/*")) if "expected" not in path.name],
    ids=lambda path: path.name,
)
def test_a_download_equals_its_clean_twin(path):
    assert_same(fiml.read_data(path), twin_of(path))


def test_stacked_frequencies_need_a_choice():
    path = LAYOUTS / "read-or-say" / "ons.csv"
    with pytest.raises(fiml.DataError, match='yearly and quarterly.*frequency="Q"'):
        fiml.read_data(path)
    assert_same(fiml.read_data(path, frequency="Q"), twin_of(path))
    assert fiml.read_data(path, frequency="Y")["ZZAA"].to_dict() == {2001: 409, 2002: 420.5}
    with pytest.raises(fiml.DataError, match="no monthly data: its rows are quarterly"):
        fiml.read_data(LAYOUTS / "read" / "sdmx-long.csv", frequency="M")


@pytest.mark.parametrize("name", ["short-quarters2", "weekly-second-column"])
def test_lags_on_rows_that_were_merely_numbered_are_doubted(name):
    data = fiml.read_data(LAYOUTS / "read-or-say" / f"{name}-newest-first.csv")
    with pytest.warns(fiml.DataWarning, match="looks like time"):
        LAGGED.fit(data)
    fiml.Model("parameters b\nequation e: gdp = b*rate").fit(data)


@pytest.mark.parametrize(
    "labels", ["W{k} 02", "02M{k}", "{k}.Mai 2002", "Mar {k}0", "1{k}:30", "02/0{k}/03"]
)
def test_what_looks_like_time(labels):
    data = {"gdp": WANT["gdp"].to_numpy(), "when": [labels.format(k=k) for k in (9, 8, 6, 4, 2, 1)]}
    with pytest.warns(fiml.DataWarning, match="when looks like time"):
        LAGGED.fit(data)


def test_numbers_look_like_time_only_if_they_are_so_named_and_fall():
    data = {"gdp": WANT["gdp"].to_numpy(), "note": list("abcdef"), "week": [1, 8, 15, 22, 29, 36]}
    LAGGED.fit(data)
    with pytest.warns(fiml.DataWarning, match="runs from 36 to 1"):
        LAGGED.fit(data | {"week": data["week"][::-1]})


def test_a_row_of_other_numbers_is_not_taken_for_an_observation(read):
    text = (LAYOUTS / "read" / "fred-md.csv").read_text().replace("Transform:", "Codes")
    with pytest.raises(fiml.DataError, match="'Codes', cannot be read"):
        read(text)


def test_several_countries_need_a_choice(read):
    both = pd.concat([long(geo="DE", Country="Germany"), long(geo="FR", Country="France", value=0)])
    text = both.assign(flag=["p", *[""] * 23], multiplier=6).to_csv(index=False)
    with pytest.raises(fiml.DataError, match=r'geo \(DE and FR\).*select=\{"geo": "DE"\}'):
        read(text)
    assert_same(read(text, select={"geo": "DE"}), WANT)
    assert_same(read(text, select={"country": "Germany", "indicator": "cpi"}), WANT[["cpi"]])
    assert list(read(text, select={"indicator": ["gdp"]})) == ["DE", "FR"]
    with pytest.raises(fiml.DataError, match="geo has no US"):
        read(text, select={"geo": "US"})
    with pytest.raises(fiml.DataError, match="Did you mean geo"):
        read(long(geo="DE").to_csv(index=False), select={"geo_": "DE"})


def test_series_that_do_not_overlap_are_not_spliced(read):
    text = long(unit=["old"] * 3 + ["new"] * 9).to_csv(index=False)
    with pytest.raises(fiml.DataError, match="unit"):
        read(text)


def test_a_repeated_value_in_a_long_table_is_refused(read):
    with pytest.raises(fiml.DataError, match="cpi has more than one value for 2002-Q2"):
        read(pd.concat([long(), long().tail(1)]).to_csv(index=False))


def test_a_panel_with_a_column_called_value_is_left_as_it_is(read):
    panel = long().rename(columns={"indicator": "firm"}).assign(capital=np.arange(12.0) ** 2)
    assert list(read(panel.to_csv(index=False))) == list(panel)
    assert read(panel.to_csv(index=False), select={"firm": "cpi"}).index.equals(QUARTERS)


def test_the_layout_of_the_bureau_of_labor_statistics(read):
    rows = [f"{name}  \t2001\tM{k:02}\t{k}\t" for name in ("A1", "B2") for k in range(1, 14)]
    rows += [f"A1  \t2002\tM{k}\t{k}\tP" for k in ("01", "13")]
    text = "\n".join(["series_id\tyear\tperiod\tvalue\tfootnote_codes", *rows])
    assert read(text, frequency="M")["A1"].tolist() == [*range(1, 13), 1]


@pytest.mark.parametrize(
    "text",
    [
        WANT.T.to_csv(),
        WANT[::-1].T.to_csv(sep=";", decimal=","),
        "Line,,2001,,,,2002,\n,,I,II,III,IV,I,II\n1,  gdp,1.5,2,4,3,7,5\n,Addenda:,,,,,,\n"
        '2,cpi,9,8,6,7,2,1\n"Legend / Footnotes:"\n1. A note.',
        "freq,item,geo\\time\t2002 \t2001 \t"
        + "\t".join(map(str, QUARTERS))
        + "\nA,gdp,DE\t1 \t2 \t: \t: \t: \t: \t: \t: \nQ,gdp,DE\t: \t: c\t1.5 bn\t2\t4\t3\t7\t5"
        + "\nQ,cpi,DE\t: \t: \t9\t8\t6\t7\t2\t1 p",
    ],
)
def test_periods_across_the_page(read, text):
    assert_same(read(text, frequency="Q"), WANT)


def test_the_world_bank_s_data_bank(read):
    text = (
        "Series Name,Series Code,Country Name,1990 [YR1990],1991 [YR1991],1992 [YR1992]\n"
        "Output,NY.GDP,Erewhon,1,..,3\n,,,,,\nData from database: Invented,,,,,\n"
    )
    assert read(text)["NY.GDP"].dropna().to_dict() == {1990: 1, 1992: 3}


def test_a_name_that_is_repeated_gets_its_line(read):
    text = "Line,,2001,2002,2003\n1,Output,1,2,4\n2,Goods,1,1,2\n3,Goods,0,1,2\n"
    assert list(read(text)) == ["Output", "Goods (line 2)", "Goods (line 3)"]


def test_a_column_for_each_vintage_is_not_turned(read):
    assert read("date,2003Q1,2003Q2,2003Q3\n2001,1,2,3\n2002,4,5,6\n")["2003Q2"].tolist() == [2, 5]


def test_archives(read):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("Metadata_Country.csv", "a,b\n1,2\n")
        archive.writestr("data/quarterly.csv", WANT.to_csv())
    assert_same(read(buffer.getvalue()), WANT)
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.writestr("annual.csv", "year,x\n2001,1\n")
    with pytest.raises(fiml.DataError, match="data/quarterly.csv and annual.csv with sheet="):
        read(buffer.getvalue())
    assert_same(read(buffer.getvalue(), sheet="quarterly"), WANT)
    with pytest.raises(fiml.DataError, match="cannot be unpacked"):
        read(gzip.compress(WANT.to_csv().encode())[:-12])


def test_parquet_keeps_its_index(read):
    assert_same(read(WANT.to_parquet()), WANT)


def test_a_gretl_panel_is_not_lagged_in_silence(read):
    text = (LAYOUTS / "read" / "gretl.gdt").read_text().replace('"time-s', '"stacked-time-s')
    with pytest.warns(fiml.DataWarning, match="panel"):
        LAGGED.fit(read(gzip.compress(text.encode())))


def test_files_are_joined_on_their_periods(read):
    parts = WANT[["gdp"]][:2], WANT[["gdp"]][3:].T, long()[lambda rows: rows.indicator == "cpi"]
    got = read(parts[0].to_csv(), parts[1].to_csv(), parts[2].to_csv(index=False))
    assert_same(got, WANT.mask(WANT == 4))
    for other, cause in [
        ((2 * WANT).to_csv(), "gdp in 2001Q1 is 1.5 in .*0.csv, but 3.0"),
        ("year,x\n2001,1\n2002,3\n", "is yearly"),
        ("x,z\n5,1\n2,3\n", "no column of distinct periods"),
    ]:
        with pytest.raises(fiml.DataError, match=cause):
            read(WANT.to_csv(), other)


def test_the_command_line_joins_and_selects(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.fiml").write_text("parameters b\nequation e: gdp = b*z")
    pd.concat([long(geo="DE"), long(geo="FR", value=1)]).to_csv("a.csv", index=False)
    WANT[["cpi"]].rename(columns={"cpi": "z"}).to_csv("b.csv")
    assert main(["fit", "m.fiml", "a.csv", "b.csv", "--select", "geo=DE", "--frequency", "Q"]) == 0
    slope = WANT.gdp @ WANT.cpi / (WANT.cpi @ WANT.cpi)
    assert f"{slope:.6f}" in capsys.readouterr().out


CELLS = [
    "1",
    "2.5",
    "-3e2",
    "0.1234567890123456789",
    "1960.10",
    "1960.11",
    " 4",
    "",
    "NA",
    ":",
    "x",
]
CELLS += ["Total", "1960Q1", '"1,234"', "(2)", "True", "#5", "inf", "1_0", "2,5", "1.234"]


@pytest.mark.filterwarnings("ignore::fiml.DataWarning")
@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, 14), st.sampled_from(CELLS)), max_size=3),
    st.sampled_from(",;\t"),
    st.sampled_from(["date", "", "a"]),
)
def test_pandas_takes_only_files_that_we_would_read_in_the_same_way(edits, delimiter, heading):
    cells = [str(value) for k in range(5) for value in (2000 + k, k / 8, 7 - k)]
    for place, cell in edits:
        cells[place] = cell
    rows = [[heading, "b", "c"], *(cells[k : k + 3] for k in range(0, 15, 3))]
    text = "".join(delimiter.join(row) + "\n" for row in rows)
    quick = clean.read(io.BytesIO(text.encode()), None)
    assert quick is not None or edits
    if quick is not None:
        rows, found = text_rows(text)
        pd.testing.assert_frame_equal(quick, frame_of(rows, None, found), check_exact=True)
