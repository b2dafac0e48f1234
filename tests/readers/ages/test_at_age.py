import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from benchmarks.stocks_at_age import simulated
from fishstate.core.data.ages import CATCH

WIDE = simulated(0, 12, range(1, 5)).table


def read(source, **options):
    return fs.read(source, format="at-age", **options)


def long_table():
    table = WIDE.melt(["year", "series", "timing"], var_name="age").dropna(subset="value")
    return table.assign(age=table.age.str.removeprefix("age_").replace("4", "4+"))


def lowestoft(folder, names=("cn", "cw", "sw", "mo", "nm", "survey")):
    def block(series):
        rows = WIDE[WIDE.series == series].dropna(axis=1)
        return rows.year, rows.filter(like="age_")

    kinds = ("catch", "catch_weight", "stock_weight", "maturity", "natural_mortality")
    for name, series in zip(names, kinds, strict=False):
        years, values = block(series)
        head = f"{name}\n1 2\n{years.min()} {years.max()}\n1 4\n1\n"
        (folder / f"{name}.dat").write_text(head + values.to_csv(sep=" ", header=False, index=False))
    text = "surveys\n102\n"
    for series, period in (("spring", "0.1 0.3"), ("autumn", "0.8 0.8")):
        years, values = block(series)
        text += f"{series}\n{years.min()} {years.max()}\n1 1 {period}\n1 {values.shape[1]}\n"
        text += pd.concat([0 * years + 2, 2 * values], axis=1).to_csv(sep=" ", header=False, index=False)
    (folder / f"{names[-1]}.dat").write_text(text)
    return folder


def assert_same(ours, theirs):
    assert ours.ages == theirs.ages and ours.fleets.keys() == theirs.fleets.keys()
    for name, fleet in theirs.fleets.items():
        assert (ours.fleets[name].ages, ours.fleets[name].time) == (fleet.ages, pytest.approx(fleet.time))
        np.testing.assert_allclose(ours.fleets[name].values, fleet.values)
    for name, table in theirs.tables.items():
        np.testing.assert_allclose(ours.tables[name], table)


def test_every_layout_gives_the_same_data(tmp_path):
    wide = read(WIDE)
    np.testing.assert_allclose(wide.at_age.fleets[CATCH].values[:-1], WIDE[WIDE.series == "catch"].filter(like="age_"))
    by_column = long_table().pivot(index=["year", "age"], columns="series", values="value").reset_index()
    folder = lowestoft(tmp_path)
    others = [read(long_table()), read(by_column, timing={"spring": 0.2, "autumn": 0.8}), read(folder), fs.read(folder)]
    for other in others:
        assert_same(other.at_age, wide.at_age)
        np.testing.assert_allclose(other.catch, wide.catch)


def test_the_older_programs_file_names(tmp_path):
    names = ("codcanum", "codweca", "cod-west", "codmatprop", "codnatmor", "fleet")
    assert_same(read(lowestoft(tmp_path, names)).at_age, read(WIDE).at_age)


def test_zeros_drop_out_and_are_reported():
    table = WIDE.copy()
    table.loc[(table.series == "catch") & (table.year == 1983), "age_2"] = 0
    table.loc[(table.series == "stock_weight") & (table.year == 1985), "age_3"] = 0
    stock = read(table)
    assert np.isnan(stock.series(f"{CATCH}[2]")[2]) and stock.at_age.tables["stock_weight"][4, 2] > 0
    assert any("the catch drop out of the fit (1 zero) at ages 2 in 1983" in warning for warning in stock.warnings)
    assert any("stock_weight is 0, though fish were caught" in warning for warning in stock.warnings)


def test_years_and_surveys_can_be_chosen():
    stock = read(WIDE, index="spring", first_year=1984, last_year=1990)
    assert list(stock.at_age.fleets) == [CATCH, "spring"] and list(stock.years) == list(range(1984, 1991))
    assert not stock.at_age.fleets["spring"].seen[-1].any()
    assert_same(stock.at_age, read(WIDE, index="spring").between(1984, 1990).at_age)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE[WIDE.series != "catch"], "no catch at age"),
        (pd.concat([WIDE, WIDE[:1]]), "more than one value for age 1 in 1981"),
        (WIDE[~WIDE.series.str.endswith("weight")], "no weights at age"),
        (WIDE.assign(age_4=WIDE.age_4.where(WIDE.series != "maturity", 95)), "maturity is 95 at age 4"),
        (long_table().replace("2", "two"), "the age is 'two'"),
        (WIDE.assign(age_300=1.0), "too large"),
        (WIDE[["year", "age_1"]], "Add a column `series`"),
    ],
)
def test_faults_are_refused(table, message):
    with pytest.raises(fs.InputError, match=message):
        read(table)
