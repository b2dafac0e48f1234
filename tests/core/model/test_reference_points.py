import re
from pathlib import Path

import numpy as np
import pytest

import fishstate as fs

RNG = np.random.default_rng(0)
R, K, SHAPE = RNG.uniform(0.03, 1.2, 50), np.exp(RNG.uniform(-3, 18, 50)), RNG.uniform(0.5, 5, 50)
VALUES = {"r": R, "K": K, "process_sd": 0.1, "biomass": K * RNG.uniform(0.01, 1.3, 50)}


@pytest.mark.parametrize(
    ("model", "more", "msy", "bmsy"),
    [
        (fs.models.schaefer(), {}, R * K / 4, K / 2),
        (fs.models.fox(), {}, R * K / np.e, K / np.e),
        (fs.models.pella_tomlinson(), {"shape": 1}, R * K / np.e, K / np.e),
        (
            fs.models.pella_tomlinson(),
            {"shape": SHAPE},
            R * K / SHAPE ** (SHAPE / (SHAPE - 1)),
            K * SHAPE ** (1 / (1 - SHAPE)),
        ),
        (fs.models.aggregate(), {}, R * K / 4, K / 2 + R * K / 4),
        (fs.models.diffusion(), {}, 4 * R * K / 27, 2 * K / 3),
    ],
)
def test_closed_forms(model, more, msy, bmsy):
    found = fs.assume(model, VALUES | more).present()
    np.testing.assert_allclose(found["msy"], msy, rtol=1e-8)
    np.testing.assert_allclose(found["bmsy"], bmsy, rtol=1e-5)
    np.testing.assert_allclose(found["unfished"], K, rtol=1e-5)
    np.testing.assert_allclose(found["b_bmsy"], VALUES["biomass"] / bmsy, rtol=1e-5)


@pytest.mark.parametrize(
    "name", ["albacore", "halibut", "cod-aggregate-ar2", "hake-two-stage", "cod-diffusion", "cod-cohort"]
)
def test_fishing_at_fmsy_settles_at_bmsy_and_yields_msy(name):
    fit = fs.case(name).fit("ekf", draws=8).operating
    system, values = fit.system, fit.present()
    values |= dict(system.covariates) | dict.fromkeys(system.shocks, 0.0) | {"year": fit.next_year}
    values |= system.initial(values | dict.fromkeys(system.initial_shocks, 0.0)) if system.continuous else {}
    # With depensation a constant rate has a second, unstable equilibrium, so start above it.
    values |= {"B": values["K"]} if system.continuous else {}
    for _ in range(600):
        values |= system.deterministic_step(values | {"catch": values["fmsy"] * system.biomass(values)})
    np.testing.assert_allclose(system.biomass(values), values["bmsy"], rtol=2e-3)
    np.testing.assert_allclose(values["fmsy"] * system.biomass(values), values["msy"], rtol=2e-3)


def test_status_is_defined_as_documented(albacore_ekf):
    draws, biomass = albacore_ekf.draws, albacore_ekf.history()
    assert albacore_ekf.years[-1] == 1990
    np.testing.assert_allclose(draws["b_bmsy"], biomass[..., -1] / (draws["K"] / 2), rtol=1e-5)
    np.testing.assert_allclose(draws["f_fmsy"], 25.3 / biomass[..., -2] / (draws["r"] / 2), rtol=1e-5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"r": 0.4, "biomass": 5}, "no value for K, process_sd"),
        ({"r": [0.4, -1], "K": 9, "process_sd": 0, "biomass": 5}, "r cannot be -1"),
        ({"r": [0.4, 1], "K": [1, 2, 3]}, "differ in number"),
        ({"r": [0.4, np.nan]}, "not a number"),
        ({"r": 0.4, "K": 9, "process_sd": 0, "biomass": 0}, "above zero"),
    ],
)
def test_unusable_given_values_are_refused(values, message):
    with pytest.raises(fs.InputError, match=message):
        fs.assume(fs.models.schaefer(), values)


@pytest.mark.parametrize("floor", ["0.01 * g", "0 * g + 1e-3"])
def test_msy_of_two_areas_is_what_the_harder_fished_one_can_bear(floor, tmp_path):
    folder = Path(__file__).parent / "cases"
    text = (folder / "two_areas.py").read_text(encoding="utf-8")
    (tmp_path / "model.py").write_text(re.sub(r"0\.01 \* (g.)", lambda m: floor.replace("g", m[1]), text))
    case = fs.case(folder / "two_areas.csv", str(tmp_path / "model.py"), covariates=["north_share"])
    r, north, south = RNG.uniform([0.2, 300, 300], [0.8, 900, 900], (40, 3)).T
    values = {"r": r, "Kn": north, "Ks": south, "process_sd": 0.1, "N": 0.3 * north, "S": 0.9 * south}
    fit = fs.assume(case.model, values, case.stock)
    share, x = fit.system.covariates["north_share"], np.linspace(0, 1, 2001)[:, None]
    surplus = (x * np.exp(r * (1 - x)) - x).max(axis=0)
    np.testing.assert_allclose(fit.draws["msy"][0], surplus * np.minimum(north / share, south / (1 - share)), rtol=2e-3)
    np.testing.assert_allclose(fit.draws["unfished"][0], north + south, rtol=1e-3)
    _, landed = fit.system.harvest(fit.present() | {"north_share": share, "e1": 0, "e2": 0}, 1e6)
    assert (share * landed <= 0.3 * north * np.exp(0.7 * r) * (1 + 1e-9)).all()
