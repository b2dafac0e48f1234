"""Worlds that depart from the model, against the same stocks written down plainly; and ICES's rule, against SPiCT."""

import numpy as np
import pytest

import fishstate as fs
from fishstate.core.results.model_error import Errors
from fishstate.decisions.advice.options import advised_policy
from fishstate.policy.loop.departure import departed
from tests.policy.stocks import known

RULE = fs.rules.FmsyRule(0.9, 0.5)


def course(truth, name="catch"):
    policy = advised_policy(known(index_sd=0.1), advice="it", management=fs.Management(rules={"it": RULE}), paths=4)
    return fs.project(truth, policy, paths=8, horizon=15, record=True).trajectories[name]


def test_a_loss_of_productivity_is_a_lower_r():
    lower = departed(known(index_sd=0.1), productivity_loss=0.25)
    for name in ("catch", "b_bmsy", "f_fmsy"):
        assert course(lower, name) == pytest.approx(course(known(index_sd=0.1, r=0.3), name), rel=1e-4)


def test_a_real_error_is_another_stock_that_the_survey_cannot_yet_tell_apart():
    erring = departed(known(index_sd=0.1), errors=Errors(status=0.6, msy=1.5))
    same = known(index_sd=0.1, K=1500, biomass=450, q=500 / 450)
    for name in ("catch", "biomass", "b_bmsy", "f_fmsy"):
        assert course(erring, name) == pytest.approx(course(same, name), rel=1e-4)


def test_creep_raises_only_the_survey_named():
    fit = known(index_sd=0.1)
    system, values = (creeping := departed(fit, creep={"survey": 0.02})).system, creeping.present()
    means = [system.observe("survey", values | {"year": fit.next_year + wait}).mean for wait in (0, 9)]
    assert np.exp(np.ravel(means)) == pytest.approx([500 * 1.02, 500 * 1.02**10])
    assert course(departed(fit, creep={})) == pytest.approx(course(fit))


@pytest.fixture(scope="module")
def advice(albacore):
    return fs.advise(fs.fit(fs.models.default(), albacore, "ekf", draws=1000), paths=2048, kobe_catches=[10, 17.5])


def test_the_advised_rule_is_riskier_in_each_world_that_it_was_not_made_for(advice):
    record = advice.to_dict()
    assert len(record["robustness"]) == 3 and set(record["buffer"]) >= {"p_star", "sd", "factor"}
    assert all(test["worst_risk"] > advice.policy.worst_risk for test in record["robustness"])
    assert advice.risk_sentences()[0].startswith("If the model is right") and record["kobe"]["catch"] == [10, 17.5]


def test_the_frontier_starts_from_whichever_rule_is_advised(advice):
    ices = advice.policies["ices"]
    first, *others = fs.frontier(advice.fit, ices, max_changes=[]).points
    assert first["catch"] == ices.catch and first["value"] == pytest.approx(ices.value, rel=0.02) and others


@pytest.mark.parametrize(("name", "spict"), [("albacore", 0.907), ("hake", 0.875), ("lobster", 0.94)])
def test_the_ices_percentile_is_near_spicts(name, spict):
    """SPiCT 1.3.9's 35th percentile over its median, before any ramp. Its own sd of log catch is 0.16 for lobster."""
    policy = advised_policy(fs.case(name).fit("ekf"), advice="ices", paths=4)
    assert policy.rule.fraction == pytest.approx(spict, abs=0.025)
