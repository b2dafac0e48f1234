"""Against SAM 0.12.0's own results for the same files and configurations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.workflows.outputs import fit_record
from tests.ages.sam import CONFIGURATIONS, FOLDER, fitted, needs_data, stock

pytestmark = needs_data
NLL = dict(
    zip(CONFIGURATIONS, (279.765272, 145.516678, 1182.114432, 977.557682, 1701.555045, 1367.869854), strict=True)
)
# Mohn's rho of SSB, mean F and recruits: in the peels' last year, and in their last year of catch.
RHO = {
    ("north_sea_cod", "default"): [(0.055, 0.152, -0.007), (0.028, 0.024, -0.037)],
    ("north_sea_cod", "example"): [(-0.014, 0.109, -0.076), (-0.057, 0.005, -0.014)],
    ("nea_haddock", "default"): [(0.204, -0.268, 0.888), (0.134, -0.113, -0.068)],
    ("nea_cod_2020", "default"): [(0.130, -0.166, 0.112), (0.081, -0.160, -0.038)],
}


def each(keys):
    marked = [key if key[0] == "north_sea_cod" else pytest.param(*key, marks=pytest.mark.slow) for key in keys]
    return pytest.mark.parametrize(("name", "configuration"), marked)


@each(CONFIGURATIONS)
def test_the_likelihood_estimates_and_intervals(name, configuration):
    fit, table = fitted(name, configuration), pd.read_csv(Path(__file__).with_name("sam_reference.csv"))
    theirs, ours = table[(table.stock == name) & (table.configuration == configuration)], fit_record(fit)["by_year"]
    assert fit.converged and fit.diagnostics["nll"] == pytest.approx(NLL[name, configuration], abs=1e-4)
    assert list(ours["year"]) == list(theirs.year)
    for quantity in ("ssb", "fbar", "recruits"):
        for key, suffix in (("estimate", ""), ("low", "_low"), ("high", "_high")):
            np.testing.assert_allclose(ours[quantity][key], theirs[quantity + suffix], rtol=1e-3)


@each(RHO)
def test_mohns_rho(name, configuration):
    rhos = fs.diagnose(fitted(name, configuration)).tables["mohn_rho"]
    np.testing.assert_allclose([rhos.rho, rhos.rho_last_catch], RHO[name, configuration], atol=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "nll"), [("north_sea_cod", 278.107), ("nea_haddock", 1130.875), ("nea_cod_2020", 1483.213)]
)
def test_one_correlation_for_each_survey(name, nll):
    model = fs.models.age_structured(fbar="4-6", surveys={"*": {"correlation": "all"}})
    fit = fs.fit(model, stock(name), "laplace", draws=10)
    assert fit.converged and fit.diagnostics["nll"] == pytest.approx(nll, abs=0.005)


@pytest.mark.parametrize(("name", "count"), [("north_sea_cod", 0), ("nea_haddock", 19), ("nea_cod_2020", 148)])
def test_as_many_values_drop_out(name, count):
    fleets = stock(name).at_age.fleets.values()
    assert sum((~fleet.seen * fleet.made[:, None]).sum() for fleet in fleets) == count
    assert any("drop out" in warning for warning in stock(name).warnings) == bool(count)


def test_the_forecast_and_the_points_per_recruit():
    fit = fitted("north_sea_cod", "example")
    ahead = fs.forecast(fit, [{"f_multiplier": 1}, {"fbar": 0.3}, {"fbar": 0.3}], paths=20_000)
    np.testing.assert_allclose(ahead.ssb, [149e3, 171e3, 201e3], rtol=0.015)
    np.testing.assert_allclose(ahead.catch, [55.3e3, 48.6e3, 52.9e3], rtol=0.015)
    # SAM's figures count discards as yield.
    means = fit.system.covariates
    whole = {name: means[name.replace("landings_", "catch_")] for name in means}
    points = fs.catch_options(replace(fit, system=replace(fit.system, covariates=whole))).points
    found = [points[name].value for name in ("fmax", "f01", "f35", "unfished_per_recruit")]
    np.testing.assert_allclose(found, [0.43096, 0.26059, 0.24767, 3.666], rtol=3e-4)


def test_a_biomass_model_says_that_the_ages_can_be_used():
    fit = fs.case(FOLDER / "north_sea_cod", "schaefer").fit("ekf", starts=1, draws=20)
    assert any("--model age-structured" in warning for warning in fit.warnings) and fit.stock.at_age is None
