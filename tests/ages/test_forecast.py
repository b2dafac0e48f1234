"""The short forecast and the rules in F, against the same sums worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import fishstate as fs
from benchmarks.stocks_at_age import simulated
from fishstate.ages.advice.at_age import process_residuals, summary_table
from fishstate.ages.advice.options import RULE
from fishstate.decisions.advice.options import advised_policy

AGES, MEAN_F = range(1, 6), slice(2, 4)


@pytest.fixture(scope="module")
def fit():
    """A late spawner with discards, whose weights change from year to year, and with no survey after its catches."""
    stock = simulated(0, 30, AGES, walks=False).stock.between(last=2009)
    tables = dict(stock.at_age.tables)
    drift = np.linspace(0.8, 1.2, len(stock.state_years))[:, None]
    tables |= {name: tables[name] * drift for name in ("stock_weight", "catch_weight")}
    tables |= dict.fromkeys(("f_before_spawning", "m_before_spawning"), 0 * tables["maturity"] + 0.6)
    tables |= {"landed_share": np.tile([0.2, 0.6, 1, 1, 1], (len(drift), 1))}
    tables |= {"landed_weight": tables["catch_weight"], "discard_weight": tables["catch_weight"]}
    tables = {name: np.vstack([table[:-1], np.full(5, np.nan)]) for name, table in tables.items()}
    stock = replace(stock, at_age=replace(stock.at_age, tables=tables))
    return fs.fit(fs.models.age_structured(fbar="3-4"), stock, "laplace", draws=1000)


@pytest.fixture(scope="module")
def certain(fit):
    """The same with every draw at the estimates, and no noise to come."""
    draws = {name: np.full_like(x, 0 if "_sd" in name else fit.best[name]) for name, x in fit.draws.items()}
    states = {name: np.broadcast_to(fit.best_states[name], x.shape) for name, x in fit.states.items()}
    return replace(fit, draws=draws, states=states)


class ByHand:
    def __init__(self, fit, biology_years=5, selectivity_years=1, recruit_years=slice(-11, -1)):
        self.biology = {name: t[-biology_years - 1 : -1].mean(axis=0) for name, t in fit.stock.at_age.tables.items()}
        numbers = np.array([fit.best_states[f"N[{age}]"] for age in AGES]).T
        fishing = np.array([fit.best_states[f"F[{label}]"] for label in ("1", "2", "3", "4-5", "4-5")]).T[:-1]
        self.pattern = (fishing / fishing[:, MEAN_F].mean(axis=1, keepdims=True))[-selectivity_years:].mean(axis=0)
        self.recruits = np.exp(np.log(numbers[recruit_years, 0]).mean())
        self.numbers = np.append(self.recruits, numbers[-1, 1:])

    def year(self, fbar, numbers=None):
        numbers, table = self.numbers if numbers is None else numbers, self.biology
        F, M = fbar * self.pattern, table["natural_mortality"]
        caught = numbers * F / (F + M) * (1 - np.exp(-F - M)) * table["catch_weight"]
        left = numbers * np.exp(-F - M)
        return {
            "ssb": np.sum(numbers * np.exp(-0.6 * (F + M)) * table["maturity"] * table["stock_weight"]),
            "catch": caught.sum(),
            "landings": caught @ table["landed_share"],
            "discards": caught @ (1 - table["landed_share"]),
            "next": np.array([self.recruits, *left[:3], left[3] + left[4]]),
        }


@pytest.mark.parametrize(
    ("settings", "by_hand"),
    [
        ({}, {}),
        ({"biology_years": 2, "selectivity_years": 4}, {"biology_years": 2, "selectivity_years": 4}),
        ({"recruit_years": "1985-1990"}, {"recruit_years": slice(4, 10)}),
    ],
)
def test_three_years_are_those_worked_by_hand(certain, settings, by_hand):
    table = fs.forecast(certain, [{"fbar": f} for f in (0.5, 0.2, 0.3)], recruits="geometric-mean", **settings)
    hand, numbers = ByHand(certain, **by_hand), None
    for (_, row), fbar in zip(table.iterrows(), (0.5, 0.2, 0.3), strict=True):
        year = hand.year(fbar, numbers)
        numbers = year.pop("next")
        assert row[list(year)].tolist() == pytest.approx(list(year.values()), rel=1e-6)


def test_a_given_selectivity_is_used_and_one_that_the_model_cannot_have_is_refused(certain):
    hand = ByHand(certain)
    hand.pattern = np.array([0, 1, 3, 1, 1]) / 2
    found = fs.forecast(certain, [{"fbar": 0.3}], recruits="geometric-mean", selectivity=[0, 1, 3, 1, 1])
    assert found.catch.item() == pytest.approx(hand.year(0.3)["catch"], rel=1e-6)
    for settings, message in (
        ({"selectivity": [0, 1, 3, 1, 2]}, "age 5 has no F of its own"),
        ({"selectivity": [1, 1]}, "each of 5 ages"),
        ({"recruit_years": "2010"}, "no data have seen"),
        ({"recruit_year": 3}, "Did you mean 'recruit_years'"),
    ):
        with pytest.raises(fs.InputError, match=message):
            fs.forecast(certain, [{"fbar": 0.3}], **settings)


def test_a_year_class_that_nothing_has_seen_is_no_copy_of_the_last(fit):
    strong = {name: x * np.where(fit.years >= 2009, 50 if name == "N[1]" else 1, 1) for name, x in fit.states.items()}
    copied, usual = replace(fit, states=strong), np.median(fit.best_states["N[1]"][-11:-1])
    assert fs.forecast(copied, [{"fbar": 0.2}]).recruits.item() == pytest.approx(usual, rel=0.2)
    assert np.median(copied.operating.present()["N[1]"]) == pytest.approx(usual, rel=0.2)


def test_the_ices_rule_reads_the_ssb_that_its_own_fishing_leaves_at_spawning(certain):
    hand = ByHand(certain)
    trigger = 2 * hand.year(0)["ssb"]
    fbar = brentq(lambda f: f - 0.8 * hand.year(f)["ssb"] / trigger, 0, 1)
    agreed = {"fmsy": 0.8, "btrigger": trigger, "recruits": "geometric-mean"}
    row = fs.catch_options(certain, blim=trigger / 10, **agreed).options.loc[RULE]
    assert (row.fbar, row.catch) == pytest.approx((fbar, hand.year(fbar)["catch"]), rel=1e-3)
    unfished = hand.year(0, hand.year(0)["next"])["ssb"]
    held, shut = (fs.catch_options(certain, blim=k * unfished, **agreed).options.loc[RULE] for k in (0.9, 1.1))
    assert held.next_ssb == pytest.approx(0.9 * unfished, rel=1e-4) and 0 == shut.catch < held.catch < row.catch


def test_only_what_is_landed_is_yield(certain):
    hand, ages = ByHand(certain), np.arange(200).clip(max=4)
    table = {name: values[ages] for name, values in hand.biology.items()}

    def landed(fbar):
        F, Z = fbar * hand.pattern[ages], fbar * hand.pattern[ages] + table["natural_mortality"]
        return np.sum(np.exp(Z - Z.cumsum()) * F / Z * (1 - np.exp(-Z)) * table["catch_weight"] * table["landed_share"])

    fmax = max(np.linspace(0.05, 1, 951), key=landed)
    assert fs.catch_options(certain, blim=50_000).points["fmax"].value == pytest.approx(fmax, abs=0.002)


@pytest.mark.parametrize("fbar", [0.02, 0.25, 0.8])
def test_a_target_f_in_the_closed_loop_takes_baranovs_catch(certain, fbar):
    outcome = fs.project(certain, fs.rules.TargetF(fbar), sees="biomass", paths=4, horizon=5, record=["fbar"])
    np.testing.assert_allclose(outcome.trajectories["fbar"], fbar, rtol=0.005)


def test_a_target_f_stops_at_its_limit(certain):
    def after(rule):
        return fs.project(certain, rule, sees="biomass", paths=64, horizon=2, record=True).trajectories["biomass"][:, 1]

    limit = np.median(after(fs.rules.TargetF(0.2)))
    assert np.median(after(fs.rules.TargetF(0.6, limit=limit))) == pytest.approx(limit, rel=0.01)


def test_a_harvest_rate_takes_its_share_of_the_reference_biomass_and_is_saved(certain, tmp_path):
    hand = ByHand(certain)
    rule = fs.rules.HarvestRate(0.2, of="biomass_from_age[3]")
    management = fs.Management(rules={"plan": rule}, advice="plan")
    advised_policy(certain, management=management, paths=4).save(tmp_path / "rule.json")
    reference = hand.numbers[2:] @ hand.biology["catch_weight"][2:]
    assert fs.load_policy(tmp_path / "rule.json").catch == pytest.approx(0.2 * reference)


def test_process_residuals_of_a_right_model_are_standard_normals():
    made = simulated(1, 40, AGES)
    found = process_residuals(fs.fit(fs.models.age_structured(fbar=made.fbar), made.stock, "laplace", draws=2))
    assert found.residual.mean() == pytest.approx(0, abs=0.2) and found.residual.std() == pytest.approx(1, abs=0.2)


def test_the_summary_splits_the_recorded_catch_into_landings_and_discards(fit):
    data, table = fit.stock.at_age, summary_table(fit)[:-1]
    caught = (data.fleets["catch_numbers"].values * data.tables["catch_weight"])[:-1]
    np.testing.assert_allclose(table.landings / table.catch, caught @ [0.2, 0.6, 1, 1, 1] / caught.sum(axis=1))


def test_a_target_f_is_refused_for_a_model_without_ages(albacore_ekf):
    with pytest.raises(fs.InputError, match="for a model at age"):
        fs.project(albacore_ekf, fs.rules.TargetF(0.2))
