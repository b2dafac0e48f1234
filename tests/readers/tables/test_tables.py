"""Wide and long tables: layouts, numbers, times and the choice of columns."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fishstate.readers import inspect, read, read_columns, read_many
from fishstate.support.errors import InputError
from fishstate.support.limits import LIMITS
from fishstate.support.wording import flags

PLAIN = ([2000, 2001, 2002], [10, 20, 30], [[1.5, 2.5, 3.5]])


def numbers(stock):
    return stock.years.tolist(), stock.catch.tolist(), [i.value.tolist() for i in stock.indices.values()]


@pytest.mark.parametrize(
    "text",
    [
        '"catch" "year" "cpue" / "1" 10 2000 1.5 / "2" 20 2001 2.5 / "3" 30 2002 3.5',
        '"year" "catch" "cpue" / "1" 2000 10 1.5 / "2" 2001 20 2.5 / "3" 2002 30 3.5',
        ",catch,cpue / 2000,10,1.5 / 2001,20,2.5 / 2002,30,3.5",
        "# year catch cpue / 2.000e+03 1e1 1.5 / 2.001e+03 2e1 2.5 / 2.002e+03 3e1 3.5",
        "Period,2000-2002 / Year,2024 / year,catch,cpue / 2000,10,1.5 / 2001,20,2.5 / 2002,30,3.5",
        "Year,Catch,CPUE / ,t,kg/h / 2000,10,1.5 / 2001,20,2.5 / 2002,30,3.5 / Mean,20,2.5 / * provisional",
        "Jahr;Fang (t);Index / 31.12.2000;10;1,5 / 31.12.2001;20;2,5 / 31.12.2002;30;3,5",
        "date,landings,catch per tow / 2000-07-01,10,1.5 / 2001-07-01,20,2.5 / 2002-07-01,30,3.5",
        "date,catch,cpue / 2000-01-01 00:00:00,10,1.5 / 2001-01-01 00:00:00,20,2.5 / 2002-01-01 00:00,30,3.5",
        "season,catch,cpue / 2000-01,10,1.5 / 2001-02,20,2.5 / 2002-03,30,3.5",
        "Tahun,catch,cpue / 2000,10,1.5 / 2001,20,2.5 / 2002,30,3.5",
        "series,2000,2001,2002 / catch,10,20,30 / cpue,1.5,2.5,3.5",
        "year,catch,TAC,NAO index,cpue / 2000,10,9,1,1.5 / 2001,20,9,1,2.5 / 2002,30,9,1,3.5",
        "year,catch A,catch B,total catch,cpue / 2000,4,6,10,1.5 / 2001,4,16,20,2.5 / 2002,4,26,30,3.5",
        "year,series,value / 2000,catch,10 / 2001,catch,20 / 2002,catch,30 / 2002,cpue,3.5 / 2001,cpue,2.5"
        " / 2000,cpue,1.5",
        "year,fleet,catch,cpue / 2000,a,4,1.5 / 2001,a,4,2.5 / 2002,a,4,3.5 / 2000,b,6, / 2001,b,16, / 2002,b,26,",
        "year,fleet,type,value / 2000,SE,catch,9 / 2001,SE,catch,19 / 2002,SE,catch,29 / 2000,N,catch,1"
        " / 2001,N,catch,1 / 2002,N,catch,1 / 2000,N,index,1.5 / 2001,N,index,2.5 / 2002,N,index,3.5",
        "year,semester,catch,cpue / 2000,1,4,1.5 / 2000,2,6, / 2001,1,4,2.5 / 2001,2,16, / 2002,1,4,3.5 / 2002,2,26,",
        "date,catch,cpue / 01/01/2000,4,1.5 / 01/07/2000,6, / 01/01/2001,4,2.5 / 01/07/2001,16,"
        " / 01/01/2002,4,3.5 / 01/07/2002,26,",
    ],
)
def test_layouts(write, text):
    assert numbers(read(write(text))) == PLAIN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year;catch / 2000;1.234 / 2001;987", "1.234 or 1234.*--decimal"),
        ('year,catch / 2000,"1,234" / 2001,987', "1234 or 1.234.*--decimal"),
        ("year;catch / 2000;1.5 / 2001;2,5 / 2002;3,5", "line 2.*decimal mark"),
        ("year,catch,cpue / 2000,15,900,1.5 / 2001,900,2.5", "line 2: 4 cells under 3"),
        ("year,catch,cpue / 2000,15,900, / 2001,900,2.5", "line 2: 4 cells under 3"),
        ("year catch cpue / 2000 10 1.5 / 2001 2.5 / 2002 30 3.5", "line 3: 2 cells"),
        ("year,catch / 2000,17.5¹ / 2001,20", "line 2.*not a number"),
        ("year,catch / 2000,10 / 2001*,20", "line 3.*not a year"),
        ("year,catch / 2000,10 / ,20", "line 3: the year is blank"),
        ("year,catch / 2000,10 / 2001,20 / 2092,5", "jumps from 2001 to 2092"),
        ('year,catch,note / 2000,10,"new / 2001,20, / 2002,30,', "line 2: a quotation mark"),
        ("Year,Catch,Year,CPUE / 2000,1,2001,5 / 2001,2,2002,6", "line 2.*second year column"),
        ("timeC,obsC,timeI,obsI / 2000,1,2001,5 / 2001,2,2002,6", "line 2.*second year column"),
        ("year,catch / 2000,10 / 2001 (sum to June),7", "line 3.*not a year"),
        ("2000,10 / year,catch / 2001,20", "data above the headings"),
        ("2000,10,1.5 / 2001,20,2.5", "no year column"),
        ("year,catch,cpue / 2000,10,1.5 / year,cpue,catch / 2001,2.5,20", "second table"),
        ("year,catch,cpue,cpue / 2000,10,1.5,2", "more than one index"),
        ("year,catch trawl,catch line / 2000,10,1", flags("catch", ["catch trawl", "catch line"])),
        ("year,quarter,catch / 2000,1,1 / 2000,3,1 / 2001,1,1 / 2001,3,1 / 2002,1,1", "finer.*2002"),
        ("year,age,catch / 2000,1,10 / 2000,2,20", "--format at-age"),
        ("year,catch,cpue,se / 2000,10,150,20", "too large for the standard error"),
        ("year,catch,catch_units / 2000,10,MT / 2001,10,E03", "mixes MT and E03"),
        ("year,survey,catch,index / 2000,a,10,1 / 2000,b,10,2", "same catches"),
        ("year,fleet,catch / 2000,a,1 / 2001,a,2 / 2000,b,5", "'catch b' has no catch for 2001"),
        ("stock,year,catch / a,2000,1 / b,2001,2", "2 stocks.*--stock"),
        ("stock,year,catch / a,2000,1 / ,2001,2 / b,2000,2", "line 3: 'stock' is blank"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=rf"stock\.csv.*{message}"):
        read(write(text))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"index": "cpeu"}, "Did you mean 'cpue'"),
        ({"catch": ["catch", "catch"]}, "named twice"),
        ({"timing": {"cpue": 7}}, "fraction of the year"),
        ({"timing": {"survey": 0.5}}, "unknown index 'survey'"),
        ({"format": "jaba"}, "Did you mean 'jabba'"),
        ({"indices": "cpue"}, "Did you mean 'index'"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"stock": "cod"}, "no stock column"),
        ({"year": "when"}, "unknown column 'when'"),
        ({"join": "absent.csv"}, "absent.csv: no such file"),
    ],
)
def test_bad_options(cases, keywords, message):
    with pytest.raises(InputError, match=message):
        read(cases / "clean.csv", **keywords)


@pytest.mark.parametrize(("decimal", "catch"), [(".", 1.234), (",", 1234)])
def test_decimal_option_settles_a_doubt(write, decimal, catch):
    assert read(write("year;catch / 2000;1.234"), decimal=decimal).catch[0] == catch


def test_named_fleets_may_start_late_but_not_have_gaps(write):
    stock = read(write("year,a,b / 2000,1, / 2001,2,5 / 2002,,6"), catch=["a", "b"], index=[])
    assert stock.catch.tolist() == [1, 7, 6]
    assert sum("counts as no catch" in warning for warning in stock.warnings) == 2
    with pytest.raises(InputError, match="'b' has no catch for 2001"):
        read(write("year,a,b / 2000,1,4 / 2001,2, / 2002,3,6"), catch=["a", "b"])
    with pytest.raises(InputError, match="no fleet has a catch for 2001"):
        read(write("year,a,b / 2000,1, / 2001,, / 2002,,6"), catch=["a", "b"])
    with pytest.raises(InputError, match="different units"):
        read(write("year,a_t,b_kt / 2000,1,4"), catch=["a", "b"])


@pytest.mark.parametrize("top", ["Year,Catch,CPUE,", "Year,Catch,CPUE,CPUE"])
def test_merged_headings(write, top):
    stock = read(write(f"{top} / ,,trawl,line / 2000,10,1.5,7"))
    assert {name: index.value[0] for name, index in stock.indices.items()} == {"CPUE trawl": 1.5, "CPUE line": 7}


def test_errors_pair_by_heading(write):
    stock = read(write("year,catch,CV survey (%),cpue,survey,cpue_se / 2000,10,30,1.5,7,0.1"))
    assert {name: index.se[0] for name, index in stock.indices.items()} == {"cpue": 0.1, "survey": 0.3}


def test_index_finer_than_a_year_is_split(write):
    stock = read(write("time,catch,cpue / 2000,4,1 / 2000.5,6,2 / 2001,4,3 / 2001.5,6,4"))
    assert stock.catch.tolist() == [10, 10]
    assert stock.indices["cpue month 7"].time.tolist() == [2000.5, 2001.5]
    assert stock.indices["cpue month 7"].value.tolist() == [2, 4]


def test_suspect_values_are_named(write):
    rows = [f"{2000 + i},10,{9999 if i == 3 else 2},{-999 if i == 1 else -1}" for i in range(6)]
    stock = read(write(" / ".join(["year,catch,cpue,sst", *rows])), covariates="sst")
    np.testing.assert_array_equal(stock.covariates["sst"][:3], [-1, np.nan, -1])
    assert "9999 in 2003" in " ".join(stock.warnings)
    assert "-999 in 2001" in " ".join(stock.warnings)


def test_cyrillic_code_page(tmp_path):
    path = tmp_path / "cod.csv"
    text = "Вылов трески в Баренцевом море по годам\nГод;Вылов;Индекс\n2000;10;1,5\n2001;20;2,5\n2002;30;3,5"
    path.write_bytes(text.encode("cp1251"))
    assert numbers(read(path)) == PLAIN


def test_data_frames():
    frame = pd.DataFrame({"year": PLAIN[0], "catch": PLAIN[1], "cpue": PLAIN[2][0]})
    dated = frame.drop(columns="year").set_axis(pd.date_range("2000", periods=3, freq="YE"))
    for shape in (frame, frame.set_index("year"), dated, frame.melt("year"), frame.convert_dtypes()):
        assert numbers(read(shape)) == PLAIN
    assert numbers(read(read(frame).table())) == PLAIN
    with pytest.raises(InputError, match="2001"):
        read(frame.assign(catch=pd.array([1, None, 3], dtype="Int64")))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_sheets(tmp_path):
    catches = [["Cod"], [], [None, "Year", "Catch"]]
    catches += [[None, datetime.date(2000 + i, 1, 1), 10 * (i + 1)] for i in range(3)]
    survey = [["year", "index"], [2000, 1.5], [2001, 2.5], [2002, "3.5"], [2003, "#DIV/0!"]]
    path = workbook(tmp_path / "cod.xlsx", Notes=[["Read me"]], Catch=catches, Survey=survey)
    assert "other sheets are not read ('Notes', 'Survey')" in " ".join(read(path).warnings)
    stock = read(path, sheet=["catch", "survey"])
    assert numbers(stock) == PLAIN
    assert "count as blank, in cells 'B5'" in " ".join(stock.warnings)
    with pytest.raises(InputError, match="--sheet"):
        read(workbook(tmp_path / "two.xlsx", Old=catches, New=catches))


def test_limits(write, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="years: 1,001"):
        read(write("year,catch / " + " / ".join(f"{1000 + i},1" for i in range(1001))))
    with pytest.raises(InputError, match="indices: 201"):
        read(write("year,catch," + ",".join(f"cpue{i}" for i in range(201)) + " / 2000,1" + ",1" * 201))
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(LIMITS["file bytes"] + 1)
    with pytest.raises(InputError, match="file bytes"):
        read(tmp_path / "big.csv")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "year", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns"):
        read(tmp_path / "far.xlsx")
    monkeypatch.setitem(LIMITS, "unpacked workbook bytes", 10_000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 20_000)
    with pytest.raises(InputError, match="unpacked workbook bytes"):
        read(tmp_path / "packed.xlsx")


def test_a_bad_stock_does_not_stop_the_rest(write):
    path = write("area,yr,ct / a,1999,NA / a,2000,1 / a,2001,2 / b,2000,1 / b,20O1,2 / c,2000,x / d,2000,4")
    stocks = read_many(path, "area", join=write("area,year,cpue / d,2000,7", "survey.csv"))
    assert numbers(stocks["a"]) == ([2000, 2001], [1, 2], [])
    assert "no catch is given for 1999" in " ".join(stocks["a"].warnings)
    assert "line 6" in str(stocks["b"])
    assert isinstance(stocks["c"], InputError)
    assert numbers(stocks["d"]) == ([2000], [4], [[7]])
    assert inspect(path, by="area", stock="D").stock.name == "d"


@pytest.mark.parametrize(
    "text",
    [
        '"","r","K" / "1",0.25,1200 / "2",0.5,1e3',
        '"r" "K" / "1" 0.25 1200 / "2" 0.5 1000',
        '# model = "x / r,K / # Adaptation terminated / 0.25,1200 / 0.5,1000 / # Elapsed: 1.5, 2',
        "run;r;K / a;0,25;1.200 / b;0,5;1.000",
    ],
)
def test_columns_of_draws(write, text):
    assert {k: v.tolist() for k, v in read_columns(write(text)).items()} == {"r": [0.25, 0.5], "K": [1200, 1000]}


@pytest.mark.parametrize("text", ["r,K / 0.2,1 / 0.3", "r,K / 0.2,1 / x,2", "r,r / 1,2", "1,2 / 3,4", "r,K"])
def test_bad_draws(write, text):
    with pytest.raises(InputError, match=r"stock\.csv"):
        read_columns(write(text))
