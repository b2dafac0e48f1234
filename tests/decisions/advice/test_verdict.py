from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.advice.verdict import judge
from fishstate.diagnostics import Check, Diagnosis


def checked(fit, *failed):
    return Diagnosis(fit, 0.01, [Check("convergence", True, "", ""), *(Check(name, False, "", "") for name in failed)])


def advising(catch, **changes):
    figures = {"catch": catch, "converged": True, "risk": 0.01, "risk_se": 0.001, "outcome": None}
    return SimpleNamespace(management=fs.Management(), **figures | changes)


def test_it_is_sound_only_when_checked_and_nothing_is_found(albacore_ekf):
    fit = albacore_ekf
    assert judge(fit, advising(10), checked(fit)).grade == "sound"
    assert judge(fit, advising(10)).reasons == ("The fit was not checked.",)
    assert judge(fit, advising(10, converged=False), checked(fit)).grade == "caution"
    assert judge(fit, advising(10, risk=0.2), checked(fit)).grade == "caution"
    assert judge(fit, advising(10), checked(fit, "a check of some later kind")).grade == "caution"


@pytest.mark.parametrize(("times", "grade"), [(1.1, "sound"), (1.5, "caution"), (2.5, "unreliable")])
def test_a_quota_far_outside_the_catches_is_doubted(albacore_ekf, times, grade):
    quota = advising(times * albacore_ekf.stock.catch.max())
    assert judge(albacore_ekf, quota, checked(albacore_ekf)).grade == grade


def test_checks_count_by_kind_and_the_worst_reason_comes_first(albacore_ekf):
    fit = albacore_ekf
    one_kind = ("residual bias", "residual runs", "residual autocorrelation", "posterior predictive")
    assert judge(fit, None, checked(fit, *one_kind)).grade == "caution"
    four_kinds = ("prior sensitivity", "residual bias", "index conflict", "hindcast", "prior conflict")
    assert judge(fit, None, checked(fit, *four_kinds[:-1])).grade == "caution"
    found = judge(fit, None, checked(fit, *four_kinds))
    assert found.grade == "unreliable" and "surveys disagree" in found.reasons[0] and found.remedies


def test_a_size_that_only_the_priors_set_is_unreliable_and_fails_its_check():
    # Catches that never show in a flat index, under the classic model's vague priors.
    years, rng = np.arange(1991, 2021), np.random.default_rng(1)
    stock = fs.Stock(years, np.linspace(1, 100, 30), {"index": fs.Index(years, np.exp(rng.normal(0, 0.2, 30)))})
    fit = fs.fit(fs.models.schaefer(), stock, draws=300, attempts=1)
    diagnosis = fs.diagnose(fit, peels=0)
    found = judge(replace(fit, converged=True), None, diagnosis)
    assert found.grade == "unreliable" and "absolute biomass" in found.remedies[0]
    assert "information in the data" in {check.name for check in diagnosis.failed}


def test_a_stock_of_known_size_is_unreliable_if_its_capacity_is_unknown(albacore):
    fit = replace(fs.fit(fs.models.schaefer(), albacore, "ekf"), diagnostics={})
    wide = np.exp(np.random.default_rng(1).normal(0, 1, fit.draws["msy"].shape))  # A factor of 50.
    known = dict.fromkeys(("biomass", "fmsy", "msy"), np.ones_like(wide))

    def judged(**draws):
        return judge(replace(fit, draws=fit.draws | known | draws), None, checked(fit))

    assert judged(msy=wide).grade == "sound"
    found = judged(msy=wide**1.5)
    assert found.grade == "unreliable" and "unfished size" in found.remedies[0]
    assert "hardly show" in judged(biomass=wide).reasons[0] and "hardly show" not in judged(fmsy=wide).reasons[0]


def test_the_models_own_error_is_no_ground_for_doubt(albacore):
    fits = [fs.fit(fs.models.default() + fs.parts.model_error(sd, sd), albacore, "ekf") for sd in (0, 0.9)]
    exact, wide = (judge(replace(fit, diagnostics={}), None, checked(fit)) for fit in fits)  # The first year aside.
    assert wide.grade == exact.grade == "sound"


@pytest.mark.parametrize(
    "settings", [{"advice": "optimised", "rule": "constant-rate"}, {"advice": "ices"}, {"advice": "present catch"}]
)
def test_a_ruinous_rule_is_unreliable_whichever_is_advised(settings):
    case = fs.case("hake")
    fit, record = case.fit("ekf"), case.stock.catch.max()
    if settings["advice"] == "present catch":
        settings = {"advice": "record", "rules": {"record": fs.rules.ConstantCatch(record)}}
    advice = fs.advise(fit, max_change=0.02, last_quota=record, horizon=20, paths=1024, **settings)
    doubt = advice.judgement.doubts[0]
    assert advice.policy.worst_risk > 0.6 and (doubt.kind, doubt.grade) == ("risk", "unreliable")
    assert judge(fit, advice.policy, checked(fit)).doubts[0] == doubt  # With no closed fishery at hand.
    assert advice.to_dict()["doubts"][0]["kind"] == "risk"


@pytest.mark.parametrize(("share", "grade"), [(0.01, "sound"), (0.1, "caution"), (0.4, "unreliable")])
def test_draws_with_no_msy_are_counted(albacore_ekf, share, grade):
    msy = albacore_ekf.draws["msy"].copy()
    msy[..., : round(share * msy.size)] = np.nan
    found = judge(replace(albacore_ekf, draws=albacore_ekf.draws | {"msy": msy}), None, checked(albacore_ekf))
    assert found.grade == grade and (grade == "sound" or f"{share:.0%}" in found.reasons[0])


def test_a_rule_is_not_blamed_for_a_stock_that_is_already_under_its_limit():
    fit = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0.05, "biomass": 60})
    advice = fs.advise(fit, horizon=20, paths=256, rule="constant-rate", advice="precautionary")
    assert advice.policy.worst_risk == 1 and "risk" not in [doubt.kind for doubt in advice.judgement.doubts]
