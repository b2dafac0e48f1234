import numpy as np
import pytest

import fishstate as fs
from tests.readers.ages.tables_at_age import AGES, LAST, WIDE, added, assert_sound, copy_of, long, read, says, scaled


def test_sound_data_raise_no_doubt():
    assert not read(WIDE).warnings and not read(long()).warnings


@pytest.mark.parametrize(
    "label", ["+gp", "4+gp", "plusgroup", "Plus group", "PG", "age-4", "Age 4+", "4 plus", "X4.", "4 and older", ">=4"]
)
def test_the_oldest_age_in_any_spelling(label):
    assert_sound(read(WIDE.rename(columns={"age_4": label})))
    assert_sound(read(long().replace({"age": {"4": label}})))


def test_a_column_that_is_not_read_is_named():
    stock = read(WIDE.assign(elders=WIDE.age_4, source="logbooks"))
    assert says(stock, "'elders'", "not read") and says(stock, "'source'", "not used")
    assert stock.at_age.unread == ("'elders'",)
    assert read(long().assign(cv=lambda table: table.value / 10)).at_age.unread == ("'cv'",)


def test_a_surveys_plus_group_is_kept_and_must_be_its_oldest_age():
    table = long()
    table.loc[(table.series == "autumn") & (table.age == "3"), "age"] = "3+"
    assert [fleet.plus_group for fleet in read(table).at_age.surveys.values()] == [False, True]
    table.loc[(table.series == "catch") & (table.age == "3") & (table.year == 1983), "age"] = "3+"
    with pytest.raises(fs.InputError, match=r"plus group 3\+ in 1983"):
        read(table)


def test_surveys_are_divided_by_their_effort():
    effort = np.where(WIDE.series == "spring", WIDE.year - 1975.0, np.nan)
    table = WIDE.copy()
    table[AGES] = table[AGES].mul(np.nan_to_num(effort, nan=1), axis=0)
    assert_sound(read(table.assign(effort=effort)))
    assert_sound(read(long(table.assign(effort=effort))))
    by_column = long(table).pivot(index=["year", "age"], columns="series", values="value").reset_index()
    assert_sound(read(by_column.assign(spring_effort=by_column.year - 1975)))
    assert read(by_column.assign(effort=by_column.year - 1975)).at_age.unread == ("'effort'",)


@pytest.mark.parametrize("name", ["propF", "prop.f", "harvest.spwn", "Proportion of F before spawning"])
def test_the_share_before_spawning_is_no_survey(name):
    share = copy_of("maturity", name).assign(age_1=0.3, age_2=0.4, age_3=np.nan, age_4=np.nan)
    stock = read(added(share))
    assert_sound(stock)
    assert list(stock.at_age.tables["f_before_spawning"][0]) == [0.3, 0.4, 0.4, 0.4]
    assert says(stock, "f_before_spawning", "ages 3, 4")


@pytest.mark.parametrize(("series", "name"), [("maturity", "ogiv"), ("catch", "catch (t)"), ("spring", "spring_cv")])
def test_what_cannot_be_a_survey_is_left_out(series, name):
    stock = read(added(copy_of(series, name)))
    assert list(stock.at_age.surveys) == ["spring", "autumn"] and stock.at_age.unread == (f"'{name}'",)
    assert name in read(added(copy_of(series, name)), index=["spring", name]).at_age.surveys


@pytest.mark.parametrize(("name", "first"), [("cacth", LAST - 2), ("<b>trawl</b>", LAST)])
def test_a_slip_in_a_name_makes_no_survey(name, first):
    stock = read(WIDE.assign(series=WIDE.series.mask((WIDE.series == "catch") & (WIDE.year >= first), name)))
    assert list(stock.at_age.surveys) == ["spring", "autumn"] and stock.at_age.unread == (f"'{name}'",)


def test_two_spellings_of_a_survey():
    late = (WIDE.series == "spring") & (WIDE.year > 1989)
    assert_sound(read(WIDE.assign(series=WIDE.series.mask(late, "SPRING"))))
    assert says(read(WIDE.assign(series=WIDE.series.mask(late, "sprng"))), "'spring'", "'sprng'")


TRAWL, GILLNET = [0.9, 0.7, 0.3, 0.2], [0.1, 0.3, 0.7, 0.8]


@pytest.mark.parametrize("names", [("catch", "catch_gillnet"), ("Trawl catch", "Net catch"), ("landings.n", "dn")])
def test_the_parts_of_a_catch_are_added(names):
    parts = [copy_of("catch", name, share) for name, share in zip(names, (TRAWL, GILLNET), strict=True)]
    table = added(*parts, table=WIDE[WIDE.series != "catch"])
    for stock in (read(table), read(table, catch=names)):
        assert_sound(stock)
        assert says(stock, "the sum of", *names)


def test_fleets_in_a_column_of_their_own_with_their_own_weights():
    rows = [
        copy_of(series, series, factor).assign(fleet=fleet)
        for fleet, share, weight in (("trawl", TRAWL, 1.0), ("net", GILLNET, 1.5))
        for series, factor in (("catch", share), ("catch_weight", weight))
    ]
    stock = read(added(*rows, table=WIDE[~WIDE.series.isin(["catch", "catch_weight"])]))
    np.testing.assert_allclose(stock.catch, read(scaled("catch_weight", 1 + 0.5 * np.array(GILLNET))).catch)


def test_a_total_is_never_added_to_its_parts_or_versions():
    assert_sound(read(added(copy_of("catch", "catch_a", TRAWL), copy_of("catch", "catch_b", GILLNET))))
    for other in (copy_of("catch", "catch_b", GILLNET), copy_of("catch", "catch_2", [1.2, 0.9, 1.0, 1.05])):
        stock = read(added(other))
        np.testing.assert_allclose(stock.catch, read(WIDE).catch)
        assert stock.at_age.unread and says(stock, "looks like a catch", "--catch catch --catch")


@pytest.mark.parametrize(("name", "share"), [("landings.n", GILLNET), ("discards.n", TRAWL)])
def test_landings_or_discards_beside_the_catch_give_the_landed_share(name, share):
    stock = read(added(copy_of("catch", name, share)))
    assert_sound(stock)
    np.testing.assert_allclose(stock.at_age.tables["landed_share"][LAST - 1981], GILLNET)
