"""Awkward edits of the albacore series, and the bundled data."""

import subprocess
import sys

import numpy as np
import pytest

from fishstate.readers import inspect, read
from fishstate.support.errors import InputError

FLEETS = ["commercial_mlb", "discards_mlb", "bycatch_mlb", "sport_mlb", "personal_mlb"]


def only_index(stock):
    (index,) = stock.indices.values()
    return index


def test_clean_file_has_no_warnings(cases):
    stock = read(cases / "clean.csv")
    assert (stock.name, stock.warnings) == ("clean", ())
    assert stock.years.tolist() == list(range(1967, 1990))
    assert stock.catch.sum() == pytest.approx(558.5)
    assert len(stock.indices["cpue"].value) == 23


@pytest.mark.parametrize(
    ("name", "scale", "units"),
    [("newest_first", 1, ""), ("seasons", 1, "kt"), ("european", 1, ""), ("thousands", 1000, "t")],
)
def test_same_as_clean(cases, name, scale, units):
    clean, stock = read(cases / "clean.csv"), read(cases / f"{name}.csv")
    np.testing.assert_array_equal(stock.years, clean.years)
    np.testing.assert_allclose(stock.catch, scale * clean.catch)
    np.testing.assert_array_equal(only_index(stock).time, only_index(clean).time)
    np.testing.assert_array_equal(only_index(stock).value, only_index(clean).value)
    assert stock.units == units


@pytest.mark.parametrize(
    ("name", "count", "mentions"),
    [
        ("closure", 23, []),
        ("effort", 22, ["1978"]),
        ("zero_index", 22, ["1978"]),
        ("missing_codes", 18, ["negative", "1970, 1971, 1972"]),
        ("survey_after_catch", 24, []),
        ("survey_before_catch", 23, ["1965, 1966; left out"]),
        ("blank_se", 23, ["1980", "0.15"]),
        ("unplaced_columns", 23, ["bycatch", "sst", "--catch", "--index"]),
    ],
)
def test_read_with_a_warning(cases, name, count, mentions):
    stock = read(cases / f"{name}.csv")
    assert len(stock.catch) == 23
    assert len(only_index(stock).value) == count
    assert all(text in " ".join(stock.warnings) for text in mentions)


@pytest.mark.parametrize(
    "name", ["blank_catch", "skipped_year", "negative_catch", "text_in_number", "repeated_year", "year_typo"]
)
def test_refused_by_file_and_year(cases, name):
    with pytest.raises(InputError, match=rf"{name}\.csv.*{19755 if name == 'year_typo' else 1975}\b"):
        read(cases / f"{name}.csv")


def test_effort_gives_the_catch_rate(cases):
    clean = only_index(read(cases / "clean.csv"))
    index = only_index(read(cases / "effort.csv"))
    np.testing.assert_allclose(index.value, clean.value[clean.years != 1978], rtol=1e-4)


def test_a_catch_rate_is_a_mean_over_the_year_unless_it_is_timed(cases):
    stock = read(cases / "effort.csv")
    assert set(only_index(stock).time % 1) == {0.5} and "mid-year" in " ".join(stock.warnings)
    assert set(only_index(read(cases / "effort.csv", timing={"effort": 0})).time % 1) == {0}


def test_blank_standard_error_is_filled(cases):
    assert only_index(read(cases / "blank_se.csv")).se.tolist() == [0.15] * 23


def test_hostile_name_is_kept_as_text(cases):
    name = "=1+1 <b>cpue</b>"
    assert list(read(cases / "hostile_name.csv", index=name).indices) == [name]


def test_inspect_says_which_column_became_what(cases):
    reading = inspect(cases / "unplaced_columns.csv", covariates="sst")
    assert reading.format == "wide"
    uses = {"year": "year", "catch": "catch", "bycatch": "unused", "cpue": "index", "sst": "covariate"}
    assert {column.name: column.use for column in reading.columns} == uses
    assert reading.names("catch") == ["catch"]


@pytest.mark.parametrize(
    ("name", "years", "units", "assessed"),
    [
        ("south_atlantic_albacore", 23, "kt", False),
        ("namibian_hake", 24, "kt", False),
        ("nz_rock_lobster", 46, "t", False),
        ("nea_cod", 75, "t", True),
        ("nea_cod_vpa2011", 65, "t", True),
        ("peru_anchoveta", 46, "t", True),
    ],
)
def test_bundled_series(data, name, years, units, assessed):
    stock = read(data / f"{name}.csv")
    assert (len(stock.years), stock.units, only_index(stock).assessed) == (years, units, assessed)


def test_halibut_fleets_are_summed_only_when_named(data):
    with pytest.raises(InputError, match="--catch commercial_mlb --catch discards_mlb"):
        read(data / "pacific_halibut.csv")
    stock = read(data / "pacific_halibut.csv", catch=FLEETS)
    assert stock.catch[[0, -1]] == pytest.approx([1.466, 28.981 + 1.339 + 7.887 + 6.662 + 1.140])
    assert list(stock.indices) == ["cpue_j_hook", "cpue_circle_hook", "survey_index"]
    assert any("'sport_mlb' has no catch for 1888-1976" in warning for warning in stock.warnings)


def test_indices_and_covariates_join_by_year(data):
    stock = read(
        data / "nea_cod.csv",
        join=[data / "nea_cod_survey_biomass.csv", data / "enso_oni.csv"],
        index=["winter_trawl", "russian_autumn"],
        timing={"russian_autumn": 0.95},
        covariates="oni_djf",
    )
    autumn = stock.indices["russian_autumn"]
    assert (autumn.time[0], autumn.value[0], autumn.assessed) == (1982.95, 5844, False)
    assert stock.indices["winter_trawl"].time[0] == 1981
    np.testing.assert_array_equal(stock.covariates["oni_djf"][3:6], [np.nan, -1.53, -0.82])
    assert any("no value for 1946-1949" in warning for warning in stock.warnings)


def test_reading_text_imports_no_heavy_library(cases):
    script = "import sys, fishstate.readers as r; r.read(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script, cases / "european.csv"], capture_output=True, check=True)
    assert not {"pandas", "scipy", "charset_normalizer", "python_calamine"} & set(run.stdout.decode().split())
