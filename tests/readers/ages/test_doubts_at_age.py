import numpy as np
import pytest

import fishstate as fs
from tests.readers.ages.tables_at_age import AGES, LAST, WIDE, added, copy_of, read, says, scaled


@pytest.mark.parametrize("series", ["catch_weight", "stock_weight"])
@pytest.mark.parametrize(
    ("years", "named"), [([LAST], "of 1992"), ([1981, 1982], "of 1981, 1982"), (None, "times the")]
)
def test_weights_in_grams_are_refused(series, years, named):
    with pytest.raises(fs.InputError, match=f"{named}.*one unit"):
        read(scaled(series, 1000, years))


@pytest.mark.parametrize(
    ("series", "factor", "years", "words"),
    [
        ("catch", 1000, [LAST], ("the catch", "1992", "change of units")),
        ("catch", 1e-3, [1981, 1982, 1983], ("the catch", "1984", "change of units")),
        ("spring", 100, [1990, 1991, 1992, 1993], ("'spring'", "1990", "change of units")),
        ("catch", [1, 1000, 1, 1], [1986], ("the catch", "ages 2 in 1986", "far above")),
        ("stock_weight", 2.2046, [LAST], ("stock_weight", "1992", "change of units")),
        ("stock_weight", [1, 1, 1000, 1], [1985], ("stock_weight", "ages 3 in 1985")),
        ("catch_weight", [1, 1, 1, 1000], None, ("catch_weight", "ages 4")),
        ("catch_weight", [1, 1, 1, 0], None, ("catch weights", "age 4")),
        ("stock_weight", [1, 1, 0, 1], None, ("stock weights", "age 3")),
        ("natural_mortality", 100, [1990], ("natural_mortality", "1990")),
        ("maturity", [1, 1, 1, 0], [LAST], ("maturity is 0", "1992")),
        ("catch", 0, [LAST], ("1992", "placeholder", "advice year")),
        ("catch", 0, [1986], ("1986", "closure")),
    ],
)
def test_doubtful_figures_are_named(series, factor, years, words):
    stock = read(scaled(series, factor, years))
    assert says(stock, *words) and stock.at_age.suspect


def test_a_row_that_was_carried_forward():
    table, rows = WIDE.copy(), WIDE.index[WIDE.series == "catch"]
    table.loc[rows[-1], AGES] = table.loc[rows[-2], AGES]
    assert says(read(table), "the catch in 1992 repeats")


@pytest.mark.parametrize("series", ["stock_weight", "maturity", "natural_mortality"])
def test_a_row_of_zeros_is_unknown(series):
    stock, sound = read(scaled(series, 0, [1985, LAST + 1])), read(WIDE).at_age.tables[series]
    np.testing.assert_allclose(stock.at_age.tables[series][:-1], sound[:-1])
    assert np.isnan(stock.at_age.tables[series][-1]).all()
    assert says(stock, series, "1985") and says(stock, series, "1993")


@pytest.mark.parametrize("gap", [np.nan, 0, -1])
def test_a_gap_does_not_lower_the_total(gap):
    stock, sound = read(scaled("catch", [1, 1, gap, 1], [LAST])), read(WIDE).catch[-1]
    short = read(scaled("catch", [1, 1, 1e-9, 1], [LAST])).catch[-1]
    assert abs(stock.catch[-1] - sound) < (sound - short) / 2 and says(stock, "1992", "too low")


def test_years_without_a_catch_are_unknown():
    stock = read(WIDE[~((WIDE.series == "catch") & WIDE.year.isin([1985, 1986]))])
    assert stock.unknown_years == (1985, 1986) and stock.catch.all() and not stock.at_age.closed_years


@pytest.mark.parametrize("weights", [{"lw": [1.2, 1.1, 1, 1]}, {"dw": 0.5}, {"lw": 1.3, "dw": 1.0}])
def test_landings_and_discards_add_up_to_the_catch(weights):
    share = copy_of("catch", "lf").assign(age_1=0.2, age_2=0.7, age_3=1.0, age_4=1.0)
    stock = read(added(share, *(copy_of("catch_weight", name, factor) for name, factor in weights.items())))
    table = stock.at_age.tables
    parts = table["landed_share"] * table["landed_weight"] + (1 - table["landed_share"]) * table["discard_weight"]
    np.testing.assert_allclose(parts, table["catch_weight"])
    assert says(stock, "landed weights", "do not add up") == (len(weights) == 2)
