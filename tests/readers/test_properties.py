"""Any dialect reads back the same, and damage of any kind raises only InputError."""

import contextlib
import csv
import io
import os
import random

import openpyxl
import pytest

from fishstate.readers import read, read_columns, read_many
from fishstate.support.errors import InputError
from tests.readers.samples import ASPIC, SAG, SPICT, VPA

ROUNDS = int(os.environ.get("FISHSTATE_FUZZ_ROUNDS", 100))
JUNK = [b",", b";", b"\t", b" ", b"\n", b"\r", b'"', b"#", b".", b"-", b"\0", b"\xff\xfe", b"\xe9", b"NA"]
JUNK += [b"0", b"1", b"999", b"1e999", b"1e308", b"2000", b"-1", b"year", b"total", b"se", "²".encode()]


def written(rng, years, catch, index):
    """The bytes of a table in a dialect drawn at random."""
    mark, delimiter = rng.choice(".,"), rng.choice(",;\t|")
    thousands = rng.choice(["", " ", "\xa0", "'", "," if mark == "." else "."])
    gap = rng.choice(["", "NA", "n/a", ".", "-", "#N/A"])
    form = rng.choice(["{0}", "{0}.0", "{0}/{1}", "{0}-{2:02}", "{0}-01-01", "31/12/{0}", "Jul {0}"])
    names = rng.choice([("year", "catch", "cpue"), ("Année", "Captures (t)", "Indice"), ("YR", "LANDINGS_T", "SURVEY")])

    def figure(value):
        return gap if value is None else f"{value:,}".translate({ord(","): thousands, ord("."): mark})

    rows = [
        [form.format(y, y + 1, (y + 1) % 100), figure(c), figure(i)]
        for y, c, i in zip(years, catch, index, strict=True)
    ]
    if rng.random() < 0.3:
        rows = [[row[0], names[j], row[j]] for row in rows for j in (1, 2)]
        names = (names[0], "series", "value")
    rng.shuffle(rows)
    rows.insert(rng.randrange(len(rows)), ["", "", ""])
    order = rng.sample(range(3), 3)
    rows = [[row[j] for j in order] for row in [names, *rows, *[["Total", figure(sum(years)), ""]] * rng.randrange(2)]]
    rows = [["Cod, area 27; 1990 to 2020"], []] * rng.randrange(2) + rows + [["Source: a report"]] * rng.randrange(2)
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n", "\r"])).writerows(
        rows
    )
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]))


def test_every_dialect_reads_back_the_same(tmp_path):
    path = tmp_path / "stock.csv"
    for seed in range(2 * ROUNDS):
        rng = random.Random(seed)
        years = list(range(first := rng.randrange(1880, 2010), first + rng.randrange(3, 15)))
        digits, scale = rng.choice([None, 1, 3]), 10 ** rng.randrange(1, 8)
        catch = [round(rng.uniform(0, scale), digits) for _ in years]
        # The first value settles the decimal mark.
        index = [0.25] + [rng.choice([None, round(rng.uniform(1, 5000), 3)]) for _ in years[1:]]
        path.write_bytes(written(rng, years, catch, index))
        stock = read(path)
        (found,) = stock.indices.values()
        assert (stock.years.tolist(), stock.catch.tolist()) == (years, catch), seed
        assert list(zip(found.time, found.value, strict=True)) == [
            (year, value) for year, value in zip(years, index, strict=True) if value
        ], seed


def mangled(rng, raw):
    for _ in range(rng.randrange(1, 5)):
        at, lines = rng.randrange(len(raw) + 1), raw.split(b"\n")
        kind = rng.randrange(10)
        if kind < 6:
            raw = raw[:at] + rng.choice([b"", *JUNK]) + raw[at + rng.randrange(4) :]
        elif kind < 9:
            row = rng.randrange(len(lines))
            lines[row : row + 1] = rng.choice([[], [lines[row]] * 2, [rng.choice(lines)]])
            raw = b"\n".join(lines)
        else:
            raw = raw[:at]
    return raw


def sample_workbook():
    book, raw = openpyxl.Workbook(), io.BytesIO()
    for row in (["year", "catch"], [2000, 1], [2001, 2]):
        book.active.append(row)
    book.save(raw)
    return raw.getvalue()


SOURCES = {
    "wide": {"a.csv": "Cod / year,catch,cpue,cpue_se,effort / 2000,10,1.5,0.1,2 / 2001,20,2.5,0.2,3 / Total,30"},
    "effort": {"a.csv": "year;quarter;catch;effort / 2000;1;1,5;2 / 2001;1;2,5;3"},
    "across": {"a.csv": "series,2000,2001,2002 / catch,10,20,30 / cpue,1.5,2.5,3.5"},
    "long": {"a.csv": "stock,date,series,value / a,2000-01,catch,1 / a,2000-07,catch,2 / a,2000-07,cpue,2"},
    "sag": {"a.csv": SAG + " / x,1,2000,5,SSB,t,10,11 / x,1,2001,6,SSB,t,20,25"},
    "spict": {"a.txt": SPICT},
    "xml": {"a.xml": "<?xml version='1.0'?> / <A><Fish_Data><Year>2000</Year><Catches>1</Catches></Fish_Data></A>"},
    "stacked": {"a.csv": "year,catch / 2000,1 / 2001,2 / 2002,3 /  / year,cpue / 2000,1 / 2001,2 / 2002,3"},
    "timed": {"a.csv": "index,timeC,season,obsC,timeI,obsI / 0,2000,1,1,2000.5,2 / 1,2000,2,1,,"},
    "aspic": {"a.inp": ASPIC},
    "jabba": {"catch.csv": "Yr,A,B / 2000,1,2", "cpue.csv": "Yr,A / 2000,1", "se.csv": "Yr,A / 2000,0.1"},
    "lowestoft": VPA,
    "workbook": {"a.xlsx": sample_workbook()},
}


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("kind", SOURCES)
def test_damage_raises_only_input_errors(tmp_path, kind):
    files = {
        tmp_path / name: text if isinstance(text, bytes) else text.replace(" / ", "\n").encode()
        for name, text in SOURCES[kind].items()
    }
    refused = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        damaged = rng.choice(list(files))
        for path, raw in files.items():
            path.write_bytes(mangled(rng, raw) if path == damaged else raw)
        try:
            read(tmp_path, format=rng.choice([None] * 20 + ["wide", "long", "sag", "spict", "aspic", "lowestoft"]))
        except InputError as error:
            assert str(tmp_path) in str(error) or "1e308" in str(damaged.read_bytes()), seed
            refused += 1
        for reader in (read_columns, read_many):
            with contextlib.suppress(InputError):
                reader(damaged)
    assert refused > 0
