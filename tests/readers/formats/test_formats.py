"""The formats of other assessment programs, on files small enough to check by hand."""

import pytest

from fishstate.readers import inspect, read
from fishstate.support.errors import InputError
from tests.readers.samples import ASPIC, SAG, SPICT, VPA


@pytest.fixture
def folder(write, tmp_path):
    def folder(files):
        for name, text in files.items():
            write(text, name)
        return tmp_path

    return folder


def points(stock):
    return {name: list(zip(i.time.tolist(), i.value.tolist(), strict=True)) for name, i in stock.indices.items()}


def test_lowestoft(folder):
    stock = read(folder(VPA))
    assert stock.catch.tolist() == [50, 45]
    assert points(stock) == {"4VsW": [(2000.75, 4), (2002.75, 7)], "SSB": [(2001, 77)]}
    assert "other ages (0)" in " ".join(stock.warnings)


def test_lowestoft_by_index_file_and_content_codes(folder):
    files = dict(zip(["a.txt", "b.txt", "c.txt", "d.txt"], VPA.values(), strict=True))
    files["e.txt"] = "Landings / 1 1 / 2000 2001 / 1 2 / 5 / 51 / 90"
    files["old.txt"] = VPA["cn.dat"].replace("10 20", "1 2")
    path = folder(files | {"cod.idx": "Cod / 1 / a.txt / B.TXT / c.txt / e.txt"})
    stock = read(path / "cod.idx")
    assert (stock.catch.tolist(), len(stock.indices)) == ([50, 45], 2)
    assert "e.txt in 2001" in " ".join(stock.warnings)
    assert read(path / "cod.idx", catch="total").catch.tolist() == [51, 90]
    with pytest.raises(InputError, match="could each be the catch numbers"):
        read(path)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cn.dat", "10 20", "10 -1", "age 2 in 2000"),
        ("cn.dat", "30 0", "30 1", "age 2 in 2001"),
        ("cn.dat", " / 30 0", "", "2 rows of data are expected"),
        ("cn.dat", "10 20 / 30 0", "2000 10 20 / 2001 30 0", "start with their year"),
        ("cn.dat", "1 / 10 20 / 30 0", "5 / 10 / 30", "not given by age"),
        ("cw.dat", "1.5", "1,5", "line 7"),
        ("survey.dat", "0.5 1", "6 12", "fractions of the year"),
        ("survey.dat", " / 1 9 2 2", "", "line 9"),
        ("survey.dat", "1 77", "1 77 / 1 78", "line 15"),
    ],
)
def test_lowestoft_refusals(folder, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(folder(VPA | {name: VPA[name].replace(old, new)}))


def test_jabba_joins_by_year_and_heading(folder):
    files = {
        "CatchX.csv": "Yr,LL,PS / 2000,1,2 / 2001,3,4",
        "cpueX.csv": "Yr,A,B,C / 2000,1,NA,5 / 2001,2,3,6",
        "seX.csv": "Yr,B,A,D / 2001,0.3,0.2,1 / 2000,,0.1,1",
    }
    stock = read(folder(files))
    assert (stock.name, stock.catch.tolist()) == ("X", [3, 7])
    assert [i.se if i.se is None else i.se.tolist() for i in stock.indices.values()] == [[0.1, 0.2], [0.3], None]
    assert "no column for 'C'" in " ".join(stock.warnings)
    assert "no index is headed 'D'" in " ".join(stock.warnings)


@pytest.mark.parametrize(
    "table", ["Yr,LL,PS,Total / 2000,1,2,3", "Yr,LL,PS,TAC / 2000,1,2,9", "Yr,Catch,Landings / 2000,3,2"]
)
def test_jabba_counts_nothing_twice(folder, table):
    assert read(folder({"catch.csv": table, "cpue.csv": "Yr,A / 2000,1"})).catch.tolist() == [3]


def test_jabba_folder_with_two_stocks(folder):
    path = folder({"catchA.csv": "Yr,LL / 2000,1", "catchB.csv": "Yr,LL / 2000,2"})
    assert read(path, stock="B").catch.tolist() == [2]
    with pytest.raises(InputError, match="--stock"):
        read(path)


def test_aspic(write):
    reading = inspect(write(ASPIC + " / Source: a report", "run.inp"))
    assert (reading.format, reading.stock.catch.tolist()) == ("aspic", [10, 20])
    assert points(reading.stock) == {"Trawl": [(2000.5, 2)], "Survey": [(2001.999, 7)]}
    with pytest.raises(InputError, match="1 rows, where 2 years"):
        read(write(ASPIC.removesuffix(" / 2001 7")))
    with pytest.raises(InputError, match=r"line 12.*holds 1 series"):
        read(write(ASPIC.partition(' / "Survey"')[0]))


def test_spict(write):
    stock = read(write(SPICT))
    assert (stock.catch.tolist(), points(stock)) == ([10, 20], {"fleet 2": [(2001.75, 7)]})
    assert "summed to years" in " ".join(stock.warnings)
    with pytest.raises(InputError, match="do not cover 2001"):
        read(write(SPICT.replace("2001,2002,1", "2001,2001.5,1")))
    with pytest.raises(InputError, match="negative in 2000"):
        read(write(SPICT.replace("1,4", "1,-1")))


def test_sag_takes_landings_when_catches_are_incomplete(write):
    stock = read(write(SAG + " / x,1,2000,5,Biomass index,t,10,na / x,1,2001,6,Biomass index,t,20,25"))
    assert (stock.name, stock.units, stock.catch.tolist()) == ("x", "t", [10, 20])
    assert not stock.indices["StockSize"].assessed
    assert "'Catches' lacks 2000" in " ".join(stock.warnings)


def test_sag_needs_one_assessment(write):
    path = write(SAG + " / x,1,2000,5,SSB,t,10,11 / x,2,2001,6,SSB,t,20,25")
    with pytest.raises(InputError, match="--by AssessmentKey --stock 2"):
        read(path)
    stock = read(path, by="AssessmentKey", stock="2")
    assert (stock.catch.tolist(), stock.indices["StockSize"].assessed) == ([25], True)
