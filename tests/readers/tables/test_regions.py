"""Workbooks as people keep them: tables far down a sheet, beside others, and among workings."""

import random
import re

import openpyxl
import pytest

from fishstate.readers import read
from fishstate.support.errors import InputError

YEARS = range(2000, 2008)
CATCH = [["Year", "Catch (t)"], *([year, 100.5 + year % 7] for year in YEARS)]
SURVEY = [["Year", "Survey"], *([year, 1.5 + year % 5] for year in YEARS[2:])]
BOTH = [[*row, "Survey" if row[0] == "Year" else 1.5 + row[0] % 5] for row in CATCH]
WORKINGS = [["Parameters"], ["r", 0.3, 0.1], ["K", 2000, 1999], ["First year", 2000, 2007], ["Year", 2024]]


def saved(path, **sheets):
    """A workbook whose sheets each hold (row, column, table), counted from 1."""
    book = openpyxl.Workbook()
    for name, tables in sheets.items():
        sheet = book.create_sheet(name)
        for top, left, rows in tables:
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.cell(top + i, left + j, cell)
    book.save(path)
    return path


def turned(rows):
    return [list(column) for column in zip(*rows, strict=True)]


def assert_whole(stock, survey=SURVEY, seed=None):
    assert list(zip(stock.years, stock.catch, strict=True)) == [tuple(row) for row in CATCH[1:]], seed
    (index,) = stock.indices.values()
    assert list(zip(index.time, index.value, strict=True)) == [(row[0], row[-1]) for row in survey[1:]], seed


def test_a_table_is_found_anywhere_among_workings(tmp_path):
    for seed in range(30):
        rng = random.Random(seed)
        table = [*BOTH, *[["Total", 827.0]] * rng.randrange(2)]
        table = turned(BOTH) if rng.random() < 0.3 else table
        top, left = rng.choice([9, 41, 700]), rng.randrange(1, 30)
        around = [(2, rng.randrange(1, 30), WORKINGS), (top + 13, left, WORKINGS), (top + 2, left + 12, WORKINGS)]
        path = saved(tmp_path / "a.xlsx", Model=[(top, left, table), *rng.sample(around, rng.randrange(4))])
        assert_whole(read(path), BOTH, seed)


def test_several_tables_are_listed_with_ranges_that_work(tmp_path):
    for seed in range(30):
        rng = random.Random(seed)
        top, left, gap = rng.randrange(1, 50), rng.randrange(1, 30), rng.randrange(3)
        first, second = rng.sample([CATCH, SURVEY], 2)
        if rng.random() < 0.25:
            tables = [(top, left, turned(first)), (top + 2 + gap, left, turned(second))]
        elif rng.random() < 0.5:
            tables = [(top, left, first), (top + len(first) + gap, left, second)]
        else:
            tables = [(top, left, first), (top + rng.randrange(3), left + 2 + gap, second)]
        path = saved(tmp_path / "a.xlsx", Notes=[(1, 1, WORKINGS[:3])], Data=tables)
        with pytest.raises(InputError, match="holds 2 tables") as refusal:
            read(path)
        ranges = re.findall(r"(Data![A-Z\d:]+) \(", str(refusal.value))
        assert_whole(read(path, range=ranges if first is CATCH else ranges[::-1]), seed=seed)


def test_ways_to_give_a_range(tmp_path, write):
    path = saved(tmp_path / "a.xlsx", Data=[(41, 2, CATCH), (41, 5, SURVEY)], Other=[(1, 1, SURVEY)])
    assert_whole(read(path, sheet="data", range=["b41:c49", "$E$41:$F$47"]))
    assert_whole(read(path, sheet=["Data", "Other"], range="B:C"))
    assert_whole(read(path, range=["'Data'!B41:C", "Other"]))
    assert "goes on below this range" in " ".join(read(path, range="Data!B41:C48").warnings)
    for cells, message in [("B41:C49", "several sheets"), ("Data!B41", "like B41:E70"), ("Dta!B:C", "Did you mean")]:
        with pytest.raises(InputError, match=message):
            read(path, range=cells)

    text = write(" / ".join(",".join(map(str, row)) for row in [*CATCH, [], *SURVEY]))
    with pytest.raises(InputError, match=r"A1:B9.*A11:B17"):
        read(text)
    assert_whole(read(text, range=["A1:B9", "A11:B17"]))


def test_tables_with_the_same_years_are_one(tmp_path):
    survey = [[row[0], row[2]] for row in BOTH]
    assert_whole(read(saved(tmp_path / "a.xlsx", Data=[(1, 1, CATCH), (1, 4, survey)])), BOTH)


def test_every_table_of_a_joined_workbook_is_offered(tmp_path):
    heat = [["Year", "sst"], *([year, 4.0] for year in YEARS)]
    other = saved(tmp_path / "b.xlsx", Heat=[(1, 1, heat)], Survey=[(9, 9, SURVEY)])
    assert_whole(read(saved(tmp_path / "a.xlsx", Catch=[(1, 1, CATCH)]), join=other, covariates="sst"))


@pytest.mark.parametrize(("row", "year"), [(4, "2003*"), (8, "2007 (prelim.)"), (8, None), (1, "20OO")])
def test_a_slip_never_shortens_a_table(tmp_path, row, year):
    table = [[year, *cells[1:]] if i == row else cells for i, cells in enumerate(BOTH)]
    with pytest.raises(InputError, match=f"row {20 + row}"):
        read(saved(tmp_path / "a.xlsx", Data=[(1, 1, WORKINGS), (20, 2, table)]))


def test_a_total_labelled_in_the_margin(tmp_path):
    tables = [(1, 1, WORKINGS), (20, 2, BOTH), (29, 1, [["Total", None, 827.0]])]
    assert_whole(read(saved(tmp_path / "a.xlsx", Data=tables)), BOTH)


def test_blank_rows_and_columns_within_a_table(tmp_path):
    table = [[year, catch, None, index] for year, catch, index in BOTH]
    assert_whole(read(saved(tmp_path / "a.xlsx", D=[(1, 1, WORKINGS), (20, 2, table[:5]), (32, 2, table[5:])])), BOTH)
