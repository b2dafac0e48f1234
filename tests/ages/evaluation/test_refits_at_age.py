"""The procedure in the loop, held to `fs.fit` on the same records and to the real advice."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import fishstate as fs
from fishstate.ages.advice.assumptions import Assumptions
from fishstate.ages.evaluation import feedback
from fishstate.ages.evaluation.truth import LIKE
from fishstate.ages.time_series import estimated
from fishstate.cli import app
from fishstate.core.data.ages import AgeData, Fleet
from fishstate.estimators.laplace.marginal import columns_of
from fishstate.estimators.laplace.refits import Refitter
from fishstate.policy.rules import TargetF
from tests.ages.evaluation.conftest import RULES


def run(trial):
    return trial.assessor.run(trial)


def as_stock(stock, columns, like):
    """The records of one replicate, as a user would have read them."""
    fleets, rows = {}, np.append(np.arange(len(stock.state_years)), like[1:] - stock.years[0])
    for name, fleet in stock.at_age.fleets.items():
        series = [f"{name}[{age}]" for age in fleet.ages]
        values = [np.where(columns[f"seen:{one}"], np.exp(columns[f"value:{one}"]), np.nan) for one in series]
        fleets[name] = Fleet(fleet.ages, np.column_stack(values), fleet.time)
    tables = {name: table[rows] for name, table in stock.at_age.tables.items()}
    tables["catch_weight"][len(stock.years)] = tables["catch_weight"][like[0] - stock.years[0]]
    years, catch = columns["year"][:-1], columns["catch"][:-1]
    return fs.Stock(years, catch, at_age=AgeData(stock.at_age.ages, fleets, tables, closed_years=years[catch == 0]))


@pytest.mark.parametrize("interim", [(), (30_000, 0, 0, 20_000), (30_000, 20_000, 0, 0)])
def test_a_refit_is_the_fit_of_a_model_traced_anew_to_the_same_records(model, stock, trial_of, interim):
    trial = trial_of(interim=interim)
    knowledge = feedback.Knowledge(trial)
    feedback.run(trial, knowledge)
    found = knowledge.refits.refit(4)
    columns = {name: values[3] for name, values in found.columns.items()}
    later = as_stock(stock, columns, trial.truth.drivers[LIKE][:5, 3])
    surveyed = [later.state_years[fleet.seen.any(axis=1)][-1] for fleet in later.at_age.surveys.values()]
    assert surveyed == [stock.next_year + 4, stock.next_year + 3] and later.next_year == surveyed[0]

    anew = fs.fit(model, later, "laplace", draws=2)
    for name, values in found.parameters.items():
        # The simulated errors are independent, so any great distance between ages is as good as another.
        assert values[3] == pytest.approx(anew.best[name], rel=0.5 if name.startswith("distance") else 0.002)
    for name, values in found.states.items():
        np.testing.assert_allclose(values[3], anew.best_states[name], rtol=1e-3)


def test_before_anything_is_recorded_the_records_are_todays(fit, trial_of):
    records = feedback.Knowledge(trial_of()).records
    now = records.by_name(records.until(0)[1])
    for name, column in columns_of(fit.system, fit.stock).items():
        np.testing.assert_allclose(now[name], column, err_msg=name)


@pytest.mark.parametrize(
    "agreed",
    [
        {},
        {"interim_f": "none"},
        {"recruit_years": "1990-1995", "replaced_classes": 3, "recruits": "geometric-mean"},
        {"biology_years": 1, "selectivity_years": 12},
        {"selectivity": [1, 1, 0.5, 0.3, 0.3]},
    ],
)
def test_the_forecast_of_todays_fit_gives_nearly_the_real_advice(fit, trial_of, agreed):
    trial = trial_of(agreed={"blim": 60_000, **agreed})
    policy, knowledge = trial.policy, feedback.Knowledge(trial)
    knowledge.quotas += policy.management.interim
    manager = knowledge.manager(len(policy.management.interim))
    assert policy.forecast_catch == policy.catch > 0
    np.testing.assert_allclose(policy.quota(**manager.sees(policy.rule.inputs)), policy.catch, rtol=0.03)
    assert manager.values["year"][0] == policy.year
    for name, value in Assumptions.of(agreed).biology(fit, policy.year).items():
        np.testing.assert_allclose(manager.values[name], value, err_msg=name)


@pytest.mark.parametrize(
    ("series", "settings", "first_changed"),
    [
        ("spring[2]", {}, 3),
        ("autumn[2]", {}, 4),
        ("catch_numbers[2]", {}, 4),
        ("spring[2]", {"agreed": {"blim": 60_000, "interim_f": "none"}}, 2),
        ("autumn[2]", {"agreed": {"blim": 60_000, "interim_f": "none"}}, 3),
        ("autumn[2]", {"interim": [30_000, 30_000]}, 5),
        ("spring[2]", {"every": 3}, 4),
    ],
)
def test_a_sample_reaches_the_quota_with_the_lag_of_the_real_advice(trial_of, series, settings, first_changed):
    trial = trial_of(**settings)
    errors = np.array(trial.truth.survey_errors[series])
    errors[2] += 2
    other = replace(trial, truth=replace(trial.truth, survey_errors={**trial.truth.survey_errors, series: errors}))
    changed = (run(trial)["quota"] != run(other)["quota"]).any(axis=0)
    assert np.flatnonzero(changed)[0] == first_changed


def test_after_a_failed_refit_the_last_assessment_stands(trial_of, monkeypatch):
    never = run(trial_of(every=100))
    monkeypatch.setattr(Refitter, "refit", lambda *_: None)
    failing = run(trial_of())
    assert failing["failed"][:, 2:].all() and not never["refitted"].any()
    np.testing.assert_array_equal(failing["quota"], never["quota"])


def test_a_closed_fishery_leaves_no_catch_at_age_and_the_refits_go_on(trial_of):
    trial = trial_of(rules={"shut": TargetF(0.3, limit=1e9)})
    knowledge = feedback.Knowledge(trial)
    found = feedback.run(trial, knowledge)
    columns = knowledge.records.by_name(knowledge.records.until(4))
    assert (columns["seen:catch_numbers[2]"][:, -5:] == [1, 0, 0, 0, 0]).all()
    assert found["refitted"].any() and not found["failed"].any() and not found["catch"][:, 1:].any()


def test_a_cap_on_change_holds(trial_of):
    quotas = run(trial_of(max_change=0.02))["quota"]
    assert abs(quotas[:, 1:] / quotas[:, :-1] - 1).max() == pytest.approx(0.02)


def test_the_short_cut_errs_and_earns_as_the_refits_do(fit):
    settings = {"agreed": {"blim": 60_000}, "years": 12, "replicates": 50}
    result = fs.evaluate(fit, rules=RULES, **settings)
    full, om = result.first.trajectories, result.first.om
    short = fs.project(fit, RULES["plan"], om.economics, om.management, paths=400, record=True).trajectories
    assert np.ptp(short["quota"][:, 1]) == np.ptp(full["quota"][:, 1]) == 0
    errors = [np.log(one["estimate"] / one["biomass"])[:, 2:] for one in (full, short)]
    assert errors[1].std() == pytest.approx(errors[0].std(), rel=0.25) and abs(errors[0].mean()) < 0.05
    (row,) = result.results
    assert row["value"] == pytest.approx(row["stated_value"], rel=0.05) and not row["failed_fits"]
    assert np.median(full["biomass"][:, 0]) == pytest.approx(estimated(fit, "ssb")[-1], rel=0.05)


def test_a_given_error_of_the_assessment_is_kept_by_the_short_cut(fit):
    def spread(fit):
        paths = fs.project(fit, RULES["plan"], horizon=6, paths=400, record=True).trajectories
        return np.log(paths["estimate"] / paths["biomass"])[:, 2:].std()

    assert (
        spread(replace(fit, system=fit.system.assuming(values={"index_sd[assessment]": 0.4}))) > 0.4 > 2 * spread(fit)
    )


def test_workers_and_a_rerun_give_the_same_results(fit, tmp_path):
    design = {"rules": RULES, "agreed": {"blim": 60_000}, "replicates": 4, "years": 4}
    truths = [fit, fs.Truth(fit, natural_mortality=0.3)]
    here = fs.evaluate(fit, truths[:1], out=tmp_path, **design)
    there = fs.evaluate(fit, truths, out=tmp_path, workers=2, **design)
    assert (here.reused, there.reused) == (0, 1)
    assert there.results == fs.evaluate(fit, truths, **design).results
    assert there.results[1]["value"] < there.results[0]["value"]


@pytest.mark.slow
def test_the_command_serves_a_case_at_age(tmp_path):
    flags = (
        f"--method laplace --only ices --natural-mortality 0.2 --replicates 4 --years 4 --workers 1 --out {tmp_path}"
    )
    result = CliRunner().invoke(app, ["evaluate", "simulated-ages", "--json", *flags.split()])
    record = json.loads(result.stdout)
    assert result.exit_code == 0 and record["refit"] == "laplace"
    assert [row["truth"] for row in record["results"]] == ["simulated-ages", "simulated-ages, natural mortality +20%"]
