import numpy as np
import pytest

import fishstate as fs
from fishstate.models.aggregate import aggregate
from fishstate.models.cohort import WEIGHT, cohort

RECRUITMENT = {"recruits_per_spawner": np.exp(0.85), "peak_spawners": 1 / 0.7, "cannibalism": 0.25, "process_sd": 0.64}


def calm_history(system, rule, years=50):
    """Biomass, catch and states by year, without noise."""
    values = system.fixed | dict.fromkeys([*system.shocks, *system.initial_shocks], 0.0)
    states, rows = system.initial(values), []
    for _ in range(years):
        biomass = system.biomass(values | states)
        following, landed = system.harvest(values | states, rule(biomass))
        rows.append((biomass, landed, states))
        states = following
    biomass, catch, states = zip(*rows, strict=True)
    return np.array(biomass), np.array(catch), states


def present_value(profit):
    return profit @ 0.95 ** np.arange(1, len(profit) + 1)


def effort(biomass, catch):
    return (biomass**0.4 - (biomass - catch) ** 0.4) / 0.4


def variable_value(biomass, catch, capacity):
    e = effort(biomass, catch)
    return present_value((10 - 2 * catch) * catch - (3.7 + 0.8 * (e / capacity) ** 2) * e - 1.8 * capacity)


def grid(*values):
    return lambda biomass: np.interp(biomass, range(1, 6), values)


def test_escapement_without_noise_has_the_reference_value():
    K = 0.75 / 0.18
    values = {"r": 0.75, "K": K, "process_sd": 0, "initial_depletion": 3 / K}
    biomass, catch, _ = calm_history(aggregate("proportional").bind(values=values), lambda x: x - 2.15)
    assert present_value(6 * catch - 3 * effort(biomass, catch)) == pytest.approx(58.858, abs=1e-3)


def test_historical_model_without_noise_has_the_reference_value():
    K = 0.89 / 0.25
    values = {"r": 0.89, "K": K, "process_sd": 0, "initial_depletion": 2 / K}
    rule = grid(-0.04, 0.43, 0.81, 1.14, 1.41)
    biomass, catch, _ = calm_history(aggregate("additive").bind(values=values), rule)
    assert variable_value(biomass, catch, 0.40) == pytest.approx(61.047, abs=1e-3)


@pytest.mark.parametrize("tonnes", [1e6, 1.0])
def test_cohort_model_without_noise_has_the_reference_values_in_any_units(tonnes):
    million = 1e6 / tonnes
    values = RECRUITMENT | {"peak_spawners": million / 0.7, "cannibalism": 0.25 / million}
    rule = grid(-0.14, 0.30, 0.61, 0.88, 1.05)
    biomass, catch, states = calm_history(cohort(tonnes).bind(values=values), lambda x: million * rule(x / million))
    biomass, catch = biomass / million, catch / million
    found = [biomass[0], states[1]["N[0]"] / million, biomass[1], biomass[49], variable_value(biomass, catch, 0.37)]
    assert found == pytest.approx([3.0838, 0.7452, 3.1634, 3.4949, 67.533], abs=1e-3)


def test_overdrawn_ages_are_made_up_by_the_others_and_nothing_is_paid_for_twice():
    system, rng, count = cohort(1e6).bind(values=RECRUITMENT), np.random.default_rng(1), 4000
    values = system.fixed | {name: rng.standard_normal(count) for name in [*system.shocks, "condition"]}
    numbers = rng.lognormal(-2, 1.2, (13, count)) / WEIGHT[:, None] * 3
    values |= {f"N[{i}]": n for i, n in enumerate(numbers)} | {f"past_spawners[{i}]": 1.0 for i in range(2)}
    quota = rng.uniform(0, 1.1, count) * system.biomass(values)
    _, landed = system.harvest(values, quota)
    available, *survival = system.evaluate(["available", *(f"half_survival[{i}]" for i in range(13))], values)
    assert landed == pytest.approx(np.minimum(quota, available), rel=1e-9)
    # The fish that are missing next year, weighed at mid-year, are the catch. The plus group is left empty.
    values["N[12]"] = 0.0
    following, landed = system.harvest(values, quota)
    (index,) = system.evaluate(["weight_index"], values)
    missing = [numbers[i] * survival[i] - following[f"N[{i + 1}]"] / survival[i] for i in range(12)]
    assert index * (WEIGHT[:12] @ missing) == pytest.approx(landed, rel=1e-9)


def test_the_cohort_model_asks_for_cannibalism_rather_than_counting_it_twice():
    fitted = {name: value for name, value in RECRUITMENT.items() if name != "cannibalism"}
    with pytest.raises(fs.InputError, match="cannibalism"):
        fs.assume(cohort(), fitted)


def test_the_aggregate_model_has_the_logistic_reference_points():
    known = fs.assume(aggregate(), {"r": 0.6, "K": 4000, "process_sd": 0.2, "biomass": 1000}).estimates()
    assert known["msy"]["estimate"] == pytest.approx(600)
    assert known["bmsy"]["estimate"] == pytest.approx(2000 + 600, rel=1e-4)
    with pytest.raises(fs.InputError, match="lognormal"):
        aggregate("lognormol")
