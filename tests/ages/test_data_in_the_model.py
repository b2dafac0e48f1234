"""What the data at age say beyond their numbers reaches the model, the saved fit and the verdict."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.core.model import keys
from fishstate.core.model.history import known_by_year
from fishstate.core.model.vectors import with_future_tables
from fishstate.decisions.advice.verdict import Kind, judge
from fishstate.estimators.requirements import prepared
from tests.readers.ages.tables_at_age import LAST, WIDE, added, copy_of, long, read, scaled

ACOUSTIC = pd.DataFrame({"year": range(1981, 1993), "series": "acoustic", "timing": 0.9, "biomass": range(50, 62)})


def bound(stock, **options):
    return fs.models.age_structured(fbar="2-3", **options).bind(stock)


def expected(system, stock, series, year=1985):
    """A series' expected value with 100 fish and an F of 0.5 at each age, and all parameters at 1."""
    known = {key: values[year - 1981] for key, values in known_by_year(system, stock).items()}
    states = {key: 100.0 if key.startswith("N") else 0.5 for key in system.states}
    values = known | states | dict.fromkeys(system.parameters, 1.0) | {"catch": 0.0}
    return float(np.exp(system.evaluate(keys.moments([series])[:1], values)[0]))


def survivors(stock, time):
    return 100 * np.exp(-time * (0.5 + stock.at_age.tables["natural_mortality"][0]))


def lighter(year):
    rows = copy_of("stock_weight", "stock_weight", 0.7)
    return rows[rows.year == LAST].assign(year=year)


@pytest.fixture(scope="module")
def fit():
    return fs.fit(fs.models.age_structured(fbar="2-3"), read(added(lighter(1995))), "laplace", draws=20)


def test_later_weights_reach_the_model_and_survive_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = fs.load(tmp_path / "fit.nc")
    for system in (opened.system, bound(opened.stock)):
        weights = dict(system.tables["spawning_weight[3]"])
        assert weights[1995] == pytest.approx(0.7 * weights[LAST]) and 1994 not in weights
    future = with_future_tables(opened.system, opened.stock)
    ones = dict.fromkeys(future.states, 1.0)
    masses = [future.evaluate(["total_biomass"], ones | {"year": year})[0] for year in range(1993, 1997)]
    np.testing.assert_allclose(np.divide(masses, masses[0]), [1, 1, 0.7, 1])
    assert not opened.stock.between(last=1990).at_age.later


def test_later_catch_weights_are_split_as_the_recent_ones_were():
    share = copy_of("catch", "lf").assign(age_1=0.2, age_2=0.7, age_3=1.0, age_4=1.0)
    tables = bound(read(added(share, lighter(1994).assign(series="catch_weight")))).tables
    landings, discards, catch = (dict(tables[f"{name}_weight[1]"])[1994] for name in ("landings", "discards", "catch"))
    assert (landings, discards) == pytest.approx((0.2 * catch, 0.8 * catch))


def test_a_survey_is_seen_at_each_years_time_and_with_its_plus_group():
    table = long(WIDE.assign(timing=WIDE.timing.mask((WIDE.series == "spring") & (WIDE.year > 1988), 0.9)))
    table.loc[(table.series == "autumn") & (table.age == "3"), "age"] = "3+"
    system = bound(stock := read(table))
    for year, time in ((1985, 0.2), (1990, 0.9)):
        assert expected(system, stock, "spring[1]", year) == pytest.approx(survivors(stock, time)[0])
    assert expected(system, stock, "autumn[3]") == pytest.approx(survivors(stock, 0.8)[2:].sum())


def test_a_survey_of_biomass_has_a_time_and_a_power():
    stock = read(added(ACOUSTIC))
    system = bound(stock, surveys={"acoustic": {"of": "total", "power": "all"}})
    biomass = survivors(stock, 0.9) @ stock.at_age.tables["stock_weight"][4]
    assert (
        expected(system, stock, "acoustic[biomass]") == pytest.approx(biomass)
        and "q_power[acoustic, biomass]" in system.free
    )
    assert not prepared(system, stock)[1] and "at spawning" in prepared(bound(stock), stock)[1][0]


@pytest.mark.parametrize("surveys", [{"acoustic": {"power": ["1-2"]}}, {"spring": {"of": "total"}}])
def test_an_option_that_could_have_no_effect_is_refused(surveys):
    with pytest.raises(fs.InputError, match="ages"):
        bound(read(added(ACOUSTIC)), surveys=surveys)


def test_a_closed_fishery_has_next_to_no_f():
    fit = fs.fit(fs.models.age_structured(fbar="2-3"), read(scaled("catch", 0, [1987, 1988])), "laplace", draws=20)
    fbar = fit.by_year("fbar").iloc[:, 0]
    assert fbar.loc[1987:1988].max() < 0.01 < 0.1 < min(fbar[1986], fbar[1989])


def test_only_a_model_at_age_needs_no_part_for_unknown_catches():
    stock = read(scaled("catch", np.nan, [1985]))
    assert stock.unknown_years == (1985,) and prepared(bound(stock), stock)


@pytest.mark.parametrize(
    ("table", "kind"),
    [
        (WIDE, None),
        (WIDE[WIDE.timing.isna()], Kind.NO_SURVEY),
        (WIDE.assign(elders=WIDE.age_4), Kind.UNREAD_DATA),
        (scaled("catch", 1000, [LAST]), Kind.SUSPECT_DATA),
    ],
)
def test_the_verdict_doubts_the_data(fit, table, kind):
    doubts = judge(replace(fit, stock=replace(read(table), warnings=()))).doubts
    of_data = [doubt.kind for doubt in doubts if doubt.kind in (Kind.NO_SURVEY, Kind.UNREAD_DATA, Kind.SUSPECT_DATA)]
    assert of_data == [kind] * bool(kind)
