import json
from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.advice.advice import advise
from fishstate.decisions.advice.ices import projected_catch_sd
from fishstate.decisions.advice.tradeoffs import frontier
from fishstate.policy import ConstantRate, Escapement, optimise
from tests.policy.stocks import by_hand, known, sample

QUICK = {"paths": 1000, "test_paths": 2000}


@pytest.fixture(scope="module")
def advice(albacore_ekf):
    return advise(albacore_ekf, optimise(albacore_ekf, **QUICK), rules={"mine": ConstantRate(0.1)}, paths=2000)


def test_the_options_start_with_the_catches_that_define_them(advice, albacore_ekf):
    draws, table = albacore_ekf.present(), advice.table()
    assert list(table.index) == [
        "optimised",
        "plug-in",
        "fmsy",
        "ices",
        "present catch",
        "present rate",
        "no catch",
        "mine",
    ]
    biomass, last = np.median(draws["biomass"]), albacore_ekf.stock.catch[-1]
    ramp = min(1, np.median(draws["b_bmsy"]) / 0.5)
    expected = {
        "fmsy": np.median(draws["fmsy"]) * biomass,
        "ices": ramp * np.median(draws["fmsy"]) * biomass * np.exp(-0.38532047 * projected_catch_sd(albacore_ekf)),
        "present catch": last,
        "present rate": last * biomass / np.median(albacore_ekf.history()[..., -2]),
        "no catch": 0,
        "mine": 0.1 * biomass,
    }
    assert table["catch"][list(expected)].to_dict() == pytest.approx(expected)
    assert (advice.year, advice.catch) == (1990, table["catch"]["optimised"])
    first = advice.by_year().query("year == 1990").set_index("rule")
    np.testing.assert_allclose(first["catch_median"], table["catch"])


def test_no_option_within_the_limit_beats_the_optimised_rule(advice):
    table = advice.table()
    assert table["value"]["optimised"] == advice.policy.value
    assert (table.query("risk <= 0.05")["gain_percent"] < 0.3).all()
    assert table["risk"]["present catch"] > 0.5 > table["risk"]["no catch"]


def test_advice_is_strict_json_and_reads_as_text(advice):
    record = json.loads(json.dumps(advice.to_dict(), allow_nan=False))
    assert {"rule", "catch", "value", "risk", "above_bmsy", "below_fmsy"} <= set(record["options"][0])
    assert np.shape(record["kobe"]["green"]) == advice.kobe().shape
    assert "advised catch for 1990" in repr(advice) and "<table" in advice._repr_html_()


def test_values_and_the_kobe_matrix_match_a_projection_by_hand():
    r, start = np.array([0.2, 0.3, 0.4, 0.5]), np.array([300.0, 450, 400, 700])
    fit = known(r=r, biomass=start, process_sd=0)
    advice = advise(fit, rule="escapement", catches=[70], paths=16)
    fmsy = by_hand(lambda b: np.median(r) / 2 * b, r, 1000, start).mean()
    assert advice.table()["value"]["fmsy"] == pytest.approx(fmsy, rel=1e-6)
    biomass = start
    for year in range(1, 11):
        assert advice.kobe("above_bmsy")[year][70] == np.mean(biomass >= 500)
        assert advice.kobe()[year][70] == np.mean((biomass >= 500) & (70 / biomass <= r / 2))
        biomass = np.maximum(biomass + r * biomass * (1 - biomass / 1000) - 70, 1e-9)


@pytest.mark.parametrize(("biomass", "rate"), [(140, 0), (200, 0.16), (400, 0.2)])
def test_the_ices_rule_ramps_to_the_origin_and_stops_at_its_limit(biomass, rate):
    advice = advise(known(biomass=biomass, process_sd=0), rule="escapement", paths=4)
    assert advice.table()["catch"]["ices"] == pytest.approx(rate * biomass, rel=1e-5)


def test_an_interim_catch_moves_the_advice_a_year_on():
    fit = known(process_sd=0)
    policy = optimise(fit, rule=Escapement(400), paths=4, test_paths=4)
    advice = advise(fit, policy, interim=[150], paths=4)
    assert (advice.year, advice.catch) == (2, pytest.approx(450 - policy.rule.level))
    with pytest.raises(fs.InputError, match="same year"):
        advise(fit, policy.update(100))


def test_along_the_frontier_safety_and_steadiness_cost_value():
    fit = sample(process_sd=0.15)
    found = frontier(fit, optimise(fit, max_risk=1, limit=0.5, **QUICK), max_changes=[0.3, 0.1])
    json.dumps(found.to_dict(), allow_nan=False)
    risks, changes = (found.table().query(f"varied == '{name}'") for name in ("max_risk", "max_change"))
    assert len(risks) >= 4 and risks["risk"].is_monotonic_decreasing and risks["value"].is_monotonic_decreasing
    assert changes["value"].is_monotonic_decreasing and (changes["variability"] <= changes["setting"]).all()
    assert "costs" in found.sentences()[0]


@pytest.mark.parametrize(("biomass", "said"), [(1000, "4.00 times MSY"), (600, None)])
def test_a_quota_above_msy_is_said_not_to_last(biomass, said):
    fit = known(biomass=biomass, process_sd=0)
    policy = replace(fs.optimise(fit, rule="escapement", paths=4), rule=fs.rules.Escapement(600))
    for result in (policy, fs.advise(fit, policy, paths=4)):
        text = " ".join(result.sentences())
        assert said in text if said else "MSY, so" not in text


@pytest.mark.parametrize("name", ["biomass", "msy", "B"])
def test_an_index_may_have_the_name_of_an_estimate(albacore, name):
    def advised(label):
        stock = fs.Stock(albacore.years, albacore.catch, {label: albacore.indices["cpue"]})
        policy = advise(fs.fit(fs.models.default(), stock, "ekf", draws=100), paths=256, horizon=10).policy
        return policy.catch, policy.value, policy.update(catch=10, surveys={label: 20}).catch

    assert advised(name) == pytest.approx(advised("cpue"), rel=0.03)
