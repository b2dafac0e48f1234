"""Several catch fleets: how they are read, and that a fit of them serves all that follows."""

import numpy as np
import pytest

import fishstate as fs
from fishstate.ages.time_series import estimated
from fishstate.estimators.laplace.marginal import Marginal
from tests.ages.sam_folders import FIRST, SPLIT, folder, quantity
from tests.readers.ages.tables_at_age import says

YEARS = 24
A, B, SUMMED = "catch_numbers of A", "catch_numbers of B", "catch_numbers summed"
LIGHT = np.tile([0.1, 0.4, 0.9, 1.5], (YEARS, 1))


def read(path, **options):
    return fs.read(path, format="at-age", **options)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """Fleet A is of light discards, and the first years have only the sum."""
    files = {"lf_A.dat": quantity(0 * LIGHT), "cw_A.dat": quantity(LIGHT[SPLIT - FIRST :], SPLIT)}
    stock = read(folder(tmp_path_factory.mktemp("fleets"), True, True, YEARS, files), index=["spring", "autumn"])
    model = fs.models.age_structured(fbar="2-3", fleets={"A": {"correlation": "all"}})
    return fs.fit(model, stock, "laplace", draws=200)


def test_the_plain_catch_counts_only_where_the_fleets_lack_one(fit):
    data, split = fit.stock.at_age, SPLIT - FIRST
    assert list(data.catches) == ["A", "B"] and list(data.surveys) == ["spring", "autumn"]
    assert np.flatnonzero(data.fleets[SUMMED].made).tolist() == list(range(split))
    assert not data.fleets[A].made[:split].any() and not data.fleets[A].idle and not data.suspect
    masses = data.fleets[A].values[:-1] * LIGHT + (data.fleets[B].values * data.tables["catch_weight[B]"])[:-1]
    np.testing.assert_allclose(fit.stock.catch[split:], masses.sum(axis=1)[split:])
    np.testing.assert_array_equal(data.tables["catch_weight[A]"][:split], data.tables["catch_weight[B]"][:split])


def test_the_gradient_is_exact_with_a_summed_catch(fit):
    marginal = Marginal(fit.system, fit.stock)
    point = np.array([prior.unbounded(fit.best[name]) for name, prior in fit.system.free.items()]) + 0.1
    mode = marginal.at(point, marginal.guess(point))
    steps = 1e-5 * np.eye(len(point))
    rises = [marginal.at(point + step, mode.x).nll - marginal.at(point - step, mode.x).nll for step in steps]
    np.testing.assert_allclose(mode.gradient, np.array(rises) / 2e-5, rtol=1e-4, atol=1e-4)


def test_each_fleets_f_and_yield_are_its_own(fit):
    from benchmarks.stocks_at_age import simulated

    truth, split = simulated(2, YEARS, range(1, 5), fleets=2).truth, SPLIT - FIRST
    ratio = estimated(fit, "fleet_fbar[A]") / estimated(fit, "fleet_fbar[B]")
    assert fit.converged and np.abs(np.log(ratio * truth.catch_fleet2 / truth.catch_fleet1))[split:-1].mean() < 0.15
    discards = (fit.stock.at_age.fleets[A].values[:-1] * LIGHT).sum(axis=1)[split:]
    np.testing.assert_allclose(estimated(fit, "discards"), estimated(fit, "fleet_catch[A]"))
    np.testing.assert_allclose(estimated(fit, "landings"), estimated(fit, "fleet_catch[B]"))
    assert np.abs(np.log(estimated(fit, "discards")[split:-1] / discards)).mean() < 0.15


def test_catch_options_are_split_by_fleet_after_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    options = fs.catch_options(fs.load(tmp_path / "fit.nc"))
    met = options.table().dropna(subset="catch")
    np.testing.assert_allclose(options.by_fleet().loc[met.index].sum(axis=1), met.catch, atol=0.001)
    np.testing.assert_allclose(options.by_fleet("fbar").loc[met.index].sum(axis=1), met.fbar, atol=0.001)
    np.testing.assert_allclose(met["catch[A]"], met.discards, rtol=0.03)
    assert options.to_dict()["options"][0]["catch_by_fleet"] == options.by_fleet().iloc[0].to_dict()
    summary = options.tables()["summary"].iloc[SPLIT - FIRST : -1]
    assert np.abs(np.log(summary.discards / estimated(fit, "discards")[SPLIT - FIRST : -1])).mean() < 0.15


