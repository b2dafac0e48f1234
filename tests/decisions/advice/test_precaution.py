import json

import numpy as np
import pytest
from scipy.stats import norm

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy
from fishstate.policy import ConstantCatch, HockeyStick, optimise, project
from fishstate.policy.rules import Precautionary
from fishstate.policy.sops.risk import allowed_by_year, bracket_price
from tests.policy.stocks import known, sample

QUICK = {"rule": "precautionary", "paths": 2000, "test_paths": 4000}
SEEN = {"sees": "biomass", "paths": 4000}


@pytest.fixture(scope="module")
def advice():
    rules = {"plan": HockeyStick(0.1, 300)}
    return fs.advise(known(process_sd=0.2, index_sd=0.2), rules=rules, paths=4000)


def test_the_default_advice_is_precautionary_with_the_optimum_and_its_cost_beside_it(advice):
    record, table = json.loads(json.dumps(advice.to_dict(), allow_nan=False)), advice.table()
    assert record["rule"] == table.index[0] == "precautionary" and record["catch"] == table["catch"].iloc[0]
    first = table.iloc[0]
    assert first["f_fmsy"] <= 1 and first["worst_risk"] <= 0.05 and first["variability"] <= 0.2
    cost = 100 * (1 - first["value"] / table["value"]["optimised"])
    assert 0 < cost == pytest.approx(record["cost_of_precaution"]["percent"])
    assert max(record["options"][0]["risk_by_year"][1:]) == first["worst_risk"]
    assert np.mean(record["options"][0]["risk_by_year"]) == pytest.approx(first["risk"])


def test_the_first_year_columns_match_the_closed_form(advice):
    row = advice.table().loc["plan"]
    after = 500 + 100 - 50  # Growth, less the catch; then lognormal noise.
    assert (row["catch"], row["f_fmsy"]) == pytest.approx((50, 0.5), rel=1e-5)
    assert (row["next_b_bmsy"], row["biomass_change"]) == pytest.approx((after / 500, after / 500 - 1), abs=1e-3)
    low = known(process_sd=0.2, biomass=170)
    row = (
        fs.advise(low, rule="escapement", rules={"some": ConstantCatch(40)}, last_quota=50, **SEEN).table().loc["some"]
    )
    assert row["next_risk"] == pytest.approx(norm.cdf(np.log(150 / (170 * 1.332 - 40)) / 0.2), abs=0.015)
    assert row["next_risk"] <= row["worst_risk"]
    assert row["catch_change"] == pytest.approx(-0.2)


def test_the_search_finds_the_best_safe_rule_that_brute_force_does():
    fit, settings = known(process_sd=0.25), {"sees": "biomass", "max_risk": 0.03, "limit": 0.55, "max_change": 0.4}
    found = optimise(fit, **QUICK | {"paths": 8000}, **settings)
    assert 0.1 < found.rule.fraction < 0.9 and 0.02 < found.worst_risk < 0.03 + 2 * found.outcome.worst_risk_se
    for trigger in (0.5, 0.75, 1):
        for fraction in np.arange(0.1, 1.01, 0.05):
            other = project(fit, Precautionary(fraction, trigger), paths=4000, **settings)
            assert other.worst_risk > found.worst_risk or other.variability > 0.38 or other.value < 1.02 * found.value


def test_doubt_that_no_catch_removes_does_not_close_a_healthy_fishery():
    fit = known(r=0.15, process_sd=0.35, biomass=800)
    advice = fs.advise(fit, limit=0.6, **SEEN)
    risks = advice.by_year().pivot(index="year", columns="rule", values="risk")
    assert risks["no catch"].max() > 0.1 and advice.catch > 0.2 * 0.075 * 800 and advice.rebuilding is None
    assert 0.02 < (risks["precautionary"] - risks["no catch"]).max() < 0.06
    assert any("Even with no catch" in warning and "adds" in warning for warning in advice.warnings)


def test_a_stock_that_starts_low_is_judged_from_when_it_could_have_rebuilt():
    advice = fs.advise(known(r=0.3, biomass=60), **SEEN)
    risks = advice.by_year().pivot(index="year", columns="rule", values="risk")
    rebuilt = {name: risks.index[risks[name] <= 0.05][0] for name in ("precautionary", "no catch")}
    assert (advice.rebuilding.year, advice.rebuilding.closed_year) == (rebuilt["precautionary"], rebuilt["no catch"])
    assert 4 < rebuilt["no catch"] <= rebuilt["precautionary"] <= rebuilt["no catch"] + 1
    assert 0 < advice.catch < 0.15 * 0.15 * 60 and "to rebuild" in advice.risk_sentences()[1]


def test_what_is_allowed_in_each_year():
    assert allowed_by_year(np.array([0, 0.02, 0.04, 0.2]), 0.05) == pytest.approx([0.05, 0.05, 0.08, 0.25])
    assert allowed_by_year(np.array([0.6, 0.2, 0.03, 0]), 0.05) == pytest.approx([0.65, 0.65, 0.06, 0.05])


