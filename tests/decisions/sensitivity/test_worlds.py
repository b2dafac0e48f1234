import json
from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.basis import operating_model_for
from fishstate.decisions.information.objective import hockey_stick
from fishstate.decisions.sensitivity.worlds import sensitivity
from fishstate.policy import optimise
from tests.policy.stocks import by_hand, known, sample


def test_losses_and_the_weighted_rule_match_brute_force():
    r, weights, rates = (np.array([0.2, 0.4, 0.7]), np.array([0.6, 0.3, 0.1]), np.linspace(0, 1, 20001)[:, None])
    values = by_hand(lambda b: rates * b, r, 1000, 500.0)
    losses = 100 * (1 - values / values.max(axis=0))
    fits = {f"r = {one}": known(r=one, process_sd=0) for one in r}
    found = sensitivity(fits, weights=10 * weights, rule="constant-rate", max_risk=1, paths=4)
    np.testing.assert_allclose(found.loss_percent, losses[values.argmax(axis=0)], atol=0.05)
    assert found.minimax == list(fits)[losses[values.argmax(axis=0)].max(axis=1).argmin()]
    assert found.robust_row["loss_percent"] @ weights == pytest.approx((losses @ weights).min(), abs=0.01)
    assert found.drivers is None


def test_worlds_can_differ_in_their_economics():
    fit, levels = known(process_sd=0), np.linspace(0, 900, 9001)
    policies = [optimise(fit, rule="escapement", max_risk=1, cost=cost, paths=4) for cost in (0, 300)]
    free, costly = (
        by_hand(lambda b: b - levels, 0.4, 1000, 500.0, lambda c, b, k=k: (1 - k / b) * c) for k in (0, 300)
    )
    found = sensitivity([fit, fit], policies, paths=4)
    assert found.loss_percent[0, 1] == pytest.approx(100 * (1 - costly[free.argmax()] / costly.max()), abs=0.05)
    assert len(set(found.labels)) == 2


def test_a_rule_carries_to_another_scale_through_the_survey():
    # The same yield from twice the stock. Read in tonnes, its biomass would seem huge to the first rule.
    fits = [known(r=0.4 / k, K=1000 * k, biomass=450 * k, q=1 / k, index_sd=0.1, process_sd=0.05) for k in (1, 2)]
    surveyed, told = (sensitivity(fits, rule="linear", sees=sees, paths=1000) for sees in ("survey", "biomass"))
    assert surveyed.loss_percent.max() < 5 and told.loss_percent.max() > 20


def test_the_matrix_over_quantiles_has_no_rule_that_beats_a_worlds_own():
    found = sensitivity(sample(2000), by="K", paths=4000)
    assert found.labels == ["K 10%", "K 50%", "K 90%"]
    assert (found.loss_percent >= -2 * found.loss_se).all()
    assert found.loss_percent[0, 2] > found.loss_percent[1, 2] > 0
    assert found.robust_row["loss_percent"].mean() <= found.loss_percent.mean(axis=1).min() + found.loss_se.max()
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert np.shape(record["loss_percent"]) == (3, 3) and "K" in record["drivers"]
    assert "At worst" in repr(found) and "<table" in found._repr_html_()


def test_a_rule_that_gains_by_breaking_the_limit_is_marked_and_not_chosen():
    fits = {"slow": known(r=0.06), "fast": known(r=0.5)}
    policies = [optimise(fits["slow"], rule="constant-rate"), optimise(fits["fast"], rule="constant-rate")]
    found = sensitivity(fits, policies, paths=2000)
    assert found.breaks_limit.tolist() == [[False, False], [True, False]]
    assert found.minimax == "slow"
    # It earns more there, but not once its risk is paid for.
    lost = found.value[0, 0] - found.value[1, 0] + found.risk_prices[0] * (found.risk[1, 0] - found.risk[0, 0])
    assert found.value[1, 0] > found.value[0, 0] and lost > 0
    assert found.loss_percent[1, 0] == pytest.approx(100 * lost / found.value[0, 0])
    assert found.robust_row["risk"].mean() < 0.055


@pytest.mark.parametrize("history", ["one-way", "rebuilt"])
def test_no_rule_beats_a_worlds_own(history):
    stock = fs.simulate(fs.models.schaefer(), {"r": 0.3, "K": 1000}, 35, history, seed=3).stock
    priors = {"r": (0.1, 0.6), "K": (500, 3000)}
    fits = [fs.fit(model(), stock, "ekf", priors=priors, draws=1000) for model in (fs.models.schaefer, fs.models.fox)]
    found = sensitivity(fits, paths=4096, discount_rate=0.1)
    assert (found.loss_percent >= -3 * found.loss_se).all() and found.advised[0].rule.kind == "precautionary"
    assert found.status().catch.tolist() == [policy.catch for policy in found.advised]


def test_a_rule_with_no_fleet_pays_for_the_fleet_of_the_world_that_it_is_run_in():
    policies = [optimise(known(), rule="constant-rate", capacity_cost=cost, paths=256) for cost in (0, 0.4)]
    found = sensitivity([known(), known()], policies, paths=512)
    assert found.loss_percent[0, 1] > -2 * found.loss_se[0, 1]


def test_a_world_is_lent_the_survey_that_a_rule_reads():
    years = np.arange(2000, 2010)
    values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 500, "index_sd": 0.2}
    stocks = (fs.Stock(years, np.ones(10), {name: fs.Index(years, np.ones(10))}) for name in ("trawl", "cpue"))
    fits = [fs.assume(fs.models.schaefer(), values, stock) for stock in stocks]
    # The worlds differ only in the name of their survey, so nothing is lost.
    found = sensitivity(fits, rule="constant-rate", paths=2000)
    assert (abs(found.loss_percent) <= 3 * found.loss_se).all() and found.loss_se.max() < 0.5
    assert found.status().catch.tolist() == [policy.catch for policy in found.policies]


def test_an_unconverged_world_is_named():
    fits = {"sound": known(r=0.3), "loose": replace(known(), converged=False)}
    found = sensitivity(fits, rule="constant-rate", paths=100)
    assert any("from loose cannot be trusted" in warning for warning in found.warnings)
    assert found.status().converged.tolist() == [True, False]


def test_worlds_that_cannot_be_compared_are_refused():
    fits = [known(), known(r=0.3)]
    for arguments, options, message in (
        (fits[:1], {}, "two or more"),
        (fits, {"weights": [1, -1]}, "none negative"),
        (sample(), {"by": "k"}, "Did you mean 'K'"),
    ):
        with pytest.raises(fs.InputError, match=message):
            sensitivity(arguments, **options)


def test_an_earlier_search_is_reused_only_for_the_same_question():
    def tuned(fit, **settings):
        om = operating_model_for(fit, None, 1, {"horizon": 20, **settings})
        return hockey_stick(om, 256, 256).policy.rule.vector

    fit = sample()
    first, again, patient = tuned(fit), tuned(fit), tuned(fit, discount_rate=0.0)
    np.testing.assert_array_equal(again, first)
    np.testing.assert_array_equal(patient, tuned(replace(fit), discount_rate=0.0))
    assert not np.array_equal(patient, first)
