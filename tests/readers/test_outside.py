"""Files from real assessments, against totals worked out independently."""

import numpy as np
import pytest

from fishstate.readers import inspect, read, read_many


@pytest.mark.parametrize(
    ("path", "format", "first", "last", "catch", "indices", "values"),
    [
        ("jabba/swordfish_south_atlantic", "jabba", 1950, 2015, 503490.245, 8, 112),
        ("jabba/swordfish_indian_ocean", "jabba", 1950, 2015, 847282.83, 6, 95),
        ("ices_sag/herdata.csv", "sag", 1974, 2017, 8887773, 1, 45),
        ("ices_sag/hkedata.csv", "sag", 1978, 2016, 2375315, 1, 40),
        ("ices_sag/ne_arctic.csv", "sag", 1946, 2020, 50435719, 1, 76),
        ("spict/NA_SMA/data.txt", "spict", 1990, 2015, 97170.917, 2, 43),
        ("spict/pol_albacore.txt", "wide", 1967, 1989, 558.5, 1, 23),
        ("aspic/bigeye_run3/aspic.inp", "aspic", 1950, 2009, 3448908.26, 1, 48),
        ("aspic/albacore_north_run2", "aspic", 1930, 2011, 2756000, 2, 34),
    ],
)
def test_totals(outside, path, format, first, last, catch, indices, values):
    reading = inspect(outside / path)
    stock = reading.stock
    assert (reading.format, stock.years[0], stock.years[-1]) == (format, first, last)
    assert stock.catch.sum() == pytest.approx(catch, abs=0.01)
    assert len(stock.indices) == indices
    assert sum(len(index.value) for index in stock.indices.values()) == values


@pytest.mark.parametrize(
    ("folder", "first", "last", "catch_2000", "fleets", "time"),
    [
        ("nea_cod_2020", 1946, 2019, 413112.05, 4, 1981.137),
        ("nea_haddock", 1950, 2018, 70739.29, 4, 1991.95),
        ("north_sea_cod", 1963, 2014, 82922.22, 2, 1983.125),
    ],
)
def test_lowestoft(outside, folder, first, last, catch_2000, fleets, time):
    stock = read(outside / "lowestoft" / folder)
    assert (stock.years[0], stock.years[-1], len(stock.indices)) == (first, last, fleets)
    assert stock.catch[2000 - first] == pytest.approx(catch_2000, abs=0.01)
    assert next(iter(stock.indices.values())).time[0] == pytest.approx(time)


def test_survey_biomass_agrees_with_the_bundled_series(outside, data):
    bundled = read(data / "nea_cod.csv", join=data / "nea_cod_survey_biomass.csv", index="winter_trawl")
    index = read(outside / "lowestoft/nea_cod_2020").indices["FLT15: NorBarTrSur"]
    np.testing.assert_allclose(index.value, bundled.indices["winter_trawl"].value, atol=0.51)


def test_jabba_standard_errors(outside):
    indices = read(outside / "jabba/swordfish_south_atlantic").indices.values()
    assert sum(index.se.sum() for index in indices) == pytest.approx(14.423, abs=0.001)


def test_spict_indices(outside):
    indices = read(outside / "spict/NA_SMA/data.txt").indices.values()
    assert [index.value.sum() for index in indices] == pytest.approx([1116.2708, 525.309], abs=0.001)


@pytest.mark.parametrize(("name", "ssb"), [("herdata", 1683199), ("hkedata", 76696)])
def test_sag_biomass_is_marked_as_assessed(outside, name, ssb):
    index = read(outside / f"ices_sag/{name}.csv").indices["SSB"]
    assert (index.value[0], index.assessed) == (ssb, True)


def test_ram_legacy(outside):
    stocks = read_many(outside / "ram_legacy/ram_v4.491_extract.csv", "stockid")
    assert len(stocks) == 50
    assert sum(len(stock.years) for stock in stocks.values()) == 3224 - 158
    assert stocks["PANCHPERUNC"].catch.sum() == 255441400
    assert (stocks["CODNEAR"].units, stocks["CODNEAR"].indices["biomass"].assessed) == ("MT", True)


def test_cmsy(outside):
    stocks = read_many(outside / "cmsy/O_ICES_BS_Catch_7.csv", "Stock")
    assert (len(stocks), sum(bool(stock.indices) for stock in stocks.values())) == (201, 169)
    cod = read(outside / "cmsy/O_ICES_BS_Catch_7.csv", stock="cod-arct")
    assert (cod.years[0], cod.years[-1], cod.catch.sum()) == (1946, 2014, 45689498)


def test_workbook_covariate(outside, write):
    catches = write("year,catch / " + " / ".join(f"{year},1" for year in range(1921, 2020)))
    stock = read(catches, join=outside / "environment/Kola_section_temperature.xlsx", covariates="Kola")
    kola = stock.covariates["Kola"]
    assert [len(kola), kola.mean(), kola.min(), kola.max()] == pytest.approx([100, 4.1397, 2.8417, 5.3567], abs=1e-4)
