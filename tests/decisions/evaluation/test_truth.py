"""Each departure against its closed form, and truths from other fits."""

from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy

KNOWN = {"r": 0.4, "K": 250, "q": 0.3, "index_sd": 0.1, "process_sd": 0.1, "initial_depletion": 1, "biomass": 120}


def known(stock, **changes):
    return fs.assume(fs.models.schaefer(), KNOWN | changes, stock=stock)


def courses(fit, truth, catch=None, rules=None):
    rules = rules or {"it": fs.rules.ConstantCatch(catch)}
    return fs.evaluate(fit, truth, rules=rules, every=20, replicates=8, years=20).first.trajectories


@pytest.mark.parametrize(("catch", "start"), [(10, 120), (10, 400), (22, 120)])
def test_lost_productivity_is_a_lower_growth_rate(fit, albacore, catch, start):
    lost = courses(fit, fs.Truth(known(albacore, biomass=start), productivity_loss=0.3), catch)
    lower = courses(fit, known(albacore, biomass=start, r=0.28), catch)
    for name in ("biomass", "catch"):
        assert lost[name] == pytest.approx(lower[name], abs=1e-8)
    assert lost["f_fmsy"][:, :3] == pytest.approx(lower["f_fmsy"][:, :3])


def test_unreported_catch_is_taken_but_neither_recorded_nor_paid_for(fit, albacore):
    hidden, open_ = courses(fit, fs.Truth(known(albacore), unreported=0.5), 8), courses(fit, known(albacore), 12)
    assert hidden["biomass"] == pytest.approx(open_["biomass"]) and hidden["f_fmsy"] == pytest.approx(open_["f_fmsy"])
    assert hidden["catch"] == pytest.approx(8) and hidden["profit"] == pytest.approx(8)


def test_creep_raises_the_surveys_and_so_the_catch(fit, ices):
    crept, steady = (courses(fit, fs.Truth(fit, creep=creep), 5) for creep in (0.02, 0))
    assert crept["survey[cpue]"] == pytest.approx(steady["survey[cpue]"] * 1.02 ** np.arange(1, 21))
    crept, steady = (courses(fit, fs.Truth(fit, creep=creep), rules=ices) for creep in (0.03, 0))
    assert (crept["biomass"][:, -1] < steady["biomass"][:, -1]).all()


@pytest.mark.parametrize("name", ["other", "cpue"])
def test_a_survey_that_the_truth_never_saw_follows_its_biomass(fit, albacore, name):
    """The truth saw the same index in other units, so the simulated one must come back in the assessment's."""
    cpue = albacore.indices["cpue"]
    stock = replace(albacore, indices={name: replace(cpue, value=1000 * cpue.value)})
    truth = fs.fit(fs.models.default(), stock, "ekf", draws=400)
    rules = {"no catch": advised_policy(fit, advice="no catch", paths=64)}
    result = fs.evaluate(fit, truth, rules=rules, replicates=400, years=2)
    ours, theirs = result.first.trajectories, fs.evaluate(fit, rules=rules, replicates=400, years=2).first.trajectories
    logs = [np.log(each["survey[cpue]"][:, 0]) for each in (ours, theirs)]
    assert logs[0].mean() == pytest.approx(logs[1].mean(), abs=0.02)
    assert logs[0].std() == pytest.approx(logs[1].std(), rel=0.15)
    assert any("not fitted to the assessment's cpue" in warning for warning in result.warnings)


def test_truths_are_named_by_their_departures(fit, ices):
    truths = [fit, fit, fs.Truth(fit, creep=0.02, unreported=0.2, productivity_loss=0.25)]
    assert list(fs.evaluate(fit, truths, rules=ices, every=2, replicates=4, years=2).outcomes) == [
        "default by ekf (1)",
        "default by ekf (2)",
        "default by ekf, catchability +2% a year, 20% unreported catch, productivity down 25%",
    ]


def test_refusals_name_the_fault(fit, albacore, ices):
    earlier = fs.fit(fit.system, albacore.between(last=1985), "ekf", draws=40)
    faults = {
        "the truth old: its present is 1986": lambda: fs.evaluate(fit, {"old": earlier}, rules=ices),
        "another year or model": lambda: fs.evaluate(earlier, rules=ices),
        "nothing was fitted": lambda: fs.evaluate(known(albacore)),
        "did you mean 0.02": lambda: fs.Truth(fit, creep=2),
        "a truth is a Fit": lambda: fs.evaluate(fit, "hake", rules=ices),
        "unknown method 'mcmc'": lambda: fs.evaluate(fit, rules=ices, refit="mcmc"),
        "every = 0": lambda: fs.evaluate(fit, rules=ices, every=0),
        "never the true biomass": lambda: fs.evaluate(fit, sees="biomass"),
        "no rules": lambda: fs.evaluate(fit, rules={}),
    }
    for message, call in faults.items():
        with pytest.raises(fs.InputError, match=message):
            call()