def test_the_limit_may_be_in_tonnes_or_on_another_quantity():
    model = fs.models.schaefer() + fs.Part(equations={"spawners": lambda B: B**2 / 1000})
    fit, rule = fs.assume(model, {"r": 0.4, "K": 1000, "process_sd": 0.25, "biomass": 500}), ConstantCatch(80)
    limits = [{"limit": 0.5}, {"limit_level": 250}, {"limit_on": "spawners", "limit": 0.25}]
    limits.append({"limit_on": "spawners", "limit_level": 62.5})
    risks = [project(fit, rule, paths=400, **limit).risk for limit in limits]
    assert risks[0] > 0.1 and risks == pytest.approx([risks[0]] * 4, abs=1e-4)
    with pytest.raises(fs.InputError, match="not a measure of the stock"):
        project(fit, rule, paths=4, limit_on="noise")


def test_the_quota_hardly_moves_with_the_seed_or_the_units():
    fit = sample(2000, process_sd=0.22)
    catches = [advised_policy(fit, paths=4, seed=seed).catch for seed in (1, 2, 3)]
    assert np.ptp(catches) < 0.03 * catches[0]
    draws = fit.present()
    scaled = sample(2000, process_sd=0.22, K=1e3 * draws["K"], biomass=1e3 * draws["biomass"], q=draws["q[survey]"] / 7)
    assert advised_policy(scaled, paths=4).catch == pytest.approx(1e3 * catches[0], rel=2e-3)


def test_the_usual_cap_counts_from_a_known_quota_and_a_stated_one_from_the_last_catch():
    stock = fs.Stock(np.arange(2000, 2010), np.full(10, 30.0), {})
    fit = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0.02, "biomass": 700}, stock)
    settings = [{}, {"last_quota": 50}, {"max_change": 0.1}, {"interim": [40]}]
    policies = [advised_policy(fit, paths=4, **given) for given in settings]
    assert [policy.catch for policy in policies] == pytest.approx([140, 60, 33, 48], rel=1e-4)
    assert "No last quota" in policies[0].assumptions()[0] and "40 in 2010" in policies[3].assumptions()[0]


def test_a_cap_is_named_when_it_and_not_the_stock_breaks_the_limit():
    fit, settings = known(biomass=300), {"last_quota": 150, "max_change": 0.1, "sees": "biomass"}
    (warning,) = [w for w in optimise(fit, rule="escapement", paths=200, **settings).warnings if "No rule" in w]
    assert "max_change = 0.1" in warning and "without fishing" not in warning and "would be 0.0%" in warning
    assert optimise(fit, **QUICK, **settings).worst_risk < 0.05


def test_a_fishery_that_does_not_pay_is_closed_and_no_percentage_is_taken_of_nothing():
    advice = fs.advise(known(), cost=5000, last_quota=80, **SEEN)
    assert advice.catch == 0 and any("does not pay" in warning for warning in advice.warnings)
    assert advice.table()["gain_percent"].isna().all() and "% less" not in " ".join(advice.sentences())


def test_constant_catches_are_shown_as_set_after_an_interim_catch_has_emptied_the_stock():
    advice = fs.advise(known(), rule="escapement", rules={"big": ConstantCatch(90)}, interim=[5000], interval=3, **SEEN)
    assert advice.table()["catch"]["big"] == 90 and (advice.year, advice.policy.last_year) == (2, 4)
    assert "5,000 in 1" in advice.sentences()[1] and "3 years" in advice.sentences()[2]


def test_a_case_file_advises_its_own_rule(tmp_path):
    text = """[parameters]\nr = 0.4\nK = 1000\nprocess_sd = 0.1\nbiomass = 400\n[policy]\nadvice = "plan"
last_quota = 30\n[rules.plan]\nkind = "hockey-stick"\nrate = 0.09\ntrigger = 500\nmax_change = 0.2\n"""
    (path := tmp_path / "case.toml").write_text(text)
    case = fs.case(path)
    assert advised_policy(case.fit(), management=case.management, paths=4).catch == pytest.approx(0.09 * 400 * 0.8)
    for wrong, right, message in (
        ('advice = "plam"', 'advice = "plan"', "Did you mean 'plan'"),
        ("rate = 9", "rate = 0.09", r"\[rules.plan\].*did you mean 0.09"),
        ("triger = 500", "trigger = 500", "Did you mean 'trigger'"),
        ("", "trigger = 500", "needs trigger"),
        ("[rules.ices]", "[rules.plan]", "name of another option"),
    ):
        path.write_text(text.replace(right, wrong))
        with pytest.raises(fs.InputError, match=message):
            fs.case(path)


def test_the_frontier_of_the_precautionary_rule_trades_value_for_risk():
    fit = known(process_sd=0.25)
    found = fs.frontier(fit, optimise(fit, sees="biomass", limit=0.5, **QUICK), max_changes=[0.1])
    by_risk = found.table().query("varied == 'max_risk'")
    assert len(by_risk) >= 2 and by_risk["worst_risk"].is_monotonic_decreasing
    assert by_risk["value"].is_monotonic_decreasing and not any("max_change" in w for w in found.warnings)


@pytest.mark.parametrize("start", [0, 0.01, 40])
def test_the_price_of_risk_is_bracketed_from_either_side(start):
    found = bracket_price(lambda price: price, lambda price: 1.7 - price, start, tries=30, ratio=1.05)
    assert found.infeasible < 1.7 <= found.feasible <= 1.05 * found.infeasible
