import numpy as np
import pytest

import fishstate as fs

YEARS = np.arange(1980, 2020)
BIOMASS = 2000 + 900 * np.sin(YEARS / 4)


def test_a_survey_is_rescaled_despite_an_outlier():
    survey = (BIOMASS - 300) / 70 * np.exp(np.random.default_rng(0).normal(0, 0.01, 40))
    survey[5] *= 2
    indices = {"vpa": fs.Index(YEARS[:30], BIOMASS[:30]), "survey": fs.Index(YEARS + 0.5, survey)}
    rescaled = fs.rescale(fs.Stock(YEARS, np.ones(40), indices), "vpa").indices["survey"]
    np.testing.assert_allclose(np.delete(rescaled.value / BIOMASS, 5), 1, atol=0.03)
    assert rescaled.assessed and rescaled.time[0] == 1980.5


def test_a_survey_without_overlap_is_refused():
    indices = {"vpa": fs.Index(YEARS[:20], BIOMASS[:20]), "survey": fs.Index(YEARS[18:], BIOMASS[18:])}
    with pytest.raises(fs.InputError, match="shares 2 years"):
        fs.rescale(fs.Stock(YEARS, np.ones(40), indices), "vpa")


def test_a_demand_curve_fills_the_economics_despite_outliers(tmp_path):
    rng = np.random.default_rng(1)
    landings = rng.uniform(200, 900, 40)
    prices = 10.5 - 0.006 * landings + rng.normal(0, 0.1, 40)
    prices[np.argsort(landings)[-2:]] += 8
    rows = "".join(f"{year},{catch},1,{price}\n" for year, catch, price in zip(YEARS, landings, prices, strict=True))
    (tmp_path / "data.csv").write_text("year,catch,cpue,price\n" + rows)
    (tmp_path / "case.toml").write_text(
        "data = 'data.csv'\n[read]\ncovariates = 'price'\n[economics]\ndemand = 'price'\ncost = 5"
    )
    economics = fs.case(tmp_path / "case.toml").economics
    assert (economics.price, economics.price_slope, economics.cost) == pytest.approx((10.5, 0.006, 5), rel=0.04)


def test_rising_prices_give_a_flat_curve_and_a_warning():
    demand = fs.fit_demand(BIOMASS, BIOMASS / 1000)
    assert demand.price_slope == 0 and demand.price == pytest.approx(2, rel=0.1) and demand.warnings