def test_peels_keep_the_summed_years(fit):
    from fishstate.ages.checks.refits import peeled

    data = peeled(fit.stock, 2).at_age
    assert data.fleets[SUMMED].made.sum() == SPLIT - FIRST and data.fleets[A].made.sum() == YEARS - 2 - SPLIT + FIRST


@pytest.mark.slow
def test_checks_and_refits_in_the_loop(fit):
    diagnosis = fs.diagnose(fit)
    assert diagnosis.tables["peels"].converged.all()
    assert {"catch of A", "catch of B", "catch summed"} <= set(diagnosis.tables["age_residuals"].series)


@pytest.mark.parametrize(("idle_years", "fall"), [("closed", 1e-3), ("unknown", 1.0)])
def test_a_fleet_that_has_stopped(tmp_path, idle_years, fall):
    stock = read(folder(tmp_path, True, files={"cn_B.dat": quantity(900 + 50 * np.arange(40).reshape(10, 4))}))
    assert stock.at_age.catches["B"].idle == (1991, 1992, 1993, 1994) and says(stock, "catch of B", "1991-1994")
    system = fs.models.age_structured(fbar="2-3", idle_years=idle_years).bind(stock)
    now = dict.fromkeys([*system.parameters, *system.states], 0.5) | system.covariates | {"year": 1990}
    following = system.deterministic_step(now)
    assert [following["F[A, 1]"], following["F[B, 1]"]] == pytest.approx([0.5, 0.5 * fall])


def test_fleets_can_be_added_up_instead(tmp_path):
    apart, summed = read(folder(tmp_path, True, True)), read(tmp_path, fleets="summed")
    assert not summed.at_age.catches and says(summed, "sum of")
    np.testing.assert_array_equal(apart.catch, summed.catch)


def test_prefixes_and_the_fleet_all_are_no_fleets(tmp_path):
    plain = read(folder(tmp_path, True, True))
    (tmp_path / "cn.dat").rename(tmp_path / "cn_all.dat")
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / f"HERRING_{file.name}")
    assert list(read(tmp_path).at_age.fleets) == list(plain.at_age.fleets)


def test_a_plain_catch_that_is_not_the_sum_is_doubted(tmp_path):
    stock = read(folder(tmp_path, True, files={"cn.dat": quantity(LIGHT[:14])}, fbarRange=[2, 3]))
    assert stock.at_age.suspect == ("'cn.dat'",) and list(stock.at_age.catches) == ["A", "B"]


def test_a_fleets_own_share_of_f_before_spawning(tmp_path):
    stock = read(folder(tmp_path, True, files={"pf_B.dat": quantity(0.5 + 0 * LIGHT[:15])}))
    system = fs.models.age_structured(fbar="2-3").bind(stock)
    now = system.covariates | {name: 0.4 if "B" in name else 0.1 for name in system.states}
    unfished = sum(now[f"N[{age}]"] * now[f"spawning_weight[{age}]"] for age in range(1, 5))
    assert system.evaluate(["ssb"], now) == pytest.approx([unfished * np.exp(-0.5 * 0.4)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fleets": {"C": {}}}, "unknown fleet 'C'"),
        ({"fleets": {"A": {"q": "all"}}}, "unknown option 'q'"),
        ({"shared": [["catch_sd[A, 1-4]", "catch_sd[B]"]]}, r"catch_sd\[B\]"),
        ({"shared": [["F[A, 1]", "F[B, 9]"]]}, r"F\[B, 9\]"),
        ({"shared": ["F_sd"]}, "lists of names"),
        ({"f_order": [1, 2]}, "f_order"),
        ({"catch": {"extra_sd": [{"years": 1995}]}}, "nothing was observed"),
        ({"catch": {"variance_power": "all"}}, "predicted"),
    ],
)
def test_faults_in_the_options_are_refused(tmp_path, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.models.age_structured(fbar="2-3", **options).bind(read(folder(tmp_path, True)))
