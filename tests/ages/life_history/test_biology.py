"""Reading the biology and the mean weights, and refusing what no fish could have."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import fishstate as fs
from benchmarks.simulated_life import biology
from fishstate.ages.life_history.biology import biology_of
from fishstate.cli import app
from fishstate.support.files import bundled

DATA = bundled("data") / "simulated_life_history.csv"
GROWTH = {"natural_mortality": 0.2, "growth_rate": 0.25, "asymptotic_weight": 8, "age_at_maturity": 4}


def test_a_table_may_be_reordered_and_have_units_and_a_plus_group(tmp_path):
    (path := tmp_path / "biology.csv").write_text(
        "Cod\nMaturity;Age;M;Stock weight (kg);catch_weight;source\n"
        "1;3+;0,2;2,5;2,6;a\n0;1;0,4;0;0,3;b\n0,5;2;0,3;1;1,2;c\n"
    )
    found = biology_of(path)
    assert found.age.tolist() == [1, 2, 3] and found.natural_mortality.tolist() == [0.4, 0.3, 0.2]
    assert found.stock_weight.tolist() == [0, 1, 2.5] and found.age_at_maturity == 2


def test_parameters_give_von_bertalanffy_weights(tmp_path):
    pd.DataFrame([GROWTH]).to_csv(path := tmp_path / "growth.csv", index=False)
    for found in (biology_of(GROWTH), biology_of(path)):
        assert found.stock_weight[3] == pytest.approx(8 * (1 - np.exp(-1)) ** 3)
        assert found.maturity[3] == 0.5 and found.age[-1] >= 25


@pytest.mark.parametrize(
    ("column", "factor", "message"),
    [
        ("maturity", 100, "not a percentage"),
        ("maturity", 0.01, "maturity is at most"),
        ("natural_mortality", 100, "natural_mortality is 25 at age 1"),
        ("natural_mortality", 1 / 365, "rate a year"),
        ("natural_mortality", -1, "rate a year"),
        ("stock_weight", 1000, "in one unit"),
        ("catch_weight", 1000, "in one unit"),
        ("catch_weight", [1000] * 4 + [1] * 4, "at age 5. That is far below"),
        ("stock_weight", [1] * 7 + [0], "stock_weight is 0 at age 8"),
        ("age", 12, "whole years"),
        ("maturity", [1] * 7 + [np.nan], "'maturity' is"),
    ],
)
def test_biology_in_the_wrong_units_is_refused(column, factor, message):
    table = biology()
    with pytest.raises(fs.InputError, match=message):
        fs.models.life_history(table.assign(**{column: table[column] * factor}))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, "--biology FILE"),
        (biology().drop(columns="maturity"), "no column 'maturity'"),
        (pd.concat([biology(), biology()]), "of one stock"),
        (GROWTH | {"age_at_maturity": 48}, "no fish that matures"),
        (GROWTH | {"growth_rate": "fast"}, "growth_rate is fast"),
        (GROWTH | {"linf": 80}, "linf"),
        ({"natural_mortality": 0.2}, "must be given too"),
    ],
)
def test_incomplete_biology_is_refused(given, message):
    with pytest.raises(fs.InputError, match=message):
        fs.models.life_history(given)


@pytest.mark.parametrize("heading", ["mean_weight", "Mean weight (kg)", "catch_mean_weight", "MeanWeight"])
def test_mean_weights_are_never_an_index_or_a_catch(heading):
    table = pd.read_csv(DATA).rename(columns={"mean_weight": heading})
    stock = fs.read(table)
    assert list(stock.indices) == ["survey"] and not stock.warnings
    np.testing.assert_array_equal(stock.covariates["mean_weight"][:-1], table[heading])
    assert not fs.read(table.drop(columns="survey")).indices
    with pytest.raises(fs.InputError, match="no index of abundance"):
        fs.read(table, index=heading)


def test_a_survey_keeps_its_mean_weight_per_tow_but_not_that_of_its_fish():
    table = pd.read_csv(DATA)
    stock = fs.read(table.set_axis(["year", "catch", "survey mean weight per tow", "survey mean weight"], axis=1))
    assert list(stock.indices) == ["survey mean weight per tow"] and not stock.covariates


def test_other_models_say_what_they_do_not_use():
    said = " ".join(fs.case("simulated-life-history", "schaefer").fit("ekf", draws=20).warnings)
    assert "does not use 'mean_weight'" in said and "does not use the biology" in said
    with pytest.raises(fs.InputError, match="Name the model life-history"):
        fs.case(DATA, biology=GROWTH)


@pytest.mark.parametrize("factor", [1000, 0.001, 4])
def test_mean_weights_that_no_age_has_are_refused(factor):
    table = pd.read_csv(DATA)
    stock = fs.read(table.assign(mean_weight=table.mean_weight * factor))
    with pytest.raises(fs.InputError, match=r"mean_weight is .* catch_weight runs from 0\.347 to 3\.35"):
        fs.models.life_history(biology()).bind(stock)


def test_init_keeps_the_biology_and_a_case_may_give_parameters_instead(tmp_path):
    biology().to_csv(tmp_path / "biology.csv", index=False)
    flags = ["--model", "life-history", "--biology", str(tmp_path / "biology.csv"), "--out", str(tmp_path / "a.toml")]
    assert CliRunner().invoke(app, ["init", str(DATA), *flags]).exit_code == 0
    assert tomllib.loads((tmp_path / "a.toml").read_text())["biology"] == "biology.csv"
    (tmp_path / "more").mkdir()
    (tmp_path / "more/b.toml").write_text('base = "../a.toml"')
    (tmp_path / "c.toml").write_text(
        'base = "a.toml"\n[biology]\n' + "\n".join(f"{k} = {v}" for k, v in GROWTH.items())
    )
    by_table, by_growth = (fs.case(tmp_path / name) for name in ("more/b.toml", "c.toml"))
    system = by_table.system(by_table.stock)
    assert "N[8+]" in system.states and "mean_weight" in system.observations
    assert len(by_growth.system(by_growth.stock).elements("N")) == 8


def test_the_chosen_stock_takes_its_own_rows_of_a_table_of_many(tmp_path):
    tables = {"slow": biology(0.15), "quick": biology(0.4, ages=5)}
    pd.concat(tables, names=["stock", None]).droplevel(1).to_csv(life := tmp_path / "biology.csv")
    pd.concat(dict.fromkeys([*tables, "other"], pd.read_csv(DATA)), names=["stock", None]).droplevel(1).to_csv(
        data := tmp_path / "data.csv"
    )
    case = fs.case(data, "life-history", biology=life, stock="quick")
    assert [name for name in case.system(case.stock).states if name.startswith("N")][-1] == "N[5+]"
    with pytest.raises(fs.InputError, match=r"biology.csv.*'other'"):
        _ = fs.case(data, "life-history", biology=life, stock="other").model
